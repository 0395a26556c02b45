"""Runs that hide their feedback, or keep it for the trial's end."""

from random import Random

import pytest

from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.tasks.scripted import TASKS
from tests.tasks.bench import WAYS, start
from tests.tasks.test_contract import SHORT

CLOSED_LOOPS = [(k, t) for k, task in TASKS.items() for t in task.settings_class.output_types]
CONTINUOUS = [pair for pair in CLOSED_LOOPS if pair[1] not in ("direction", "yesno")]


def run(kind, output_type, decoder_seed, **keys):
    """The same subject each time, and a decoder that holds one random output for each trial."""
    keys = SHORT[kind] | ({"trials_per_target": 3} if kind == "center_out" else {}) | keys
    bench = start(kind, output_type, imagined=kind == "center_out", **keys)
    bench.frame = 0.05
    while not bench.task.finished:
        latest = next((event for event in reversed(bench.events) if event.trial), None)
        random = Random(f"{decoder_seed} {latest and latest.trial}")
        values = [random.random() for _ in OUTPUT_NAMES[output_type]]
        if output_type in ("velocity", "trajectory"):
            values = random.choice(list(WAYS.values()))
        per_trial = output_type in ("direction", "yesno") and latest
        bench.decode(*values, trial=latest.trial if per_trial else None)
        if kind == "center_out_free":
            is_out = (
                latest and latest.label in ("go", "right", "offset") and not bench.sees("return")
            )
            bench.set(joystick=(0.75 if is_out else 0.0, 0.0))
        bench.step()
    return bench


def scenes(bench):
    return [frame.scene for _, frame in bench.log]


@pytest.mark.parametrize(("kind", "output_type"), CLOSED_LOOPS)
def test_in_a_transfer_run_nothing_that_the_subject_gets_depends_on_the_decoder(kind, output_type):
    assert scenes(run(kind, output_type, 1)) != scenes(run(kind, output_type, 2))
    one, other = (run(kind, output_type, seed, show_feedback=False) for seed in (1, 2))
    assert scenes(one) == scenes(other)
    presented = [[[e for e in f.events if e.is_presented] for _, f in b.log] for b in (one, other)]
    assert presented[0] == presented[1]
    assert not any(frame.succeeded for _, frame in one.log)
    assert one.task.result().score.n > 0


def test_a_transfer_run_of_grasps_looks_like_open_loop_and_scores_like_closed_loop():
    transfer = run("grasp", "grasp", 1, show_feedback=False)
    open_loop = start("grasp", **SHORT["grasp"])
    assert [open_loop.task.step(inputs).scene for inputs, _ in transfer.log] == scenes(transfer)
    assert transfer.task.result() == run("grasp", "grasp", 1).task.result()


@pytest.mark.parametrize(("kind", "output_type"), CONTINUOUS)
def test_delayed_feedback_comes_only_once_the_trial_is_over(kind, output_type):
    benches = [run(kind, output_type, seed, delay_feedback=True) for seed in range(5)]
    ended = benches[0].log.index(
        next(
            row
            for row in benches[0].log
            if {"hit", "miss", "stop"} & {e.label for e in row[1].events}
        )
    )
    assert len({tuple(scenes(bench)[:ended]) for bench in benches}) == 1
    assert len({scenes(bench)[ended + 5] for bench in benches}) > 1


def test_a_task_that_cannot_hide_its_feedback_says_so():
    class Plain(TASKS["grasp"].settings_class):
        can_hide_feedback = False

    with pytest.raises(ValueError, match="cannot hold back its feedback; remove show_feedback"):
        Plain(show_feedback=False)
    with pytest.raises(ValueError, match="no grid to choose on"):
        start("yes_no", "yesno", show_feedback=False, free_choice=True)
