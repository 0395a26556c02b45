"""What the simulated person is doing at one moment."""

from dataclasses import dataclass

from megbci_gui.core.types import Hand, Point

# The person thinks, and the body follows, in steps of this many seconds.
TICK = 0.01


@dataclass(frozen=True, slots=True)
class Intent:
    """A command of the motor cortex. The muscles carry it out later, unless it is imagined."""

    hand: Hand = "right"
    imagined: bool = False
    effort: float = 0.0  # 1 in a firm grasp
    position: Point = (0.0, 0.0)  # of the joystick, -1 to 1
    plan: Point = (0.0, 0.0)  # the direction of a reach that is being prepared
    gaze: Point = (0.0, 0.0)  # in degrees
    buttons: int = 0
