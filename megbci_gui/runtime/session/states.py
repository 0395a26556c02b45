"""What a session can be doing, and what may follow what."""

from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from megbci_gui.runtime.jobs import Job
from megbci_gui.runtime.messages import StartTask
from megbci_gui.runtime.session.plan import RunSummary
from megbci_gui.storage.ratings import RatingFile


class Phase(Enum):
    IDLE = auto()
    INSTRUCTING = auto()  # A page is up: instructions, a rating or a summary.
    OPENING = auto()  # The engine is opening a run, and the task waits for it.
    RECORDING = auto()
    TRAINING = auto()
    CHECKING = auto()  # An earlier day's decoder is scored on the run that was just saved.
    REPORTING = auto()


_STEPS = {Phase.INSTRUCTING, Phase.OPENING, Phase.TRAINING}
_NEXT = {
    Phase.IDLE: {*_STEPS, Phase.CHECKING, Phase.REPORTING},
    Phase.INSTRUCTING: {Phase.IDLE},
    Phase.OPENING: {Phase.RECORDING, Phase.IDLE},
    Phase.RECORDING: {Phase.IDLE},  # with its run `Saving`
    Phase.TRAINING: {Phase.IDLE},
    Phase.CHECKING: {Phase.IDLE},
    Phase.REPORTING: {Phase.IDLE},
}


@dataclass(frozen=True)
class Activity:
    """A phase, and what belongs to it alone."""

    phase: Phase = Phase.IDLE
    step: int | None = None
    task: StartTask | None = None  # while OPENING, unless it was stopped
    seconds: float = 0.0  # that the run is expected to last
    journal: Path | None = None  # while RECORDING
    job: Job | None = None  # while TRAINING, CHECKING or REPORTING
    rating: RatingFile | None = None  # while INSTRUCTING with questions

    def then(self, following: "Activity") -> "Activity":
        """The following activity, which must be one that can follow."""
        assert following.phase in _NEXT[self.phase], f"{self.phase} cannot become {following.phase}"
        return following


@dataclass(frozen=True)
class Saving:
    """A run on its way from the journal into BIDS. Training and pages need not wait."""

    run: RunSummary  # as it will be
    journal: Path
    share_done: float  # of its task
    due: float  # on the monotonic clock. Until then, a training that is under way goes first.
    job: Job | None = None
