"""Scores whose intervals and p-values rest on trials, and never on overlapping windows."""

import numpy as np
from scipy import special

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray

# In cross-validation, two trials that happen to be alike each help to predict the other. For a
# linear classifier on noise, that multiplies the variance of the accuracy by up to this.
_CROSS_VALIDATION_VARIANCE = 1 + 2 / np.pi
_SHUFFLES = 1000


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


def confusion_matrix(true: IntArray, predicted: IntArray, n_classes: int) -> IntArray:
    counts = np.bincount(true * n_classes + predicted, minlength=n_classes**2)
    return counts.reshape(n_classes, n_classes)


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
