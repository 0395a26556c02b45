"""Turn this computer's time into samples of the stream."""

import math
from collections import deque

# Long enough to hold a prompt block; short enough that the clocks' drift stays far below a sample.
_WINDOW_SECONDS = 5.0


class SampleClock:
    """Fits the stream to the computer's clock from the times of its blocks.

    A block can be late but never early, so the fit follows the earliest of the recent blocks.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._offsets: deque[tuple[float, float]] = deque()  # (time, offset), offsets rising
        self._first_sample = 0  # of the stretch since the last gap
        self._offset_before_gap: float | None = None
        self.newest_time = -math.inf

    def observe(self, last_sample: int, time: float) -> None:
        offset = time - last_sample / self._sfreq
        while self._offsets and self._offsets[-1][1] >= offset:
            self._offsets.pop()
        self._offsets.append((time, offset))
        while self._offsets[0][0] < time - _WINDOW_SECONDS:
            self._offsets.popleft()
        self.newest_time = time

    def mark_gap(self, sample: int) -> None:
        """Start a new fit: an unknown time passed just before `sample`."""
        if self._offsets:
            self._offset_before_gap = self._offsets[0][1]
        self._offsets.clear()
        self._first_sample = sample

    def sample_at(self, time: float) -> int:
        """The sample taken at `time`; for a time inside a gap, the last sample before it."""
        sample = round((time - self._offsets[0][1]) * self._sfreq)
        if sample >= self._first_sample or self._offset_before_gap is None:
            return sample
        return min(round((time - self._offset_before_gap) * self._sfreq), self._first_sample - 1)
