"""Sessions with what a patient sees, hears and feels, on the virtual clock."""

import csv
import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import megbci_gui as megbci
from benchmarks.runs import simulate_run
from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.enough import judge
from megbci_gui.analysis.study.progress import measure_progress
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.devices.orthosis import GuardedOrthosis
from megbci_gui.runtime.presenter.hardware import Hardware
from megbci_gui.runtime.replay.player import Replay
from megbci_gui.runtime.session.memory import SubjectMemory, continued
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.storage.history import write_mark
from megbci_gui.storage.runs import open_run
from megbci_gui.tasks.grasp import GraspTask
from megbci_gui.tasks.instructions import Tally
from megbci_gui.tasks.scene import Circle, Scene
from tests.devices.conftest import Terminal
from tests.runtime.driver import SOURCE, Driver
from tests.storage.test_bids import validator_errors

CODES = (
    "triggers.hand_closed=32",
    "triggers.hit=8",
    "triggers.reward_given=16",
    "reward.sound=chime",
)


@pytest.fixture(scope="module")
def therapy(tmp_path_factory):
    study = tmp_path_factory.mktemp("therapy") / "study"
    paradigm = load_paradigm("grasp_therapy", ["questions.effort.text=<b>Hard?</b>"], demo=True)
    plan = Plan(paradigm, Rig(source=SOURCE), study, fast=True, session="01")
    summary = run_unattended(plan)
    assert summary.failure is None
    return plan, summary


def codes_on_the_wire(run):
    line = run.recording.raw.get_data("UPPT001")[0]
    return line[1:][np.diff(line) > 0].astype(int).tolist()


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_the_code_of_hand_closed_is_on_the_wire_at_the_frame_that_passes_half(therapy):
    run = open_run(therapy[1].runs[2].path)
    frames = list(run.frames())
    closed = np.array([frame.closure > 0.5 for frame in frames])
    passing = [frames[n].sample for n in np.flatnonzero(closed[1:] & ~closed[:-1]) + 1]
    events = [event for event in run.recording.events if event.label == "hand_closed"]
    assert [event.sample for event in events] == pytest.approx(passing, abs=2)
    assert [(event.code, event.origin) for event in events] == [(32, "trigger")] * 4
    assert codes_on_the_wire(run) == [1, 32, 2] * 4


def test_the_new_events_are_no_classes_and_the_resting_run_is_not_trained_on(therapy):
    resting, trained, closed, _ = therapy[1].runs
    assert therapy[1].decoder.decoder.trained_on == (trained.path.name,)
    [rest, _] = open_run(resting.path).recording.events
    assert (rest.label, rest.duration) == ("eyes_closed", 5 * 625)
    assert "run_break" in [event.label for event in open_run(trained.path).recording.events]
    pooled = megbci.train([resting.path, trained.path, closed.path], "grasp-lda")
    assert (pooled.validation.n_trials, len(pooled.trained_on)) == (24 + 8, 2)


def test_progress_keeps_transfer_runs_apart(therapy):
    [row] = measure_progress(therapy[0].study).sessions
    closed, transfer = (run.result.measures["hits"] for run in therapy[1].runs[2:])
    assert (row["hits"], row["closed_loop_trials"]) == (closed, 8)
    assert (row["transfer_hits"], row["transfer_trials"]) == (transfer, 8)


def test_a_code_that_shares_the_stimulators_line_is_warned_of(tmp_path):
    overrides = "triggers.hand_closed=32", "triggers.hit=33", "delay_feedback=true"
    with closing(Driver(tmp_path, *overrides)) as driver:
        assert driver.said("hand_closed, 32, shares a trigger line with that of hit.")
        assert driver.said("With delayed feedback there is no hand_closed")


def test_a_transfer_run_publishes_no_cursor(demo, tmp_path, monkeypatch):
    published = []
    monkeypatch.setattr(Hardware, "publish", lambda self, *frame: published.append(frame[:3]))
    with closing(Driver(tmp_path, "show_feedback=false", decoder=demo.decoder.path)) as driver:
        cursor = Scene((Circle("cursor", (1.0, 2.0), 0.3, "#ffffff"),))
        monkeypatch.setattr(GraspTask, "_scene", lambda self, label: cursor)
        assert any(frame.cursor for frame in driver.start("closed").finish().frames())
    assert set(published) == {(None, None, None)}


@pytest.mark.parametrize("hides", [False, True])
def test_a_transfer_run_moves_no_device_and_sends_no_code_that_tells_of_success(
    demo, tmp_path, monkeypatch, hides
):
    asked, published = [], []
    monkeypatch.setattr(GuardedOrthosis, "set", lambda self, closure: asked.append(closure))
    monkeypatch.setattr(Hardware, "publish", lambda self, *frame: published.append(frame))
    overrides = *CODES, "assistance=0.9", f"show_feedback={str(not hides).lower()}"
    with closing(Terminal(tmp_path / "hand")) as hand:
        options = {"rig": Rig(source=SOURCE, orthosis={"port": str(hand.path)})}
        with closing(Driver(tmp_path / "s", *overrides, decoder=demo.decoder.path, **options)) as d:
            run = d.start("closed").finish()
    assert (set(asked) == {None}) is hides
    assert (set(codes_on_the_wire(run)) == {1, 2}) is hides
    assert all(values is None for values, *_ in published) is hides
    assert ("hit" in {label for *_, events in published for label, _ in events}) is not hides
    assert run.footer.result.measures["assistance"] == pytest.approx(0 if hides else 0.9)
    assert (run.footer.result.measures["trials"], run.header.is_transfer) == (4, hides)
    assert megbci.verify(run.path).identical


def test_a_sham_run_sends_hand_closed_for_the_donors_hand_and_its_transfer_run_is_no_sham(
    demo, tmp_path
):
    overrides = *CODES, f"sham='{demo.runs[1].path}'", "break_after_trials=2", "break_seconds=1"
    options = {"rig": Rig(source=f"{SOURCE},effect=0"), "decoder": demo.decoder.path}
    with closing(Driver(tmp_path, *overrides, **options)) as driver:
        run = driver.start("closed").finish()
        assert SubjectMemory(driver.session.plan).results().last_run == Tally(2, 2)
    assert run.footer.result.measures["hits"] < 4
    assert codes_on_the_wire(run).count(32) == 2
    with closing(Driver(tmp_path, *overrides, "show_feedback=false", **options)) as driver:
        assert driver.start("closed").finish().header.sham is None


def test_ratings_are_valid_bids_and_stand_in_the_report(therapy):
    plan, summary = therapy
    assert validator_errors(plan.study) == []
    table = plan.study / "sub-01/ses-01/beh/sub-01_ses-01_task-grasptherapy_run-03_beh.tsv"
    [row], about = rows(table), json.loads(table.with_suffix(".json").read_text("utf-8"))
    assert set(row) <= set(about)
    assert (row["after_run"], row["arm_guess_by"]) == (summary.runs[-1].path.name, "subject")
    report = summary.report.read_text("utf-8")
    assert f">{about['arm_guess']['Levels'][row['arm_guess']]}<" in report
    assert "&lt;b&gt;Hard?" in report
    assert "none (transfer run)" in report
    assert "This part failed" not in report


def test_each_answer_is_stored_at_once_and_a_disk_that_refuses_it_is_told_with_it(tmp_path):
    paradigm = tmp_path / "ask.toml"
    paradigm.write_text(
        "name = 'ask'\nrecipe = 'grasp-auto'\n[task]\nkind = 'grasp'\n"
        "[[steps]]\nkind = 'rating'\nquestions = ['fatigue', 'effort', 'control']"
    )
    rig = Rig(source=SOURCE, joystick={"kind": "none"})
    with closing(Driver(tmp_path / "study", rig=rig, paradigm=paradigm)) as driver:
        session, beh = driver.start("rating").session, tmp_path / "study/sub-01/beh"

        def answer(number, option):
            driver.until(lambda: session.prompt and session.prompt.number == number)
            driver.until(lambda: session.prompt.is_overdue)
            session.go_on(option)
            driver.until(lambda: not session.prompt or session.prompt.number > number)

        beh.mkdir(parents=True)
        (theirs := beh / "sub-01_task-ask_run-01_beh.tsv").write_text("the lab's own")
        answer(0, 3)
        assert theirs.read_text() == "the lab's own"
        [row] = rows(table := beh / "sub-01_task-ask_run-02_beh.tsv")
        assert (row["fatigue"], row["fatigue_by"], row["effort"]) == ("4", "experimenter", "n/a")
        (blocker := beh / f".{table.name}.draft").mkdir()
        answer(1, 0)
        assert driver.said("note them down: fatigue: 4, effort: 1.")
        blocker.rmdir()
        answer(2, None)
    [row] = rows(table)
    assert (row["effort"], row["control"]) == ("1", "n/a")


def test_with_nobody_to_press_an_unattended_session_goes_on(demo, tmp_path):
    paradigm = load_paradigm("grasp_therapy", ["blocks=1", "steps.2.until=experimenter"], demo=True)
    pages = tuple(step for step in paradigm.steps if step.is_page)
    rig = Rig(source=SOURCE, joystick={"kind": "none"})
    plan = Plan(paradigm.model_copy(update={"steps": pages}), rig, tmp_path, fast=True)
    assert run_unattended(plan).failure is None
    assert [rows(table)[0]["acq_time"][:2] for table in tmp_path.glob("*/beh/*.tsv")] == ["20"] * 3


def test_a_moved_study_replays_its_pictures_and_a_lost_one_is_named(therapy, tmp_path):
    plan, summary = therapy
    moved = shutil.copytree(plan.study, tmp_path / "moved")
    fif = moved / summary.runs[2].path.relative_to(plan.study)
    replay = Replay(fif)
    cue = next(event for event in replay.recording.events if event.label == "grasp")
    shown = replay.advance(cue.sample + 50)[-1].scene.find("picture/grasp")
    shipped = Path(__file__).parents[2] / "assets/stimuli/fist.png"
    assert replay.pictures[shown.file] == shipped.read_bytes()
    assert megbci.verify(fif).identical
    (moved / "stimuli" / shown.file).write_bytes(b"another")
    assert megbci.verify(fif).differences == (f"stimuli/{shown.file} is missing or has changed.",)
    assert shown.file not in Replay(fif).pictures


def test_the_next_day_keeps_the_ratings_and_sums_up_only_what_the_subject_saw(therapy, tmp_path):
    first, _ = therapy
    study = shutil.copytree(first.study, tmp_path / "study")
    plan = continued(Plan(first.paradigm, first.rig, study, fast=True, session="02"))
    kinds = [step.kind for step in first.paradigm.steps]
    assert [step.kind for step in plan.paradigm.steps] == kinds[:4] + kinds[6:]
    checked = continued(replace(first, study=study, session="02"), check=True).paradigm.steps
    assert [step.kind for step in checked[:6]] == [*kinds[:4], "open", "train"]
    yesterday = Tally(4, 4)
    assert SubjectMemory(plan).results() == (None, ((1, yesterday),))
    closed = tuple(step for step in plan.paradigm.steps if step.kind == "closed")[:1]
    paradigm = plan.paradigm.model_copy(update={"steps": closed})
    run = open_run(simulate_run(paradigm, study, first.rig.source, 1, plan.decoder))
    plan = Plan(paradigm, first.rig, study)
    today = Tally(4, 4)
    assert SubjectMemory(plan).results() == (today, ((1, yesterday), (None, today)))
    write_mark(run.path, "bad")
    assert SubjectMemory(plan).results().last_run is None


def test_a_hand_that_never_closed_gets_nothing_in_the_summary(demo, tmp_path):
    with closing(Driver(tmp_path, "gain=0", decoder=demo.decoder.path)) as driver:
        assert driver.start("closed").finish().footer.result.measures["hits"] == 2
        assert SubjectMemory(driver.session.plan).results().last_run == Tally(0, 2)


def test_a_rating_that_is_stopped_is_not_done(tmp_path):
    with closing(Driver(tmp_path, paradigm="grasp_therapy")) as driver:
        driver.start("rating").session.stop()
        driver.until(lambda: driver.session.current is None)
        assert (driver.step.state, driver.session.next_step) == ("stopped", 0)


def test_enough_data_is_judged_while_a_block_is_only_half_recorded(therapy):
    whole = open_run(therapy[1].runs[1].path).recording
    stop = [event for event in whole.events if event.label == "grasp"][8].sample + 1250
    raw = whole.raw.copy().crop(0, stop / whole.sfreq)
    part = replace(whole, raw=raw, events=tuple(e for e in whole.events if e.sample < stop))
    assert judge(Dataset([part], motor_only=True)).advice


def test_a_page_that_will_not_fit_is_warned_of_before_the_session(tmp_path):
    with closing(Driver(tmp_path, "text_scale=3", "offset_degrees=[12,0]")) as driver:
        assert driver.said("which leaves 9° of the screen")
        assert driver.said("The page of step 1 is about")
    with closing(Driver(tmp_path, paradigm="grasp_therapy")) as driver:
        assert driver.alerts == []


@pytest.mark.parametrize("differ", [True, False])
def test_a_decoder_that_feeds_on_the_cues_sounds_is_caught_by_the_control(tmp_path, differ):
    """The motor cortex does nothing here, so all that tells the classes apart is heard."""
    soundfile.write(tone := tmp_path / "tone.wav", np.sin(np.arange(24_000) / 2) / 2, 8000)
    sounds = f"cues.grasp.sound='{tone}'", f"cues.rest.sound='{'beep' if differ else tone}'"
    overrides = "blocks=24", "grasp_seconds=3", "rest_seconds=3", *sounds
    rig = Rig(source=f"{SOURCE},effect=0,hearing=1")
    with closing(Driver(tmp_path / "study", *overrides, rig=rig)) as driver:
        assert bool(driver.said("do not sound alike")) is differ
        decoder = megbci.train(driver.start("open").finish().path, "grasp-auto")
    assert decoder.validation.score.beats_chance is differ
    assert any("temporal sensors alone" in caution for caution in decoder.cautions) is differ


def test_a_decoder_of_the_motor_cortex_is_not_accused_of_hearing(therapy):
    assert "temporal sensors" not in therapy[1].decoder.decoder.validation.controls
    decoder = megbci.train([run.path for run in therapy[1].runs[1:3]], "grasp-auto")  # with rewards
    assert "temporal sensors" in decoder.validation.controls
    assert not any("temporal" in caution for caution in decoder.cautions)
