"""What the settings of all tasks share."""

from collections.abc import Iterable
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)

from megbci_gui.core.control import OUTPUT_NAMES, OutputType
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import Hand

# How far a cursor goes, unless a paradigm says otherwise, with the joystick at its rim.
JOYSTICK_DEGREES = 8.0
# Of how tasks and feedback behave. A run is replayed at the revision that recorded it.
REVISION = 4


# In seconds: one time, or the shortest and the longest of a range.
Duration = float | tuple[float, float]


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("the shortest time must come first")
    return span


def duration_within(**limits: Any) -> BeforeValidator:
    """Checks a time, or a range of times, against limits such as `gt=0`."""
    time: Any = Annotated[float, Field(le=3600, allow_inf_nan=False, **limits)]
    one: TypeAdapter[float] = TypeAdapter(time)
    pair: TypeAdapter[Duration] = TypeAdapter(
        Annotated[tuple[time, time], AfterValidator(_ordered)]
    )

    def check(value: Any) -> Duration:
        if not isinstance(value, list | tuple):
            return one.validate_python(value)
        if len(value) != 2:
            raise ValueError("it must be one time, or the shortest and the longest, as in [2, 4]")
        return pair.validate_python(value)

    return BeforeValidator(check)


def bounds(duration: Duration) -> tuple[float, float]:
    """The shortest and the longest that a duration can be."""
    return (
        (duration[0], duration[1]) if isinstance(duration, tuple | list) else (duration, duration)
    )


def usual(*durations: Duration) -> float:
    """The mean time that these durations take together."""
    return sum(sum(bounds(duration)) / 2 for duration in durations)


def drawn(duration: Duration, random: Random) -> float:
    """A time from a range, drawn uniformly. A single time uses up no random number."""
    if not isinstance(duration, Iterable):
        return duration
    shortest, longest = duration
    return shortest + (longest - shortest) * random.random()


Seconds = Annotated[Duration, duration_within(gt=0)]
Wait = Annotated[Duration, duration_within(ge=0)]
# Always kept as a range. Stored runs drew a random number for these even where the ends were equal.
Span = Annotated[tuple[float, float], BeforeValidator(bounds), duration_within(ge=0)]
Degrees = Annotated[float, Field(gt=0, le=60)]
Count = Annotated[int, Field(ge=1, le=10_000)]
Word = Annotated[str, Field(max_length=200)]


class Words(Settings):
    """What the subject reads, in any language."""

    paused: Word = "Pause"
    """Shown while the run is paused."""
    score: Word = "Score"
    """Stands before the count of hits in closed loop."""
    take_break: Word = "A short break"
    """Shown during a break."""
    eyes_open: Word = "Rest, and look at the cross"
    """Shown before a resting step with the eyes open."""
    eyes_closed: Word = "Close your eyes, and rest"
    """Shown before and during one with the eyes closed."""
    open_again: Word = "Open your eyes"
    """Shown at its end."""


class TaskSettings(Settings):
    """The `[task]` table. Each kind of task adds its own keys.

    `labels` are the events that it can give. `output_types` are the kinds of decoder that can
    drive it, and `outputs` names the values of a kind that megbci does not know. `short` holds
    the keys of a run that is just long enough to check a decoder. A task that heeds
    `ScriptedTask.shows_feedback` and `shows_live_feedback` sets `can_hide_feedback`.
    """

    labels: ClassVar[tuple[str, ...]] = ()
    output_types: ClassVar[tuple[OutputType, ...]] = ()
    outputs: ClassVar[tuple[str, ...]] = ()
    short: ClassVar[dict[str, float]] = {}
    can_be_imagined: ClassVar[bool] = True
    can_hide_feedback: ClassVar[bool] = False

    kind: str
    """Which task this is."""
    lead_seconds: Seconds = 2.0
    """Quiet time before the first trial and after a pause, for baselines and filters."""
    tail_seconds: Seconds = 1.0
    """Quiet time after the last trial."""
    break_after_trials: int = Field(0, ge=0, le=10_000)
    """Take a break each time that this many trials are done; 0 for none."""
    break_seconds: Seconds = 10.0
    """Length of a break."""
    show_feedback: bool = True
    """With `false`, a closed-loop run is a transfer run: it is scored, and shows only the cues."""
    delay_feedback: bool = False
    """Give the feedback at the end of each trial, and none during it."""
    words: Words = Words()

    @property
    def hides_feedback(self) -> bool:
        """Whether a closed-loop run with these settings is a transfer run."""
        return self.can_hide_feedback and not self.show_feedback

    @property
    def delays_feedback(self) -> bool:
        """Whether it gives feedback only at the end of each trial."""
        return self.can_hide_feedback and self.show_feedback and self.delay_feedback

    @property
    def trials_between_breaks(self) -> int:
        return self.break_after_trials if self._is_inherited("break_after_trials") else 0

    @classmethod
    def _is_inherited(cls, key: str) -> bool:
        """A plug-in may have had a key of this name first, with its own meaning."""
        return cls.model_fields[key].description == TaskSettings.model_fields[key].description

    @model_validator(mode="after")
    def _feedback_can_be_hidden(self) -> Self:
        if self.can_hide_feedback or not self.output_types:
            return self
        for key in ("show_feedback", "delay_feedback"):
            if (
                self._is_inherited(key)
                and getattr(self, key) != TaskSettings.model_fields[key].default
            ):
                raise ValueError(
                    f"the {self.kind} task cannot hold back its feedback; remove {key}"
                )
        return self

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
