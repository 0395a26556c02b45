"""What training found out about a decoder, and where its sensors were."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.channels import brain_picks, require_channels
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.cautions import Caution
from megbci_gui.dsp.geometry import head_position
from megbci_gui.dsp.layout import place_standard_electrodes


@dataclass(frozen=True)
class Pattern:
    """One value per channel, to draw on the head.

    Attributes
    ----------
    channels : tuple of str
    values : array, shape (n_channels,)
    label : str
        What the values are, for a colour bar.
    """

    channels: tuple[str, ...]
    values: FloatArray
    label: str

    def __repr__(self) -> str:
        return f"<Pattern | {self.label}; {len(self.channels)} sensors>"

    def to_evoked(self, info: mne.Info) -> mne.Evoked:
        """The pattern as an Evoked of one sample, on the sensors that `info` places."""
        info = mne.pick_info(info, require_channels(self.channels, info["ch_names"]))
        place_standard_electrodes(info)
        return _PatternEvoked(self.values[:, None], info, comment=self.label, verbose="error")


class _PatternEvoked(mne.EvokedArray):
    def plot_topomap(self, times: Any = 0.0, **options: Any) -> Any:
        """As MNE's, but that the values have no unit and no time."""
        usual = {"scalings": 1.0, "units": "", "cbar_fmt": "%.2f"}
        usual["time_format"] = self.comment.replace("%", "%%") + "%.0s"
        return super().plot_topomap(times, **usual | {"size": 2.5} | options)


@dataclass(frozen=True, slots=True)
class Dropped:
    """A trial that was left out. `run` is its recording's file name, and `sample` its cue."""

    run: str
    trial: int
    sample: int
    label: str | None
    reason: str


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """The hand at one sensitivity. The delay is a median, and None if the hand never moved."""

    bias: float
    share_of_grasps_closed: float
    share_of_rests_opened: float  # A hand that never opens has no false closures.
    false_closures_per_minute: float
    delay_seconds: float | None


@dataclass(frozen=True)
class Forecast:
    """What the hand did with the held-out outputs of training.

    Attributes
    ----------
    curve : tuple
        For each sensitivity: the shares of grasps closed and of rests opened, the false closures
        a minute, and the delay. `at` picks one.
    n_grasps : int
    rest_seconds : float
        How much it rests on.
    from_emg : bool
        Whether delays count from movement onset, and not from the cue.
    simulated : bool
    """

    curve: tuple[OperatingPoint, ...]
    n_grasps: int
    rest_seconds: float
    from_emg: bool
    simulated: bool

    def __repr__(self) -> str:
        return f"<{self.summary()}>"

    def at(self, bias: float = 0.0) -> OperatingPoint:
        """The point of the curve that is nearest to a sensitivity."""
        return min(self.curve, key=lambda point: abs(point.bias - bias))

    def summary(self, bias: float = 0.0) -> str:
        """The figures at a sensitivity, in a sentence."""
        point = self.at(bias)
        parts = [
            f"{100 * point.share_of_grasps_closed:.0f} % of grasps close the hand",
            f"{100 * point.share_of_rests_opened:.0f} % of rests open it",
            f"{point.false_closures_per_minute:.1f} false closures a minute",
        ]
        if point.delay_seconds is not None:
            parts.append(f"first motion {point.delay_seconds:.2f} s after {self.delay_from}")
        title = "Simulated forecast" if self.simulated else "Forecast"
        setting = f" at a sensitivity of {point.bias:g}" if point.bias else ""
        return f"{title}{setting}: {'; '.join(parts)}."

    @property
    def delay_from(self) -> str:
        return "movement onset" if self.from_emg else "the cue"

    @property
    def basis(self) -> str:
        return f"From {self.n_grasps} held-out grasps and {self.rest_seconds:.0f} s of rest."


@dataclass(frozen=True)
class HandModel:
    """What the hand's protections start from: see `fit_levels` and `fit_usual_levels`."""

    levels: FloatArray
    usual_signal: FloatArray | None


@dataclass(frozen=True)
class Validation:
    """What training found. All but `pattern` comes from data that the model had not seen.

    Attributes
    ----------
    score : Score
    true, predicted : array
        For each scored trial or window, an index into `Decoder.outputs`, or x and y.
    confusion : array, shape (n_classes, n_classes) | None
        Their counts, with a row for each true class.
    n_trials : int
    dropped : tuple
        The trials that were left out, each with its `reason`.
    controls : dict of str to Score
        The scores of "EOG", "EMG" and "non-motor sensors" alone, where there are any.
    extra_scores : dict of str to Score
    warnings, notices : tuple of str
        What speaks against the decoder, and what else to know.
    pattern, head_pattern : Pattern | None
        On the sensors that the decoder reads, and on all the good ones.
    forecast : Forecast | None
        For a decoder that drives the hand.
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
    warnings: tuple[Caution, ...]
    notices: tuple[str, ...]

    head_pattern: Pattern | None = None  # of all the good sensors; version 1 lacks it
    forecast: Forecast | None = None  # of a decoder that drives the hand, from version 3 on

    def __repr__(self) -> str:
        return f"<Validation | {self.score}; {self.n_trials} trials, {len(self.warnings)} warnings>"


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
