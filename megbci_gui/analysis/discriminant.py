"""The quick decoder behind the analyses that need hundreds of fits: regularised LDA."""

import numpy as np

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.lda import ShrinkageLda

SLOW, POWER = "slow fields", "band power"
_FOLDS = 5
_SLOW_POINTS = 6


def evidence(train: FloatArray, labels: IntArray, test: FloatArray) -> FloatArray:
    """Each test row's evidence for each class. It is linear in the row."""
    return ShrinkageLda().fit(train, labels).decision_function(test)


def held_out_predictions(features: FloatArray, labels: IntArray) -> IntArray:
    """Each trial's class by cross-validation. A fold holds neighbouring trials of every class."""
    counts = np.bincount(labels)
    folds = ranks(labels) * min(_FOLDS, counts.min()) // counts[labels]
    predicted = np.empty_like(labels)
    for test in (folds == fold for fold in np.unique(folds)):
        predicted[test] = evidence(features[~test], labels[~test], features[test]).argmax(axis=1)
    return predicted


def held_out_accuracy(features: FloatArray, labels: IntArray) -> float:
    """Cross-validated accuracy, in which each class weighs the same."""
    hits = held_out_predictions(features, labels) == labels
    return float(np.average(hits, weights=1 / np.bincount(labels)[labels]))


def ranks(labels: IntArray) -> IntArray:
    """For each trial, how many earlier ones have its class."""
    earlier: IntArray = np.eye(labels.max() + 1, dtype=int)[labels].cumsum(axis=0)
    return earlier[np.arange(len(labels)), labels] - 1


def period_features(
    dataset: Dataset, seconds: float, ends: FloatArray | float
) -> dict[str, FloatArray]:
    """Both kinds of feature, shape (n_trials, n_channels, n), in a period of each trial.

    It lasts `seconds` and `ends` at a time from the trial's zero.
    """
    trials = dataset.digest.trials
    pairs = list(zip(trials, np.broadcast_to(ends, len(trials)), strict=True))
    return {
        SLOW: np.array(
            [trial.slow.at(end - np.linspace(seconds, 0, _SLOW_POINTS)) for trial, end in pairs]
        ),
        POWER: np.array([trial.mean_log_power(end - seconds, end) for trial, end in pairs]),
    }


def active_features(dataset: Dataset) -> dict[str, FloatArray]:
    start, stop = dataset.timeline.active
    return period_features(dataset, stop - start, stop)
