"""What the trajectory and velocity recipes share: slow fields, and a score on later data."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.wiener import SpatialWiener
from megbci_gui.decoding.pipelines.base import HopRegressor, correlation_pattern
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.scores import correlation_score
from megbci_gui.dsp.filters import CausalFilter, butterworth

HOP_SECONDS = 0.02
_SHORTEST_SECONDS = 4.0
# The cortex runs about this far ahead of the hand.
_LEAD_SECONDS = 0.1
_HIGH_PASS_HZ = 0.1
# A steady signal has a tenth of its variance between ten stretches, and an offset near its spread.
_DRIFT_STRETCHES, _DRIFT_SHARE, _OFFSET_SPREADS = 10, 0.3, 10.0


class MovementOptions(Settings):
    high_pass_hz: float | None = Field(None, ge=0, le=5)
    """Slower changes are taken for drift, and removed; 0 keeps them. By default 0.1 for MEG and
    for other signals that drift or have large offsets, and otherwise 0."""


class WienerOptions(MovementOptions):
    memory_seconds: float = Field(0.64, ge=0, le=5)
    """The longest time constant among the averages of the past that the decoder may weigh."""


MovementOptionsT = TypeVar("MovementOptionsT", bound=MovementOptions)
WienerOptionsT = TypeVar("WienerOptionsT", bound=WienerOptions)


class SlowFields(Extractor):
    """The mean of each step's samples, without its drift; shape (n_channels, n_times)."""

    def __init__(self, spec: WindowSpec, high_pass_hz: float) -> None:
        super().__init__(spec)
        self._high_pass = CausalFilter(butterworth(spec.rate, high_pass_hz, None, order=1))

    def filter(self, clean: FloatArray) -> FloatArray:
        step = self.spec.step
        n_steps = clean.shape[1] // step
        steps = clean[:, : n_steps * step].reshape(len(clean), n_steps, step)
        return self._high_pass.push(steps @ np.full(step, 1 / step))

    def features(self, window: FloatArray) -> FloatArray:
        return window.astype(np.float32)

    def reset(self) -> None:
        self._high_pass.reset()


class FadingAverages(SlowFields):
    """The newest slow field, then averages whose time constants double; (n_scales, n_channels).

    They resolve the recent past finely and the distant past coarsely, with few features.
    """

    def __init__(self, spec: WindowSpec, high_pass_hz: float, memory_seconds: float) -> None:
        super().__init__(spec, high_pass_hz)
        n_averages = round(np.log2(max(memory_seconds * spec.rate, 1)))
        constants = memory_seconds * spec.rate / 2.0 ** np.arange(n_averages)[::-1]
        self._shares = np.array([1, *-np.expm1(-1 / constants)])[:, None]
        self._averages = np.zeros((len(self._shares), len(spec.channels)))

    def filter(self, clean: FloatArray) -> FloatArray:
        fields = super().filter(clean).T
        averages = np.empty((len(fields), self._averages.size))
        for row, field in zip(averages, fields, strict=True):
            self._averages += self._shares * (field - self._averages)
            row[:] = self._averages.ravel()
        return averages.T

    def features(self, window: FloatArray) -> FloatArray:
        return super().features(window).reshape(self._averages.shape)

    def reset(self) -> None:
        super().reset()
        self._averages[:] = 0


class MovementRecipe(HopRegressor[MovementOptionsT]):
    @property
    def hop_rate(self) -> float:
        return self.spec.sfreq / self.spec.hop

    @property
    def high_pass_hz(self) -> float:
        given = self.options.high_pass_hz
        return float(self.reference["high_pass_hz"]) if given is None else given

    def survey(self, windows: Iterable[FloatArray]) -> dict[str, FloatArray]:
        if self.options.high_pass_hz is not None:
            return {}
        # A SQUID's offset is arbitrary, and changes between runs.
        needed = bool({"mag", "grad"} & set(self.spec.ch_types)) or _drifts(windows)
        return {"high_pass_hz": np.array(_HIGH_PASS_HZ * needed)}

    def folds(self, examples: Examples, seed: int) -> list[IntArray]:
        """Train on the first half and test on the second.

        Folds that trained on each other would share their flukes, which no shift can imitate.
        """
        n_scored = int(examples.scored.sum())
        if (seconds := n_scored / self.hop_rate) < _SHORTEST_SECONDS:
            raise MegbciError(
                f"The trials last {seconds:.1f} s in all, and this recipe needs at least "
                f"{_SHORTEST_SECONDS:g} s. Record more, and train on all the runs."
            )
        if not np.ptp(examples.y[examples.scored], axis=0).any():
            raise MegbciError(
                "The joystick never moves during the trials, so there is no movement to learn. "
                "Check the joystick, or choose a recipe of the run's own type."
            )
        return [np.where(np.cumsum(examples.scored) > n_scored // 2, 0, -1)]

    def score(
        self, true: NDArray[Any], outputs: FloatArray, trial: IntArray, cross_validated: bool
    ) -> Score:
        return correlation_score(true, outputs[0], self.hop_rate)

    def stretches(self, examples: Examples) -> IntArray:
        """For each row, the number of the unbroken series of hops that it is in."""
        breaks = (np.diff(examples.sample) != self.spec.hop) | (np.diff(examples.run) != 0)
        return np.cumsum(np.concatenate([[0], breaks]))


def _drifts(windows: Iterable[FloatArray]) -> bool:
    """Whether most channels drift or have a large offset, in windows spread over the data."""
    levels = np.array([window.mean(axis=1) for window in windows])
    stretches = np.array_split(levels, min(_DRIFT_STRETCHES, len(levels)))
    slow = np.var([stretch.mean(axis=0) for stretch in stretches], axis=0)
    offset = np.abs(levels.mean(axis=0)) > _OFFSET_SPREADS * levels.std(axis=0)
    return bool((offset | (slow > _DRIFT_SHARE * levels.var(axis=0))).mean() > 0.5)


class WienerRecipe(MovementRecipe[WienerOptionsT]):
    @classmethod
    def plan(cls, options: WienerOptionsT, data: TrainingData) -> WindowSpec:
        return data.per_hop(brain_picks(data.info), 0, 0, rate=1 / HOP_SECONDS)

    def extractor(self) -> Extractor:
        return FadingAverages(self.spec, self.high_pass_hz, self.options.memory_seconds)

    def estimator(self) -> SpatialWiener:
        return SpatialWiener(max(round(_LEAD_SECONDS * self.hop_rate), 1))

    def fit(self, examples: Examples) -> SpatialWiener:
        return self.estimator().fit(examples.X, examples.y, self.stretches(examples))

    def pattern(self, model: SpatialWiener, examples: Examples) -> Pattern:
        outputs = model.predict(examples.X)
        return correlation_pattern(self.spec.channels, examples.X[:, 0], outputs, "Slow field")
