"""LSL time stamps: where they break, and which sample a marker belongs to."""

import math
from collections import deque
from itertools import accumulate, pairwise

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.sources.base import Marker

_LEARNING_SECONDS = 2.0
_LEARNING_TOLERANCE = 0.1
_JITTERY_TOLERANCE = 0.05
_MEMORY_SECONDS = 60.0


class BreakFinder:
    """Finds lost samples and steps of the sender's clock.

    Some senders count out their stamps, and the loss of two samples shows. Others stamp each
    chunk as they send it. So a jump counts only if it stands well clear of the jitter seen lately.
    """

    def __init__(self, sfreq: float) -> None:
        self._period = 1 / sfreq
        self._last: float | None = None
        self._jitter = 0.0
        self._seconds = 0.0

    def push(self, stamps: FloatArray) -> dict[int, float]:
        """The size in seconds of each jump, by the index of the first sample after it."""
        # For the few dozen stamps of a block, plain floats are quicker than arrays.
        times, tolerance = stamps.tolist(), self._tolerance()
        before = times[0] - self._period if self._last is None else self._last
        jumps = [later - earlier - self._period for earlier, later in pairwise([before, *times])]
        breaks = {index: jump for index, jump in enumerate(jumps) if not abs(jump) <= tolerance}
        for index in breaks:
            jumps[index] = 0.0
        self._last, seconds = times[-1], len(times) * self._period
        wander = max(map(abs, accumulate(jumps)))
        self._jitter = max(wander, self._jitter * math.exp(-seconds / _MEMORY_SECONDS))
        self._seconds += seconds
        return breaks

    def _tolerance(self) -> float:
        least = 1.5 * self._period
        if self._seconds < _LEARNING_SECONDS:
            least = max(least, _LEARNING_TOLERANCE)
        elif self._jitter > self._period / 10:
            least = max(least, _JITTERY_TOLERANCE)
        return max(least, 4 * self._jitter)


def describe_jump(seconds: float, sfreq: float) -> str:
    """A step in the time stamps, in words."""
    if seconds < 0:
        return f"the sender's clock stepped back by {-seconds:.3f} s"
    return f"{seconds * sfreq:.0f} samples were lost ({seconds:.3f} s)"


class MarkerPlacer:
    """Gives each marker the sample whose stamp is nearest its own, whenever it arrives."""

    def __init__(self, sfreq: float) -> None:
        self._half_period = 0.5 / sfreq
        self._memory = _MEMORY_SECONDS * sfreq
        self._n_samples = 0
        self._history: deque[tuple[int, FloatArray]] = deque()  # first sample, stamps
        self._waiting: deque[tuple[float, str]] = deque(maxlen=10_000)

    def add(self, stamp: float, label: str) -> None:
        """Queue a marker until the samples around its time stamp have come."""
        self._waiting.append((stamp, label))

    def push(self, stamps: FloatArray) -> tuple[Marker, ...]:
        """The markers up to the end of a block of unbroken stamps, on the markers' clock."""
        first = self._n_samples
        self._n_samples += len(stamps)
        self._history.append((first, stamps))
        while self._history[0][0] < first - self._memory:
            self._history.popleft()
        markers = []
        for _ in range(len(self._waiting)):
            stamp, label = self._waiting.popleft()
            if stamp > stamps[-1] + self._half_period:
                self._waiting.append((stamp, label))
            elif (sample := self._sample_at(stamp)) is not None:
                markers.append(Marker(sample - first, label))
        return tuple(markers)

    def _sample_at(self, stamp: float) -> int | None:
        """None if the marker is older than every sample that is remembered."""
        for first, stamps in reversed(self._history):
            if stamp >= stamps[0] - self._half_period:
                return first + int(np.abs(stamps - stamp).argmin())
        return None
