"""The optimal linear estimator and naive Bayes, on features selected by ANOVA (Sudre 2008)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, class_means, flat


def best_by_anova(X: FloatArray, indices: IntArray, n_features: int) -> IntArray:
    """The columns with the highest one-way F, best first. Constant ones come last."""
    fitted = class_means(X, indices)[indices]
    between, within = fitted.var(axis=0), (X - fitted).var(axis=0)
    share = np.divide(between, between + within, out=np.zeros_like(within), where=np.ptp(X, 0) > 0)
    return np.argsort(-share, kind="stable")[:n_features]


class OptimalLinearEstimator(ScoringClassifier):
    """Least squares from the best features to each class's place; the nearest place wins.

    `places` has a row for each class. By default the classes are equally far apart.
    """

    def __init__(self, places: FloatArray | None = None, n_features: int = 100) -> None:
        self.places = places
        self.n_features = n_features

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n_trials, ...), which is flattened, and y (n_trials,)."""
        rows, indices = flat(X), self._learn_classes(y)
        n = len(self.classes_)
        self.places_ = np.eye(n) - 1 / n if self.places is None else np.array(self.places, float)
        self.selected_ = best_by_anova(rows, indices, self.n_features)
        self.coef_ = np.linalg.lstsq(rows[:, self.selected_], self.places_[indices])[0]
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        estimates = flat(X)[:, self.selected_] @ self.coef_
        scores: FloatArray = -((estimates[:, None] - self.places_) ** 2).sum(axis=2)
        return scores


class NaiveBayes(ScoringClassifier):
    """Independent Gaussians on the best features, with every class equally likely."""

    def __init__(self, n_features: int = 100) -> None:
        self.n_features = n_features

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n_trials, ...), which is flattened, and y (n_trials,)."""
        rows, indices = flat(X), self._learn_classes(y)
        self.selected_ = best_by_anova(rows, indices, self.n_features)
        rows = rows[:, self.selected_]
        self.means_ = class_means(rows, indices)
        floor = 1e-9 * rows.var(axis=0).max() or 1.0
        self.variances_ = class_means((rows - self.means_[indices]) ** 2, indices) + floor
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        squares = (flat(X)[:, None, self.selected_] - self.means_) ** 2
        scores: FloatArray = -0.5 * (squares / self.variances_ + np.log(self.variances_)).sum(2)
        return scores
