"""The orders and replies that pass between the experiment, the engine and the presenter."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.control import Family, Tuning
from megbci_gui.core.types import Point
from megbci_gui.runtime.messages import Update
from megbci_gui.runtime.sham import DonorTrial
from megbci_gui.storage.records import RunFooter, RunHeader
from megbci_gui.tasks.base import Inputs, TaskEvent, TaskResult

if TYPE_CHECKING:
    import mne

Ending = Literal["complete", "stopped", "interrupted"]


@dataclass(frozen=True)
class StartRun:
    """Record from the next block. A run with no task ends by itself after `seconds`."""

    study: Path
    header: RunHeader
    seconds: float
    decoder_file: Path | None = None


@dataclass(frozen=True)
class Note:
    text: str
    time: float


@dataclass(frozen=True)
class MarkBad:
    names: tuple[str, ...]


@dataclass(frozen=True)
class FollowSimulator:
    """Show the screen to the simulated person at this port."""

    port: int


@dataclass(frozen=True)
class StartTask:
    paradigm: Paradigm
    step: int
    seed: int
    family: Family | None  # None in open loop
    tuning: Tuning
    recorded: bool
    sham: tuple[DonorTrial, ...] = ()
    paused: bool = False


@dataclass(frozen=True)
class SetPaused:
    paused: bool


@dataclass(frozen=True)
class KeyPressed:
    key: str


@dataclass(frozen=True)
class Stop:
    """End the task or the run under way."""


@dataclass(frozen=True, slots=True)
class FrameShown:
    """A frame whose flip came at `flip`. Each event has its trigger code, or 0 if none was sent."""

    flip: float
    inputs: Inputs
    digest: int
    dropped: int
    events: tuple[tuple[TaskEvent, int], ...]
    closure: float | None = None  # of the hand, if the scene has one
    cursor: Point | None = None


@dataclass(frozen=True)
class TaskEnded:
    ending: Ending
    result: TaskResult | None = None


@dataclass(frozen=True)
class Connected:
    info: "mne.Info"
    simulated: bool
    sends_triggers: bool
    simulator_port: int | None = None


@dataclass(frozen=True)
class PresenterReady:
    """The screen and the devices are open."""


@dataclass(frozen=True)
class RunStarted:
    journal: Path


@dataclass(frozen=True)
class RunRefused:
    reason: str


@dataclass(frozen=True)
class RunClosed:
    footer: RunFooter


@dataclass(frozen=True)
class InstructionsEnded:
    """An unrecorded task is over."""


@dataclass(frozen=True)
class PausedByFault:
    reason: str
    orthosis: bool = False  # Only a person who can see the hand may then resume.


@dataclass(frozen=True)
class Failed:
    """A process cannot go on. After a crash, starting afresh may help."""

    reason: str
    crashed: bool = False
    traceback: str = ""


EngineOrder = StartRun | Note | MarkBad | Stop | FrameShown | TaskEnded
PresenterOrder = FollowSimulator | StartTask | SetPaused | KeyPressed | Tuning | Stop
Reply = (
    Update
    | Connected
    | PresenterReady
    | RunStarted
    | RunRefused
    | RunClosed
    | InstructionsEnded
    | PausedByFault
    | Failed
)
