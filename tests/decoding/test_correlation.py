import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import pearsonr

from megbci_gui.decoding.training.scores import correlation_score

RATE, N = 50, 1125


def laps(rng, n=N):
    """Circling at an uneven pace, some 4 s a lap."""
    pace = 1 + 0.15 * slow_noise(rng, 0.98, n)[:, 0]
    phase = 2 * np.pi * (rng.random() + np.cumsum(pace) / (4 * RATE))
    return np.column_stack([np.cos(phase), np.sin(phase)])


def slow_noise(rng, pole, n=N):
    noise = lfilter([1], [1, -pole], rng.standard_normal((n + 1000, 2)), axis=0)[1000:]
    return noise * np.sqrt(1 - pole**2)


def test_r_equals_scipys():
    rng = np.random.default_rng(0)
    true = laps(rng)
    predicted = true + slow_noise(rng, 0.9) + 5
    score = correlation_score(true, predicted, RATE)
    assert score.low < score.value == pytest.approx(pearsonr(true, predicted).statistic.mean())
    assert score.p_value < 0.01


@pytest.mark.parametrize("noise", [lambda rng: slow_noise(rng, 0.99), laps], ids=["slow", "laps"])
def test_an_unrelated_trace_is_significant_one_time_in_twenty(noise):
    rng = np.random.default_rng(1)
    pairs = [(laps(rng), noise(rng)) for _ in range(300)]
    assert np.mean([correlation_score(*pair, RATE).beats_chance for pair in pairs]) < 0.085
    naive = [pearsonr(a[:, 0], b[:, 0], alternative="greater").pvalue for a, b in pairs]
    assert np.mean(np.less(naive, 0.05)) > 0.2


@pytest.mark.parametrize("pole", [0.5, 0.97])
def test_the_interval_covers_the_true_correlation(pole):
    rng = np.random.default_rng(2)
    truth = np.sqrt(0.5 / 1.5)  # The laps' variance over the prediction's.
    traces = [laps(rng) for _ in range(200)]
    scores = [correlation_score(true, true + slow_noise(rng, pole), RATE) for true in traces]
    assert 0.9 <= np.mean([score.low <= truth <= score.high for score in scores]) < 1


def test_flat_and_perfect_predictions_have_finite_scores():
    true = laps(np.random.default_rng(3))
    flat = correlation_score(true, np.full_like(true, 0.1), RATE)
    assert (flat.value, flat.p_value) == (0, 1)
    perfect = correlation_score(true, 2 * true, RATE)
    assert (perfect.low, perfect.high) == pytest.approx((1, 1))
