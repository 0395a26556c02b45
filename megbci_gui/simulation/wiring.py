"""The wires from the stimulus computer to the scanner, with their delays and faults."""

import math
from collections import deque

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation.options import Options

# A pulse whose edges were reported after their samples had gone still lasts this many.
_SHORTEST_LATE_PULSE = 5


class Wire:
    """A level that holds from each change to the next, and arrives after a delay."""

    def __init__(self, sfreq: float, delay_ms: float, level: float = 0.0) -> None:
        self._sfreq = sfreq
        self._delay = delay_ms / 1000
        self._level = self._newest_level = level
        self._changes: deque[tuple[int, float]] = deque()
        self._next_sample = 0
        self._newest_due = self._newest_sample = 0

    def set(self, time: float, level: float) -> None:
        """Change the level from the first sample at or after `time` plus the delay."""
        if level == self._newest_level:
            return
        due = math.ceil((time + self._delay) * self._sfreq - 1e-6)
        held = min(max(due - self._newest_due, 0), _SHORTEST_LATE_PULSE)
        sample = max(due, self._next_sample, self._newest_sample + held)
        self._changes.append((sample, level))
        self._newest_due, self._newest_sample, self._newest_level = due, sample, level

    def take(self, n: int) -> FloatArray:
        """The next `n` samples."""
        first, self._next_sample = self._next_sample, self._next_sample + n
        samples = np.full(n, self._level, dtype=float)
        while self._changes and self._changes[0][0] < self._next_sample:
            sample, self._level = self._changes.popleft()
            samples[sample - first :] = self._level
        return samples


def received_code(code: int, options: Options) -> int:
    """What the scanner reads when `code` is written to a cable with the options' faults."""
    if options.swapped:
        one, other = options.swapped
        if (code >> one ^ code >> other) & 1:
            code ^= 1 << one | 1 << other
    for bit in options.stuck_high:
        code |= 1 << bit
    for bit in options.stuck_low:
        code &= ~(1 << bit)
    return code
