import json
import subprocess
import sys
from contextlib import closing

import mne_bids
import numpy as np
import pytest

from megbci_gui.config.files import load_paradigm, shipped_paradigms
from megbci_gui.config.rig import Rig
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.session import Session
from megbci_gui.storage import samples as fif_samples
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import decoder_path, list_runs
from tests.sources.streams import until
from tests.storage.helpers import samples, small_info, write_journal, write_run


def validator_errors(study):
    code = "import bids_validator_deno; bids_validator_deno.cli()"
    command = [sys.executable, "-c", code, "--format", "json", str(study)]
    report = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    assert report["summary"]["totalFiles"]
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]


def assert_mne_bids_agrees(fif):
    ours = open_recording(fif)
    place = mne_bids.get_bids_path_from_fname(open_run(fif).paths.brainvision or fif)
    theirs = mne_bids.read_raw_bids(place, verbose="warning")
    assert theirs.get_channel_types() == ours.raw.get_channel_types()
    assert (theirs.n_times, theirs.info["bads"]) == (ours.n_samples, ours.info["bads"])
    assert sorted((e.sample, e.label, e.duration) for e in ours.events) == sorted(
        (round(a["onset"] * ours.sfreq), a["description"], round(a["duration"] * ours.sfreq))
        for a in theirs.annotations
    )


@pytest.mark.filterwarnings("ignore:Did not find any events.tsv")
def test_split_interrupted_and_eventless_runs_are_valid_bids(tmp_path, monkeypatch):
    monkeypatch.setattr(fif_samples, "SPLIT_BYTES", 2**20 + 60_000)
    write_run(tmp_path, samples(0, 8000), subject="Müller")
    write_run(tmp_path, footer=RunFooter("interrupted", bads=("C3",)), task_name="Yes/No")
    write_run(tmp_path, events=(), subject="emptyroom", task_name="noise")
    write_journal(tmp_path)
    decoder_path(tmp_path, "01", "grasp-lda")
    assert validator_errors(tmp_path) == []
    for fif in list_runs(tmp_path):
        assert_mne_bids_agrees(fif)


@pytest.mark.parametrize("sfreq", [1000.0, 600.615, 1017.25])
def test_a_stopped_runs_last_cue_ends_with_its_samples(tmp_path, sfreq):
    fif = write_run(tmp_path, samples(0, 803), small_info(sfreq), footer=RunFooter("stopped"))
    assert [event.duration for event in open_recording(fif).events] == [300, 300, 0, 0, 102]
    assert_mne_bids_agrees(fif)


def record_the_start_of_each_open_step(paradigm, study):
    plan = Plan(paradigm, Rig(source="sim:ctf151"), study, fast=True)
    with closing(Session(plan)) as experiment:
        experiment.poll()
        for index, step in enumerate(paradigm.steps):
            if step.kind != "open":
                continue
            experiment.start(index)
            while experiment.steps[index].progress < 0.12:
                experiment.poll()
            experiment.stop()
            until(lambda: experiment.poll() is not None and experiment.current is None)


def test_a_study_of_every_paradigm_is_valid_bids_with_the_same_events_in_mne_bids(tmp_path):
    for name in shipped_paradigms():
        record_the_start_of_each_open_step(load_paradigm(name, demo=True), tmp_path)
    assert validator_errors(tmp_path) == []
    runs = [open_run(fif) for fif in list_runs(tmp_path)]
    assert {run.header.paradigm.name for run in runs} == set(shipped_paradigms())
    for run in runs:
        assert any(event.origin == "trigger" for event in run.recording.events)
        assert_mne_bids_agrees(run.path)


def test_runs_from_each_makers_system_are_valid_bids(tmp_path, real_data):
    makers = {
        "vendors/test_move_anon_erm_raw.fif": "Neuromag/Elekta/MEGIN",
        "vendors/testdata_ctf_short_discontinuous.ds": "CTF",
        "vendors/4d": "BTi/4D",
        "vendors/test.sqd": "KIT/Yokogawa",
        "fist-eeg/S001R03.edf": "Other",
    }
    for name, maker in makers.items():
        info = storable_info(open_recording(real_data / name).info)
        fif = write_run(tmp_path, np.zeros((info["nchan"], 1000), np.float32), info)
        sidecar = (open_run(fif).paths.brainvision or fif).with_suffix(".json")
        assert json.loads(sidecar.read_bytes())["Manufacturer"] == maker
        assert_mne_bids_agrees(fif)
    assert validator_errors(tmp_path) == []
