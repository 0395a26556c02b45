"""Each check's judgement, on signals whose right answer is known."""

from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from megbci_gui.config.rig import Joystick, Orthosis, Rig
from megbci_gui.runtime.checks.capture import Arrival, Capture
from megbci_gui.runtime.checks.equipment import (
    check_disk,
    check_joystick,
    check_orthosis,
    judge_flips,
)
from megbci_gui.runtime.checks.light import light_onsets
from megbci_gui.runtime.checks.lines import diagnose
from megbci_gui.runtime.checks.result import delay_figures
from megbci_gui.runtime.checks.stream import check_blocks, check_rate
from megbci_gui.sources.base import Block
from tests.devices.virtual_joystick import VirtualJoystick

BUFFER = Rig(source="fieldtrip://127.0.0.1:1972")


def captured(blocks):
    """A capture of two channels at a stated 1 kHz, whose blocks came at their own times."""

    def read(timeout):
        raise EOFError

    capture = Capture(SimpleNamespace(info=mne.create_info(["X", "Y"], 1000.0), read=read))
    capture.close()
    capture.ending = None
    for block in blocks:
        capture.arrivals.append(Arrival(capture.n_samples, block, block.time))
    return capture


def paced(length, rate, gap=None):
    late = np.random.default_rng(0).exponential(0.002, 100)
    times = np.arange(100) * length / rate + late
    return captured(Block(np.zeros((2, length)), t, gap=gap if t > 2 else None) for t in times)


@pytest.mark.parametrize(("rate", "outcome"), [(1000.012, "pass"), (900, "fail"), (1200, "fail")])
def test_the_true_rate_is_measured_through_jitter(rate, outcome):
    result = check_rate(paced(29, rate), BUFFER)
    assert (result.outcome, result.figures["rate_hz"]) == (outcome, pytest.approx(rate, rel=1e-3))


def test_the_rate_is_judged_by_arrival_and_not_by_time_stamps():
    capture = paced(29, 1000)
    capture.arrivals = [replace(each, time=each.time / 1.017) for each in capture.arrivals]
    assert check_rate(capture, BUFFER).outcome == "fail"
    for seed in range(20):
        late = np.random.default_rng(seed).exponential(0.1, 100)
        times = np.maximum.accumulate(np.arange(100) * 0.029 + late)
        jittery = captured(Block(np.zeros((2, 29)), time) for time in times)
        assert check_rate(jittery, BUFFER).outcome == "pass"


def test_a_stream_that_breaks_or_stops_fails():
    assert "restarted" in check_rate(paced(29, 1000, "it restarted"), BUFFER).detail
    stopped = paced(29, 1000)
    stopped.ending = "No samples came."
    assert check_rate(stopped, BUFFER).outcome == "fail"


def test_a_scanners_default_blocks_fail_with_the_setting_that_cures_them():
    assert check_blocks(paced(29, 1000), BUFFER).outcome == "pass"
    assert "--chunksize 29" in check_blocks(paced(1000, 1000), BUFFER).remedy


def test_delays_are_given_as_median_and_quartile_range():
    figures = delay_figures([0.010, 0.012, 0.016, 0.018, 0.500])
    expected = {"median_ms": 16, "spread_ms": 6, "min_ms": 10, "max_ms": 500}
    assert figures == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ({}, []),
        ({3: [8, 0, 8]}, ["Bit 3 failed 1 of 3 times."]),
        ({0: [3] * 3, 1: [3] * 3}, [f"Bit {b} (code {1 << b}) arrives as code 3." for b in (0, 1)]),
        ({0: [128] * 3, 7: [1] * 3}, ["Bits 0 and 7 are swapped."]),
    ],
)
def test_loose_shorted_and_crossed_wires_are_told_apart(changes, faults):
    assert diagnose({bit: [1 << bit] * 3 for bit in range(8)} | changes, idle=0) == faults


@pytest.mark.parametrize("volts", [2.0, -0.05])
def test_flashes_are_found_in_either_polarity_through_a_projectors_flicker(volts):
    onsets = 400 + 260 * np.arange(10)
    signal = 1.5 + np.random.default_rng(0).normal(0, 0.002, 3200)
    assert not len(light_onsets(signal, 1000.0))
    for onset in onsets:
        signal[onset : onset + 83] += volts * (np.arange(83) % 8 < 4)
    assert_array_equal(light_onsets(signal, 1000.0), onsets)


@pytest.mark.parametrize(
    ("rate", "missed", "outcome"),
    [(59.94, [], "pass"), (60, [7], "pass"), (60, [7, 8, 50, 70, 90], "fail"), (75, [], "fail")],
)
def test_the_refresh_rate_and_dropped_frames_are_counted(rate, missed, outcome):
    result = judge_flips(np.delete(np.arange(181) / rate, missed), 60.0, "")
    assert result.outcome == outcome
    assert result.figures == pytest.approx(
        {"refresh_hz": rate, "dropped": len(missed), "frames": 180}
    )


def test_a_usb_joystick_must_rest_at_its_centre():
    settings = Joystick(kind="sdl", name="Checked stick")
    with closing(VirtualJoystick("Checked stick")) as stick:
        assert check_joystick(settings, None, None).outcome == "pass"
        stick.move(0.5, 0)
        assert "calibrate" in check_joystick(settings, None, None).remedy


@pytest.mark.parametrize(
    ("volts", "noise", "outcome"), [(2.5, 0.01, "pass"), (1.0, 0.01, "fail"), (2.5, 0, "fail")]
)
def test_an_analog_joystick_must_be_alive_and_calibrated(volts, noise, outcome):
    ranges = {"low": (0, 0), "centre": (2.5, 2.5), "high": (5, 5)}
    settings = Joystick(kind="channels", channels=("X", "Y"), **ranges)
    capture = captured([Block(np.random.default_rng(0).normal(volts, noise, (2, 500)), 0.0)])
    assert check_joystick(settings, capture, None).outcome == outcome


def test_the_orthosis_is_never_closed_by_a_check(terminal):
    assert check_orthosis(Orthosis(port=str(terminal.path))).outcome == "pass"
    terminal.expect(b"OPEN\n")
    assert set(terminal.received.split()) == {b"OPEN"}


@pytest.mark.parametrize(("free", "outcome"), [(1e9, "fail"), (47.52e9, "pass")])
def test_the_disk_must_hold_a_long_run(tmp_path, monkeypatch, free, outcome):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=free))
    result = check_disk(tmp_path / "new study", mne.create_info(320, 1000.0))
    assert result.outcome == outcome
    assert ("about 10.0 hours" if outcome == "pass" else "1,000 MB free") in result.detail
    assert not any(tmp_path.iterdir())
