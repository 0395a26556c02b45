"""Round limits for axes and colour bars, and numbers as people read them."""

import math
from dataclasses import dataclass

import numpy as np

from megbci_gui.core.types import FloatArray


@dataclass(frozen=True, slots=True)
class Scale:
    low: float
    high: float
    unit: str

    @property
    def signed(self) -> bool:
        return self.low == -self.high


def round_up(value: float) -> float:
    """The least of 1, 2, 5, 10, 20, ... (or their tenths) that reaches `value`."""
    if not 0 < value < math.inf:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9))


class SteadyLimit:
    """A round limit that follows the size of a signal without flickering between two values."""

    def __init__(self) -> None:
        self._limit = 0.0

    def follow(self, values: FloatArray) -> float:
        """The limit for these values, which changes slowly so that the colours hold still."""
        sizes = np.abs(values[np.isfinite(values)])
        # One wild sensor should not flatten all the others.
        size = float(np.sort(sizes)[int(0.97 * sizes.size)]) if sizes.size else 0.0
        if not self._limit / 4 < size < self._limit * 1.3:
            self._limit = round_up(size)
        return self._limit


def short_number(value: float) -> str:
    """At most about five characters, with a true minus sign."""
    if 1e3 <= abs(value) < 1e6:
        return short_number(value / 1e3) + "k"
    return f"{value:.3g}".replace("e+0", "e").replace("e-0", "e-").replace("-", "−")


def clock_text(seconds: float) -> str:
    """Minutes and seconds, as in 4:05."""
    minutes, rest = divmod(max(0, int(seconds)), 60)
    return f"{minutes}:{rest:02d}"
