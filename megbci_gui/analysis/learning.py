"""Learning curves: the held-out score against the blocks trained on (Foldes et al. 2011)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.digest import HOP_SECONDS, WINDOW_SECONDS
from megbci_gui.analysis.discriminant import active_features, evidence
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.training.scores import axis_correlations
from megbci_gui.dsp.filters import CausalFilter, butterworth

FEWEST_BLOCKS = 5
STRETCH_SECONDS = 5.0
_FOLDS, _REPEATS, _SIZES = 5, 3, 6
_RHYTHMS = slice(1, 3)  # of the digest's bands: mu and beta
_DRAWING_RATE, _DRAWING_LAGS, _DRAWING_DRIFT_HZ = 10, 3, 0.1
_RIDGE = 0.1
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


def class_curve(dataset: Dataset) -> LearningCurve | None:
    """A block is one trial of each class. None while there are too few."""
    if len(dataset.classes) < 2:
        return None
    labels = dataset.labels
    if (n_blocks := int(np.bincount(labels).min())) < FEWEST_BLOCKS:
        return None
    scorers = {
        method: _classifier(np.stack([each[labels == c][:n_blocks] for c in np.unique(labels)], 1))
        for method, each in _examples(dataset).items()
    }
    return _best_curve(scorers, n_blocks, 1 / len(dataset.classes))


def _best_curve(scorers: dict[str, _Scorer], n_blocks: int, chance: float) -> LearningCurve:
    """Each fold gets the method that does best without it: the best overall would be flattered."""
    folds = _folds(n_blocks)

    def best_without(held_out: int) -> str:
        splits = [
            (np.flatnonzero((folds != held_out) & (folds != fold)), np.flatnonzero(folds == fold))
            for fold in range(_FOLDS)
            if fold != held_out and len(scorers) > 1
        ]
        return max(scorers, key=lambda name: sum(scorers[name](*split).sum() for split in splits))

    def score(train: IntArray, test: IntArray) -> FloatArray:
        return scorers[chosen[folds[test[0]]]](train, test)

    chosen = [best_without(fold) for fold in range(_FOLDS)]
    return LearningCurve(*_learn(score, n_blocks), chance, " or ".join(dict.fromkeys(chosen)))


def _examples(dataset: Dataset) -> dict[str, FloatArray]:
    """Kinds of feature by name, each of shape (n_trials, n_windows, n_features)."""
    rows, timeline = dataset.decoding_rows, dataset.timeline
    seconds = WINDOW_SECONDS + HOP_SECONDS
    ends = np.arange(timeline.active[0] + seconds, timeline.reach + 1e-6, 2 * HOP_SECONDS)
    if dataset.rest is None or not ends.size:
        return {
            f"LDA on {kind}": own[:, rows].reshape(len(own), 1, -1)
            for kind, own in active_features(dataset).items()
        }
    # Feedback on a grasp comes window by window, which is harder than one answer for a trial.
    windows = [
        [trial.mean_log_power(end - seconds, end)[rows, _RHYTHMS].ravel() for end in ends]
        for trial in dataset.digest.trials
    ]
    return {f"LDA on mu and beta power in {1e3 * seconds:g} ms windows": np.array(windows)}


def _classifier(blocks: FloatArray) -> _Scorer:
    """`blocks` has shape (n_blocks, n_classes, n_windows, n_features)."""
    labels = np.broadcast_to(np.arange(blocks.shape[1])[:, None], blocks.shape[:3])

    def score(train: IntArray, test: IntArray) -> FloatArray:
        known, unknown = (blocks[each].reshape(-1, blocks.shape[3]) for each in (train, test))
        decided = evidence(known, labels[train].ravel(), unknown).argmax(axis=1)
        hits: FloatArray = (decided == labels[test].ravel()).reshape(len(test), -1).mean(axis=1)
        return hits

    return score


def drawing_curve(dataset: Dataset) -> LearningCurve | None:
    """A block is a stretch of drawing. None while there are too few."""
    stretches = list(_stretches(dataset))
    if len(stretches) < FEWEST_BLOCKS:
        return None
    fields, path = (np.array(part) for part in zip(*stretches, strict=True))

    def score(train: IntArray, test: IntArray) -> FloatArray:
        X, y = np.vstack(list(fields[train])), np.vstack(list(path[train]))
        spread = np.where(X.std(axis=0) > 0, X.std(axis=0), np.inf)
        X = (X - X.mean(axis=0)) / spread
        gram = X.T @ X + _RIDGE * len(X) * np.eye(X.shape[1])
        weights = linalg.cho_solve(linalg.cho_factor(gram), X.T @ y) / spread[:, None]
        return np.array([axis_correlations(path[i], fields[i] @ weights).mean() for i in test])

    return LearningCurve(*_learn(score, len(fields)), 0.0, "ridge regression on slow fields")


def _stretches(dataset: Dataset) -> list[tuple[FloatArray, FloatArray]]:
    """The lagged fields, shape (n_steps, n_features), and the joystick, in each stretch."""
    stretches = []
    for run, trial in dataset.cued:
        recording = dataset.recordings[run]
        if trial.label is None or (trace := recording.joystick) is None:
            continue
        step = max(round(recording.sfreq / _DRAWING_RATE), 1)
        length = step * round(STRETCH_SECONDS * _DRAWING_RATE)
        drift = CausalFilter(butterworth(_DRAWING_RATE, _DRAWING_DRIFT_HZ, None, order=1))
        stop = trial.cue if trial.dropped else min(trial.stop, recording.n_samples)
        for start in range(trial.cue, stop - length + 1, length):
            dataset.progress(start / recording.n_samples, "Reading the drawings")
            data = dataset.read(run, start, start + length)[dataset.decoding_rows]
            means = drift.push(data.reshape(len(data), -1, step).mean(axis=2)).T
            lagged = np.lib.stride_tricks.sliding_window_view(means, _DRAWING_LAGS, axis=0)
            ends = start + step * np.arange(_DRAWING_LAGS, len(means) + 1)
            path = np.column_stack([np.interp(ends, trace.samples, a) for a in trace.positions.T])
            stretches.append((lagged.reshape(len(lagged), -1), path))
    return stretches


def _folds(n_blocks: int) -> IntArray:
    return np.arange(n_blocks) * _FOLDS // n_blocks


def _learn(score: _Scorer, n_blocks: int) -> tuple[IntArray, FloatArray]:
    """Test consecutive blocks, after training on random subsets of the others."""
    rng, folds = np.random.default_rng(0), _folds(n_blocks)
    most = n_blocks - np.bincount(folds).max()
    shares = np.r_[0.5, np.arange(1, _SIZES + 1)] / _SIZES
    sizes = np.unique(np.maximum(np.rint(most * shares), 2).astype(int))
    scores = np.zeros((len(sizes), n_blocks))
    for fold in range(_FOLDS):
        test, others = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
        for order in (rng.permutation(others) for _ in range(_REPEATS)):
            scores[:, test] += np.array([score(order[:size], test) for size in sizes]) / _REPEATS
    return sizes, scores
