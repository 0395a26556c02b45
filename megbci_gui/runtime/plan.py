"""What is to be run, and what came of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.core.types import Loop
from megbci_gui.storage.records import RunFooter
from megbci_gui.tasks.base import TaskResult

if TYPE_CHECKING:
    from megbci_gui.decoding.decoder import Decoder


@dataclass(frozen=True)
class Plan:
    """One subject's visit. With no paradigm, it records for `record_seconds` with no task.

    `headless` opens no subject's screen. `fast` also runs on a virtual clock, in one process.
    `decoder` is armed from the start.
    """

    paradigm: Paradigm | None
    rig: Rig
    study: Path
    subject: str = "01"
    seed: int = 0
    headless: bool = False
    fast: bool = False
    record_seconds: float = 60.0
    decoder: Path | None = None


@dataclass(frozen=True)
class RunSummary:
    path: Path
    loop: Loop
    result: TaskResult | None = None
    ending: str = "complete"
    sham: bool = False
    feedback_age_ms: float | None = None

    @classmethod
    def of(cls, path: Path, loop: Loop, footer: RunFooter, sham: bool) -> "RunSummary":
        age = footer.timing.get("feedback_age_median_ms")
        return cls(path, loop, footer.result, footer.ending, sham, age)


@dataclass(frozen=True)
class TrainedDecoder:
    path: Path
    decoder: "Decoder"


@dataclass(frozen=True)
class Summary:
    """The files of a visit. `failure` says why it ended early, if a fault ended it."""

    runs: tuple[RunSummary, ...]
    decoder: TrainedDecoder | None
    report: Path | None
    failure: str | None = None
