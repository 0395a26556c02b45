"""A decision tree that splits one class off at each level."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, flat
from megbci_gui.decoding.estimators.mahalanobis import class_moments, discriminants


def bhattacharyya_distance(one: FloatArray, other: FloatArray) -> FloatArray:
    """The distance between two groups of rows in each feature, taking each to be Gaussian."""
    spread = np.vstack([one, other]).var(axis=0)
    floor = np.where(spread > 0, 1e-6 * spread, 1)
    first, second = one.var(axis=0) + floor, other.var(axis=0) + floor
    shift = (one.mean(axis=0) - other.mean(axis=0)) ** 2 / (4 * (first + second))
    distance: FloatArray = shift + np.log((first + second) / (2 * np.sqrt(first * second))) / 2
    return distance


def tree_probabilities(scores: FloatArray, order: IntArray) -> FloatArray:
    """Class probabilities from each level's log odds, shape (n_trials, n_classes - 1).

    Level i asks for class `order[i]`. A class that was passed over gets nothing, so the
    likeliest class is always the one at which the tree stops.
    """
    probabilities = np.zeros((len(scores), len(order)))
    left, stopped = np.ones(len(scores)), np.zeros(len(scores), dtype=bool)
    for level, share in enumerate(expit(scores).T):
        stopped |= (share > 0.5) | (level == len(order) - 2)
        probabilities[:, order[level]] = left * share * stopped
        left -= probabilities[:, order[level]]
    probabilities[:, order[-1]] = left
    return probabilities


class BhattacharyyaTree(ScoringClassifier):
    """Tells one class from the rest at each level, by Mahalanobis distance on a few features.

    They are the `n_features` of largest Bhattacharyya distance. The class whose features sum
    to the largest distance goes first, since a mistake at one level cannot be undone below.
    """

    def __init__(self, n_features: int = 4) -> None:
        self.n_features = n_features

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        X, codes = flat(X), self._learn_classes(y)
        remaining = list(range(len(self.classes_)))
        n_levels, order = len(remaining) - 1, []
        self.coef_, self.intercept_ = np.zeros((X.shape[1], n_levels)), np.zeros(n_levels)
        for level in range(n_levels):
            code, features = self._clearest(X, codes, remaining)
            moments = class_moments(X[:, features], (codes == code).astype(int), 2)
            weights, offsets = discriminants(*moments)
            self.coef_[features, level] = weights[:, 1] - weights[:, 0]
            self.intercept_[level] = offsets[1] - offsets[0]
            order.append(code)
            remaining.remove(code)
            X, codes = X[codes != code], codes[codes != code]
        self.order_ = np.array(order + remaining)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        probabilities = tree_probabilities(flat(X) @ self.coef_ + self.intercept_, self.order_)
        return np.log(np.maximum(probabilities, np.finfo(float).tiny))

    def _clearest(self, X: FloatArray, codes: IntArray, among: list[int]) -> tuple[int, IntArray]:
        """The class that stands furthest from the others, and the features in which it does."""
        distances = np.array([bhattacharyya_distance(X[codes == c], X[codes != c]) for c in among])
        best = np.argsort(-distances, axis=1, kind="stable")[:, : self.n_features]
        winner = int(np.take_along_axis(distances, best, axis=1).sum(axis=1).argmax())
        return among[winner], best[winner]
