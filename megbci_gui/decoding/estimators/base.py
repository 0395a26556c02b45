"""What the estimators share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError

from megbci_gui.core.types import FloatArray, IntArray


class ScoringClassifier(ClassifierMixin, BaseEstimator):
    """A classifier whose `decision_function` gives each class's log odds, up to a constant.

    Its checks are light, because feedback calls it at every hop.
    """

    def decision_function(self, X: FloatArray) -> FloatArray:
        """Shape (n, n_classes)."""
        raise NotImplementedError

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Probabilities, shape (n, n_classes)."""
        if not hasattr(self, "classes_"):
            raise NotFittedError(f"This {type(self).__name__} has not been fitted.")
        return softmax(self.decision_function(np.asarray(X)))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The most probable class of each row, shape (n,)."""
        best = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[best]
        return labels

    def _learn_classes(self, y: ArrayLike) -> IntArray:
        """Set `classes_`, and return each row's index into it."""
        self.classes_, indices = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"{type(self).__name__} needs two classes, but y has one.")
        return indices


def softmax(scores: FloatArray) -> FloatArray:
    """Probabilities from log odds, along the last axis."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    probabilities: FloatArray = odds / odds.sum(axis=-1, keepdims=True)
    return probabilities


def class_means(X: FloatArray, indices: IntArray) -> FloatArray:
    """Shape (n_classes, ...)."""
    return np.array([X[indices == i].mean(axis=0, dtype=float) for i in range(indices.max() + 1)])


def flat(X: ArrayLike) -> FloatArray:
    """One row of 64-bit features per example."""
    array = np.asarray(X, dtype=float)
    return array.reshape(len(array), -1)


def matrix_function(
    matrices: FloatArray, function: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """Apply a function to the eigenvalues of symmetric matrices, shape (..., n, n)."""
    values, vectors = np.linalg.eigh(matrices)
    result: FloatArray = (vectors * function(values)[..., None, :]) @ vectors.mT
    return result
