from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from megbci_gui.decoding.estimators.mahalanobis import (
    BhattacharyyaTree,
    GeneticMahalanobis,
    SubsetFitness,
    bhattacharyya_distance,
    tree_probabilities,
)


def trials(n_features, informative, sizes=(2.0,) * 4, n=120, seed=0):
    """Class i is raised in the feature `informative[i]`."""
    y = np.arange(n) % 4
    X = np.random.default_rng(seed).standard_normal((n, n_features))
    X[np.arange(n), np.array(informative)[y]] += np.array(sizes)[y]
    return X, y


def test_the_class_is_the_nearest_by_scipys_mahalanobis_distance():
    X, y = trials(4, range(4))
    X = 1e-26 * X @ np.random.default_rng(1).standard_normal((4, 4))
    means = np.array([X[y == label].mean(axis=0) for label in range(4)])
    distances = cdist(X, means, "mahalanobis", VI=np.linalg.inv(np.cov((X - means[y]).T)))
    np.testing.assert_array_equal(GeneticMahalanobis().fit(X, y).predict(X), distances.argmin(1))


def test_fitness_counts_the_trials_that_scikit_learn_gets_right():
    X, y = trials(9, range(4))
    fitness, subsets = SubsetFitness(X, y, 4), np.array([[0, 1, 2, 3], [8, 2, 5, 0]])
    folds = PredefinedSplit(fitness.folds)
    lda = LinearDiscriminantAnalysis()
    expected = [(cross_val_predict(lda, X[:, s], y, cv=folds) == y).sum() for s in subsets]
    np.testing.assert_array_equal(np.floor(fitness(subsets)), expected)


def test_the_search_matches_an_exhaustive_one():
    X, y = trials(16, (1, 5, 9, 15), sizes=(1.5,) * 4)
    every = np.array(list(combinations(range(16), 4)))
    best = every[SubsetFitness(X, y, 4)(every).argmax()]
    np.testing.assert_array_equal(GeneticMahalanobis().fit(X, y).features_, best)


def test_the_search_finds_its_features_among_a_helmets_sensors():
    informative = (3, 77, 150, 305)
    model = GeneticMahalanobis().fit(*trials(306, informative))
    assert len(set(model.features_) & set(informative)) >= 3


def test_bhattacharyya_distance_equals_its_integral():
    rng = np.random.default_rng(0)
    one, other = rng.normal(0, 1, (50, 1)), rng.normal(1, 3, (70, 1))
    p, q = (stats.norm(group.mean(), group.std()).pdf for group in (one, other))
    overlap = integrate.quad(lambda x: np.sqrt(p(x) * q(x)), -30, 30)[0]
    assert bhattacharyya_distance(one, other)[0] == pytest.approx(-np.log(overlap), rel=1e-4)


def test_the_tree_splits_the_clearest_class_off_first():
    setting = (24, (2, 7, 11, 20), (4, 12, 3, 7))
    tree = BhattacharyyaTree().fit(*trials(*setting))
    assert tree.order_[:2].tolist() == [1, 3]
    assert np.count_nonzero(tree.coef_, axis=0).tolist() == [4, 4, 4]
    assert tree.score(*trials(*setting, seed=1)) > 0.95


def test_the_likeliest_class_is_the_one_at_which_the_tree_stops():
    scores, order = np.random.default_rng(0).normal(0, 1, (500, 3)), np.array([2, 0, 3, 1])
    stops = [next((level for level in range(3) if row[level] > 0), 3) for row in scores]
    probabilities = tree_probabilities(scores, order)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), order[stops])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


@pytest.mark.parametrize("classifier", [GeneticMahalanobis(), BhattacharyyaTree()])
def test_flat_and_repeated_features_do_no_harm(classifier):
    X, y = trials(4, range(4), sizes=(6,) * 4)
    X = np.hstack([X, X, np.zeros((len(X), 2))])
    assert classifier.fit(X, y).score(X, y) > 0.9
