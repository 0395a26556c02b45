"""The pentagon study's fit, against scikit-learn's Ridge and MNE's TimeDelayingRidge."""

import time
import tracemalloc

import mne
import numpy as np
from mne.decoding import TimeDelayingRidge
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

from benchmarks.timing import compare, median_seconds, verdict
from megbci_gui.decoding.estimators.lagged import LaggedRidge

N_SAMPLES, N_SENSORS, N_LAGS, SFREQ, ALPHA = 22_500, 248, 20, 1017.25, 1.0
PEER_REPEATS = 3


def make_data():
    """Correlated, slow sensors that carry a circular movement."""
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * 0.3 * np.arange(N_SAMPLES) / SFREQ
    y = np.column_stack([np.cos(phase), np.sin(phase)])
    sources = lfilter([1], [1, -0.95], rng.standard_normal((N_SAMPLES, N_SENSORS)), axis=0)
    X = sources @ rng.standard_normal((N_SENSORS, N_SENSORS)) / 16
    X += 0.05 * y @ rng.standard_normal((2, N_SENSORS)) + 0.3 * rng.standard_normal(X.shape)
    # Starting from the mean makes the fits' different ways with the first rows come to the same.
    X[N_LAGS - 1 :] -= X[N_LAGS - 1 :].mean(axis=0)
    X[: N_LAGS - 1], y[: N_LAGS - 1] = 0, y[N_LAGS - 1 :].mean(axis=0)
    return X, y


def ours(X, y):
    return LaggedRidge(N_LAGS, ALPHA).fit(X, y).coef_


def ridge(X, y):
    design = sliding_window_view(X, N_LAGS, axis=0).reshape(-1, N_SENSORS * N_LAGS, copy=True)
    model = Ridge(ALPHA, solver="cholesky", copy_X=False).fit(design, y[N_LAGS - 1 :])
    return model.coef_.reshape(2, N_SENSORS, N_LAGS).T[::-1]


def time_delaying_ridge(X, y):
    with mne.use_log_level("error"):
        return TimeDelayingRidge(0, (N_LAGS - 1) / SFREQ, SFREQ, ALPHA).fit(X, y).coef_.T


def time_peer(peer, X, y, expected, tolerance):
    times = []
    for _ in range(PEER_REPEATS):
        start = time.perf_counter()
        weights = peer(X, y)
        times.append(time.perf_counter() - start)
    error = np.linalg.norm(weights - expected) / np.linalg.norm(expected)
    assert error < tolerance, f"{peer.__name__} differs by {error:.1e}"
    print(f"{peer.__name__}: {np.median(times):.2f} s; weights differ by {error:.0e}", flush=True)
    return float(np.median(times))


def main():
    X, y = make_data()
    tracemalloc.start()
    weights = ours(X, y)
    gigabytes = (tracemalloc.get_traced_memory()[1] + X.nbytes) / 1e9
    tracemalloc.stop()
    met = verdict(gigabytes < 1)
    print(f"Peak memory of the fit, with its data: {gigabytes:.2f} GB (target 1 GB, {met})")
    peers = {
        "Ridge": time_peer(ridge, X, y, weights, 1e-8),
        # MNE takes the lagged columns to share one mean, which they do only nearly.
        "TimeDelayingRidge": time_peer(time_delaying_ridge, X, y, weights, 1e-3),
    }
    faster = min(peers, key=peers.get)
    work = f"Pentagon fit, {N_SAMPLES} samples x {N_SENSORS} sensors x {N_LAGS} lags"
    compare(work, median_seconds(lambda: ours(X, y), 5), faster, peers[faster], target=6)


if __name__ == "__main__":
    main()
