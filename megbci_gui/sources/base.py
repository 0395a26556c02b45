"""The contract of a source of samples."""

from dataclasses import dataclass
from typing import Protocol

import mne

from megbci_gui.core.types import FloatArray


@dataclass(frozen=True, slots=True)
class Marker:
    """A label sent with the stream, `offset` samples from its block's first (below 0 if late)."""

    offset: int
    label: str
    duration: int = 0  # in samples
    code: int = 0  # if it stands for a code on a recording's trigger channel


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples in SI units, shape (n_channels, n_samples), in `info`'s order.

    `time` is when the last sample was taken, or failing that when it arrived, in seconds on
    `time.perf_counter`. `gap` says what broke the stream just before this block, if anything did.
    """

    data: FloatArray
    time: float
    markers: tuple[Marker, ...] = ()
    gap: str | None = None
    dev_head_t: FloatArray | None = None  # a new 4 x 4 head position, where the system sends one
    header: mne.Info | None = None  # the stream's new one, on the first block after a restart


class Source(Protocol):
    """A stream whose channels never change: any that vanish on a reconnection read NaN."""

    @property
    def info(self) -> mne.Info: ...

    def read(self, timeout: float) -> Block | None:
        """The samples since the last call, or None if none came in `timeout` seconds.

        A live source reconnects by itself. Raises `EOFError` at the end of a file, and
        `MegbciError` if the stream cannot go on.
        """

    def close(self) -> None:
        """Let go of the stream."""
