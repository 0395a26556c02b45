import math

import pytest

from tests.tasks.bench import FRAME, start


def closure(bench):
    return bench.sees("hand").closure


@pytest.mark.parametrize("refresh_hz", [50, 59.94, 60, 144])
def test_cues_keep_their_lengths_at_any_refresh_rate(refresh_hz):
    bench = start("grasp", blocks=3)
    bench.frame = 1 / refresh_hz
    assert bench.finish() is None
    assert bench.labels() == ["grasp", "rest"] * 3
    assert [event.trial for event in bench.events] == [1, 2, 3, 4, 5, 6]
    for cue, following in zip(bench.events, bench.events[1:], strict=False):
        assert cue.duration == {"grasp": 3, "rest": 2}[cue.label]
        assert following.time - cue.time == pytest.approx(cue.duration, abs=0.5 / refresh_hz)


def test_the_cross_comes_and_goes_on_the_frame_of_its_event():
    bench = start("grasp")
    bench.next("grasp")
    assert bench.sees("cue")
    assert [item.name for item in bench.log[-2][1].scene.items] == ["fixation"]
    bench.next("rest")
    assert [item.name for item in bench.scene.items] == ["fixation"]
    assert bench.log[-2][1].scene.find("cue")


@pytest.mark.parametrize("gain", [0.5, 1, 2])
def test_the_hand_closes_steadily_at_a_speed_set_by_the_gain(gain):
    bench = start("grasp", "grasp", hand="left", feedback_settings={"gain": gain})
    bench.next("grasp")
    bench.decode(0.1, 0.9)
    bench.wait(0.5)
    assert closure(bench) == pytest.approx(gain * 0.5 / 1.2)
    assert bench.sees("hand").side == "left"


def test_weak_evidence_closes_the_hand_slowly_and_a_near_tie_not_at_all():
    reached = []
    for grasp in (0.5, 0.69, 0.775, 0.85):
        bench = start("grasp", "grasp")
        bench.next("grasp")
        bench.decode(1 - grasp, grasp)
        bench.wait(0.6)
        reached.append(closure(bench))
    assert reached == pytest.approx([0, 0, 0.25, 0.5])


@pytest.mark.parametrize("bias", [0, 1])
def test_the_hand_opens_while_the_signal_is_lost_whatever_the_bias(bias):
    bench = start("grasp", "grasp", blocks=1, feedback_settings={"bias": bias})
    bench.next("grasp")
    bench.decode(0.0, 1.0)
    bench.wait(0.6)
    bench.decode(float("nan"), 1.0)
    bench.wait(0.65)
    assert closure(bench) == 0
    result = bench.finish()
    assert bench.labels() == ["grasp", "hand_closed", "timeout", "rest", "timeout"]
    assert (result.score.n, result.measures["unscored_trials"]) == (0, 2)


def test_the_hand_is_open_after_a_pause():
    bench = start("grasp", "grasp")
    bench.next("grasp")
    bench.decode(0.0, 1.0)
    bench.wait(2)
    assert closure(bench) == 1
    bench.set(paused=True)
    bench.step()
    bench.set(paused=False)
    bench.step()
    assert closure(bench) == 0


def test_false_closures_and_the_time_to_close_follow_from_the_hands_speed():
    bench = start("grasp", "grasp", blocks=2, rest_seconds=30.9)
    for _ in range(2):
        bench.next("grasp")
        bench.decode(1.0, 0.0)
        bench.wait(0.4)
        bench.decode(0.0, 1.0)
        bench.next("rest")
        for grasp, seconds in ((0.0, 10), (1.0, 1), (0.0, 10), (1.0, 0.3), (0.0, 1)):
            bench.decode(1 - grasp, grasp)
            bench.wait(seconds)
    result = bench.finish()
    assert result.measures["false_closures_per_minute"] == pytest.approx(2, rel=0.01)
    assert result.measures["time_to_close_seconds"] == pytest.approx(0.4 + 0.6, abs=2 * FRAME)
    assert result.headline.startswith("2 of 4 hits")


def test_smoothing_delays_the_turn_by_its_time_constant():
    bench = start("grasp", "grasp", feedback_settings={"smoothing_seconds": 1.0})
    bench.decode(1.0, 0.0)
    cue = bench.next("grasp")
    bench.decode(0.0, 1.0)
    bench.until(lambda: closure(bench) > 0)
    assert bench.time - cue.time == pytest.approx(-math.log(1 - 0.7), abs=2 * FRAME)


def test_bias_tips_a_near_decision():
    bench = start("grasp", "grasp", feedback_settings={"bias": 0.3})
    bench.decode(0.33, 0.67)
    bench.next("rest")
    assert closure(bench) > 0.9


def test_a_perfect_decoder_gives_one_bit_per_trial():
    bench = start("grasp", "grasp", blocks=5)
    for _ in range(10):
        grasp = bench.next("grasp", "rest").label == "grasp"
        bench.decode(float(not grasp), float(grasp))
    result = bench.finish()
    assert (result.score.value, result.score.p_value) == (1, pytest.approx(0.5**10))
    assert result.measures["bits_per_minute"] == pytest.approx(10 / (28 / 60), rel=0.01)


def test_assistance_gives_hits_but_no_score():
    bench = start("grasp", "grasp", blocks=5, feedback_settings={"assistance": 0.8})
    bench.decode(1.0, 0.0)
    result = bench.finish()
    assert (result.measures["hits"], result.measures["assistance"]) == (10, pytest.approx(0.8))
    assert (result.score.value, result.measures["bits_per_minute"]) == (0.5, 0)
