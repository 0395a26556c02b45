"""Pearson's r between two slow traces, with an interval and a p-value that allow for slowness.

Traces have shape (n_samples, n_axes), and r is the mean over the axes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, stats

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray

_SHORTEST_BLOCK_SECONDS = 2.0
_BLOCKS = (3, 30)
# A block lasts this many of the errors' correlation times, so neighbours hardly depend.
_CORRELATION_TIMES = 4
_JOIN_SECONDS = 0.2
_LONGEST_LAP_SECONDS = 10.0
_LARGEST_R = 1 - 1e-12


def axis_correlations(true: FloatArray, predicted: FloatArray) -> FloatArray:
    """Pearson's r on each axis; 0 where either trace is flat."""
    r: FloatArray = np.vecdot(_unit(true), _unit(predicted), axis=0)
    return r


def shifted_correlations(true: FloatArray, predicted: FloatArray) -> FloatArray:
    """The mean r at every circular shift of the prediction, starting with none."""
    spectrum = fft.rfft(_unit(true), axis=0) * fft.rfft(_unit(predicted), axis=0).conj()
    r: FloatArray = fft.irfft(spectrum.mean(axis=1), len(true))
    return r


def correlation_score(
    true: FloatArray, predicted: FloatArray, rate: float, simulated: bool = False
) -> Score:
    """The score of a prediction made with no sight of `true`, both at `rate` samples a second.

    The p-value is the share of all circular shifts that do as well. None is left out: shifts by
    whole laps of a periodic movement, and small ones, are the very ones that rival a fluke.
    """
    loop = _loop_length(true, rate)
    null = shifted_correlations(true[:loop], predicted[:loop])
    p_value = float(np.mean(null >= null[0] - 1e-12))
    n_blocks = _count_blocks(true, predicted, rate)
    r = float(np.clip(axis_correlations(true, predicted).mean(), -1, 1))
    low, high = _jackknife_interval(true, predicted, r, n_blocks)
    return Score("r", r, 0.0, low, high, p_value, n_blocks, simulated)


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
    errors = _unit(predicted) - _unit(true) * axis_correlations(true, predicted)
    # Fast noise on top would hide a slow error, which is the kind that moves r.
    n_smoothed = max(round(rate * _SHORTEST_BLOCK_SECONDS / _CORRELATION_TIMES), 1)
    power = np.abs(fft.rfft(errors, axis=0)) ** 2
    power *= np.sinc(n_smoothed * fft.rfftfreq(len(true)))[:, None] ** 2
    autocovariance = fft.irfft(power.sum(axis=1), len(true))
    memory = int(np.argmax(autocovariance <= autocovariance[0] / np.e))
    length = max(_SHORTEST_BLOCK_SECONDS * rate, _CORRELATION_TIMES * memory)
    return int(np.clip(len(true) // length, *_BLOCKS))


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
