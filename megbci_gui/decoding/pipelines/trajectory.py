"""The joystick's position from the sensors: as Georgopoulos et al. (2005) did, and regularised."""

from typing import Self

import numpy as np
from pydantic import Field
from scipy import interpolate, signal

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.lagged import LaggedRidge
from megbci_gui.decoding.pipelines.base import correlation_pattern
from megbci_gui.decoding.pipelines.movement import (
    HOP_SECONDS,
    MovementOptions,
    MovementOptionsT,
    MovementRecipe,
    SlowFields,
    WienerOptions,
    WienerRecipe,
)
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.scores import correlation_score

_PAPER_RATE = 1000.0
_MOST_WEIGHTS = 10_000  # Their scatter matrix then takes 0.8 GB.
_SPLINE_CUTOFF_HZ = 1.5
_FEWEST_SPLINE_POINTS = 5
_USUAL_SMOOTHING_SECONDS = 0.05


class TrajectoryRecipe(MovementRecipe[MovementOptionsT]):
    _smoothing_seconds = _USUAL_SMOOTHING_SECONDS

    def for_training(self, data: TrainingData) -> Self:
        if data.paradigm and data.paradigm.feedback.smoothing_seconds:
            return self.but(_smoothing_seconds=data.paradigm.feedback.smoothing_seconds)
        return self

    def extra_scores(self, examples: Examples, outputs: FloatArray) -> dict[str, Score]:
        """The score after smoothing: by splines, which look ahead, and as the feedback does.

        `outputs` has shape (n_repeats, n, n_axes).
        """
        rows = examples.scored & ~np.isnan(outputs[0, :, 0])
        breaks = np.flatnonzero(np.diff(self.stretches(examples)[rows])) + 1
        pieces, rate = np.split(outputs[0, rows], breaks), self.hop_rate
        delay = self._smoothing_seconds
        traces = {
            "smoothed by splines, offline": [spline_smoothed(piece, rate) for piece in pieces],
            f"smoothed live, {1e3 * delay:.0f} ms late": [
                causally_smoothed(piece, rate * delay) for piece in pieces
            ],
        }
        return {
            name: correlation_score(examples.y[rows], np.concatenate(trace), rate)
            for name, trace in traces.items()
        }


def spline_smoothed(trace: FloatArray, rate: float) -> FloatArray:
    """A cubic smoothing spline through each column, which halves a wave at the cut-off."""
    if len(trace) < _FEWEST_SPLINE_POINTS:
        return trace
    times, stiffness = np.arange(len(trace)), (rate / (2 * np.pi * _SPLINE_CUTOFF_HZ)) ** 4
    splines = (interpolate.make_smoothing_spline(times, axis, lam=stiffness) for axis in trace.T)
    return np.column_stack([spline(times) for spline in splines])


def causally_smoothed(trace: FloatArray, n_rows: float) -> FloatArray:
    """An exponential average of each column, with a time constant of `n_rows`."""
    kept = np.exp(-1 / n_rows)
    smoothed: FloatArray = signal.lfilter([1 - kept], [1, -kept], trace, 0, kept * trace[:1])[0]
    return smoothed


class OlsOptions(MovementOptions):
    n_lags: int = Field(20, ge=1, le=200)
    """How many samples of each sensor are weighed: the current one and those before it."""


class TrajectoryOls(TrajectoryRecipe[OlsOptions]):
    """Each window is one hop long, so that together they hold every sample once."""

    output_type = "trajectory"
    summary = "Georgopoulos 2005: least squares on every sensor at 20 lags"
    Options = OlsOptions

    @classmethod
    def plan(cls, options: OlsOptions, data: TrainingData) -> WindowSpec:
        picks = brain_picks(data.info)
        if (n_weights := len(picks) * options.n_lags) > _MOST_WEIGHTS:
            raise MegbciError(
                f"{len(picks)} sensors at {options.n_lags} lags need {n_weights} weights, and the "
                f"limit is {_MOST_WEIGHTS}. Lower n_lags, or use trajectory-auto."
            )
        rate = data.per_hop(picks, 0, 0, _PAPER_RATE).rate
        seconds = max(options.n_lags, round(HOP_SECONDS * rate)) / rate
        return data.per_hop(picks, seconds, seconds, _PAPER_RATE)

    def extractor(self) -> Extractor:
        return SlowFields(self.spec, self.high_pass_hz)

    def estimator(self) -> LaggedRidge:
        return LaggedRidge(self.options.n_lags, alpha=0.0)

    def fit(self, examples: Examples) -> LaggedRidge:
        """Fit to every sample, with the joystick interpolated between the hops."""
        _, n_channels, n_times = examples.X.shape
        stretches, y = self.stretches(examples), examples.y
        earlier = np.where(np.diff(stretches, prepend=-1)[:, None] == 0, np.roll(y, 1, axis=0), y)
        targets = np.linspace(earlier, y, n_times + 1, axis=1)[:, 1:].reshape(-1, y.shape[1])
        samples = examples.X.mT.reshape(-1, n_channels)
        return self.estimator().fit(samples, targets, np.repeat(stretches, n_times))

    def predict(self, model: LaggedRidge, X: FloatArray) -> FloatArray:
        return model.predict_windows(X)

    def pattern(self, model: LaggedRidge, examples: Examples) -> Pattern:
        fields, outputs = examples.X.mean(axis=2), model.predict_windows(examples.X)
        return correlation_pattern(self.spec.channels, fields, outputs, "Slow field")


class TrajectoryAuto(TrajectoryRecipe[WienerOptions], WienerRecipe[WienerOptions]):
    output_type = "trajectory"
    summary = "Position from slow fields, regularised across sensors and time"
    Options = WienerOptions
