"""Cross-validation for the analyses: of the recipe that will run, and of plain LDA.

LDA compares kinds of feature that no one recipe reads, as Waldert et al. (2008) did.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.core.channels import require_channels
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.pipelines.base import Pipeline
from megbci_gui.decoding.training import scores
from megbci_gui.decoding.training.data import Examples
from megbci_gui.decoding.training.examples import Prepared

SLOW, POWER = "slow fields", "band power"
_FOLDS = 5
_SLOW_POINTS = 6
_LONGEST_MOVED_SECONDS, _SETTLING_SECONDS = 1.2, 1.0


def evidence(train: FloatArray, labels: IntArray, test: FloatArray) -> FloatArray:
    """Each test row's evidence for each class. It is linear in the row."""
    return ShrinkageLda().fit(train, labels).decision_function(test)


def held_out_predictions(features: FloatArray, labels: IntArray) -> IntArray:
    """Each trial's class by cross-validation. A fold holds neighbouring trials of every class."""
    predicted = np.empty_like(labels)
    for train, test in _splits(labels):
        predicted[test] = evidence(features[train], labels[train], features[test]).argmax(axis=1)
    return predicted


def _splits(labels: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    yield from StratifiedKFold(min(_FOLDS, np.bincount(labels).min())).split(labels, labels)


def trial_evidence(
    pipeline: Pipeline[Any], train: Examples, test: Examples
) -> tuple[IntArray, FloatArray]:
    """Each test trial's class, and its windows' mean log probabilities, (n_trials, n_classes)."""
    logs = np.log(pipeline.predict(pipeline.fit(train), test.X) + 1e-100)
    numbers, classes = test.trial_classes
    return classes, np.array([logs[test.trial == number].mean(axis=0) for number in numbers])


def held_out_evidence(pipeline: Pipeline[Any], examples: Examples) -> tuple[IntArray, FloatArray]:
    """As `trial_evidence`, for every trial by cross-validation."""
    numbers, classes = examples.trial_classes
    logs = np.empty((len(numbers), len(pipeline.spec.outputs)))
    for _, test in _splits(classes):
        rows = np.isin(examples.trial, numbers[test])
        logs[test] = trial_evidence(pipeline, examples.subset(~rows), examples.subset(rows))[1]
    return classes, logs


def evidence_score(classes: IntArray, logs: FloatArray, cross_validated: bool = True) -> Score:
    """The accuracy of log probabilities, shape (n_trials, n_classes), given the true classes."""
    return scores.accuracy(classes, logs.argmax(axis=1)[None], logs.shape[1], cross_validated)


def classifier_of(dataset: Dataset) -> Prepared | None:
    """The recipe on these trials, unless it decodes movement or cannot be fitted to them."""
    try:
        return dataset.prepared if dataset.prepared.pipeline.classifies else None
    except MegbciError:
        return None


def recipe_at(dataset: Dataset, ends: FloatArray) -> list[Score | None]:
    """The recipe's score with its window moved to end at each time from the trials' zero.

    `ends` has shape (n_times, n_trials) or (n_times, 1), in seconds. There is no score for a
    window that lies outside the data, or for a recipe that reads a whole trial.
    """
    prepared, windows = classifier_of(dataset), dataset.timeline
    spec = prepared and prepared.pipeline.spec
    if not (prepared and spec) or spec.n_times > _LONGEST_MOVED_SECONDS * spec.rate or spec.epoched:
        return [None] * len(ends)
    rows, length = require_channels(spec.channels, dataset.names), spec.n_times * spec.step
    zeros = np.array([windows.zero(trial) for _, trial in dataset.trials])
    stops = zeros + np.rint(ends * spec.sfreq).astype(int)
    features, kept = [], []
    for index, ((run, _), own) in enumerate(zip(dataset.trials, stops.T, strict=True)):
        start = own.min() - length - spec.step * round(_SETTLING_SECONDS * spec.rate)
        if start >= 0 and own.max() <= dataset.recordings[run].n_samples:
            extractor = prepared.pipeline.extractor()
            signal = extractor.filter(dataset.read(run, start, own.max())[rows])
            lasts = (own - start) // spec.step
            features.append([extractor.features(signal[:, n - spec.n_times : n]) for n in lasts])
            kept.append(index)
    labels = dataset.labels[kept]
    if np.bincount(labels, minlength=len(spec.outputs)).min() < 2:
        return [None] * len(ends)
    trials = np.arange(len(kept))
    blank = Examples(
        1.0 * trials, labels, trials >= 0, trials, 0 * trials, trials, prepared.examples.data
    )
    return [
        evidence_score(*held_out_evidence(prepared.pipeline, replace(blank, X=X)))
        for X in np.swapaxes(features, 0, 1)
    ]


def held_out_accuracy(features: FloatArray, labels: IntArray) -> float:
    """Cross-validated accuracy, in which each class weighs the same."""
    hits = held_out_predictions(features, labels) == labels
    return float(np.average(hits, weights=1 / np.bincount(labels)[labels]))


def period_features(
    dataset: Dataset, seconds: float, ends: FloatArray | float
) -> dict[str, FloatArray]:
    """Both kinds of feature, shape (n_trials, n_channels, n), in a period of each trial.

    It lasts `seconds` and `ends` at a time from the trial's zero.
    """
    trials = dataset.features.trials
    pairs = list(zip(trials, np.broadcast_to(ends, len(trials)), strict=True))
    return {
        SLOW: np.array(
            [trial.slow.at(end - np.linspace(seconds, 0, _SLOW_POINTS)) for trial, end in pairs]
        ),
        POWER: np.array([trial.mean_log_power(end - seconds, end) for trial, end in pairs]),
    }


def active_features(dataset: Dataset) -> dict[str, FloatArray]:
    """Each trial's slow fields and band power in the active window."""
    start, stop = dataset.timeline.active
    return period_features(dataset, stop - start, stop)
