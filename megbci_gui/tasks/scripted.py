"""The frame of every task: a queue of trials, each written as a generator of scenes.

A script reads `self.inputs` and yields one scene per frame, so a trial reads from top to bottom
as it happens. Its only clock is `inputs.time`.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

from megbci_gui.core.events import HIT, MISS
from megbci_gui.core.registry import Registry
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import Frame, Inputs, TaskEvent, TaskProgress, TaskResult
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.feedback import Feedback
from megbci_gui.tasks.scene import WHITE, Circle, Cross, Item, Line, Scene, Text
from megbci_gui.tasks.scoring import Scoreboard
from megbci_gui.tasks.settings import Setup, TaskSettings

SettingsT = TypeVar("SettingsT", bound=TaskSettings)
ResultT = TypeVar("ResultT")
Script = Generator[Scene, None, ResultT]

ABORTED = "aborted"
EARLY = "early"
TIMEOUT = "timeout"

FIXATION = Cross("fixation", (0.0, 0.0), 1.2, palette.GREY)
# After a stall, feedback moves on by no more than this, so that it never jumps.
_LONGEST_FRAME = 0.1
IDLE = Scene((FIXATION,))  # between tasks, and during a recording with none
_MARKS = {
    palette.GREEN: (((-0.55, 0.0), (-0.15, -0.45), (0.55, 0.45)),),
    palette.RED: (((-0.5, -0.5), (0.5, 0.5)), ((-0.5, 0.5), (0.5, -0.5))),
}
_ROUNDS_IN_A_BLOCK = 2


def message_scene(text: str, height: float = 0.0) -> Scene:
    """A line of text, `height` degrees above the centre."""
    return Scene((Text("message", text, (0.0, height), 0.9),))


def _complete(scene: Scene) -> Scene:
    """The scene with a point to look at, and outcomes that differ in shape as well as colour."""
    items = list(scene.items)
    outcome = scene.find("target") or scene.find("cursor")
    if isinstance(outcome, Circle) and outcome.colour in _MARKS:
        (x, y), size = outcome.centre, max(outcome.radius, 0.8)
        for stroke in _MARKS[outcome.colour]:
            points = tuple((x + size * dx, y + size * dy) for dx, dy in stroke)
            items.append(Line("outcome", points, 0.16, WHITE))
    has_cross = any(isinstance(item, Cross) and item.centre == (0.0, 0.0) for item in items)
    if not (has_cross or scene.find("fixation") or scene.find("go")):
        items.append(FIXATION)
    return scene if len(items) == len(scene.items) else Scene(tuple(items), scene.background)


class ScriptedTask(ABC, Generic[SettingsT]):
    """Runs planned trials in order, and repeats the one that a pause interrupts."""

    settings_class: ClassVar[type[TaskSettings]]

    def __init__(self, settings: SettingsT, setup: Setup) -> None:
        self.settings = settings
        self.setup = setup
        self.random = Random(setup.seed)
        self.inputs = Inputs(0.0)
        self.frame_seconds = 0.0
        self.feedback = Feedback(settings.output_names(setup.output_type))
        self.scoreboard = Scoreboard()
        self.number = 0  # of the latest trial, from 1
        self.finished = False
        self._queue = deque((label, 1) for label in self.plan())
        self._total = len(self._queue)
        self._under_way = False
        self._events: list[TaskEvent] = []
        self._script: Script[None] | None = None
        self._due = settings.lead_seconds  # when the next trial is expected to start

    @abstractmethod
    def plan(self) -> Iterable[str]:
        """The label of each trial, in order."""

    @abstractmethod
    def trial(self, label: str) -> Script[None]:
        """One trial, which calls `begin` and `conclude`, and the rest that follows it."""

    @abstractmethod
    def trial_seconds(self) -> float:
        """The usual length of a trial with its rest."""

    def idle_scene(self) -> Scene:
        """What is shown before the first trial and after the last."""
        return self.scene(FIXATION)

    def on_pause(self) -> None:
        """Called on each frame of a pause, to undo feedback that must not outlast it."""

    def step(self, inputs: Inputs) -> Frame:
        """Advance by one frame, and give its scene and events."""
        self.frame_seconds = min(inputs.time - self.inputs.time, _LONGEST_FRAME)
        if self.finished:
            return Frame(IDLE)
        if not inputs.paused:
            self.scoreboard.seconds += inputs.time - self.inputs.time
        self.inputs = inputs
        self.scoreboard.sham |= inputs.sham is not None
        scene = self._pause() if inputs.paused else self._advance()
        events, self._events = tuple(self._events), []
        return Frame(self._finish_scene(scene), events)

    def progress(self) -> TaskProgress:
        """The trials done, and an estimate of the time left."""
        waiting = len(self._queue) - self._under_way
        left = max(self._due - self.inputs.time, 0.0) + waiting * self.trial_seconds()
        left = 0.0 if self.finished else left + self.settings.tail_seconds
        return TaskProgress(self._total - len(self._queue), self._total, left)

    def result(self) -> TaskResult | None:
        """The closed-loop result; None in open loop."""
        if self.setup.output_type is None:
            return None
        return self.scoreboard.result(self.feedback.outputs, self.feedback.mean_assistance)

    def _finish_scene(self, scene: Scene) -> Scene:
        return _complete(scene)

    def _advance(self) -> Scene:
        self.feedback.update(self.inputs, self.frame_seconds, self.number)
        self._script = self._script or self._run()
        return next(self._script, Scene())

    def _pause(self) -> Scene:
        if self._under_way:
            self.emit(ABORTED)
        self._under_way = False
        self._script = None
        self.on_pause()
        self._due = self.inputs.time + self.settings.lead_seconds
        return message_scene(self.settings.words.paused, 2.0)

    def _run(self) -> Script[None]:
        for _ in self.frames(self.settings.lead_seconds):
            yield self.idle_scene()
        while self._queue:
            yield from self.trial(self._queue[0][0])
        for _ in self.frames(self.settings.tail_seconds):
            yield self.idle_scene()
        self.finished = True

    # What follows is the vocabulary of scripts.

    def begin(self) -> None:
        """Start a trial: from here until `conclude`, a pause aborts it."""
        self.number += 1
        self.feedback.answer = None
        self._under_way = True
        self._due = self.inputs.time + self.trial_seconds()

    def emit(self, label: str, duration: float = 0.0, at: float | None = None) -> None:
        """An event of this trial: now, or in hindsight at the time `at`."""
        seconds_ago = 0.0 if at is None else self.inputs.time - at
        self._events.append(TaskEvent(label, self.number, duration, seconds_ago))

    def conclude(self, outcome: str | None = None, attempts: int = 1) -> None:
        """End the trial. It is queued again, last, if it has had fewer than `attempts`."""
        if outcome:
            self.emit(outcome)
        if outcome in (HIT, MISS):
            self.scoreboard.outcomes.append(outcome == HIT)
        label, attempt = self._queue.popleft()
        if attempt < attempts:
            self._queue.append((label, attempt + 1))
        self._under_way = False

    def frames(self, seconds: float = math.inf) -> Iterator[float]:
        """The time elapsed at each frame of a phase, which ends on the frame nearest `seconds`."""
        start = self.inputs.time
        while not self.has_passed(start, seconds):
            yield self.inputs.time - start

    def has_passed(self, start: float, seconds: float) -> bool:
        """Whether `seconds` have passed since `start`, to the nearest frame."""
        return self.inputs.time - start + min(self.frame_seconds / 2, seconds / 2) >= seconds

    def show(self, scene: Scene, seconds: float) -> Script[None]:
        """Show one scene for this long."""
        for _ in self.frames(seconds):
            yield scene

    def rest(self, span: tuple[float, float]) -> Script[None]:
        """Show the idle scene, for a time in seconds that is drawn from `span`."""
        yield from self.show(self.idle_scene(), self.draw(span))

    def await_move(
        self, direction: str, scene: Scene, seconds: float, as_good: Sequence[str] = ()
    ) -> Script[str | None]:
        """Wait for the decoder's answer, score it, and return the direction that feedback takes.

        With no answer in `seconds`, the trial is concluded and the direction is None. Directions
        that are `as_good` count as right too.
        """
        for _ in self.frames(seconds):
            if self.feedback.answer is not None:
                break
            yield scene
        asked = self.feedback.outputs[list(DIRECTIONS).index(direction)]
        if (answer := self.feedback.answer) is None:
            self.scoreboard.judge(asked, None)
            self.conclude(TIMEOUT)
            return None
        decided = self.feedback.decided(answer)
        is_good = list(DIRECTIONS)[self.feedback.outputs.index(decided)] in as_good
        self.scoreboard.judge(decided if is_good else asked, decided)
        leanings = dict(zip(DIRECTIONS, self.feedback.shown or answer, strict=True))
        return self.feedback.choose(leanings, direction, self.random.random())

    def shuffled(self, labels: Sequence[str], rounds: int) -> list[str]:
        """Each label `rounds` times, in a random order that is balanced in blocks of two rounds."""
        if rounds > _ROUNDS_IN_A_BLOCK:
            # Balanced in blocks, so that a run which is stopped early is not lopsided.
            first = self.shuffled(labels, _ROUNDS_IN_A_BLOCK)
            for done in range(_ROUNDS_IN_A_BLOCK, rounds, _ROUNDS_IN_A_BLOCK):
                first += self.shuffled(labels, min(_ROUNDS_IN_A_BLOCK, rounds - done))
            return first
        # Of Random's methods, only `random` is promised to be the same in every Python.
        return sorted([*labels] * rounds, key=lambda _: self.random.random())

    def draw(self, span: tuple[float, float]) -> float:
        """A uniform random number within `span`."""
        return span[0] + (span[1] - span[0]) * self.random.random()

    def scene(self, *items: Item) -> Scene:
        """The items, and in closed loop the count of hits."""
        if self.setup.output_type is None:
            return Scene(items)
        outcomes = self.scoreboard.outcomes
        text = f"{self.settings.words.score} {sum(outcomes)} / {len(outcomes)}"
        return Scene((*items, Text("score", text, (0.0, -8.0), 0.7, palette.GREY)))


TASKS: Registry[type[ScriptedTask[Any]]] = Registry("megbci.tasks", "task")
