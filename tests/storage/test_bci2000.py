import re

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.reading import open_recording
from tests.storage.helpers import all_samples

HEADER = """\
BCI2000V= 1.1 HeaderLen= 0600 SourceCh= 2 StatevectorLen= 3 DataFormat= {format}
[ State Vector Definition ]
Running 1 0 0 0
TargetCode 10 0 0 5
ResultCode 2 0 1 7
[ Parameter Definition ]
Source:Signal%20Properties int SamplingRate= 0.5kHz 256Hz 1 % // samples per second
Source list ChannelNames= 2 C3 EMG%20left % % % // names
Source floatlist SourceChGain= {gains} 0.003 % % // gain = muV per unit
Source floatlist SourceChOffset= 2 10 -4 0 % % // offsets
"""
COUNTS = np.arange(20).reshape(10, 2)
TARGETS = np.array([0, 0, 600, 600, 600, 0, 3, 2, 2, 0])
RESULTS = np.array([0, 0, 0, 0, 3, 0, 0, 0, 0, 0])


def write_file(path, sample_format="int16", gains="2 0.5 2mV"):
    header = HEADER.format(format=sample_format, gains=gains).replace("\n", "\r\n").ljust(600)
    states = 1 | TARGETS << 5 | RESULTS << 15
    frames = [
        row.astype(sample_format).tobytes() + int(state).to_bytes(3, "little")
        for row, state in zip(COUNTS, states, strict=True)
    ]
    path.write_bytes(header.encode() + b"".join(frames) + b"\1")
    return path


def test_a_real_file_is_mnes_counts_under_the_headers_gains_and_offsets(real_data):
    path = real_data / "bci2000/eeg1_1.dat"
    header = path.read_bytes()[:8110].decode("latin-1")
    gains, offsets = (
        np.array(re.search(rf"{name}= 64 (.*)", header)[1].split()[:64], float)[:, None]
        for name in ("SourceChGain", "SourceChOffset")
    )
    counts = mne.io.read_raw_bci2k(path, preload=True, verbose="error").get_data()
    recording = open_recording(path)
    assert_allclose(all_samples(recording)[:64], (counts[:64] - offsets) * gains * 1e-6)
    from_events = np.concatenate([[int(e.label)] * e.duration for e in recording.events])
    assert_array_equal(from_events, counts[64])
    assert_array_equal(all_samples(recording)[64], counts[64])
    assert {event.label for event in recording.events} == {"0", "1", "2"}


@pytest.mark.parametrize(
    ("sample_format", "gains"),
    [("int16", "2 0.5 2mV"), ("int32", "{ a b } 0.5muV 2e3"), ("float32", "2 500nV 0.002V")],
)
def test_units_names_and_states_that_straddle_bytes_are_read(tmp_path, sample_format, gains):
    recording = open_recording(write_file(tmp_path / "run.dat", sample_format, gains))
    assert (recording.sfreq, recording.raw.ch_names) == (500, ["C3", "EMG left"])
    assert recording.raw.get_channel_types() == ["eeg", "emg"]
    assert_allclose(all_samples(recording).T, (COUNTS - [10, -4]) * [0.5e-6, 2e-3])
    assert [(e.sample, e.label, e.duration) for e in recording.events] == [
        (0, "0", 2),
        (2, "600", 3),
        (4, "ResultCode/3", 1),
        (5, "0", 1),
        (6, "3", 1),
        (7, "2", 2),
        (9, "0", 1),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"2mV", b"2fT", "SourceChGain holds '2fT'"),
        (b"Gain= 2", b"Gain= 1", "1 values for 2 channels"),
        (b"SourceCh= 2 ", b"SourceCh= 99999999 ", "99999999 channels"),
        (b"0600", b"9999", "ends inside its BCI2000 header"),
        (b"SamplingRate", b"SamplingRare", "SamplingRate"),
    ],
)
def test_a_header_that_cannot_be_trusted_is_refused(tmp_path, old, new, message):
    path = write_file(tmp_path / "run.dat")
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(MegbciError, match=message):
        open_recording(path)
