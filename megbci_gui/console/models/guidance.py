"""What the experimenter can do now, and the one thing to do next."""

from dataclasses import dataclass
from typing import Literal

from megbci_gui.console.models.scales import clock_text
from megbci_gui.tasks.base import TaskProgress

Action = Literal["wait", "start", "resume", "go on", "replay", "set up"]


@dataclass(frozen=True, slots=True)
class Guidance:
    action: Action
    text: str
    can_pause: bool = False
    can_stop: bool = False
    idle: bool = False  # any step may be started


NO_SESSION = Guidance("set up", "Set up a session")


def progress_text(progress: TaskProgress | None) -> str:
    """The trials done and the time left, in words."""
    if progress is None:
        return ""
    left = f"{clock_text(progress.seconds_left + 0.5)} left"
    if not progress.trials_total:
        return left
    return f"{progress.trials_done} of {progress.trials_total} trials done · {left}"
