import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.training.examples import stratified_folds
from megbci_gui.decoding.training.scores import accuracy, balanced_accuracy


def test_accuracy_on_new_trials_is_the_exact_binomial():
    true = np.arange(80) % 4
    predicted = np.where(np.arange(80) < 32, true, (true + 1) % 4)
    score = accuracy(true, predicted[None], 4, cross_validated=False)
    assert (score.value, score.chance, score.n) == (0.4, 0.25, 80)
    assert score.p_value == pytest.approx(stats.binomtest(32, 80, 0.25, "greater").pvalue)
    assert (score.low, score.high) == pytest.approx(stats.binomtest(32, 80).proportion_ci())


def test_always_answering_the_common_class_is_chance():
    true, always = (np.arange(100) < 10).astype(int), np.zeros(100, dtype=int)
    score = accuracy(true, always[None], 2, cross_validated=False)
    assert score.value == pytest.approx(score.chance)
    assert not score.beats_chance
    assert not balanced_accuracy(true, always, np.arange(100), 2, False).beats_chance


def test_cross_validated_noise_beats_chance_no_more_often_than_it_should():
    rng, true, ours, binomial = np.random.default_rng(0), np.arange(40) % 2, [], []
    for _ in range(500):
        X, folds, predicted = (
            rng.standard_normal((40, 20)),
            stratified_folds(true, 10, 1, int(rng.integers(2**31)))[0],
            0 * true,
        )
        for test in (folds == fold for fold in range(10)):
            predicted[test] = ShrinkageLda(1).fit(X[~test], true[~test]).predict(X[test])
        ours.append(accuracy(true, predicted[None], 2, cross_validated=True).beats_chance)
        binomial.append(accuracy(true, predicted[None], 2, cross_validated=False).beats_chance)
    assert np.mean(ours) <= 0.05 < np.mean(binomial)


def _windows(rng, share_right):
    """20 trials of 30 or 60 windows, whose answers go together within a trial."""
    trial = np.repeat(np.arange(20), np.tile([30, 60], 10))
    true = trial % 2
    noise = np.sqrt(0.5) * (rng.standard_normal(20)[trial] + rng.standard_normal(len(trial)))
    return true, np.where(noise < stats.norm.ppf(share_right), true, 1 - true), trial


def test_balanced_accuracy_is_scikit_learns():
    true, predicted, trial = _windows(np.random.default_rng(0), 0.8)
    score = balanced_accuracy(true, predicted, trial, 2, False)
    assert score.value == pytest.approx(balanced_accuracy_score(true, predicted))
    assert (score.n, score.chance, score.beats_chance) == (20, 0.5, True)


@pytest.mark.parametrize("share_right", [0.5, 0.8])
def test_the_interval_and_p_value_hold_for_windows_that_go_together(share_right):
    rng = np.random.default_rng(1)
    scores = [balanced_accuracy(*_windows(rng, share_right), 2, False) for _ in range(400)]
    assert 0.93 < np.mean([score.low <= share_right <= score.high for score in scores]) < 0.995
    beating = np.mean([score.beats_chance for score in scores])
    assert beating < 0.075 if share_right == 0.5 else beating > 0.95


def test_more_windows_of_the_same_trials_add_no_certainty():
    windows = _windows(np.random.default_rng(2), 0.6)
    once = balanced_accuracy(*windows, 2, False)
    tenfold = balanced_accuracy(*(np.repeat(each, 10) for each in windows), 2, False)
    assert (tenfold.low, tenfold.p_value) == pytest.approx((once.low, once.p_value))
