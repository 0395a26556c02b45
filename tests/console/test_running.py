"""Whole experiments, by clicks and keys alone."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QProgressDialog

from megbci_gui.decoding.files import load_decoder
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs

Key = Qt.Key


def set_up(hands, source, blocks):
    """A short grasp experiment on the virtual clock."""
    setup = hands.console.setup
    form = setup.paradigm.form
    hands.type(hands.field(form, "timings", "task", "blocks"), str(blocks))
    for key in ("grasp_seconds", "rest_seconds"):
        hands.type(form.grid.editors["task", key], "2")
    hands.select(hands.field(form, "Decoder", "recipe"), "grasp-lda")
    hands.type(hands.field(form, "Step 5", "steps", 4, "task", "blocks"), "3")
    for step in ("Step 4", "Step 1"):
        hands.item(form.sections, step)
        hands.press("Remove")
    hands.tab("Rig", setup.tabs)
    hands.type(hands.field(setup.rig.form, "Source", "source"), source)
    hands.click(setup.form.fast)


def wait_for_trials(hands, n):
    run = hands.console.run
    hands.wait(
        lambda: run.session and run.session.progress and run.session.progress.trials_done >= n
    )


def test_a_whole_experiment_and_its_replay(hands, tmp_path, browser):
    console = hands.console
    run, controls = console.run, console.run.controls
    set_up(hands, "sim:ctf151,effect=2", blocks=8)
    hands.type(console.setup.form.subject, "P_07")
    hands.press("Connect and go to Run")

    hands.press("Start: Open-loop run")
    wait_for_trials(hands, 2)
    assert "of 16 trials" in controls.progress.text()
    hands.key(Key.Key_F2)
    hands.qtbot.keyClicks(console.focusWidget(), "<b>coughed</b>")
    hands.key(Key.Key_Return)
    hands.key(Key.Key_F6)
    hands.wait(lambda: any(event.label == "pause" for event in run.views.model.history.events))
    hands.key(Key.Key_F5)
    wait_for_trials(hands, 5)
    assert "seen" in console.strip.values["Triggers"].text()
    assert {"emg", "eog", "stim"} <= {lane.kind for lane in run.views.traces.lanes}
    assert all(len(curve.getData()[0]) for curve in run.views.traces.curves)
    hands.wait(lambda: run.enough.enough is not None)
    assert run.enough.enough.advice in run.enough.advice.text()

    hands.press("Start: Train the decoder")
    hands.wait(lambda: run.card.decoder is not None)
    score = load_decoder(run.session.armed_path).validation.score
    assert run.card.figure.text() == f"{100 * score.value:.1f} %"
    assert np.diag(run.card.confusion.shares).mean() > 0.6
    size = console.size()
    console.resize(1100, size.height())  # As beside the subject's window.
    hands.wait(run.card.confusion.isHidden)
    console.resize(size)

    hands.press("Start: Closed-loop run")
    wait_for_trials(hands, 1)
    hands.type(controls.feedback_settings.boxes["gain"].lineEdit(), "2.5", enter=True)
    assert "hand" in {item.name for item in run.views.mirror.scene.items}
    hands.press("Open report")
    assert "<b>coughed" not in Path(browser[0]).read_text(encoding="utf-8")

    first, second = map(open_run, list_runs(tmp_path / "study"))
    assert (first.header.subject, first.footer.ending) == ("P07", "complete")
    assert [e.text for e in first.recording.events if e.label == "note"] == ["<b>coughed</b>"]
    assert {"pause", "resume"} <= {event.label for event in first.recording.events}
    gains = [frame.inputs.feedback_settings.gain for frame in second.frames()]
    assert [pair for pair in pairwise(gains) if pair[0] != pair[1]] == [(1.0, 2.5)]

    hands.press("Replay the last run")
    replay_by_keys(hands, second)
    assert hands.errors == []
    console.close()
    hands.press("Discard and close")
    assert not console.isVisible()  # At once, for the report is up to date.


def replay_by_keys(hands, stored):
    page = hands.console.replay
    hands.wait(lambda: page.playback is not None and page.playback.position > 0)
    playback = page.playback
    cues = [e.sample for e in stored.recording.events if e.label in ("grasp", "rest")]
    hands.key(Key.Key_Space)
    timeline = page.transport.timeline
    place = timeline.rect().center()
    place.setX(round(timeline.x_of((cues[2] + cues[3]) / 2)))
    hands.click(timeline, place)
    hands.key(Key.Key_PageDown)
    assert playback.position == cues[3]
    hands.key(Key.Key_Right)
    assert playback.position == cues[3] + round(0.05 * stored.recording.sfreq)
    hands.key(Key.Key_PageUp)
    hands.key(Key.Key_PageUp)
    assert playback.position == cues[2]
    hands.wait(lambda: playback.caught_up)
    assert playback.live.history.outputs == [o for o in stored.outputs() if o.sample < cues[2]]
    assert "hand" in {item.name for item in page.views.mirror.scene.items}
    hands.select(page.transport.speed, "16×")
    hands.press("Play")
    hands.wait(lambda: playback.position == stored.recording.n_samples)
    hands.press("Verify")
    hands.wait(page.verdict.isVisible)
    assert "Identical" in page.verdict.text()


def test_a_sensor_that_dies_is_left_out_and_the_decoder_refitted_in_one_step(hands, external_file):
    run = hands.console.run
    set_up(hands, str(external_file("dying", 0, flat_from_seconds=32, seconds=2000)), blocks=6)
    hands.click(hands.console.setup.form.autorun)
    hands.press("Connect and go to Run")
    hands.wait(lambda: run.session and run.session.armed_path and run.session.suspects)
    before = run.session.armed_path
    assert "C5" in run.controls.suspects.text()
    hands.click(run.controls.refit)
    hands.wait(lambda: run.session.armed_path != before)
    assert "C5" in load_decoder(before).spec.channels
    assert "C5" not in load_decoder(run.session.armed_path).spec.channels

    page = hands.console.decoders
    hands.tab("Decoders")
    hands.wait(lambda: len(page.entries) == 2)
    assert [page.table.cell(y, 0).text() for y in range(2)] == ["", "● Armed"]
    hands.row(page.table, 0)
    hands.press("Arm for closed loop")
    assert run.session.armed_path == before
    assert run.isVisible()


def test_the_demo_records_beside_the_study_and_rest_records_in_it(hands, tmp_path, external_file):
    console = hands.console
    hands.click(console.setup.form.fast)
    hands.press("Try a short demo")
    wait_for_trials(hands, 1)
    assert "of 24 trials" in console.run.controls.progress.text()
    hands.press("Stop")
    hands.press("Next subject")
    hands.press("End the session")
    hands.tab("Rig", console.setup.tabs)
    source = hands.field(console.setup.rig.form, "Source", "source")
    hands.type(source, str(external_file("rest", 0)))
    hands.type(console.setup.seconds.lineEdit(), "3", enter=True)
    hands.press("Record")
    hands.wait(lambda: console.run.session and console.run.session.over)
    (demo,), (rest,) = (list_runs(tmp_path / name) for name in ("study-demo", "study"))
    assert open_run(demo).header.simulated
    assert open_run(rest).recording.n_samples == 3 * 200


def test_a_second_subject_follows_and_closing_asks_saves_the_run_and_reports(hands, tmp_path):
    console = hands.console
    set_up(hands, "sim:ctf151", blocks=60)
    hands.key(Key.Key_F5)
    hands.press("Start: Open-loop run")
    wait_for_trials(hands, 1)
    hands.tab("Replay")
    hands.key(Key.Key_F8)
    hands.tab("Run")
    hands.press("Next subject")
    hands.press("End the session")
    hands.qtbot.keyClicks(console.focusWidget(), "02")
    hands.press("Connect and go to Run")
    console.run.report_job.cancel()
    hands.press("Start: Open-loop run")
    wait_for_trials(hands, 1)

    console.close()
    hands.press("Keep running")
    wait_for_trials(hands, console.run.session.progress.trials_done + 1)
    console.close()
    hands.press("Stop and close")
    assert hands.shown(QProgressDialog).labelText().startswith("Writing the report")
    hands.wait(lambda: not console.isVisible())
    assert "sub-02" in console.run.summary.report.read_text(encoding="utf-8")
    runs = map(open_run, list_runs(tmp_path / "study"))
    saved = [(run.header.subject, run.footer.ending) for run in runs]
    assert saved == [("01", "stopped"), ("02", "stopped")]
    assert console.run.summary.failure is not None


def test_closing_need_not_wait_for_the_report(hands, tmp_path, external_file):
    set_up(hands, str(external_file("long", 0, seconds=2000)), blocks=60)
    hands.key(Key.Key_F5)
    hands.press("Start: Open-loop run")
    wait_for_trials(hands, 1)
    hands.console.close()
    hands.press("Stop and close")
    hands.press("Close without it")
    assert not hands.console.isVisible()
    assert len(list_runs(tmp_path / "study")) == 1
    assert hands.console.run.summary.report is None
