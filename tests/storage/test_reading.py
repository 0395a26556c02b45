import gzip
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.external import vendors
from megbci_gui.storage.reading import open_recording
from tests.storage.helpers import all_samples

CTF = "vendors/testdata_ctf_short_discontinuous.ds"
CUES = [(200, "left"), (700, "right"), (1200, "left")]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Données de Zoë [1]").mkdir()
    return tmp_path / "Données de Zoë [1]"


def eeg_raw(first_samp=0, n_samples=2000):
    info = mne.create_info(["C3", "C4", "VEOG"], 250.0, "eeg")
    data = 1e-5 * np.random.default_rng(0).standard_normal((3, n_samples))
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    onsets, labels = zip(*CUES, strict=True)
    return raw.set_annotations(mne.Annotations(np.array(onsets) / 250, 1.0, labels))


def cues(recording):
    return [(event.sample, event.label) for event in recording.events]


@pytest.mark.parametrize(
    ("name", "sfreq", "n_samples", "types"),
    [
        ("vendors/test_move_anon_erm_raw.fif", 1200, 1201, {"grad": 204, "mag": 102, "eog": 2}),
        ("vendors/sample_audvis_trunc_raw_sss.fif", 300.3075, 301, {"grad": 204, "eeg": 60}),
        (CTF, 1200, 2402, {"mag": 273, "ref_meg": 28, "stim": 3}),
        (f"{CTF}/testdata_ctf_short_discontinuous.meg4", 1200, 2402, {"mag": 273}),
        ("vendors/4d", 1017.25, 305, {"mag": 248, "ref_meg": 23, "stim": 2}),
        ("vendors/4d/test_pdf_linux", 1017.25, 305, {"mag": 248}),
        ("vendors/test.sqd", 1000, 2000, {"mag": 157, "ref_meg": 3}),
        ("fist-eeg/S001R03.edf", 160, 20000, {"eeg": 64}),
        ("bci2000/eeg1_2.dat", 160, 19696, {"eeg": 64, "stim": 1}),
        ("wrist-meg/S1-train-epo.fif", 400, 64000, {"mag": 10}),
    ],
)
def test_real_files_open_unloaded_with_their_types_and_in_si_units(
    real_data, name, sfreq, n_samples, types, capsys
):
    recording = open_recording(real_data / name)
    assert (recording.sfreq, recording.n_samples) == (pytest.approx(sfreq), n_samples)
    assert Counter(recording.raw.get_channel_types()).items() >= types.items()
    assert not recording.raw.preload
    assert not recording.simulated
    assert capsys.readouterr().out == ""
    kind = next(iter(types))
    low, high = {"mag": (1e-14, 1e-10), "grad": (1e-13, 1e-9), "eeg": (5e-6, 2e-4)}[kind]
    assert low < np.median(recording.raw.get_data(kind, stop=300).std(axis=1)) < high


@pytest.mark.parametrize("name", ["vendors/test_elekta_3ch_raw.fif", "vendors/4d"])
def test_trigger_events_are_those_that_mne_finds(real_data, name):
    recording = open_recording(real_data / name)
    found = mne.find_events(recording.raw, shortest_event=1, verbose="error")
    assert len(found)
    assert cues(recording) == [(at - recording.raw.first_samp, str(code)) for at, _, code in found]


def test_a_mask_hides_the_other_lines(real_data):
    path = real_data / "vendors/test_elekta_3ch_raw.fif"
    everything = cues(open_recording(path))
    assert (len(everything), everything[0]) == (162, (483, "2"))
    assert cues(open_recording(path, 3)) == [cue for cue in everything if cue[1] in ("1", "2")]


def test_the_pause_between_ctf_trials_is_a_gap(real_data):
    (gap,) = open_recording(real_data / CTF).events
    assert (gap.sample, gap.label) == (1201, "gap")
    assert "118799 samples" in gap.text


def test_edf_annotations_match_an_independent_reader(real_data):
    import edfio

    path = real_data / "fist-eeg/S001R03.edf"
    expected = [
        (round(160 * note.onset), note.text, round(160 * note.duration))
        for note in edfio.read_edf(path).annotations
    ]
    assert [(e.sample, e.label, e.duration) for e in open_recording(path).events] == expected


def test_4d_files_are_found_under_their_native_names(real_data, folder):
    shutil.copy(real_data / "vendors/4d/test_pdf_linux", folder / "e,rfhp1.0Hz")
    with pytest.raises(MegbciError, match="config file"):
        open_recording(folder / "e,rfhp1.0Hz")
    shutil.copy(real_data / "vendors/4d/test_config_linux", folder / "config")
    assert open_recording(folder).n_samples == 305
    shutil.copy(real_data / "vendors/4d/test_hs_linux", folder / "hs_file")
    assert len(open_recording(folder / "e,rfhp1.0Hz").info["dig"]) > 100


def test_epochs_are_laid_end_to_end(real_data):
    path = real_data / "wrist-meg/S2-train-epo.fif"
    recording, epochs = open_recording(path), mne.read_epochs(path, verbose="error")
    assert recording.epoch_length == 400
    assert cues(recording) == [(400 * n + 160, f"direction{n // 40 + 1}") for n in range(160)]
    assert_array_equal(recording.read(390, 1210), np.hstack(epochs.get_data())[:, 390:1210])


def test_epochs_are_known_by_their_content_and_may_start_after_time_zero(folder):
    epochs = mne.Epochs(eeg_raw(), tmin=0.2, tmax=0.596, baseline=None, verbose="error")
    epochs.save(folder / "trials.fif", verbose="error")
    recording = open_recording(folder / "trials.fif")
    assert cues(recording) == [(0, "left"), (100, "right"), (200, "left")]
    assert "0.200 s" in recording.notices[0]


@pytest.mark.parametrize("suffix", [".vhdr", ".eeg", ".vmrk"])
def test_brainvision_opens_from_any_of_its_files(folder, suffix):
    raw = eeg_raw()
    raw.export(folder / "run 1.vhdr", verbose="error")
    with (folder / "run 1.vmrk").open("a", encoding="utf-8") as markers:
        markers.write("Mk9=New Segment,,1001,1,0,20200101120000000000\n")
    recording = open_recording(folder / f"run 1{suffix}")
    assert_allclose(all_samples(recording), raw.get_data(), rtol=1e-6)
    assert cues(recording) == sorted([(1000, "gap"), *((at, f"Comment/{c}") for at, c in CUES)])
    assert recording.raw.get_channel_types() == ["eeg", "eeg", "eog"]


def test_an_edf_file_cut_short_or_in_latin_1_opens_with_a_notice(folder):
    eeg_raw().export(folder / "run.EDF", fmt="edf", verbose="error")
    content = (folder / "run.EDF").read_bytes()
    (folder / "run.EDF").write_bytes(content.replace(b"right", b"d\xe9but")[:-100])
    recording = open_recording(folder / "run.EDF")
    assert (recording.n_samples, recording.events[1].label) == (1750, "début")
    assert "shorter than its header" in " ".join(recording.notices)
    assert "Latin-1" in " ".join(recording.notices)


@pytest.mark.parametrize("date", [None, 1e9])
def test_a_split_fif_counts_from_its_first_stored_sample(folder, date):
    raw = eeg_raw(first_samp=3333, n_samples=20_000).set_meas_date(date)
    parts = raw.save(folder / "long.fif", split_size=2**20 + 100_000, verbose="error")
    assert len(parts) == 3
    recording = open_recording(parts[0])
    assert_allclose(all_samples(recording), raw.get_data(), rtol=1e-6)
    assert (cues(recording), recording.notices) == (CUES, ())
    parts[2].unlink()
    with pytest.raises(MegbciError, match=r"long-2\.fif does not exist"):
        open_recording(parts[0])


def test_joins_and_skips_in_a_fif_are_gaps(folder):
    raw = mne.concatenate_raws([eeg_raw(), eeg_raw()], verbose="error")
    raw.annotations.append(10.0, 2.0, "BAD_ACQ_SKIP")
    raw.save(folder / "joined_raw.fif", verbose="error")
    events = open_recording(folder / "joined_raw.fif").events
    gaps = {(event.sample, event.duration) for event in events if event.label == "gap"}
    assert gaps == {(2000, 0), (2500, 500), (3000, 0)}


@pytest.fixture
def external_bids(folder):
    raw = eeg_raw()
    raw.info["line_freq"] = 50
    raw.info["bads"] = ["C4"]
    raw.set_channel_types({"C3": "emg"})
    path = mne_bids.BIDSPath("A1", "pre", "fist", datatype="eeg", root=folder)
    options = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
    return mne_bids.write_raw_bids(raw, path, **options)


def test_a_bids_run_from_another_tool_is_read_with_its_sidecars(external_bids):
    recording = open_recording(external_bids.fpath)
    assert cues(recording) == CUES
    assert {event.duration for event in recording.events} == {250}
    assert recording.raw.get_channel_types()[0] == "emg"
    assert (recording.info["bads"], recording.info["line_freq"]) == (["C4"], 50)


def test_events_are_inherited_from_the_top_of_a_bids_data_set(external_bids):
    next(external_bids.directory.glob("*_events.tsv")).unlink()
    for task, rows in {"fist": "2\tgo\n99\tlate", "other": "3\tnever"}.items():
        table = external_bids.root / f"task-{task}_events.tsv"
        table.write_text(f"onset\ttrial_type\n{rows}\n", "utf-8")
    recording = open_recording(external_bids.fpath)
    assert cues(recording) == [(500, "go")]
    assert "1 events lie outside" in recording.notices[0]


@pytest.mark.parametrize(
    "name",
    ["a.fif", "a-epo.fif", "a.fif.gz", "a.edf", "a.vhdr", "a.sqd", "a.dat", "a.xdf", "a.pdf"],
)
@pytest.mark.parametrize("content", [b"", b"Not a recording. " * 99])
def test_anything_else_is_refused_by_name(folder, name, content):
    (folder / name).write_bytes(content)
    with pytest.raises(MegbciError, match=rf"{name} (is empty|cannot be read as a recording)"):
        open_recording(folder / name)


def test_a_wrong_path_is_refused_with_a_hint(folder):
    (folder / "S001R03.edf").touch()
    with pytest.raises(MegbciError, match=r"does not exist\. Did you mean S001R03\.edf"):
        open_recording(folder / "S01R03.edf")
    with pytest.raises(MegbciError, match="is a folder"):
        open_recording(folder)


def test_a_recording_that_vanishes_while_open_is_reported(folder):
    (path,) = eeg_raw().save(folder / "a_raw.fif", verbose="error")
    recording = open_recording(path)
    path.unlink()
    with pytest.raises(MegbciError, match="can no longer be read"):
        recording.read(0, 10)


def test_a_rate_past_the_limit_is_refused(folder):
    raw = mne.io.RawArray(np.zeros((1, 9)), mne.create_info(1, 2e5), verbose="error")
    with pytest.raises(MegbciError, match="200000 Hz"):
        open_recording(raw.save(folder / "fast_raw.fif", verbose="error")[0])


def test_a_compressed_file_opens_unless_it_unpacks_past_the_limit(folder, monkeypatch):
    monkeypatch.setattr(vendors, "MAX_UNPACKED_BYTES", 2**20)
    (path,) = eeg_raw().save(folder / "a_raw.fif.gz", verbose="error")
    assert cues(open_recording(path)) == CUES
    path.write_bytes(gzip.compress(bytes(2**21)))
    with pytest.raises(MegbciError, match="unpacks to more than 1 MiB"):
        open_recording(path)


def test_kit_lines_that_rest_high_give_the_code_that_was_sent(real_data):
    assert cues(open_recording(real_data / "vendors/test.sqd")) == [(269, "1"), (1553, "1")]


def test_two_threads_can_read_one_epochs_file(tmp_path):
    data = np.random.default_rng(0).standard_normal((200, 4, 50)).astype(np.float32)
    epochs = mne.EpochsArray(1e-5 * data, mne.create_info(4, 100.0, "eeg"), verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    recording = open_recording(tmp_path / "a-epo.fif")
    whole = recording.read(0, 10_000)
    with mne.use_log_level("error"), ThreadPoolExecutor(4) as pool:
        for again in pool.map(recording.read, [0] * 12, [10_000] * 12):
            np.testing.assert_array_equal(again, whole)
