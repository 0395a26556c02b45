"""When to start each frame, so that it is on time and its inputs are fresh."""

import time
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

# Left for the graphics card and for waking up late. Each missed refresh adds a step.
_MARGIN_SECONDS, _MARGIN_STEP_SECONDS = 0.003, 0.001
_FRAMES_REMEMBERED = 120


class Pacer:
    """Paces frames by a timer, for a screen whose flips do not wait for the monitor.

    A frame is `wait`, reading the inputs, drawing, `ready`, the flip, and `flipped`.
    """

    def __init__(self, refresh_hz: float) -> None:
        self._period = 1 / refresh_hz
        self._due = 0.0
        self._woke: float | None = None

    def wait(self) -> None:
        """Sleep until the next frame is due. A late frame is not made up for by early ones."""
        now = time.perf_counter()
        self._due += self._period
        if now > self._due + self._period / 4:
            self._due = now
        time.sleep(max(self._due - now, 0.0))
        self._woke = time.perf_counter()

    def ready(self) -> None:
        """Wait for the frame's turn, unless that was done."""
        if self._woke is None:
            self.wait()

    def flipped(self) -> float:
        """The time of the flip, which is now."""
        self._woke = None
        return time.perf_counter()


class RefreshPacer(Pacer):
    """For flips that wait for the monitor: starts each frame just in time for the next refresh."""

    def __init__(self, refresh_hz: float) -> None:
        super().__init__(refresh_hz)
        self._margin = _MARGIN_SECONDS
        self._work = deque([self._period], maxlen=_FRAMES_REMEMBERED)

    def wait(self) -> None:
        time.sleep(max(self._due - max(self._work) - self._margin - time.perf_counter(), 0.0))
        self._woke = time.perf_counter()

    def ready(self) -> None:
        if self._woke is not None:
            self._work.append(time.perf_counter() - self._woke)

    def flipped(self) -> float:
        in_time = self._woke is not None and self._woke + self._work[-1] < self._due
        flip = super().flipped()
        if in_time and flip > self._due + self._period / 2:
            self._margin = min(self._margin + _MARGIN_STEP_SECONDS, self._period)
        self._due = flip + self._period
        return flip


def keeps_pace(flips: Sequence[float], refresh_hz: float) -> bool:
    """Whether flips that nothing else paced came at the refresh rate, as they do with vsync."""
    on_time = [abs((after - before) * refresh_hz - 1) < 0.1 for before, after in pairwise(flips)]
    return sum(on_time) > 0.6 * len(on_time)
