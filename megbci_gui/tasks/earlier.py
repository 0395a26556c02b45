"""The tasks as earlier releases ran them. They serve only to replay what those releases stored.

To change how a task behaves, raise `REVISION`, and put the old behaviour here.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from megbci_gui.tasks.base import Frame, Inputs
from megbci_gui.tasks.center_out import CATCH_PREFIX, CenterOutTask
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS
from megbci_gui.tasks.grasp import GraspSettings, GraspTask
from megbci_gui.tasks.hand import HandTrial
from megbci_gui.tasks.scene import Cross, Item, Scene, Text
from megbci_gui.tasks.scripted import ScriptedTask, message_scene
from megbci_gui.tasks.settings import Setup
from megbci_gui.tasks.yes_no import YesNoTask

TaskClass = type[ScriptedTask[Any]]


class _Grasp3(GraspTask):
    """The cross lay right on the hand, and in a rest it was the small fixation cross."""

    def _before_the_hand(self, cue: tuple[Cross, ...]) -> tuple[Item, ...]:
        return cue


class _Grasp2(_Grasp3):
    """The hand was never forced open, and the gain slowed its opening too."""

    def __init__(self, settings: GraspSettings, setup: Setup) -> None:
        unlimited = settings.model_copy(update={"longest_closed_rest_seconds": math.inf})
        super().__init__(unlimited, setup)

    @property
    def _opening_gain(self) -> float:
        return self.inputs.feedback_settings.gain


class _Any1(ScriptedTask[Any]):
    """Scenes got no fixation cross or marks, and trials were shuffled over the whole run."""

    def step(self, inputs: Inputs) -> Frame:
        return Frame(Scene()) if self.finished else super().step(inputs)

    def shuffled(self, labels: Sequence[str], rounds: int) -> list[str]:
        return super().shuffled([*labels] * rounds, 1)

    def _finish_scene(self, scene: Scene) -> Scene:
        return scene

    def _pause(self) -> Scene:
        super()._pause()
        return message_scene(self.settings.words.paused)


class _Grasp1(_Grasp2):
    """The hand moved at full speed or stood still, and a hit was a net movement the right way."""

    def __init__(self, settings: GraspSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._speeds: list[float] = []

    def idle_scene(self) -> Scene:
        return self._scene("rest")

    def on_pause(self) -> None:
        """The hand stayed as it was."""

    def _speed(self, wanted: float) -> float:
        speed = 0.0
        if self.feedback.smoothed is not None:
            rest, grasp = self.feedback.smoothed
            closes = grasp - rest + self.inputs.feedback_settings.bias > 0
            speed = self.feedback.mix(1.0 if closes else -1.0, wanted)
        self._speeds.append(speed)
        return speed

    def _judge(self, trial: HandTrial) -> bool:
        travel = 0.0
        for frame, speed in zip(trial.frames, self._speeds[-len(trial.frames) :], strict=True):
            if frame.elapsed >= trial.scored_from:
                travel += speed
        return travel > 0 if trial.grasp else travel < 0

    def _cue(self) -> Cross:
        if self.setup.output_type is None:
            return super()._cue()
        above_the_hand = (self.settings.hand_degrees + self.settings.cross_degrees) / 2 - 0.5
        return replace(super()._cue(), centre=(0.0, above_the_hand))


class _CenterOut1(CenterOutTask):
    def plan(self) -> list[str]:
        labels = [*DIRECTIONS] * self.settings.trials_per_target
        if self.setup.imagined and self.setup.output_type is None:
            n_catches = round(self.settings.catch_share * len(labels))
            labels += [CATCH_PREFIX + label for label in self.shuffled(labels, 1)[:n_catches]]
        return self.shuffled(labels, 1)


class _YesNo1(YesNoTask):
    def _text(self, name: str, words: str) -> Text:
        return Text(name, words, CENTRE, self.settings.text_degrees)


_EARLIER: dict[tuple[TaskClass, int], TaskClass] = {
    (GraspTask, 3): _Grasp3,
    (GraspTask, 2): _Grasp2,
    (GraspTask, 1): _Grasp1,
    (CenterOutTask, 1): _CenterOut1,
    (YesNoTask, 1): _YesNo1,
}


def at_revision(task: TaskClass, revision: int) -> TaskClass:
    """The class that behaves as `task` did at this revision."""
    task = _EARLIER.get((task, revision), task)
    return type(task.__name__, (_Any1, task), {}) if revision == 1 else task
