import mne
import numpy as np
import pytest

from tests.dsp.cleaning_helpers import fit, pushed, reloaded

SFREQ = 1000
# The P, Q, R, S and T waves: height, time and width in seconds.
WAVES = [
    (0.1, -0.16, 0.025),
    (-0.1, -0.03, 0.008),
    (1, 0, 0.01),
    (-0.2, 0.03, 0.008),
    (0.3, 0.25, 0.04),
]


def recording(seed, polarity=1):
    """Eight sensors that see a heart, and what they would read without it."""
    rng, times = np.random.default_rng(seed), np.arange(60 * SFREQ) / SFREQ
    beats = np.cumsum(rng.uniform(0.75, 1.05, 64))
    lag = times - beats[np.abs(times[:, None] - beats).argmin(axis=1)]
    heart = sum(height * np.exp(-(((lag - at) / width) ** 2) / 2) for height, at, width in WAVES)
    brain = 1e-13 * rng.standard_normal((8, len(times))) + 1e-11
    ecg = 1e-3 * (polarity * heart + 0.01 * rng.standard_normal(len(times)) + np.sin(times))
    data = np.vstack([brain + 1e-12 * np.outer(np.linspace(-2, 2, 8), heart), ecg])
    info = mne.create_info(9, SFREQ, ["mag"] * 8 + ["ecg"])
    return mne.io.RawArray(data, info, verbose="error"), brain


@pytest.mark.parametrize("polarity", [1, -1])
def test_most_of_the_heartbeat_goes_from_a_later_run(polarity):
    model = reloaded(fit(recording(0, polarity)[0], heartbeat=True))
    raw, brain = recording(1, polarity)
    before, after = raw.get_data("mag") - brain, pushed(model, raw) - brain
    assert (after**2).sum() < 0.15 * (before**2).sum()


def test_subtraction_is_causal_and_ignores_block_sizes():
    raw, _ = recording(0)
    model = fit(raw, heartbeat=True)
    raw.crop(0, 5)
    expected = pushed(model, raw, size=10_000)
    np.testing.assert_array_equal(pushed(model, raw, size=7), expected)
    raw[:, 2345:] = np.nan
    cleaned = pushed(model, raw, size=10_000)
    np.testing.assert_array_equal(cleaned[:, :2345], expected[:, :2345])
    assert np.isfinite(cleaned).all()


@pytest.mark.parametrize("fault", ["noise", "hum", "flat"])
def test_a_loose_ecg_electrode_gives_a_notice(rng, fault):
    raw, _ = recording(0)
    signals = {"noise": rng.standard_normal(raw.n_times), "hum": np.sin(377 * raw.times), "flat": 0}
    raw[8, :] = 1e-4 * signals[fault]
    model = fit(raw, heartbeat=True)
    assert model.heartbeat is None
    assert "too few clear beats" in model.notices[0]
