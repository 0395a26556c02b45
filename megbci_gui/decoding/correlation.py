"""Pearson's r between two slow traces, with an interval and a p-value that allow for slowness.

Traces have shape (n_samples, n_axes), and r is the mean over the axes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, stats

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray

_SHORTEST_BLOCK_SECONDS = 2.0
_MOST_BLOCKS = 30
_FEWEST_JACKKNIFE_BLOCKS = 3
_DRAWS = 9999
# A block lasts this many of the errors' correlation times, so neighbours hardly depend.
_CORRELATION_TIMES = 3
_JOIN_SECONDS = 0.2
_LONGEST_LAP_SECONDS = 10.0
_LARGEST_R = 1 - 1e-12


def axis_correlations(true: FloatArray, predicted: FloatArray) -> FloatArray:
    """Pearson's r on each axis; 0 where either trace is flat."""
    r: FloatArray = (_unit(true) * _unit(predicted)).sum(axis=0)
    return r


def correlation_score(true: FloatArray, predicted: FloatArray, rate: float) -> Score:
    """The score of a prediction made with no sight of `true`, both at `rate` samples a second.

    Both the interval and the null rest on blocks that are long enough for their errors to be
    independent. Those are the score's `n`.
    """
    r = float(np.clip(axis_correlations(true, predicted).mean(), -1, 1))
    n_blocks, loop = _count_blocks(true, predicted, rate), _loop_length(true, rate)
    p_value = _shift_p_value(true[:loop], predicted[:loop], n_blocks)
    if len(true) < _FEWEST_JACKKNIFE_BLOCKS:
        return Score("r", r, 0.0, -1.0, 1.0, p_value, n_blocks)
    low, high = _jackknife_interval(true, predicted, r, max(n_blocks, _FEWEST_JACKKNIFE_BLOCKS))
    return Score("r", r, 0.0, low, high, p_value, n_blocks)


def _shift_p_value(true: FloatArray, predicted: FloatArray, n_blocks: int) -> float:
    """How often r is as high when each block of the prediction meets its own circular shift.

    One shift for all would bring a periodic movement back into step once a lap, so that even a
    sound decoder would be matched by many shifts.
    """
    n, rng = len(true), np.random.default_rng(0)
    blocks, spectrum = np.arange(n) * n_blocks // n, fft.rfft(_unit(true), axis=0)
    observed, null, unit = 0.0, np.zeros(_DRAWS), _unit(predicted)
    for block in range(n_blocks):
        part = fft.rfft(unit * (blocks == block)[:, None], axis=0)
        shifted = fft.irfft((spectrum * part.conj()).mean(axis=1), n)
        observed += shifted[0]
        null += shifted[rng.integers(n, size=_DRAWS)]
    return float((1 + (null >= observed - 1e-12).sum()) / (1 + _DRAWS))


def _unit(trace: FloatArray) -> FloatArray:
    centred = trace - trace.mean(axis=0)
    norm = np.linalg.norm(centred, axis=0)
    varies = norm > 1e-12 * np.linalg.norm(trace, axis=0)
    unit: FloatArray = centred * varies / np.where(varies, norm, 1)
    return unit


def _loop_length(true: FloatArray, rate: float) -> int:
    """The length at which the trace's end best joins its start.

    A join in mid-lap would handicap every shift, and so flatter a prediction that only shares
    the movement's rhythm.
    """
    n_matched = max(round(_JOIN_SECONDS * rate), 1)
    earliest = len(true) - min(len(true) // 3, round(_LONGEST_LAP_SECONDS * rate))
    if len(true) - earliest < n_matched:
        return len(true)
    sequels = sliding_window_view(true[earliest:], n_matched, axis=0)
    return earliest + int(((sequels - true[:n_matched].T) ** 2).sum(axis=(1, 2)).argmin())


def _count_blocks(true: FloatArray, predicted: FloatArray, rate: float) -> int:
    """Errors that keep a rhythm of their own remember for long, and leave a single block."""
    errors = _unit(predicted) - _unit(true) * axis_correlations(true, predicted)
    # Fast noise on top would hide a slow error, which is the kind that moves r.
    n_smoothed = max(round(rate * _SHORTEST_BLOCK_SECONDS / _CORRELATION_TIMES), 1)
    power = (np.abs(fft.rfft(errors, 2 * len(true), axis=0)) ** 2).sum(axis=1)
    power *= np.sinc(n_smoothed * fft.rfftfreq(2 * len(true))) ** 2
    envelope = np.abs(fft.ifft(power, 2 * len(true))[: len(true)])  # of the autocovariance
    memory = int(np.argmax(envelope <= envelope[0] / np.e))
    length = max(_SHORTEST_BLOCK_SECONDS * rate, _CORRELATION_TIMES * memory)
    return int(np.clip(len(true) // length, 1, _MOST_BLOCKS))


def _jackknife_interval(
    true: FloatArray, predicted: FloatArray, r: float, n_blocks: int
) -> tuple[float, float]:
    """The 95 % interval from leaving out one block at a time, on Fisher's scale."""
    blocks = np.arange(len(true)) * n_blocks // len(true)
    kept = (blocks != block for block in range(n_blocks))
    partial = [axis_correlations(true[rows], predicted[rows]).mean() for rows in kept]
    z, *others = np.arctanh(np.clip([r, *partial], -_LARGEST_R, _LARGEST_R))
    margin = stats.t.ppf(0.975, n_blocks - 1) * np.sqrt((n_blocks - 1) * np.var(others))
    return min(float(np.tanh(z - margin)), r), max(float(np.tanh(z + margin)), r)
