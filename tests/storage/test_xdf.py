import gzip
import struct

import numpy as np
import pytest
import pyxdf
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.reading import open_recording
from tests.storage.helpers import all_samples

CHANNELS = "".join(
    f"<channel><label>{label}</label><type>{kind}</type><unit>{unit}</unit></channel>"
    for label, kind, unit in [("C3", "EEG", "microvolts"), ("TRIGGER", "EEG", "microvolts")]
)


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, kind, sfreq, stamps, rows, desc=""):
    is_text = isinstance(rows[0], str)
    header = (
        f"<info><name>{kind}{number}</name><type>{kind}</type><nominal_srate>{sfreq}"
        f"</nominal_srate><channel_count>{1 if is_text else len(rows[0])}</channel_count>"
        f"<channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc>{desc}</desc></info>"
    )
    values = [
        bytes([1, len(row)]) + row.encode() if is_text else np.array(row, "<f4").tobytes()
        for row in rows
    ]
    body = b"".join(struct.pack("<Bd", 8, t) + v for t, v in zip(stamps, values, strict=True))
    identity = struct.pack("<I", number)
    return chunk(2, identity + header.encode()) + chunk(
        3, identity + struct.pack("<BI", 4, len(rows)) + body
    )


def write_xdf(path, *streams):
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams))
    return path


def test_a_real_file_with_a_clock_reset_has_a_gap_and_pyxdfs_markers(real_data):
    path = real_data / "xdf/clock_resets.xdf"
    recording = open_recording(path)
    markers, signal = pyxdf.load_xdf(path)[0]
    assert_array_equal(all_samples(recording), signal["time_series"].T)
    assert recording.raw.get_channel_types() == ["eeg"] * 8
    assert [event.sample for event in recording.events if event.label == "gap"] == [12876]
    distances = np.abs(signal["time_stamps"] - markers["time_stamps"][:, None])
    expected = [
        (row.argmin(), label)
        for row, (label,) in zip(distances, markers["time_series"], strict=True)
        if row.min() < 0.006
    ]
    assert len(expected) > 170
    assert [(e.sample, e.label) for e in recording.events if e.origin == "marker"] == expected
    assert any("claims 100 Hz" in notice for notice in recording.notices)


def test_the_smallest_real_file_opens(real_data):
    recording = open_recording(real_data / "xdf/minimal.xdf")
    assert recording.read(1, 3).T.tolist() == [[12, 22, 32], [13, 23, 33]]
    assert (recording.events[1].sample, recording.events[1].label) == (2, "Hello")


def test_markers_land_on_their_samples_despite_drift_jitter_and_200_lost_samples(tmp_path):
    taken = 5000 + np.arange(20_000) / 1000.3
    kept = np.r_[:8000, 8200:20_000]
    stamps = taken[kept] + np.random.default_rng(0).uniform(-0.002, 0.002, len(kept))
    stamps[3000] += 0.08  # One late stamp is not a break.
    rows = np.column_stack([kept, 5 * (kept // 10 == 50)])
    path = write_xdf(
        tmp_path / "run.xdf",
        stream(1, "Gaze", 60, taken[:2], [[0] * 9] * 2),
        stream(2, "EEG", 1000, stamps, rows, f"<channels>{CHANNELS}</channels>"),
        stream(3, "Markers", 0, taken[[7990, 8100, 19_000]], ["before", "lost", "after"]),
        stream(4, "Markers", 0, taken[[9000]], [[12]]),
    )
    recording = open_recording(path)
    assert [(event.sample, event.label) for event in recording.events] == [
        (500, "5"),
        (7990, "before"),
        (8000, "gap"),
        (8800, "12"),
        (18_800, "after"),
    ]
    assert recording.raw.get_channel_types() == ["eeg", "stim"]
    assert_allclose(all_samples(recording)[0], 1e-6 * kept)
    assert "not Gaze1" in recording.notices[0]
    assert "1 markers" in recording.notices[1]


def test_a_clock_that_steps_back_is_a_gap(tmp_path):
    stamps = np.r_[100 + np.arange(300) / 100, 20 + np.arange(300) / 100]
    signal = stream(1, "EEG", 100, stamps, [[0]] * 600)
    path = write_xdf(tmp_path / "run.xdf", signal, stream(2, "Markers", 0, [21.0], ["go"]))
    assert [(e.sample, e.label) for e in open_recording(path).events] == [(300, "gap"), (400, "go")]


def test_a_file_cut_short_opens_with_a_notice(real_data, tmp_path):
    content = (real_data / "xdf/clock_resets.xdf").read_bytes()
    (tmp_path / "cut.xdf").write_bytes(content[:100_000])
    recording = open_recording(tmp_path / "cut.xdf")
    assert recording.n_samples > 2000
    assert any("corrupt" in notice for notice in recording.notices)


def test_a_file_of_markers_alone_is_refused(tmp_path):
    with pytest.raises(MegbciError, match="no regularly sampled stream"):
        open_recording(write_xdf(tmp_path / "run.xdf", stream(1, "Markers", 0, [1.0], ["go"])))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (struct.pack("<BI", 4, 600), struct.pack("<BI", 4, 2**31), "claims 2147483648 samples"),
        (b"<channel_count>1</channel_count><ch", b"<channel_count>99999</channel_count", "99999"),
    ],
)
def test_counts_that_would_fill_the_memory_are_refused(tmp_path, old, new, message):
    signal = stream(1, "EEG", 100, np.arange(600) / 100, [[0]] * 600)
    with pytest.raises(MegbciError, match=message):
        open_recording(write_xdf(tmp_path / "run.xdf", signal.replace(old, new)))


def test_a_compressed_file_gives_the_same_samples(tmp_path):
    path = write_xdf(tmp_path / "run.xdf", stream(1, "EEG", 100, [0, 0.01], [[3], [4]]))
    (tmp_path / "run 1.2.xdf.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(all_samples(open_recording(tmp_path / "run 1.2.xdf.gz")), [[3, 4]])
