"""The examples that a recipe is fitted to, and the ways of dealing them into folds."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import RepeatedStratifiedKFold

from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.decoding.training.overlap import distinct_share

_COLUMNS = ("X", "y", "scored", "trial", "run", "sample", "time")


@dataclass(frozen=True)
class Examples:
    """One row per window, in the recordings' order.

    Rows that are not `scored`, as just after a cue, are predicted but never fitted or judged.
    """

    X: FloatArray  # (n, ...)
    y: NDArray[Any]  # (n,) indices of classes, or (n, n_outputs) values
    scored: BoolArray
    trial: IntArray  # counts the kept trials of all runs; an unscored row has the one before it
    run: IntArray
    sample: IntArray  # the last that the window uses, in its recording
    time: IntArray  # the same, on one clock for all runs: see `overlap.timeline`
    length: int  # of a window, in samples
    sfreq: float

    def subset(self, rows: BoolArray | IntArray) -> Self:
        """The examples at these indices, or where this mask is true."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def trial_classes(self) -> tuple[IntArray, IntArray]:
        """The numbers of the scored trials, and the class of each; both of shape (n_trials,)."""
        numbers, first = np.unique(self.trial[self.scored], return_index=True)
        return numbers, self.y[self.scored][first]

    @property
    def block(self) -> IntArray:
        """For each row, how many earlier trials have its trial's class: pairs of grasp and rest."""
        numbers, classes = self.trial_classes
        starts, _ = self._trial_spans()
        ranks = np.zeros(self.trial.max() + 1, dtype=int)
        for index in np.unique(classes):
            own = classes == index
            ranks[numbers[own]] = starts[own].argsort(kind="stable").argsort()
        return ranks[self.trial]

    @property
    def distinct_share(self) -> float:
        """The share of the scored trials' samples that is left when each is counted once."""
        return distinct_share(*self._trial_spans())

    def sharing_samples(self, rows: BoolArray) -> BoolArray:
        """Which rows have a sample in common with any of these, shape (n,)."""
        ends = np.sort(self.time[rows])
        first = np.searchsorted(ends, self.time - self.length, "right")
        return np.searchsorted(ends, self.time + self.length) > first

    def _trial_spans(self) -> tuple[IntArray, IntArray]:
        """The time before each scored trial's first sample, and that of its last."""
        trials, times = self.trial[self.scored], self.time[self.scored]
        first = np.unique(trials, return_index=True)[1]
        last = np.unique(trials[::-1], return_index=True)[1]
        return times[first] - self.length, times[::-1][last]


def consecutive_folds(examples: Examples, n_folds: int) -> list[IntArray]:
    """One repeat, in which each fold is a stretch of time that has trials of every class."""
    numbers, classes = examples.trial_classes
    counts = np.bincount(classes)
    n_folds = min(n_folds, counts[classes].min())
    class_size = np.ones(examples.trial.max() + 1, dtype=int)
    class_size[numbers] = counts[classes]
    return [examples.block * n_folds // class_size[examples.trial]]


def stratified_folds(classes: IntArray, n_folds: int, n_repeats: int, seed: int) -> list[IntArray]:
    """For each repeat, the fold of each trial, shape (n_trials,). The rarest class limits them."""
    n_folds = max(min(n_folds, np.unique(classes, return_counts=True)[1].min()), 2)
    splitter = RepeatedStratifiedKFold(n_splits=n_folds, n_repeats=n_repeats, random_state=seed)
    folds = np.empty((n_repeats, len(classes)), dtype=int)
    for index, (_, test) in enumerate(splitter.split(classes, classes)):
        folds[index // n_folds, test] = index % n_folds
    return list(folds)
