"""Linear discriminant analysis with a shrunk covariance."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, class_means, flat

_LEAST_SHRINKAGE = 1e-6


class ShrinkageLda(ScoringClassifier):
    """LDA in which every class counts alike, however many rows it has.

    The covariance is shrunk toward its diagonal: by `shrinkage`, or else by Ledoit and Wolf's
    estimate. With `by_class` that is made in each class and averaged, which shrinks more, much
    as scikit-learn does. Features of any shape are flattened.
    """

    def __init__(self, shrinkage: float | None = None, by_class: bool = False) -> None:
        self.shrinkage = shrinkage
        self.by_class = by_class

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n, ...), which is flattened, and y (n,)."""
        rows, indices = flat(X), self._learn_classes(y)
        means, counts = class_means(rows, indices), np.bincount(indices)
        weights = np.sqrt(len(rows) / (len(counts) * counts))[indices, None]
        residuals = (rows - means[indices]) * weights
        scale = np.sqrt((residuals**2).mean(axis=0))
        scale[scale <= 1e-12 * np.abs(means).max(axis=0)] = np.inf  # Constant features say nothing.
        self.centre_ = means.mean(axis=0)
        contrasts = (means - self.centre_) / scale
        residuals, share = residuals / scale, self.shrinkage
        if share is None and self.by_class:
            parts = (residuals[indices == index] for index in range(len(counts)))
            share = float(np.mean([ledoit_wolf_share(part, part @ part.T) for part in parts]))
        solved = _solve_shrunk(residuals, contrasts.T, share)
        self.coef_ = solved / scale[:, None]
        self.intercept_ = -0.5 * np.vecdot(contrasts, solved.T)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        scores: FloatArray = (flat(X) - self.centre_) @ self.coef_ + self.intercept_
        return scores


def ledoit_wolf_share(residuals: FloatArray, gram: FloatArray) -> float:
    """How far to shrink toward a sphere. `gram` is the product of the rows, or of the columns."""
    n, n_features = residuals.shape
    lengths = np.vecdot(residuals, residuals)
    square = (gram**2).sum() / n**2
    distance = square - (lengths.sum() / n) ** 2 / n_features
    noise = ((lengths**2).sum() / n - square) / n
    return float(np.clip(noise / distance, 0, 1)) if distance > 0 else 1.0


def _solve_shrunk(residuals: FloatArray, right: FloatArray, share: float | None) -> FloatArray:
    """Solve with the shrunk covariance of standardised residuals, in the smaller dimension."""
    n, n_features = residuals.shape
    gram = residuals @ residuals.T if n < n_features else residuals.T @ residuals
    share = max(ledoit_wolf_share(residuals, gram) if share is None else share, _LEAST_SHRINKAGE)
    weight = (1 - share) / n
    system = linalg.cho_factor(weight * gram + share * np.eye(len(gram)))
    solved: FloatArray
    if n < n_features:  # Woodbury's identity
        solved = (
            right - weight * residuals.T @ linalg.cho_solve(system, residuals @ right)
        ) / share
    else:
        solved = linalg.cho_solve(system, right)
    return solved
