import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression, Ridge

from megbci_gui.decoding.estimators.lagged import LaggedMoments, LaggedRidge


def spec(signal, n_lags):
    return np.hstack([signal[n_lags - 1 - lag : len(signal) - lag] for lag in range(n_lags)])


def series(n, seed=0):
    rng = np.random.default_rng(seed)
    signal = lfilter([1], [1, -0.9], rng.standard_normal((n, 7)), axis=0) + rng.normal(0, 3, 7)
    return signal, np.roll(signal[:, :2], 2, axis=0) + rng.standard_normal((n, 2))


@pytest.mark.parametrize(("n", "n_lags"), [(50, 1), (400, 2), (401, 20), (12_500, 5)])
def test_the_fit_equals_ridge_on_the_lagged_matrix(n, n_lags):
    signal, target = series(n)
    ours = LaggedRidge(n_lags, alpha=3.0).fit(signal, target)
    theirs = Ridge(3.0).fit(spec(signal, n_lags), target[n_lags - 1 :])
    np.testing.assert_allclose(ours.coef_.reshape(-1, 2), theirs.coef_.T, atol=1e-9)
    expected = theirs.predict(spec(signal, n_lags))
    np.testing.assert_allclose(ours.predict(signal)[n_lags - 1 :], expected, atol=1e-8)


def test_pieces_with_and_without_breaks_between_them_add_up():
    signal, target = series(900)
    pieces, moments = (
        [(5, 200), (200, 201), (201, 450), (600, 603), (700, 900)],
        LaggedMoments(6, 7, 2),
    )
    for start, stop in pieces:
        moments.add(signal[start - 5 : stop], target[start:stop])
    weights, intercept = moments.solve(0.0)
    rows = np.concatenate([np.arange(*piece) for piece in pieces])
    expected = LinearRegression().fit(spec(signal, 6)[rows - 5], target[rows])
    np.testing.assert_allclose(weights.reshape(-1, 2), expected.coef_.T, atol=1e-7)
    np.testing.assert_allclose(intercept, expected.intercept_, atol=1e-7)
    np.testing.assert_allclose(moments.covariance(), np.cov(signal[rows].T, ddof=0))


def test_least_squares_copes_with_dependent_channels_mixed_units_and_breaks():
    signal, target = series(500)
    mixed = signal @ np.random.default_rng(1).standard_normal((7, 12)) * np.logspace(-13, -11, 12)
    ours = LaggedRidge(3, alpha=0.0).fit(mixed, target, groups=np.arange(500) // 250)
    rows = np.delete(np.arange(2, 500), [248, 249])
    theirs = LinearRegression().fit(spec(signal, 3)[rows - 2], target[rows])
    np.testing.assert_allclose(ours.predict(mixed)[2:], theirs.predict(spec(signal, 3)), atol=1e-6)
