"""The steps of a visit, and the checks that come before any of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from megbci_gui.config.paradigm import Paradigm, Step
from megbci_gui.core.control import FAMILY_OUTPUTS
from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.runtime.plan import Plan
from megbci_gui.runtime.screens import donor_trials

State = Literal["waiting", "running", "paused", "saving", "done", "failed"]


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
        donor_trials(Path(paradigm.sham), find_recipe(paradigm.recipe).family)
    kinds = [step.kind for step in paradigm.steps]
    if "closed" in kinds and "train" not in kinds[: kinds.index("closed")] and not plan.decoder:
        raise MegbciError(
            f"{paradigm.name} has a closed-loop step before any training. "
            "Add a train step before it, or give a decoder with --decoder."
        )
    return [StepState(step, step.title) for step in paradigm.steps]


def check_recipe(paradigm: Paradigm, recipe: str) -> None:
    _check_family(paradigm, f"The recipe {recipe}", find_recipe(recipe).family, "recipe")


def check_decoder(paradigm: Paradigm, decoder: Decoder, path: Path) -> None:
    """Refuse a decoder whose outputs the paradigm's task would misread."""
    _check_family(paradigm, f"The decoder {path.name}", decoder.family, "decoder")
    if not drives_a_task(decoder):
        raise MegbciError(
            f"The decoder {path.name} tells {', '.join(decoder.outputs)} apart, but "
            f"{paradigm.name} needs {', '.join(FAMILY_OUTPUTS[decoder.family])}. "
            "Train it with those as its class names."
        )


def drives_a_task(decoder: Decoder) -> bool:
    return tuple(decoder.outputs) == FAMILY_OUTPUTS[decoder.family]


def _check_family(paradigm: Paradigm, subject: str, family: str, kind: str) -> None:
    if family not in paradigm.families:
        wanted = " or ".join(paradigm.families)
        raise MegbciError(
            f"{subject} is of the {family} family, which cannot drive {paradigm.name}. "
            f"Choose a {wanted} {kind}."
        )
