"""What a session is to run, the checks that come before it, and what came of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from megbci_gui.config.paradigm import Paradigm, Step
from megbci_gui.config.rig import Rig
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Loop
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.runtime.replay.screens import donor_trials
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.tasks.base import TaskResult

if TYPE_CHECKING:
    from megbci_gui.decoding.decoder import Decoder

State = Literal["waiting", "running", "paused", "saving", "done", "failed"]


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


@dataclass
class StepState:
    step: Step
    title: str
    state: State = "waiting"
    detail: str = ""
    progress: float = 0.0

    @property
    def records(self) -> bool:
        return self.step.kind in ("open", "closed")


def plan_steps(plan: Plan) -> list[StepState]:
    """The plan's steps, after refusing what would otherwise fail with the subject inside."""
    if plan.seed < 0:
        raise MegbciError(f"The seed is {plan.seed}; it must be 0 or above.")
    if plan.paradigm is None:
        if not 0 < plan.record_seconds < float("inf"):
            raise MegbciError(f"The length is {plan.record_seconds} seconds; it must be above 0.")
        return [StepState(Step(kind="open"), f"Record for {plan.record_seconds:g} s")]
    paradigm = plan.paradigm
    check_recipe(paradigm, paradigm.recipe)
    check_options(paradigm.recipe, paradigm.recipe_options)
    if paradigm.sham:
        donor_trials(Path(paradigm.sham), find_recipe(paradigm.recipe).output_type)
    kinds = [step.kind for step in paradigm.steps]
    if "closed" in kinds and "train" not in kinds[: kinds.index("closed")] and not plan.decoder:
        raise MegbciError(
            f"{paradigm.name} has a closed-loop step before any training. "
            "Add a train step before it, or give a decoder with --decoder."
        )
    return [StepState(step, step.title) for step in paradigm.steps]


def check_recipe(paradigm: Paradigm, recipe: str) -> None:
    _check_output_type(paradigm, f"The recipe {recipe}", find_recipe(recipe).output_type, "recipe")


def check_decoder(paradigm: Paradigm, decoder: Decoder, path: Path) -> None:
    """Refuse a decoder whose outputs the paradigm's task would misread."""
    _check_output_type(paradigm, f"The decoder {path.name}", decoder.output_type, "decoder")
    if not drives_a_task(decoder):
        raise MegbciError(
            f"The decoder {path.name} tells {', '.join(decoder.outputs)} apart, but "
            f"{paradigm.name} needs {', '.join(OUTPUT_NAMES[decoder.output_type])}. "
            "Train it with those as its class names."
        )


def drives_a_task(decoder: Decoder) -> bool:
    return tuple(decoder.outputs) == OUTPUT_NAMES[decoder.output_type]


def _check_output_type(paradigm: Paradigm, subject: str, output_type: str, kind: str) -> None:
    if output_type not in paradigm.output_types:
        wanted = " or ".join(paradigm.output_types)
        raise MegbciError(
            f"{subject} is of the {output_type} output_type, which cannot drive {paradigm.name}. "
            f"Choose a {wanted} {kind}."
        )
