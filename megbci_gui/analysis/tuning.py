"""Tuning of the slow fields to direction, with cosine fits (Waldert et al. 2008)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import SERIES, legend, row_of_axes, short
from megbci_gui.analysis.epochs import SLOW_HZ
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.statistics import fit_cosine
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.selected import anova
from megbci_gui.dsp.filters import butterworth

_WINDOWS = {"pre": (-0.15, -0.05), "early": (0, 0.1), "late": (0.3, 0.4), "post": (0.65, 0.75)}
_N_CURVES = 3
_COLUMNS = ("Sensor", "Window", "F", "p", "Preferred direction (°)", "Depth", "Unit", "Cosine r²")


@dataclass(frozen=True)
class _Curves:
    """One sensor's means and their standard errors, shape (n_windows, n_classes)."""

    name: str
    unit: str
    means: FloatArray
    errors: FloatArray


def tuning_curves(dataset: Dataset) -> Result:
    """The slow field against direction, with cosine fits."""
    timeline, rows, labels = (
        dataset.timeline,
        dataset.layout.chosen_rows,
        dataset.long_epochs.labels,
    )
    windows = {
        name: window
        for name, window in _WINDOWS.items()
        if -timeline.before <= window[0] and window[1] <= timeline.reach
    }
    values = _window_means(dataset, list(windows.values()))
    groups = [values[labels == label] for label in range(len(dataset.classes))]
    means = np.array([group.mean(axis=0) for group in groups])
    errors = np.array([group.std(axis=0, ddof=1) / np.sqrt(len(group)) for group in groups])
    angles, guessed = _angles(dataset.classes)
    fit, (f, p) = fit_cosine(angles, means.reshape(len(angles), -1)), anova(values, labels)
    preferred, depth, r_squared = (
        np.reshape(part, f.shape) for part in (np.degrees(fit.preferred), fit.depth, fit.r_squared)
    )
    names = [dataset.layout.names[row] for row in rows]
    units = [dataset.layout.sensors_of(row).unit for row in rows]
    table: list[list[Cell]] = [
        [
            names[i],
            window,
            f[i, j],
            p[i, j],
            preferred[i, j],
            depth[i, j],
            units[i],
            r_squared[i, j],
        ]
        for i in range(len(rows))
        for j, window in enumerate(windows)
    ]
    shares: list[list[Cell]] = [
        [name, 1e3 * start, 1e3 * stop, 100 * tuned.mean(), _mean(r_squared[tuned, j])]
        for j, (name, (start, stop)) in enumerate(windows.items())
        for tuned in [p[:, j] < 0.05]
    ]
    curves = [
        _Curves(names[i], units[i], means[:, i].T, errors[:, i].T)
        for i in np.argsort(-f.max(axis=1))[:_N_CURVES]
    ]
    legends = [f"{1e3 * start:g} to {1e3 * stop:g} ms" for start, stop in windows.values()]
    summary = ("Window", "From (ms)", "To (ms)", "Sensors tuned at p < 0.05 (%)", "Their mean r²")
    return Result(
        "Tuning curves",
        f"The field below {SLOW_HZ:g} Hz (mean and standard error) around {timeline.zero_name}, "
        f"with cosine fits, at the best tuned of {dataset.layout.chosen_name}. Chance tunes 5 % of "
        "sensors and, with four directions, gives a mean r² of 0.67.",
        (Table("Tuning in each window", summary, shares), Table("Cosine fits", _COLUMNS, table)),
        partial(_plot, angles, curves, dataset.classes, legends),
        height=3.0,
        warnings=guessed,
    )


def _mean(values: FloatArray) -> float | None:
    return float(values.mean()) if values.size else None


def _window_means(dataset: Dataset, windows: list[tuple[float, float]]) -> FloatArray:
    """In each sensor's own unit, shape (n_trials, n_chosen, n_windows)."""
    epochs, rows = dataset.long_epochs, dataset.layout.chosen_rows
    fields = epochs.examples.X[:, rows].astype(float)
    n_baseline = round(-epochs.tmin * epochs.rate)
    if n_baseline and not epochs.epoched:
        fields -= fields[:, :, :n_baseline].mean(axis=2, keepdims=True)
    sections = butterworth(epochs.rate, None, SLOW_HZ, order=3)
    slow = signal.sosfiltfilt(sections, fields, padlen=fields.shape[2] - 1)
    epochs = replace(epochs, examples=replace(epochs.examples, X=slow))
    means = [epochs.cut(start, stop - start, slice(None)).mean(axis=2) for start, stop in windows]
    per_si = np.array([dataset.layout.sensors_of(row).per_si for row in rows])
    scaled: FloatArray = np.stack(means, axis=2) * per_si[:, None]
    return scaled


def _angles(classes: tuple[str, ...]) -> tuple[FloatArray, tuple[str, ...]]:
    directions = OUTPUT_NAMES["direction"]
    if all(name in directions for name in classes):
        return np.pi / 2 * np.array([directions.index(name) for name in classes]), ()
    return 2 * np.pi / len(classes) * np.arange(len(classes)), (
        f"The classes do not name directions, so {', '.join(classes)} are spaced evenly from 0°. "
        "The cosine fits hold only if that is their order around the circle.",
    )


def _plot(
    angles: FloatArray,
    curves: list[_Curves],
    classes: tuple[str, ...],
    windows: list[str],
    figure: Figure,
) -> None:
    degrees, dense = np.degrees(angles), np.linspace(-45, 315 + 15 * (len(angles) > 4), 73)
    names = [f"\n{short(name)}" * (len("".join(classes)) <= 20) for name in classes]
    ticks = [f"{angle:.0f}{name}" for name, angle in zip(names, degrees, strict=True)]
    for axes, curve in zip(row_of_axes(figure, len(curves)), curves, strict=True):
        fit = fit_cosine(angles, curve.means.T)
        fitted = fit.offset + fit.depth * np.cos(np.radians(dense)[:, None] - fit.preferred)
        for values, colour in zip(fitted.T, SERIES, strict=False):
            axes.plot(dense, values, color=colour, lw=1.1)
        for means, errors, colour in zip(curve.means, curve.errors, SERIES, strict=False):
            axes.errorbar(degrees, means, errors, fmt="o", ms=3.5, lw=1, color=colour)
        axes.set_xticks(degrees, ticks)
        axes.set(title=curve.name, xlabel="Direction (°)", ylabel=f"Slow signal ({curve.unit})")
    legend(axes, windows)
