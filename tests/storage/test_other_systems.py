"""What macOS and Windows leave in folders, and text as they save it."""

import shutil

import numpy as np
import pybv
import pytest

from megbci_gui.console.models.decoder_list import study_decoders
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.storage.export import recover
from megbci_gui.storage.history import LastSettings, missing_runs
from megbci_gui.storage.reading import open_recording, open_recordings
from megbci_gui.storage.study import decoder_path, list_runs
from tests.cli.commands import facts
from tests.storage.helpers import EVENTS, write_journal, write_run

ENCODINGS = ["cp1252", "utf-8", "utf-8-sig", "utf-16"]


def litter(folder):
    for path in list(folder.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7\0\2\0\0Mac OS X".ljust(4096))
    for own in [folder, *(path for path in folder.rglob("*") if path.is_dir())]:
        for name in (".DS_Store", "Thumbs.db", "desktop.ini"):
            (own / name).write_bytes(b"\0\xff")


def writable_copy(source, folder):
    (copy := folder / source.name).mkdir()
    for path in source.iterdir():
        shutil.copyfile(path, copy / path.name)
    return copy


def test_a_study_from_a_mac_is_listed_recovered_and_shared(tmp_path):
    study, out = tmp_path / "study", tmp_path / "copy"
    first = write_run(study, events=(*EVENTS, Event(800, "bad: Anna coughed", 50)))
    write_journal(study)
    (decoder := decoder_path(study, "01", "grasp-lda")).write_bytes(b"PK")
    out.mkdir()
    litter(tmp_path)
    (second,) = recover(study)
    assert (list_runs(study), missing_runs(study)) == ([first, second], [])
    assert study_decoders(study, "01") == [decoder]
    assert [each.path for each in open_recordings(sorted(first.parent.glob("*.fif")))] == [
        first,
        second,
    ]
    with pytest.raises(MegbciError, match="is no recording"):
        open_recording(first.with_name(f"._{first.name}"))
    facts("share", study, out)
    shared = next(out.rglob("*run-01_events.tsv")).read_text()
    assert "0.8\t0.05\tBAD\t" in shared
    assert "Anna" not in shared


def test_a_4d_folder_from_a_mac_opens(tmp_path, real_data):
    folder = writable_copy(real_data / "vendors/4d", tmp_path)
    litter(folder)
    assert open_recording(folder).n_samples == 305


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_ctf_folder_keeps_its_markers_and_head_shape(tmp_path, real_data, encoding):
    folder = writable_copy(real_data / "vendors/testdata_ctf_short_discontinuous.ds", tmp_path)
    markers = "NUMBER OF MARKERS:\n1\nNAME:\nHände\nNUMBER OF SAMPLES:\n1\nLIST OF SAMPLES:\n"
    # This recording starts 2 s after its time zero.
    (folder / "MarkerFile.mrk").write_text(f"{markers}TRIAL TIME\n+0 +2.25\n", encoding)
    (folder / "BadChannels").write_text("MLC11\n", encoding)
    (folder / "shape.pos").write_text("1\n1 Schläfe 1 7 3\n", encoding)
    with next(folder.glob("*.res4")).open("r+b") as header:
        header.seek(8)  # the name of the program that wrote it
        header.write("Müller\0".encode("cp1252"))
    n_points = len(open_recording(folder).info["dig"])
    litter(folder)
    recording = open_recording(folder)
    assert (300, "Hände") in [(event.sample, event.label) for event in recording.events]
    assert [name[:5] for name in recording.info["bads"]] == ["MLC11"]
    assert len(recording.info["dig"]) == n_points


@pytest.mark.parametrize(("encoding", "stated"), [("cp1252", "ANSI"), ("utf-8-sig", "UTF-8")])
def test_brainvision_keeps_its_markers_and_units(tmp_path, encoding, stated):
    data = 1e-5 * np.random.default_rng(0).standard_normal((2, 500))
    events = [{"onset": 100, "description": "Füße", "type": "Comment"}]
    pybv.write_brainvision(
        data=data,
        sfreq=100,
        ch_names=["C3", "C4"],
        fname_base="a",
        folder_out=tmp_path,
        events=events,
    )
    for path in (tmp_path / "a.vhdr", tmp_path / "a.vmrk"):
        path.write_text(path.read_text("utf-8").replace("UTF-8", stated), encoding)
    recording = open_recording(tmp_path / "a.vhdr")
    assert [(event.sample, event.label) for event in recording.events] == [(100, "Comment/Füße")]
    np.testing.assert_allclose(recording.read(0, 500), data, rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_subjects_settings_open_after_notepad_has_saved_them(tmp_path, encoding):
    LastSettings(bads=("C3",)).save(tmp_path, "01")
    (path,) = tmp_path.rglob("*_settings.json")
    path.write_text(path.read_text("utf-8"), encoding)
    assert LastSettings.load(tmp_path, "01").bads == ("C3",)
