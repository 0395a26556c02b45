from collections import Counter

import numpy as np
import pytest

from megbci_gui.tasks import palette
from tests.tasks.bench import FRAME, WAYS, start

OPPOSITE = {"right": "left", "left": "right", "up": "down", "down": "up"}


def test_a_good_reach_is_a_hit_with_onset_and_offset_from_the_joystick():
    bench = start("center_out", baseline_seconds=(1, 1))
    cue = bench.next(*WAYS)
    assert cue.time == pytest.approx(2 + 1, abs=FRAME)
    assert bench.sees("target").centre == tuple(6 * axis for axis in WAYS[cue.label])
    assert not bench.sees("centre")
    bench.wait(0.3)
    bench.reach(cue.label, seconds=0.5)
    assert bench.sees("target").colour == palette.GREEN
    hit = bench.next("hit")
    assert bench.labels() == [cue.label, "onset", "offset", "hit"]
    assert not bench.sees("target")
    # A least-jerk reach is at 10 % of peak speed 8.65 % of the way through, and 80 % there at 67 %.
    assert bench.last("onset").time - cue.time == pytest.approx(0.3 + 0.0865 * 0.5, abs=0.006)
    assert bench.last("offset").time - cue.time == pytest.approx(0.3 + 0.9135 * 0.5, abs=0.006)
    assert hit.time - cue.time == pytest.approx(0.3 + 0.673 * 0.5 + 0.5, abs=FRAME)


@pytest.mark.parametrize("seconds", [0.4, FRAME], ids=["through", "over"])
def test_going_past_the_target_is_an_overshoot(seconds):
    bench = start("center_out")
    cue = bench.next(*WAYS)
    bench.reach(cue.label, distance=1.0, seconds=seconds)
    assert bench.labels(1) == [cue.label, "overshoot"]


def test_no_reach_times_out_and_is_tried_three_times():
    bench = start("center_out", trials_per_target=1)
    cue = bench.next(*WAYS)
    assert bench.next("timeout").time - cue.time == pytest.approx(1.5, abs=FRAME)
    bench.finish()
    assert Counter(bench.labels()) == {"timeout": 12} | dict.fromkeys(WAYS, 3)


def test_leaving_the_centre_restarts_the_hold():
    bench = start("center_out", baseline_seconds=(1, 1))
    bench.wait(2.8)
    bench.set(joystick=(0.3, 0.0))
    bench.wait(1)
    bench.let_go()
    assert bench.next(*WAYS).time == pytest.approx(4.8, abs=FRAME)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("center_out", {"trials_per_target": 1}),
        ("center_out_free", {"blocks": 1, "trials_per_block": 4}),
    ],
)
def test_a_joystick_stuck_at_its_rim_does_not_hang_the_run(kind, keys):
    bench = start(kind, attempts=1, centre_seconds=2, **keys)
    bench.set(joystick=(1.0, 0.0))
    bench.finish()
    assert bench.labels() == ["timeout"] * 4


def test_in_the_delayed_variant_the_centre_vanishes_as_the_go():
    bench = start("center_out", delay_seconds=(0.5, 1.5))
    delays = []
    for _ in range(20):
        cue = bench.next(*WAYS)
        assert bench.sees("centre")
        delays.append(bench.next("go").time - cue.time)
        assert not bench.sees("centre")
    assert 0.49 < min(delays) < 0.8 < 1.2 < max(delays) < 1.51


def test_moving_before_the_go_is_an_early_start():
    bench = start("center_out", delay_seconds=(1, 1))
    cue = bench.next(*WAYS)
    bench.reach(cue.label)
    assert bench.labels(1) == [cue.label, "early"]


def test_an_imagined_reach_moves_the_cursor_whatever_the_joystick_does():
    bench = start("center_out", imagined=True, catch_share=0)
    bench.set(joystick=(1.0, 1.0))
    cue = bench.next(*WAYS)
    onset = bench.next("onset")
    assert 0.5 <= onset.time - cue.time <= 1
    bench.wait(0.5)
    assert bench.sees("cursor").centre == pytest.approx(tuple(3 * axis for axis in WAYS[cue.label]))
    assert bench.next("offset").time - onset.time == pytest.approx(1)
    assert bench.next("hit").time - onset.time == pytest.approx(1.5)


def test_catch_trials_come_on_top_of_the_others():
    bench = start("center_out", imagined=True, trials_per_target=5)
    bench.finish()
    caught = {event.trial for event in bench.events if event.label == "catch"}
    cues = [e.label for e in bench.events if e.label in WAYS and e.trial not in caught]
    assert (len(caught), Counter(cues)) == (2, dict.fromkeys(WAYS, 5))


@pytest.mark.parametrize(
    ("before", "after", "outcome"), [(0, 1, "hit"), (0, 0, "miss"), (1, 1, "miss")]
)
def test_a_catch_trial_needs_a_fresh_press(before, after, outcome):
    bench = start("center_out", imagined=True, catch_share=1)
    bench.set(buttons=before)
    catch = bench.next("catch")
    stop = bench.sees("cursor").centre
    bench.wait(0.5)
    assert bench.sees("cursor").centre == stop
    assert 1.8 <= np.hypot(*stop) <= 4.2
    bench.set(buttons=after)
    ending = bench.next("hit", "miss")
    assert ending.label == outcome
    assert ending.time - catch.time == pytest.approx(
        0.5 if outcome == "hit" else 1.5, abs=2 * FRAME
    )


def test_a_press_in_an_ordinary_imagined_trial_spoils_it():
    bench = start("center_out", imagined=True, catch_share=0)
    bench.next("onset")
    bench.set(buttons=1)
    assert bench.next("early", "hit").label == "early"


def test_the_eye_calibration_shows_each_target_three_times():
    bench = start("eye_calibration")
    look = bench.next(*(f"look/{way}" for way in WAYS))
    assert bench.sees("target").centre == tuple(6 * axis for axis in WAYS[look.label[5:]])
    bench.finish()
    assert Counter(bench.labels()) == {f"look/{way}": 3 for way in WAYS}


@pytest.mark.parametrize("imagined", [False, True])
@pytest.mark.parametrize("outcome", ["hit", "miss"])
def test_the_cursor_goes_the_decoded_way_and_not_the_joysticks(imagined, outcome):
    bench = start("center_out", "direction", imagined)
    cue = bench.next(*WAYS)
    bench.reach(cue.label)
    bench.until(lambda: "onset" in bench.labels())
    bench.wait(0.5)
    assert bench.sees("cursor").centre == (0, 0)
    decoded = cue.label if outcome == "hit" else OPPOSITE[cue.label]
    bench.answer(decoded)
    assert bench.next("hit", "miss").label == outcome
    assert bench.sees("cursor").centre == tuple(6 * axis for axis in WAYS[decoded])
    assert bench.task.result().score.value == (outcome == "hit")


def test_an_answer_to_another_trial_is_not_used():
    bench = start("center_out", "direction", imagined=True)
    bench.decode(1.0, 0.0, 0.0, 0.0, trial=2)
    bench.wait(1)
    bench.set(control=None)
    for _ in range(2):
        onset = bench.next("onset")
        assert bench.next("timeout").time - onset.time == pytest.approx(3)
    assert bench.task.result().measures["unscored_trials"] == 2


def test_assistance_turns_a_share_of_wrong_answers_into_hits():
    bench = start("center_out", "direction", True, feedback_settings={"assistance": 0.5})
    bench.frame = 0.05
    for _ in range(80):
        cue = bench.next(*WAYS)
        bench.answer(OPPOSITE[cue.label])
    result = bench.finish()
    assert 27 <= result.measures["hits"] <= 53
    assert (result.score.value, result.measures["assistance"]) == (0, 0.5)


def test_decoded_velocity_is_in_joystick_units_per_second():
    bench = start("center_out", "velocity")
    cue = bench.next(*WAYS)
    bench.decode(*(0.3 * axis for axis in WAYS[cue.label]))
    bench.next("hit")
    result = bench.task.result()
    assert result.measures["time_to_target_seconds"] == pytest.approx(
        4.8 / (0.3 * 8), abs=3 * FRAME
    )
    assert (result.measures["path_efficiency"], result.score.value) == (pytest.approx(1), 1)


def test_a_detour_lowers_path_efficiency():
    bench = start("center_out", "velocity")
    x, y = WAYS[bench.next(*WAYS).label]
    for sign in (1, -1):
        bench.decode(-0.3 * sign * y, 0.3 * sign * x)
        bench.wait(1)
    bench.decode(0.3 * x, 0.3 * y)
    bench.next("hit")
    assert bench.task.result().measures["path_efficiency"] == pytest.approx(0.5, abs=0.01)


def test_a_cursor_that_runs_away_stays_on_the_screen_and_misses():
    bench = start("center_out", "velocity")
    cue = bench.next(*WAYS)
    bench.decode(50.0, 50.0)
    assert bench.next("miss").time - cue.time == pytest.approx(5, abs=2 * FRAME)
    assert bench.sees("cursor").centre == (8, 8)


def test_full_assistance_reaches_every_target_and_scores_chance():
    bench = start(
        "center_out", "velocity", trials_per_target=2, feedback_settings={"assistance": 1}
    )
    bench.decode(0.2, 0.0)
    result = bench.finish()
    assert (result.measures["hits"], result.measures["assistance"]) == (8, 1)
    assert result.measures["time_to_target_seconds"] == pytest.approx(0.8, abs=2 * FRAME)
    assert (result.score.value, result.measures["bits_per_minute"]) == (0.25, 0)


def test_noise_that_wanders_onto_targets_scores_chance():
    bench = start("center_out", "velocity", trials_per_target=100, rest_seconds=(0, 0))
    bench.frame, rng = 0.1, np.random.default_rng(0)
    while not bench.task.finished:
        bench.decode(*rng.normal(0, 2, 2))
        bench.step()
    result = bench.task.result()
    assert result.measures["hits"] > 80
    assert result.score.value == pytest.approx(0.25, abs=0.06)
