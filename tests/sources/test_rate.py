"""A stream's true rate, from made-up times of arrival."""

import numpy as np
import pytest

from megbci_gui.sources.rate import RateMeter


def verdicts(true_hz, block, jitter=0.0, stalls=(), lost=False, seconds=90, seed=0):
    """What a meter for 1000 Hz says each quarter second, as the engine asks it, by time."""
    times = np.arange(1, seconds * true_hz / block) * block / true_hz
    times += np.random.default_rng(seed).exponential(jitter, len(times))
    for start, stop in stalls:
        inside = (start < times) & (times < stop)
        times = times[~inside] if lost else np.where(inside, stop, times)
    meter, said = RateMeter(1000.0), {}
    for time in np.maximum.accumulate(times).tolist():
        meter.push(block, time)
        if (quarter := int(4 * time) / 4) not in said:
            said[quarter] = meter.other_rate()
    return {time: rate for time, rate in said.items() if rate}


@pytest.mark.parametrize("true_hz", [250, 781.25, 990, 1017.25, 1024, 2000])
@pytest.mark.parametrize(("block", "jitter", "by"), [(29, 0.002, 6), (1000, 0.001, 40)])
def test_a_wrong_rate_is_found_and_measured(true_hz, block, jitter, by):
    found = verdicts(true_hz, block, jitter)
    assert min(found) < by
    assert found[min(found)] == pytest.approx(true_hz, rel=0.003)


def test_a_wrong_rate_is_found_through_heavy_jitter_and_a_stall():
    assert min(verdicts(800, 100, 0.1, [(2, 4)])) < 20


@pytest.mark.parametrize("true_hz", [1000, 1000.012, 999])
@pytest.mark.parametrize(
    "trouble",
    [
        {"block": 29, "jitter": 0.05},
        {"block": 1000, "jitter": 0.2},
        {"block": 29, "stalls": [(0, 9)]},
        {"block": 29, "stalls": [(2, 7), (30, 50)], "lost": True},
        {"block": 29, "stalls": [(at, at + 1.4) for at in np.arange(0, 90, 1.5)]},
        {"block": 29, "stalls": [(at, at + 1) for at in range(3, 90, 4)], "lost": True},
    ],
)
def test_jitter_bursts_stalls_and_drift_are_not_a_wrong_rate(true_hz, trouble):
    for seed in range(3):
        assert verdicts(true_hz, seed=seed, **trouble) == {}
