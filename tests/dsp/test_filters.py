import numpy as np
import pytest
from scipy import signal

from megbci_gui.core.errors import MegbciError
from megbci_gui.dsp import filters
from megbci_gui.dsp.filters import CausalFilter, SampleHold, butterworth, notches


def in_blocks(push, data, size):
    return np.hstack([push(data[:, i : i + size]) for i in range(0, data.shape[1], size)])


@pytest.mark.parametrize("size", [1, 7, 29, 1000])
def test_filtering_in_blocks_equals_scipy_in_one_go(rng, size):
    data = rng.standard_normal((3, 1000))
    data[:, 0] = 0
    expected = signal.sosfilt(signal.butter(4, (8, 28), "bandpass", fs=1000, output="sos"), data)
    filtered = in_blocks(CausalFilter(butterworth(1000, 8, 28)).push, data, size)
    np.testing.assert_array_equal(filtered, expected)


@pytest.mark.parametrize("changed", [lambda sos, data, state: None, lambda sos, data: None])
def test_filters_do_without_scipys_inner_loop_if_it_has_changed(rng, monkeypatch, changed):
    data, sos = rng.standard_normal((3, 100)), butterworth(1000, 8, 28)
    expected = CausalFilter(sos).push(data)
    monkeypatch.setattr("scipy.signal._sosfilt._sosfilt", changed)
    monkeypatch.setattr(filters, "_SOSFILT", filters._quickest_sosfilt())
    np.testing.assert_array_equal(in_blocks(CausalFilter(sos).push, data, 29), expected)


def test_a_filter_refuses_another_number_of_channels():
    running = CausalFilter(butterworth(1000, 8, 28))
    running.push(np.ones((2, 5)))
    with pytest.raises(ValueError, match="2 channels, not 3"):
        running.push(np.ones((3, 5)))


def test_an_offset_causes_no_ringing():
    filtered = CausalFilter(butterworth(1000, 0.5, None)).push(np.full((1, 500), 100.0))
    assert np.abs(filtered).max() < 1e-6


def test_a_filter_recovers_from_nan_and_leaves_other_channels_alone(rng):
    data, sos = rng.standard_normal((2, 2000)), butterworth(1000, 8, 28)
    expected = CausalFilter(sos).push(data)
    data[0, 100] = np.nan
    filtered = in_blocks(CausalFilter(sos).push, data, 29)
    np.testing.assert_array_equal(filtered[1], expected[1])
    np.testing.assert_allclose(filtered[0, -200:], expected[0, -200:], atol=1e-6)


def test_notches_stop_the_mains_and_its_harmonics_below_nyquist():
    sos = notches(300, 60, 3)
    gains = np.abs(signal.sosfreqz(sos, [60, 120, 20, 90], fs=300)[1])
    assert len(sos) == 2
    np.testing.assert_allclose(gains, [0, 0, 1, 1], atol=0.01)


def test_a_band_above_nyquist_is_refused_and_an_edge_above_it_is_opened():
    np.testing.assert_array_equal(butterworth(160, 62, 87), butterworth(160, 62, None))
    with pytest.raises(MegbciError, match="above 180 Hz"):
        butterworth(160, 90, 120)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_unusable_samples_become_the_last_good_one(size):
    data = np.array([[np.nan, 1, np.inf, np.nan, 2, -1e30, 3]])
    assert in_blocks(SampleHold().push, data, size).tolist() == [[0, 1, 1, 1, 2, 2, 3]]


def test_a_32_bit_overflow_is_held_and_a_large_sound_sample_is_not():
    data = np.array([[1, 3e38, 9e14, 9e14, 9e14]], dtype=np.float32)
    np.testing.assert_array_equal(SampleHold().push(data), data[:, [0, 0, 2, 3, 4]])
