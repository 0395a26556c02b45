"""From a paradigm's step to the task that runs it."""

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.control import Family
from megbci_gui.core.errors import MegbciError
from megbci_gui.tasks.base import Task
from megbci_gui.tasks.instructions import Instructions
from megbci_gui.tasks.registry import TASKS
from megbci_gui.tasks.settings import REVISION, Setup


def make_task(
    paradigm: Paradigm, step: int, seed: int, family: Family | None, revision: int = REVISION
) -> Task:
    """The task of a step, driven by a decoder of `family`, or in open loop if that is None."""
    if paradigm.steps[step].kind == "instructions":
        return Instructions(paradigm.steps[step].text, paradigm.steps[step].seconds)
    settings = paradigm.for_step(step).task
    if family is not None and family not in settings.families:
        needed = " or ".join(settings.families)
        remedy = f"Train a {needed} recipe." if needed else "Run it in open loop."
        raise MegbciError(f"A {family} decoder cannot drive the {settings.kind} task. {remedy}")
    setup = Setup(seed, paradigm.hand, paradigm.imagined, family, revision)
    return TASKS[settings.kind].make(settings, setup)
