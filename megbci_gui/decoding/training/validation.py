"""Cross-validation: every output comes from a model that saw nothing of its fold."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from megbci_gui.core.scores import Score
from megbci_gui.core.types import BoolArray, FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.pipelines.base import Pipeline
from megbci_gui.decoding.training.data import Examples

# Fits on the first examples, and gives the outputs for the features.
FitPredict = Callable[[Examples, FloatArray], FloatArray]


def held_out(
    pipeline: Pipeline[Any],
    examples: Examples,
    repeats: Sequence[IntArray],
    progress: Progress = no_progress,
    fit_predict: FitPredict | None = None,
) -> FloatArray:
    """The estimator's outputs, shape (n_repeats, n, n_outputs); NaN where no fold tests."""
    outputs = np.full((len(repeats), len(examples.y), len(pipeline.spec.outputs)), np.nan)
    tests = [(i, f == fold) for i, f in enumerate(repeats) for fold in np.unique(f[f >= 0])]
    for done, (repeat, test) in enumerate(tests):
        progress(done / len(tests), "Cross-validating")
        training = examples.subset(examples.scored & ~_touching(pipeline, examples, test))
        if fit_predict is None:
            outputs[repeat, test] = pipeline.predict(pipeline.fit(training), examples.X[test])
        else:
            outputs[repeat, test] = fit_predict(training, examples.X[test])
    return outputs


def smoothed(pipeline: Pipeline[Any], examples: Examples, outputs: FloatArray) -> FloatArray:
    """The outputs as feedback would have had them, run by run."""
    result = outputs.copy()
    for repeat in result:
        for run in np.unique(examples.run):
            if (smoother := pipeline.smoother()).spans_runs:
                continue
            for row in np.flatnonzero((examples.run == run) & ~np.isnan(repeat[:, 0])):
                repeat[row] = smoother.push(repeat[row].copy(), int(examples.sample[row]))
    return result


def judged_rows(examples: Examples, outputs: FloatArray) -> BoolArray:
    """Which examples are scored and were tested in every repeat, shape (n,)."""
    rows: BoolArray = examples.scored & ~np.isnan(outputs).any(axis=(0, 2))
    return rows


def judge(pipeline: Pipeline[Any], examples: Examples, outputs: FloatArray) -> Score:
    """The score of held-out outputs."""
    rows = judged_rows(examples, outputs)
    score = pipeline.score(examples.y[rows], outputs[:, rows], examples.trial[rows], True)
    return replace(score, simulated=any(each.simulated for each in examples.data.recordings))


def _touching(pipeline: Pipeline[Any], examples: Examples, test: BoolArray) -> BoolArray:
    """The test rows, and those whose windows share a sample with a scored one of them."""
    tested = test & examples.scored
    if pipeline.spec.anchor or not tested.any():
        return test
    length = pipeline.spec.before
    times = examples.sample + examples.run * (examples.sample.max() + length + 1)
    ends = np.sort(times[tested])
    near = np.searchsorted(ends, times + length) > np.searchsorted(ends, times - length, "right")
    touching: BoolArray = test | near
    return touching
