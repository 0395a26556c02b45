"""Behaviours that work the joystick."""

import math
from collections.abc import Callable
from itertools import cycle

import numpy as np

from megbci_gui.simulation.mind import REPEATED_EFFORT, TICK, Behaviour, Mind, phases
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.scene import Circle, Line

_REACH_SECONDS = 0.5
_SIDE_SECONDS = 0.65  # of a pentagon
_HOLDING = 0.6  # the effort of keeping the joystick out
_PUSH_SPEED = 2.8  # joystick units a second: the peak of a usual reach
_AIMING_SECONDS = 0.15  # how far the aim lags behind what is seen

# Shares of trials.
_FALSE_STARTS = 0.03
_WILD_REACHES = 0.04
_GLANCES = 0.03

_DIRECTIONS = {name: complex(*way) for name, way in DIRECTIONS.items()}
# Nobody chooses evenly.
_LIKINGS = np.array([1.15, 1.05, 0.95, 0.85])


def center_out(mind: Mind) -> Behaviour:
    """Reach for the target once the centre has gone, hold it, and come back when it goes."""
    while True:
        yield from mind.wait_until(lambda: mind.sees("target"))
        yield from mind.as_long_as(lambda: mind.sees("target"), _cued_trial(mind))
        yield from mind.let_go()


def _cued_trial(mind: Mind) -> Behaviour:
    target = mind.place_of("target")
    goal = target / mind.briefing.joystick_degrees
    yield from mind.wait(0.1)
    mind.do(plan=_unit(target), gaze=target if mind.happens(_GLANCES) else 0j)
    if mind.briefing.imagined:
        yield from mind.wait_until(lambda: _colour_of(mind, "cursor") == mind.briefing.go_colour)
        yield from mind.react(0.1)
    elif mind.sees("centre"):
        yield from _await_go(mind, lambda: not mind.sees("centre"))
    else:
        yield from mind.react(0.1)  # With the time taken to find the target.
    yield from _reach(mind, goal)
    if mind.briefing.loop == "closed":
        yield from _steer(mind)
    elif mind.briefing.imagined:
        yield from _watch_for_catch(mind)
    else:
        yield from _correct(mind)


def _await_go(mind: Mind, go: Callable[[], bool]) -> Behaviour:
    if mind.happens(_FALSE_STARTS):
        yield from mind.wait(mind.rng.uniform(0.2, 0.8))
    else:
        yield from mind.wait_until(go)
        yield from mind.react()


def _reach(mind: Mind, goal: complex) -> Behaviour:
    mind.do(effort=1.0, plan=0j)
    if mind.happens(_WILD_REACHES):
        goal *= mind.about(1.3, 0.05)
    yield from mind.move_to(goal, _REACH_SECONDS)
    mind.do(effort=_HOLDING)


def _correct(mind: Mind) -> Behaviour:
    """Nudge the cursor whenever it is seen to lie well off the target's middle."""
    while True:
        yield from mind.wait(0.15)  # until the screen shows where the last movement ended
        if error := _error(mind):
            goal = mind.intent.position + error / mind.briefing.joystick_degrees
            yield from mind.move_to(goal, 0.22, scatter=0.15)


def _steer(mind: Mind) -> Behaviour:
    """Once a decoder moves the cursor, urge it toward the target, stroke after stroke."""
    yield from mind.wait_until(lambda: mind.place_of("cursor"))
    reach = abs(mind.intent.position)
    while True:
        if heading := _unit(_error(mind)):
            mind.do(effort=1.0)
            turn = mind.move_to(reach * heading, _REACH_SECONDS)
            for t in phases(mind.about(_REACH_SECONDS, 0.12)):
                heading += (_unit(_error(mind)) - heading) * TICK / _AIMING_SECONDS
                mind.do(push=heading * _PUSH_SPEED * math.sin(math.pi * t) ** 2)
                yield next(turn, None)
        mind.do(effort=_HOLDING)
        yield from mind.wait(0.1)


def _watch_for_catch(mind: Mind) -> Behaviour:
    """Press the button if the cursor stops short of the target."""
    before = None
    while (place := mind.place_of("cursor")) != before:
        before = place
        yield from mind.wait(0.12)
    if _error(mind):
        yield from mind.react()
        mind.do(buttons=1)
        yield from mind.wait(0.15)
        mind.do(buttons=0)


def center_out_free(mind: Mind) -> Behaviour:
    """Choose a direction, reach when the grey circle goes, and hold until told to return."""
    likings = _LIKINGS
    while True:
        while not mind.sees("ready"):
            if short := mind.reads("short/"):
                likings = _LIKINGS * [1.5 if name in short else 1.0 for name in _DIRECTIONS]
            yield
        heading = mind.rng.choice(list(_DIRECTIONS.values()), p=likings / likings.sum())
        trial = _free_trial(mind, complex(heading))
        yield from mind.as_long_as(lambda: not mind.sees("return", "error", "message"), trial)
        yield from mind.let_go()


def _free_trial(mind: Mind, heading: complex) -> Behaviour:
    mind.do(plan=heading)
    yield from _await_go(mind, lambda: not mind.sees("ready"))
    # With no cursor to go by, people go well past the mark.
    yield from _reach(mind, heading * (0.4 * mind.briefing.threshold + 0.6))


def pentagon(mind: Mind) -> Behaviour:
    """Copy the shape, at a pace of one's own, for as long as the dot is green."""
    while True:
        yield from mind.wait_until(lambda: mind.sees("go"))
        yield from mind.as_long_as(lambda: mind.sees("go"), _draw(mind))
        yield from mind.let_go()


def _draw(mind: Mind) -> Behaviour:
    shape = mind.scene.find("pentagon")
    if not isinstance(shape, Line):
        return
    corners = [complex(*point) / mind.briefing.joystick_degrees for point in shape.points[:-1]]
    yield from mind.react()
    mind.do(effort=REPEATED_EFFORT)
    pace = 0.0
    for corner in cycle(corners):
        pace = 0.9 * pace + mind.rng.normal(0, 0.05)
        yield from mind.move_to(corner, _SIDE_SECONDS * math.exp(pace))


def _error(mind: Mind) -> complex:
    """From the cursor to the target, in degrees; 0 if the cursor is well inside it."""
    target = mind.scene.find("target")
    error = mind.place_of("target") - mind.place_of("cursor")
    return error if isinstance(target, Circle) and abs(error) > 0.7 * target.radius else 0j


def _colour_of(mind: Mind, name: str) -> str | None:
    return getattr(mind.scene.find(name), "colour", None)


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 0j
