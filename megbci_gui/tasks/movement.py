"""When a movement starts and ends, from the joystick's trace."""

from collections.abc import Sequence

import numpy as np

from megbci_gui.core.types import Point

Trace = list[tuple[float, Point]]  # the time and position of each frame

_SHARE_OF_PEAK = 0.1
_STEP_SECONDS = 0.001
# Longer than the steps in which a slow joystick, or a block of analog samples, arrives.
_SPEED_SECONDS = 0.05


def movement_times(trace: Sequence[tuple[float, Point]]) -> tuple[float, float]:
    """The onset and offset of the fastest movement: where its speed is 10 % of the peak.

    Searching outward from the peak keeps a twitch before the reach from counting as its onset.
    """
    times, points = zip(*trace, strict=True)
    places = np.array([complex(*point) for point in points])
    grid = np.arange(times[0], times[-1], _STEP_SECONDS)
    if not grid.size:
        return times[0], times[0]
    before, after = (np.interp(grid + side * _SPEED_SECONDS / 2, times, places) for side in (-1, 1))
    speed = np.abs(after - before)
    peak = int(speed.argmax())
    slow = np.flatnonzero(speed < _SHARE_OF_PEAK * speed[peak])
    onset, offset = slow[slow < peak].max(initial=0), slow[slow > peak].min(initial=grid.size - 1)
    return float(grid[onset]), float(grid[offset])
