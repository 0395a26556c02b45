"""What passes from a decoder to a task."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from megbci_gui.core.settings import Settings

Family = Literal["grasp", "direction", "velocity", "trajectory", "yesno"]

# The order of a control's values when it drives a task.
FAMILY_OUTPUTS: dict[Family, tuple[str, ...]] = {
    "grasp": ("rest", "grasp"),
    "direction": ("right", "up", "left", "down"),
    "velocity": ("x", "y"),
    "trajectory": ("x", "y"),
    "yesno": ("RYES", "RNO", "LYES", "LNO"),
}


@dataclass(frozen=True, slots=True)
class Control:
    """One decoder output, which uses no sample later than `sample`.

    `values` are class probabilities, or x and y in joystick units (-1 to 1, up positive; per
    second for velocity). Decoders that answer once per trial give its number in `trial`.
    """

    sample: int
    values: tuple[float, ...]
    trial: int | None = None


class Tuning(Settings):
    """How a control value becomes feedback. The experimenter can change these during a run."""

    gain: float = Field(1.0, ge=0, le=20)
    """Multiplies the speed or size of the feedback."""
    smoothing_seconds: float = Field(0.0, ge=0, le=5)
    """Time constant of the smoothing, which is also the delay that it adds."""
    bias: float = Field(0.0, ge=-1, le=1)
    """Leans the feedback toward grasping, or toward the right."""
    assistance: float = Field(0.0, ge=0, le=1)
    """Share of the movement that the program makes toward the right answer."""
