"""Behaviours that start and stop a hand, move the eyes or press buttons."""

import math
from itertools import count

from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.types import Hand, opposite
from megbci_gui.simulation.mind import ANSWERING, REPEATED_EFFORT, TICK, Behaviour, Mind
from megbci_gui.tasks.directions import DIRECTIONS, nearest_direction
from megbci_gui.tasks.rating import CONFIRM_BUTTON, MOVE_BUTTON
from megbci_gui.tasks.scene import Polygon

_TRYING_HARDER = 1.2
# Shares of yes/no trials.
_WRONG_HAND = 0.005
_WRONG_ANSWER = 0.005
# The mouse as a joystick: its smoothing, how far counts as a reach, and the speed that it urges.
_MOUSE_SECONDS, _AT_THE_CENTRE, _STEERING_SPEED = 0.04, 0.15, 2.0


def grasp(mind: Mind) -> Behaviour:
    """Grasp for as long as the cue shows."""
    while True:
        yield from mind.wait_until(lambda: mind.sees("cue"))
        yield from mind.as_long_as(lambda: mind.sees("cue"), _squeeze(mind))
        yield from mind.react()
        mind.do(effort=0.0)


def _squeeze(mind: Mind) -> Behaviour:
    """Make a fist, and a tighter one while a hand on the screen stays open."""
    yield from mind.react()
    mind.do(effort=1.0)
    while True:
        yield from mind.wait(mind.about(0.8, 0.2))
        closure = getattr(mind.scene.find("hand"), "closure", 1.0)
        mind.do(effort=_TRYING_HARDER if closure < 0.3 else 1.0)


def yes_no(mind: Mind) -> Behaviour:
    """Move the cued wrist; at RESPONSE go on for YES and stop for NO; stop at STOP."""
    while True:
        choice = "RYES"
        while not mind.reads("cue/"):
            choice = _way_to_goal(mind) or choice
            yield
        cue = mind.reads("cue/")[0].replace("choose", choice)
        hand: Hand = "right" if cue.startswith("R") != mind.happens(_WRONG_HAND) else "left"
        goes_on = cue.endswith("YES") != mind.happens(_WRONG_ANSWER)
        wrist = _extend_wrist(mind, hand)
        yield from mind.as_long_as(lambda: mind.reads("cue/"), wrist)
        if goes_on:
            yield from mind.as_long_as(lambda: mind.sees("response"), wrist)
        # The signal to stop is expected; yet an imagined movement is slow to end.
        for _ in mind.react(0.4 if mind.briefing.imagined else 0.1):
            yield next(wrist)
        mind.do(effort=0.0)


def _way_to_goal(mind: Mind) -> str | None:
    """The answer that moves the cursor along the longer side of its way to the goal."""
    goal = mind.scene.find("goal")
    if not isinstance(goal, Polygon):
        return None
    way = sum(complex(*corner) for corner in goal.points) / 4 - mind.place_of("cursor")
    direction = nearest_direction((way.real, way.imag))
    return OUTPUT_NAMES["yesno"][list(DIRECTIONS).index(direction)]


def rhythm(mind: Mind) -> Behaviour:
    """Keep moving the hand for an upper target, and rest for a lower one."""
    while True:
        yield from mind.wait_until(lambda: mind.place_of("target").imag > 0)
        wrist = _extend_wrist(mind, mind.briefing.hand)
        yield from mind.as_long_as(lambda: mind.place_of("target").imag > 0, wrist)
        mind.do(effort=0.0)


def _extend_wrist(mind: Mind, hand: Hand) -> Behaviour:
    yield from mind.react(0.28)  # There are four words to tell apart.
    mind.do(hand=hand)
    radians_per_tick = 2 * math.pi * mind.about(2.0, 0.1) * TICK
    for tick in count():
        mind.do(effort=REPEATED_EFFORT + 0.5 * math.sin(radians_per_tick * tick))
        yield


def eye_calibration(mind: Mind) -> Behaviour:
    """Look at the target while there is one, and otherwise at the centre."""
    while True:
        yield from mind.wait_until(lambda: mind.place_of("target") != mind.intent.gaze)
        yield from mind.react(0.15)
        mind.do(gaze=mind.place_of("target"))


def answering(mind: Mind) -> Behaviour:
    """Read a page and press a button. To a question, give any of its answers."""
    while True:
        yield from mind.wait_until(lambda: mind.sees("press", "option"))
        yield from mind.wait(1 + mind.about(0.5, 0.3))
        n_options = len(mind.reads("option"))
        moves = [MOVE_BUTTON] * int(mind.rng.integers(n_options) + 1) if n_options else []
        for button in (*moves, CONFIRM_BUTTON):
            mind.do(buttons=button)
            yield from mind.wait(0.12)
            mind.do(buttons=0)
            yield from mind.wait(0.15)


def at_the_desk(mind: Mind) -> Behaviour:
    """Do what a real person's mouse and keys do, whatever is on the screen.

    The first button moves the task's hand, and the second the other hand.
    """
    briefing = mind.briefing
    other_hand = opposite(briefing.hand)
    squeeze = 1.0 if briefing.kind == "grasp" else REPEATED_EFFORT
    # A mouse does not spring back, so where it lies must not answer a question.
    has_joystick = briefing.kind not in ("grasp", "rhythm", "yes_no", "resting", ANSWERING.kind)
    steers = briefing.kind == "center_out" and briefing.loop == "closed"
    while True:
        (x, y), buttons = mind.desk
        place = mind.intent.position
        place += (complex(x, y) * has_joystick - place) * TICK / _MOUSE_SECONDS
        is_reaching = abs(place) > _AT_THE_CENTRE
        hand = other_hand if buttons == 2 else briefing.hand
        mind.do(
            hand=hand if buttons or is_reaching else mind.intent.hand,
            effort=float(is_reaching) if has_joystick else squeeze * bool(buttons),
            position=place,
            push=_STEERING_SPEED * place * (steers and is_reaching),
            buttons=buttons,
        )
        yield
