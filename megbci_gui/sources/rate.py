"""Tell from when its samples arrive whether a stream has the rate that it claims."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

TOLERANCE = 0.005  # Two sound clocks differ by a fiftieth of this.
_WINDOW_SECONDS = 0.5
_WINDOWS_KEPT = 120
_N_PARTS = 8


class _Arrival(NamedTuple):
    lateness: float  # in seconds, against the claimed rate, from an unknown zero
    time: float
    n_samples: int  # up to and with this block


class RateMeter:
    """Time stamps are not used, since a sender may count them out at the rate that it claims.

    A block can be late but never early, so only the promptest in a stretch of time counts. Jitter
    and bursts make the rate between such blocks err both ways, and a stall or a loss only once.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._n_samples = 0
        self._promptest: deque[_Arrival] = deque(maxlen=_WINDOWS_KEPT)
        self._window: _Arrival | None = None
        self._window_start = 0.0

    def push(self, n_samples: int, now: float) -> None:
        """Take note of a block that arrived at `now`, in seconds."""
        self._n_samples += n_samples
        arrival = _Arrival(now - self._n_samples / self._sfreq, now, self._n_samples)
        if self._window is not None and now - self._window_start < _WINDOW_SECONDS:
            self._window = min(self._window, arrival)
            return
        if self._window is not None:
            self._promptest.append(self._window)
        self._window, self._window_start = arrival, now

    def other_rate(self) -> float | None:
        """The rate in Hz if all along it has not been the claimed one. That takes 4 s or more."""
        points = list(self._promptest)
        if len(points) < _N_PARTS:
            return None
        edges = [len(points) * part // _N_PARTS for part in range(_N_PARTS + 1)]
        rates = _rates([min(points[start:stop]) for start, stop in pairwise(edges)])
        # Repeated stalls lower the rate in every part, but not in most windows.
        errors = [rate / self._sfreq - 1 for rate in (*rates, median(_rates(points)))]
        return median(rates) if min(errors) > TOLERANCE or max(errors) < -TOLERANCE else None


def _rates(points: list[_Arrival]) -> list[float]:
    return [
        (later.n_samples - earlier.n_samples) / (later.time - earlier.time)
        for earlier, later in pairwise(points)
    ]


def wrong_rate(claimed: float, measured: float) -> str:
    """What to tell the experimenter. Both rates are in Hz."""
    return (
        f"The stream claims {claimed:g} Hz, but {measured:.1f} samples come each second. Runs are "
        f"stored at {claimed:g} Hz, so their times and frequencies are wrong, or samples are "
        "missing. Correct the rate or the decimation in the program that sends the stream."
    )
