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

_ROUNDS = 3
_SPACE_SHRINKAGE = 0.02
_TIME_SHRINKAGE = 0.2
_STRENGTHS = np.logspace(-2, 3, 21)[:, None]  # of the prior, over the noise in a class's mean
_TRUST_IN_MAPS = 0.8


class KroneckerLda(ScoringClassifier):
    """The noise's covariance is (sensors × sensors) ⊗ (time × time), and the means are denoised.

    X has shape (n, n_channels, n_times). `priors` are covariances over time that the classes'
    differences might have, shape (n_priors, n_times, n_times). The strength of each is fitted by
    maximum likelihood, and the posterior means are averaged, so none is selected.
    """

    def __init__(self, priors: FloatArray | None = None) -> None:
        self.priors = priors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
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
