"""Changes in rhythms: spectrograms per class (Sudre 2008), modulation depth (Foldes 2011)."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import GREY, SERIES, ColourScale, short
from megbci_gui.analysis.epochs import band_name, spectra
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors
from megbci_gui.analysis.statistics import (
    STABLE_SHARE,
    blocks_until_stable,
    modulation_depth,
    percent_change,
)
from megbci_gui.core.types import FloatArray, IntArray

_DEPTH = "Modulation depth (%)"
# In these the wrist has stopped, and the rebound would cancel the others' drop.
_STOPPED_CLASSES = ("RNO", "LNO")
RHYTHM_BAND = (8, 28)
_WINDOW_SECONDS, _HOP_SECONDS, _TOP_HZ = 0.2, 0.05, 121


def spectrograms(dataset: Dataset) -> Result:
    """Each class's change in power, in %, over time and frequency."""
    epochs, timeline, chosen = dataset.long_epochs, dataset.timeline, dataset.layout.chosen_rows
    length, hop = round(_WINDOW_SECONDS * epochs.rate), round(_HOP_SECONDS * epochs.rate)
    by_class = []
    for label in range(len(dataset.classes)):
        samples = epochs.examples.X[np.ix_(epochs.labels == label, chosen)]
        freqs, own = spectra(samples, epochs.rate, length, hop, min(_TOP_HZ, epochs.rate / 2 - 1))
        by_class.append(own.mean(axis=0).mT)
    freqs, power = freqs[1:], np.array(by_class)[..., 1:]  # (n_classes, n_rows, n_times, n_freqs)
    times = epochs.tmin + (length / 2 + hop * np.arange(power.shape[2])) / epochs.rate
    if dataset.rest is not None:
        settled = (times >= timeline.active[0]) & (times <= timeline.active[1])
        reference = power[dataset.rest][:, settled].mean(axis=1)
    else:
        quiet = times <= max(-_WINDOW_SECONDS / 2, times[0]) + 1e-6
        reference = np.average(power[:, :, quiet].mean(axis=2), 0, np.bincount(epochs.labels))
    by_sensor = percent_change(power, reference[:, None])
    change = {
        name: by_sensor[:, np.isin(chosen, rows)].mean(axis=1)
        for name, rows in dataset.layout.regions.items()
    }
    rows: list[list[Cell]] = [
        [region, name, time, *values]
        for region, by_class in change.items()
        for name, own in zip(dataset.classes, by_class.tolist(), strict=True)
        for time, values in zip(times.tolist(), own, strict=True)
    ]
    columns = ("Sensors", "Class", "Time (s)", *(f"Change at {freq:.3g} Hz (%)" for freq in freqs))
    active, baseline, _ = rhythm_power(dataset, chosen)
    depth = float(modulation_depth(active, baseline))
    n_short = len(dataset.epochs.trials) - len(epochs.trials)
    return Result(
        "Spectrograms",
        f"Change in power from {_reference_name(dataset)}, averaged over "
        f"{' (above) and '.join(change)}. "
        f"Windows of {1e3 * _WINDOW_SECONDS:g} ms, every {1e3 * _HOP_SECONDS:g} ms. "
        + f"{n_short} trials lack a baseline or their end, and are not drawn. "
        * bool(n_short)
        + f"The power of {band_name(RHYTHM_BAND)} as a whole changes by {depth:.1f} %, "
        f"{timeline.active_name}{_which_trials(dataset)}. That is not the mean of the picture, "
        "in which a weak frequency counts as much as a strong one.",
        (
            Table("Spectrograms", columns, rows),
            Table("Whole band", ("Band", _DEPTH), [(band_name(RHYTHM_BAND), depth)]),
        ),
        partial(_plot_spectrograms, times, freqs, change, dataset.classes, timeline.cue_axis),
        height=1 + 1.8 * len(change),
    )


def rhythm_power(
    dataset: Dataset, rows: IntArray | slice, with_stopped: bool = False
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Power in the moving trials and in their reference, each (n_trials, n_rows), and the classes.

    Unless asked for, the trials in which the movement has stopped are left out.
    """
    epochs, timeline = dataset.epochs, dataset.timeline
    start, stop = timeline.active
    active = epochs.power(start, stop - start, [RHYTHM_BAND], rows)[..., 0]
    if dataset.rest is not None:
        moving = epochs.labels != dataset.rest
        return active[moving], active[~moving], epochs.labels[moving]
    before = -epochs.zeros - timeline.before
    baseline = epochs.power(before, timeline.before, [RHYTHM_BAND], rows)[..., 0]
    stopped = np.isin(np.array(dataset.classes)[epochs.labels], _STOPPED_CLASSES)
    moving = ~stopped | with_stopped | stopped.all()
    return active[moving], baseline, epochs.labels[moving]


def depth_by_block(dataset: Dataset) -> FloatArray:
    """The chosen sensors' modulation depth in %, as the trials come in; the last is that of all."""
    active, reference, labels = rhythm_power(dataset, dataset.layout.chosen_rows)
    n_blocks = min(np.unique(labels, return_counts=True)[1].min(), len(reference))
    shares = np.arange(1, n_blocks + 1) / n_blocks
    so_far = (
        [each[: round(share * len(each))] for each in (active, reference)] for share in shares
    )
    return np.array([modulation_depth(*powers) for powers in so_far])


def _reference_name(dataset: Dataset) -> str:
    if dataset.rest is not None:
        return "rest"
    return f"the {dataset.timeline.before:.2g} s before {dataset.timeline.cue_name}"


def _which_trials(dataset: Dataset) -> str:
    return " in YES trials" if dataset.output_type == "yesno" else ""


def depth_result(dataset: Dataset) -> Result:
    """The change in 8 to 28 Hz power from rest, in %, over the head and over the blocks."""
    active, reference, labels = rhythm_power(dataset, slice(None), with_stopped=True)
    moving = np.unique(labels)
    names = [dataset.classes[label] for label in moving]
    means = np.array([active[labels == label].mean(axis=0) for label in moving])
    depths = percent_change(means, reference.mean(axis=0))
    running, sensors = depth_by_block(dataset), dataset.layout.sensors[0]
    stable = blocks_until_stable(running)
    course = f"stays within a tenth of that (shaded) from block {stable} of {len(running)}"
    course = course if stable < len(running) else "has not yet settled within a tenth (shaded)"
    by_sensor = [
        [name, *own] for name, own in zip(dataset.layout.names, depths.T.tolist(), strict=True)
    ]
    marked = sensors.sites_of(dataset.layout.chosen_rows)
    dots = "" if sensors.positions is None else " (large dots)"
    return Result(
        "Modulation depth",
        f"Change in {band_name(RHYTHM_BAND)} power {dataset.timeline.active_name}, from "
        f"{_reference_name(dataset)}. Over {dataset.layout.chosen_name}{dots} it is "
        f"{running[-1]:.1f} %{_which_trials(dataset)}, and {course}.",
        (
            Table("Depth per sensor", ("Sensor", *(f"{name} (%)" for name in names)), by_sensor),
            Table("Depth against blocks", ("Blocks", _DEPTH), [*enumerate(running.tolist(), 1)]),
        ),
        partial(_plot_depth, sensors, sensors.site_means(depths), names, marked, running),
        height=3.0 if len(names) < 3 else 4.2,
    )


def _plot_spectrograms(
    times: FloatArray,
    freqs: FloatArray,
    change: dict[str, FloatArray],
    classes: tuple[str, ...],
    axis: str,
    figure: Figure,
) -> None:
    """Times are in s, frequencies in Hz, and each change in %: (n_classes, n_times, n_freqs)."""
    scale = ColourScale.percent("Change in power (%)", np.array([*change.values()]), percentile=99)
    half_step, half_bin = _HOP_SECONDS / 2, freqs[0] / 2
    extent = (times[0] - half_step, times[-1] + half_step, half_bin, freqs[-1] + half_bin)
    panels = figure.subplots(len(change), len(classes), sharex=True, sharey=True, squeeze=False)
    for row, (region, by_class) in zip(panels, change.items(), strict=True):
        for axes, values in zip(row, by_class, strict=True):
            image = scale.show(axes, values.T, extent=extent, origin="lower", aspect="auto")
            axes.axvline(0, color="#111111", lw=0.8)
        side = f"{region.split()[1].capitalize()} sensors\n" if len(change) > 1 else ""
        row[0].set_ylabel(f"{side}Frequency (Hz)")
    for axes, name in zip(panels[0], classes, strict=True):
        axes.set_title(short(name))
    figure.supxlabel(axis, fontsize="medium")
    figure.colorbar(image, ax=panels, label=scale.label, pad=0.015, extend=scale.extend)


def _plot_depth(
    sensors: Sensors,
    depths: FloatArray,
    names: list[str],
    marked: IntArray,
    running: FloatArray,
    figure: Figure,
) -> None:
    heads, curve = figure.subplots(*((1, 2) if len(names) < 3 else (2, 1)))
    sensors.draw(
        heads, depths, [short(n) for n in names], ColourScale.percent(_DEPTH, depths), marked
    )
    reach = STABLE_SHARE * abs(running[-1])
    curve.axhspan(running[-1] - reach, running[-1] + reach, color=GREY, alpha=0.25, lw=0)
    curve.axhline(0, color=GREY, lw=0.8)
    curve.plot(np.arange(1, len(running) + 1), running, ".-", color=SERIES[0])
    curve.set(xlabel="Blocks so far", ylabel=_DEPTH)
    curve.locator_params(axis="x", integer=True)
