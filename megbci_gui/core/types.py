"""Type aliases used throughout."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.errors import check_type

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

Point = tuple[float, float]
Hand = Literal["left", "right"]
Loop = Literal["open", "closed"]

# Called with the fraction done and what is being done. It may raise to cancel the work.
Progress = Callable[[float, str], None]


def no_progress(fraction: float, activity: str) -> None:
    """The `Progress` of callers that show none."""


def check_progress(progress: object) -> None:
    """Raises `MegbciError` for anything else that a user may have passed as a `Progress`."""
    check_type("progress", progress, Callable, "a function of a fraction and a text")


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """The `Progress` of a step that takes the whole from the fraction `start` to `stop`."""
    return lambda fraction, activity: progress(start + fraction * (stop - start), activity)


def opposite(side: Hand) -> Hand:
    """The other hand or hemisphere."""
    return "left" if side == "right" else "right"
