"""What the simulated person is doing at one moment."""

from dataclasses import dataclass

from megbci_gui.core.types import Hand

# The person thinks, and the body follows, in steps of this many seconds.
TICK = 0.01
# Moving on and on drives the cortex harder than a steady grasp, whose effort is 1.
REPEATED_EFFORT = 1.6


@dataclass(frozen=True, slots=True)
class Intent:
    """A command of the motor cortex. The muscles carry it out later, unless it is imagined.

    Places and directions are x + iy, with up positive.
    """

    hand: Hand = "right"
    imagined: bool = False
    effort: float = 0.0
    position: complex = 0j  # of the joystick, -1 to 1
    push: complex = 0j  # a velocity that is attempted on top of the joystick's own
    plan: complex = 0j  # the direction of a reach that is being prepared
    gaze: complex = 0j  # in degrees
    buttons: int = 0
