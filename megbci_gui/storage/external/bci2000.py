"""BCI2000 `.dat` files, in volts and with their states as events.

MNE's reader loads the whole file, ignores the gains and names, and keeps one state.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_MESSAGE_BYTES
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.storage.recording import LazyRaw, check_limits

STIMULUS_CHANNEL = "StimulusCode"

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
# The first of these that changes is the cue. The others' events are named after their state.
_EVENT_STATES = (STIMULUS_CHANNEL, "TargetCode", "ResultCode", "Feedback")
_VOLTS = {"": 1e-6, "nV": 1e-9, "muV": 1e-6, "uV": 1e-6, "mV": 1e-3, "V": 1.0}
_HERTZ = {"": 1.0, "Hz": 1.0, "kHz": 1e3}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\w*)")
_CHUNK_SAMPLES = 2**14


@dataclass(frozen=True)
class _DatHeader:
    n_bytes: int
    frame: np.dtype[np.void]  # one sample of every channel, then the state vector
    states: dict[str, tuple[int, int]]  # first bit and number of bits
    parameters: dict[str, list[str]]


@dataclass(frozen=True)
class _File:
    path: Path
    header: _DatHeader
    offsets: FloatArray
    gains: FloatArray

    def frames(self, start: int, stop: int) -> NDArray[np.void]:
        frame = self.header.frame
        offset = self.header.n_bytes + start * frame.itemsize
        return np.fromfile(self.path, frame, stop - start, offset=offset)

    def state(self, frames: NDArray[np.void], name: str) -> IntArray:
        first, length = self.header.states[name]
        bits = np.unpackbits(frames["states"], axis=1, bitorder="little")[:, first : first + length]
        values: IntArray = bits @ (1 << np.arange(bits.shape[1]))
        return values

    def read(self, start: int, stop: int) -> FloatArray:
        frames = self.frames(start, stop)
        volts: FloatArray = ((frames["signal"] - self.offsets) * self.gains).T
        if STIMULUS_CHANNEL not in self.header.states:
            return volts
        return np.vstack([volts, self.state(frames, STIMULUS_CHANNEL)])


def is_bci2000(path: Path) -> bool:
    """Whether a file starts with a BCI2000 header."""
    with path.open("rb") as file:
        return b"HeaderLen=" in file.read(64)


def read_bci2000(path: Path) -> mne.io.BaseRaw:
    """The recording, with an annotation for each stretch in which a task's state holds a value."""
    header = _read_header(path)
    (n_channels,) = header.frame["signal"].shape
    n_samples = (path.stat().st_size - header.n_bytes) // header.frame.itemsize
    if n_samples <= 0:
        raise MegbciError(f"{path} has a BCI2000 header but no samples. Check that it is whole.")
    offsets = _per_channel(header, "SourceChOffset", {"": 1.0}, path)
    file = _File(path, header, offsets, _per_channel(header, "SourceChGain", _VOLTS, path))
    names = _listed(header, "ChannelNames")[:n_channels]
    names += [f"EEG{number + 1}" for number in range(len(names), n_channels)]
    stimulus = [STIMULUS_CHANNEL] if STIMULUS_CHANNEL in header.states else []
    sfreq = _quantity(header.parameters["SamplingRate"][0], _HERTZ, "SamplingRate", path)
    check_limits(n_channels, sfreq, path)
    info = mne.create_info(names + stimulus, sfreq, ["eeg"] * n_channels + ["stim"] * len(stimulus))
    raw = LazyRaw(info, n_samples, file.read, path)
    raw.set_annotations(_state_annotations(file, n_samples, sfreq))
    return raw


def _read_header(path: Path) -> _DatHeader:
    with path.open("rb") as file:
        fields = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1024).decode("latin-1")))
        n_bytes, n_channels = int(fields["HeaderLen"]), int(fields["SourceCh"])
        n_state_bytes = int(fields.get("StatevectorLen") or fields["StateVectorLength"])
        check_limits(n_channels, 1.0, path)
        if not 0 < n_bytes <= min(path.stat().st_size, MAX_MESSAGE_BYTES):
            raise MegbciError(f"{path} ends inside its BCI2000 header. Check that it is whole.")
        file.seek(0)
        lines = file.read(n_bytes).decode("latin-1").split("\n")[1:]
    states, parameters = {}, {}
    for line in lines:
        definition, equals, values = line.partition("=")
        words = definition.split()
        if equals and words:
            parameters[words[-1]] = values.partition("//")[0].split()
        elif len(words) == 5 and all(word.isdecimal() for word in words[1:]):
            states[words[0]] = (8 * int(words[3]) + int(words[4]), min(int(words[1]), 32))
    signal = ("signal", _SAMPLE_TYPES[fields.get("DataFormat", "int16")], (n_channels,))
    frame = np.dtype([signal, ("states", np.uint8, (n_state_bytes,))])
    return _DatHeader(n_bytes, frame, states, parameters)


def _listed(header: _DatHeader, name: str) -> list[str]:
    """A list's values, which follow their count or a row of labels, and precede its defaults."""
    words = " ".join(header.parameters.get(name, ["0"]))
    if labelled := re.match(r"[{\[(](.*?)[}\])](.*)", words):
        count, values = len(labelled[1].split()), labelled[2].split()
    else:
        first, *values = words.split()
        count = int(first)
    return [unquote(value) for value in values[:count]]


def _quantity(text: str, units: dict[str, float], name: str, path: Path) -> float:
    match = _QUANTITY.fullmatch(text)
    if match is None or match[2] not in units:
        raise MegbciError(f"{path}: {name} holds {text!r}, which is not a number in a known unit.")
    return float(match[1]) * units[match[2]]


def _per_channel(header: _DatHeader, name: str, units: dict[str, float], path: Path) -> FloatArray:
    (n_channels,) = header.frame["signal"].shape
    values = _listed(header, name)
    if len(values) < n_channels:
        raise MegbciError(
            f"{path}: {name} has {len(values)} values for {n_channels} channels, so the samples "
            "cannot be turned into volts. Mend the header with BCI2000's tools."
        )
    return np.array([_quantity(value, units, name, path) for value in values[:n_channels]])


def _state_annotations(file: _File, n_samples: int, sfreq: float) -> mne.Annotations:
    annotations = mne.Annotations([], [], [])
    cued = None
    for name in (name for name in _EVENT_STATES if name in file.header.states):
        values = np.concatenate(
            [
                file.state(file.frames(start, min(start + _CHUNK_SAMPLES, n_samples)), name)
                for start in range(0, n_samples, _CHUNK_SAMPLES)
            ]
        )
        is_cue = cued is None
        # A flag that is up just while a cue is would only pass for one more class.
        if not values.any() or (cued is not None and np.array_equal(values, cued)):
            continue
        starts = np.flatnonzero(np.diff(values, prepend=-1))
        lengths = np.diff(starts, append=n_samples)
        # The cue's 0 is the rest between stimuli, which a decoder needs as a class.
        keep = is_cue | (values[starts] != 0)
        labels = [f"{value}" if is_cue else f"{name}/{value}" for value in values[starts[keep]]]
        annotations.append(starts[keep] / sfreq, lengths[keep] / sfreq, labels)
        cued = values != 0 if is_cue else cued
    return annotations
