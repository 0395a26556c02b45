"""A picture that guides the head back to an earlier place in the helmet."""

import math
from dataclasses import dataclass

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.tasks import palette
from megbci_gui.tasks.scene import WHITE, Circle, Item, Line, Scene

_DEGREES_PER_MM, _TURN_GAIN = 0.2, 3.0  # Both are drawn larger than life.
_RADIUS, _APART = 3.0, 5.0
_NEAR_MM, _NEAR_DEGREES = 2.0, 1.5


@dataclass(frozen=True)
class HeadOffset:
    """Where the head is, from where it should be, along the subject's own axes."""

    right_mm: float
    forward_mm: float
    up_mm: float
    nod_degrees: float  # nose up
    tilt_degrees: float  # toward the right shoulder
    turn_degrees: float  # nose to the left

    @classmethod
    def between(cls, position: FloatArray, target: FloatArray) -> "HeadOffset":
        """From two 4 x 4 device-to-head transforms."""
        moved = target @ np.linalg.inv(position)
        centre = np.array([0.0, 0.0, 0.04, 1.0])
        angles = np.degrees(np.arcsin((moved - moved.T)[(2, 0, 1), (1, 2, 0)].clip(-2, 2) / 2))
        return cls(*(1e3 * (moved @ centre - centre)[:3]).tolist(), *angles.tolist())

    def advice(self) -> list[str]:
        """What to tell the subject; nothing once the head is near enough."""
        moves = (
            (self.right_mm, _NEAR_MM, "Move {:.0f} mm", "left", "right"),
            (self.forward_mm, _NEAR_MM, "Move {:.0f} mm", "back", "forward"),
            (self.up_mm, _NEAR_MM, "Move {:.0f} mm", "down", "up"),
            (self.nod_degrees, _NEAR_DEGREES, "Nod {:.0f}°", "down", "up"),
            (self.tilt_degrees, _NEAR_DEGREES, "Tilt {:.0f}°", "left", "right"),
            (self.turn_degrees, _NEAR_DEGREES, "Turn {:.0f}°", "right", "left"),
        )
        return [
            f"{words.format(abs(size))} {back if size > 0 else forth}"
            for size, near, words, back, forth in moves
            if abs(size) > near
        ]

    def scene(self) -> Scene:
        """The head from above and from its right side, each to be laid on a grey outline."""
        colour = WHITE if self.advice() else palette.GREEN
        return Scene(
            (
                *_head(-_APART, 0, 0, 90, palette.GREY, 0.35),
                *_head(_APART, 0, 0, 0, palette.GREY, 0.35),
                *_head(
                    -_APART,
                    self.right_mm,
                    self.forward_mm,
                    90 + _TURN_GAIN * self.turn_degrees,
                    colour,
                    0.12,
                ),
                *_head(
                    _APART, self.forward_mm, self.up_mm, _TURN_GAIN * self.nod_degrees, colour, 0.12
                ),
            )
        )


def _head(x: float, dx: float, dy: float, nose: float, colour: str, width: float) -> list[Item]:
    x, y = x + _DEGREES_PER_MM * dx, _DEGREES_PER_MM * dy
    corners = [
        (math.radians(nose + side), _RADIUS * (1 if side else 1.25)) for side in (-12, 0, 12)
    ]
    points = tuple((x + out * math.cos(angle), y + out * math.sin(angle)) for angle, out in corners)
    return [Circle("head", (x, y), _RADIUS, colour, width), Line("nose", points, width, colour)]
