"""Scores whose intervals and p-values rest on trials or blocks, never on overlapping windows.

Traces have shape (n_samples, n_axes), and their r is the mean over the axes.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special, stats

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray

# In cross-validation, two trials that happen to be alike each help to predict the other. For a
# linear classifier on noise, that multiplies the variance of the accuracy by up to this.
_CROSS_VALIDATION_VARIANCE = 1 + 2 / np.pi
_SHUFFLES = 1000
_SHORTEST_BLOCK_SECONDS = 2.0
_MOST_BLOCKS = 30
_FEWEST_JACKKNIFE_BLOCKS = 3
_DRAWS = 9999
# A block lasts this many of the errors' correlation times, so neighbours hardly depend.
_CORRELATION_TIMES = 3
_JOIN_SECONDS = 0.2
_LONGEST_LAP_SECONDS = 10.0
_LARGEST_R = 1 - 1e-12


def accuracy(true: IntArray, predicted: IntArray, n_classes: int, cross_validated: bool) -> Score:
    """The binomial score of one answer per trial; `predicted` has shape (n_repeats, n_trials).

    Chance rises above 1 / n_classes if the answers lean toward a class that is more common.
    """
    value, n = float((predicted == true).mean()), len(true)
    shares = [np.bincount(a.ravel(), minlength=n_classes) / a.size for a in (true, predicted)]
    chance = max(1 / n_classes, round(float(shares[0] @ shares[1]), 12))
    worth = n / _variance_factor(cross_validated)
    hits = value * worth
    p_value = float(special.betainc(hits, worth - hits + 1, chance)) if hits else 1.0
    return Score("accuracy", value, chance, *_interval(value, worth), p_value, n)


def balanced_accuracy(
    true: IntArray, predicted: IntArray, trial: IntArray, n_classes: int, cross_validated: bool
) -> Score:
    """The mean, over the classes present, of the share of their windows that were right.

    The null distribution comes from shuffling the classes of whole trials.
    """
    _, first, unit = np.unique(trial, return_index=True, return_inverse=True)
    votes = np.zeros((len(first), n_classes))
    np.add.at(votes, (unit, predicted), 1)
    classes, factor = true[first], _variance_factor(cross_validated)
    value = float(_mean_recall(votes, classes[None])[0])
    rng = np.random.default_rng(0)
    null = _mean_recall(votes, rng.permuted(np.tile(classes, (_SHUFFLES, 1)), axis=1))
    chance = max(1 / n_classes, 1 / max(len(np.unique(classes)), 2))
    spread = float(null.std()) * np.sqrt(factor)
    p_value = float(special.ndtr((chance - value) / spread)) if spread > 1e-9 else 1.0
    worth = _worth_in_trials(votes, classes, value) / factor
    return Score("balanced_accuracy", value, chance, *_interval(value, worth), p_value, len(first))


def discounted(score: Score, share: float) -> Score:
    """The score of trials that overlap, so that they are worth only this share of their number."""
    if share >= 1 or score.metric == "r":  # A trace's score rests on blocks of its own.
        return score
    p_value = float(special.ndtr(np.sqrt(share) * special.ndtri(score.p_value)))
    low = max(score.value - (score.value - score.low) / np.sqrt(share), 0.0)
    high = min(score.value + (score.high - score.value) / np.sqrt(share), 1.0)
    return replace(score, low=float(low), high=float(high), p_value=max(p_value, score.p_value))


def _variance_factor(cross_validated: bool) -> float:
    return _CROSS_VALIDATION_VARIANCE if cross_validated else 1.0


def _interval(share: float, n: float) -> tuple[float, float]:
    """Clopper and Pearson's 95 % interval, for an `n` that need not be whole."""
    hits, misses = share * n, (1 - share) * n
    low = special.betaincinv(hits, misses + 1, 0.025) if hits > 0 else 0.0
    high = special.betaincinv(hits + 1, misses, 0.975) if misses > 0 else 1.0
    return float(low), float(high)


def _mean_recall(votes: FloatArray, labellings: IntArray) -> FloatArray:
    """The balanced accuracy under each labelling of the trials, shape (n_labellings,)."""
    sizes = votes.sum(axis=1)
    members = {index: labellings == index for index in np.unique(labellings[0])}
    recalls = [(rows @ votes[:, index]) / (rows @ sizes) for index, rows in members.items()]
    mean: FloatArray = np.mean(recalls, axis=0)
    return mean


def _worth_in_trials(votes: FloatArray, classes: IntArray, value: float) -> float:
    """How many independent answers would give the spread that is seen between the trials."""
    variances, present = [], np.unique(classes)
    for index in present:
        hits, sizes = votes[classes == index, index], votes[classes == index].sum(axis=1)
        residuals, n = hits - sizes * hits.sum() / sizes.sum(), len(hits)
        variances.append((residuals**2).sum() / sizes.sum() ** 2 * n / max(n - 1, 1))
    variance, freedom = sum(variances) / len(present) ** 2, len(classes) - len(present)
    if variance < 1e-12 or freedom < 1:
        return float(len(classes))
    # The spread is itself estimated, from few trials.
    caution = (special.ndtri(0.975) / special.stdtrit(freedom, 0.975)) ** 2
    return float(min(caution * value * (1 - value) / variance, votes.sum()))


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
