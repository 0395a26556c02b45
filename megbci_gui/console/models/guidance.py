"""What the experimenter can do now, and the one thing to do next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from megbci_gui.console.models.scales import clock_text
from megbci_gui.tasks.base import TaskProgress

if TYPE_CHECKING:
    from megbci_gui.console.models.session import ConsoleSession

Action = Literal["wait", "start", "resume", "replay", "set up"]


@dataclass(frozen=True, slots=True)
class Guidance:
    action: Action
    text: str
    can_pause: bool = False
    can_stop: bool = False
    idle: bool = False  # any step may be started


NO_SESSION = Guidance("set up", "Set up a session")


def guidance(session: ConsoleSession) -> Guidance:
    """What the experimenter should do next."""
    if session.current is not None:
        return _during(session, session.current)
    if session.failure is not None:
        return Guidance("set up", "Back to set-up")
    if not session.ready:
        return Guidance("wait", "Connecting…")
    if session.next_step is not None:
        return Guidance("start", f"Start: {session.steps[session.next_step].title}", idle=True)
    if session.suggested is not None:
        return Guidance("start", f"Repeat: {session.steps[session.suggested].title}", idle=True)
    if session.runs and not session.blind:
        return Guidance("replay", "Replay the last run", idle=True)
    return Guidance("set up", "Back to set-up", idle=True)


def _during(session: ConsoleSession, index: int) -> Guidance:
    step = session.steps[index]
    if step.state == "paused":
        return Guidance("resume", "Resume", can_stop=True)
    following = session.next_step
    if following is not None and session.ready and session.can_start(following):
        return Guidance("start", f"Start: {session.steps[following].title}")
    if step.state == "saving":
        return Guidance("wait", "Saving the run…")
    if step.step.kind == "train":
        return Guidance("wait", "Training…", can_stop=True)
    if step.step.kind == "instructions":
        return Guidance("wait", "Showing instructions…", can_stop=True)
    return Guidance("wait", "Recording…", can_pause=True, can_stop=True)


def training_step(session: ConsoleSession) -> int | None:
    """The step that retrains on all the data so far, once there are any."""
    steps = [i for i, state in enumerate(session.steps) if state.step.kind == "train"]
    return steps[0] if steps and session.runs else None


def progress_text(progress: TaskProgress | None) -> str:
    """The trials done and the time left, in words."""
    if progress is None:
        return ""
    left = f"{clock_text(progress.seconds_left + 0.5)} left"
    if not progress.trials_total:
        return left
    return f"{progress.trials_done} of {progress.trials_total} trials done · {left}"
