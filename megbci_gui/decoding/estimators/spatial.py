"""A classifier of band power that learns its own spatial filters."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, matrix_function
from megbci_gui.decoding.estimators.lda import ShrinkageLda

# Shares of the mean variance. A window has fewer samples than its covariance needs.
_CLASS_RIDGE = 0.1
_WINDOW_RIDGE = 0.1
_LDA_SHRINKAGE = 0.3


class FilterBankTangent(ScoringClassifier):
    """For each band: common spatial patterns, the log of their covariance, and an LDA.

    The bands' log odds are averaged, so none is selected. X has shape (n, n_channels, n_times),
    where `band_edges` says at which times each band starts, and where the last one stops.
    """

    def __init__(self, band_edges: Sequence[int] | None = None, n_filters: int = 10) -> None:
        self.band_edges = band_edges
        self.n_filters = n_filters

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        signals, indices = np.asarray(X), self._learn_classes(y)
        bands = [signals[:, :, band] for band in self._bands(signals)]
        self.filters_ = np.array([_patterns(band, indices, self.n_filters) for band in bands])
        features = self._tangents(signals).swapaxes(0, 1)
        models = [ShrinkageLda(_LDA_SHRINKAGE).fit(band, indices) for band in features]
        self.coef_ = np.vstack([model.coef_ for model in models]) / len(models)
        self.intercept_ = np.mean([m.intercept_ - m.centre_ @ m.coef_ for m in models], axis=0)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        scores: FloatArray = self._tangents(X).reshape(len(X), -1) @ self.coef_ + self.intercept_
        return scores

    def _bands(self, X: FloatArray) -> list[slice]:
        return [slice(*edges) for edges in pairwise(self.band_edges or (0, X.shape[2]))]

    def _tangents(self, X: FloatArray) -> FloatArray:
        """The upper triangles of the log covariances, shape (n, n_bands, n_features)."""
        n_bands, size, _ = self.filters_.shape
        covariances = np.empty((len(X), n_bands, size, size))
        for index, band in enumerate(self._bands(X)):
            sources = self.filters_[index].astype(X.dtype) @ X[:, :, band]
            covariances[:, index] = sources @ sources.mT / sources.shape[2]
        logs = matrix_function(covariances + _WINDOW_RIDGE * np.eye(size), _safe_log)
        return logs[:, :, np.tri(size, dtype=bool)]


def _safe_log(values: FloatArray) -> FloatArray:
    return np.log(np.maximum(values, _WINDOW_RIDGE))  # Rounding can leave less, beside an artefact.


def _patterns(band: FloatArray, indices: IntArray, n_filters: int) -> FloatArray:
    """The filters in whose power the classes differ most, scaled to whiten the training data."""
    power = np.square(band, dtype=float).mean(axis=(1, 2))
    # Each window counts alike, so that an artefact cannot claim a filter.
    levelled = band / np.sqrt(np.where(power > 0, power, 1)).astype(band.dtype)[:, None, None]
    identity = np.eye(band.shape[1])
    classes = [_covariance(levelled[indices == index]) for index in range(indices.max() + 1)]
    shrunk = np.array(classes) + _CLASS_RIDGE * identity
    whitener = matrix_function(shrunk.mean(axis=0), lambda values: values**-0.5)
    contrasts = whitener @ shrunk @ whitener - identity
    filters = np.linalg.eigh((contrasts @ contrasts).sum(axis=0))[1].T[-n_filters:] @ whitener
    usual = filters @ np.mean(classes, axis=0) @ filters.T * np.median(power)
    floor = 1e-6 * np.trace(usual) or 1.0
    return matrix_function(usual, lambda values: np.maximum(values, floor) ** -0.5) @ filters


def _covariance(windows: FloatArray) -> FloatArray:
    samples = windows.swapaxes(0, 1).reshape(windows.shape[1], -1)
    covariance: FloatArray = (samples @ samples.T).astype(float) / samples.shape[1]
    return covariance
