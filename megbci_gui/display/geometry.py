"""Sizes and places that both painters share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from megbci_gui.config.rig import Screen
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point
from megbci_gui.tasks.scene import BLACK, CROSS_THICKNESS, WHITE, Cross, Polygon, Scene

MonitorT = TypeVar("MonitorT")

WINDOW_TITLE = "megbci: subject's screen"
USUAL_DEGREES = 17.0  # the height of the shipped paradigms' pictures
_PATCH_DEGREES = 2.0
_NARROWEST_DEGREES = 5.0


def width_degrees(screen: Screen) -> float:
    """The picture's width, in degrees as large as the one at its centre."""
    return screen.width_cm / (screen.distance_cm * math.radians(1))


def mirror_signs(screen: Screen) -> tuple[int, int]:
    """The factors on x and y that mirror the picture as the rig asks."""
    across, upside_down = (screen.mirror in (way, "both") for way in ("left_right", "up_down"))
    return -1 if across else 1, -1 if upside_down else 1


def usual_height_degrees(screen: Screen) -> float:
    """The picture's height, taking a full screen to be 16:9. Only an open window knows."""
    wide, high = (16, 9) if screen.full_screen else screen.window_pixels
    return width_degrees(screen) * high / wide


def wrap_degrees(screen: Screen, offset: Point) -> float:
    """The longest line of text that stays on the screen, in a scene with this offset."""
    return 0.94 * max(width_degrees(screen) - 2 * abs(offset[0]), _NARROWEST_DEGREES)


def picture_sides(size: float, pixels_wide: int, pixels_high: int) -> Point:
    """The width and height in degrees of a picture whose longer side is `size`."""
    scale = size / max(pixels_wide, pixels_high)
    return scale * pixels_wide, scale * pixels_high


def with_patch(scene: Scene, screen: Screen, height_degrees: float, lit: bool) -> Scene:
    """The scene with the photodiode's patch, if the rig has one, in a picture of that height."""
    if screen.photodiode == "none":
        return scene
    right = 1 if screen.photodiode.endswith("right") else -1
    up = 1 if screen.photodiode.startswith("top") else -1
    x, y = right * width_degrees(screen) / 2, up * height_degrees / 2
    x, y = x - scene.offset[0], y - scene.offset[1]  # The photodiode does not move with the scene.
    inner_x, inner_y = x - right * _PATCH_DEGREES, y - up * _PATCH_DEGREES
    corners = ((x, y), (inner_x, y), (inner_x, inner_y), (x, inner_y))
    patch = Polygon("patch", corners, WHITE if lit else BLACK)
    return replace(scene, items=(*scene.items, patch))


def cross_bars(cross: Cross) -> list[tuple[Point, ...]]:
    """The corners of a cross's two bars."""
    (x, y), long, short = cross.centre, cross.size / 2, cross.size * CROSS_THICKNESS
    return [
        ((x - dx, y - dy), (x + dx, y - dy), (x + dx, y + dy), (x - dx, y + dy))
        for dx, dy in ((long, short), (short, long))
    ]


def monitor_order(x: int, y: int) -> tuple[bool, int, int]:
    """Toolkits list monitors differently, so sort them: the one at 0, 0, then left to right."""
    return (x, y) != (0, 0), x, y


def chosen_monitor(screen: Screen, monitors: Sequence[MonitorT]) -> MonitorT:
    """The rig's monitor. Raises `MegbciError` if there are too few."""
    if screen.monitor >= len(monitors):
        raise MegbciError(
            f"screen.monitor is {screen.monitor}, but this computer has {len(monitors)}, counted "
            "from 0. Connect the projector and extend the desktop to it, or change the rig."
        )
    return monitors[screen.monitor]
