"""What the experimenter must know about a decoder, each with a kind that a program can test."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.types import Hand
from megbci_gui.storage.layout import subject_of

Kind = Literal[
    "chance",
    "control",
    "never decoded",
    "dropped trials",
    "slow",
    "hand",
    "subject",
    "executed",
    "options",
    "bad channels",
    "head",
    "other",
]
# Decoder files before version 3 stored only the text.
_KINDS_OF_PHRASES: dict[str, Kind] = {
    "no better than chance": "chance",
    "may not be reading": "control",
    "is decoded correctly": "never decoded",
    "trials were dropped": "dropped trials",
    "would fall behind": "slow",
}


class Caution(str):
    """A warning's text, and its `kind`."""

    kind: Kind

    def __new__(cls, text: str, kind: Kind = "other") -> Self:
        caution = super().__new__(cls, text)
        caution.kind = kind
        return caution

    @classmethod
    def from_old_file(cls, text: str) -> Self:
        """The warning of a file that does not give its kind."""
        kinds = (kind for phrase, kind in _KINDS_OF_PHRASES.items() if phrase in text)
        return cls(text, next(kinds, "other"))


@dataclass(frozen=True)
class TrainedFor:
    """Whose runs a decoder was trained on, and how they moved. Each is empty where unknown."""

    subjects: tuple[str, ...] = ()
    hands: tuple[Hand, ...] = ()
    imagined: tuple[bool, ...] = ()

    @classmethod
    def of(cls, runs: Iterable[tuple[Path, Paradigm | None]]) -> "TrainedFor":
        """From each training run's file name, and its paradigm if that is known."""
        paths, paradigms = zip(*runs, strict=True)
        return cls(
            tuple(sorted({subject_of(path) for path in paths if path.name.startswith("sub-")})),
            tuple(sorted({paradigm.hand for paradigm in paradigms if paradigm})),
            tuple(sorted({paradigm.imagined for paradigm in paradigms if paradigm})),
        )

    def mismatches(self, subject: str, hand: Hand, imagined: bool) -> list[Caution]:
        """How a run of this subject, with this hand, differs from all of training's."""
        cautions = []
        if self.subjects and subject not in self.subjects:
            owners = " and ".join(f"sub-{each}" for each in self.subjects)
            text = f"The armed decoder is that of {owners}, and this is sub-{subject}."
            cautions.append(Caution(f"{text} Choose or train their own.", "subject"))
        if self.hands and hand not in self.hands:
            text = (
                f"The armed decoder was trained on the {self.hands[0]} hand, and this task uses "
                f"the {hand}. Check the paradigm's hand, or train on the {hand} hand."
            )
            cautions.append(Caution(text, "hand"))
        if imagined and self.imagined and not any(self.imagined):
            text = (
                "The armed decoder was trained on executed movement, and this task is imagined. "
                "Expect a weaker response, or train on an imagined run."
            )
            cautions.append(Caution(text, "executed"))
        return cautions
