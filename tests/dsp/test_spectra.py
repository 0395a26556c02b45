import numpy as np
import pytest
from scipy import signal
from statsmodels.regression.linear_model import burg as statsmodels_burg

from megbci_gui.core.errors import MegbciError
from megbci_gui.dsp.spectra import band_power, burg, burg_power, fft_power


@pytest.mark.parametrize("n_times", [128, 61])
def test_fft_power_is_scipys_periodogram(rng, n_times):
    data = rng.standard_normal((2, 3, n_times))
    for ours, theirs in zip(
        fft_power(data, 333), signal.periodogram(data, 333, "hann"), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-15)


def test_band_power_averages_bins_and_never_comes_up_empty():
    freqs = np.array([0.0, 5, 10, 15])
    assert band_power(freqs, 2 * freqs, [(5, 10), (13, 14)]).tolist() == [15, 30]


@pytest.mark.parametrize("order", [1, 2, 28])
def test_burg_equals_statsmodels(rng, order):
    data = 1e-12 * (5 + signal.lfilter([1], [1, -1.6, 0.7], rng.standard_normal((2, 3, 200))))
    coefficients, variances = burg(data, order)
    for index in np.ndindex(2, 3):
        expected, variance = statsmodels_burg(data[index], order)
        np.testing.assert_allclose(coefficients[index], expected, atol=1e-8)
        np.testing.assert_allclose(variances[index], variance, rtol=1e-8)


def test_burg_equals_statsmodels_on_real_meg(read_vendor):
    data = read_vendor("empty_room").get_data("meg")[::20, :500]
    expected = [statsmodels_burg(row, 28)[0] for row in data]
    np.testing.assert_allclose(burg(data, 28)[0], expected, atol=1e-4)


def test_burg_spectrum_of_a_known_process(rng):
    denominator, freqs = [1, -1.6, 0.7], np.arange(5.0, 200, 10)
    data = signal.lfilter([1], denominator, rng.standard_normal(50_000))
    expected = 2 / 1000 * np.abs(signal.freqz([1], denominator, freqs, fs=1000)[1]) ** 2
    np.testing.assert_allclose(burg_power(data, 1000, freqs, 2), expected, rtol=0.1)


def test_burg_survives_flat_and_almost_noiseless_rows(rng):
    tone = np.sin(2 * np.pi * 60 * np.arange(500) / 1000) + 1e-9 * rng.standard_normal(500)
    freqs = np.arange(200.0)
    flat, peaked = burg_power(np.array([np.ones(500), tone]), 1000, freqs, 28)
    assert not flat.any()
    assert (peaked > 0).all()
    assert freqs[peaked.argmax()] == 60


def test_a_window_shorter_than_the_order_is_refused():
    with pytest.raises(MegbciError, match="order 28 needs more than 28 samples"):
        burg(np.zeros((1, 20)), 28)
