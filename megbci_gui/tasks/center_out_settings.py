"""The keys of the cued center-out task."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from megbci_gui.core.events import GO, HIT, MISS, OFFSET, ONSET
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.reaching import OVERSHOOT, DecodedReachSettings
from megbci_gui.tasks.scripted import ABORTED, EARLY, TIMEOUT
from megbci_gui.tasks.settings import JOYSTICK_DEGREES, Count, Degrees, Seconds, Span

CATCH = "catch"


class CenterOutSettings(DecodedReachSettings):
    labels = (*DIRECTIONS, GO, ONSET, OFFSET, HIT, MISS, OVERSHOOT, TIMEOUT, EARLY, CATCH, ABORTED)
    output_types = ("direction", "velocity")
    short: ClassVar[dict[str, float]] = {"trials_per_target": 5}

    kind: Literal["center_out"] = "center_out"
    """Which task this is."""
    trials_per_target: Count = 20
    """Trials toward each of the four targets."""
    joystick_degrees: Degrees = JOYSTICK_DEGREES
    """How far the cursor goes with the joystick at its rim."""
    baseline_seconds: Span = (1.0, 1.5)
    """Shortest and longest hold at the centre before the target appears."""
    delay_seconds: Span = (0.0, 0.0)
    """From the target to the go, when the centre vanishes. `[0.5, 1.5]` is the delayed variant."""
    reach_seconds: Seconds = 1.5
    """Time allowed from the go to the target."""
    hold_seconds: Seconds = 0.5
    """How long the cursor must stay on the target."""
    reaction_seconds: Span = (0.5, 1.0)
    """Imagined: from the go until the cursor turns green and sets off."""
    glide_seconds: Seconds = 1.0
    """Time that the cursor takes to a target when imagined, or with full assistance."""
    catch_share: float = Field(0.1, ge=0, le=1)
    """Imagined, open loop: catch trials, as a share of the others."""
    button_seconds: Seconds = 1.5
    """Time allowed to press a button in a catch trial."""
    steer_seconds: Seconds = 5.0
    """Time allowed to reach the target by decoded velocity."""
    scored_seconds: Seconds = 1.2
    """The first part of steering, whose decoded velocity is scored."""

    @model_validator(mode="after")
    def _targets_can_be_reached(self) -> Self:
        if not self.target_degrees < self.distance_degrees <= self.joystick_degrees:
            raise ValueError(
                f"distance_degrees is {self.distance_degrees:g}; it must be above target_degrees "
                f"({self.target_degrees:g}), and at most "
                f"joystick_degrees ({self.joystick_degrees:g})"
            )
        return self
