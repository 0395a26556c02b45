"""A demo's steps, on the virtual clock unless a test is about the processes."""

import time
from contextlib import closing
from itertools import dropwhile

import mne
import numpy as np
import pytest

from megbci_gui import MegbciError, verify
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Step
from megbci_gui.config.rig import Rig, Triggers
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.devices.orthosis import GuardedOrthosis
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.session import Session
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.storage.journal.reader import Journal
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.devices.conftest import Terminal
from tests.runtime.driver import SOURCE, Driver, labels
from tests.sources.streams import until


def test_cues_stand_where_mne_finds_their_triggers(demo):
    run = open_run(demo.runs[0].path)
    raw = mne.io.read_raw_fif(run.path, verbose="error")
    found = mne.find_events(raw, raw.copy().pick("stim").ch_names[0], verbose="error")
    cues = [event for event in run.recording.events if event.code]
    assert len(cues) == 24
    assert [[cue.sample, cue.code] for cue in cues] == found[:, [0, 2]].tolist()
    assert {cue.origin for cue in cues} == {"trigger"}


def test_simulated_scores_say_so(demo):
    assert demo.decoder.decoder.validation.score.simulated
    assert "simulated" in str(demo.runs[1].result.score)


def test_a_seed_gives_the_same_run_again_under_a_new_name(tmp_path):
    runs = []
    for _ in range(2):
        with closing(Driver(tmp_path, "blocks=1", seed=5)) as driver:
            runs.append(driver.start("open").finish())
    assert runs[0].path != runs[1].path
    np.testing.assert_array_equal(*(run.recording.raw.get_data() for run in runs))


def test_pauses_notes_and_live_settings_replay_exactly(demo, tmp_path):
    with closing(Driver(tmp_path, decoder=demo.decoder.path)) as driver:
        driver.start("closed").reach(3)
        driver.session.pause()
        driver.session.note("moved a foot")
        driver.reach(4)
        driver.session.set_feedback_settings(
            FeedbackSettings(gain=2, smoothing_seconds=0.3, assistance=0.5)
        )
        driver.session.resume()
        run = driver.finish()
    [note] = [event for event in run.recording.events if event.label == "note"]
    assert note.text == "moved a foot"
    assert 3 <= note.sample / run.recording.sfreq < 3.6
    assert [labels(run).count(label) for label in ("grasp", "aborted", "pause")] == [3, 1, 1]
    assert 0.3 < run.footer.result.measures["assistance"] < 0.5
    assert verify(run.path).differences == ()


def test_stopping_in_mid_trial_saves_the_run_and_marks_the_trial(tmp_path):
    with closing(Driver(tmp_path)) as driver:
        driver.start("open").reach(3)
        driver.session.stop()
        run = driver.finish()
    assert run.footer.ending == "stopped"
    assert labels(run) == ["grasp", "aborted"]


def test_a_sham_shows_its_donors_trials_and_scores_the_subjects_own_signal(demo, tmp_path):
    donor, rig = open_run(demo.runs[1].path), Rig(source=f"{SOURCE},effect=0")
    overrides = f"sham={donor.path}", "blocks=8"
    with closing(Driver(tmp_path, *overrides, rig=rig, decoder=demo.decoder.path)) as driver:
        run = driver.start("closed").finish()
    shown = {frame.inputs.sham for frame in run.frames() if frame.inputs.sham}
    assert shown <= {output.values for output in donor.outputs()}
    result = run.footer.result
    assert result.measures["shown_hits"] >= max(12, result.measures["hits"] + 2)
    assert not result.hits.beats_chance
    assert not result.score.beats_chance
    assert "the sham showed" in result.headline
    assert driver.session.runs[0].sham
    assert verify(run.path).differences == ()


def test_a_pause_just_after_the_start_holds(demo, tmp_path):
    with closing(Driver(tmp_path, decoder=demo.decoder.path)) as driver:
        driver.start("closed").session.pause()
        driver.reach(4)
        assert driver.step.state == "paused"
        driver.session.stop()
        run = driver.finish()
    assert all(frame.inputs.paused for frame in run.frames())


def test_assistance_fades_over_the_trials(demo, tmp_path):
    overrides = "assistance=0.8", "fade_trials=2"
    with closing(Driver(tmp_path, *overrides, decoder=demo.decoder.path)) as driver:
        run = driver.start("closed").finish()
    shares = [frame.inputs.feedback_settings.assistance for frame in run.frames()]
    assert list(dict.fromkeys(shares)) == [0.8, 0.4, 0.0]
    assert "assisted by" in run.footer.result.headline
    assert verify(run.path).differences == ()


def test_the_orthosis_is_released_on_the_first_frame_with_no_signal(demo, tmp_path, monkeypatch):
    asked, read = [], Simulator.read
    monkeypatch.setattr(GuardedOrthosis, "set", lambda self, closure: asked.append(closure))
    monkeypatch.setattr(Simulator, "read", lambda s, now: None if 4 < now < 6 else read(s, now))
    with closing(Terminal(tmp_path / "hand")) as hand:
        rig = Rig(source=SOURCE, orthosis={"port": str(hand.path)})
        options = {"rig": rig, "decoder": demo.decoder.path}
        with closing(Driver(tmp_path / "study", "assistance=1", **options)) as driver:
            asked.clear()
            frames = list(driver.start("closed").finish().frames())
    lost = [n for n, frame in enumerate(frames) if n > 60 and frame.inputs.control is None]
    assert frames[lost[0]].closure > 0.9
    first = next(n for n, frame in enumerate(frames) if frame.inputs.control)
    expected = [frame.closure if frame.inputs.control else None for frame in frames[first:-90]]
    assert list(dropwhile(lambda closure: closure is None, asked))[: len(expected)] == expected
    assert len(expected) > lost[-1] + 60


def test_the_orthosis_own_limit_raises_an_alert_that_is_stored(demo, tmp_path):
    with closing(Terminal(tmp_path / "hand")) as hand:
        orthosis = {"port": str(hand.path), "longest_closed_seconds": 0.1}
        options = {"rig": Rig(source=SOURCE, orthosis=orthosis), "decoder": demo.decoder.path}
        overrides = "assistance=1", "grasp_seconds=300"
        with closing(Driver(tmp_path / "study", *overrides, **options)) as driver:
            driver.start("closed").until(lambda: driver.said("orthosis was closed for 0.1 s"))
            driver.session.stop()
            run = driver.finish()
    assert any("orthosis was closed" in text for text in run.footer.alerts)


def test_a_hand_that_is_forced_open_raises_an_alert_and_replays_exactly(demo, tmp_path):
    overrides = "blocks=1", "rest_seconds=9", "bias=1", "smoothing_seconds=5", "grasp_seconds=15"
    with closing(Driver(tmp_path, *overrides, decoder=demo.decoder.path)) as driver:
        run = driver.start("closed").finish()
    assert labels(run).count("forced_open") == len(driver.said("it is forced open")) == 1
    assert verify(run.path).differences == ()


def test_an_orthosis_fault_pauses_the_run(demo, tmp_path):
    with closing(Terminal(tmp_path / "hand")) as hand:
        rig = Rig(source=SOURCE, orthosis={"port": str(hand.path)})
        options = {"rig": rig, "decoder": demo.decoder.path}
        with closing(Driver(tmp_path / "study", "blocks=40", **options)) as driver:
            driver.start("closed").reach(2)
            hand.unplug()
            driver.until(lambda: driver.step.state != "running")
            assert driver.step.state == "paused"
            assert "orthosis" in driver.session.orthosis_fault


def test_an_unattended_run_never_resumes_after_an_orthosis_fault(demo, tmp_path):
    paradigm = load_paradigm("grasp_rest", ["blocks=40"])
    paradigm = paradigm.model_copy(update={"steps": paradigm.steps[-1:]})
    with closing(Terminal(tmp_path / "hand")) as hand:
        rig = Rig(source=SOURCE, orthosis={"port": str(hand.path)})
        plan = Plan(paradigm, rig, tmp_path / "study", fast=True, decoder=demo.decoder.path)
        summary = run_unattended(plan, lambda done, _: done > 0 and hand.close())
    assert "orthosis" in summary.failure
    run = open_run(summary.runs[0].path)
    assert (run.footer.ending, "resume" in labels(run)) == ("stopped", False)


def test_a_calibration_run_is_not_trained_on(tmp_path):
    paradigm = load_paradigm("grasp_rest", ["blocks=4"])
    steps = Step(kind="open", calibration=True), Step(kind="open"), Step(kind="train")
    paradigm = paradigm.model_copy(update={"steps": steps})
    summary = run_unattended(Plan(paradigm, Rig(source=SOURCE), tmp_path, fast=True))
    assert summary.decoder.decoder.trained_on == (summary.runs[1].path.name,)


def test_a_dead_trigger_cable_alerts_at_the_first_cue(tmp_path):
    with closing(Driver(tmp_path, rig=Rig(source=f"{SOURCE},stuck_low=0+1"))) as driver:
        driver.start("open").reach(3)
        assert any("Trigger 1 (grasp) was sent but did not" in text for text in driver.alerts)
        run = driver.finish()
    assert labels(run) == ["grasp", "rest"] * 2
    assert {event.origin for event in run.recording.events} == {"clock"}


def test_an_unplugged_trigger_box_pauses_the_run_which_can_go_on(tmp_path):
    with closing(Terminal(tmp_path / "box")) as box:
        triggers = Triggers(kind="serial", address=str(box.path), box="triggerbox")
        rig = Rig(source=SOURCE, triggers=triggers)
        with closing(Driver(tmp_path / "study", rig=rig)) as driver:
            driver.start("open").reach(3)
            box.expect(b"\1\0")
            box.unplug()
            driver.until(lambda: driver.step.state == "paused")
            assert any("Paused. Triggers are not going out" in text for text in driver.alerts)
            box.plug()
            until(box.read)
            while driver.step.state == "paused":
                driver.session.resume()
                driver.reach(driver.status.recorded_seconds + 0.5)
            run = driver.finish()
        assert box.read().endswith(b"\2\0\0")
    assert run.footer.ending == "complete"
    assert "resume" in labels(run)


def test_a_head_that_moves_past_the_limit_alerts(demo, tmp_path):
    rig = Rig(source=f"{SOURCE},head_shift=8,head_shift_at=4")
    with closing(Driver(tmp_path, rig=rig, decoder=demo.decoder.path)) as driver:
        run = driver.start("closed").finish()
    assert run.footer.timing["head_moved_mm"] == pytest.approx(8, abs=0.5)
    assert sum("The head has moved" in text for text in driver.alerts) == 1


def test_too_few_trials_fail_training_and_keep_the_recording(tmp_path):
    paradigm = load_paradigm("grasp_rest", ["blocks=1"], demo=True)
    summary = run_unattended(Plan(paradigm, Rig(source=SOURCE), tmp_path, fast=True))
    assert "trials" in summary.failure
    assert [run.path for run in summary.runs] == list_runs(tmp_path) != []


def test_a_decoder_of_another_family_is_refused_before_anything_is_recorded(demo, tmp_path):
    plan = Plan(load_paradigm("pentagon"), Rig(), tmp_path, fast=True, decoder=demo.decoder.path)
    with pytest.raises(MegbciError, match=r"grasp type.*Choose a trajectory decoder"):
        Session(plan)
    assert not list(tmp_path.iterdir())


def test_a_stalled_console_changes_neither_feedback_nor_recording(demo, tmp_path):
    options = {"fast": False, "headless": True, "decoder": demo.decoder.path}
    with closing(Driver(tmp_path, **options)) as driver:
        driver.start("closed").reach(1)
        journal, deadline = driver.session.activity.journal, time.monotonic() + 200
        # The stall itself: no poll until the run has ended, however slow the computer is.
        while Journal(journal).footer.ending != "complete":
            assert time.monotonic() < deadline
            time.sleep(1)
        run = driver.finish()
    late = [frame for frame in run.frames() if frame.inputs.time > 6]
    assert len({frame.inputs.control for frame in late}) > 10
    assert labels(run).count("grasp") == 2
    assert verify(run.path).differences == ()
