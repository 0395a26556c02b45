"""SAM images drawn as slices, in which a click adds or removes a virtual channel."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from megbci_gui.analysis.drawing import GREY, ColourScale, short
from megbci_gui.analysis.result import Result, Table
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.anatomy import Anatomy
from megbci_gui.dsp.beamformer import GRID_SPACING

_STEP_MM = 1e3 * GRID_SPACING
_LEVELS_PER_SLICE = 2
_REACH_MM = 0.8 * _STEP_MM  # of a click, to remove a channel
_SLICES = "sam slices"
_MRI_PIXELS = 5


@dataclass(frozen=True)
class SamImages:
    """Places are in millimetres in head coordinates: x to the right, y to the nose, z up."""

    grid: FloatArray  # (n_sources, 3)
    change: FloatArray  # (n_classes, n_sources), in %
    classes: tuple[str, ...]
    caption: str
    channels: FloatArray  # (n_channels, 3)

    anatomy: Anatomy | None = None  # to draw them on
    head_model: dict[str, Any] = field(default_factory=dict)  # the options that name it
    warnings: tuple[str, ...] = ()

    def result(self) -> Result:
        """The images as a figure, with tables of the virtual channels and the sources."""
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
            warnings=self.warnings,
            edit=self._edit,
            recipe_options={"virtual_channels_mm": self.channels.round(1).tolist()}
            | self.head_model,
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

    @property
    def _heights(self) -> FloatArray:
        levels = _LEVELS_PER_SLICE * (np.arange(self._pitch[2]) + 0.5) - 0.5
        return np.asarray(self.grid[:, 2].max() - _STEP_MM * levels)

    def _mri(self, anatomy: Anatomy) -> FloatArray:
        """One row of slices, at several pixels to each of the grid's steps."""
        x, y = (
            low + _STEP_MM * ((np.arange(n * _MRI_PIXELS) + 0.5) / _MRI_PIXELS - 0.5)
            for low, n in zip(self.grid.min(axis=0)[:2], self._pitch[:2], strict=True)
        )
        ys, zs, xs = np.meshgrid(y, self._heights, x, indexing="ij")
        places = np.column_stack([axis.ravel() for axis in (xs, ys, zs)])
        return anatomy.intensities(places / 1e3).reshape(len(y), -1)

    def _plot(self, figure: Figure) -> None:
        axes, (width, height, n_slices) = figure.subplots(), self._pitch
        axes.set_gid(_SLICES)
        scale = ColourScale.percent("Change in power (%)", self.change, percentile=99.9)
        canvas, opacity = self._canvas(), None
        if self.anatomy:
            extent = -0.5, canvas.shape[1] - 0.5, -0.5, canvas.shape[0] - 0.5
            under = np.tile(self._mri(self.anatomy), (len(self.classes), 1))
            axes.imshow(under, cmap="gray", vmin=0, vmax=1.2, origin="lower", extent=extent)
            opacity = (2.5 * np.abs(np.nan_to_num(canvas)) / scale.high - 0.75).clip(0, 0.85)
        image = scale.show(axes, canvas, origin="lower", interpolation="nearest", alpha=opacity)
        for row in range(len(self.classes)):
            x, y = self._on_canvas(self.channels, row)
            axes.plot(
                x,
                y,
                "o",
                ms=6.5,
                mfc="none",
                mec="#ffd21f" if self.anatomy else "#111111",
                mew=0.8,
                scalex=False,
            )
        heights = self._heights
        axes.set_xticks(width * (np.arange(n_slices) + 0.5) - 1, [f"{z:.0f}" for z in heights])
        middles = height * (np.arange(len(self.classes))[::-1] + 0.5) - 1
        axes.set_yticks(middles, [short(name) for name in self.classes])
        axes.plot([0, 50 / _STEP_MM], [0, 0], color=GREY, lw=1.5)
        axes.text(0, 0.6, "50 mm", fontsize=8, color=GREY)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.set_xlabel("Height z (mm); seen from above, nose up, left on the left")
        figure.colorbar(
            image, ax=axes, label="Change (%)", shrink=0.8, pad=0.01, extend=scale.extend
        )
        axes.set_anchor("C")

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
