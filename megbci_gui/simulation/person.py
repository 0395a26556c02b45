"""A person who has heard the briefing and watches the screen, and knows nothing else."""

from collections import deque
from collections.abc import Callable

import numpy as np

from megbci_gui.core.types import Point
from megbci_gui.simulation import reaching, responding
from megbci_gui.simulation.mind import ANSWERING, Behaviour, Briefing, Intent, Mind
from megbci_gui.tasks.scene import Item, Scene

# From light on the retina to the cortex. No scene can act on a sample sooner.
_SEEING_SECONDS = 0.05

# By the kind of task. In any other, the person rests.
BEHAVIOURS: dict[str, Callable[[Mind], Behaviour]] = {
    "grasp": responding.grasp,
    "yes_no": responding.yes_no,
    "rhythm": responding.rhythm,
    "eye_calibration": responding.eye_calibration,
    "center_out": reaching.center_out,
    "center_out_free": reaching.center_out_free,
    "pentagon": reaching.pentagon,
    ANSWERING.kind: responding.answering,
}


class Person:
    """With `keyboard`, a real person stands in for their will, and `desk` is what that one does."""

    def __init__(self, rng: np.random.Generator, keyboard: bool = False) -> None:
        self.desk: tuple[Point, int] = ((0.0, 0.0), 0)
        self._keyboard = keyboard
        self._rng = rng
        self._on_the_way: deque[tuple[float, Scene, Briefing | None]] = deque()
        self._scene = Scene()
        self._mind: Mind | None = None
        self._behaviour: Behaviour = iter(())

    def show(self, time: float, scene: Scene, briefing: Briefing | None) -> None:
        """Light from `scene` reaches the eyes at `time`, with `briefing` in force."""
        self._on_the_way.append((time + _SEEING_SECONDS, scene, briefing))

    def step(self, time: float) -> tuple[Intent, complex | None]:
        """The next tick's intent, and the place where the screen has just changed, if any."""
        change = None
        while self._on_the_way and self._on_the_way[0][0] <= time:
            _, scene, briefing = self._on_the_way.popleft()
            if (item := _changed_item(self._scene, scene)) is not None:
                change = complex(*getattr(item, "centre", (0.0, 0.0)))
            self._scene = scene
            if briefing != (self._mind and self._mind.briefing):
                self._begin(briefing)
        if self._mind is None:
            return Intent(), change
        self._mind.scene, self._mind.desk = self._scene, self.desk
        next(self._behaviour, None)
        return self._mind.intent, change

    @property
    def has_true_feedback(self) -> bool:
        """Whether feedback that follows the brain is on the screen. Only this teaches."""
        mind = self._mind
        return bool(
            mind
            and mind.briefing.loop == "closed"
            and not mind.briefing.sham
            and mind.sees("hand", "cursor", "bar")
        )

    def feedback(self) -> tuple[float, float, float]:
        """The hand's closure, and the cursor's x and y in degrees, as they are seen."""
        x, y = getattr(self._scene.find("cursor"), "centre", (0.0, 0.0))
        return getattr(self._scene.find("hand"), "closure", 0.0), x, y

    def _begin(self, briefing: Briefing | None) -> None:
        self._mind = None
        if briefing is None:
            return
        if behaviour := responding.at_the_desk if self._keyboard else BEHAVIOURS.get(briefing.kind):
            self._mind = Mind(briefing, self._rng)
            self._behaviour = behaviour(self._mind)


def _changed_item(before: Scene, after: Scene) -> Item | None:
    """The first item that has appeared or changed its colour or words; else one that has gone."""
    if before is after:
        return None
    old, new = ({_look(item): item for item in scene.items} for scene in (before, after))
    changed = [new[look] for look in new if look not in old]
    changed += [old[look] for look in old if look not in new]
    return changed[0] if changed else None


def _look(item: Item) -> tuple[str, str, str]:
    return item.name, getattr(item, "colour", ""), getattr(item, "text", "")
