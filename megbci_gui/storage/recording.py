"""A recording, ours or anyone's, whose samples stay on disk and are read a piece at a time."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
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
    """Samples and events, from `open_recording`. Both count from the first stored sample.

    Attributes
    ----------
    path : Path
    raw : mne.io.BaseRaw
        The samples. Epochs are laid end to end, each with an event at its time zero.
    events : tuple
        Each has a `sample`, a `label`, a `duration` in samples and a trigger `code`.
    epoch_length : int | None
        The samples in an epoch; None for a continuous recording.
    paradigm, rig
        The settings of a run of megbci; None for other recordings.
    joystick
        Its `samples` and `positions`, from a run of megbci or from the channels in `movement`.
    simulated : bool
    notices : tuple of str
        What to know about how the file was read.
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
    logs_head: bool = False  # whether its events already say where the head moved
    protected: bool = False  # whether its decoder ran with the protections of revision 3
    part: Path | None = None  # the later part of a split file by which it was opened
    rig: Rig | None = None
    run_file: Path | None = None  # of the run of ours that a Raw in memory was read from
    journal: Callable[[int, int], FloatArray] | None = None  # reads `raw`'s samples, but quicker
    epoch_origins: tuple[int, ...] = ()  # where each was cut from, if its event tells the truth

    def __repr__(self) -> str:
        return (
            f"<Recording | {self.path.name}, {self.info['nchan']} channels at {self.sfreq:g} Hz, "
            f"{self.n_samples / self.sfreq:.1f} s, {len(self.events)} events>"
        )

    @property
    def epoch_zero(self) -> int:
        """The samples of each epoch that lie before its event."""
        return self.events[0].sample % self.epoch_length if self.epoch_length else 0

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
        return np.ascontiguousarray(self.read_as_stored(start, stop), dtype=float)

    def read_as_stored(self, start: int, stop: int) -> FloatArray:
        """As `read`, in whichever precision is quickest."""
        with explain_os_errors(f"{self.path} can no longer be read", "Open it again."):
            if self.journal:
                return np.ascontiguousarray(self.journal(start, stop))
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


class LazyRaw(mne.io.BaseRaw):
    """`read(start, stop)` gives all channels in SI units, shape (n_channels, stop - start)."""

    def __init__(
        self, info: mne.Info, n_samples: int, read: Callable[[int, int], FloatArray], path: Path
    ) -> None:
        info = info.copy()
        for channel in info["chs"]:
            channel["cal"] = channel["range"] = 1.0
        super().__init__(
            info,
            last_samps=[n_samples - 1],
            filenames=[path if path.exists() else None],
            raw_extras=[{"read": read}],
            verbose="error",
        )

    def _read_segment_file(
        self,
        data: FloatArray,
        idx: IntArray | slice,
        fi: int,
        start: int,
        stop: int,
        cals: FloatArray | None,
        mult: FloatArray | None,
    ) -> None:
        samples = self._raw_extras[fi]["read"](start, stop)[idx]
        data[:] = samples if mult is None else mult @ samples


class Rows:
    """An index of the pieces, which hold samples from `start` to `stop - 1` of a recording."""

    def __init__(self, path: Path, dtype: np.dtype[Any], n_channels: int, start: int = 0) -> None:
        self.start = self.stop = start
        self.row_bytes = n_channels * dtype.itemsize
        self._path, self._dtype, self._n_channels = path, dtype, n_channels
        self._starts, self._stops, self._offsets = array("q"), array("q"), array("q")

    def add(self, first: int, count: int, offset: int) -> None:
        """Note the next piece: `count` samples from `first` on, at `offset` bytes into the file."""
        self.stop = first + count
        self._starts.append(first)
        self._stops.append(self.stop)
        self._offsets.append(offset)

    def read(self, start: int, stop: int) -> FloatArray:
        """Samples `start` to `stop - 1`, shape (n_samples, n_channels); NaN between pieces."""
        rows = np.empty((stop - start, self._n_channels), self._dtype)
        filled = 0
        with self._path.open("rb") as file:
            for index in range(bisect_right(self._stops, start), bisect_left(self._starts, stop)):
                first, last = max(start, self._starts[index]), min(stop, self._stops[index])
                rows[filled : first - start] = np.nan
                filled = last - start
                wanted = rows[first - start : filled]
                file.seek(self._offsets[index] + (first - self._starts[index]) * self.row_bytes)
                if file.readinto(wanted.data) != wanted.nbytes:
                    raise MegbciError(f"{self._path} was cut short while it was open.")
        rows[filled:] = np.nan
        return rows
