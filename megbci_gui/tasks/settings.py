"""What the settings of all tasks share."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, ConfigDict, Field

from megbci_gui.core.control import OUTPUT_NAMES, OutputType
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import Hand

# How far a cursor goes, unless a paradigm says otherwise, with the joystick at its rim.
JOYSTICK_DEGREES = 8.0
# Of how tasks and feedback behave. A run is replayed at the revision that recorded it.
REVISION = 3


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("the shortest time must come first")
    return span


Seconds = Annotated[float, Field(gt=0, le=3600)]
Wait = Annotated[float, Field(ge=0, le=3600)]
Span = Annotated[tuple[Wait, Wait], AfterValidator(_ordered)]
Degrees = Annotated[float, Field(gt=0, le=60)]
Count = Annotated[int, Field(ge=1, le=10_000)]
Word = Annotated[str, Field(max_length=200)]


class Words(Settings):
    """What the subject reads, in any language."""

    paused: Word = "Pause"
    """Shown while the run is paused."""
    score: Word = "Score"
    """Stands before the count of hits in closed loop."""


class TaskSettings(Settings):
    """The `[task]` table. Each kind of task adds its own keys.

    `labels` are the events that it can give. `output_types` are the kinds of decoder that can
    drive it, and `outputs` names the values of a kind that megbci does not know. `short` holds
    the keys of a run that is just long enough to check a decoder.
    """

    labels: ClassVar[tuple[str, ...]] = ()
    output_types: ClassVar[tuple[OutputType, ...]] = ()
    outputs: ClassVar[tuple[str, ...]] = ()
    short: ClassVar[dict[str, float]] = {}
    can_be_imagined: ClassVar[bool] = True

    kind: str
    """Which task this is."""
    lead_seconds: Seconds = 2.0
    """Quiet time before the first trial and after a pause, for baselines and filters."""
    tail_seconds: Seconds = 1.0
    """Quiet time after the last trial."""
    words: Words = Words()

    @classmethod
    def output_names(cls, output_type: OutputType | None) -> tuple[str, ...]:
        """The values, in order, that the task needs from a decoder of this type."""
        return OUTPUT_NAMES.get(output_type or "", cls.outputs)


class MissingTask(TaskSettings):
    """The table of a stored run's task whose plug-in is not installed."""

    model_config = ConfigDict(extra="allow")

    words: Any = None


@dataclass(frozen=True, slots=True)
class Setup:
    """What a task needs from outside its own table. `output_type` is None in open loop."""

    seed: int = 0
    hand: Hand = "right"
    imagined: bool = False
    output_type: OutputType | None = None
    revision: int = REVISION  # for plug-ins; what ours once did is in `earlier.py`
