"""MNE's marks of bad data, the parts of a split run, and NEDF."""

import shutil
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pytest

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP
from megbci_gui.decoding.training.duplicates import without_copies
from megbci_gui.decoding.training.trials import choose_classes, cue_labels, find_trials, relabelled
from megbci_gui.storage import samples as fif_samples
from megbci_gui.storage.history import read_mark, write_mark
from megbci_gui.storage.reading import open_recording
from tests.storage.helpers import EVENTS, samples, write_run

CUES = np.arange(1, 41, 4)
LABELS = ["left", "right"] * 5


def cued(sfreq=100.0, first_samp=0):
    data = 1e-5 * np.random.default_rng(0).standard_normal((8, round(42 * sfreq)))
    info = mne.create_info([f"E{n}" for n in range(8)], sfreq, "eeg")
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    return raw.set_annotations(mne.Annotations(CUES, 3, LABELS))


def write_table(path, rows, columns="onset\tduration\ttrial_type"):
    path.write_text("\n".join([columns, *("\t".join(map(str, row)) for row in rows)]))


def kept(recording):
    return [trial.cue for trial in find_trials(recording) if not trial.dropped]


@pytest.mark.parametrize("label", ["bad", "BAD", "Bad-blink", "badMuscle", "BAD_ACQ_SKIP 2"])
@pytest.mark.parametrize("channels", [(), ("E1",)])
def test_the_trials_that_mne_drops_are_dropped(label, channels):
    raw = cued(first_samp=700)
    raw.annotations.append([13, 23.5], [0, 1], label, ch_names=[channels] * 2)
    epochs = mne.Epochs(raw, tmin=0, tmax=2.99, baseline=None, preload=True, verbose="error")
    recording = open_recording(raw)
    assert kept(recording) == list(epochs.events[:, 0] - 700) != list(100 * CUES)
    assert cue_labels([recording]) == ["left", "right"]


def test_an_edge_is_a_gap_and_no_class():
    raw = cued()
    raw.annotations.append([6, 14], [0, 0.5], ["edge", "Edge of block"])
    recording = open_recording(raw)
    assert [e.sample for e in recording.events if e.label == GAP] == [600, 1400, 1450]
    assert {*(100 * CUES)} - {*kept(recording)} == {500, 1300}
    assert cue_labels([recording]) == ["left", "right"]


def test_a_word_that_only_begins_with_bad_is_explained_and_an_epoch_may_be_called_bad():
    raw = cued()
    raw.annotations.rename({"left": "badminton"})
    recording = open_recording(raw)
    assert "badminton is taken for a mark of bad data" in recording.notices[0]
    with pytest.raises(MegbciError, match=r"badminton.*marks bad data"):
        choose_classes([recording], (), {"a": ["badminton"], "b": ["right"]})
    events = np.c_[100 * CUES, 0 * CUES, [1, 2] * 5]
    epochs = open_recording(mne.Epochs(cued(), events, {"good": 1, "bad": 2}, verbose="error"))
    assert (cue_labels([epochs]), len(kept(epochs))) == (["bad", "good"], 10)


def test_bad_spans_count_in_a_table_or_in_the_file_beside_it(tmp_path):
    raw, path = cued(), tmp_path / "sub-01_task-a_eeg.fif"
    raw.annotations.append(6, 1, "bad")
    raw.save(path, verbose="error")
    rows = [(cue, 3, "move", side) for cue, side in zip(CUES, LABELS, strict=True)]
    table, columns = tmp_path / "sub-01_task-a_events.tsv", "onset\tduration\ttrial_type\tside"
    write_table(table, rows, columns)
    assert {*(100 * CUES)} - {*kept(open_recording(path))} == {500}
    write_table(table, [*rows, (-1, 3, "Bad", "left")], columns)
    recording = open_recording(path)
    assert cue_labels([recording]) == ["move/left", "move/right"]
    assert kept(relabelled(recording, {"a": ["side/left"]})) == list(100 * CUES[1:])


def test_a_span_that_is_marked_in_the_fif_of_our_own_run_counts(tmp_path):
    fif = write_run(tmp_path)
    raw = mne.io.read_raw_fif(fif, preload=True, verbose="error")
    raw.annotations.append(0.5, 0.1, "bad")
    raw.save(fif, overwrite=True, verbose="error")
    assert kept(open_recording(fif)) == [100, 700]


def test_our_run_keeps_its_events_through_mne_bids(tmp_path):
    events = tuple(replace(event, text=event.text[:6]) for event in EVENTS)
    place = mne_bids.get_bids_path_from_fname(write_run(tmp_path, events=events))
    assert open_recording(mne_bids.read_raw_bids(place, verbose="error")).events == events


@pytest.fixture
def parts(tmp_path):
    raw = cued(1000.0, first_samp=300).set_annotations(None)
    options = {"split_size": 2**20 + 500_000, "split_naming": "bids", "verbose": "error"}
    parts = raw.save(tmp_path / "sub-01_task-a_eeg.fif", **options)
    assert len(parts) == 3
    return parts


def cues_of(recording):
    return [(event.sample / 1000, event.label) for event in recording.events]


def test_any_part_gives_the_whole_run_once(parts, tmp_path):
    write_table(tmp_path / "sub-01_task-a_events.tsv", zip(CUES, [3] * 10, LABELS, strict=True))
    write_table(tmp_path / "sub-01_task-a_channels.tsv", [("E2", "bad")], "name\tstatus")
    recordings = [open_recording(part) for part in parts]
    for recording in recordings:
        assert (recording.n_samples, recording.info["bads"]) == (42_000, ["E2"])
        assert cues_of(recording) == list(zip(CUES, LABELS, strict=True))
    assert len(without_copies(recordings)[0]) == 1


def test_a_part_without_the_first_does_not_take_the_whole_runs_events(parts, tmp_path):
    write_table(tmp_path / "sub-01_task-a_events.tsv", zip(CUES, [3] * 10, LABELS, strict=True))
    parts[0].unlink()
    recording = open_recording(parts[1])
    assert recording.events == ()
    assert "split-01" in recording.notices[0]


def test_a_table_for_each_part_counts_from_that_part(parts):
    tables = [part.with_name(part.name.replace("eeg.fif", "events.tsv")) for part in parts]
    firsts = [mne.io.read_raw_fif(part, verbose="error").first_samp for part in parts]
    starts = [(first - 300) / 1000 for first in firsts]
    for table, start, stop in zip(tables, starts, [*starts[1:], 42], strict=True):
        rows = zip(CUES, LABELS, strict=True)
        write_table(table, [(cue - start, 3, label) for cue, label in rows if start <= cue < stop])
    assert cues_of(open_recording(parts[2])) == list(zip(CUES, LABELS, strict=True))
    write_table(tables[0], zip(CUES, [3] * 10, LABELS, strict=True))
    for table in tables[1:]:
        shutil.copy(tables[0], table)
    assert cues_of(open_recording(parts[1])) == list(zip(CUES, LABELS, strict=True))


def test_a_mark_on_any_part_is_the_whole_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(fif_samples, "SPLIT_BYTES", 2**20 + 60_000)
    first = write_run(tmp_path, samples(0, 8000))
    second = first.with_name(first.name.replace("split-01", "split-02"))
    write_mark(second, "bad")
    assert read_mark(first) == "bad"
    write_mark(first, "good")
    assert read_mark(second) == "good"


@pytest.mark.parametrize("n_samples", [1000, 1003])
def test_any_piece_of_an_nedf_file_reads_as_written(tmp_path, n_samples):
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3"
        "</NumberOfChannelsOfAccelerometer><EEGSettings><TotalNumberOfChannels>2"
        "</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate><EEGMontage><C>C3</C>"
        f"<C>C4</C></EEGMontage><NumberOfRecordsOfEEG>{n_samples}</NumberOfRecordsOfEEG>"
        "</EEGSettings></nedf>"
    )
    content = header.encode().ljust(10240, b"\0")
    counts = np.random.default_rng(0).integers(-500, 500, (n_samples, 2))
    for index, row in enumerate(counts.tolist()):
        content += bytes(6 * (index % 5 == 0))
        content += b"".join(count.to_bytes(3, "big", signed=True) for count in row)
        content += (7 * (300 <= index < 305)).to_bytes(4, "big")
    (path := tmp_path / "a.nedf").write_bytes(content)
    recording = open_recording(path)
    assert [(event.sample, event.code) for event in recording.events] == [(300, 7)]
    for start, stop in [(0, n_samples), (3, 8), (499, 756), (n_samples - 2, n_samples)]:
        volts = counts[start:stop].T * 2.4 / (6 * 8388607)
        np.testing.assert_allclose(recording.read(start, stop)[:2], volts, rtol=1e-6)
