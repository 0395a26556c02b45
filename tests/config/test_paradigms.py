"""The shipped paradigms, and changing a paradigm from the command line."""

import pytest

from megbci_gui.config.files import load_paradigm, shipped_paradigms
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.errors import MegbciError

every_paradigm = pytest.mark.parametrize("name", shipped_paradigms())


def planned_seconds(paradigm):
    seconds = sum(step.seconds for step in paradigm.steps if step.is_page)
    for index, step in enumerate(paradigm.steps):
        if step.records:
            output_type = paradigm.output_types[0] if step.kind == "closed" else None
            seconds += make_task(paradigm, index, 0, output_type).progress().seconds_left
    return seconds


@every_paradigm
def test_each_goes_from_open_loop_to_closed_and_has_a_short_demo(name):
    full, demo = load_paradigm(name), load_paradigm(name, demo=True)
    kinds = [step.kind for step in demo.steps if not (step.is_page or step.is_aside)]
    transfer = ["closed"] * (name == "grasp_therapy")
    assert (full.name, kinds) == (name, ["open", "train", "closed", *transfer])
    assert planned_seconds(demo) < min(planned_seconds(full), 400)


def test_the_grasp_demo_leaves_a_minute_of_its_three_for_starting_and_training():
    assert planned_seconds(load_paradigm("grasp_rest", demo=True)) < 120
    assert load_paradigm("grasp_rest").task.blocks == 60


@every_paradigm
def test_every_code_belongs_to_an_event_of_the_paradigm(name):
    paradigm = load_paradigm(name)
    tasks = [paradigm.for_step(index).task for index in range(len(paradigm.steps))]
    assert set(paradigm.triggers) <= {label for task in tasks for label in task.labels}


def test_a_step_of_another_kind_keeps_the_keys_that_both_have():
    paradigm = load_paradigm("center_out", ["distance_degrees=5", "words.paused=Pausa"])
    eyes = paradigm.for_step(1).task
    assert (eyes.kind, eyes.distance_degrees, eyes.words.paused) == ("eye_calibration", 5, "Pausa")


def test_set_takes_bare_and_dotted_keys_and_text_without_quotes():
    changes = ["hand=left", "delay_seconds=[0.5, 1.5]", "feedback.gain = 2", "triggers.look/up=99"]
    paradigm = load_paradigm("center_out", changes)
    assert (paradigm.hand, paradigm.task.delay_seconds) == ("left", (0.5, 1.5))
    assert (paradigm.feedback.gain, paradigm.triggers["look/up"]) == (2, 99)


@pytest.mark.parametrize(
    ("changes", "sizes"),
    [
        (["blocks=4"], (4, 4)),
        (["blocks=4", "steps.closed.task.blocks=2"], (4, 2)),
        (["blocks=4", "steps.2.task.blocks=3"], (3, 4)),
    ],
)
def test_set_wins_over_the_demo_and_reaches_single_steps(changes, sizes):
    paradigm = load_paradigm("grasp_rest", changes, demo=True)
    assert (paradigm.for_step(1).task.blocks, paradigm.for_step(4).task.blocks) == sizes


def test_the_open_steps_do_not_include_the_calibration():
    paradigm = load_paradigm("center_out", ["steps.open.task.trials_per_target=7"])
    assert paradigm.for_step(3).task.trials_per_target == 7


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("grasp_rest", "blocks", "is not KEY=VALUE"),
        ("grasp_rest", "blokcs=3", "Did you mean blocks?"),
        ("grasp_rest", "task=3", "Set one of its keys"),
        ("grasp_rest", "hand.side=left", "hand is not a table"),
        ("grasp_rest", "steps.9.seconds=3", "from 1 to 5"),
        ("grasp_rest", "grasp_seconds=-3", "task.grasp_seconds is -3; it must be above 0."),
        ("grasp_rest", "grasp_seconds=nan", "finite"),
        ("grasp_rest", "blocks=true", "task.blocks is true; it must be a number."),
        ("grasp_rest", "blocks=2.5", "whole number"),
        ("grasp_rest", "triggers.rest=1", "grasp and rest both send 1"),
        ("grasp_rest", "triggers.rest=256", "at most 255"),
        ("grasp_rest", "triggers.grsap=9", "Did you mean grasp?"),
        ("grasp_rest", "name=../x", "it names files"),
        ("grasp_rest", "task.kind=centre_out", "Did you mean center_out?"),
        ("grasp_rest", "steps.closed.task.blocks=0", "steps.5.task.blocks is 0"),
        ("center_out", "delay_seconds=[2, 1]", "the shortest time must come first"),
        ("grasp_rest", "offset_degrees=1", "list in square brackets"),
        ("center_out", "distance_degrees=9", "at most joystick_degrees"),
        ("pentagon", "imagined=true", "needs the joystick"),
        ("pentagon", "size_degrees=20", "twice joystick_degrees"),
        ("pentagon", "steps.closed.task.kind=grasp", "decoders cannot drive"),
        ("yes_no", "grid_cells=4", "must be odd"),
    ],
)
def test_a_bad_value_is_named_with_its_rule(name, change, message):
    with pytest.raises(MegbciError) as caught:
        load_paradigm(name, [change])
    assert message in str(caught.value)


def test_a_decoder_of_the_wrong_family_is_refused():
    with pytest.raises(MegbciError, match=r"grasp decoder cannot drive.*Train a trajectory recipe"):
        make_task(load_paradigm("pentagon"), 4, 0, "grasp")
