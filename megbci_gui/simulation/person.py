"""A person who has heard the briefing and watches the screen, and knows nothing else."""

from collections import deque
from collections.abc import Callable

import numpy as np

from megbci_gui.core.types import Point
from megbci_gui.simulation import responding
from megbci_gui.simulation.briefing import Briefing
from megbci_gui.simulation.intent import Intent
from megbci_gui.simulation.mind import Behaviour, Mind
from megbci_gui.tasks.scene import Item, Scene

# From light on the retina to the cortex. No scene can act on a sample sooner.
_SEEING_SECONDS = 0.05

# By the kind of task. In any other, the person rests.
BEHAVIOURS: dict[str, Callable[[Mind], Behaviour]] = {
    "grasp": responding.grasp,
}


class Person:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._on_the_way: deque[tuple[float, Scene, Briefing | None]] = deque()
        self._scene = Scene()
        self._mind: Mind | None = None
        self._behaviour: Behaviour = iter(())

    def show(self, time: float, scene: Scene, briefing: Briefing | None) -> None:
        """Light from `scene` reaches the eyes at `time`, with `briefing` in force."""
        self._on_the_way.append((time + _SEEING_SECONDS, scene, briefing))

    def step(self, time: float) -> tuple[Intent, Point | None]:
        """The next tick's intent, and the place where something has just appeared, if any."""
        change = None
        while self._on_the_way and self._on_the_way[0][0] <= time:
            _, scene, briefing = self._on_the_way.popleft()
            change = _new_place(self._scene, scene) or change
            self._scene = scene
            if briefing != (self._mind and self._mind.briefing):
                self._begin(briefing)
        if self._mind is None:
            return Intent(), change
        self._mind.scene = self._scene
        next(self._behaviour, None)
        return self._mind.intent, change

    def _begin(self, briefing: Briefing | None) -> None:
        self._mind = None
        if briefing is not None and briefing.kind in BEHAVIOURS:
            self._mind = Mind(briefing, self._rng)
            self._behaviour = BEHAVIOURS[briefing.kind](self._mind)


def _new_place(before: Scene, after: Scene) -> Point | None:
    """The centre of the first item that has appeared, or changed its colour or words."""
    if before is after:
        return None
    known = set(map(_look, before.items))
    new = (item for item in after.items if _look(item) not in known)
    return next((getattr(item, "centre", (0.0, 0.0)) for item in new), None)


def _look(item: Item) -> tuple[str, str, str]:
    return item.name, getattr(item, "colour", ""), getattr(item, "text", "")
