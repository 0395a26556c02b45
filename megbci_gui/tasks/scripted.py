"""The frame of every task: a queue of trials, each written as a generator of scenes.

A script reads `self.inputs` and yields one scene per frame, so a trial reads from top to bottom
as it happens. Its only clock is `inputs.time`.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import cached_property
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

from megbci_gui.core.events import BREAK, FORCED_OPEN, HIT, MISS
from megbci_gui.core.registry import Registry
from megbci_gui.core.types import Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import Frame, Inputs, TaskEvent, TaskProgress, TaskResult
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.feedback import Feedback
from megbci_gui.tasks.scene import WHITE, Circle, Cross, Item, Line, Scene, Text
from megbci_gui.tasks.scoring import Scoreboard
from megbci_gui.tasks.settings import Duration, Setup, TaskSettings, drawn, usual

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
_FEEDBACK_LABELS = (HIT, MISS, FORCED_OPEN)


def message_scene(text: str, height: float = 0.0) -> Scene:
    """A line of text, `height` degrees above the centre."""
    return Scene((Text("message", text, (0.0, height), 0.9),))


def outcome_mark(colour: str, centre: Point, size: float) -> list[Line]:
    """A tick for the colour of a hit, or a cross for that of a miss."""
    x, y = centre
    strokes = (tuple((x + size * dx, y + size * dy) for dx, dy in way) for way in _MARKS[colour])
    return [Line("outcome", points, 0.16, WHITE) for points in strokes]


def _complete(scene: Scene) -> Scene:
    """The scene with a point to look at, and outcomes that differ in shape as well as colour."""
    items = list(scene.items)
    outcome = scene.find("target") or scene.find("cursor")
    if isinstance(outcome, Circle) and outcome.colour in _MARKS:
        items += outcome_mark(outcome.colour, outcome.centre, max(outcome.radius, 0.8))
    has_cross = any(isinstance(item, Cross) and item.centre == (0.0, 0.0) for item in items)
    if not (has_cross or scene.find("fixation") or scene.find("go")):
        items.append(FIXATION)
    return scene if len(items) == len(scene.items) else Scene(tuple(items), scene.background)


class ScriptedTask(ABC, Generic[SettingsT]):
    """Runs planned trials in order, and repeats the one that a pause interrupts."""

    settings_class: ClassVar[type[TaskSettings]]
    rewards_each_hit: ClassVar[bool] = True  # Otherwise the task calls `mark_success` itself.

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
        self._due = usual(settings.lead_seconds)  # when the next trial is expected to start
        # Released plug-ins subclass this, so what it gains must not take or hide their names.
        self.__trials_since_break = 0
        self.__succeeded = False
        self.__gives_feedback = setup.output_type is not None and not settings.hides_feedback

    @cached_property
    def shows_feedback(self) -> bool:
        """Whether the subject learns what the decoder made of a trial, during it or after."""
        return self.__gives_feedback

    @cached_property
    def shows_live_feedback(self) -> bool:
        """Whether they see it while the trial goes on."""
        return self.shows_feedback and not self.settings.delays_feedback

    @cached_property
    def delays_feedback(self) -> bool:
        """Whether they see it only at the trial's end."""
        return self.shows_feedback and self.settings.delays_feedback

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

    def scene_after_break(self) -> Scene:
        """What is shown in the quiet time between a break and the next trial."""
        return self.idle_scene()

    def may_break_before(self, label: str) -> bool:
        """Whether a break that is due may come before this trial."""
        return True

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
        succeeded, self.__succeeded = self.__succeeded, False
        return Frame(self._finish_scene(scene), events, succeeded)

    def progress(self) -> TaskProgress:
        """The trials done, and an estimate of the time left."""
        waiting = len(self._queue) - self._under_way
        left = max(self._due - self.inputs.time, 0.0) + waiting * self.trial_seconds()
        s = self.settings
        if s.trials_between_breaks and self._queue:
            n_breaks = (self.__trials_since_break + len(self._queue) - 1) // s.trials_between_breaks
            left += n_breaks * usual(s.break_seconds, s.lead_seconds)
        left = 0.0 if self.finished else left + usual(s.tail_seconds)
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
        self._due = self.inputs.time + usual(self.settings.lead_seconds)
        return message_scene(self.settings.words.paused, 2.0)

    def _run(self) -> Script[None]:
        yield from self.__idle(self.settings.lead_seconds)
        while self._queue:
            label = self._queue[0][0]
            is_due = 0 < self.settings.trials_between_breaks <= self.__trials_since_break
            if is_due and self.may_break_before(label):
                yield from self.take_break(message_scene(self.settings.words.take_break, 2.0))
            yield from self.trial(label)
        yield from self.__idle(self.settings.tail_seconds)
        self.finished = True

    def __idle(self, seconds: Duration) -> Script[None]:
        for _ in self.frames(seconds):
            yield self.idle_scene()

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
        withheld = self.setup.output_type is not None and not self.__gives_feedback
        hidden = withheld and label in _FEEDBACK_LABELS
        self._events.append(TaskEvent(label, self.number, duration, seconds_ago, hidden))

    def mark_success(self) -> None:
        """Let the paradigm's reward come on this frame, if the run gives feedback."""
        self.__succeeded = self.__gives_feedback

    def take_break(self, scene: Scene) -> Script[None]:
        """Show a scene for the length of a break, and then be quiet as at the start."""
        seconds = drawn(self.settings.break_seconds, self.random)
        self.__trials_since_break = 0
        self._due = self.inputs.time + usual(seconds, self.settings.lead_seconds)
        self._events.append(TaskEvent(BREAK, duration=seconds))
        yield from self.show(scene, seconds)
        yield from self.show(self.scene_after_break(), self.settings.lead_seconds)

    def conclude(self, outcome: str | None = None, attempts: int = 1) -> None:
        """End the trial. It is queued again, last, if it has had fewer than `attempts`."""
        if outcome:
            self.emit(outcome)
        if outcome in (HIT, MISS):
            self.scoreboard.outcomes.append(outcome == HIT)
        if outcome == HIT and self.rewards_each_hit:
            self.__succeeded = self.__gives_feedback
        self.__trials_since_break += 1
        label, attempt = self._queue.popleft()
        if attempt < attempts:
            self._queue.append((label, attempt + 1))
        self._under_way = False

    def frames(self, seconds: Duration = math.inf) -> Iterator[float]:
        """The time elapsed at each frame of a phase, which ends on the frame nearest `seconds`."""
        start, seconds = self.inputs.time, drawn(seconds, self.random)
        while not self.has_passed(start, seconds):
            yield self.inputs.time - start

    def has_passed(self, start: float, seconds: float) -> bool:
        """Whether `seconds` have passed since `start`, to the nearest frame."""
        return self.inputs.time - start + min(self.frame_seconds / 2, seconds / 2) >= seconds

    def show(self, scene: Scene, seconds: Duration) -> Script[None]:
        """Show one scene for this long."""
        for _ in self.frames(seconds):
            yield scene

    def rest(self, span: Duration) -> Script[None]:
        """Show the idle scene, for a time in seconds that is drawn from `span`."""
        yield from self.show(self.idle_scene(), span)

    def await_move(
        self, direction: str, scene: Scene, seconds: Duration, as_good: Sequence[str] = ()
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

    def draw(self, span: Duration) -> float:
        """A uniform random number within `span`; or `span` itself, if that is one number."""
        return drawn(span, self.random)

    def scene(self, *items: Item) -> Scene:
        """The items, and with feedback the count of hits."""
        if not self.__gives_feedback:
            return Scene(items)
        outcomes = self.scoreboard.outcomes
        text = f"{self.settings.words.score} {sum(outcomes)} / {len(outcomes)}"
        return Scene((*items, Text("score", text, (0.0, -8.0), 0.7, palette.GREY)))


TASKS: Registry[type[ScriptedTask[Any]]] = Registry("megbci.tasks", "task")
