"""Colours and marks that the figures share. They suit light and dark backgrounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from megbci_gui.core.types import FloatArray

GREY = "#8a8f98"
# After Okabe and Ito, so that colour-blind people can tell them apart.
SERIES = ("#3d9bd8", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#8f7fe0", "#b8ad1f", GREY)


def ink() -> str:
    """The colour of text in the caller's style."""
    return str(rcParams["text.color"])


@dataclass(frozen=True)
class ColourScale:
    """A colour scale, and the label of its bar."""

    label: str
    low: float
    high: float
    colours: str = "viridis"
    whole: bool = False  # the values are counts
    clipped: bool = False  # some lie beyond its ends

    @classmethod
    def signed(cls, label: str, values: FloatArray, percentile: float = 100) -> ColourScale:
        """Blue below zero and red above."""
        sizes = np.abs(values[np.isfinite(values)])
        limit = float(np.percentile(sizes, percentile)) if sizes.any() else 1.0
        return cls(label, -limit, limit, "RdBu_r", clipped=percentile < 100)

    @classmethod
    def percent(cls, label: str, values: FloatArray, percentile: float = 100) -> ColourScale:
        """For a change of power, which cannot fall below -100 %."""
        scale = cls.signed(label, values, percentile)
        return scale if scale.high <= 100 else cls(label, -100, 100, scale.colours, clipped=True)

    @property
    def extend(self) -> Literal["neither", "both", "max"]:
        """Which ends of the bar get an arrow."""
        return "neither" if not self.clipped else "max" if self.low == -100 else "both"

    @classmethod
    def rising(cls, label: str, values: FloatArray, low: float = 0.0) -> ColourScale:
        """A scale from `low` to the largest of `values`."""
        high = float(values[np.isfinite(values)].max(initial=low))
        return cls(label, low, high if high > low else low + 1)

    def show(self, axes: Axes, pixels: FloatArray, **options: Any) -> AxesImage:
        """Draw an image, shape (n_rows, n_columns), in this scale."""
        options.setdefault("interpolation", "bilinear")
        return axes.imshow(pixels, cmap=self.colours, vmin=self.low, vmax=self.high, **options)

    def add_bar(self, axes: Axes, image: AxesImage) -> None:
        """A bar that keeps to the side of the axes, however their aspect shrinks them."""
        box = axes.get_window_extent()
        shape = 1 / axes.get_data_ratio() if axes.get_aspect() == 1 else box.width / box.height
        width = 0.045 / shape
        bar = axes.inset_axes((1 + width, 0.1, width, 0.8))
        ticks = range(int(self.high) + 1) if self.whole else None
        axes.figure.colorbar(image, cax=bar, label=self.label, ticks=ticks, extend=self.extend)


def row_of_axes(figure: Figure, n: int, **options: Any) -> list[Axes]:
    """Add `n` axes side by side."""
    return list(figure.subplots(1, n, squeeze=False, **options)[0])


def mark_zero(axes: Axes) -> None:
    """Draw a line at time zero."""
    axes.axvline(0, color=GREY, lw=0.8)


def mark_chance(axes: Axes, chance: float, threshold: float | None = None) -> None:
    """The level of chance and, above it, the level that it passes one time in twenty."""
    axes.axhline(chance, color=GREY, lw=1, ls="--", label="chance")
    if threshold is not None:
        axes.axhline(threshold, color=GREY, lw=1, ls=":", label="p = 0.05")


def legend(axes: Axes, labels: Sequence[str] | None = None) -> None:
    """A legend beside the axes. `labels` are the user's names for their first lines."""
    handles = axes.get_legend_handles_labels()[0] if labels is None else axes.lines[: len(labels)]
    texts = [str(handle.get_label()) for handle in handles] if labels is None else labels
    axes.legend(handles, [short(t) for t in texts], loc="upper left", bbox_to_anchor=(1, 1))


def short(label: str) -> str:
    """A label on one line, of a length that leaves room for the figure."""
    label = "".join(sign if sign.isprintable() else " " for sign in label)
    return label if len(label) <= 28 else f"{label[:27]}…"
