"""What passes between the console, the session, the engine and the presenter."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.control import Control, FeedbackSettings, NoSignal, OutputType
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray, Point
from megbci_gui.runtime.presenter.sham import DonorTrial
from megbci_gui.storage.manifest import RunFooter, RunHeader
from megbci_gui.tasks.base import Inputs, TaskEvent, TaskProgress, TaskResult
from megbci_gui.tasks.instructions import Results
from megbci_gui.tasks.pages import Prompt
from megbci_gui.tasks.rating import Answer
from megbci_gui.tasks.scene import Scene

if TYPE_CHECKING:
    import mne

Ending = Literal["complete", "stopped", "interrupted"]


@dataclass(frozen=True, slots=True)
class ViewData:
    """Uncleaned samples, shape (n_channels, n_samples), with the events and outputs since the last.

    All samples count on one clock. It restarts with each run and each seek, and skips when a
    slow reader makes the engine drop view data. Events can lie before `first_sample`.
    """

    first_sample: int
    data: FloatArray
    events: tuple[Event, ...] = ()
    outputs: tuple[Control, ...] = ()
    other_outputs: tuple[Control, ...] = ()  # in replay, those of a second decoder


@dataclass(frozen=True, slots=True)
class ScreenView:
    """What the subject sees now."""

    scene: Scene
    progress: TaskProgress | None = None
    joystick: Point | None = None
    prompt: Prompt | None = None  # what a page waits for


@dataclass(frozen=True, slots=True)
class Status:
    """The state of the rig, a few times a second. None means not measured."""

    streaming: bool = False
    recording: bool = False
    recorded_seconds: float = 0.0
    triggers_sent: int = 0
    triggers_seen: int | None = None
    delay_ms: float | None = None  # from a trigger until its code is back in the stream
    feedback_age_ms: float | None = None  # of the newest sample behind a frame, at its flip
    dropped_frames: int = 0
    head_moved_mm: float | None = None
    head: tuple[float, ...] | None = None  # the device-to-head transform's 16 values, by rows
    disk_free_bytes: int | None = None
    suspect_channels: tuple[tuple[str, str], ...] = ()  # (name, what is wrong)
    no_signal: NoSignal | None = None  # why the decoder gives no feedback now
    head_from_decoder: bool = False  # whether `head_moved_mm` is from the armed decoder's position
    head_lost: bool = False  # whether its coils have failed, so that no position is current


@dataclass(frozen=True, slots=True)
class Alert:
    level: Literal["info", "warning", "error"]
    text: str
    traceback: str = ""  # for the log


Update = ViewData | ScreenView | Status | Alert


@dataclass(frozen=True)
class StartRun:
    """Record from the next block. A run with no task ends by itself after `seconds`."""

    study: Path
    header: RunHeader
    seconds: float
    decoder_file: Path | None = None
    cautions: tuple[str, ...] = ()  # about that decoder


@dataclass(frozen=True)
class Note:
    text: str
    time: float


@dataclass(frozen=True)
class MarkBad:
    names: tuple[str, ...]


@dataclass(frozen=True)
class CompareHead:
    """The armed decoder's 4 x 4 device-to-head transform, or None if it has none."""

    position: FloatArray | None


@dataclass(frozen=True)
class FollowSimulator:
    """Show the screen to the simulated person at this port."""

    port: int


@dataclass(frozen=True)
class StartTask:
    paradigm: Paradigm
    step: int
    seed: int
    output_type: OutputType | None  # None in open loop
    feedback_settings: FeedbackSettings
    recorded: bool
    sham: tuple[DonorTrial, ...] = ()
    donor: str | None = None  # the name of its source
    paused: bool = False
    results: Results = field(default_factory=Results)  # for a summary


@dataclass(frozen=True)
class SetPaused:
    paused: bool


@dataclass(frozen=True)
class ShowIdle:
    """What the subject sees while no task runs; None for the fixation cross."""

    scene: Scene | None


@dataclass(frozen=True)
class KeyPressed:
    key: str


@dataclass(frozen=True)
class KeysHeld:
    """The buttons that a subject at the keyboard holds, while the console has the focus."""

    buttons: int


@dataclass(frozen=True)
class Entry:
    """The experimenter's answer to prompt `number` of a step's page; None goes on with none."""

    step: int
    number: int
    option: int | None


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
class ExperimenterKey:
    """F5, F6 or F8, pressed while the subject's window had the keyboard."""

    key: str


@dataclass(frozen=True)
class Answered:
    """A rating's answers so far."""

    answers: tuple[Answer, ...]


@dataclass(frozen=True)
class InstructionsEnded:
    """A page is over. `is_cut_short` if it was stopped with questions left to ask."""

    is_cut_short: bool = False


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


EngineOrder = StartRun | Note | MarkBad | CompareHead | Alert | Stop | FrameShown | TaskEnded
PresenterOrder = (
    FollowSimulator
    | StartTask
    | SetPaused
    | KeyPressed
    | KeysHeld
    | Entry
    | ShowIdle
    | FeedbackSettings
    | Stop
)
Reply = (
    Update
    | Connected
    | PresenterReady
    | RunStarted
    | RunRefused
    | RunClosed
    | Answered
    | InstructionsEnded
    | ExperimenterKey
    | PausedByFault
    | Failed
)
