"""Burg spectra of 306 channels, against statsmodels channel by channel."""

import numpy as np
from scipy.signal import lfilter
from statsmodels.regression.linear_model import burg as statsmodels_burg

from benchmarks.timing import compare, median_seconds
from megbci_gui.dsp.spectra import burg_power

SFREQ, ORDER = 1000.0, 28
FREQS = np.arange(0.0, 201.0, 2.0)


def peer_power(data):
    fits = [statsmodels_burg(row, ORDER) for row in data]
    coefficients, variances = (np.array(part) for part in zip(*fits, strict=True))
    delays = np.exp(-2j * np.pi / SFREQ * np.outer(np.arange(1, ORDER + 1), FREQS))
    return 2 / SFREQ * variances[:, None] / np.abs(1 - coefficients @ delays) ** 2


def measure(n_times):
    noise = np.random.default_rng(0).standard_normal((306, n_times))
    data = 1e-12 * lfilter([1], [1, -1.6, 0.7], noise)
    np.testing.assert_allclose(burg_power(data, SFREQ, FREQS, ORDER), peer_power(data), rtol=1e-6)
    compare(
        f"Burg spectra, 306 channels x {n_times} samples, order {ORDER}",
        median_seconds(lambda: burg_power(data, SFREQ, FREQS, ORDER), 51),
        "statsmodels",
        median_seconds(lambda: peer_power(data), 9),
        target=10,
    )


if __name__ == "__main__":
    for n_times in (200, 500, 1000):
        measure(n_times)
