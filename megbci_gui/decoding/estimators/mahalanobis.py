"""The Mahalanobis classifiers of Battapady et al. (2009): by genetic search, and as a tree."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, flat, softmax

# Added to each variance as a share of it, so that two copies of a feature do no harm.
_JITTER = 1e-6
_INNER_FOLDS = 10
_MUTATION_RATE = 0.15
_ELITE = 2


def class_moments(X: FloatArray, codes: IntArray, n_classes: int) -> tuple[FloatArray, FloatArray]:
    """The class means, shape (n_classes, n_features), and the pooled covariance within them."""
    members = np.eye(n_classes)[codes]
    means = members.T @ X / np.maximum(members.sum(axis=0), 1)[:, None]
    residuals = X - means[codes]
    covariance = residuals.T @ residuals / max(len(X) - n_classes, 1)
    variances = X.var(axis=0)
    return means, covariance + np.diag(np.where(variances > 0, _JITTER * variances, 1))


def discriminants(means: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weights and offsets whose largest x @ weights + offsets marks the nearest class mean.

    Half the squared distance differs from that sum by a term that all classes share. Leading
    axes of the arguments are kept.
    """
    weights = np.linalg.solve(covariance, means.mT)
    return weights, -0.5 * np.vecdot(means, weights.mT)


class GeneticMahalanobis(ScoringClassifier):
    """Assigns the nearest class mean, on the `n_features` that a genetic algorithm finds.

    A subset's fitness is its cross-validated accuracy within the training data.
    """

    def __init__(
        self, n_features: int = 4, population: int = 60, generations: int = 30, seed: int = 0
    ) -> None:
        self.n_features = n_features
        self.population = population
        self.generations = generations
        self.seed = seed

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """X has shape (n_trials, n_features), and y (n_trials,)."""
        X, codes = flat(X), self._learn_classes(y)
        n_classes = len(self.classes_)
        self.features_ = self._evolve(SubsetFitness(X, codes, n_classes), X.shape[1])
        moments = class_moments(X[:, self.features_], codes, n_classes)
        self.coef_ = np.zeros((X.shape[1], n_classes))
        self.coef_[self.features_], self.intercept_ = discriminants(*moments)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        scores: FloatArray = flat(X) @ self.coef_ + self.intercept_
        return scores

    def _evolve(self, fitness: "SubsetFitness", n_available: int) -> IntArray:
        if n_available <= self.n_features:
            return np.arange(n_available)
        rng = np.random.default_rng(self.seed)
        # The first generation deals the features out like cards, so that few go untried.
        n_genes = self.population * self.n_features
        decks = [rng.permutation(n_available) for _ in range(n_genes // n_available + 1)]
        dealt = np.concatenate(decks)[:n_genes].reshape(self.population, -1)
        subsets = _draw(dealt, self.n_features, n_available, rng)
        for _ in range(self.generations):
            ranked = subsets[np.argsort(-fitness(subsets), kind="stable")]
            subsets = np.vstack([ranked[:_ELITE], _offspring(ranked, n_available, rng)[_ELITE:]])
        return np.sort(subsets[fitness(subsets).argmax()])


def _offspring(ranked: IntArray, n_available: int, rng: np.random.Generator) -> IntArray:
    """Children of parents that each won a tournament of two. `ranked` has the fittest first."""
    n, size = ranked.shape
    genes = ranked[rng.integers(n, size=(n, 2, 2)).min(axis=2)].reshape(n, -1)
    mutated = rng.random(genes.shape) < _MUTATION_RATE
    genes[mutated] = rng.integers(n_available, size=mutated.sum())
    return _draw(genes, size, n_available, rng)


def _draw(genes: IntArray, size: int, n_available: int, rng: np.random.Generator) -> IntArray:
    """`size` different features from each row of `genes`, topped up at random where too few."""
    priority = rng.random((len(genes), n_available))
    priority[np.arange(len(genes))[:, None], genes] += 1
    return np.argpartition(-priority, size - 1, axis=1)[:, :size]


class SubsetFitness:
    """The cross-validated accuracy of many subsets of the features at once."""

    def __init__(self, X: FloatArray, codes: IntArray, n_classes: int) -> None:
        self._X, self._codes = X, codes
        n_folds = min(_INNER_FOLDS, len(X))
        # Dealing the trials out class by class keeps each fold's classes in proportion.
        self.folds = np.argsort(np.argsort(codes, kind="stable")) % n_folds
        kept = [self.folds != fold for fold in range(n_folds)]
        moments = [class_moments(X[rows], codes[rows], n_classes) for rows in kept]
        self._means, self._covariances = (np.array(part) for part in zip(*moments, strict=True))

    def __call__(self, subsets: IntArray) -> FloatArray:
        """Trials right, plus under 1 for confidence to break ties, for each row of `subsets`."""
        means = self._means[:, :, subsets].transpose(0, 2, 1, 3)
        covariances = self._covariances[:, subsets[:, :, None], subsets[:, None, :]]
        weights, offsets = discriminants(means, covariances)
        scores = (self._X[:, subsets][:, :, None] @ weights[self.folds])[:, :, 0]
        scores += offsets[self.folds]
        right = scores.argmax(axis=2) == self._codes[:, None]
        confidence = softmax(scores)[np.arange(len(scores)), :, self._codes]
        fitness: FloatArray = right.sum(axis=0) + 0.99 * confidence.mean(axis=0)
        return fitness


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
        """X has shape (n_trials, n_features), and y (n_trials,)."""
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
        self._check_levels()
        probabilities = tree_probabilities(flat(X) @ self.coef_ + self.intercept_, self.order_)
        return np.log(np.maximum(probabilities, np.finfo(float).tiny))

    def _check_levels(self) -> None:
        """A tree from a file must have one level for each class but the last, as after `fit`."""
        n_classes = len(self.classes_)
        has_each_class = np.array_equal(np.sort(self.order_), np.arange(n_classes))
        if not (
            has_each_class and self.coef_.shape[1:] == self.intercept_.shape == (n_classes - 1,)
        ):
            raise ValueError("its tree's levels do not match its classes")

    def _clearest(self, X: FloatArray, codes: IntArray, among: list[int]) -> tuple[int, IntArray]:
        """The class that stands furthest from the others, and the features in which it does."""
        distances = np.array([bhattacharyya_distance(X[codes == c], X[codes != c]) for c in among])
        best = np.argsort(-distances, axis=1, kind="stable")[:, : self.n_features]
        winner = int(np.take_along_axis(distances, best, axis=1).sum(axis=1).argmax())
        return among[winner], best[winner]
