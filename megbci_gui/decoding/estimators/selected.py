"""The optimal linear estimator and naive Bayes, on features selected by ANOVA (Sudre 2008)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.naive_bayes import GaussianNB

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, flat


def anova(values: FloatArray, labels: IntArray) -> tuple[FloatArray, FloatArray]:
    """One-way F and p of each feature of `values`, (n_trials, ...). A flat one has an F of 0."""
    rows = flat(values)
    varies = np.ptp(rows, axis=0) > 0
    f, p = np.zeros(rows.shape[1]), np.ones(rows.shape[1])
    if varies.any():
        f[varies], p[varies] = stats.f_oneway(
            *(rows[labels == label][:, varies] for label in np.unique(labels))
        )
    return f.reshape(values.shape[1:]), p.reshape(values.shape[1:])


def best_by_anova(X: FloatArray, indices: IntArray, n_features: int) -> IntArray:
    """The columns of X, shape (n_trials, n), with the highest F, best first."""
    return np.argsort(-anova(X, indices)[0], kind="stable")[:n_features]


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
        fitted = GaussianNB().fit(rows[:, self.selected_], indices)
        self.means_, self.variances_ = fitted.theta_, fitted.var_ + (not fitted.epsilon_)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        # Not scikit-learn's, which rounds otherwise than the runs that are stored.
        squares = (flat(X)[:, None, self.selected_] - self.means_) ** 2
        scores: FloatArray = -0.5 * (squares / self.variances_ + np.log(self.variances_)).sum(2)
        return scores
