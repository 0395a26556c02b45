"""Learning curves: the held-out score against the blocks trained on (Foldes et al. 2011)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.model_selection import KFold

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.training.scores import axis_correlations

FEWEST_BLOCKS = 5
STRETCH_SECONDS = 5.0
_FOLDS, _FEWEST_TRAINED, _MOST_WINDOWS = 5, 3, 1500
_SHARES = (0.125, 0.25, 0.5, 1.0)  # of the blocks outside the fold
# Two blocks that happen to be alike each raise the other's score. On noise, that makes the mean's
# variance up to this many times what the spread between blocks suggests.
_DEPENDENCE = 2.0

# Given the blocks to train on and those to test on, the score in each of the latter.
_Scorer = Callable[[IntArray, IntArray], FloatArray]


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
    """The curve of the recipe that will run. None while there are too few blocks.

    A block is one trial of each class or, for a decoder of movement, a stretch of it.
    """
    if dataset.output_type != "trajectory" and (
        len(dataset.classes) < 2 or np.bincount(dataset.labels).min() < FEWEST_BLOCKS
    ):
        return None
    if not dataset.cued:
        return None
    pipeline, examples = dataset.prepared
    if pipeline.classifies:
        block, n_blocks = examples.block, np.bincount(examples.trial_classes[1]).min()
    elif pipeline.output_type == "velocity" and dataset.classes:
        block = examples.trial // len(dataset.classes)
        n_blocks = block.max() + 1
    else:
        length = round(STRETCH_SECONDS * pipeline.spec.sfreq / pipeline.spec.hop)
        block, n_blocks = np.arange(len(examples.y)) // length, len(examples.y) // length
    if n_blocks < FEWEST_BLOCKS:
        return None
    # Windows overlap, so a few of each block tell as much as all.
    stride = -(-len(block) // _MOST_WINDOWS) if pipeline.classifies else 1
    used = (np.arange(len(block)) % stride == 0) | bool(pipeline.spec.anchor)

    def score(train: IntArray, test: IntArray) -> FloatArray:
        dataset.progress(float(test[0] / n_blocks), "Training on fewer blocks")
        model = pipeline.fit(examples.subset(np.isin(block, train) & used))
        parts = (examples.subset(block == number) for number in test)
        return np.array([_score(part.y, pipeline.predict(model, part.X)) for part in parts])

    chance = 1 / len(pipeline.spec.outputs) if pipeline.classifies else 0.0
    return LearningCurve(*_learn(score, int(n_blocks)), chance, dataset.recipe[0])


def _score(true: NDArray[Any], outputs: FloatArray) -> float:
    if true.ndim > 1:
        return float(axis_correlations(true, outputs).mean())
    hits = outputs.argmax(axis=1) == true
    return float(np.average(hits, weights=1 / np.bincount(true)[true]))


def _learn(score: _Scorer, n_blocks: int) -> tuple[IntArray, FloatArray]:
    """Test consecutive blocks, after training on random subsets of the others."""
    rng, blocks = np.random.default_rng(0), np.arange(n_blocks)
    splits = list(KFold(_FOLDS).split(blocks))
    most = min(len(others) for others, _ in splits)
    sizes = np.unique(np.maximum(np.rint(most * np.array(_SHARES)), _FEWEST_TRAINED).astype(int))
    scores = np.zeros((len(sizes), n_blocks))
    for others, test in splits:
        order = rng.permutation(others)
        scores[:, test] = [score(order[:size], test) for size in sizes]
    return sizes, scores
