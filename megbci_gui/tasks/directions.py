"""The four directions of reaches and of feedback."""

from megbci_gui.core.types import Point

DIRECTIONS: dict[str, Point] = {
    "right": (1.0, 0.0),
    "up": (0.0, 1.0),
    "left": (-1.0, 0.0),
    "down": (0.0, -1.0),
}
CENTRE: Point = (0.0, 0.0)


def along(point: Point, direction: str) -> float:
    """How far `point` lies in a direction."""
    x, y = DIRECTIONS[direction]
    return point[0] * x + point[1] * y


def nearest_direction(point: Point) -> str:
    """The target direction that a vector points most toward."""
    return max(DIRECTIONS, key=lambda direction: along(point, direction))


def scaled(point: Point, factor: float) -> Point:
    """A point times a number."""
    return point[0] * factor, point[1] * factor


def between(start: Point, end: Point, share: float) -> Point:
    """The point that lies this share of the way from `start` to `end`."""
    return start[0] + (end[0] - start[0]) * share, start[1] + (end[1] - start[1]) * share


def clamped(point: Point, limit: float) -> Point:
    """The nearest point of a square around the centre."""
    return min(max(point[0], -limit), limit), min(max(point[1], -limit), limit)
