"""When `hand_closed` and the reward come, and when they must not."""

import math

import pytest

from tests.tasks.bench import start

CLOSE, OPEN = (0.0, 1.0), (1.0, 0.0)


def closures(bench):
    return [frame.scene.find("hand").closure for _, frame in bench.log if frame.scene.find("hand")]


def frames_of(bench, label):
    return [n for n, (_, f) in enumerate(bench.log) if label in [e.label for e in f.events]]


def successes(bench):
    return [inputs.time for inputs, frame in bench.log if frame.succeeded]


def obey(bench):
    """Close on each grasp cue, and open otherwise, to the end of the run."""
    while not bench.task.finished:
        bench.decode(*(CLOSE if bench.sees("cue") else OPEN))
        bench.step()


def test_it_comes_on_the_frame_in_which_the_hand_passes_half_closed():
    bench = start("grasp", "grasp", blocks=3)
    obey(bench)
    shown = closures(bench)
    passing = [n for n in range(1, len(shown)) if shown[n - 1] <= 0.5 < shown[n]]
    assert frames_of(bench, "hand_closed") == passing
    assert [event.trial for event in bench.events if event.label == "hand_closed"] == [1, 3, 5]


def test_it_comes_once_in_a_trial_however_often_the_hand_closes():
    bench = start("grasp", "grasp", blocks=1, grasp_seconds=8)
    bench.next("grasp")
    for values in (CLOSE, OPEN) * 3:
        bench.decode(*values)
        bench.wait(1)
        assert (bench.sees("hand").closure > 0.5) == (values == CLOSE)
    assert (bench.labels().count("hand_closed"), len(successes(bench))) == (1, 1)


def test_it_never_comes_in_a_rest_nor_for_a_hand_that_closed_there():
    bench = start("grasp", "grasp", blocks=2)
    bench.decode(*OPEN)
    bench.next("rest")
    bench.decode(*CLOSE)
    bench.next("grasp")
    assert (bench.sees("hand").closure, successes(bench)) == (1, [])
    bench.finish()
    assert ("hand_closed" in bench.labels(), successes(bench)) == (False, [])


@pytest.mark.parametrize("keys", [{}, {"close_only_in_grasp": True}, {"delay_feedback": True}])
def test_breaks_do_not_let_a_stuck_decoder_stimulate_for_ever(keys):
    bench = start("grasp", "grasp", blocks=10, break_after_trials=2, **keys)
    bench.decode(*CLOSE)
    result = bench.finish()
    [forced] = [event for event in bench.events if event.label == "forced_open"]
    assert forced.trial == 6  # in the third rest of 2 s, as with no breaks
    assert all(event.trial < 6 for event in bench.events if event.label == "hand_closed")
    assert max(successes(bench)) < forced.time
    assert result.measures["share_of_grasps_closed"] == 0.3


def test_delayed_feedback_neither_closes_the_hand_nor_rewards_without_signal():
    bench = start("grasp", "grasp", blocks=1, delay_feedback=True)
    bench.decode(*CLOSE)
    bench.next("grasp")
    bench.wait(2.5)
    bench.set(control=None)
    bench.finish()
    assert (bench.labels(1), max(closures(bench)), successes(bench)) == (["grasp", "hit"], 0, [])


def test_it_never_comes_in_a_pause_or_before_the_first_cue():
    bench = start("grasp", "grasp", blocks=1)
    bench.decode(*CLOSE)
    bench.next("grasp")
    bench.until(lambda: bench.sees("hand").closure > 0.48)
    bench.set(paused=True)
    bench.wait(3)
    bench.set(paused=False)
    bench.wait(1.9)
    assert (bench.labels(), successes(bench)) == (["grasp", "aborted"], [])


@pytest.mark.parametrize("lost", [None, (math.nan, math.nan)])
@pytest.mark.parametrize("sham", [None, CLOSE])
def test_it_never_comes_without_signal_whatever_the_assistance_or_the_sham(lost, sham):
    bench = start("grasp", "grasp", blocks=1, feedback_settings={"assistance": 1})
    bench.decode(*CLOSE)
    bench.set(sham=sham)
    bench.next("grasp")
    bench.until(lambda: bench.sees("hand").closure > 0.48)
    if lost:
        bench.decode(*lost)
    else:
        bench.set(control=None)
    bench.finish()
    assert ("hand_closed" in bench.labels(), successes(bench)) == (False, [])


def test_no_reward_comes_for_a_hand_that_is_only_still_opening_after_the_signal_was_lost():
    bench = start("grasp", "grasp", blocks=1, feedback_settings={"gain": 5})
    bench.decode(*CLOSE)
    bench.next("grasp")
    bench.wait(0.7)
    bench.set(control=None)
    bench.wait(0.4)
    assert (bench.sees("hand").closure > 0.5, successes(bench)) == (True, [])


@pytest.mark.parametrize(("own", "sham", "n"), [(OPEN, CLOSE, 1), (CLOSE, OPEN, 0)])
def test_in_a_sham_run_it_follows_the_hand_that_is_shown(own, sham, n):
    bench = start("grasp", "grasp", blocks=1)
    bench.decode(*own)
    bench.set(sham=sham)
    bench.finish()
    assert (bench.labels().count("hand_closed"), len(successes(bench))) == (n, n)


def test_with_the_gate_it_follows_the_hand_that_is_shown_and_not_the_one_that_is_judged():
    bench = start("grasp", "grasp", blocks=2, close_only_in_grasp=True)
    bench.decode(*CLOSE)
    bench.next("rest")
    cue = bench.next("grasp")
    assert bench.next("hand_closed").time - cue.time == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("keys", [{"show_feedback": False}, {"delay_feedback": True}])
def test_it_never_comes_while_feedback_is_held_back(keys):
    bench = start("grasp", "grasp", blocks=2, rest_seconds=0.1, **keys)
    bench.decode(*CLOSE)
    bench.finish()
    assert bench.labels(1) == ["grasp", "hit"]
    assert "hand_closed" not in bench.labels()
    # The second grasp finds the hand closed already, which earns nothing.
    assert len(successes(bench)) == (1 if "delay_feedback" in keys else 0)


def test_a_grasp_is_rewarded_as_soon_as_it_is_a_hit_and_a_rest_is_not():
    bench = start("grasp", "grasp", blocks=2, hold_seconds=1)
    obey(bench)
    cues = [event.time for event in bench.events if event.label == "grasp"]
    assert bench.labels().count("hit") == 4
    assert successes(bench) == pytest.approx([cue + 0.9 + 1 for cue in cues], abs=0.03)
