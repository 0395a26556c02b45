"""The example protocol from enrolment to a shared copy, with a crash and a repeated run."""

import html
import json
import re
import shutil
from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from megbci_gui.console.models.study import read_grid, read_study
from megbci_gui.dsp.layout import sensorimotor_picks
from megbci_gui.storage import history
from megbci_gui.storage.allocation import places
from megbci_gui.storage.logbook import read_logbook
from tests.cli.commands import Command, facts, invoke, refusal
from tests.storage.test_bids import validator_errors
from tests.trial.protocols import SOURCE, new_study

pytestmark = pytest.mark.timeout(1200)  # The first test waits for the whole trial.
ARMS = {"P1": "real", "P2": "sham", "P3": "sham", "P4": "real"}
NAMES_AN_ARM = re.compile(r"\b(sham|real|donor|yoked|random|own signal)\b", re.IGNORECASE)
FAST = ("--fast", "--source", SOURCE)


@dataclass
class Trial:
    study: Path
    said: dict  # all that each patient's commands printed


def crash_in_the_feedback(study, subject):
    command = Command(study.parent / subject, "visit", study, subject, *FAST)
    journals = f"derivatives/megbci/sub-{subject}/*ses-02*run-02/run.journal"
    try:
        command.until(lambda: any(path.stat().st_size > 4e6 for path in study.glob(journals)))
    finally:
        command.close()
    return command.stderr


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """P1 and P2 have every visit, and the same mishaps. P3 and P4 have two."""
    study, said = new_study(tmp_path_factory.mktemp("trial"), n_patients=4), defaultdict(list)

    def do(subject, *arguments):
        result = invoke(*arguments)
        assert result.exit_code == 0, result.stderr
        said[subject] += [result.stdout, result.stderr]

    for subject in ARMS:
        do(subject, "visit", study, subject, *FAST)
    for subject in ("P1", "P2"):
        said[subject].append(crash_in_the_feedback(study, subject))
        do(subject, "progress", study)
        do(subject, "recover", study, "--json")
        do(subject, "visit", study, subject, *FAST, "--set", "bias=0.1", "--json")
        do(subject, "visit", study, subject, *FAST, "--repeat", 9, "--reason", "=a cough")
        do(subject, "visit", study, subject, *FAST)
        do(subject, "visit", study, subject, *FAST, "--json")
    for subject in ("P3", "P4"):
        do(subject, "visit", study, subject, *FAST)
    facts("withdraw", study, "P3", "--reason", "Moved to Ulm")
    return Trial(study, said)


@pytest.fixture(scope="module")
def unblinded(trial, tmp_path_factory):
    """A copy of the study once it is over, and its results."""
    study = shutil.copytree(trial.study, tmp_path_factory.mktemp("over") / "study")
    facts("unblind", study, "--all", "--reason", "The last visit is over")
    written = facts("results", study)
    tables = {name: pd.read_csv(path, sep="\t") for name, path in written["tables"].items()}
    return study, written, tables


def feedback_runs(study, subject):
    return [run for run in history.stored_runs(study, subject) if run.header.gave_feedback]


def words_of(page):
    text = Path(page).read_text("utf-8")
    return html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", text))


def test_each_patient_gets_the_feedback_and_the_hand_that_are_theirs(trial):
    assert {subject: place.arm for subject, place in places(trial.study).items()} == ARMS
    for subject, hand in zip(ARMS, ("left", "right") * 2, strict=True):
        for run in feedback_runs(trial.study, subject):
            was_sham = any(frame.inputs.sham for frame in run.frames())
            assert (run.header.feedback, was_sham) == (ARMS[subject], ARMS[subject] == "sham")
            assert (run.header.paradigm.hand, run.header.blind) == (hand, True)
            assert facts("replay", run.path, "--verify")["identical"]


def test_a_visit_goes_on_after_a_crash_and_the_assistance_keeps_fading(trial):
    for subject in ("P1", "P2"):
        runs, n_trials = feedback_runs(trial.study, subject), 0
        assert [(r.header.protocol.visit, r.footer.ending) for r in runs] == [
            *((2, "interrupted"), (2, "complete"), (3, "complete"))
        ]
        for run, bias in zip(runs, (0, 0.1, 0.1), strict=True):
            used = next(run.frames()).inputs.feedback_settings
            assert used.assistance == pytest.approx(0.3 * (1 - n_trials / 60))
            assert used.bias == bias
            n_trials += len(run.shown_outcomes())
        titles = [
            run.header.paradigm.steps[run.header.step].title
            for run in history.stored_runs(trial.study, subject)
            if run.header.protocol.visit == 2
        ]
        assert titles == ["Check the decoder", *["Run with feedback"] * 2, *["Outcome run"] * 2]
        assert "is unfinished" in " ".join(trial.said[subject])
        assert "last of the 4 visits" in refusal("visit", trial.study, subject, *FAST)


def test_nothing_that_an_assistant_sees_names_or_marks_the_arm(trial, tmp_path):
    study, seen, shapes = trial.study, [], []
    lines = {line.subject: line for line in read_study(study)}
    for subject in ("P1", "P2"):
        folder, (_, run, _) = (
            study / f"derivatives/megbci/sub-{subject}",
            feedback_runs(study, subject),
        )
        report = facts("report", run.path, "--out", tmp_path)["report"]
        about = facts("info", run.path)
        pages = [words_of(page) for page in (report, *folder.glob("*.html"))]
        sidecars = [p for end in ("json", "tsv") for p in study.glob(f"sub-{subject}/**/*.{end}")]
        files = [*folder.glob("*.log"), *folder.glob("*.json"), *sidecars]
        seen += [*trial.said[subject], *pages, *(path.read_text("utf-8") for path in files)]
        seen += [str(about), str(asdict(lines[subject]))]
        assert len(pages) > 4
        assert all("Signal quality" in page for page in pages)
        outputs = [json.loads(text) for text in trial.said[subject] if text.startswith("{")]
        assert all(
            output.get("decoder") is None or output["decoder"]["score"] is None
            for output in outputs
        )
        shapes.append(
            {
                "keys": [sorted(output["runs"][-1]) for output in outputs],
                "headings": re.findall("<h2>(.*?)</h2>", Path(report).read_text("utf-8")),
                "results": [
                    re.sub(r"\d+", "", run.cells[-1]) for run in lines[subject].below[2].below
                ][-2:],
                "files": sorted(path.name for path in run.paths.folder.iterdir()),
            }
        )
        for command in ("train", "evaluate", "replay"):  # A replay that is let through never ends.
            more = {"train": ("--recipe=grasp-lda", "--out", tmp_path / "a.decoder")}.get(
                command, ()
            )
            decoder = [run.decoder_file] * (command == "evaluate")
            assert "The study is blind" in refusal(command, *decoder, run.path, *more)
    assert shapes[0] == shapes[1]
    written = facts("results", study, "--out", tmp_path)
    tables = {name: pd.read_csv(path, sep="\t") for name, path in written["tables"].items()}
    seen += [table.to_string() for name, table in tables.items() if name != "dictionary"]
    seen += [str(facts("progress", study, "--out", tmp_path)), str(facts("patients", study))]
    seen += [str(read_grid(study)), str(read_logbook(study)), words_of(tmp_path / "progress.html")]
    seen = [text.replace("the subject's own signal, and", "") for text in seen]  # the method
    assert [found[0] for text in seen if (found := NAMES_AN_ARM.search(text))] == []
    assert written["changes"] == []
    assert tables["trials"][["own_hit", "shown_hit", "arm"]].isna().all(axis=None)
    assert tables["runs"][["own_hits", "assistance"]].isna().all(axis=None)


def test_a_look_behind_the_blind_needs_a_reason_is_logged_and_does_not_last(trial, tmp_path):
    study = shutil.copytree(trial.study, tmp_path / "study")
    assert "--reason" in refusal("progress", study, "--unblind")
    rows = facts("progress", study, "--unblind", "--reason", "The safety board")["sessions"]
    assert {row["subject"]: row["arm"] for row in rows} == ARMS
    (look,) = (entry for entry in read_logbook(study) if entry.kind == "look")
    assert ("progress --unblind" in look.text, look.reason) == (True, "The safety board")
    assert "sham" not in (study / "derivatives/megbci/progress.tsv").read_text()
    assert {row["arm"] for row in facts("progress", study)["sessions"]} == {None}
    run = feedback_runs(study, "P2")[-1]
    report = Path(facts("report", run.path, "--unblind", "--reason", "A fault")["report"])
    assert (report.parent.name, "sham session" in words_of(report)) == ("unblinded", True)


def test_the_tables_hold_own_hits_apart_from_those_shown(unblinded):
    study, _, tables = unblinded
    runs, trials = tables["runs"], tables["trials"]
    for subject in ARMS:
        run = feedback_runs(study, subject)[-1]
        where = f"participant_id == 'sub-{subject}' and visit == {run.header.protocol.visit}"
        own = trials.query(f"{where} and kind == 'closed loop'")
        measures = run.footer.result.measures
        assert own["own_hit"].sum() == measures["hits"]
        assert own["shown_hit"].sum() == measures.get("shown_hits", measures["hits"])
        assert set(own["feedback"]) == {ARMS[subject]}
    differs = trials.dropna(subset="own_hit").query("own_hit != shown_hit")
    assert set(differs["feedback"]) == {"sham"}
    second = runs.query("participant_id == 'sub-P2' and visit == 2")
    assert second["counted"].tolist() == [True, False, True, True, False]
    session = tables["sessions"].query("participant_id == 'sub-P2' and visit == 2").iloc[0]
    assert session["primary_outcome"] == pytest.approx(second["beta_erd_left"].iloc[3])
    assert session["rating_fatigue"] in range(1, 6)
    described = tables["dictionary"].groupby("table")["column"].apply(list)
    assert all(list(tables[name]) == described[name] for name in described.index)


def test_the_erd_and_the_emg_are_what_mne_finds(unblinded):
    study, _, tables = unblinded
    row = tables["runs"].query("participant_id == 'sub-P1' and visit == 1").iloc[0]
    raw = mne.io.read_raw_fif(history.stored_runs(study, "P1")[0].path, verbose="error")
    for side, role in (("right", "ipsilesional"), ("left", "contralesional")):
        picks = sensorimotor_picks(raw.info, side)[0]
        epochs = mne.Epochs(raw, None, ["grasp", "rest"], 0.5, 1.5, None, picks, verbose="error")
        for band, (low, high) in {"mu": (8, 13), "beta": (14, 30)}.items():
            grasp, rest = (
                mne.time_frequency.psd_array_welch(
                    epochs[name].get_data(), 625, low, high, 625, window="hann"
                )[0].mean((0, 2))
                for name in ("grasp", "rest")
            )
            assert row[f"{band}_erd_{role}"] == pytest.approx(
                100 * np.mean(grasp / rest - 1), abs=4
            )
    lesioned, other = row["beta_erd_right"], row["beta_erd_left"]
    expected = (other - lesioned) / (abs(other) + abs(lesioned))
    assert row["beta_laterality"] == pytest.approx(expected, abs=1e-4)
    late = mne.Epochs(raw, None, ["grasp", "rest"], 1.25, 2.5, None, ["EMG_LEFT"], verbose="error")
    emg = late["grasp"].get_data()
    assert row["emg_uv"] == pytest.approx(1e6 * emg.std(axis=2).mean(), rel=0.02)
    assert row["emg_uv"] > 5 * row["rest_emg_uv"]


def test_the_report_says_who_completed_what_deviated_and_what_came_out(unblinded):
    _, written, _ = unblinded
    text = " ".join(words_of(written["report"]).split())
    assert [(each["name"], each["n"]) for each in written["changes"]] == [
        *(("real", 2), ("sham", 2), ("real - sham", 4))
    ]
    assert all(each["low"] < each["value"] < each["high"] for each in written["changes"])
    for words in (
        "Simulated data",
        "4 enrolled, of whom 2 completed",
        "sub-P3 sham left right 2 of 4 withdrawn Moved to Ulm",
        "sub-P2 2 Step 9, Outcome run, is repeated. =a cough",
        "Run with feedback interrupted no",
        "Did patients guess their arm?",
        "sham closed loop 2",
        "Assistance began at 30 %, to fall to 0 over 60 trials",
        "The last visit is over",
    ):
        assert words in text


def test_the_shared_copy_is_valid_bids_and_identifies_nobody(unblinded, tmp_path):
    study, out = unblinded[0], tmp_path / "copy"
    history.set_participant(study, "P1", {"town": "Tuebingen", "age": "61"})
    history.add_note(study, "P1", "01", "Came from Tuebingen")
    run = history.stored_runs(study, "P1")[0]
    table = run.paths.raw_file("events.tsv")
    table.write_text(table.read_text() + "1\t0\tnote\t625\tn/a\tn/a\tclock\tFrom Tuebingen\n")
    raw = mne.io.read_raw_fif(run.path, preload=True, verbose="error")
    raw.annotations.append(1, 0, "Tuebingen")
    raw.info["subject_info"] = {"last_name": "Tuebingen"}
    with raw.info._unlock():
        raw.info["acq_pars"] = raw.info["experimenter"] = "Tuebingen"
    raw.save(run.path, overwrite=True, verbose="error")

    key = pd.read_csv(facts("share", study, out, "--field", "age")["key"], sep="\t", index_col=0)
    assert validator_errors(out) == []
    secrets = [b"Tuebingen", b"Moved to", b"a cough", b"sub-P1", str(study.parent).encode()]
    secrets.append(f"{run.started:%Y-%m-%d}".encode())
    for path in (path for path in out.rglob("*") if path.is_file()):
        content = path.read_bytes() + path.name.encode()
        assert [secret for secret in secrets if secret in content] == [], path
    by_time = sorted(out.glob("sub-*"), key=lambda path: path.stat().st_mtime_ns)
    assert by_time == sorted(by_time)
    label = key.loc["sub-P1", "shared_as"]
    path = mne_bids.BIDSPath(label[4:], "01", "grasptherapy", run="01", datatype="meg", root=out)
    copy = mne_bids.read_raw_bids(path, verbose="error")
    np.testing.assert_array_equal(copy.get_data(), raw.get_data())
    assert copy.info["meas_date"].year <= 1925
    assert list(copy.annotations.description).count("grasp") == 6
    assert 4 in {p["kind"] for p in raw.info["dig"]} - {p["kind"] for p in copy.info["dig"]}
    people = pd.read_csv(out / "participants.tsv", sep="\t", index_col=0)
    assert people.loc[label].tolist() == ["left", "right", 61]
    sessions = pd.read_csv(out / "derivatives/megbci/sessions.tsv", sep="\t", index_col=0)
    assert sessions.loc[label, "arm"].tolist() == ["real"] * 4
    assert "nothing is overwritten" in refusal("share", study, out)
