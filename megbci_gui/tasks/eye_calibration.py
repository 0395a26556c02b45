"""Looks at each target, to measure what eye movements do to the signal (Sudre 2008)."""

from typing import Literal

from megbci_gui.core.types import Point
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.reaching import ReachingSettings, ReachingTask
from megbci_gui.tasks.scene import Scene
from megbci_gui.tasks.scripted import ABORTED, FIXATION, Script
from megbci_gui.tasks.settings import Count, Seconds, usual


class EyeCalibrationSettings(ReachingSettings):
    labels = (*(f"look/{direction}" for direction in DIRECTIONS), ABORTED)

    kind: Literal["eye_calibration"] = "eye_calibration"
    """Which task this is."""
    looks_per_target: Count = 3
    """How often each target is shown."""
    look_seconds: Seconds = 1.5
    """How long a target is shown, while the cursor glides to it."""


class EyeCalibrationTask(ReachingTask[EyeCalibrationSettings]):
    settings_class = EyeCalibrationSettings

    def plan(self) -> list[str]:
        return self.shuffled(list(DIRECTIONS), self.settings.looks_per_target)

    def trial_seconds(self) -> float:
        return usual(self.settings.look_seconds, self.settings.rest_seconds)

    def trial(self, label: str) -> Script[None]:
        def scene(place: Point) -> Scene:
            return Scene((self.target(label), FIXATION, self.cursor(place)))

        seconds = self.draw(self.settings.look_seconds)
        self.begin()
        self.emit(f"look/{label}", seconds)
        yield from self.glide(self.place(label), seconds, scene)
        self.conclude()
        yield from self.rest(self.settings.rest_seconds)
