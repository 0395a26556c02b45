"""Training's cross-validation for the analyses: of the recipe that will run, and of plain LDA.

LDA compares kinds of feature that no one recipe reads, as Waldert et al. (2008) did.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.epochs import LEAST_POWER, CleanEpochs
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.pipelines.base import Recipe
from megbci_gui.decoding.stream.bands import Band
from megbci_gui.decoding.training import scores
from megbci_gui.decoding.training.controls import plain_model
from megbci_gui.decoding.training.examples import Examples, consecutive_folds
from megbci_gui.decoding.training.features import Features, read_features
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.decoding.training.validation import cross_validate, fit_and_predict, held_out

SLOW, POWER = "slow fields", "band power"
WINDOW_SECONDS = 0.25
_BANDS_HZ = ((0, 7), (8, 13), (14, 30), (62, 87))
_FOLDS = 5
_SLOW_POINTS = 6
_LONGEST_MOVED_SECONDS = 1.2


class Evidence(NamedTuple):
    """Each trial's class, and its held-out log probabilities, shape (n_trials, n_classes)."""

    classes: IntArray
    logs: FloatArray
    distinct_share: float

    @classmethod
    def of(cls, examples: Examples, outputs: FloatArray) -> "Evidence":
        """From probabilities of shape (n, n_classes). A trial has the mean of its windows' logs."""
        numbers, classes = examples.trial_classes
        logs, trials = np.log(outputs[examples.scored] + 1e-100), examples.trial[examples.scored]
        sums = np.zeros((len(numbers), logs.shape[1]))
        np.add.at(sums, np.searchsorted(numbers, trials), logs)
        return cls(classes, sums / np.bincount(trials)[numbers, None], examples.distinct_share)

    @property
    def predicted(self) -> IntArray:
        return np.asarray(self.logs.argmax(axis=1))

    @property
    def balanced_accuracy(self) -> float:
        hits = self.predicted == self.classes
        return float(np.average(hits, weights=1 / np.bincount(self.classes)[self.classes]))

    def score(self, cross_validated: bool = True) -> Score:
        """The accuracy, with its interval and its p-value."""
        n_classes = self.logs.shape[1]
        score = scores.accuracy(self.classes, self.predicted[None], n_classes, cross_validated)
        return scores.discounted(score, self.distinct_share)


def lda_evidence(trials: Examples, features: FloatArray) -> Evidence:
    """Cross-validate LDA on features of these trials, shape (n_trials, ...)."""
    examples = replace(trials, X=features)
    outputs = held_out(examples, consecutive_folds(examples, _FOLDS), plain_model)
    return Evidence.of(examples, outputs[0])


def recipe_evidence(recipe: Recipe[Any], examples: Examples) -> Evidence:
    """Cross-validate a recipe, in a few folds of neighbouring trials."""
    found = cross_validate(recipe, examples, consecutive_folds(examples, _FOLDS))
    return Evidence.of(examples, found.outputs[0])


def classifier_of(dataset: Dataset) -> Features | None:
    """The recipe on these trials, unless it decodes movement or cannot be fitted to them."""
    try:
        return dataset.features if dataset.features.recipe.classifies else None
    except MegbciError:
        return None


def recipe_at(dataset: Dataset, ends: FloatArray) -> list[Score | None]:
    """The recipe's score with its window moved to end at each time from the trials' zero.

    `ends` has shape (n_times, n_trials) or (n_times, 1), in seconds, for `dataset.long_epochs`.
    There is no score for epochs, or for a recipe that reads a whole trial.
    """
    features, n_times = classifier_of(dataset), len(ends)
    spec = features and features.recipe.spec
    if not (features and spec) or spec.n_times > _LONGEST_MOVED_SECONDS * spec.rate or spec.epoched:
        return [None] * n_times
    epochs = dataset.long_epochs
    zeros = np.array([dataset.timeline.zero(trial) for trial in epochs.trials])
    cues = zeros + np.rint(ends * spec.sfreq).astype(int) - spec.after
    # Each time of each trial becomes a trial of its own, so that one reading serves them all.
    moved: list[list[Trial]] = [[] for _ in dataset.recordings]
    for index, (trial, run) in enumerate(zip(epochs.trials, epochs.examples.run, strict=True)):
        for time, cue in enumerate(cues[:, index].tolist()):
            if trial.label in spec.outputs:
                moved[run].append(Trial(index * n_times + time, trial.label, cue, cue + 1))
    moved = [sorted(own, key=lambda trial: (trial.cue, trial.number)) for own in moved]
    recipe = features.recipe.but(spec=spec.model_copy(update={"anchor": "cue"}))
    found = read_features(recipe, replace(features.data, trials=moved, settings=Cleaning()))
    times = np.array([trial.number % n_times for trial in found.data.sound_trials])
    results: list[Score | None] = []
    for time in range(n_times):
        examples = found.examples.subset(times == time)
        enough = np.bincount(examples.y, minlength=len(spec.outputs)).min() >= 2
        results.append(_unsmoothed(found.recipe, examples).score() if enough else None)
    return results


def _unsmoothed(recipe: Recipe[Any], examples: Examples) -> Evidence:
    folds, fit_predict = consecutive_folds(examples, _FOLDS), partial(fit_and_predict, recipe)
    return Evidence.of(examples, held_out(examples, folds, fit_predict, parallel=recipe.is_ours)[0])


def power_bands(epochs: CleanEpochs) -> list[Band]:
    """Waldert's bands, as far as the sampling rate reaches."""
    return [band for band in _BANDS_HZ if band[1] < epochs.rate / 2]


def log_power(
    epochs: CleanEpochs, seconds: float, ends: FloatArray | float, rows: IntArray | slice
) -> FloatArray:
    """In a period that `ends` at a time from the trials' zero; (n_trials, n_rows, n_bands)."""
    power = epochs.power(ends - seconds, seconds, power_bands(epochs), rows, WINDOW_SECONDS)
    return np.log(np.maximum(power, LEAST_POWER))


def period_features(
    epochs: CleanEpochs, seconds: float, ends: FloatArray | float, rows: IntArray | slice
) -> dict[str, FloatArray]:
    """Both kinds of feature in such a period, each of shape (n_trials, n_rows, n)."""
    times = np.reshape(ends, (-1, 1)) - np.linspace(seconds, 0, _SLOW_POINTS)
    return {SLOW: epochs.slow_fields(times)[:, rows], POWER: log_power(epochs, seconds, ends, rows)}


def active_features(dataset: Dataset, rows: IntArray | slice) -> dict[str, FloatArray]:
    """The slow fields and the band power of `dataset.epochs`, in the active window.

    Each has shape (n_trials, n_rows, n).
    """
    start, stop = dataset.timeline.active
    return period_features(dataset.epochs, stop - start, stop, rows)
