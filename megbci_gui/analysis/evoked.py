"""Evoked fields: traces and maps over time (Sudre 2008)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import SERIES, ColourScale, legend, mark_zero, row_of_axes
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.filters import butterworth

_LOW_PASS_HZ = 30.0
_RATE = 100.0
_SHOWN_SECONDS = 0.3  # before the cue
_N_TRACES = 3
_N_MAPS = 6


@dataclass(frozen=True)
class _Trace:
    name: str
    unit: str
    values: FloatArray  # (n_classes, n_times)


def evoked_traces(dataset: Dataset) -> Result:
    """Each class's mean field over time, at the chosen sensors."""
    times, fields = _evoked(dataset)
    traces = [
        _Trace(dataset.layout.names[row], sensors.unit, sensors.per_si * fields[:, row])
        for row in _rows_to_trace(dataset, fields[..., times >= 0])
        for sensors in dataset.layout.sensors
        if row in sensors.rows
    ]
    peaks: list[list[Cell]] = []
    for trace in traces:
        for name, values in zip(dataset.classes, trace.values, strict=True):
            peak = np.argmax(np.abs(values) * (times >= 0))
            peaks.append([trace.name, name, 1e3 * times[peak], values[peak], trace.unit])
    columns = [f"{t.name}, {name} ({t.unit})" for t in traces for name in dataset.classes]
    rows = np.vstack([times, *(trace.values for trace in traces)]).T.tolist()
    chosen = "the chosen sensors" if dataset.options.channels else "the strongest sensors"
    return Result(
        "Evoked traces",
        f"The mean of each class at {chosen}, below {_LOW_PASS_HZ:g} Hz, less the baseline.",
        (
            Table("Peak latencies", ("Sensor", "Class", "Latency (ms)", "Peak", "Unit"), peaks),
            Table("Evoked traces", ("Time (s)", *columns), rows),
        ),
        partial(_plot_traces, times, traces, dataset.classes, dataset.timeline.cue_axis),
        height=2.8,
    )


def evoked_maps(dataset: Dataset) -> Result:
    """The evoked field over the head, at several moments."""
    times, fields = _evoked(dataset)
    weights = np.bincount(dataset.long_epochs.labels) * (np.array(dataset.classes) != "rest")
    mean = np.average(fields, axis=0, weights=weights).T
    steps = _map_steps(times, mean[:, dataset.layout.sensors[0].rows])
    titles = [f"{1e3 * time:.0f} ms" for time in times[steps]]
    maps = [_site_fields(sensors, mean[steps]) for sensors in dataset.layout.sensors]
    rows: list[list[Cell]] = [
        [name, sensors.unit, *values]
        for sensors, own in zip(dataset.layout.sensors, maps, strict=True)
        for name, values in zip(sensors.site_names, own.T.tolist(), strict=True)
    ]
    return Result(
        "Evoked maps",
        f"The mean of all {'but the rest ' if 'rest' in dataset.classes else ''}trials, at the "
        f"strongest moment in each of {len(steps)} stretches after {dataset.timeline.cue_name}."
        + " Gradiometer pairs are combined by their root mean square."
        * _paired(dataset.layout.sensors[0]),
        (Table("Evoked maps", ("Sensor", "Unit", *titles), rows),),
        partial(_plot_maps, dataset.layout.sensors, maps, titles),
        height=0.3 + 1.9 * len(maps) + (dataset.layout.sensors[0].positions is None),
    )


def _evoked(dataset: Dataset) -> tuple[FloatArray, FloatArray]:
    """Times from the cue, and fields of shape (n_classes, n_channels, n_times)."""
    epochs, fields = dataset.long_epochs, []
    for label in range(len(dataset.classes)):
        evoked = epochs.to_mne(epochs.labels == label).average("all")
        evoked.apply_baseline((None, 0 if epochs.tmin < 0 else None), verbose="error")
        fields.append(evoked.data)
    sections = butterworth(epochs.rate, None, _LOW_PASS_HZ)
    steps = np.rint(evoked.times * epochs.rate)
    shown = (steps % max(round(epochs.rate / _RATE), 1) == 0) & (evoked.times >= -_SHOWN_SECONDS)
    return evoked.times[shown], signal.sosfiltfilt(sections, fields, padtype="even")[..., shown]


def _rows_to_trace(dataset: Dataset, fields: FloatArray) -> list[int]:
    """The chosen sensors, or those with the largest peak early, late and over the motor area.

    `fields` has shape (n_classes, n_channels, n_times).
    """
    if dataset.options.channels:
        return list(dataset.layout.chosen_rows[: 2 * _N_TRACES])
    sizes = np.abs(fields).max(axis=0)
    early, late = np.array_split(sizes, [sizes.shape[1] // 5 + 1], axis=1)
    everywhere = dataset.layout.sensors[0].rows
    rows: list[int] = []
    for among, size in (
        (everywhere, early),
        (dataset.layout.chosen_rows, sizes),
        (everywhere, late),
    ):
        if (free := np.setdiff1d(among, rows)).size:
            rows.append(int(free[size[free].max(axis=1).argmax()]))
    return rows


def _map_steps(times: FloatArray, fields: FloatArray) -> IntArray:
    """The peak of the global field in each stretch. Early responses are brief, so are theirs."""
    strength = fields.std(axis=1) + np.abs(fields.mean(axis=1))
    edges = np.searchsorted(times, times[-1] * np.linspace(0, 1, _N_MAPS + 1) ** 1.5)
    spans = pairwise(edges)
    return np.array(
        [first + strength[first:last].argmax() for first, last in spans if last > first]
    )


def _paired(sensors: Sensors) -> bool:
    return len(sensors.sites) < len(sensors.rows)


def _site_fields(sensors: Sensors, fields: FloatArray) -> FloatArray:
    fields = sensors.per_si * fields
    return (
        np.sqrt(sensors.site_means(fields**2)) if _paired(sensors) else sensors.site_means(fields)
    )


def _plot_traces(
    times: FloatArray, traces: list[_Trace], classes: tuple[str, ...], axis: str, figure: Figure
) -> None:
    for axes, trace in zip(row_of_axes(figure, len(traces)), traces, strict=True):
        for values, colour in zip(trace.values, SERIES, strict=False):
            axes.plot(times, values, color=colour, lw=1.1)
        mark_zero(axes)
        quantity = "Potential" if trace.unit == "µV" else "Field"
        axes.set(title=trace.name, xlabel=axis, ylabel=f"{quantity} ({trace.unit})")
        axes.margins(x=0)
    legend(axes, classes)


def _plot_maps(
    groups: list[Sensors], maps: list[FloatArray], titles: list[str], figure: Figure
) -> None:
    rows = figure.subplots(len(groups), squeeze=False)[:, 0]
    for axes, sensors, values in zip(rows, groups, maps, strict=True):
        label = f"{sensors.title} ({sensors.unit})"
        scale = (
            ColourScale.rising(label, values)
            if _paired(sensors)
            else ColourScale.signed(label, values)
        )
        sensors.draw(axes, values, titles, scale)
