"""The pictures of the virtual hand, which `scripts/draw_hand.py` makes."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from megbci_gui.core.resources import shipped_folder

# The sheet holds a right hand, from open to closed, in reading order.
SHEET_COLUMNS, SHEET_ROWS = 8, 6
N_POSES = SHEET_COLUMNS * SHEET_ROWS
POSE_WIDTH, POSE_HEIGHT = 448, 576


def pose_number(closure: float) -> int:
    return round(min(max(closure, 0.0), 1.0) * (N_POSES - 1))


@cache
def hand_poses() -> NDArray[np.uint8]:
    """RGBA, shape (N_POSES, POSE_HEIGHT, POSE_WIDTH, 4), top row first."""
    with Image.open(shipped_folder("assets") / "hand.webp") as sheet:
        pixels = np.asarray(sheet.convert("RGBA"))
    cells = pixels.reshape(SHEET_ROWS, POSE_HEIGHT, SHEET_COLUMNS, POSE_WIDTH, 4)
    return cells.swapaxes(1, 2).reshape(N_POSES, POSE_HEIGHT, POSE_WIDTH, 4)
