"""How well a decoded position follows the joystick."""

import math

import numpy as np

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, Point

# Longer than the memory of a decoder's filters, so that blocks are nearly independent.
_BLOCK_SECONDS = 2.5
_FEWEST_BLOCKS = 4


class TrackingScore:
    """Pearson's r, averaged over x and y, with errors from leaving out one block at a time.

    Neighbouring frames are far from independent, so a test that counted them would find
    significance in any slow noise.
    """

    def __init__(self) -> None:
        # Each block's sums of 1, a, b, aa, bb and ab, for x and y: shape (6, 2).
        self._blocks: list[FloatArray] = []
        self._block_end = -math.inf

    def add(self, time: float, decoded: tuple[float, ...], true: Point) -> None:
        if time >= self._block_end:
            self._blocks.append(np.zeros((6, 2)))
            self._block_end = time + _BLOCK_SECONDS
        a, b = np.array(decoded), np.array(true)
        self._blocks[-1] += (np.ones(2), a, b, a * a, b * b, a * b)

    def score(self) -> Score:
        from scipy.special import stdtr, stdtrit  # The presenter starts without SciPy.

        n, total = len(self._blocks), sum(self._blocks, np.zeros((6, 2)))
        r = _correlation(total) if n else 0.0
        if n < _FEWEST_BLOCKS:
            return Score("r", r, 0.0, -1.0, 1.0, 1.0, n)
        left_out = [_fisher(_correlation(total - block)) for block in self._blocks]
        z, error = _fisher(r), max(math.sqrt((n - 1) * np.var(left_out)), 1e-9)
        margin = stdtrit(n - 1, 0.975) * error
        low, high = min(math.tanh(z - margin), r), max(math.tanh(z + margin), r)
        return Score("r", r, 0.0, low, high, float(stdtr(n - 1, -z / error)), n)


def _correlation(sums: FloatArray) -> float:
    _, a, b, aa, bb, ab = sums / sums[0]
    varies = (aa - a * a > 1e-9 * aa) & (bb - b * b > 1e-9 * bb)
    spread = np.sqrt(np.where(varies, (aa - a * a) * (bb - b * b), np.inf))
    return float(np.clip((ab - a * b) / spread, -1, 1).mean())


def _fisher(r: float) -> float:
    return math.atanh(min(max(r, -0.999999), 0.999999))
