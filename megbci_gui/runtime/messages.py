"""What the engine and the presenter tell the console."""

from dataclasses import dataclass
from typing import Literal

from megbci_gui.core.control import Control
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.tasks.base import TaskProgress
from megbci_gui.tasks.scene import Scene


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
    disk_free_bytes: int | None = None
    suspect_channels: tuple[tuple[str, str], ...] = ()  # (name, what is wrong)


@dataclass(frozen=True, slots=True)
class Alert:
    level: Literal["info", "warning", "error"]
    text: str
    traceback: str = ""  # for the log


Update = ViewData | ScreenView | Status | Alert
