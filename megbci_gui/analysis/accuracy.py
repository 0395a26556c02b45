"""Where and when the classes can be told apart (Waldert et al. 2008; Sudre 2008)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.digest import HOP_SECONDS, WINDOW_SECONDS, band_name
from megbci_gui.analysis.discriminant import (
    SLOW,
    active_features,
    evidence,
    held_out_accuracy,
    held_out_predictions,
    period_features,
    ranks,
)
from megbci_gui.analysis.drawing import GREY, SERIES, Scale, legend, mark_chance, mark_zero
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors
from megbci_gui.analysis.statistics import significant_accuracy
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.training import scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACCURACY = "Accuracy (%)"
_MOST_TIMES = 24
_AVERAGED = (1, 2, 3, 4, 6, 8, 10, 15, 20)
_SPLITS, _DRAWS = 12, 20
_PERIOD_SECONDS = 0.5


@dataclass(frozen=True)
class _Levels:
    """In %: chance, and the cross-validated accuracy that is significant."""

    chance: float
    threshold: float

    @classmethod
    def of(cls, dataset: Dataset) -> _Levels:
        counts = np.bincount(dataset.labels)
        # With unequal classes, balanced accuracy varies as that of fewer trials would.
        n = round(len(counts) ** 2 / (1 / counts).sum())
        return cls(100 / len(counts), 100 * significant_accuracy(n, len(counts)))

    def __str__(self) -> str:
        if self.threshold > 100:
            return f"Chance is {self.chance:.3g} %; with so few trials no figure is significant."
        return (
            f"Chance is {self.chance:.3g} %; a single figure is significant from "
            f"{self.threshold:.3g} % (p < 0.05, not corrected for their number)."
        )


def accuracy_per_sensor(dataset: Dataset) -> Result:
    sensors, levels, features = dataset.sensors[0], _Levels.of(dataset), active_features(dataset)
    sites = [sensors.rows[site] for site in sensors.sites]
    accuracy = 100 * np.array(
        [
            [held_out_accuracy(own[:, rows], dataset.labels) for rows in sites]
            for own in features.values()
        ]
    )
    rows = [[name, *own] for name, own in zip(sensors.site_names, accuracy.T.tolist(), strict=True)]
    return Result(
        "Accuracy per sensor",
        f"Cross-validated LDA on one sensor's place at a time, {dataset.timeline.active_name}. "
        f"{levels}",
        (Table("Accuracy per sensor", ("Sensor", *(f"{kind} (%)" for kind in features)), rows),),
        partial(_plot_sensors, sensors, accuracy, list(features), levels),
        height=2.8,
    )


def accuracy_over_time(dataset: Dataset) -> Result:
    timeline, digest, rows = dataset.timeline, dataset.digest, dataset.decoding_rows
    first = max(-0.5, WINDOW_SECONDS - timeline.before)
    step = HOP_SECONDS * np.ceil((timeline.reach - first) / HOP_SECONDS / _MOST_TIMES)
    times = step * np.arange(np.ceil(first / step), np.floor(timeline.reach / step) + 1)
    lags = np.array([0, 1, 2]) / 12
    slow = np.array([trial.slow.at(times[:, None] - lags)[rows] for trial in digest.trials])
    power = np.array([trial.log_power.at(times)[rows] for trial in digest.trials])
    kinds = {SLOW: slow} | {band_name(b): power[:, :, i] for i, b in enumerate(digest.course_bands)}
    curves = {
        kind: [100 * held_out_accuracy(own[:, :, i], dataset.labels) for i in range(len(times))]
        for kind, own in kinds.items()
    }
    table = np.column_stack([times, *curves.values()]).tolist()
    levels, axis = _Levels.of(dataset), f"End of the window, from {timeline.zero_name} (s)"
    return Result(
        "Accuracy over time",
        f"Cross-validated LDA on {len(rows)} sensors, in windows of {1e3 * WINDOW_SECONDS:g} ms "
        f"that use past samples only. {levels}"
        + " Before a cue, the previous trial gives the class away."
        * (dataset.rest is not None),
        (Table("Accuracy over time", ("Time (s)", *(f"{kind} (%)" for kind in curves)), table),),
        partial(_plot_times, times, curves, axis, levels),
        height=2.8,
    )


def accuracy_against_averaging(dataset: Dataset) -> Result:
    labels = dataset.labels
    n_test = min(np.bincount(labels).min() // 2, _AVERAGED[-1])
    sizes = [size for size in _AVERAGED if size <= n_test]
    curves = {
        kind: 100 * averaged_accuracy(own[:, dataset.decoding_rows], labels, sizes)
        for kind, own in active_features(dataset).items()
    }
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
        "differences, so the curve holds only if single trials beat chance.",
        (Table("Accuracy against trials averaged", columns, rows),),
        partial(_plot_averaging, sizes, summary, 100 / len(dataset.classes)),
        height=2.6,
    )


def averaged_accuracy(features: FloatArray, labels: IntArray, sizes: Sequence[int]) -> FloatArray:
    """The accuracy on means of so many held-out trials, shape (n_splits, n_sizes)."""
    rng, classes = np.random.default_rng(0), np.arange(labels.max() + 1)
    accuracy = np.empty((_SPLITS, len(sizes)))
    for split in range(_SPLITS):
        order = rng.permutation(len(labels))
        held = ranks(labels[order]) < sizes[-1]
        train, test = order[~held], order[held][np.argsort(labels[order[held]])]
        scores = evidence(features[train], labels[train], features[test])
        by_class = scores.reshape(len(classes), sizes[-1], -1)
        draws = rng.permuted(np.tile(np.arange(sizes[-1]), (_DRAWS, 1)), axis=1)
        # The evidence of a mean is the mean of the evidence.
        decided = by_class[:, draws].cumsum(axis=2).argmax(axis=3)[:, :, np.array(sizes) - 1]
        accuracy[split] = (decided == classes[:, None, None]).mean(axis=(0, 1))
    return accuracy


def planning_against_movement(dataset: Dataset) -> Result:
    timeline, trials = dataset.timeline, [trial for _, trial in dataset.trials]
    delayed = all(trial.go is not None and trial.go > trial.cue for trial in trials)
    seconds = min(_PERIOD_SECONDS, timeline.before, timeline.reach)
    ends = np.array([(t.go or 0) - timeline.zero(t) if delayed else 0 for t in trials])
    periods = {"planning": ends / timeline.sfreq, "movement": seconds}
    scores = {
        (period, kind): _score(own[:, dataset.decoding_rows], dataset.labels)
        for period, end in periods.items()
        for kind, own in period_features(dataset, seconds, end).items()
    }
    rows: list[list[Cell]] = [
        [*key, *(100 * x for x in (s.value, s.low, s.high, s.chance)), s.p_value]
        for key, s in scores.items()
    ]
    columns = ("Period", "Features", _ACCURACY, "From (%)", "To (%)", "Chance (%)", "p")
    return Result(
        "Planning against movement",
        f"Cross-validated LDA, with 95 % intervals. Planning is the {seconds:.2g} s before "
        f"{'the go signal' if delayed else timeline.zero_name}, and movement the {seconds:.2g} s "
        f"after {timeline.zero_name}.",
        (Table("Planning against movement", columns, rows),),
        partial(_plot_periods, scores),
        height=2.2,
    )


def _score(features: FloatArray, labels: IntArray) -> Score:
    predicted = held_out_predictions(features, labels)
    return scores.accuracy(labels, predicted[None], int(labels.max()) + 1, cross_validated=True)


def _plot_sensors(
    sensors: Sensors, accuracy: FloatArray, kinds: list[str], levels: _Levels, figure: Figure
) -> None:
    scale = Scale(_ACCURACY, levels.chance, max(accuracy.max(), min(levels.threshold, 100)))
    sensors.draw(figure.subplots(), accuracy, kinds, scale)


def _plot_times(
    times: FloatArray, curves: dict[str, list[float]], axis: str, levels: _Levels, figure: Figure
) -> None:
    axes = figure.subplots()
    for (kind, curve), colour, marker in zip(curves.items(), SERIES, "os^vD", strict=False):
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


def _plot_periods(scores: dict[tuple[str, str], Score], figure: Figure) -> None:
    axes = figure.subplots()
    for place, score in enumerate(scores.values()):
        colour = SERIES[place % 2]
        axes.plot([100 * score.low, 100 * score.high], [place, place], color=colour, lw=2)
        axes.plot(100 * score.value, place, "o", color=colour)
    axes.axvline(100 * score.chance, color=GREY, lw=1, ls="--", label="chance")
    axes.set_yticks(range(len(scores)), [", ".join(key) for key in scores])
    axes.set(xlabel=_ACCURACY, xlim=(0, 102), ylim=(len(scores) - 0.5, -0.5))
    legend(axes)
