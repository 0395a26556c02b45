"""A recording, ours or anyone's, read a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mne

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.core.limits import MAX_CHANNELS, MAX_SFREQ
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.storage.disk import explain_os_errors


@dataclass(frozen=True)
class JoystickTrace:
    """Joystick positions, shape (n, 2), at rising samples of the recording, shape (n,)."""

    samples: IntArray
    positions: FloatArray


@dataclass(frozen=True)
class Recording:
    """Samples and events, both counted from the first stored sample.

    An epochs file is laid end to end: each trial is `epoch_length` samples long, and its event
    stands at its time zero. `paradigm` is known for our own runs only. So is `joystick`, unless
    it was taken from the two channels that `movement` names.
    """

    path: Path
    raw: mne.io.BaseRaw
    events: tuple[Event, ...]
    epoch_length: int | None = None
    paradigm: Paradigm | None = None
    joystick: JoystickTrace | None = None
    simulated: bool = False
    notices: tuple[str, ...] = ()
    movement: tuple[str, ...] = ()
    cursor: JoystickTrace | None = None  # in degrees, where a decoder moved one
    part: Path | None = None  # the later part of a split file by which it was opened

    @property
    def info(self) -> mne.Info:
        return self.raw.info

    @property
    def sfreq(self) -> float:
        return float(self.info["sfreq"])

    @property
    def n_samples(self) -> int:
        return int(self.raw.n_times)

    def read(self, start: int, stop: int) -> FloatArray:
        """Samples `start` to `stop - 1` in SI units, shape (n_channels, n_samples)."""
        with explain_os_errors(f"{self.path} can no longer be read", "Open it again."):
            data: FloatArray = self.raw.get_data(start=start, stop=stop, verbose="error")
        return data

    def chunks(self, size: int = 8192) -> Iterator[tuple[int, FloatArray]]:
        """The whole recording as (first sample, data), never more than `size` samples at once."""
        for start in range(0, self.n_samples, size):
            yield start, self.read(start, min(start + size, self.n_samples))


def check_limits(n_channels: int, sfreq: float, path: Path) -> None:
    """Refuse a header that no real system writes, before anything is allocated for it."""
    if not 0 < n_channels <= MAX_CHANNELS:
        raise MegbciError(
            f"{path} has {n_channels} channels; megbci reads from 1 to {MAX_CHANNELS}. "
            "Save a copy with the channels that you need."
        )
    if not 0 < sfreq <= MAX_SFREQ:
        raise MegbciError(
            f"{path} is sampled at {sfreq:g} Hz; megbci reads rates above 0 and up to "
            f"{MAX_SFREQ:g} Hz. Resample it."
        )
