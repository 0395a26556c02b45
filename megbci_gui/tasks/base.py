"""The contract of a task: inputs in, a scene and events out, and nothing else."""

from dataclasses import dataclass, field, replace
from typing import Protocol

from megbci_gui.core.control import Control, Tuning
from megbci_gui.core.scores import Score
from megbci_gui.core.types import Point
from megbci_gui.tasks.scene import Scene


@dataclass(frozen=True, slots=True)
class Inputs:
    """All that a task learns in one frame.

    `time` is seconds since the run's first frame, and goes on during a pause. `control` is the
    newest decoder output, repeated until the next; it is None while the signal is lost. In a sham
    run, feedback follows the values in `sham` instead, and the score still follows `control`.
    """

    time: float
    joystick: Point = (0.0, 0.0)  # -1 to 1, up positive
    buttons: int = 0  # one bit each
    control: Control | None = None
    tuning: Tuning = field(default_factory=Tuning)
    paused: bool = False
    sham: tuple[float, ...] | None = None


@dataclass(frozen=True, slots=True)
class TaskEvent:
    """An event of this frame or, if `seconds_ago` is above 0, one recognised in hindsight.

    The paradigm's trigger table gives a label its code. Events in hindsight send no trigger.
    """

    label: str
    trial: int | None = None
    duration: float = 0.0  # in seconds
    seconds_ago: float = 0.0


@dataclass(frozen=True, slots=True)
class Frame:
    scene: Scene
    events: tuple[TaskEvent, ...] = ()


@dataclass(frozen=True, slots=True)
class TaskProgress:
    trials_done: int
    trials_total: int
    seconds_left: float


@dataclass(frozen=True, slots=True)
class TaskResult:
    """How a closed-loop run went.

    `score` judges the decoder's own output, and `hits` the trials as the subject saw them.
    `measures` holds counts, times and rates, named with their units, and always `assistance`, the
    mean share of help given.
    """

    score: Score
    measures: dict[str, float]
    hits: Score | None = None

    def labelled(self, simulated: bool) -> "TaskResult":
        """The result with its scores marked as simulated, or as not."""
        hits = self.hits and replace(self.hits, simulated=simulated)
        return replace(self, score=replace(self.score, simulated=simulated), hits=hits)


class Task(Protocol):
    """A pure state machine: the same seed and inputs give the same frames."""

    @property
    def finished(self) -> bool: ...

    def step(self, inputs: Inputs) -> Frame:
        """Advance one frame. Pausing aborts the trial under way, which is then repeated."""

    def progress(self) -> TaskProgress: ...

    def result(self) -> TaskResult | None:
        """The score so far; None in open loop."""
