"""Direction from the change of power in nine bands, as Sudre (2008) decoded it."""

from typing import Any

import numpy as np
from pydantic import Field

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import notice
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.selected import NaiveBayes, OptimalLinearEstimator
from megbci_gui.decoding.pipelines.base import TrialClassifier
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import AveragingExtractor, Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.dsp.spectra import band_power, burg_power

BANDS_HZ = (
    *((0, 4), (4, 12), (12, 30), (30, 55), (65, 90)),
    *((90, 115), (125, 150), (150, 175), (185, 200)),
)
_FREQUENCY_STEP_HZ = 3.0
_RATE_HZ = 1000.0
_USUAL_SECONDS, _MOVEMENT_SECONDS = 1.0, (0.5, 4.0)
_PLACES = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])


class PowerOptions(Settings):
    baseline_seconds: float = Field(1.0, ge=0, le=5)
    """The time before the cue that power is compared with."""
    movement_seconds: float | None = Field(None, ge=0.1, le=8)
    """The time decoded after the cue. By default, until the movement usually ends, or 1 s."""
    order: int = Field(28, ge=1, le=100)
    """The order of the Burg spectra."""
    n_features: int = Field(100, ge=1, le=10_000)
    """How many pairs of channel and band the ANOVA keeps."""


class PowerChange(AveragingExtractor):
    """log(power after the cue / power before it), shape (n_channels, n_bands below Nyquist)."""

    def __init__(self, spec: WindowSpec, order: int) -> None:
        super().__init__(spec)
        self._order, self._n_baseline = order, max(spec.before, 0) // spec.step
        self._freqs = np.arange(0, min(BANDS_HZ[-1][1], spec.rate / 2), _FREQUENCY_STEP_HZ)
        self._bands = [band for band in BANDS_HZ if band[0] < self._freqs[-1]]

    def features(self, window: FloatArray) -> FloatArray:
        power = self._spectrum(window[:, self._n_baseline :])
        if _has_baseline(self.spec, self._order):
            power /= self._spectrum(window[:, : self._n_baseline])
        return np.log(band_power(self._freqs, power, self._bands))

    def _spectrum(self, data: FloatArray) -> FloatArray:
        return burg_power(data, self.spec.rate, self._freqs, self._order) + 1e-60


class _PowerRecipe(TrialClassifier[PowerOptions]):
    Options = PowerOptions
    n_repeats = 10

    @classmethod
    def plan(cls, options: PowerOptions, data: TrainingData) -> WindowSpec:
        ends = [(t.offset - t.cue) / data.sfreq for t in data.sound_trials if t.offset]
        usual = float(np.clip(np.median(ends), *_MOVEMENT_SECONDS)) if ends else _USUAL_SECONDS
        start, stop = -options.baseline_seconds, options.movement_seconds or usual
        spec = data.per_trial(brain_picks(data.info), "cue", start, stop, _RATE_HZ)
        if not _has_baseline(spec, options.order):
            notice("There is too little signal before the cue for a baseline.")
        return spec

    def extractor(self) -> Extractor:
        return PowerChange(self.spec, self.options.order)

    def pattern(self, model: Any, examples: Examples) -> Pattern:
        n_channels, n_bands = examples.X.shape[1:]
        counts = np.bincount(model.selected_ // n_bands, minlength=n_channels)
        return Pattern(self.spec.channels, counts.astype(float), "Features chosen")


class DirectionOle(_PowerRecipe):
    output_type = "direction"
    summary = "Sudre 2008: power in 9 bands, optimal linear estimator"

    def estimator(self) -> OptimalLinearEstimator:
        known = self.spec.outputs == OUTPUT_NAMES["direction"]
        return OptimalLinearEstimator(_PLACES if known else None, self.options.n_features)


class DirectionBayes(_PowerRecipe):
    output_type = "direction"
    summary = "Sudre 2008: power in 9 bands, naive Bayes"

    def estimator(self) -> NaiveBayes:
        return NaiveBayes(self.options.n_features)


def _has_baseline(spec: WindowSpec, order: int) -> bool:
    return spec.before // spec.step >= 2 * order
