"""What training found out about a decoder, and where its sensors were."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.geometry import head_position


@dataclass(frozen=True)
class Pattern:
    """One value per channel, to draw on the head. `label` is for the colour bar."""

    channels: tuple[str, ...]
    values: FloatArray
    label: str


@dataclass(frozen=True, slots=True)
class Dropped:
    """A trial that was left out. `run` is its recording's file name, and `sample` its cue."""

    run: str
    trial: int
    sample: int
    label: str | None
    reason: str


@dataclass(frozen=True)
class Validation:
    """Everything here but the pattern comes from data that the model had not seen.

    `true` and `predicted` have a row per scored trial or window: an index into the decoder's
    outputs, or a regressor's x and y. `confusion` counts them, with a row per true class.
    `controls` are the scores of "EOG", "EMG" and "non-motor sensors" alone, where there are any.
    """

    score: Score
    confusion: IntArray | None
    true: NDArray[Any]
    predicted: NDArray[Any]
    pattern: Pattern | None
    n_trials: int
    dropped: tuple[Dropped, ...]
    controls: dict[str, Score]
    extra_scores: dict[str, Score]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]

    head_pattern: Pattern | None = None  # of all the good sensors; version 1 lacks it


@dataclass(frozen=True)
class SensorArray:
    """The whole helmet or cap, so that a decoder's pattern can be drawn with no recording."""

    names: tuple[str, ...]
    types: tuple[str, ...]
    locs: FloatArray  # (n_sensors, 12), as MNE has them, with zeros where unknown
    dev_head_t: FloatArray | None

    @classmethod
    def of(cls, info: mne.Info) -> "SensorArray":
        """A recording's brain sensors, bad ones included."""
        picks = brain_picks(info, exclude_bads=False)
        locs = np.array([info["chs"][pick]["loc"] for pick in picks], dtype=float)
        names = tuple(info["ch_names"][pick] for pick in picks)
        types = tuple(info.get_channel_types(picks))
        return cls(names, types, np.where(np.isfinite(locs), locs, 0.0), head_position(info))

    def to_info(self, sfreq: float) -> mne.Info:
        """An MNE Info of these sensors, for drawing them."""
        info = mne.create_info(list(self.names), sfreq, list(self.types), verbose="error")
        for channel, loc in zip(info["chs"], self.locs, strict=True):
            channel["loc"] = loc.copy()
        if self.dev_head_t is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", self.dev_head_t)
        return info
