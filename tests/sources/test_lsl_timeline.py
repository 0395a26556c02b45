import numpy as np
import pytest

from megbci_gui.sources.lsl.timeline import BreakFinder, MarkerPlacer, describe_jump
from megbci_gui.sources.units import unit_scale


def breaks_in(stamps, block):
    finder = BreakFinder(1000.0)
    return {
        start + index: describe_jump(jump, 1000.0)
        for start in range(0, len(stamps), block)
        for index, jump in finder.push(stamps[start : start + block]).items()
    }


@pytest.mark.parametrize("block", [1, 7, 29, 1000])
def test_lost_samples_and_clock_steps_are_found_at_their_sample(block):
    stamps = 50 + np.arange(8000) / 1000
    stamps[500:] += 0.2
    stamps[4321:] -= 30
    stamps[6000:] += 0.002
    assert breaks_in(stamps, block) == {
        500: "200 samples were lost (0.200 s)",
        4321: "the sender's clock stepped back by 30.000 s",
        6000: "2 samples were lost (0.002 s)",
    }


def test_jitter_is_no_break_but_a_loss_within_it_is():
    late = np.random.default_rng(0).exponential(0.003, 2000).repeat(29)
    stamps = np.arange(len(late)) / 1000 + late
    stamps[29_000:] += 0.2
    assert list(breaks_in(stamps, 29)) == [29_000]


def test_stamps_given_in_bursts_are_no_breaks():
    stamps = (np.arange(20_000) // 200) * 0.2 + np.arange(20_000) % 200 * 1e-6
    assert breaks_in(stamps, 200) == {}


def test_markers_stay_within_a_sample_through_an_hour_at_another_true_rate():
    rate, placer, finder = 1000.012, MarkerPlacer(1000.0), BreakFinder(1000.0)
    rng = np.random.default_rng(0)
    wanted, placed = [], []
    for start in range(0, 3_600_000, 1000):
        stamps = 7 + np.arange(start, start + 1000) / rate
        assert not finder.push(stamps)
        if start % 60_000 == 30_000:
            wanted.append(start + int(rng.integers(-3000, 3000)))  # late or early
            placer.add(7 + (wanted[-1] + rng.uniform(-0.4, 0.4)) / rate, "cue")
        placed += [start + marker.offset for marker in placer.push(stamps)]
    assert placed == wanted


def test_a_marker_from_before_the_stream_is_left_out():
    placer = MarkerPlacer(1000.0)
    placer.add(1.0, "earlier")
    assert placer.push(5 + np.arange(10) / 1000) == ()


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *[("fT", 1e-15), ("femtotesla", 1e-15), ("pT", 1e-12), ("T", 1), ("T/m", 1)],
        *[("fT/cm", 1e-13), ("fT / mm", 1e-12), ("mV", 1e-3), ("Volts", 1)],
        *[("microvolts", 1e-6), ("micro-volts", 1e-6), ("µV", 1e-6), ("μV", 1e-6), ("uV", 1e-6)],
        *[("0", 1), ("-15", 1e-15), ("-6 (FIFF_UNITM_MU)", 1e-6)],
        *[("", None), ("counts", None), ("m", None), ("99999", None)],
    ],
)
def test_units(unit, scale):
    assert unit_scale(unit) == (scale and pytest.approx(scale, abs=0, rel=1e-12))
