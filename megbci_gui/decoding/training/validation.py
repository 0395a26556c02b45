"""Cross-validation: every output comes from a model that saw nothing of its fold.

Held-out outputs have shape (n_repeats, n, n_outputs), with NaN in the rows that no fold tests.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from megbci_gui.core.scores import Score
from megbci_gui.core.threads import in_threads
from megbci_gui.core.types import BoolArray, FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.pipelines.base import Recipe
from megbci_gui.decoding.stream.windows import Smoother
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.scores import discounted

# Fits on the examples, and gives the outputs for the features, shape (n, n_outputs).
FitPredict = Callable[[Examples, FloatArray], FloatArray]
# Calibrates on examples and their held-out outputs. The result makes a smoother for a run's index.
Calibrate = Callable[[Examples, FloatArray], Callable[[int], Smoother]]


@dataclass(frozen=True)
class HeldOut:
    """The estimator's `raw` outputs, and the `outputs` that the recipe's smoother makes of them."""

    folds: Sequence[IntArray]  # for each repeat, the fold that tests each row; -1 for none
    raw: FloatArray
    outputs: FloatArray


def cross_validate(
    recipe: Recipe[Any],
    examples: Examples,
    folds: Sequence[IntArray],
    progress: Progress = no_progress,
    fit_predict: FitPredict | None = None,
) -> HeldOut:
    """Run the whole recipe in each fold, as it will run in feedback.

    For each repeat, `folds` has the fold that tests each example, shape (n,).
    """

    def calibrate(others: Examples, outputs: FloatArray) -> Callable[[int], Smoother]:
        calibrated = recipe.knowing(recipe.calibrate(others, outputs))
        return lambda run: calibrated.smoother()

    fit_predict = fit_predict or partial(fit_and_predict, recipe)
    raw = held_out(examples, folds, fit_predict, progress, parallel=recipe.is_ours)
    outputs = [smoothed(examples, *repeat, calibrate) for repeat in zip(folds, raw, strict=True)]
    return HeldOut(folds, raw, np.array(outputs))


def fit_and_predict(recipe: Recipe[Any], training: Examples, X: FloatArray) -> FloatArray:
    """The `FitPredict` of a recipe: features of shape (n, ...) give (n, n_outputs)."""
    return predict_as_live(recipe, recipe.fit(training), X)


def predict_as_live(recipe: Recipe[Any], model: BaseEstimator, X: FloatArray) -> FloatArray:
    """Outputs of shape (n, n_outputs). Feedback asks for one window at a time, and so does this.

    Another package's estimator may re-centre on its batch. Ours are tested not to.
    """
    if recipe.is_ours:
        return recipe.predict(model, X)
    return np.concatenate([recipe.predict(model, window[None]) for window in X])


def held_out(
    examples: Examples,
    folds: Sequence[IntArray],
    fit_predict: FitPredict,
    progress: Progress = no_progress,
    parallel: bool = False,
) -> FloatArray:
    """Test each fold, after training on the scored rows that share no sample with it.

    Each repeat's folds have shape (n,), and the result (n_repeats, n, n_outputs).
    """
    classifies = examples.y.ndim == 1
    n_outputs = examples.y.max() + 1 if classifies else examples.y.shape[1]

    def test_on(test: BoolArray) -> FloatArray:
        apart = examples.scored & ~test & ~examples.sharing_samples(test & examples.scored)
        if classifies and len(np.unique(examples.y[apart])) < n_outputs:
            return np.full(n_outputs, 1 / n_outputs)  # A class has nothing left to learn from.
        return fit_predict(examples.subset(apart), examples.X[test])

    tests = [(i, own == fold) for i, own in enumerate(folds) for fold in np.unique(own[own >= 0])]
    tasks = [partial(test_on, test) for _, test in tests]
    results = in_threads(tasks, progress, "Cross-validating", parallel)
    outputs = np.full((len(folds), len(examples.y), n_outputs), np.nan)
    for (repeat, test), result in zip(tests, results, strict=True):
        outputs[repeat, test] = result
    return outputs


def smoothed(
    examples: Examples, folds: IntArray, outputs: FloatArray, calibrate: Calibrate
) -> FloatArray:
    """One repeat's outputs, shape (n, n_outputs), after a smoother that has heard the run so far.

    Each fold's smoother is calibrated on the other folds, so it knows none of that fold's classes.
    """
    tested = folds >= 0
    if len(np.unique(folds[tested])) == 1:
        folds = np.where(tested, np.cumsum(tested) > tested.sum() // 2, -1)
    result = outputs.copy()
    for fold in np.unique(folds[tested]):
        own = folds == fold
        others = tested & ~own  # Examples that no fold tests have no outputs.
        smoother_for = calibrate(examples.subset(others), outputs[others])
        for run in np.unique(examples.run[own]).tolist():
            smoother, in_run = smoother_for(run), tested & (examples.run == run)
            if type(smoother) is Smoother:  # which changes nothing
                return outputs
            last = np.flatnonzero(in_run & own)[-1]
            for row in np.flatnonzero(in_run[: last + 1]):
                output = smoother.push(outputs[row].copy(), int(examples.sample[row]))
                if own[row]:
                    result[row] = output
    return result


def judged_rows(examples: Examples, outputs: FloatArray) -> BoolArray:
    """Which examples are scored and were tested in every repeat, shape (n,)."""
    rows: BoolArray = examples.scored & ~np.isnan(outputs).any(axis=(0, 2))
    return rows


def judge(recipe: Recipe[Any], examples: Examples, outputs: FloatArray) -> Score:
    """The score of held-out outputs, shape (n_repeats, n, n_outputs)."""
    rows = judged_rows(examples, outputs)
    score = recipe.score(examples.y[rows], outputs[:, rows], examples.trial[rows], True)
    return discounted(score, examples.distinct_share)
