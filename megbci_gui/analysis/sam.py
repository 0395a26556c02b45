"""SAM images of each class, with virtual channels that can be edited (Battapady et al. 2009)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft, signal

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.digest import band_name
from megbci_gui.analysis.drawing import Scale, ink, short
from megbci_gui.analysis.result import Result, Table
from megbci_gui.analysis.statistics import percent_change
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.beamformer import (
    GRID_SPACING,
    peaks_in_turn,
    sam_weights,
    source_power,
    sphere_lead_fields,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND = (15, 30)
_N_CHANNELS = 24
# With much less, a strong source that lies between the grid's points cancels itself.
_REGULARISATION = 1.0
_STEP_MM = 1e3 * GRID_SPACING
_LEVELS_PER_SLICE = 2
_REACH_MM = 0.8 * _STEP_MM  # of a click, to remove a channel
_SLICES = "sam slices"
_EDITING = "In the console, a click adds or removes one."


@dataclass(frozen=True)
class SamImages:
    """Places are in millimetres in head coordinates: x to the right, y to the nose, z up."""

    grid: FloatArray  # (n_sources, 3)
    change: FloatArray  # (n_classes, n_sources), in %
    classes: tuple[str, ...]
    caption: str
    channels: FloatArray  # (n_channels, 3)

    def result(self) -> Result:
        units = [f"{axis} (mm)" for axis in "xyz"] + [f"{name} (%)" for name in self.classes]
        nearest = [np.linalg.norm(self.grid - place, axis=1).argmin() for place in self.channels]
        channels = np.column_stack([self.channels, self.change.T[np.array(nearest, dtype=int)]])
        images = np.column_stack([self.grid, self.change.T]).round(2)
        return Result(
            "SAM slices",
            self.caption,
            (
                Table("Virtual channels", units, channels.tolist()),
                Table("SAM images", units, images.tolist()),
            ),
            self._plot,
            height=0.8 + 1.25 * len(self.classes),
            edit=self._edit,
            recipe_options={"virtual_channels_mm": self.channels.round(1).tolist()},
        )

    @cached_property
    def _pitch(self) -> IntArray:
        """The width and height of a slice with its margin, and the number of slices."""
        pitch: IntArray = np.rint(self._in_slices(self.grid)).astype(int).max(axis=0) + np.array(
            [2, 2, 1]
        )
        return pitch

    def _in_slices(self, places: FloatArray) -> FloatArray:
        steps: FloatArray = (places - self.grid.min(axis=0)) / _STEP_MM
        top = np.ptp(self.grid[:, 2]) / _STEP_MM
        # Counted from the top, where a single level is only a speck.
        depths = np.floor((top - steps[:, 2] + 0.5) / _LEVELS_PER_SLICE)
        steps[:, 2] = np.clip(depths, 0, round(top) // _LEVELS_PER_SLICE)
        return steps

    def _on_canvas(self, places: FloatArray, row: int) -> tuple[FloatArray, FloatArray]:
        x, y, depth = self._in_slices(places).T
        return depth * self._pitch[0] + x, (len(self.classes) - 1 - row) * self._pitch[1] + y

    def _canvas(self) -> FloatArray:
        """All the slices side by side. A pixel has the strongest change in its slice's depth."""
        width, height, n_slices = self._pitch
        canvas = np.full((height * len(self.classes), width * n_slices), np.nan)
        for row, change in enumerate(self.change):
            order = np.argsort(np.abs(change))
            x, y = (np.rint(axis).astype(int) for axis in self._on_canvas(self.grid[order], row))
            canvas[y, x] = change[order]
        return canvas

    def _plot(self, figure: Figure) -> None:
        axes, (width, height, n_slices) = figure.subplots(), self._pitch
        axes.set_gid(_SLICES)
        scale = Scale.signed("Change in power (%)", self.change, percentile=99.9)
        image = scale.show(axes, self._canvas(), origin="lower", interpolation="nearest")
        for row in range(len(self.classes)):
            x, y = self._on_canvas(self.channels, row)
            axes.plot(x, y, "o", ms=6.5, mfc="none", mec="#111111", mew=0.8, scalex=False)
        levels = _LEVELS_PER_SLICE * (np.arange(n_slices) + 0.5) - 0.5
        heights = self.grid[:, 2].max() - _STEP_MM * levels
        axes.set_xticks(width * (np.arange(n_slices) + 0.5) - 1, [f"{z:.0f}" for z in heights])
        middles = height * (np.arange(len(self.classes))[::-1] + 0.5) - 1
        axes.set_yticks(middles, [short(name) for name in self.classes])
        axes.plot([0, 50 / _STEP_MM], [0, 0], color=ink(), lw=1.5)
        axes.text(0, 0.6, "50 mm", fontsize=8)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.set_xlabel("Height z (mm); seen from above, nose up, left on the left")
        scale.add_bar(axes, image)

    def _edit(self, axes: Axes, x: float, y: float) -> Result | None:
        """Remove the channel under a click, or else add one there."""
        row = len(self.classes) - 1 - int((y + 0.5) // self._pitch[1])
        if axes.get_gid() != _SLICES or not 0 <= row < len(self.classes):
            return None
        distances = self._distances(self.channels, row, x, y)
        if distances.min(initial=np.inf) < _REACH_MM:
            return replace(self, channels=np.delete(self.channels, distances.argmin(), 0)).result()
        distances = self._distances(self.grid, row, x, y)
        if distances.min() > _STEP_MM:
            return None
        under = np.flatnonzero(distances < distances.min() + 1e-3)
        place = self.grid[under[np.abs(self.change[row, under]).argmax()]]
        return replace(self, channels=np.vstack([self.channels, place])).result()

    def _distances(self, places: FloatArray, row: int, x: float, y: float) -> FloatArray:
        xs, ys = self._on_canvas(places, row)
        distances: FloatArray = _STEP_MM * np.hypot(xs - x, ys - y)
        return distances


def sam_slices(dataset: Dataset) -> Result:
    """The decoder's own images if it made them from these recordings, and otherwise new ones."""
    decoder = dataset.decoder if dataset.trained_the_decoder else None
    state = decoder.state if decoder else {}
    # A decoder keeps the beta band last. Given its virtual channels, it images only those.
    channels = 1e3 * state["positions_"][-1] if "positions_" in state else None
    if decoder and channels is not None and len(state["grid_"]) > len(channels):
        caption = (
            "The decoder's own images and virtual channels (circles): the change in beta power "
            f"from before the cue to its last window. {_EDITING}"
        )
        grid, change = 1e3 * state["grid_"], 100 * state["images_"][-1].astype(float)
        return SamImages(grid, change, decoder.outputs, caption, channels).result()
    return _new_images(dataset, channels).result()


def _new_images(dataset: Dataset, channels: FloatArray | None) -> SamImages:
    active, control = _covariances(dataset)
    dataset.progress(0.95, "Computing the beamformer")
    fields = sphere_lead_fields(dataset.info, dataset.names, ctf_grade=dataset.cleaning.ctf_grade)
    # One set of weights serves every class, so that their images can be compared.
    weights = sam_weights(fields, (active.mean(axis=0) + control) / 2, _REGULARISATION)
    power = np.array([source_power(weights, covariance) for covariance in active])
    change = percent_change(power, source_power(weights, control))
    reference = "rest" if dataset.rest is not None else f"just before {dataset.timeline.cue_name}"
    caption = (
        f"Change in {band_name(_BAND)} power {dataset.timeline.active_name}, from "
        f"{reference}, in a spherical head. Circles are virtual channels, at first "
        f"{'the peaks' if channels is None else 'those of the decoder'}. {_EDITING}"
    )
    if channels is None:
        peaks = peaks_in_turn(fields.positions, np.abs(np.log1p(change / 100)), _N_CHANNELS)
        channels = 1e3 * fields.positions[peaks]
    classes = tuple(name for index, name in enumerate(dataset.classes) if index != dataset.rest)
    return SamImages(1e3 * fields.positions, change, classes, caption, channels)


def _covariances(dataset: Dataset) -> tuple[FloatArray, FloatArray]:
    """In the band: of each moving class, shape (n_classes, n, n), and of their reference."""
    timeline, n = dataset.timeline, len(dataset.names)
    active, control = np.zeros((len(dataset.classes), n, n)), np.zeros((n, n))
    for index, ((run, trial), label) in enumerate(zip(dataset.trials, dataset.labels, strict=True)):
        dataset.progress(0.9 * index / len(dataset.trials), "Reading the trials")
        start, stop = (timeline.zero(trial) + timeline.samples(time) for time in timeline.active)
        active[label] += band_covariance(dataset.read(run, start, stop), timeline.sfreq)
        if dataset.rest is None:
            # Of one length, or the weights would fit the noise of one window more than the other's.
            first = max(trial.cue - (stop - start), timeline.span(trial)[0])
            baseline = dataset.read(run, first, trial.cue)
            control += band_covariance(baseline, timeline.sfreq) / len(dataset.trials)
    active /= np.bincount(dataset.labels)[:, None, None]
    if dataset.rest is None:
        return active, control
    return np.delete(active, dataset.rest, axis=0), active[dataset.rest]


def band_covariance(window: FloatArray, sfreq: float) -> FloatArray:
    """The mean cross-spectral density in the band, which does not depend on the window's length."""
    taper = signal.get_window(("tukey", 0.5), window.shape[1])
    freqs = fft.rfftfreq(len(taper), 1 / sfreq)
    spectrum = fft.rfft((window - window.mean(axis=1, keepdims=True)) * taper)
    terms = np.ascontiguousarray(spectrum[:, (freqs >= _BAND[0]) & (freqs <= _BAND[1])])
    parts = terms.view(float)
    covariance: FloatArray = parts @ parts.T * (2 / (sfreq * (taper @ taper) * terms.shape[1]))
    return covariance
