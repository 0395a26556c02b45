"""Classifiers of band power, on virtual channels or on sensors.

X has shape (n_trials, n_bands, n_periods, n_channels, n_coefficients); see `BandCoefficients`. With
`sam`, the channels are first turned into virtual channels.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import ScoringClassifier
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.estimators.spatial_filters import Sam, trial_csp, virtual_channels

_HEAD = "head_"
_CSP_FILTERS = 16
_FEWEST_FILTERS = 4


def mean_power(X: FloatArray) -> FloatArray:
    """Each channel's power, with the last axis summed away."""
    power: FloatArray = np.einsum("...k,...k->...", X, X, dtype=float)
    return power


def _plain_power(X: FloatArray) -> FloatArray:
    """Log power after the control period, shape (n_trials, n_bands * n_channels)."""
    power = mean_power(X[:, :, 1:]).mean(axis=2)
    return np.asarray(np.log(np.maximum(power, np.finfo(float).tiny))).reshape(len(X), -1)


class _Spatial(ScoringClassifier):
    """After SAM, `images_` (n_bands, n_classes, n_sources) lie on `grid_` (n_sources, 3), and
    the virtual channels at `positions_` (n_bands, n_virtual, 3), in metres in the head's frame.
    """

    def _fit_sam(self, sam: Sam, X: FloatArray, codes: IntArray) -> None:
        """`X` has shape (n_trials, n_bands, n_periods, n_channels, n), and `codes` (n_trials,)."""
        found = [virtual_channels(sam, band[:, 0], band[:, -1], codes) for band in X.swapaxes(0, 1)]
        n_virtual = min(len(band.weights) for band in found)
        self.filters_ = np.array([band.weights[:n_virtual] for band in found])
        self.positions_ = np.array([band.positions[:n_virtual] for band in found])
        self.images_ = np.array([band.images for band in found], dtype=np.float32)
        self.grid_ = sam.fields.positions

    def _power(self, X: FloatArray) -> FloatArray:
        """Shape (n_trials, n_bands, n_periods - 1, n_filters): the control is left out."""
        X = X[:, :, 1:]
        return mean_power(self.filters_[:, None] @ X if hasattr(self, "filters_") else X)

    def _log_power(self, X: FloatArray) -> FloatArray:
        return np.log(np.maximum(self._power(X), np.finfo(float).tiny))


class ActivePower(_Spatial):
    """Gives `classifier` the power of each virtual channel, or of each sensor."""

    def __init__(
        self, classifier: ScoringClassifier, sam: Sam | None = None, log: bool = True
    ) -> None:
        self.classifier = classifier
        self.sam = sam
        self.log = log

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n_trials, n_bands, n_periods, n_channels, n_coefficients)."""
        X, codes = np.asarray(X), self._learn_classes(y)
        if self.sam is not None:
            self._fit_sam(self.sam, X, codes)
        head = clone(self.classifier).fit(self._features(X), codes)
        # A decoder file holds only the outer estimator's own arrays.
        for name, value in vars(head).items():
            if name.endswith("_"):
                setattr(self, _HEAD + name, value)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        head = clone(self.classifier)
        for name, value in vars(self).items():
            if name.startswith(_HEAD):
                setattr(head, name.removeprefix(_HEAD), value)
        scores: FloatArray = head.decision_function(self._features(X))
        return scores

    def _features(self, X: FloatArray) -> FloatArray:
        return self._log_power(X) if self.log else self._power(X)


class PowerCourse(_Spatial):
    """Shrinkage LDA on log power in every band and period, of virtual channels or else of CSP.

    A few dozen trials cannot say how many filters are best. So the LDAs on the first 4, 8, 16
    and so on are averaged, which weighs a filter by its rank. With few sensors, an LDA on their
    plain power over the whole trial has half the vote, since it lasts better from day to day.
    """

    def __init__(self, sam: Sam | None = None) -> None:
        self.sam = sam

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n_trials, n_bands, n_periods, n_channels, n_coefficients)."""
        X, codes = np.asarray(X), self._learn_classes(y)
        if self.sam is not None:
            self._fit_sam(self.sam, X, codes)
        else:
            filters = [trial_csp(b, codes, _CSP_FILTERS) for b in X.swapaxes(0, 1)]
            self.filters_ = np.array(filters, dtype=np.float32)
        features = self._log_power(X)
        counts = self._filter_counts(features.shape[-1])
        self.coef_ = np.zeros((*features.shape[1:], len(self.classes_)))
        self.intercept_ = np.zeros(len(self.classes_))
        for count in counts:
            lda = ShrinkageLda().fit(features[..., :count], codes)
            part = self.coef_[:, :, :count]
            part += lda.coef_.reshape(part.shape) / len(counts)
            self.intercept_ += (lda.intercept_ - lda.centre_ @ lda.coef_) / len(counts)
        if self.sam is None and X.shape[3] <= _CSP_FILTERS:
            lda = ShrinkageLda().fit(_plain_power(X), codes)
            self.plain_coef_ = lda.coef_
            self.intercept_ += lda.intercept_ - lda.centre_ @ lda.coef_
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        scores: FloatArray = np.tensordot(self._log_power(X), self.coef_, 3) + self.intercept_
        if hasattr(self, "plain_coef_"):
            scores = (scores + _plain_power(X) @ self.plain_coef_) / 2
        return scores

    def _filter_counts(self, n_filters: int) -> list[int]:
        if self.sam and self.sam.n_peaks is None:  # The user's own channels have no rank.
            return [n_filters]
        doubled = (_FEWEST_FILTERS << step for step in range(n_filters.bit_length()))
        return sorted({min(count, n_filters) for count in doubled})
