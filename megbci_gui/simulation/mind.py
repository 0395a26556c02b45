"""The pieces of which behaviours are made.

A behaviour is a generator. Between two yields, which are one tick apart, it looks at
`Mind.scene` and changes `Mind.intent`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from megbci_gui.core.types import Point
from megbci_gui.simulation.briefing import Briefing
from megbci_gui.simulation.intent import TICK, Intent
from megbci_gui.tasks.scene import Scene

Behaviour = Iterator[None]


class Mind:
    """What the person was told, sees now, and means to do."""

    def __init__(self, briefing: Briefing, rng: np.random.Generator) -> None:
        self.briefing = briefing
        self.rng = rng
        self.scene = Scene()
        self.intent = Intent(briefing.hand, briefing.imagined)

    def do(self, **changes: Any) -> None:
        self.intent = replace(self.intent, **changes)

    def sees(self, name: str) -> bool:
        return self.scene.find(name) is not None

    def place_of(self, name: str) -> Point | None:
        """The centre of an item, in degrees, if it is on the screen."""
        return getattr(self.scene.find(name), "centre", None)

    def wait(self, seconds: float) -> Behaviour:
        for _ in range(max(round(seconds / TICK), 1)):
            yield

    def wait_until(self, condition: Callable[[], object]) -> Behaviour:
        while not condition():
            yield

    def react(self, typical_seconds: float = 0.16) -> Behaviour:
        """Take a reaction's time, with its long tail. Seeing and the muscles add 0.12 s."""
        yield from self.wait(typical_seconds * self.rng.lognormal(0, 0.3))

    def move_to(self, goal: Point, seconds: float, bend: float = 0.0) -> Behaviour:
        """Move the joystick with least jerk, bowing out by `bend` of the distance."""
        start, end = complex(*self.intent.position), complex(*goal)
        n_ticks = max(round(seconds / TICK), 1)
        for tick in range(1, n_ticks + 1):
            t = tick / n_ticks
            done = t**3 * (10 - 15 * t + 6 * t**2)
            self.put(start + (end - start) * complex(done, 4 * bend * done * (1 - done)))
            yield

    def put(self, place: complex) -> None:
        """Put the joystick at x + iy, as far as it goes."""
        self.do(position=(min(max(place.real, -1.0), 1.0), min(max(place.imag, -1.0), 1.0)))
