"""What a session is to run, and what came of it.

The console imports this before its first paint, so it must not import MNE.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.config.steps import Step
from megbci_gui.core.types import Loop
from megbci_gui.storage.decoder_archive import stored_output_type
from megbci_gui.storage.stimuli import Clip, Files, of_kind, read_clip
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.staging import Look

if TYPE_CHECKING:
    from megbci_gui.decoding.decoder import Decoder
    from megbci_gui.decoding.results import Forecast
    from megbci_gui.storage.blinding import Blind
    from megbci_gui.storage.manifest import ProtocolStamp
    from megbci_gui.storage.patients import VisitRecord
    from megbci_gui.storage.protocols import StoredProtocol
    from megbci_gui.storage.runs import StoredRun

State = Literal["waiting", "running", "paused", "saving", "done", "stopped", "failed"]


_ENOUGH_SHARE = 0.25


@dataclass(frozen=True)
class VisitPlan:
    """What makes a session a visit. Its `deviations` are logged, with `reason`, once it begins."""

    title: str
    stamp: ProtocolStamp
    record: VisitRecord
    stored: StoredProtocol = field(repr=False)
    deviations: tuple[str, ...] = ()
    reason: str = ""


@dataclass(frozen=True)
class Plan:
    """One subject's session. With no paradigm, it records for `record_seconds` with no task.

    `headless` opens no subject's screen. `fast` also runs on a virtual clock, in one process.
    `decoder` is armed from the start. With no `seed`, each run's comes from the subject, the
    session and the run's number. `restore` takes up the runs, bad channels and decoder that this
    session already has in the study. `checks_decoder` is set by `continued`, `visit` by
    `plan_visit`, and `stimuli` by the session, which reads the paradigm's pictures and sounds.
    """

    paradigm: Paradigm | None
    rig: Rig
    study: Path
    subject: str = "01"
    seed: int | None = None
    headless: bool = False
    fast: bool = False
    record_seconds: float = 60.0
    decoder: Path | None = None

    session: str | None = None
    restore: bool = False
    checks_decoder: bool = False
    stimuli: Files = field(default_factory=dict, repr=False)
    visit: VisitPlan | None = None

    @property
    def look(self) -> Look:
        return self.paradigm.look if self.paradigm else Look()

    @property
    def pictures(self) -> Files:
        return of_kind(self.paradigm, self.stimuli, "picture")

    def clips(self) -> dict[str, Clip]:
        """The paradigm's sounds, decoded."""
        sounds = of_kind(self.paradigm, self.stimuli, "sound")
        return {name: read_clip(content) for name, content in sounds.items()}

    @property
    def has_screen(self) -> bool:
        """Whether there is a presenter. A recording with no task shows a fixation cross."""
        return self.paradigm is not None or not (self.headless or self.fast)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the control value's parts, found without importing the recipe."""
        if self.paradigm is None:
            return ()
        named = (
            stored_output_type(self.decoder)
            if self.decoder
            else self.paradigm.recipe.partition("-")[0]
        )
        types = self.paradigm.output_types
        return self.paradigm.task.output_names(named if named in types else next(iter(types), None))


@dataclass(frozen=True)
class RunSummary:
    path: Path
    loop: Loop
    result: TaskResult | None = None
    ending: str = "complete"
    sham: bool = False
    feedback_age_ms: float | None = None
    step: int = 0
    calibration: str | None = None  # the kind of its task, if it is a calibration or resting run
    shown: str = ""  # all that a blind console is told of the result
    transfer: bool = False

    @classmethod
    def of(cls, run: StoredRun, blind: Blind | None = None) -> RunSummary:
        """A stored run's summary, through the blind of its study. Giving that saves reading it."""
        from megbci_gui.storage.blinding import seen

        run = blind.seen(run) if blind else seen(run)
        header, footer = run.header, run.footer
        age = footer.timing.get("feedback_age_median_ms")
        paradigm, calibration = header.step_paradigm, None
        if paradigm and header.step < len(paradigm.steps) and paradigm.steps[header.step].is_aside:
            calibration = paradigm.task.kind
        summary = cls(
            run.path,
            header.loop,
            footer.result,
            footer.ending,
            bool(header.sham),
            age,
            header.step,
            calibration,
            transfer=header.is_transfer,
        )
        if not (run.is_hidden and header.loop == "closed"):
            return summary
        shown = "The result is hidden, to keep the study blind."
        if header.gave_feedback and (outcomes := run.shown_outcomes()):
            hits = sum(outcome.is_hit for outcome in outcomes)
            shown = f"{hits} of {len(outcomes)} hits, as the subject saw them"
        return replace(summary, shown=shown)

    @property
    def headline(self) -> str:
        return self.shown or (self.result.headline if self.result else self.path.name)


@dataclass(frozen=True)
class TrainedDecoder:
    """In a blind study its scores are hidden: they would say what hits real feedback must give."""

    path: Path
    decoder: Decoder
    is_hidden: bool = False

    @property
    def forecast(self) -> Forecast | None:
        return None if self.is_hidden else self.decoder.validation.forecast

    @property
    def headline(self) -> str:
        return "The decoder is trained." if self.is_hidden else str(self.decoder.validation.score)


@dataclass(frozen=True)
class Summary:
    """The files of a session. `failure` says why it ended early, if a fault ended it."""

    runs: tuple[RunSummary, ...]
    decoder: TrainedDecoder | None
    report: Path | None
    failure: str | None = None


@dataclass
class StepState:
    step: Step
    title: str
    state: State = "waiting"
    detail: str = ""
    progress: float = 0.0

    @property
    def records(self) -> bool:
        return self.step.records

    @property
    def is_over(self) -> bool:
        """Whether the session moves past it. A run that was stopped at once was a false start."""
        return self.state == "done" or (self.state == "stopped" and self.progress >= _ENOUGH_SHARE)
