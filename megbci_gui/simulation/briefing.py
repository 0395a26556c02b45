"""What the experimenter tells the person before a run. It holds no trigger code."""

from typing import TYPE_CHECKING

from megbci_gui.core.settings import Settings
from megbci_gui.core.types import Hand, Loop

if TYPE_CHECKING:
    from megbci_gui.config.paradigm import Paradigm


class Briefing(Settings):
    kind: str
    hand: Hand = "right"
    imagined: bool = False
    loop: Loop = "open"


def make_briefing(paradigm: "Paradigm", loop: Loop) -> Briefing:
    return Briefing(kind=paradigm.task.kind, hand=paradigm.hand, imagined=paradigm.imagined, loop=loop)
