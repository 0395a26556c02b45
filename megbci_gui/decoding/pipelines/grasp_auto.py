"""Grasp against rest from band covariances, following drift without labels."""

from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from math import exp
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field
from scipy import linalg

from megbci_gui.core.channels import brain_picks, type_picks
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.base import matrix_function, softmax
from megbci_gui.decoding.estimators.filter_bank import FilterBankErd, FilterBankTangent
from megbci_gui.decoding.pipelines.base import correlation_pattern
from megbci_gui.decoding.pipelines.grasp import (
    Hemisphere,
    SelfPacedOptions,
    SelfPacedRecipe,
    hemisphere,
)
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import AveragingExtractor, Smoother
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples

BANDS_HZ = ((8.0, 14.0), (11.0, 20.0), (16.0, 30.0), (8.0, 30.0), (25.0, 40.0))
_MAINS_HZ = (50.0, 60.0)
_RATE_HZ = 400.0
_MOST_CHANNELS = 128
_LEAST_CONCENTRATION = 0.3
_WHITENING_RIDGE = 0.01
_TRAINING_WEIGHT = 0.25  # of the memory, at the start of a run
_HOPS_PER_UPDATE = 8
_LARGEST_LOG_ODDS = 3.0


class GraspAutoOptions(SelfPacedOptions):
    window_seconds: float = Field(0.384, ge=0.2, le=2)
    """The length of the window that each decision reads."""
    side: Hemisphere = "both"
    """The hemisphere whose sensors are used: left, right, both, or opposite the hand."""
    erd_only: bool = False
    """Let only a fall of power count as a grasp."""
    recentre_on_mean: bool = False
    """Take the recent mean for the middle between the classes, as is done for classes other than
    rest and grasp. It needs both to keep occurring, so feedback on the hand never does this."""


class RecentredBands(AveragingExtractor):
    """Each band of the window, whitened by that band's recent covariance.

    A band is the window's projection on its Slepian sequences, so no filter reaches back past
    the window. `reference` holds the covariances and log powers with which a run starts.
    """

    def __init__(
        self, spec: WindowSpec, bases: list[FloatArray], reference: dict[str, Any], seconds: float
    ) -> None:
        super().__init__(spec)
        self._basis, self._bands = np.hstack(bases), _slices(bases)
        shape = len(bases), len(spec.channels), len(spec.channels)
        self._shapes = np.array(reference["covariances"], dtype=float).reshape(shape)
        self._levels = np.array(reference["log_powers"], dtype=float).reshape(len(bases))
        self._whiteners = [self._whitener(band) for band in range(len(bases))]
        self._memory = seconds * spec.sfreq / (spec.hop * _HOPS_PER_UPDATE)  # in updates
        self._weight = _TRAINING_WEIGHT * self._memory
        self._n_windows = 0
        self.adapts = bool(seconds)

    def features(self, window: FloatArray) -> FloatArray:
        parts = window @ self._basis
        whitened = parts.astype(np.float32)
        for band, whitener in zip(self._bands, self._whiteners, strict=True):
            whitened[:, band] = whitener @ whitened[:, band]
        self._n_windows += 1
        if self.adapts and self._n_windows % _HOPS_PER_UPDATE == 0:
            self._follow(parts)
        return whitened

    def _follow(self, parts: FloatArray) -> None:
        if (seen := _shapes_and_levels(parts, self._bands)) is None:
            return
        self._weight = self._weight * exp(-1 / self._memory) + 1
        self._shapes += (seen[0] - self._shapes) / self._weight
        self._levels += (seen[1] - self._levels) / self._weight
        # The costly part is done for one band at a time, so that no hop is slow.
        turn, waiting = divmod(self._n_windows, 2 * _HOPS_PER_UPDATE)
        if not waiting:
            self._whiteners[turn % len(self._bands)] = self._whitener(turn % len(self._bands))

    def _whitener(self, band: int) -> FloatArray:
        root = matrix_function(self._shapes[band], lambda v: (v + _WHITENING_RIDGE) ** -0.5)
        whitener: FloatArray = (root * np.exp(-self._levels[band] / 2)).astype(np.float32)
        return whitener


class RecentredOdds(Smoother):
    """Takes the recent mean out of the log odds. It delays nothing."""

    def __init__(self, spec: WindowSpec, seconds: float) -> None:
        self._memory, self._hop = seconds * spec.sfreq, spec.hop
        self._weight = _TRAINING_WEIGHT * self._memory
        self._mean = np.zeros(len(spec.outputs))
        self._sample: int | None = None

    def push(self, values: FloatArray, sample: int) -> FloatArray:
        logs = np.log(np.maximum(values, 1e-12))
        recentred = softmax(logs - self._mean)
        elapsed = self._hop if self._sample is None else sample - self._sample
        elapsed, self._sample = min(elapsed, 8 * self._hop), sample
        self._weight = self._weight * exp(-elapsed / self._memory) + elapsed
        # Clipped, so that neither an artifact nor the commoner class pulls far.
        leaning = np.maximum(logs - logs.max(), -_LARGEST_LOG_ODDS)
        self._mean += (leaning - self._mean) * elapsed / self._weight
        return recentred


class GraspAuto(SelfPacedRecipe[GraspAutoOptions]):
    output_type = "grasp"
    summary = "Band covariances that follow drift, spatial filters, LDA"
    version1_options: ClassVar[dict[str, Any]] = {"recentre_on_mean": True}
    Options = GraspAutoOptions
    control_options: ClassVar[dict[str, Any]] = {"side": "both"}
    n_folds = 5
    surveys_early = True

    @classmethod
    def plan(cls, options: GraspAutoOptions, data: TrainingData) -> WindowSpec:
        # An electrode anywhere helps to cancel noise, while a far MEG sensor adds only its own.
        has_meg = type_picks(data.info, "mag", "grad").size
        side = hemisphere(options.side, data)
        picks = data.sensorimotor(side) if has_meg or side != "both" else brain_picks(data.info)
        if len(picks) > _MOST_CHANNELS:
            notice(f"{_MOST_CHANNELS} of {len(picks)} sensors are used, for speed.")
            picks = picks[np.linspace(0, len(picks) - 1, _MOST_CHANNELS).astype(int)]
        return data.per_hop(picks, options.window_seconds, options.hop_seconds, _RATE_HZ)

    @cached_property
    def _bases(self) -> list[FloatArray]:
        n, rate = self.spec.n_times, self.spec.rate
        if not 2 * BANDS_HZ[0][1] < rate < 2 * _RATE_HZ:
            raise MegbciError(
                f"grasp-auto needs a sampling rate above {2 * BANDS_HZ[0][1]:g} Hz, and cannot "
                f"work at {rate:g} Hz. Record at a higher rate."
            )
        if n > 4 * _RATE_HZ:
            raise MegbciError(f"A window of {n / rate:g} s is too long for grasp-auto; use 2 s.")
        return [slepian_basis(n, rate, *band) for band in BANDS_HZ if band[1] < rate / 2]

    def survey(self, windows: Iterable[FloatArray]) -> dict[str, FloatArray]:
        basis, thin = np.hstack(self._bases), AveragingExtractor(self.spec).filter
        found = (_shapes_and_levels(thin(each) @ basis, _slices(self._bases)) for each in windows)
        if not (seen := [each for each in found if each is not None]):
            raise MegbciError("The sensors show no signal from 8 to 40 Hz. Check the recording.")
        shapes, levels = zip(*seen, strict=True)
        return {"covariances": np.mean(shapes, axis=0), "log_powers": np.mean(levels, axis=0)}

    @property
    def self_paced(self) -> bool:
        return super().self_paced and not self.options.recentre_on_mean

    def for_hand(self) -> Self:
        return self.but(options=self.options.model_copy(update={"recentre_on_mean": False}))

    def extractor(self) -> RecentredBands:
        seconds = 0.0 if self.self_paced else self.options.recentre_seconds
        return RecentredBands(self.spec, self._bases, self.reference, seconds)

    def estimator(self) -> FilterBankTangent:
        kind = FilterBankErd if self.options.erd_only else FilterBankTangent
        return kind((0, *(band.stop for band in _slices(self._bases))))

    def smoother(self) -> Smoother:
        seconds = self.options.recentre_seconds
        if self.self_paced or not seconds:
            return super().smoother()
        return RecentredOdds(self.spec, seconds)

    def pattern(self, model: Any, examples: Examples) -> Pattern:
        X = examples.X[:: max(len(examples.X) // 1000, 1)]
        power = model.log_power(X).mT
        return correlation_pattern(self.spec.channels, power, self.predict(model, X), "Power")


def slepian_basis(n_times: int, rate: float, low_hz: float, high_hz: float) -> FloatArray:
    """The sequences most concentrated in a band, shape (n_times, n), blind to drift and mains."""
    times = np.arange(n_times) / rate
    ideal = (high_hz * np.sinc(2 * high_hz * times) - low_hz * np.sinc(2 * low_hz * times)) * 2
    phases = 2 * np.pi * np.outer(times, [hz for hz in _MAINS_HZ if hz < rate / 2])
    unwanted = linalg.orth(np.column_stack([times**0, times, np.cos(phases), np.sin(phases)]))
    blind = np.eye(n_times) - unwanted @ unwanted.T
    shares, sequences = np.linalg.eigh(blind @ linalg.toeplitz(ideal / rate) @ blind)
    kept = shares > _LEAST_CONCENTRATION
    basis: FloatArray = sequences[:, kept] * shares[kept]
    return basis


def _slices(bases: list[FloatArray]) -> list[slice]:
    edges = np.cumsum([0, *(basis.shape[1] for basis in bases)]).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _shapes_and_levels(
    parts: FloatArray, bands: list[slice]
) -> tuple[FloatArray, FloatArray] | None:
    """Each band's covariance at unit power, and its log power; None for a silent window."""
    covariances = np.array([parts[:, b] @ parts[:, b].T / (b.stop - b.start) for b in bands])
    powers = np.trace(covariances, axis1=1, axis2=2) / len(parts)
    if not ((powers > 0) & np.isfinite(powers)).all():
        return None
    return covariances / powers[:, None, None], np.log(powers)
