"""A protocol: a clinical trial's visits, arms and outcome, and what an assistant may change."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from megbci_gui.core.settings import Settings

Arm = Literal["real", "sham"]
Phase = Literal["baseline", "training", "follow-up"]
# The study and the patient decide these keys of a paradigm.
FIXED_KEYS = ("hand", "sham", "sham_seed", "blind")
# A patient has these beside the fields that a lab adds.
PATIENT_FIELDS = ("affected_hand", "hemisphere", "language")


class Allocation(Settings):
    arms: tuple[Arm, ...] = Field(("real", "sham"), min_length=1, max_length=10)
    """The arms, in their ratio: `["real", "real", "sham"]` is two to one."""
    block_sizes: tuple[Annotated[int, Field(ge=1, le=100)], ...] = Field((4,), min_length=1)
    """Each block holds the arms in their ratio. With several sizes, each block's is drawn."""
    strata: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Fields of a patient with their possible values. Each combination has its own list."""
    seed: int | None = Field(None, ge=0)
    """Draws the lists. Left out, a secret one is drawn, so that nobody can foresee an arm."""

    @model_validator(mode="after")
    def _blocks_hold_the_arms(self) -> Self:
        if odd := [size for size in self.block_sizes if size % len(self.arms)]:
            raise ValueError(
                f"a block of {odd[0]} cannot hold {len(self.arms)} arms evenly; "
                f"give block_sizes that are multiples of {len(self.arms)}"
            )
        for name, levels in self.strata.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or len({*map(str.lower, levels)}) < 2:
                raise ValueError(
                    f"the stratum {name} needs a name of small letters, digits and _, and two "
                    'values or more, as in severity = ["mild", "severe"]'
                )
        return self


class Sham(Settings):
    donors: tuple[str, ...] = ()
    """Closed-loop runs, or folders of them, whose trials are shown in turn. With none, the hand
    moves at random, and succeeds as often as in the real arm."""
    success_rate: float = Field(0.7, ge=0, le=1)
    """The random hand's share of hits, until the real arm has had enough trials."""


class Outcome(Settings):
    measure: str
    """The primary outcome: a column of the table of sessions."""
    step: str = ""
    """The title of the step whose runs measure it. Left out, all of a visit's runs do."""


class Visits(Settings):
    """One visit, or several alike."""

    phase: Phase
    """`baseline`, `training` or `follow-up`."""
    title: str = ""
    """Its name in the console. Left out, it is the phase."""
    count: int = Field(1, ge=1, le=200)
    """How many such visits follow one another."""
    period: Literal[1, 2] = 1
    """In period 2 of a crossover, each patient has the other arm."""
    decoder: Literal["train", "check", "keep"] = "train"
    """`train` runs the steps as they are. `keep` arms the patient's last decoder in place of the
    training. `check` tests it in a short run first, and recalibrates it if it fails."""
    paradigm: str | None = None
    """This visit's paradigm, if it is not the protocol's."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Keys of the paradigm that differ in this visit."""
    steps: tuple[dict[str, Any], ...] = ()
    """Its steps, written as in a paradigm. Left out, they are the paradigm's."""


@dataclass(frozen=True)
class Visit:
    """A place in the schedule. `entry` indexes the protocol's `visits`."""

    number: int
    total: int
    entry: int
    settings: Visits

    @property
    def title(self) -> str:
        name = self.settings.title or self.settings.phase.capitalize()
        return f"Visit {self.number} of {self.total}: {name}"

    @property
    def session(self) -> str:
        """Its BIDS label."""
        return f"{self.number:02}"


class Protocol(Settings):
    version: Literal[1] = 1
    """The version of this file's format."""
    title: str = Field(min_length=1)
    """Shown in the console and in reports."""
    paradigm: str
    """What the visits run: a shipped name, or a file."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Keys of the paradigm that differ in every visit."""
    blind: bool = True
    """Hide each patient's arm until the study is unblinded."""
    decode_from: Literal["recipe", "lesioned", "intact"] = "recipe"
    """The hemisphere whose sensors a decoder reads: `lesioned`, `intact`, or as `recipe` has it."""
    assistant_may_change: tuple[str, ...] = Field((), max_length=500)
    """Keys of the paradigm that an assistant may change with no reason, such as `feedback.bias`."""
    hours_between_visits: float = Field(12.0, ge=0, le=10_000)
    """A visit that starts sooner after the last is a deviation."""
    language: str = "en"
    """The language in which the paradigm and the steps are written."""
    translations: dict[str, dict[str, str]] = Field(default_factory=dict, max_length=100)
    """For each other language, every text that a patient reads and its translation."""
    allocation: Allocation = Allocation()
    sham: Sham = Sham()
    outcome: Outcome
    visits: tuple[Visits, ...] = Field(min_length=1, max_length=200)
    """The visits, in order."""

    @property
    def schedule(self) -> list[Visit]:
        """Every visit, from the first."""
        entries = [index for index, own in enumerate(self.visits) for _ in range(own.count)]
        return [
            Visit(number, len(entries), index, self.visits[index])
            for number, index in enumerate(entries, start=1)
        ]

    @property
    def languages(self) -> list[str]:
        return [self.language, *self.translations]

    @property
    def is_crossover(self) -> bool:
        return self.visits[-1].period == 2

    @field_validator("assistant_may_change")
    @classmethod
    def _nobody_changes_the_arm(cls, keys: tuple[str, ...]) -> tuple[str, ...]:
        if fixed := [key for key in keys if key in FIXED_KEYS]:
            raise ValueError(f"{fixed[0]} belongs to the study or the patient; remove it")
        return keys

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        periods = [visits.period for visits in self.visits]
        if periods != sorted(periods) or periods[0] == 2:
            raise ValueError("the visits of period 1 come first, and then those of period 2")
        if self.is_crossover and len({*self.allocation.arms}) < 2:
            raise ValueError('a crossover needs allocation.arms = ["real", "sham"]')
        if self.language in self.translations:
            raise ValueError(f"{self.language} is the protocol's language; remove its translation")
        return self


def arm_in(period: int, first: Arm) -> Arm:
    """The arm in this period, of a patient who was allocated to `first`."""
    return first if period == 1 else "sham" if first == "real" else "real"
