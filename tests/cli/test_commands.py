"""The command line's contract."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

from megbci_gui.config.files import load_paradigm, load_rig
from tests.cli.commands import facts, invoke, refusal

FISTS = ("--class", "rest=T0", "--class", "grasp=T1,T2")


def test_help_imports_no_heavy_library():
    script = "import sys, megbci_gui.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "mne", "pydantic", "PyQt6", "rich"} & set(loaded)


def test_record_stores_exactly_the_time_asked_for(tmp_path):
    arguments = ("--source", "sim:magnes248", "--seconds", 2, "--out", tmp_path, "--fast")
    [run] = facts("record", *arguments, "--subject", "../Müller_1")["runs"]
    assert Path(run["path"]).is_relative_to(tmp_path)
    raw, described = mne.io.read_raw_fif(run["path"], verbose="error"), facts("info", run["path"])
    assert described["sfreq"] == raw.info["sfreq"] == 1017.25
    assert described["n_samples"] == raw.n_times == round(2 * 1017.25)
    assert described["channels"]["mag"] == 248


def test_info_reads_real_triggers_through_a_mask(real_data):
    path = real_data / "vendors" / "test_elekta_3ch_raw.fif"
    events = facts("info", path)["events"]
    assert (len(events), events[0]) == (162, {"sample": 483, "label": "2"})
    assert {e["label"] for e in facts("info", path, "--trigger-mask", "0x2")["events"]} == {"2"}


def test_a_mask_hides_other_lines_from_training_and_evaluation(tmp_path):
    rng = np.random.default_rng(0)
    data = np.vstack([1e-5 * rng.standard_normal((2, 6400)), np.zeros(6400)])
    for trial, start in enumerate(range(10, 6400, 400)):
        data[2, start : start + 5] = 1 + trial % 2 + 4 * (trial % 3)
        data[:2, start : start + 400] *= 1 + 3 * (trial % 2)
    info = mne.create_info(["C3", "C4", "STI101"], 200, ["eeg", "eeg", "stim"])
    path, out = tmp_path / "masked_raw.fif", tmp_path / "d"
    mne.io.RawArray(data, info, verbose="error").save(path, verbose="error")
    trained = facts("train", path, "--recipe", "grasp-lda", "--trigger-mask", 3, "--out", out)
    assert (trained["outputs"], trained["n"]) == (["1", "2"], 16)
    assert facts("evaluate", out, path, "--trigger-mask", 3)["n"] == 16


def test_train_and_evaluate_on_real_fists(real_data, tmp_path):
    first, second, test = (real_data / "fist-eeg" / f"S001R{n:02}.edf" for n in (3, 7, 11))
    out = tmp_path / "d"
    trained = facts("train", first, second, "--recipe", "grasp-lda", *FISTS, "--out", out)
    assert (trained["path"], trained["chance"], trained["simulated"]) == (str(out), 0.5, False)
    assert 0 <= trained["p_value"] <= 1
    evaluated = facts("evaluate", out, test)
    assert evaluated["metric"] == trained["metric"]
    assert evaluated["score"] >= 0.575
    assert {p["predicted"] for p in evaluated["predictions"]} == {"rest", "grasp"}
    assert facts("replay", test, "--decoder", out, "--verify")["identical"]
    assert "exists" in refusal("train", first, "--recipe", "grasp-lda", *FISTS, "--out", out)


def test_train_and_evaluate_on_real_wrist_epochs(real_data, tmp_path):
    path = real_data / "wrist-meg" / "S1-train-epo.fif"
    trained = facts("train", path, "--recipe", "direction-rlda", "--out", tmp_path / "d")
    assert trained["score"] == pytest.approx(0.67, abs=0.08)
    epochs = mne.read_epochs(path, verbose="error")[::-7]
    epochs.events[:, 0] = sorted(epochs.events[:, 0])
    epochs.save(tmp_path / "other-epo.fif", verbose="error")
    predictions = facts("evaluate", tmp_path / "d", tmp_path / "other-epo.fif")["predictions"]
    names = {code: name for name, code in epochs.event_id.items()}
    right = [
        p["predicted"] == names[code]
        for p, code in zip(predictions, epochs.events[:, 2], strict=True)
    ]
    assert sum(right) > len(right) / 2


def test_a_sensor_is_left_out_in_one_step(demo, tmp_path):
    path = demo.runs[0].path
    raw = mne.io.read_raw_fif(path, verbose="error")
    name = next(name for name in raw.ch_names if name.startswith("MLC"))
    lacking = tmp_path / "lacking_raw.fif"
    raw.drop_channels(name).save(lacking, verbose="error")
    assert name.partition("-")[0] in refusal("evaluate", demo.decoder.path, lacking)
    facts("train", path, "--recipe", "grasp-lda", "--bad", name, "--out", tmp_path / "d")
    assert facts("evaluate", tmp_path / "d", lacking)["score"] > 0.6


def test_a_tampered_run_is_not_identical_and_exits_non_zero(demo, tmp_path):
    study = demo.runs[1].path.parents[2]
    shutil.copytree(study, tmp_path / "copy")
    for outputs in (tmp_path / "copy").rglob("outputs.tsv"):
        outputs.write_text(outputs.read_text().replace("0.9", "0.1"))
    path = tmp_path / "copy" / demo.runs[1].path.relative_to(study)
    result = invoke("replay", path, "--verify", "--json")
    assert (result.exit_code, json.loads(result.stdout)["identical"]) == (1, False)


def test_every_listed_file_can_be_copied_but_not_over_another(tmp_path):
    shipped = facts("list")
    for kind, load in (("paradigms", load_paradigm), ("rigs", load_rig)):
        assert shipped[kind]
        for name in shipped[kind]:
            assert load(facts("copy", name, tmp_path)["path"]) == load(name)
    assert "exists" in refusal("copy", "grasp_rest", tmp_path)
    assert "Did you mean megin?" in refusal("copy", "megn", tmp_path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["grasp_rests"], ["grasp_rests", "Did you mean grasp_rest?"]),
        (["grasp_rest", "--set", "grasp_seconds=-3"], ["grasp_seconds", "-3", "above 0"]),
        (["grasp_rest", "--set", "recipe=grasp-ld"], ["grasp-ld", "grasp-lda"]),
        (["grasp_rest", "--set", "recipe=direction-ole"], ["direction type", "grasp recipe"]),
        (["grasp_rest", "--source", "sim:ctf257"], ["ctf257", "ctf275"]),
        (["grasp_rest", "--source", "nothing.fif"], ["nothing.fif", "does not exist"]),
        (["grasp_rest", "--source", "lsl://any"], ["live", "--fast"]),
        (["grasp_rest", "--decoder", __file__], ["test_commands.py", "decoder"]),
        (["grasp_rest", "--rig", "nowhere.toml"], ["nowhere.toml"]),
        (["grasp_rest", "--set", "bad_channels=['MEG9999']"], ["MEG9999"]),
    ],
)
def test_bad_input_is_named_before_anything_is_recorded(tmp_path, arguments, words):
    message = refusal("run", *arguments, "--out", tmp_path / "study", "--fast")
    assert [word for word in words if word not in message] == [], message
    assert not list(tmp_path.rglob("sub-*"))


def test_a_study_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot be written" in refusal("demo", "--out", tmp_path / "file" / "study", "--fast")
