"""Keep the refresh rate where the monitor does not."""

import time
from collections.abc import Sequence
from itertools import pairwise


class Pacer:
    def __init__(self, refresh_hz: float) -> None:
        self._period = 1 / refresh_hz
        self._due = 0.0

    def wait(self) -> None:
        """Sleep until the next frame is due. A late frame is not made up for by early ones."""
        now = time.perf_counter()
        self._due += self._period
        if now > self._due + self._period / 4:
            self._due = now
        time.sleep(max(self._due - now, 0.0))


def keeps_pace(flips: Sequence[float], refresh_hz: float) -> bool:
    """Whether flips that nothing else paced came at the refresh rate, as they do with vsync."""
    on_time = [abs((after - before) * refresh_hz - 1) < 0.1 for before, after in pairwise(flips)]
    return sum(on_time) > 0.6 * len(on_time)
