"""Shapes as the vertices that OpenGL fills."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.display.geometry import cross_bars
from megbci_gui.tasks.scene import Circle, Cross, Line, Polygon

Shape = Circle | Cross | Line | Polygon
_Points = NDArray[np.complexfloating[Any, Any]]

_ROUND = np.exp(2j * np.pi * (np.arange(65) % 64) / 64)
_LONGEST_MITRE = 2.0  # in half-widths


@dataclass(frozen=True, slots=True)
class Outline:
    """A triangle strip and the loop around it, as float32 pairs of x and y."""

    strip: NDArray[np.complex64]
    edge: NDArray[np.complex64]


def outlines(shape: Shape) -> list[Outline]:
    """A shape as polygons to fill, in degrees."""
    match shape:
        case Circle():
            rim = complex(*shape.centre) + shape.radius * _ROUND
            return [_stroke(rim, shape.line_width) if shape.line_width else _fill(rim[:-1])]
        case Cross():
            return [_fill(_complex(bar)) for bar in cross_bars(shape)]
        case Line():
            return [_stroke(_complex(shape.points), shape.width)]
        case Polygon():
            return [_fill(_complex(shape.points))]


def _complex(points: tuple[tuple[float, float], ...]) -> _Points:
    return np.array([complex(*point) for point in points])


def _fill(corners: _Points) -> Outline:
    zigzag = np.column_stack([corners, corners[::-1]]).ravel()[: len(corners)]
    return Outline(zigzag.astype(np.complex64), corners.astype(np.complex64))


def _stroke(points: _Points, width: float) -> Outline:
    points = points[np.r_[True, np.diff(points) != 0]]
    if len(points) < 2:
        return _fill(points[:0])
    ways = np.diff(points) / np.abs(np.diff(points))
    first, last = (ways[-1], ways[0]) if points[0] == points[-1] else (ways[0], ways[-1])
    mean = (np.r_[first, ways] + np.r_[ways, last]) / 2
    mitre = np.exp(1j * np.angle(mean)) / np.maximum(np.abs(mean), 1 / _LONGEST_MITRE)
    left, right = points + 0.5j * width * mitre, points - 0.5j * width * mitre
    strip, edge = np.column_stack([left, right]).ravel(), np.r_[left, right[::-1]]
    return Outline(strip.astype(np.complex64), edge.astype(np.complex64))
