"""With no protocol too, the arm, the blind and the hand belong to the study and the subject."""

import os
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.config.steps import Step
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.engine import recorder
from megbci_gui.runtime.session.memory import continued, without_training
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage import history
from megbci_gui.storage.allocation import places
from megbci_gui.storage.logbook import read_logbook
from megbci_gui.storage.runs import open_run
from tests.cli.commands import facts, invoke, refusal
from tests.runtime.driver import Driver
from tests.trial.test_whole_trial import NAMES_AN_ARM, words_of

SEED = 1  # Its list begins real, sham.
QUICK = ("--fast", "--source", "sim:ctf151,effect=2", "--set=recipe=grasp-lda", "--set=blocks=5")


def run(study, subject, session, *more):
    return invoke(
        "run",
        "grasp_rest",
        "--out",
        study,
        "--subject",
        subject,
        "--session",
        session,
        *QUICK,
        *more,
    )


@pytest.fixture(scope="module")
def first_day(demo, tmp_path_factory):
    study = tmp_path_factory.mktemp("blind")
    keys = f"sham='{demo.runs[-1].path}'", f"sham_seed={SEED}", "blind=true", "hand=left"
    keys += "assistance=0.6", "fade_trials=30"
    for subject in "AB":
        assert run(study, subject, 1, *(f"--set={key}" for key in keys)).exit_code == 0
    return study


@pytest.fixture
def study(first_day, tmp_path):
    return shutil.copytree(first_day, tmp_path / "study")


@pytest.mark.parametrize("as_released", [False, True])
def test_another_paradigm_changes_neither_the_arm_nor_the_hand_nor_the_blind(study, as_released):
    table = study / "derivatives/megbci/allocation.tsv"
    if as_released:
        table.write_text("participant_id\tarm\tblind\nsub-A\treal\ttrue\nsub-B\tsham\ttrue\n")
    for subject, arm, more in (("A", "real", ["--continue"]), ("B", "sham", [])):
        result = run(study, subject, 2, "--set=blind=false", *more)
        assert "The study is blind" in result.stderr
        last = history.stored_runs(study, subject)[-1]
        report = words_of(facts("report", last.path)["report"])
        assert not NAMES_AN_ARM.search(result.output + report)
        assert (last.header.feedback, last.header.paradigm.hand) == (arm, "left")
        assert any(frame.inputs.sham for frame in last.frames()) == (arm == "sham")
    assert [(p.arm, p.blind) for p in places(study).values()] == [("real", True), ("sham", True)]
    rows = facts("progress", study, "--unblind")["sessions"]
    assert [row["arm"] for row in rows] == ["real", "real", "sham", "sham"]
    assert [entry.kind for entry in read_logbook(study)] == ["look"]


def test_the_assistance_fades_from_day_to_day_in_a_blind_study(study):
    for day in (2, 3):
        assert run(study, "B", day, "--continue").exit_code == 0
    closed = [each for each in history.stored_runs(study, "B") if each.header.gave_feedback]
    first = [next(each.frames()).inputs.feedback_settings.assistance for each in closed]
    n_before = np.cumsum([0, *(len(each.shown_outcomes()) for each in closed[:2])])
    assert first == pytest.approx(0.6 * (1 - n_before / 30))
    assert first[2] < 0.3


def test_progress_names_the_feedback_that_was_given_and_not_the_list(study):
    table = study / "derivatives/megbci/allocation.tsv"
    table.write_text("participant_id\tarm\tblind\nsub-A\tsham\tfalse\nsub-B\treal\tfalse\n")
    assert [row["arm"] for row in facts("progress", study)["sessions"]] == ["real", "sham"]
    assert "is in the sham arm, but session 1 gave real" in facts("results", study)["notices"][0]
    page = words_of(study / "derivatives/megbci/progress.html")
    assert ("Modulation depth (%)" in page, "modulation_depth" in page) == (True, False)


def test_only_a_run_that_begins_takes_a_place(study, monkeypatch):
    def refuse(*_):
        raise MegbciError("The disk is full.")

    assert "no decoder of sub-C" in run(study, "C", 2, "--continue").stderr
    assert run(study, "D", 1, "--source", "sim:none").exit_code == 1
    with monkeypatch.context() as patch:
        patch.setattr(recorder, "check_room", refuse)
        assert "The disk is full" in run(study, "E", 1).stderr
    assert list(places(study)) == ["A", "B"]
    assert "allocates its subjects" in run(study, "F", 1).stderr
    assert list(places(study)) == ["A", "B", "F"]


def test_a_blind_with_no_arms_is_not_claimed(demo, tmp_path):
    with closing(Driver(tmp_path, "blind=true", decoder=demo.decoder.path)) as driver:
        closed = driver.start("closed").finish()
        assert driver.said("this session is not blind")
    text = " ".join(words_of(facts("report", closed.path)["report"]).split())
    assert "The console was not blind" in text
    assert (
        "3e Artifacts by condition and group EMG (root mean square) in closed loop, grasp" in text
    )
    assert "4b Reinforcement schedule Feedback came continuously" in text
    assert "7a Open upload Not met" in text


def test_a_folder_of_donors_advances_by_session(demo, tmp_path):
    pool, study = tmp_path / "pool", tmp_path / "study"
    with closing(Driver(pool, decoder=demo.decoder.path)) as driver:
        donors = [str(driver.start("closed").finish().path) for _ in range(2)]
    shown = []
    for day, sham in enumerate((pool, pool, "random"), start=1):
        options = {"decoder": demo.decoder.path, "session": str(day)}
        with closing(Driver(study, f"sham='{sham}'", **options)) as driver:
            shown.append(driver.start("closed").finish().header.sham)
    assert shown == [*donors, "random: rest 70 %, grasp 70 %"]


def test_continuing_keeps_the_instructions_and_the_outcome_run():
    steps = [
        Step(kind="instructions", text="Look", title="eyes"),
        Step(kind="open", calibration=True, title="calibration"),
        Step(kind="instructions", text="Grasp", title="task"),
        *(Step(kind=kind, title=kind) for kind in ("open", "train", "closed")),
        Step(kind="instructions", text="Again", title="again"),
        Step(kind="open", title="outcome"),
    ]
    paradigm = load_paradigm("grasp_rest").model_copy(update={"steps": tuple(steps)})
    kept, checked = ([s.title for s in without_training(paradigm, c).steps] for c in (False, True))
    assert kept == ["task", "closed", "again", "outcome"]
    assert checked == ["task", "Check the decoder", "Recalibrate, with earlier days", *kept[1:]]


def test_continuing_arms_the_newest_decoder(demo, tmp_path):
    folder = tmp_path / "derivatives/megbci/sub-01"
    folder.mkdir(parents=True)
    for name, time in (("b", 100), ("a", 300), ("c", 200)):
        os.utime(shutil.copy(demo.decoder.path, folder / f"{name}.decoder"), (time, time))
    assert continued(Plan(load_paradigm("grasp_rest"), Rig(), tmp_path)).decoder.stem == "a"


def test_progress_tells_of_a_run_that_it_leaves_out(study):
    lost = open_run(Path(history.stored_runs(study, "A")[-1].path))
    lost.path.unlink()
    assert any(lost.paths.stem in text for text in facts("progress", study)["notices"])
    assert "no protocol" in refusal("visit", study, "A", "--fast")


def test_a_session_with_no_feedback_keeps_the_hand_and_does_not_escape_the_allocation(study):
    for subject in "AC":
        assert run(study, subject, 2, "--set=show_feedback=false").exit_code == 0
    assert {each.header.paradigm.hand for each in history.stored_runs(study, "A")} == {"left"}
    assert "C" not in places(study)
    assert run(study, "C", 3, "--continue").exit_code == 0
    assert "C" in places(study)


def test_a_subject_with_no_arm_may_use_the_other_hand_and_is_warned(demo, tmp_path):
    history.set_participant(tmp_path, "01", {"affected_hand": "left"})
    with closing(Driver(tmp_path, decoder=demo.decoder.path)) as driver:
        assert driver.session.plan.paradigm.hand == "right"
        assert driver.said("affected hand of sub-01 is the left")


def test_no_command_scores_a_hidden_subjects_decoder_unlogged(study, tmp_path):
    training, closed = history.stored_runs(study, "B")
    trained = facts("train", training.path, "--recipe=grasp-lda", "--out", tmp_path / "a.decoder")
    assert (trained["score"], trained["forecast"]) == (None, None)
    assert "scores are hidden" in refusal("evaluate", tmp_path / "a.decoder", training.path)
    assert facts("evaluate", closed.decoder_file, training.path, "--unblind")["score"] > 0.5
    assert Path(facts("report", closed.path, "--unblind")["report"]).parent.name == "unblinded"
    assert [entry.kind for entry in read_logbook(study)] == ["look"] * 2
