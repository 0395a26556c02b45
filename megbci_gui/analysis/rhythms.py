"""Changes in rhythms: spectrograms per class (Sudre 2008), modulation depth (Foldes 2011)."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import GREY, SERIES, ColourScale, short
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors
from megbci_gui.analysis.statistics import (
    STABLE_SHARE,
    blocks_until_stable,
    percent_change,
    running_depth,
)
from megbci_gui.analysis.trial_features import (
    RHYTHM_BAND,
    SPECTROGRAM_HOP_SECONDS,
    SPECTROGRAM_SECONDS,
    band_name,
)
from megbci_gui.core.types import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEPTH = "Modulation depth (%)"
# In these the wrist has stopped, and the rebound would cancel the others' drop.
STOPPED_CLASSES = ("RNO", "LNO")


def spectrograms(dataset: Dataset) -> Result:
    """Each class's change in power, in %, over time and frequency."""
    power = dataset.features.spectrograms[..., 1:]
    times, freqs = dataset.features.spectrogram_axes
    freqs, timeline = freqs[1:], dataset.timeline
    if dataset.rest is not None:
        settled = (times >= timeline.active[0]) & (times <= timeline.active[1])
        reference = power[dataset.rest][:, settled].mean(axis=1)
    else:
        quiet = times <= -SPECTROGRAM_SECONDS / 2 + 1e-6
        reference = np.average(power[:, :, quiet].mean(axis=2), 0, np.bincount(dataset.labels))
    by_sensor = percent_change(power, reference[:, None])
    change = {
        name: by_sensor[:, np.isin(dataset.chosen_rows, rows)].mean(axis=1)
        for name, rows in dataset.regions.items()
    }
    rows: list[list[Cell]] = [
        [region, name, time, *values]
        for region, by_class in change.items()
        for name, own in zip(dataset.classes, by_class.tolist(), strict=True)
        for time, values in zip(times.tolist(), own, strict=True)
    ]
    columns = ("Sensors", "Class", "Time (s)", *(f"Change at {freq:.3g} Hz (%)" for freq in freqs))
    return Result(
        "Spectrograms",
        f"Change in power from {dataset.reference_name}, averaged over "
        f"{' (above) and '.join(change)}. "
        f"Windows of {1e3 * SPECTROGRAM_SECONDS:g} ms, every {1e3 * SPECTROGRAM_HOP_SECONDS:g} ms.",
        (Table("Spectrograms", columns, rows),),
        partial(_plot_spectrograms, times, freqs, change, dataset.classes, timeline.cue_axis),
        height=1 + 1.8 * len(change),
    )


def rhythm_power(dataset: Dataset) -> tuple[FloatArray, FloatArray, IntArray]:
    """Power in the moving trials and in their reference, (n_trials, n_channels), and classes."""
    trials, labels = dataset.features.trials, dataset.labels
    active = np.array([trial.active[:, 0] for trial in trials])
    if dataset.rest is not None:
        moving = labels != dataset.rest
        return active[moving], active[~moving], labels[moving]
    baseline = [trial.baseline[:, 0] for trial in trials if trial.baseline is not None]
    return active, np.array(baseline), labels


def depth_by_block(dataset: Dataset) -> FloatArray:
    """The chosen sensors' modulation depth after each block, of one trial for each class."""
    active, reference, labels = rhythm_power(dataset)
    rows = dataset.chosen_rows
    if dataset.rest is not None:
        return running_depth(active[:, rows], reference[:, rows])
    n_blocks = np.bincount(labels).min()
    moving = [index for index, name in enumerate(dataset.classes) if name not in STOPPED_CLASSES]
    moving = moving or list(range(len(dataset.classes)))
    blocks = np.array([np.flatnonzero(labels == label)[:n_blocks] for label in moving])
    return running_depth(*(power[:, rows][blocks].mean(axis=0) for power in (active, reference)))


def modulation_depth(dataset: Dataset) -> Result:
    """The change in 8 to 28 Hz power from rest, in %, over the head and over the blocks."""
    active, reference, labels = rhythm_power(dataset)
    moving = np.unique(labels)
    names = [dataset.classes[label] for label in moving]
    means = np.array([active[labels == label].mean(axis=0) for label in moving])
    depths = percent_change(means, reference.mean(axis=0))
    running, sensors = depth_by_block(dataset), dataset.sensors[0]
    stable = blocks_until_stable(running)
    course = f"stays within a tenth of that (shaded) from block {stable} of {len(running)}"
    course = course if stable < len(running) else "has not yet settled within a tenth (shaded)"
    which = " in YES trials" if dataset.output_type == "yesno" else ""
    by_sensor = [[name, *own] for name, own in zip(dataset.names, depths.T.tolist(), strict=True)]
    marked = sensors.sites_of(dataset.chosen_rows)
    dots = "" if sensors.positions is None else " (large dots)"
    return Result(
        "Modulation depth",
        f"Change in {band_name(RHYTHM_BAND)} power {dataset.timeline.active_name}, from "
        f"{dataset.reference_name}. Over {dataset.chosen_name}{dots} it is "
        f"{running[-1]:.1f} %{which}, and {course}.",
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
    scale = ColourScale.percent("Change in power (%)", np.array([*change.values()]), percentile=99)
    half_step, half_bin = SPECTROGRAM_HOP_SECONDS / 2, freqs[0] / 2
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
