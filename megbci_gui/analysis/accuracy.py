"""Where and when the classes can be told apart (Waldert et al. 2008; Sudre 2008)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from megbci_gui.analysis.comparisons import score_result
from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.decodability import (
    SLOW,
    WINDOW_SECONDS,
    active_features,
    classifier_of,
    lda_evidence,
    log_power,
    period_features,
    power_bands,
    recipe_at,
    recipe_evidence,
)
from megbci_gui.analysis.drawing import SERIES, ColourScale, legend, mark_chance, mark_zero
from megbci_gui.analysis.epochs import band_name
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors
from megbci_gui.analysis.statistics import significant_accuracy
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.training.controls import plain_model
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.validation import held_out

_ACCURACY = "Accuracy (%)"
_MOST_TIMES, _HOP_SECONDS = 24, 0.125
_AVERAGED = (1, 2, 3, 4, 6, 8, 10, 15, 20)
_SPLITS, _DRAWS = 12, 20
_PERIOD_SECONDS = 0.5
_BY_SENSOR = ("grasp-lda", "direction-auto", "direction-rlda", "direction-ole", "direction-bayes")


@dataclass(frozen=True)
class _Levels:
    """In %: chance, and the cross-validated accuracy that is significant."""

    chance: float
    threshold: float

    @classmethod
    def of(cls, dataset: Dataset) -> _Levels:
        counts = np.bincount(dataset.epochs.labels)
        # With unequal classes, balanced accuracy varies as that of fewer trials would.
        n = len(counts) ** 2 / (1 / counts).sum()
        n = max(round(n * dataset.epochs.examples.distinct_share), len(counts))
        return cls(100 / len(counts), 100 * significant_accuracy(n, len(counts)))

    def __str__(self) -> str:
        if self.threshold > 100:
            return f"Chance is {self.chance:.3g} %; with so few trials no figure is significant."
        return (
            f"Chance is {self.chance:.3g} %; a single figure is significant from "
            f"{self.threshold:.3g} % (p < 0.05, not corrected for their number)."
        )


def accuracy_per_sensor(dataset: Dataset) -> Result:
    """Maps of each sensor's own cross-validated accuracy, for slow fields and band power."""
    sensors, levels = dataset.layout.sensors[0], _Levels.of(dataset)
    features = active_features(dataset, slice(None))
    sites = [sensors.rows[site] for site in sensors.sites]
    accuracy = 100 * np.array(
        [
            [
                lda_evidence(dataset.epochs.examples, own[:, rows]).balanced_accuracy
                for rows in sites
            ]
            for own in features.values()
        ]
    )
    kinds = list(features)
    of_recipe = _recipe_per_site(dataset, sites)
    if of_recipe is not None:
        accuracy, kinds = np.vstack([of_recipe, accuracy]), [dataset.recipe[0], *kinds]
    rows = [[name, *own] for name, own in zip(sensors.site_names, accuracy.T.tolist(), strict=True)]
    return Result(
        "Accuracy per sensor",
        f"Cross-validated on one sensor's place at a time. Kinds of feature are decoded by LDA, "
        f"{dataset.timeline.active_name}; a recipe is shown on the sensors that it reads. "
        f"{levels}",
        (Table("Accuracy per sensor", ("Sensor", *(f"{kind} (%)" for kind in kinds)), rows),),
        partial(_plot_sensors, sensors, accuracy, kinds, levels),
        height=2.8,
    )


def _recipe_per_site(dataset: Dataset, sites: list[IntArray]) -> FloatArray | None:
    """In %, with NaN where it reads no sensor. None unless its features are sensor by sensor.

    Each site is its rows of the layout, and the result has shape (n_sites,).
    """
    features = classifier_of(dataset)
    if features is None or dataset.recipe[0] not in _BY_SENSOR:
        return None
    recipe, examples = features.recipe, features.examples
    accuracy = np.full(len(sites), np.nan)
    for index, rows in enumerate(sites):
        dataset.progress(index / len(sites), "Decoding each sensor")
        own = np.isin(recipe.spec.channels, np.array(dataset.layout.names)[rows])
        if own.any():
            alone = replace(examples, X=examples.X[:, own])
            accuracy[index] = 100 * recipe_evidence(recipe, alone).score().value
    return accuracy


def accuracy_over_time(dataset: Dataset) -> Result:
    """Accuracy in windows of past samples that slide through the trial."""
    timeline, epochs, rows = dataset.timeline, dataset.long_epochs, dataset.layout.decoding_rows
    first = max(-0.5, WINDOW_SECONDS - timeline.before)
    step = _HOP_SECONDS * np.ceil((timeline.reach - first) / _HOP_SECONDS / _MOST_TIMES)
    times = step * np.arange(np.ceil(first / step), np.floor(timeline.reach / step) + 1)
    lags = np.array([0, 1, 2]) / 12
    power = np.array([log_power(epochs, WINDOW_SECONDS, time, rows) for time in times])
    kinds = {SLOW: np.array([epochs.slow_fields(time - lags)[:, rows] for time in times])}
    kinds |= {band_name(band): power[..., i] for i, band in enumerate(power_bands(epochs))}
    curves = {
        kind: [100 * lda_evidence(epochs.examples, at_time).balanced_accuracy for at_time in own]
        for kind, own in kinds.items()
    }
    of_recipe = recipe_at(dataset, times[:, None])
    if all(of_recipe):
        curves[dataset.recipe[0]] = [100 * score.value for score in of_recipe if score]
    table = np.column_stack([times, *curves.values()]).tolist()
    levels, axis = _Levels.of(dataset), f"End of the window, from {timeline.zero_name} (s)"
    return Result(
        "Accuracy over time",
        f"Cross-validated LDA on {len(rows)} sensors, in windows of {1e3 * WINDOW_SECONDS:g} ms "
        f"that use past samples only; a recipe has its own window and sensors. {levels}"
        + " Before a cue, the previous trial gives the class away."
        * (dataset.rest is not None),
        (Table("Accuracy over time", ("Time (s)", *(f"{kind} (%)" for kind in curves)), table),),
        partial(_plot_times, times, curves, axis, levels),
        height=2.8,
    )


def accuracy_against_averaging(dataset: Dataset) -> Result:
    """Accuracy on the means of more and more held-out trials."""
    examples = dataset.epochs.examples
    n_test = min(np.bincount(examples.y).min() // 2, _AVERAGED[-1])
    sizes = [size for size in _AVERAGED if size <= n_test]
    curves = {
        kind: 100 * averaged_accuracy(replace(examples, X=own), sizes)
        for kind, own in active_features(dataset, dataset.layout.decoding_rows).items()
    }
    features, rng = classifier_of(dataset), np.random.default_rng(0)
    if features:
        found = recipe_evidence(features.recipe, features.examples)
        if np.bincount(found.classes).min() >= sizes[-1]:
            draws = [_of_means(found.classes, found.logs, sizes, rng) for _ in range(_SPLITS)]
            curves[dataset.recipe[0]] = 100 * np.array(draws)
    summary = {
        kind: np.vstack([own.mean(axis=0), *np.percentile(own, [25, 75], axis=0)])
        for kind, own in curves.items()
    }
    rows: list[list[Cell]] = [
        [kind, size, *figures]
        for kind, own in summary.items()
        for size, figures in zip(sizes, own.T.tolist(), strict=True)
    ]
    columns = ("Features", "Trials averaged", _ACCURACY, "Lower quartile (%)", "Upper quartile (%)")
    return Result(
        "Accuracy against trials averaged",
        f"LDA tested on means of trials, with {sizes[-1]} of each class held out of its training. "
        f"The mean and the quartiles of {_SPLITS} random splits. Averaging also magnifies chance "
        "differences, so the curve holds only if single trials beat chance. For the recipe, "
        "cross-validated log probabilities are averaged.",
        (Table("Accuracy against trials averaged", columns, rows),),
        partial(_plot_averaging, sizes, summary, 100 / len(dataset.classes)),
        height=2.6,
    )


def averaged_accuracy(examples: Examples, sizes: Sequence[int]) -> FloatArray:
    """LDA's accuracy on means of so many held-out trials, shape (n_splits, n_sizes)."""
    rng, labels = np.random.default_rng(0), examples.y
    splits = np.full((_SPLITS, len(labels)), -1)
    for split in splits:
        for label in np.unique(labels):
            split[rng.permutation(np.flatnonzero(labels == label))[: sizes[-1]]] = 0
    logs = np.log(held_out(examples, list(splits), plain_model) + 1e-300)
    tested = splits == 0
    return np.array(
        [
            _of_means(labels[rows], own[rows], sizes, rng)
            for rows, own in zip(tested, logs, strict=True)
        ]
    )


def _of_means(
    classes: IntArray, logs: FloatArray, sizes: Sequence[int], rng: np.random.Generator
) -> FloatArray:
    """The accuracy on means of so many trials. LDA's evidence for a mean is the mean evidence.

    `classes` is (n_trials,), `logs` is (n_trials, n_classes), and the result is (n_sizes,).
    """
    hits = []
    for label in np.unique(classes):
        draws = rng.permuted(np.tile(np.flatnonzero(classes == label), (_DRAWS, 1)), axis=1)
        hits.append(logs[draws].cumsum(axis=1).argmax(axis=2)[:, np.array(sizes) - 1] == label)
    return np.asarray(np.mean(hits, axis=(0, 1)))


def planning_against_movement(dataset: Dataset) -> Result:
    """Accuracy before the go signal, and after movement onset."""
    timeline, epochs = dataset.timeline, dataset.long_epochs
    delayed = all(trial.go is not None and trial.go > trial.cue for trial in epochs.trials)
    seconds = min(_PERIOD_SECONDS, timeline.before, timeline.reach)
    ends = np.array([(t.go or 0) - timeline.zero(t) if delayed else 0 for t in epochs.trials])
    periods = {"planning": ends / timeline.sfreq, "movement": np.full(len(ends), seconds)}
    scores = {
        (period, kind): lda_evidence(epochs.examples, own).score()
        for period, end in periods.items()
        for kind, own in period_features(epochs, seconds, end, dataset.layout.decoding_rows).items()
    }
    moved = recipe_at(dataset, np.array([*periods.values()]))
    scores |= {(p, dataset.recipe[0]): s for p, s in zip(periods, moved, strict=True) if s}
    return score_result(
        "Planning against movement",
        f"LDA and the recipe, cross-validated, with 95 % intervals. "
        f"Planning is the {seconds:.2g} s before "
        f"{'the go signal' if delayed else timeline.zero_name}, and movement the {seconds:.2g} s "
        f"after {timeline.zero_name}.",
        ("Period", "Features"),
        scores,
    )


def _plot_sensors(
    sensors: Sensors, accuracy: FloatArray, kinds: list[str], levels: _Levels, figure: Figure
) -> None:
    scale = ColourScale(
        _ACCURACY, levels.chance, max(float(np.nanmax(accuracy)), min(levels.threshold, 100))
    )
    sensors.draw(figure.subplots(), accuracy, kinds, scale)


def _plot_times(
    times: FloatArray, curves: dict[str, list[float]], axis: str, levels: _Levels, figure: Figure
) -> None:
    axes = figure.subplots()
    for (kind, curve), colour, marker in zip(curves.items(), SERIES, "os^vDP", strict=False):
        axes.plot(times, curve, color=colour, label=kind, marker=marker, ms=3, lw=1.3)
    mark_zero(axes)
    mark_chance(axes, levels.chance, levels.threshold)
    axes.set(xlabel=axis, ylabel=_ACCURACY, ylim=(0, 103))
    legend(axes)


def _plot_averaging(
    sizes: list[int], summary: dict[str, FloatArray], chance: float, figure: Figure
) -> None:
    axes = figure.subplots()
    for (kind, (mean, low, high)), colour in zip(summary.items(), SERIES, strict=False):
        axes.fill_between(sizes, low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(sizes, mean, "o-", ms=4, color=colour, label=kind)
    mark_chance(axes, chance)
    axes.set(xlabel="Trials averaged", ylabel=_ACCURACY, ylim=(0, 103), xticks=sizes)
    legend(axes)
