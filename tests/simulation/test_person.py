"""The person does the shipped tasks, and the tasks' own rules judge how well."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.control import Control
from megbci_gui.simulation.body import Body
from megbci_gui.simulation.mind import TICK, Briefing, make_briefing
from megbci_gui.simulation.options import Options
from megbci_gui.simulation.person import Person
from megbci_gui.tasks.base import Inputs
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.scene import Circle, Cross, HandPicture, Scene

FPS = 60


class WatchedPerson(Person):
    def __init__(self, rng):
        super().__init__(rng)
        self.intents = []

    def step(self, time):
        intent, change = super().step(time)
        self.intents.append(intent)
        return intent, change


@dataclass
class Performance:
    intents: list
    trials: dict = field(default_factory=dict)  # each a dict of label -> time
    joystick: list = field(default_factory=list)  # x + iy at each frame

    @property
    def counts(self):
        return Counter(label for trial in self.trials.values() for label in trial)

    def between(self, first, second):
        """Seconds from one of the labels `first` to `second`, in the trials that have both."""
        pairs = ((trial, label) for trial in self.trials.values() for label in first)
        return np.array([t[second] - t[label] for t, label in pairs if {label, second} <= set(t)])

    def intent_at(self, time):
        return self.intents[round(time / TICK)]


def perform(
    name, *overrides, kind="open", calibration=False, output_type=None, control=None, pause=()
):
    paradigm = load_paradigm(name, overrides)
    step = [(each.kind, each.calibration) for each in paradigm.steps].index((kind, calibration))
    task, briefing = (
        make_task(paradigm, step, 0, output_type),
        make_briefing(paradigm.for_step(step), kind),
    )
    person = WatchedPerson(np.random.default_rng(0))
    body = Body(person, Options(), 1000.0, np.random.default_rng(1))
    done = Performance(person.intents)
    while not task.finished:
        time = len(done.joystick) / FPS
        joystick, buttons = body.joystick(time)
        decoded = control and Control(0, control(person.intents[-1]))
        paused = bool(pause) and pause[0] <= time < pause[1]
        frame = task.step(Inputs(time, joystick, buttons, decoded, paused=paused))
        person.show(time, frame.scene, briefing)
        done.joystick.append(complex(*joystick))
        for event in frame.events:
            done.trials.setdefault(event.trial, {})[event.label] = time - event.seconds_ago
    return done


def test_cued_reaches_have_human_reaction_times_speeds_and_errors():
    done = perform("center_out")
    reactions = done.between(DIRECTIONS, "onset")
    assert done.counts["hit"] == 80
    assert 1 <= done.counts["overshoot"] + done.counts["timeout"] <= 16
    assert 0.25 < np.median(reactions) < 0.45
    assert reactions.min() > 0.15
    assert 0.02 < reactions.std() < 0.2
    assert 0.3 < np.median(done.between(["onset"], "offset")) < 0.6


def test_the_person_waits_for_a_delayed_go_but_for_a_few_false_starts():
    done = perform("center_out", "delay_seconds=[0.5, 1.5]")
    assert done.counts["hit"] == 80
    assert 1 <= done.counts["early"] <= 8
    assert 0.25 < np.median(done.between(["go"], "onset")) < 0.45


def test_the_person_has_learnt_how_far_the_joystick_moves_the_cursor():
    done = perform("center_out", "joystick_degrees=20", "trials_per_target=3")
    assert done.counts["hit"] == 12
    assert np.abs(done.joystick).max() < 0.45


def test_imagining_keeps_the_joystick_still_and_answers_catch_trials_only():
    done = perform("center_out_imagined", "trials_per_target=4", "catch_share=0.5")
    assert not np.any(done.joystick)
    assert (done.counts["catch"], done.counts["early"]) == (8, 0)
    assert len(done.between(["catch"], "hit")) >= 7
    assert done.between(["catch"], "hit").min() > 0.2
    for trial in done.trials.values():
        (direction,) = set(trial) & set(DIRECTIONS)
        imagined = done.intent_at(trial["onset"] + 0.9).position
        assert (imagined / complex(*DIRECTIONS[direction])).real >= 0


def test_free_reaches_go_all_four_ways_and_are_sometimes_mistimed():
    counts = perform("center_out_free", "trials_per_block=40").counts
    assert counts["hit"] == 120
    assert min(counts[direction] for direction in DIRECTIONS) >= 20
    assert 1 <= counts["early"] <= 12
    assert 1 <= counts["timeout"] <= 18


def test_the_pentagon_is_copied_counter_clockwise_while_the_dot_is_green():
    done = perform("pentagon")
    start, stop = (round(FPS * done.trials[1][label]) for label in ("draw", "stop"))
    path = np.array(done.joystick[start + 2 * FPS : stop])
    turns = np.unwrap(np.angle(path)) / (2 * np.pi)
    assert not np.any(done.joystick[:start])
    assert 8 < turns[-1] - turns[0] < 18
    # A regular pentagon's mean radius, along its edge, is 0.87 of that of its corners.
    assert np.abs(path).mean() == pytest.approx(0.9 * 5 / 8, rel=0.08)
    lap_frames = np.diff(np.flatnonzero(np.diff(np.floor(turns)) > 0))
    assert lap_frames.std() > 0.02 * lap_frames.mean()


@pytest.mark.parametrize("name", ["yes_no", "yes_no_imagined"])
def test_yes_goes_on_and_no_stops_with_the_cued_wrist(name):
    done = perform(name, "trials_per_class=4")
    right = 0
    for trial in done.trials.values():
        cue = next(iter(trial))
        moving, answer, rest = (done.intent_at(trial[cue] + after) for after in (2, 3.7, 7))
        assert moving.effort > 0
        assert rest.effort == 0
        right += cue == moving.hand[0].upper() + ("YES" if answer.effort else "NO")
    assert right >= 15


def test_the_eyes_go_to_each_calibration_target():
    done = perform("center_out", calibration=True)
    looks = [(label, time) for trial in done.trials.values() for label, time in trial.items()]
    errors = [
        done.intent_at(time + 0.7).gaze - 6 * complex(*DIRECTIONS[label.removeprefix("look/")])
        for label, time in looks
        if label.startswith("look/")
    ]
    assert len(errors) == 12
    assert np.count_nonzero(errors) <= 1


@pytest.mark.parametrize("name", ["center_out", "center_out_imagined"])
def test_the_person_steers_against_a_decoder_that_pulls_aside(name):
    def askew(intent):
        velocity = 0.3 * (intent.push + 0.2 * intent.position) * np.exp(0.6j)
        return velocity.real, velocity.imag

    # Without corrections, the cursor would pass every target at 34 degrees, and miss.
    size = "steps.closed.task.trials_per_target=2"
    done = perform(name, size, kind="closed", output_type="velocity", control=askew)
    assert done.counts["hit"] >= 7


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("center_out", ["trials_per_target=1"]),
        ("center_out_free", ["blocks=1", "trials_per_block=4"]),
    ],
)
@pytest.mark.parametrize("start", [2.5, 3.7])
def test_the_person_lets_go_in_a_pause_and_carries_on_after_it(name, size, start):
    done = perform(name, *size, pause=(start, start + 2))
    assert done.joystick[round((start + 1.9) * FPS)] == 0
    assert (done.counts["aborted"], done.counts["hit"]) == (1, 4)


def watch(briefing, scene, seconds):
    person = Person(np.random.default_rng(0))
    person.show(0.0, scene, briefing)
    return [person.step(tick * TICK)[0] for tick in range(round(seconds / TICK))]


def test_the_grasp_tightens_while_the_hand_on_the_screen_stays_open():
    cue = Cross("cue", (0.0, 6.0), 2.0, "#00ff00")
    scenes = [Scene((cue, HandPicture("hand", (0.0, 0.0), 9.0, c, "right"))) for c in (0.0, 1.0)]
    stays_open, closes = (watch(Briefing(kind="grasp"), scene, 3)[-1].effort for scene in scenes)
    assert stays_open > closes > 0


@pytest.mark.parametrize("briefing", [None, Briefing(kind="juggling")])
def test_with_no_known_task_the_person_rests(briefing):
    scene = Scene((Circle("target", (6.0, 0.0), 1.0, "#ffffff"),))
    assert not any(intent.effort for intent in watch(briefing, scene, 2))
