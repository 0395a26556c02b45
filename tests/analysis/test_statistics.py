import numpy as np
import pytest
from sklearn.feature_selection import f_classif
from sklearn.metrics import mutual_info_score

from megbci_gui.analysis import statistics
from megbci_gui.analysis.decodability import lda_evidence
from megbci_gui.decoding.estimators.selected import anova
from tests.analysis.planted import examples_of


def test_cross_validated_noise_is_significant_at_most_one_time_in_twenty():
    rng, labels = np.random.default_rng(0), np.arange(60) % 2
    draws = (examples_of(rng.standard_normal((60, 12)), labels) for _ in range(500))
    noise = [lda_evidence(each, each.X).balanced_accuracy for each in draws]
    assert 0.01 < np.mean(np.array(noise) > statistics.significant_accuracy(60, 2) - 1e-9) < 0.06


def test_with_too_few_trials_no_accuracy_is_significant():
    assert statistics.significant_accuracy(6, 2) > 1


def test_mutual_information_is_scikit_learns():
    counts = np.array([[20, 3, 0], [5, 11, 4], [1, 0, 16]])
    expected = mutual_info_score(None, None, contingency=counts) / np.log(2)
    assert statistics.mutual_information(counts) == pytest.approx(expected)


def test_the_bootstrap_removes_most_of_the_bias_of_guessing():
    tables = np.random.default_rng(0).multinomial(160, np.full(16, 1 / 16), 40).reshape(-1, 4, 4)
    corrected = np.mean([statistics.decoded_information(table) for table in tables])
    assert corrected < statistics.mutual_information(tables).mean() / 3


def test_anova_is_scikit_learns_and_survives_a_flat_feature():
    rng = np.random.default_rng(0)
    labels, values = rng.integers(3, size=40), rng.standard_normal((40, 5))
    expected = f_classif(values, labels)
    f, p = anova(np.column_stack([values, np.ones(40)]), labels)
    np.testing.assert_allclose([f, p], [[*expected[0], 0], [*expected[1], 1]])


def test_a_cosine_is_recovered_and_a_zigzag_is_not_one():
    angles = np.radians([0, 90, 180, 270])
    means = np.column_stack([2 + 3 * np.cos(angles - 4.0), [1, -1, 1, -1]])
    fit = statistics.fit_cosine(angles, means)
    np.testing.assert_allclose([fit.offset[0], fit.depth[0], fit.preferred[0]], [2, 3, 4])
    np.testing.assert_allclose(fit.r_squared, [1, 0], atol=1e-12)


def test_depth_is_stable_only_once_it_stops_straying():
    assert statistics.blocks_until_stable(np.array([-20, -30, -21, -17, -19, -20.0])) == 5
    assert statistics.blocks_until_stable(np.array([-20, -20.0])) == 1
