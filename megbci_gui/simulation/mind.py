"""What the simulated person was told and means to do, and the pieces of their behaviours.

A behaviour is a generator. Between two yields, which are one tick apart, it looks at
`Mind.scene` and changes `Mind.intent`. Places are complex numbers, x + iy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from megbci_gui.core.settings import Settings
from megbci_gui.core.types import Hand, Loop, Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.scene import Scene
from megbci_gui.tasks.settings import JOYSTICK_DEGREES

if TYPE_CHECKING:
    from megbci_gui.config.paradigm import Paradigm

# The person thinks, and the body follows, in steps of this many seconds.
TICK = 0.01
# Moving on and on drives the cortex harder than a steady grasp, whose effort is 1.
REPEATED_EFFORT = 1.6
_LEARNT_IN_PRACTICE = {"joystick_degrees", "threshold"}
Behaviour = Iterator[None]

_LAPSES = 0.02  # share of reactions in which attention is elsewhere
_LAPSE_SECONDS = (0.3, 1.2)
# Errors of a quick movement, as shares of its length.
_SCATTER = 0.06
_BEND = 0.04


@dataclass(frozen=True, slots=True)
class Intent:
    """A command of the motor cortex. The muscles carry it out later, unless it is imagined.

    Places and directions are x + iy, with up positive.
    """

    hand: Hand = "right"
    imagined: bool = False
    effort: float = 0.0
    position: complex = 0j  # of the joystick, -1 to 1
    push: complex = 0j  # a velocity that is attempted on top of the joystick's own
    plan: complex = 0j  # the direction of a reach that is being prepared
    gaze: complex = 0j  # in degrees
    buttons: int = 0


class Briefing(Settings):
    kind: str
    hand: Hand = "right"
    imagined: bool = False
    loop: Loop = "open"
    sham: bool = False  # Nobody is told this. It decides only whether the person learns.
    go_colour: str = palette.GREEN
    joystick_degrees: float = Field(JOYSTICK_DEGREES, gt=0)
    """How far a cursor moves when the joystick goes all the way."""
    threshold: float = Field(0.62, gt=0)
    """How far the joystick must go in a reach with no cursor."""


# For a page that waits for the subject's buttons.
ANSWERING = Briefing(kind="answering")


def make_briefing(paradigm: "Paradigm", loop: Loop, sham: bool = False) -> Briefing:
    """What a person would be told of the task, or learn in practice."""
    task = paradigm.task
    learnt = task.model_dump(include=_LEARNT_IN_PRACTICE)
    return Briefing(
        kind=task.kind,
        hand=paradigm.hand,
        imagined=paradigm.imagined,
        loop=loop,
        sham=sham or task.hides_feedback,
        go_colour=paradigm.look.go_colour,
        **learnt,
    )


class Mind:
    """What the person was told, sees now, and means to do."""

    def __init__(self, briefing: Briefing, rng: np.random.Generator) -> None:
        self.briefing = briefing
        self.rng = rng
        self.scene = Scene()
        self.desk: tuple[Point, int] = ((0.0, 0.0), 0)  # the mouse and keys of a real person
        self.intent = Intent(briefing.hand, briefing.imagined)

    def do(self, **changes: Any) -> None:
        """Change what the person intends."""
        self.intent = replace(self.intent, **changes)

    def sees(self, *names: str) -> bool:
        """Whether any of these items is on the screen."""
        return any(item.name in names for item in self.scene.items)

    def reads(self, prefix: str) -> list[str]:
        """What follows `prefix` in the names of the items that begin with it."""
        names = (item.name for item in self.scene.items)
        return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]

    def place_of(self, name: str) -> complex:
        """The centre of an item, in degrees; that of the screen if the item is not there."""
        return complex(*getattr(self.scene.find(name), "centre", (0.0, 0.0)))

    def happens(self, probability: float) -> bool:
        """Draw an event of this probability."""
        return self.rng.random() < probability

    def about(self, typical: float, spread: float) -> float:
        """A positive amount with this median, and this spread of its logarithm."""
        return typical * self.rng.lognormal(0, spread)

    def wait(self, seconds: float) -> Behaviour:
        """Let this much time pass."""
        for _ in range(_ticks(seconds)):
            yield

    def wait_until(self, condition: Callable[[], object]) -> Behaviour:
        """Let time pass until the condition holds."""
        while not condition():
            yield

    def as_long_as(self, condition: Callable[[], object], behaviour: Behaviour) -> Behaviour:
        """Follow `behaviour` and then keep still, but break off as soon as `condition` fails."""
        while condition():
            next(behaviour, None)
            yield

    def react(self, typical_seconds: float = 0.16) -> Behaviour:
        """Take a reaction's time, with its long tail. Seeing and the muscles add 0.12 s."""
        lapse = self.rng.uniform(*_LAPSE_SECONDS) if self.happens(_LAPSES) else 0.0
        yield from self.wait(self.about(typical_seconds, 0.3) + lapse)

    def move_to(self, goal: complex, seconds: float, scatter: float = _SCATTER) -> Behaviour:
        """Move the joystick with least jerk, in about `seconds` and to about `goal`."""
        start = self.intent.position
        path = (goal - start) * complex(*self.rng.normal((1, 0), scatter))
        bend = self.rng.normal(0, _BEND)
        for t in phases(self.about(seconds, 0.12)):
            done = t**3 * (10 - 15 * t + 6 * t**2)
            place = start + path * complex(done, 4 * bend * done * (1 - done))
            self.do(position=complex(_within_travel(place.real), _within_travel(place.imag)))
            yield

    def let_go(self) -> Behaviour:
        """Bring the joystick back to its centre, which can be felt, and relax."""
        self.do(plan=0j, push=0j, gaze=0j, buttons=0)
        if self.intent.position:
            yield from self.wait(self.about(0.13, 0.25))
            yield from self.move_to(0j, 0.45, scatter=0.0)
        self.do(effort=0.0, position=0j)


def phases(seconds: float) -> Iterator[float]:
    """The share of `seconds` that has passed at the end of each of its ticks."""
    n_ticks = _ticks(seconds)
    return (tick / n_ticks for tick in range(1, n_ticks + 1))


def _ticks(seconds: float) -> int:
    return max(round(seconds / TICK), 1)


def _within_travel(value: float) -> float:
    return min(max(value, -1.0), 1.0)
