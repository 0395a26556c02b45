"""LDA for evoked fields, where trials are few and space and time each have their structure."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.base import (
    ScoringClassifier,
    class_means,
    flat,
    matrix_function,
)
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.dsp.beamformer import LeadFields, peaks_in_turn, sam_weights, source_power

_ROUNDS = 3
_SPACE_SHRINKAGE = 0.02
_TIME_SHRINKAGE = 0.2
_STRENGTHS = np.logspace(-2, 3, 21)[:, None]  # of the prior, over the noise in a class's mean
_TRUST_IN_MAPS = 0.8
_SOURCE_REGULARISATION = 0.05


class KroneckerLda(ScoringClassifier):
    """The noise's covariance is (sensors × sensors) ⊗ (time × time), and the means are denoised.

    X has shape (n, n_channels, n_times). `priors` are covariances over time that the classes'
    differences might have, shape (n_priors, n_times, n_times). The strength of each is fitted by
    maximum likelihood, and the posterior means are averaged, so none is selected.
    """

    def __init__(self, priors: FloatArray | None = None) -> None:
        self.priors = priors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n_trials, n_channels, n_times), and y (n_trials,)."""
        trials, indices = np.asarray(X, dtype=float), self._learn_classes(y)
        self.centre_ = class_means(trials, indices).mean(axis=0)
        spread = (trials - self.centre_).std(axis=(0, 2))[:, None]
        self.scale_ = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        trials = self._levelled(trials)
        means = class_means(trials, indices)
        space, time = _whiteners(trials - means[indices])
        middle = means.mean(axis=0)
        # In these units, noise alone would give the contrasts a variance of 1.
        unit = np.sqrt((1 / np.bincount(indices)).mean() * (1 - 1 / len(means)))
        contrasts = space @ (means - middle) @ time / unit
        priors = np.eye(len(time))[None] if self.priors is None else self.priors
        signal = unit * np.mean([_denoised(contrasts, time.T @ p @ time) for p in priors], axis=0)
        self.coef_ = flat(space @ signal @ time.T).T
        self.intercept_ = -middle.ravel() @ self.coef_ - 0.5 * (signal**2).sum(axis=(1, 2))
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        scores: FloatArray = flat(self._levelled(X)) @ self.coef_ + self.intercept_
        return scores

    def _levelled(self, trials: FloatArray) -> FloatArray:
        """Every trial at one size, so that a noisy one weighs no more than the rest."""
        scaled = (trials - self.centre_) * self.scale_
        size = np.sqrt((scaled**2).mean(axis=(1, 2), keepdims=True))
        levelled: FloatArray = scaled / np.where(size > 0, size, 1)
        return levelled


class FieldVote(KroneckerLda):
    """Adds the log odds of Waldert's LDA, on the fields and on their change from the first point.

    The last `n_points` columns of X are his samples of the slow field. `share` is the weight of
    his two classifiers together.
    """

    def __init__(
        self, priors: FloatArray | None = None, n_points: int = 2, share: float = 2 / 3
    ) -> None:
        super().__init__(priors)
        self.n_points = n_points
        self.share = share

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        trials, points = np.split(np.asarray(X, dtype=float), [-self.n_points], axis=2)
        super().fit(trials, y)
        identity = np.eye(self.n_points)
        self.point_coef_ = np.zeros((points[0].size, len(self.classes_)))
        self.point_intercept_ = np.zeros(len(self.classes_))
        for mix in (identity, identity[:, 1:] - identity[:, :1])[: self.n_points]:
            lda = ShrinkageLda(by_class=True).fit(points @ mix, y)
            weights = mix @ lda.coef_.reshape(points.shape[1], mix.shape[1], -1)
            self.point_coef_ += weights.reshape(self.point_coef_.shape) / 2
            self.point_intercept_ += (lda.intercept_ - lda.centre_ @ lda.coef_) / 2
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        trials, points = np.split(X, [-self.n_points], axis=2)
        his = flat(points) @ self.point_coef_ + self.point_intercept_
        return np.asarray((1 - self.share) * super().decision_function(trials) + self.share * his)


class SourceLda(KroneckerLda):
    """`KroneckerLda` on the beamformer's sources that differ most between the classes.

    After fitting, `positions_`, shape (1, n_sources, 3), holds their places in metres.
    """

    def __init__(
        self,
        priors: FloatArray | None = None,
        fields: LeadFields | None = None,
        n_sources: int = 24,
    ) -> None:
        super().__init__(priors)
        self.fields = fields
        self.n_sources = n_sources

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        assert self.fields is not None
        trials, indices = np.asarray(X, dtype=float), self._learn_classes(y)
        trials = trials - trials.mean(axis=0)
        rows = trials.swapaxes(0, 1).reshape(trials.shape[1], -1)
        covariance = rows @ rows.T / len(trials)
        weights = sam_weights(self.fields, covariance, _SOURCE_REGULARISATION)
        between = ((weights @ class_means(trials, indices)) ** 2).sum(axis=2).mean(axis=0)
        explained = between / source_power(weights, covariance)
        chosen = peaks_in_turn(self.fields.positions, explained[None], self.n_sources)
        self.filters_, self.positions_ = weights[chosen], self.fields.positions[chosen][None]
        return super().fit(self.filters_ @ np.asarray(X, dtype=float), y)

    def decision_function(self, X: FloatArray) -> FloatArray:
        return super().decision_function(self.filters_ @ X)


def _whiteners(residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """`space @ trial @ time` is white. Each covariance is estimated given the other, in turn."""
    n, n_channels, n_times = residuals.shape
    spread = residuals.std(axis=(0, 1))
    spread[spread <= 0] = 1
    residuals = residuals / spread
    share = min(_SPACE_SHRINKAGE + n_channels / (2 * n * n_times), 1)
    time: FloatArray = np.eye(n_times)
    for _ in range(_ROUNDS):
        space = _whitener((residuals @ time).swapaxes(1, 2).reshape(-1, n_channels), share)
        time = _whitener((space @ residuals).reshape(-1, n_times), _TIME_SHRINKAGE)
    return space, time / spread[:, None]


def _whitener(rows: FloatArray, share: float) -> FloatArray:
    covariance = rows.T @ rows / len(rows)
    sphere = (np.trace(covariance) / len(covariance) or 1.0) * np.eye(len(covariance))
    return matrix_function((1 - share) * covariance + share * sphere, lambda values: values**-0.5)


def _denoised(contrasts: FloatArray, prior: FloatArray) -> FloatArray:
    """The posterior mean of contrasts in white noise, shape (n_classes, n_channels, n_times)."""
    shape, courses = np.linalg.eigh(prior)
    shape = np.maximum(shape, 0) / shape.max()
    rotated = contrasts @ courses
    variances, seen = 1 + _STRENGTHS * shape, (rotated**2).mean(axis=(0, 1))
    in_time = shape * _STRENGTHS[(np.log(variances) + seen / variances).sum(axis=1).argmin()]
    # A few sources carry the differences, so a few maps should get most of the prior.
    gains = in_time / (1 + in_time)
    weighted = (rotated * np.sqrt(gains)).swapaxes(0, 1).reshape(rotated.shape[1], -1)
    maps, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
    excess = np.maximum(sizes**2 / len(contrasts) - gains.sum(), 0)
    in_space = 1 - _TRUST_IN_MAPS + _TRUST_IN_MAPS * len(maps) * excess / max(excess.sum(), 1e-12)
    ratio = in_space[:, None] * in_time
    denoised: FloatArray = maps @ (maps.T @ rotated * ratio / (1 + ratio)) @ courses.T
    return denoised
