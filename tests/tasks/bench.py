"""Runs a task on a virtual clock, with a scripted subject and decoder."""

from dataclasses import dataclass, field, replace

from megbci_gui.core.control import Control, FeedbackSettings
from megbci_gui.tasks.base import Inputs
from megbci_gui.tasks.earlier import at_revision
from megbci_gui.tasks.scene import Scene
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import REVISION, Setup

WAYS = {"right": (1, 0), "up": (0, 1), "left": (-1, 0), "down": (0, -1)}
FRAME = 1 / 60


@dataclass
class Seen:
    time: float
    label: str
    trial: int
    duration: float
    in_hindsight: bool


@dataclass
class Bench:
    task: object
    frame: float = FRAME
    inputs: Inputs = field(default_factory=lambda: Inputs(0.0))
    scene: Scene = field(default_factory=Scene)
    events: list = field(default_factory=list)
    log: list = field(default_factory=list)

    @property
    def time(self):
        return self.inputs.time

    def set(self, **changes):
        self.inputs = replace(self.inputs, **changes)

    def decode(self, *values, trial=None):
        self.set(control=Control(0, values, trial))

    def answer(self, direction):
        """Give a per-trial decoder's answer to the trial under way."""
        self.decode(
            *(0.7 if way == direction else 0.1 for way in WAYS), trial=self.events[-1].trial
        )

    def step(self):
        self.set(time=len(self.log) * self.frame)
        frame = self.task.step(self.inputs)
        self.scene = frame.scene
        self.log.append((self.inputs, frame))
        self.events += [
            Seen(self.time - e.seconds_ago, e.label, e.trial, e.duration, e.seconds_ago > 0)
            for e in frame.events
        ]

    def wait(self, seconds):
        for _ in range(round(seconds / self.frame)):
            self.step()

    def until(self, condition):
        for _ in range(200_000):
            if condition():
                return
            self.step()
        raise AssertionError(f"It never came; the last events were {self.events[-5:]}")

    def next(self, *labels):
        """Run until one of these events comes, and return it."""
        start = len(self.events)
        self.until(lambda: any(event.label in labels for event in self.events[start:]))
        return next(event for event in self.events[start:] if event.label in labels)

    def finish(self):
        self.until(lambda: self.task.finished)
        return self.task.result()

    def sees(self, name):
        return self.scene.find(name)

    def labels(self, trial=None):
        return [event.label for event in self.events if trial in (None, event.trial)]

    def last(self, label):
        return next(event for event in reversed(self.events) if event.label == label)

    def reach(self, direction, distance=0.75, seconds=0.4):
        """Move the joystick out with least jerk."""
        steps = round(seconds / self.frame)
        for step in range(1, steps + 1):
            t = step / steps
            out = distance * t**3 * (10 - 15 * t + 6 * t**2)
            self.set(joystick=(out * WAYS[direction][0], out * WAYS[direction][1]))
            self.step()

    def let_go(self):
        self.set(joystick=(0.0, 0.0))


def start(
    kind,
    output_type=None,
    imagined=False,
    seed=0,
    hand="right",
    feedback_settings=None,
    revision=REVISION,
    **keys,
):
    settings = TASKS[kind].settings_class(**keys)
    bench = Bench(
        at_revision(TASKS[kind], revision)(settings, Setup(seed, hand, imagined, output_type))
    )
    bench.set(feedback_settings=FeedbackSettings(**feedback_settings or {}))
    return bench
