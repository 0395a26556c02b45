"""What the person knows before a run, from instructions and practice. It holds no trigger code."""

from typing import TYPE_CHECKING

from pydantic import Field

from megbci_gui.core.settings import Settings
from megbci_gui.core.types import Hand, Loop
from megbci_gui.tasks.settings import JOYSTICK_DEGREES

if TYPE_CHECKING:
    from megbci_gui.config.paradigm import Paradigm

_LEARNT_IN_PRACTICE = {"joystick_degrees", "threshold"}


class Briefing(Settings):
    kind: str
    hand: Hand = "right"
    imagined: bool = False
    loop: Loop = "open"
    joystick_degrees: float = Field(JOYSTICK_DEGREES, gt=0)
    """How far a cursor moves when the joystick goes all the way."""
    threshold: float = Field(0.62, gt=0)
    """How far the joystick must go in a reach with no cursor."""


def make_briefing(paradigm: "Paradigm", loop: Loop) -> Briefing:
    task = paradigm.task
    learnt = task.model_dump(include=_LEARNT_IN_PRACTICE)
    return Briefing(
        kind=task.kind, hand=paradigm.hand, imagined=paradigm.imagined, loop=loop, **learnt
    )
