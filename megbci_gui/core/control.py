"""What passes from a decoder to a task."""

from dataclasses import dataclass, field
from enum import StrEnum

from pydantic import Field

from megbci_gui.core.settings import Settings

# What a decoder's values mean. A plug-in's task and recipe may share a type of their own.
OutputType = str
# The order of a control's values when it drives a task.
OUTPUT_NAMES: dict[OutputType, tuple[str, ...]] = {
    "grasp": ("rest", "grasp"),
    "direction": ("right", "up", "left", "down"),
    "velocity": ("x", "y"),
    "trajectory": ("x", "y"),
    "rhythm": ("rest", "move"),
    "yesno": ("RYES", "RNO", "LYES", "LNO"),
}
# The hand closes while the probability of a grasp is above this.
CLOSING_PROBABILITY = 0.7


class NoSignal(StrEnum):
    """Why an output must drive no feedback, in the words of the status strip."""

    DEAD = "dead sensors"
    NOISE = "muscles or noise"
    QUIET = "too quiet"
    RHYTHMS = "strong rhythms"
    HEAD_AWAY = "head too far"
    HEAD_JUMPED = "head jumped"


@dataclass(frozen=True, slots=True)
class Control:
    """One decoder output, which uses no sample later than `sample`.

    `values` are class probabilities, or x and y in joystick units (-1 to 1, up positive; per
    second for velocity). Decoders that answer once per trial give its number in `trial`.
    An output with a `cause` was made from input that cannot be trusted, and is no signal.
    """

    sample: int
    values: tuple[float, ...]
    trial: int | None = None
    cause: NoSignal | None = field(default=None, compare=False)

    @property
    def no_signal(self) -> bool:
        return self.cause is not None


class FeedbackSettings(Settings):
    """How a control value becomes feedback. The experimenter can change these during a run."""

    gain: float = Field(1.0, ge=0, le=20)
    """Multiplies the speed or size of the feedback. The hand opens at its own speed."""
    smoothing_seconds: float = Field(0.0, ge=0, le=5)
    """Time constant of the smoothing, which is also the delay that it adds."""
    bias: float = Field(0.0, ge=-1, le=1)
    """The hand's sensitivity: more gives more closures, true and false. Leans a cursor right."""
    assistance: float = Field(0.0, ge=0, le=1)
    """Share of the movement that the program makes toward the right answer."""
    fade_trials: int = Field(0, ge=0, le=10_000)
    """Trials with feedback in which the assistance falls steadily to 0, over runs and continued
    sessions. With 0 it stays as it is."""

    def after(self, n_trials: int) -> "FeedbackSettings":
        """The settings in force once this many trials of a run are done."""
        if not self.fade_trials:
            return self
        assistance = self.assistance * max(1 - n_trials / self.fade_trials, 0.0)
        return self.model_copy(update={"assistance": assistance, "fade_trials": 0})

    def going_on_from(self, n_trials: int) -> "FeedbackSettings":
        """The settings with which a later run goes on fading, after this many trials."""
        left = max(self.fade_trials - n_trials, 0)
        return self.after(n_trials).model_copy(update={"fade_trials": left})
