"""A picture that guides the head back to an earlier place in the helmet."""

import cmath
import math
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.tasks import palette
from megbci_gui.tasks.pages import PageWords
from megbci_gui.tasks.scene import WHITE, Circle, Item, Line, Polygon, Scene, Text

_DEGREES_PER_MM, _TURN_GAIN = 0.2, 3.0  # Both are drawn larger than life.
_RADIUS, _APART = 3.0, 5.0
_NEAR_MM, _NEAR_DEGREES = 2.0, 1.5


class _Axis(NamedTuple):
    verb: str
    ways: tuple[str, str]  # that undo a positive offset, and a negative one
    near: float


class _Correction(NamedTuple):
    verb: str
    way: str
    size: float  # in mm or degrees
    need: float  # as a multiple of what is near enough


# In the order of `HeadOffset`'s fields.
_AXES = (
    _Axis("move", ("left", "right"), _NEAR_MM),
    _Axis("move", ("back", "forward"), _NEAR_MM),
    _Axis("move", ("down", "up"), _NEAR_MM),
    _Axis("nod", ("down", "up"), _NEAR_DEGREES),
    _Axis("tilt", ("left", "right"), _NEAR_DEGREES),
    _Axis("turn", ("right", "left"), _NEAR_DEGREES),
)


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

    def _corrections(self) -> list[_Correction]:
        """Those that are needed, in the order of the axes."""
        sizes = zip(astuple(self), _AXES, strict=True)
        return [
            _Correction(axis.verb, axis.ways[size < 0], abs(size), abs(size) / axis.near)
            for size, axis in sizes
            if abs(size) > axis.near
        ]

    def advice(self) -> list[str]:
        """What the experimenter may tell the subject; nothing once the head is near enough."""
        return [
            f"{verb.capitalize()} {size:.0f}{' mm' if verb == 'move' else '°'} {way}"
            for verb, way, size, _ in self._corrections()
        ]

    def scene(self, words: PageWords) -> Scene:
        """The head from above and from its right side, each to be laid on a grey outline.

        A sentence and an arrow give the one correction that is needed most.
        """
        most = max(self._corrections(), key=lambda correction: correction.need, default=None)
        colour = WHITE if most else palette.GREEN
        key = f"{most.verb}_{most.way}" if most else "in_place"
        turn, nod = 90 + _TURN_GAIN * self.turn_degrees, _TURN_GAIN * self.nod_degrees
        return Scene(
            (
                *_head(-_APART, 0, 0, 90, palette.GREY, 0.35),
                *_head(_APART, 0, 0, 0, palette.GREY, 0.35),
                *_head(-_APART, self.right_mm, self.forward_mm, turn, colour, 0.12),
                *_head(_APART, self.forward_mm, self.up_mm, nod, colour, 0.12),
                Text("view", words.from_above, (-_APART, -5.5), 0.7, palette.GREY),
                Text("view", words.from_the_side, (_APART, -5.5), 0.7, palette.GREY),
                Text("message", getattr(words, key), (0.0, 6.5), 1.2, colour),
                *(_arrow(_ARROWS[key]) if most else ()),
            )
        )


def _arc(x: float, start: float, stop: float) -> list[complex]:
    """Points inside the head at `x`, from one angle to another in degrees."""
    return [x + cmath.rect(1.8, math.radians(angle)) for angle in np.linspace(start, stop, 12)]


def _straight(x: float, way: complex) -> list[complex]:
    return [x - 1.8 * way, x + 0.7 * way]


# The shaft of each correction's arrow. No view shows a tilt, so its arrow stands between them.
_ARROWS = {
    "move_left": _straight(-_APART, -1),
    "move_right": _straight(-_APART, 1),
    "move_back": _straight(_APART, -1),
    "move_forward": _straight(_APART, 1),
    "move_down": _straight(_APART, -1j),
    "move_up": _straight(_APART, 1j),
    "nod_down": _arc(_APART, 70, -20),
    "nod_up": _arc(_APART, -70, 20),
    "tilt_left": [point + 2.5j for point in _arc(0, 50, 110)],
    "tilt_right": [point + 2.5j for point in _arc(0, 130, 70)],
    "turn_right": _arc(-_APART, 160, 70),
    "turn_left": _arc(-_APART, 20, 110),
}


def _arrow(shaft: list[complex]) -> list[Item]:
    end, way = shaft[-1], (shaft[-1] - shaft[-2]) / abs(shaft[-1] - shaft[-2])
    tip = [end + 1.2 * way, end + 0.8j * way, end - 0.8j * way]
    return [
        Line("arrow", tuple((p.real, p.imag) for p in shaft), 0.5, palette.TRACE),
        Polygon("arrow", tuple((p.real, p.imag) for p in tip), palette.TRACE),
    ]


def _head(x: float, dx: float, dy: float, nose: float, colour: str, width: float) -> list[Item]:
    x, y = x + _DEGREES_PER_MM * dx, _DEGREES_PER_MM * dy
    corners = [
        (math.radians(nose + side), _RADIUS * (1 if side else 1.25)) for side in (-12, 0, 12)
    ]
    points = tuple((x + out * math.cos(angle), y + out * math.sin(angle)) for angle, out in corners)
    return [Circle("head", (x, y), _RADIUS, colour, width), Line("nose", points, width, colour)]
