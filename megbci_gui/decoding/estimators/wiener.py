"""A regularised decoder of movement in two steps: across the sensors, then across time."""

from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from megbci_gui.core.types import FloatArray, IntArray

# Ridge penalties, as shares of each feature's variance.
_SPATIAL_PENALTIES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_TEMPORAL_PENALTIES = (1e-4, 1e-2, 1.0)
_INNER_FOLDS = 6
# Features are clipped this share of their usual range beyond it, so a wild sensor spoils nothing.
_LEEWAY = 0.5


class SpatialWiener(RegressorMixin, BaseEstimator):
    """Spatial filters that follow the target, then a causal Wiener filter on what they give.

    X has shape (n, n_scales, n_channels), in order of time: the newest signal, and then averages
    that reach ever further back. One free weight for each is more than a few minutes can teach.
    So the newest signal is first regressed on the target's level and slope over the next `lead`
    rows, which leaves two components an axis, and their averages then give the target. Both
    penalties are chosen by cross-validation over unbroken stretches of the training data.
    """

    def __init__(self, lead: int = 5) -> None:
        self.lead = lead

    def fit(self, X: FloatArray, y: FloatArray, groups: IntArray | None = None) -> Self:
        """A change in `groups` breaks the series."""
        low, high = np.quantile(X[:: max(len(X) // 2000, 1)], [0.01, 0.99], axis=0)
        self.limits_ = np.array([low - _LEEWAY * (high - low), high + _LEEWAY * (high - low)])
        X = X.clip(*self.limits_.astype(X.dtype))
        newest, guides = X[:, 0].astype(float), self._level_and_slope(y, groups)
        # On its own training rows a spatial filter looks so clean that it would go unsmoothed.
        candidates = _held_out_components(X, newest, guides)
        errors = np.array([_held_out_errors(features, y) for features in candidates])
        first, second = divmod(int(errors.argmin()), len(_TEMPORAL_PENALTIES))
        self.penalties_ = np.array([_SPATIAL_PENALTIES[first], _TEMPORAL_PENALTIES[second]])
        filters = _Ridge(newest, guides).weights(self.penalties_[0])
        weights = _Ridge(candidates[first], y).weights(self.penalties_[1])
        self.coef_ = filters @ weights.reshape(X.shape[1], guides.shape[1], -1)
        self.intercept_ = y.mean(axis=0) - np.tensordot(X.mean(axis=0, dtype=float), self.coef_)
        return self

    def predict(self, X: FloatArray) -> FloatArray:
        """The decoded movement, shape (n, n_axes)."""
        if not hasattr(self, "coef_"):  # At every hop, the full check would cost more than the sum.
            check_is_fitted(self)
        if hasattr(self, "limits_"):  # Version 1 of the decoder file has none.
            X = np.minimum(np.maximum(X, self.limits_[0]), self.limits_[1])
        predicted: FloatArray = np.tensordot(X, self.coef_) + self.intercept_
        return predicted

    def _level_and_slope(self, y: FloatArray, groups: IntArray | None) -> FloatArray:
        rows = np.arange(len(y))
        ends = np.append([] if groups is None else np.flatnonzero(np.diff(groups)), rows[-1])
        later = y[np.minimum(rows + self.lead, ends[np.searchsorted(ends, rows)].astype(int))]
        return np.hstack([later + y, later - y])


def _blocks(n_rows: int) -> list[IntArray]:
    return np.array_split(np.arange(n_rows), min(_INNER_FOLDS, n_rows))


def _held_out_components(X: FloatArray, newest: FloatArray, guides: FloatArray) -> FloatArray:
    """Every row through spatial filters fitted to other rows; (n_penalties, n, n_features)."""
    pieces, mean = [], X.mean(axis=0, dtype=float)
    for block in _blocks(len(X)):
        ridge = _Ridge(np.delete(newest, block, axis=0), np.delete(guides, block, axis=0))
        centred = (X[block] - mean).reshape(-1, X.shape[2])
        components = [centred @ ridge.weights(penalty) for penalty in _SPATIAL_PENALTIES]
        pieces.append(np.reshape(components, (len(components), len(block), -1)))
    return np.concatenate(pieces, axis=1)


def _held_out_errors(features: FloatArray, y: FloatArray) -> FloatArray:
    """The cross-validated squared error at each temporal penalty."""
    errors = np.zeros(len(_TEMPORAL_PENALTIES))
    for block in _blocks(len(y)):
        ridge = _Ridge(np.delete(features, block, axis=0), np.delete(y, block, axis=0))
        misses = (ridge.predict(features[block], p) - y[block] for p in _TEMPORAL_PENALTIES)
        errors += [(miss**2).sum() for miss in misses]
    return errors


class _Ridge:
    """Ridge regression on standardised features, ready for any penalty."""

    def __init__(self, X: FloatArray, y: FloatArray) -> None:
        self._mean, self._target_mean = X.mean(axis=0), y.mean(axis=0)
        centred = X - self._mean
        scatter = centred.T @ centred
        norms = np.sqrt(np.diag(scatter))
        self._scale = np.where(norms > 0, norms, 1)[:, None]
        self._correlation = scatter / self._scale / self._scale.T
        self._cross = centred.T @ y / self._scale

    def weights(self, penalty: float) -> FloatArray:
        factor = linalg.cho_factor(self._correlation + penalty * np.eye(len(self._scale)))
        weights: FloatArray = linalg.cho_solve(factor, self._cross) / self._scale
        return weights

    def predict(self, X: FloatArray, penalty: float) -> FloatArray:
        predicted: FloatArray = (X - self._mean) @ self.weights(penalty) + self._target_mean
        return predicted
