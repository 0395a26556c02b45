"""The pictures of the virtual hand, which `scripts/draw_hand.py` makes."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from megbci_gui.core.resources import shipped_folder

N_POSES = 48  # of a right hand, from open to closed
POSE_WIDTH, POSE_HEIGHT = 448, 576


def pose_number(closure: float) -> int:
    """The picture that is nearest to a closure from 0 to 1."""
    return round(min(max(closure, 0.0), 1.0) * (N_POSES - 1))


def pose_file(pose: int) -> Path:
    """The image file of a pose."""
    return shipped_folder("assets") / "hand" / f"{pose:02}.webp"


@cache
def pose_pixels(pose: int) -> NDArray[np.uint8]:
    """RGBA, shape (POSE_HEIGHT, POSE_WIDTH, 4), top row first."""
    with Image.open(pose_file(pose)) as picture:
        return np.asarray(picture.convert("RGBA"))


def hand_poses() -> list[NDArray[np.uint8]]:
    """Every pose. The subject's screen loads them as it opens, so that none delays a frame."""
    return [pose_pixels(pose) for pose in range(N_POSES)]
