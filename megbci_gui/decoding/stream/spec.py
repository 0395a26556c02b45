"""Which channels a decoder reads, and which stretches of them."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from megbci_gui.core.limits import MAX_CHANNELS, MAX_SFREQ
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.training.trials import Anchor

MAX_WINDOW_VALUES = 2**25


class WindowSpec(Settings):
    """Times are in samples of the source, whose every `step`-th sample the windows keep.

    With no `anchor`, a window of `before` samples ends at every hop. With one, each trial has
    one window, from `before` samples before that moment to `after` samples after it.
    `epoched` says that training read epochs, and not a continuous signal.
    """

    sfreq: float = Field(gt=0, le=MAX_SFREQ)
    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    ch_types: tuple[str, ...]
    outputs: tuple[str, ...] = Field(min_length=1, max_length=64)
    classes: dict[str, tuple[str, ...]]
    hop: int = Field(ge=1)
    step: int = Field(ge=1)
    before: int
    after: int = 0
    anchor: Anchor | None = None
    epoched: bool = False

    @property
    def rate(self) -> float:
        """The sampling rate of the windows, in Hz."""
        return self.sfreq / self.step

    @property
    def n_times(self) -> int:
        """The length of a window, in its own samples."""
        return (self.before + self.after) // self.step

    @property
    def times(self) -> FloatArray:
        """The time of each sample of a trial's window, in seconds from its anchor."""
        return (self.after - 1 - self.step * np.arange(self.n_times)[::-1]) / self.sfreq

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.hop % self.step or len(self.ch_types) != len(self.channels):
            raise ValueError("its hop, step and channels do not fit together")
        longest = max(self.before + self.after, abs(self.before), abs(self.after), self.hop)
        if self.n_times < 1 or longest * len(self.channels) > MAX_WINDOW_VALUES:
            raise ValueError(f"a window must hold 1 to {MAX_WINDOW_VALUES} values")
        return self
