"""EEG and iEEG runs under their own BIDS datatypes, and under meg as earlier releases had them."""

import shutil

import mne
import mne_bids
import numpy as np
import pytest

from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.replay.verify import verify
from megbci_gui.storage import bids, brainvision, export
from megbci_gui.storage import samples as fif_samples
from megbci_gui.storage.export import as_exported, export_run, recover
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.history import read_mark, stored_runs, write_mark
from megbci_gui.storage.journal.reader import Journal
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.storage.helpers import EVENTS, samples, write_journal, write_run
from tests.storage.test_bids import validator_errors

STEM = "sub-01_task-grasprest_run-01"


def electrodes(kind="eeg", sfreq=1000.0, placed=False):
    info = mne.create_info(["C3", "C4", "Grip, left", "STI"], sfreq, [kind, kind, "misc", "stim"])
    return storable_info(info.set_montage("biosemi64") if placed else info)


def read_bids(fif):
    place = mne_bids.get_bids_path_from_fname(open_run(fif).paths.brainvision)
    return mne_bids.read_raw_bids(place, verbose="error")


def test_each_datatype_is_valid_bids_and_mne_bids_reads_every_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(fif_samples, "SPLIT_BYTES", 2**20 + 60_000)
    data = samples(0, 8000)
    data[0, 5], data[1, 6], data[2], data[3, 100] = np.nan, np.inf, 0.3, 2**24 - 1
    write_run(tmp_path, subject="emptyroom", task_name="noise")
    for info, datatype, session in [
        (electrodes(sfreq=600.615), "eeg", "a"),
        (electrodes(placed=True), "eeg", "a"),
        (electrodes("ecog"), "ieeg", "a"),
        (electrodes("seeg", placed=True), "ieeg", None),
    ]:
        fif = write_run(tmp_path, data, info, session=session, subject="01" if session else "02")
        theirs = read_bids(fif)
        assert theirs.filenames[0].parent.name == datatype
        np.testing.assert_array_equal(theirs.get_data(), data)
        np.testing.assert_array_equal(mne.io.read_raw_fif(fif, verbose="error").get_data(), data)
        assert theirs.ch_names == info.ch_names
        assert theirs.get_channel_types() == info.get_channel_types()
        assert theirs.info["sfreq"] == pytest.approx(info["sfreq"], rel=1e-12)
        assert list(theirs.annotations.description) == [event.label for event in EVENTS]
        np.testing.assert_allclose(theirs.info["chs"][0]["loc"][:3], info["chs"][0]["loc"][:3])
        assert verify(theirs).identical
    assert not list(tmp_path.glob("sub-0*/**/meg"))
    assert validator_errors(tmp_path) == []


def test_an_eeg_run_is_listed_opened_and_marked_by_any_of_its_files(tmp_path):
    write_run(tmp_path, subject="02")
    fif = write_run(tmp_path, info=electrodes())
    header = tmp_path / f"sub-01/eeg/{STEM}_eeg.vhdr"
    assert list_runs(header.parent) == list_runs(tmp_path / "sub-01") == [fif]
    table = header.with_name(f"{STEM}_channels.tsv")
    table.write_text(table.read_text().replace("good", "bad", 1))
    for path in (fif, header, header.with_suffix(".eeg")):
        recording = open_recording(path)
        assert (recording.path, recording.events, recording.info["bads"]) == (fif, EVENTS, ["C3"])
    write_mark(fif, "bad")
    assert read_mark(header) == "bad"
    (row,) = (tmp_path / "sub-01/sub-01_scans.tsv").read_text().splitlines()[1:]
    assert row.startswith(f"eeg/{header.name}\t")
    shutil.rmtree(tmp_path / "derivatives")
    assert open_recording(header).events == EVENTS
    assert "run-02" in write_run(tmp_path).name


def test_a_journal_knows_the_name_that_it_will_be_saved_under(tmp_path):
    path = write_journal(tmp_path, info=electrodes("ecog"))
    early = as_exported(Journal(path), RunPaths.of_folder(path.parent), ())
    assert early.path == export_run(path)


def test_a_change_to_the_brainvision_copy_is_found(tmp_path):
    fif = write_run(tmp_path, info=electrodes())
    copy = tmp_path / f"sub-01/eeg/{STEM}_eeg.eeg"
    copy.write_bytes(copy.read_bytes()[:-16])
    assert verify(fif).differences == (f"The samples in {copy.name} have changed.",)
    copy.unlink()
    assert verify(fif).differences == (f"{copy.name} is missing.",)


def test_the_journal_is_kept_if_the_copy_reads_back_wrongly(tmp_path, monkeypatch):
    def write_to_a_bad_disk(journal, header):
        brainvision.write_brainvision(journal, header)
        with header.with_suffix(".eeg").open("r+b") as file:
            file.write(b"\1")

    path = write_journal(tmp_path, info=electrodes())
    monkeypatch.setattr(export, "write_brainvision", write_to_a_bad_disk)
    with pytest.raises(MegbciError, match="BrainVision samples read back differ"):
        export_run(path)
    monkeypatch.undo()
    assert verify(recover(tmp_path)).identical


def test_eeg_that_was_stored_or_half_stored_under_meg_stays_there(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        for module in (bids, export):
            earlier.setattr(module, "datatype_of", lambda info: "meg")
        write_run(tmp_path, info=electrodes())
        earlier.setattr(export, "_publish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            write_run(tmp_path, info=electrodes())
    write_journal(tmp_path, info=electrodes())
    recover(tmp_path)
    runs = list_runs(tmp_path)
    assert [fif.name[-14:] for fif in runs] == [
        "run-01_meg.fif",
        "run-02_meg.fif",
        "run-03_eeg.fif",
    ]
    assert runs == [run.path for run in stored_runs(tmp_path)]
    assert verify(runs).identical
    write_mark(runs[1], "bad")
    assert [read_mark(fif) for fif in runs] == [None, "bad", None]
    assert not list(tmp_path.glob("sub-01/*/*coordsystem.json"))


def test_another_systems_eeg_beside_an_meg_run_is_not_taken_for_it(tmp_path):
    write_run(tmp_path)
    header = tmp_path / f"sub-01/eeg/{STEM}_eeg.vhdr"
    header.parent.mkdir()
    raw = mne.io.RawArray(
        np.eye(3, 500), mne.create_info(["C3", "Cz", "C4"], 250, "eeg"), verbose=0
    )
    mne.export.export_raw(header, raw, verbose="error")
    assert open_recording(header).info.ch_names == ["C3", "Cz", "C4"]
