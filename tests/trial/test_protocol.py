"""A protocol's file, its versions, and the enrolment and allocation of patients."""

import re
import shutil
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from megbci_gui.config.protocol import Allocation, Outcome, Protocol, Sham, Visits
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.reasons import ReasonNeededError, because
from megbci_gui.core.resources import shipped_stimuli
from megbci_gui.runtime.adoption import adopt
from megbci_gui.runtime.session.arms import assign
from megbci_gui.storage import history
from megbci_gui.storage.allocation import Place, next_arm, places, store_place
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.logbook import read_logbook
from megbci_gui.storage.patients import VisitRecord, enrol, patients, store_visit, withdraw
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.storage.study import editing
from tests.cli.commands import facts, invoke, refusal
from tests.config.test_reference import key_table
from tests.trial.protocols import new_study, visit_plan, write_protocol

SCANNER = "fieldtrip://127.0.0.1:1"  # Planning a visit does not connect.


def setting(*path):
    """A change that puts the last of `path` under the keys before it."""

    def change(table):
        *tables, key, value = path
        for name in tables:
            table = table[name]
        table[key] = value

    return change


def hold(study, subject, number, hours_ago=24, done=True, **more):
    """Make the record of a visit, without its runs."""
    began = datetime.now(UTC) - timedelta(hours=hours_ago)
    hand = patients(study)[subject].affected_hand
    record = VisitRecord(
        protocol=1, began=began, n_steps=2, hand=hand, done=(0, 1)[: 1 + done], **more
    )
    store_visit(study, subject, number, record)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (setting("set", "hand", "left"), "hand belongs to the study or the patient"),
        (setting("assistant_may_change", ["blind"]), "blind belongs to the study"),
        (setting("assistant_may_change", ["feedback.bais"]), "Did you mean feedback.bias"),
        (setting("allocation", "block_sizes", [3]), "multiples of 2"),
        (setting("outcome", "measure", "beta_erd"), "Did you mean beta_erd_left"),
        (setting("outcome", "step", "Calibration run"), "drops the step Calibration run"),
        (setting("outcome", "measure", "own_hit_rate"), "cannot be had from the step Outcome run"),
        (setting("outcome", "measure", "rating_fatigue"), "cannot be had from the step"),
        (setting("outcome", "step", "After the session"), "cannot be had from the step"),
        (setting("outcome", "step", "Outcome"), "Did you mean Outcome run"),
        (setting("visits", 0, "decoder", "keep"), "visits.1: .* no earlier visit trains one"),
        (setting("visits", 0, "period", 2), "period 1 come first"),
        (setting("visits", 1, "set", {"blocs": 3}), "visits.2, set: .* Did you mean blocks"),
        (setting("visits", 1, "steps", [{"kind": "colsed"}]), "visits.2: steps.1.kind"),
        (setting("translations", "de", "Fresh", ""), '(?s)translations.de: .*"Fresh" = ""'),
        (setting("sham", "donors", ["nowhere.fif"]), "sham.donors names .*nowhere.fif"),
        (setting("paradigm", "grasp_terapy"), "Did you mean grasp_therapy"),
    ],
)
def test_a_protocol_that_cannot_be_run_is_refused_and_nothing_is_stored(tmp_path, change, message):
    with pytest.raises(MegbciError, match=message):
        adopt(tmp_path / "study", write_protocol(tmp_path, change))
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize("model", [Protocol, Visits, Allocation, Sham, Outcome])
def test_the_manual_lists_each_key_with_its_default(model):
    manual = (Path(__file__).parents[2] / "docs" / "trials.md").read_text("utf-8")
    assert "\n".join(key_table(model)) in manual


def test_a_study_needs_no_file_outside_it_and_can_move(tmp_path):
    picture = Path(shutil.copy(shipped_stimuli("picture")["star"], tmp_path / "own.png"))
    study = new_study(tmp_path, setting("visits", 0, "steps", 0, "picture", "own.png"))
    content = picture.read_bytes()
    picture.unlink()
    (tmp_path / "protocol.toml").unlink()
    moved = study.rename(tmp_path / "moved")
    assert Path(visit_plan(moved, "P1").paradigm.steps[0].picture).read_bytes() == content


def test_the_patient_decides_the_hand_the_side_and_the_language(tmp_path):
    study = new_study(tmp_path, setting("decode_from", "lesioned"), n_patients=0)
    enrol(study, "A", "left", language="de", fields={"severity": "Severe"})
    enrol(study, "B", "right", "right", fields={"severity": "moderate"})
    first, second = (visit_plan(study, subject).paradigm for subject in "AB")
    assert (first.hand, first.recipe_options, first.task.words.score) == (
        "left",
        {"side": "right"},
        "Punkte",
    )
    assert (second.hand, second.recipe_options["side"]) == ("right", "right")
    assert ("Faust" in first.steps[0].text, "fist" in second.steps[0].text) == (True, True)
    assert history.participants(study)["A"]["severity"] == "severe"
    with pytest.raises(MegbciError, match="megbci enrol"):
        history.set_participant(study, "A", {"affected_hand": "right"})


def test_the_list_is_the_one_that_earlier_releases_drew(tmp_path):
    arms = ""
    for n in range(12):
        with editing(tmp_path):
            store_place(tmp_path, str(n), Place(arm := next_arm(tmp_path, Allocation(), 7), False))
        arms += arm[0]
    assert arms == "srrssrsrrssr"


def test_each_stratum_is_balanced_after_every_block_and_the_seed_is_secret(tmp_path):
    def change(table):
        table["allocation"] = {"arms": ["real", "real", "sham"], "block_sizes": [3]}
        table["allocation"]["strata"] = {"affected_hand": ["left", "right"]}

    orders = []
    for name in "ab":
        study = new_study(tmp_path / name, change, n_patients=48)
        orders.append([place.arm for place in places(study).values()])
        for hand in (0, 1):
            own = orders[-1][hand::2]
            assert [own[n : n + 3].count("sham") for n in range(0, 24, 3)] == [1] * 8
    assert orders[0] != orders[1]


def test_blocks_of_drawn_sizes_keep_the_arms_level(tmp_path):
    study = new_study(tmp_path, setting("allocation", "block_sizes", [2, 6]), n_patients=40)
    counts, leads = Counter(), []
    for place in places(study).values():
        counts[place.arm] += 1
        leads.append(abs(counts["real"] - counts["sham"]))
    assert 1 < max(leads) <= 3


def test_a_slip_at_enrolment_or_a_mistyped_patient_takes_no_place(tmp_path):
    study = new_study(tmp_path)
    before = places(study)
    severe = ("--field", "severity=severe")
    assert "moderate, severe" in refusal("enrol", study, "P3", "--hand", "left")
    assert "no language fr" in refusal(
        "enrol", study, "P3", "--hand=left", "--language=fr", *severe
    )
    assert "letter case" in refusal("enrol", study, "p1", "--hand", "left", *severe)
    assert "already enrolled" in refusal("enrol", study, "P1", "--hand", "left", *severe)
    assert "--reason" in refusal("enrol", study, "P1", "--hand", "right", *severe)
    assert "Did you mean P1?" in refusal("visit", study, "P1l", "--fast")
    assert "not enrolled" in refusal(
        "record", "--out", study, "--seconds=1", "--subject=P9", "--fast"
    )
    assert "megbci visit" in refusal("run", "grasp_rest", "--out", study, "--subject=P2", "--fast")
    assert (places(study), patients(study)["P1"].affected_hand) == (before, "left")
    facts("enrol", study, "P1", "--hand", "right", "--reason", "A slip of the pen")
    assert (places(study), patients(study)["P1"].hemisphere) == (before, "left")
    assert "affected_hand from left to right" in read_logbook(study)[-1].text


def test_amendments_are_versioned_and_a_visit_ends_as_it_began(tmp_path):
    study = new_study(tmp_path)
    hold(study, "P1", 1, done=False)
    longer = write_protocol(tmp_path, setting("set", "task", "blocks", 9))
    with pytest.raises(ReasonNeededError, match="Version 2 changes set"):
        adopt(study, longer)
    with because("Too few trials"):
        assert adopt(study, longer).number == 2
        for change, message in (
            (setting("set", "task", "blocks", 9), "already has this protocol"),
            (setting("blind", False), "blind cannot be amended"),
            (setting("allocation", "seed", 9), "allocation cannot be amended"),
            (setting("outcome", "measure", "emg_uv"), "outcome.measure cannot be amended"),
            (setting("visits", 0, "phase", "training"), "as far as visit 1"),
        ):
            with pytest.raises(MegbciError, match=message):
                adopt(study, write_protocol(tmp_path, change))
    assert [visit_plan(study, p).paradigm.task.blocks for p in ("P1", "P2")] == [6, 9]
    assert (read_protocol(study).number, read_logbook(study)[-1].reason) == (2, "Too few trials")


def test_a_crossover_swaps_each_patients_arm(tmp_path):
    def change(table):
        table["visits"][1]["count"] = 1
        table["visits"][2] = table["visits"][1] | {"period": 2}

    study, arms = new_study(tmp_path, change), {}
    for subject in ("P1", "P2"):
        for number in (1, 2):
            hold(study, subject, number, decoder="any.decoder")
            arms[subject, number + 1] = assign(visit_plan(study, subject))[1].arm
    assert list(arms.values()) == ["real", "sham", "sham", "real"]


def test_a_visit_at_the_wrong_time_or_with_other_settings_needs_a_reason(tmp_path):
    study = new_study(tmp_path, rehearsal=False, n_patients=4)
    hold(study, "P1", 1, hours_ago=1, decoder="any.decoder")
    hold(study, "P2", 1, hours_ago=30, done=False)
    with because("Moved away"):
        withdraw(study, "P4")
    for subject, choices, message in (
        ("P1", {}, "starts 1.0 hours after the last"),
        ("P2", {}, "goes on 30 hours after it began"),
        ("P3", {"number": 4}, "out of turn, where visit 1 is due"),
        ("P3", {"overrides": ["gain=2"]}, "gain=2 is not among the assistant's settings"),
        ("P4", {}, "has withdrawn"),
    ):
        with pytest.raises(ReasonNeededError, match=message):
            visit_plan(study, subject, SCANNER, **choices)
        with because("It must be"):
            (deviation,) = visit_plan(study, subject, SCANNER, **choices).visit.deviations
        assert re.search(message, deviation)
    assert visit_plan(study, "P3", SCANNER, overrides=["bias=0.2"]).paradigm.feedback.bias == 0.2
    for key in ("blind=false", "hand=right", "sham=random", "steps.2.kind=closed"):
        with because("It must be"), pytest.raises(MegbciError, match="cannot be changed"):
            visit_plan(study, "P3", SCANNER, overrides=[key])
    with because("It must be"), pytest.raises(MegbciError, match="needs the scanner"):
        visit_plan(study, "P3")


def test_only_a_logged_unblinding_lifts_the_blind(tmp_path):
    study = new_study(tmp_path)
    table = study / "derivatives/megbci/allocation.tsv"
    table.write_text(table.read_text().replace("true", "false"))
    assert "--reason" in refusal("unblind", study, "--all")
    assert "--patient" in refusal("unblind", study, "--reason", "Which?")
    assert Blind.of(study).hides("P2")
    assert facts("unblind", study, "--patient", "P2", "--reason", "A seizure")["arms"] == {
        "P2": "sham"
    }
    assert [Blind.of(study).hides(subject) for subject in ("P1", "P2")] == [True, False]
    facts("unblind", study, "--all", "--reason", "The end")
    assert not Blind.of(study).holds
    logged = [(e.subject, e.reason) for e in read_logbook(study) if e.kind == "unblinding"]
    assert logged == [("P2", "A seizure"), ("", "The end")]


def test_a_withdrawal_can_be_undone_and_the_arm_stays(tmp_path):
    study = new_study(tmp_path)
    before = places(study)
    facts("withdraw", study, "P2", "--reason", "The wrong row")
    assert "--undo" in refusal("enrol", study, "P2", "--hand=right", "--reason", "A slip")
    assert "--reason" in refusal("withdraw", study, "P2", "--undo")
    facts("withdraw", study, "P2", "--undo", "--reason", "A slip")
    assert (visit_plan(study, "P2").visit.deviations, places(study)) == ((), before)
    assert read_logbook(study)[-1].reason == "A slip"
    for number in range(1, 5):
        hold(study, "P1", number)
    assert "has completed" in refusal("withdraw", study, "P1", "--reason", "The wrong row")


def test_visits_with_the_wrong_hand_do_not_complete_a_course(tmp_path):
    study = new_study(tmp_path, n_patients=1)
    for number in (1, 2):
        hold(study, "P1", number)
    corrected = invoke("enrol", study, "P1", "--hand=right", "--reason", "A slip")
    assert "do not count: 1, 2" in corrected.stderr
    for number in (3, 4):
        hold(study, "P1", number)
    (row,) = facts("patients", study)["patients"]
    assert (row["state"], row["completed_visits"]) == ("finished with gaps", [3, 4])


def test_a_corrected_hemisphere_gets_its_own_decoder(tmp_path):
    study = new_study(tmp_path, setting("decode_from", "lesioned"), n_patients=1)
    hold(study, "P1", 1, decoder="right.decoder", side="right")
    assert visit_plan(study, "P1").decoder.name == "right.decoder"
    with because("A slip"):
        enrol(study, "P1", "left", hemisphere="left")
    plan = visit_plan(study, "P1")
    assert (plan.decoder, plan.paradigm.recipe_options["side"]) == (None, "left")
    assert "Train the decoder" in [step.title for step in plan.paradigm.steps]


def test_nobody_is_allocated_from_a_list_that_has_lost_its_rows(tmp_path):
    study = new_study(tmp_path)
    (study / "derivatives/megbci/allocation.tsv").unlink()
    message = refusal("enrol", study, "P3", "--hand=left", "--field=severity=severe")
    assert "has lost sub-P1, sub-P2" in message
    assert (places(study), list(patients(study))) == ({}, ["P1", "P2"])


def test_enrolment_says_when_the_table_of_participants_cannot_take_a_patient(tmp_path):
    study = new_study(tmp_path, n_patients=1)
    content = "participant_id\tname\nsub-P1\tMüller\n".encode("cp1252")
    (study / "participants.tsv").write_bytes(content)
    fields = "--field=severity=severe", "--field=town=Łódź"
    result = invoke("enrol", study, "P2", "--hand=left", *fields)
    assert "participants.tsv is not up to date" in result.stderr
    assert (study / "participants.tsv").read_bytes() == content
    assert patients(study)["P2"].fields["town"] == "Łódź"


def test_the_kept_decoder_is_the_latest_that_fits_the_hand_and_the_side(tmp_path):
    study = new_study(tmp_path, setting("decode_from", "lesioned"), n_patients=1)
    hold(study, "P1", 1, hours_ago=48, decoder="first.decoder", side="right")
    hold(study, "P1", 2, decoder="second.decoder", side="right")
    assert visit_plan(study, "P1").decoder.name == "second.decoder"
    for slip in ({"hand": "right"}, {"side": "left"}):
        record = patients(study)["P1"].visits[2]
        store_visit(study, "P1", 2, record.model_copy(update=slip))
        assert visit_plan(study, "P1").decoder.name == "first.decoder"
        store_visit(study, "P1", 2, record)
