"""A study over days, from the command line."""

import csv
import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from megbci_gui import verify
from megbci_gui.analysis.study.progress import StudyProgress, _add_group, _trend
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.dsp.layout import sensorimotor_picks
from megbci_gui.runtime.session import session as session_module
from megbci_gui.runtime.session.orders import derived_seed
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage import history
from megbci_gui.storage.allocation import Place, store_place
from megbci_gui.storage.runs import open_run
from tests.cli.commands import facts, invoke, refusal
from tests.storage.test_bids import validator_errors

QUICK = ("--fast", "--set", "recipe=grasp-lda", "--set", "blocks=8")


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Three sessions whose ERD deepens. The first has no label, as in a study of version 1."""
    study, results = tmp_path_factory.mktemp("days"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(session_module, "write_report", lambda **_: None)  # Others test reports.
        for day, effect in enumerate((0.5, 1, 2), start=1):
            source = f"sim:ctf151,effect={effect},day={day}"
            more = ("--set", "gain=1.5") if day == 1 else ("--continue", "--session", f"0{day}")
            results.append(facts("demo", "--out", study, "--source", source, *QUICK, *more))
    facts(
        "record", "--empty-room", "--seconds", 2, "--fast", "--source", "sim:ctf151", "--out", study
    )
    return study, results


def test_continuing_skips_training_and_takes_up_the_decoder_and_settings(days):
    study, (first, second, _) = days
    (run,) = (open_run(Path(each["path"])) for each in second["runs"])
    assert run.path == study / "sub-01/ses-02/meg/sub-01_ses-02_task-grasprest_run-01_meg.fif"
    assert run.decoder_file.read_bytes() == Path(first["decoder"]["path"]).read_bytes()
    assert next(run.frames()).inputs.feedback_settings.gain == 1.5
    assert verify(run.path).identical


def test_there_is_nothing_to_continue_for_a_new_subject(days):
    assert "no decoder of sub-02" in refusal(
        "demo", "--out", days[0], "--subject", "02", "--continue", "--fast"
    )


def test_the_study_is_valid_bids_with_its_empty_room_linked_and_a_log(days):
    study = days[0]
    assert validator_errors(study) == []
    sidecar = json.loads(next(study.glob("sub-01/ses-03/meg/*_meg.json")).read_text())
    assert "sub-emptyroom" in str(sidecar["AssociatedEmptyRoom"])
    assert "run-01_meg.fif" in (study / "sub-01/ses-03/sub-01_ses-03_scans.tsv").read_text()
    log = (study / "derivatives/megbci/sub-01/sub-01_ses-03.log").read_text()
    assert f"mne {mne.__version__}" in log


def test_progress_gives_the_depth_that_mne_finds_and_its_trend(days, tmp_path):
    study, results = days
    found = facts("progress", study, "--out", tmp_path)
    rows = found["sessions"]
    assert [row["session"] for row in rows][1:] == ["02", "03"]
    depths = [row["modulation_depth"] for row in rows]
    assert depths[2] < min(depths[0], 0)
    assert all(
        r["modulation_depth_low"] < r["modulation_depth"] < r["modulation_depth_high"] for r in rows
    )
    assert found["trends"][0]["slope"] == pytest.approx(np.polyfit(range(3), depths, 1)[0])
    assert (rows[0]["head_offset_mm"], rows[2]["hits"]) == (0, results[2]["runs"][0]["hits"])
    assert rows[1]["head_offset_mm"] > 1

    raw = mne.io.read_raw_fif(results[0]["runs"][0]["path"], verbose="error")
    picks = sensorimotor_picks(raw.info, "left")[0]
    epochs = mne.Epochs(raw, None, ["grasp", "rest"], 0.5, 1.5, None, picks, verbose="error")
    grasp, rest = (
        mne.time_frequency.psd_array_welch(epochs[name].get_data(), 625, 8, 28, 625, window="hann")[
            0
        ].mean((0, 2))
        for name in ("grasp", "rest")
    )
    assert rows[0]["open_loop_depth"] == pytest.approx(100 * np.mean(grasp / rest - 1), abs=2)

    with Path(found["table"]).open(newline="") as file:
        table = list(csv.DictReader(file, delimiter="\t"))
    assert [float(row["modulation_depth"]) for row in table] == pytest.approx(depths, rel=1e-4)
    assert "Simulated data" in Path(found["report"]).read_text("utf-8")


def test_a_blind_study_hides_hits_and_a_bad_run_does_not_count(days, tmp_path):
    study = shutil.copytree(days[0], tmp_path / "study")
    store_place(study, "01", Place("real", blind=True))
    history.write_mark(next(study.glob("sub-01/ses-02/meg/*.fif")), "bad")
    rows = facts("progress", study)["sessions"]
    assert [(row["hits"], row["arm"]) for row in rows] == [(None, None)] * 3
    assert [row["modulation_depth"] is None for row in rows] == [False, True, False]
    assert " hits" in invoke("progress", study, "--unblind").stdout


def test_the_group_compares_the_arms_slopes_as_welch_does():
    from scipy.stats import ttest_ind

    slopes, found = {"real": [-3, -5, -4.5], "sham": [0.5, -1, 0]}, StudyProgress()
    for arm, own in slopes.items():
        for slope in own:
            rows = [{"number": n, "modulation_depth": slope * n} for n in (1, 2)]
            found.trends.append({"arm": arm} | _trend(rows, "modulation_depth"))
    _add_group(found)
    assert found.group_trends[-1]["p_value"] == pytest.approx(
        ttest_ind(*slopes.values(), equal_var=False).pvalue
    )


def test_each_subject_and_session_has_its_own_seed(tmp_path):
    plans = [
        Plan(load_paradigm("yes_no"), Rig(), tmp_path, s, session=d) for s in "12" for d in "12"
    ]
    assert len({derived_seed(plan) for plan in plans}) == 4
