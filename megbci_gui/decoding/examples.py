"""The features of training data, with what each row is to predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.decoding.design import Context


@dataclass(frozen=True)
class Examples:
    """One row per window, in order of time.

    Rows that are not `scored`, as just after a cue, are predicted but never fitted or judged.
    `trial` numbers the kept trials of all runs from 0; an unscored row has the nearest before it.
    """

    X: FloatArray  # (n, ...)
    y: NDArray[Any]  # (n,) indices of classes, or (n, n_outputs) values
    scored: BoolArray
    trial: IntArray
    run: IntArray
    sample: IntArray  # the last that the window uses
    context: Context

    def subset(self, rows: BoolArray | IntArray) -> "Examples":
        fields = ("X", "y", "scored", "trial", "run", "sample")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    @property
    def trial_classes(self) -> tuple[IntArray, IntArray]:
        """The numbers of the scored trials, and the class of each."""
        numbers, first = np.unique(self.trial[self.scored], return_index=True)
        return numbers, self.y[self.scored][first]

    @property
    def block(self) -> IntArray:
        """For each row, how many earlier trials have its trial's class: pairs of grasp and rest."""
        numbers, classes = self.trial_classes
        ranks = np.zeros(self.trial.max() + 1, dtype=int)
        for index in np.unique(classes):
            ranks[numbers[classes == index]] = np.arange((classes == index).sum())
        return ranks[self.trial]
