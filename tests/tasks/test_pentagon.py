import numpy as np
import pytest
from scipy.signal import lfilter

from megbci_gui.tasks import palette
from megbci_gui.tasks.pentagon import TrackingScore
from tests.tasks.bench import start


def circling(time):
    return 0.5 * float(np.cos(1.5 * time)), 0.5 * float(np.sin(1.5 * time))


def draw(bench, decoded, seconds):
    pairs = []
    for _ in range(round(seconds / bench.frame)):
        true = circling(bench.time)
        pairs.append((*true, *decoded(true)))
        bench.set(joystick=true)
        bench.decode(*pairs[-1][2:])
        bench.step()
    return np.array(pairs)


def test_the_dot_is_green_for_45_seconds_and_no_cursor_shows():
    bench = start("pentagon")
    bench.step()
    assert bench.sees("fixation").colour == palette.RED
    bench.set(joystick=(0.5, 0.5))
    cue = bench.next("draw")
    assert [item.name for item in bench.scene.items] == ["pentagon", "go"]
    assert bench.sees("go").colour == palette.GREEN
    assert bench.next("stop").time - cue.time == pytest.approx(cue.duration) == 45
    assert bench.sees("fixation")


def test_the_pentagon_is_regular_and_runs_counter_clockwise_from_the_top():
    bench = start("pentagon")
    bench.step()
    corners = [complex(*point) for point in bench.sees("pentagon").points]
    assert corners == pytest.approx(list(5j * np.exp(2j * np.pi * np.arange(6) / 5)), abs=1e-5)


def test_the_trace_fades_and_does_not_grow():
    bench = start("pentagon", "trajectory")
    bench.next("draw")
    pairs = draw(bench, lambda true: true, 20)
    assert bench.sees("cursor").centre == pytest.approx(tuple(8 * pairs[-1, 2:]))
    trace = [item for item in bench.scene.items if item.name == "trace"]
    opacities = [line.opacity for line in trace]
    assert opacities == sorted(opacities)
    assert 0 < opacities[0] < 0.1 < 0.95 < opacities[-1] <= 1
    points = [complex(*point) for line in trace for point in line.points]
    assert np.abs(np.diff(points)).sum() == pytest.approx(
        4 * 1.5 * 4, rel=0.1
    )  # 4 s at 6 degrees/s


def test_the_pen_lifts_while_the_signal_is_lost():
    bench = start("pentagon", "trajectory")
    bench.next("draw")
    draw(bench, lambda true: (0.5, 0.0), 1)
    bench.set(control=None)
    bench.wait(0.2)
    assert not bench.sees("cursor")
    draw(bench, lambda true: (-0.5, 0.0), 1)
    assert all(len(set(item.points)) == 1 for item in bench.scene.items if item.name == "trace")


def test_the_score_is_the_decoders_own_correlation_whatever_the_help():
    bench = start("pentagon", "trajectory", feedback_settings={"assistance": 1})
    bench.next("draw")
    rng = np.random.default_rng(0)
    pairs = draw(bench, lambda true: true + rng.normal(0, 0.5, 2), 30)
    assert bench.sees("cursor").centre == pytest.approx(tuple(8 * pairs[-1, :2]))
    result, r = bench.task.result(), np.corrcoef(pairs.T)
    assert result.score.value == pytest.approx((r[0, 2] + r[1, 3]) / 2)
    assert 0 < result.score.low < result.score.value < result.score.high < 1
    assert (result.score.beats_chance, result.measures) == (True, {"assistance": 1})


def test_a_still_joystick_scores_nothing():
    bench = start("pentagon", "trajectory", draw_seconds=15)
    bench.decode(0.1, 0.3)
    score = bench.finish().score
    assert (score.value, score.beats_chance) == (0, False)


def test_slow_noise_beats_chance_no_more_often_than_it_should():
    rng, times = np.random.default_rng(1), np.arange(0, 30, 0.1)
    path = [circling(time) for time in times]
    false_alarms = 0
    for memory in [0.5, 0.9, 0.99] * 60:
        tracking = TrackingScore()
        noise = lfilter([1], [1, -memory], rng.normal(size=(2, times.size))).T
        for time, decoded, true in zip(times, noise, path, strict=True):
            tracking.add(time, tuple(decoded), true)
        false_alarms += tracking.score().beats_chance
    assert false_alarms <= 16  # the 99th percentile for a rate of 5 %
