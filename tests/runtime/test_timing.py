"""From this computer's time to the stream's samples."""

import numpy as np
import pytest

from megbci_gui.runtime.engine.timing import Echo, EventTimer, SampleClock
from megbci_gui.runtime.messages import FrameShown
from megbci_gui.tasks.base import Inputs, TaskEvent


def frame(flip, label="grasp", code=1, seconds_ago=0.0):
    return FrameShown(flip, Inputs(flip), 0, 0, ((TaskEvent(label, 1, 0.0, seconds_ago), code),))


def stream(clock, start, stop, late=0.0):
    """Blocks of 10 samples at 1 kHz, whose sample 0 was taken at time 0."""
    for last in range(start + 9, stop, 10):
        clock.observe(last, last / 1000 + late)


def test_an_hour_at_a_drifting_rate_stays_within_one_sample():
    true_rate, rng = 1000.012, np.random.default_rng(0)
    clock, errors = SampleClock(1000.0), []
    lasts = np.arange(28, 3_600_000, 29)
    for last, late in zip(lasts.tolist(), rng.exponential(0.003, len(lasts)), strict=True):
        clock.observe(last, 77 + last / true_rate + late)
        if last > 5000:
            errors.append(clock.sample_at(77 + (last - 10) / true_rate) - (last - 10))
    assert np.abs(errors).max() <= 1


def test_times_around_a_gap_fall_on_their_own_side_of_it():
    clock = SampleClock(1000.0)
    stream(clock, 0, 1000)
    clock.mark_gap(1000)
    stream(clock, 1000, 2000, late=3.0)
    assert [clock.sample_at(time) for time in (0.5, 2.0, 4.5)] == [500, 999, 1500]


@pytest.mark.parametrize("echo_first", [True, False])
def test_a_cue_stands_at_its_echo_whichever_arrives_first(echo_first):
    clock = SampleClock(1000.0)
    placer = EventTimer(clock, 1000.0, expects_echoes=True)
    stream(clock, 0, 1100)
    arrivals = [lambda: placer.add_frame(frame(1.0)), lambda: placer.add_echo(Echo(1007, 1, 1.03))]
    events = []
    for arrive in reversed(arrivals) if echo_first else arrivals:
        arrive()
        events += placer.collect(1100).events
    assert [(event.sample, event.origin) for event in events] == [(1007, "trigger")]
    assert placer.delays == pytest.approx([0.03])


def test_echoes_correct_the_clock_of_a_stream_that_is_always_late():
    clock = SampleClock(1000.0)
    placer = EventTimer(clock, 1000.0, expects_echoes=True)
    stream(clock, 0, 3000, late=0.04)
    placer.add_frame(frame(1.0))
    placer.add_echo(Echo(1000, 1, 1.05))
    placer.collect(3000)
    placer.add_frame(frame(2.0, "onset", code=0, seconds_ago=0.1))
    [onset] = placer.collect(3000).events
    assert (onset.sample, onset.origin) == (1900, "clock")


def test_a_trigger_that_never_returns_is_reported_and_placed_by_the_clock():
    clock = SampleClock(1000.0)
    placer = EventTimer(clock, 1000.0, expects_echoes=True)
    placer.add_frame(frame(1.0))
    placer.add_echo(Echo(1002, 3, 1.01))
    stream(clock, 0, 1200)
    assert not placer.collect(1200).events
    stream(clock, 1200, 1600)
    placed = placer.collect(1600)
    assert placed.events == placed.unechoed
    assert [(event.sample, event.origin) for event in placed.events] == [(1000, "clock")]
