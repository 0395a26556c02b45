"""Learning curves: the held-out score against the blocks trained on (Foldes et al. 2011)."""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.scores import axis_correlations
from megbci_gui.decoding.training.validation import cross_validate, fit_and_predict

FEWEST_BLOCKS = 5
STRETCH_SECONDS = 5.0
_FOLDS, _FEWEST_TRAINED, _MOST_WINDOWS = 5, 3, 1500
_SHARES = (0.125, 0.25, 0.5, 1.0)  # of the blocks outside the fold
# Two blocks that happen to be alike each raise the other's score. On noise, that makes the mean's
# variance up to this many times what the spread between blocks suggests.
_DEPENDENCE = 2.0


@dataclass(frozen=True)
class LearningCurve:
    """`scores` has shape (n_sizes, n_blocks): each block's, with so many others trained on."""

    sizes: IntArray
    scores: FloatArray
    chance: float
    method: str

    @property
    def mean(self) -> FloatArray:
        mean: FloatArray = self.scores.mean(axis=1)
        return mean

    def margin(self, level: float) -> FloatArray:
        """How far the mean may be off, on one side, at this level of confidence."""
        n = self.scores.shape[1]
        error: FloatArray = self.scores.std(axis=1, ddof=1) * np.sqrt(_DEPENDENCE / n)
        return float(special.stdtrit(n - 1, level)) * error

    def last_doubling(self) -> tuple[float, float]:
        """What the second half of the training data added, and its standard error."""
        gains = self.scores[-1] - self.scores[np.abs(self.sizes - self.sizes[-1] / 2).argmin()]
        return float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains)))


def recipe_curve(dataset: Dataset) -> LearningCurve | None:
    """The curve of the recipe that will run, smoother and all. None while blocks are too few."""
    if not any(dataset.cued):
        return None
    if dataset.output_type != "trajectory" and (
        len(dataset.classes) < 2 or np.bincount(dataset.epochs.labels).min() < FEWEST_BLOCKS
    ):
        return None
    recipe = dataset.features.recipe
    examples, block_of_trial, n_blocks = _blocks(dataset)
    if n_blocks < FEWEST_BLOCKS:
        return None
    block = block_of_trial[examples.trial]
    folds = np.where(block < n_blocks, block * _FOLDS // n_blocks, -1)
    most = n_blocks - ceil(n_blocks / _FOLDS)
    sizes = np.unique(np.maximum(np.rint(most * np.array(_SHARES)), _FEWEST_TRAINED).astype(int))

    def on_some_blocks(size: int, training: Examples, X: FloatArray) -> FloatArray:
        blocks = block_of_trial[training.trial]
        offered = np.unique(blocks[blocks < n_blocks])
        # The same order for every size in a fold, and another in each fold.
        chosen = np.random.default_rng(offered).permutation(offered)[:size]
        rows = np.isin(blocks, chosen)
        if recipe.classifies:  # A trial that overlaps a tested one is missing from its block.
            for label in np.setdiff1d(training.y, training.y[rows]):
                rows |= training.trial == training.trial[training.y == label][0]
        return fit_and_predict(recipe, training.subset(rows), X)

    scores = []
    for index, size in enumerate(sizes):
        dataset.progress(index / len(sizes), "Training on fewer blocks")
        found = cross_validate(recipe, examples, [folds], fit_predict=partial(on_some_blocks, size))
        tested = (examples.scored & (block == number) for number in range(n_blocks))
        scores.append([_score(examples.y[rows], found.outputs[0, rows]) for rows in tested])
    chance = 1 / len(recipe.spec.outputs) if recipe.classifies else 0.0
    return LearningCurve(sizes, np.array(scores), chance, dataset.recipe[0])


def _blocks(dataset: Dataset) -> tuple[Examples, IntArray, int]:
    """The examples, the block of each of their trials, and how many blocks are whole.

    A block is one trial of each class or, for a decoder of movement, a stretch of it.
    """
    recipe, examples = dataset.features.recipe, dataset.features.examples
    if recipe.classifies:
        blocks = np.zeros(examples.trial.max() + 1, dtype=int)
        blocks[examples.trial] = examples.block
        # Windows overlap, so a few of each trial tell as much as all.
        rows = np.arange(len(examples.y))
        used = rows % ceil(len(rows) / _MOST_WINDOWS) == 0
        used[rows[examples.scored][np.unique(examples.trial[examples.scored], True)[1]]] = True
        return examples.subset(used), blocks, np.bincount(examples.trial_classes[1]).min()
    examples = examples.subset(examples.scored)
    if recipe.output_type == "velocity" and dataset.classes:
        blocks = np.arange(examples.trial.max() + 1) // len(dataset.classes)
        return examples, blocks, blocks.max() + 1
    length = round(STRETCH_SECONDS * recipe.spec.sfreq / recipe.spec.hop)
    stretches = np.arange(len(examples.y)) // length
    return replace(examples, trial=stretches), np.unique(stretches), len(stretches) // length


def _score(true: NDArray[Any], outputs: FloatArray) -> float:
    if true.ndim > 1:
        return float(axis_correlations(true, outputs).mean())
    hits = outputs.argmax(axis=1) == true
    return float(np.average(hits, weights=1 / np.bincount(true)[true]))
