"""Durations that are drawn from a range, and breaks."""

from itertools import pairwise

import pytest
from scipy import stats

from megbci_gui.config.files import load_paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import bounds
from tests.tasks.bench import start
from tests.tasks.test_contract import SHORT, every_task, run_wildly


def test_rests_are_uniform_in_their_range_and_each_cue_states_its_own_length():
    bench = start("grasp", blocks=150, grasp_seconds=[0.5, 1], rest_seconds=[3, 6])
    bench.frame = 0.05
    bench.finish()
    for cue, following in pairwise(bench.events):
        assert following.time - cue.time == pytest.approx(cue.duration, abs=0.03)
    for label, low, width in (("rest", 3, 3), ("grasp", 0.5, 0.5)):
        lengths = [event.duration for event in bench.events if event.label == label]
        assert stats.kstest(lengths, "uniform", (low, width)).pvalue > 0.01


@every_task
def test_every_time_of_every_task_may_be_a_range_and_replays(kind, output_type, imagined):
    usual = TASKS[kind].settings_class(**SHORT[kind])
    times = {key: min(bounds(value)) for key, value in usual if key.endswith("_seconds")}
    keys = SHORT[kind] | {key: [time, 1.2 * time + 0.1] for key, time in times.items()}
    bench = start(kind, output_type, imagined, seed=3, break_after_trials=2, **keys)
    run_wildly(bench, output_type)
    again = start(kind, output_type, imagined, seed=3, break_after_trials=2, **keys).task
    assert [again.step(inputs) for inputs, _ in bench.log] == [frame for _, frame in bench.log]
    assert again.result() == bench.task.result()


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("rest_seconds=[4,2]", "rest_seconds is [4, 2]; the shortest time must come first"),
        ("rest_seconds=[1,2,3]", "one time, or the shortest and the longest"),
        ("rest_seconds=[0,2]", "rest_seconds.1 is 0; it must be above 0"),
        ("rest_seconds=-3", "rest_seconds is -3; it must be above 0"),
        ("rest_seconds=[true,2]", "must be a number"),
        ("rest_seconds=nan", "rest_seconds is NaN"),
        ("hold_seconds=[0,2.5]", "hold_seconds is 2.5, but a grasp of 3 s"),
    ],
)
def test_a_wrong_range_is_refused_by_name(override, words):
    with pytest.raises(MegbciError) as refusal:
        load_paradigm("grasp_rest", [override])
    assert words in str(refusal.value)


def test_one_number_stands_for_a_span_too():
    assert load_paradigm("center_out", ["rest_seconds=2"]).task.rest_seconds == (2, 2)


def test_a_break_waits_for_the_rest_opens_the_hand_and_is_foretold():
    bench = start("grasp", "grasp", blocks=4, break_after_trials=3, break_seconds=5)
    bench.decode(0.0, 1.0)
    began = bench.next("run_break")
    assert (began.trial, began.duration, bench.task.progress().trials_done) == (None, 5, 4)
    assert (bench.sees("message").text, bench.sees("hand")) == ("A short break", None)
    bench.until(lambda: bench.sees("hand"))
    assert bench.sees("hand").closure == 0  # or the orthosis would snap shut as the break ends
    assert bench.next("grasp").time - began.time == pytest.approx(5 + 2, abs=0.03)
    bench.finish()
    assert bench.labels().count("run_break") == 1  # and none after the last trial

    bench = start("grasp", blocks=6, break_after_trials=4)
    foretold = bench.task.progress().seconds_left
    bench.finish()
    assert bench.time == pytest.approx(foretold, abs=0.1)
