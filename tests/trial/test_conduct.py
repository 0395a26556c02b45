"""What a session allows, refuses and logs during a visit."""

import shutil
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE

import pytest

from megbci_gui.analysis.study.tidy import measure_study
from megbci_gui.config.rig import Rig
from megbci_gui.core import open_files
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.reasons import ReasonNeededError, because
from megbci_gui.decoding.files import load_decoder
from megbci_gui.runtime.adoption import adopt
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.storage import history
from megbci_gui.storage.logbook import read_logbook
from megbci_gui.storage.patients import enrol, patients
from megbci_gui.storage.protocols import read_protocol
from tests.cli.commands import refusal
from tests.runtime.driver import Driver
from tests.systems import held_open
from tests.trial.protocols import SOURCE, new_study, visit_plan, write_protocol


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    def keep(table):
        table["visits"][1]["decoder"] = "keep"

    study = new_study(tmp_path_factory.mktemp("baseline"), keep)
    assert run_unattended(visit_plan(study, "P1")).failure is None
    return study


@pytest.fixture
def study(baseline, tmp_path):
    return shutil.copytree(baseline, tmp_path / "study")


def deviations(study):
    return [(e.visit, e.text, e.reason) for e in read_logbook(study) if e.kind == "deviation"]


def test_nothing_is_done_that_a_logbook_open_in_excel_could_not_take(study, tmp_path, monkeypatch):
    monkeypatch.setattr(open_files, "_PAUSES_SECONDS", ())
    run, logged = history.stored_runs(study)[0].path, read_logbook(study)
    amended = write_protocol(tmp_path, lambda table: table["visits"][1].update(count=3))
    with because("Tired"), held_open(study / "derivatives/megbci/logbook.tsv"):
        for act in (
            lambda: history.write_mark(run, "bad"),
            lambda: enrol(study, "P3", "left", fields={"severity": "severe"}),
            lambda: adopt(study, amended, True),
            lambda: Driver.of(visit_plan(study, "P1", number=3)).close(),
        ):
            with pytest.raises(MegbciError, match="cannot be written to"):
                act()
    assert (history.read_mark(run), list(patients(study))) == (None, ["P1", "P2"])
    assert (read_protocol(study).number, read_logbook(study)) == (1, logged)


def test_what_departs_from_the_protocol_is_refused_or_logged_with_its_reason(study, demo):
    with closing(Driver.of(visit_plan(study, "P1"))) as driver:
        session, settings = driver.session, driver.session.feedback_settings
        session.set_feedback_settings(settings.model_copy(update={"bias": 0.2}))
        stronger = session.feedback_settings.model_copy(update={"gain": 2.0})
        first = history.stored_runs(study)[0].path
        for act in (
            lambda: session.set_feedback_settings(stronger),
            lambda: history.write_mark(first, "bad"),
            lambda: driver.start("closed"),
        ):
            before = session.feedback_settings, history.read_mark(first), session.current
            with pytest.raises(ReasonNeededError):
                act()
            assert (session.feedback_settings, history.read_mark(first), session.current) == before
            with because("Tired"):
                act()
        driver.finish()
        with because("Tired"), pytest.raises(MegbciError, match="The protocol decides"):
            session.arm(demo.decoder.path)
    skipped = "Before the session; Instructions; Instructions for feedback"
    assert deviations(study) == [
        ("2", "feedback.gain changes from 1 to 2.", "Tired"),
        ("1", f"{first.name.removesuffix('_meg.fif')} is marked bad.", "Tired"),
        ("2", f"Step 4, Run with feedback, is started early, which skips: {skipped}.", "Tired"),
    ]
    assert patients(study)["P1"].visits[2].done == (0, 1, 2, 3)
    with because("No time"):
        later = visit_plan(study, "P1", number=3).paradigm.feedback
    assert (later.bias, later.gain) == (0.2, 1.0)
    assert visit_plan(study, "P1").paradigm.feedback.gain == 2.0


def test_a_visit_that_never_began_leaves_no_trace(study):
    with because("A shorter day"):
        plan = visit_plan(study, "P1", overrides=["blocks=2"])
    with closing(Driver.of(plan)) as driver:
        assert driver.session.ready
    assert (deviations(study), list(patients(study)["P1"].visits)) == ([], [1])
    assert run_unattended(plan).failure is None
    assert [reason for _, _, reason in deviations(study)] == ["A shorter day"]


def test_a_kept_decoder_is_the_last_visits_and_not_the_newest_file(study, demo):
    (own,) = study.glob("derivatives/megbci/sub-P1/*.decoder")
    shutil.copy(demo.decoder.path, own.with_name("sub-P1_recipe-graspauto_09.decoder"))
    assert visit_plan(study, "P1").decoder == own
    with because("Late"), pytest.raises(MegbciError, match="no visit has trained"):
        visit_plan(study, "P2", number=2)


def test_a_run_that_closing_cut_short_is_offered_again_after_its_instructions(study):
    with closing(Driver.of(visit_plan(study, "P2"))) as driver:
        driver.start("instructions").until(lambda: driver.session.prompt)
        driver.session.go_on()
        driver.until(lambda: driver.session.current is None)
        driver.start("open").reach(20)
    with closing(Driver.of(visit_plan(study, "P2"))) as driver:
        assert [state.state for state in driver.session.steps] == ["waiting"] * 3
        assert len(driver.session.runs) == 1


def test_a_simulator_behind_a_stream_is_no_patient(tmp_path):
    study = new_study(tmp_path, rehearsal=False)
    plan = visit_plan(study, "P1", "fieldtrip://127.0.0.1:1")
    summary = run_unattended(replace(plan, rig=Rig(source=SOURCE), fast=True, headless=True))
    assert ("is a simulator" in summary.failure, summary.runs) == (True, ())


def test_nothing_of_the_wrong_hand_is_used_once_it_is_corrected(study):
    with because("A slip"):
        enrol(study, "P1", "right")
    summary = run_unattended(visit_plan(study, "P1"))
    assert summary.decoder.decoder.trained_for.hands == ("right",)
    tidy = measure_study(study)
    assert [row["n_runs"] for row in tidy.rows["sessions"]] == [0, 3]
    assert any("before their hand was corrected" in text for text in tidy.notices)
    with because("A slip"):
        again = run_unattended(visit_plan(study, "P1", number=1))
    assert load_decoder(again.decoder.path).trained_for.hands == ("right",)
    assert [row["n_runs"] for row in measure_study(study).rows["sessions"]] == [1, 3]


def test_results_keep_a_visit_with_no_run_and_an_outcome_whose_step_was_renamed(study, tmp_path):
    def amend(table):
        table["outcome"]["step"] = table["visits"][0]["steps"][1]["title"] = "Measure"
        table["visits"][1:] = [{"phase": "follow-up", "steps": table["visits"][2]["steps"][-1:]}]
        table["translations"] = {}

    with because("By telephone"):
        adopt(study, write_protocol(tmp_path, amend))
    assert run_unattended(visit_plan(study, "P1")).failure is None
    rows = measure_study(study).rows
    assert [row["primary_outcome"] is None for row in rows["sessions"]] == [False, True]
    assert [(row["visit"], row["question"]) for row in rows["ratings"]] == [(2, "arm_guess")]


def test_a_patient_has_one_visit_open_at_a_time(study):
    with closing(Driver.of(visit_plan(study, "P1"))) as first:
        with pytest.raises(MegbciError, match="open in another megbci"):
            run_unattended(visit_plan(study, "P1"))
        assert first.session.ready
    with closing(Driver.of(visit_plan(study, "P1"))) as second:
        assert second.session.ready


def test_a_visit_can_be_taken_up_once_the_program_that_held_it_is_killed(study):
    holder = (
        "import sys; from pathlib import Path; from tests.trial.protocols import visit_plan;"
        "from megbci_gui.runtime.session.conduct import Conduct;"
        "(held := Conduct(visit_plan(Path(sys.argv[1]), 'P1'))).claim(); print(flush=True); input()"
    )
    command, root = [sys.executable, "-c", holder, study], Path(__file__).parents[2]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, cwd=root) as other:
        other.stdout.readline()
        with pytest.raises(MegbciError, match="open in another megbci"):
            Driver.of(visit_plan(study, "P1")).close()
        other.kill()
    Driver.of(visit_plan(study, "P1")).close()


def test_a_repeated_run_is_said_not_to_count_until_the_first_is_marked_bad(study):
    def repeat():
        alerts = []
        with because("A cough"):
            run_unattended(visit_plan(study, "P1", repeat=2), alert=alerts.append)
        return any("and not this one" in alert.text for alert in alerts)

    assert repeat()
    with because("A cough"):
        for run in history.stored_runs(study):
            history.write_mark(run.path, "bad")
    assert not repeat()
    assert [row["counted"] for row in measure_study(study).rows["runs"]] == [False, False, True]


def test_head_movement_is_that_within_a_run_and_not_that_since_the_decoder(study):
    source = f"{SOURCE},person=1,day=2,head_shift=4,head_shift_at=15"
    assert run_unattended(visit_plan(study, "P1", source)).failure is None
    _, closed, outcome = measure_study(study).rows["runs"]
    assert (closed["kind"], closed["head_offset_mm"] > 5) == ("closed loop", True)
    assert [closed["head_moved_mm"], outcome["head_moved_mm"]] == pytest.approx([4, 0], abs=0.5)


def test_no_paradigm_is_run_outside_a_visit(study):
    for subject in ("P1", "P9"):
        message = refusal("run", "grasp_rest", "--out", study, "--subject", subject, "--fast")
        assert "follows a protocol" in message
    assert len(history.stored_runs(study)) == 1
