"""Sensors of one type: their unit, and values drawn where they lie on the head."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull, KDTree

from megbci_gui.analysis.drawing import ColourScale, ink
from megbci_gui.core.channels import SENSOR_TITLES, SHOWN_UNITS, match_channels, require_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import FloatArray, Hand, IntArray
from megbci_gui.decoding.training.pooling import Pool
from megbci_gui.dsp.layout import Side, sensor_positions, sensor_sites, sensorimotor_picks

_PIXELS = 48
_HEAD_PITCH = (2.25, 2.6)
_MOST_IN_A_ROW = 6
_MARGIN = 0.15
_TURN = np.linspace(0, 2 * np.pi, 73)
_OUTLINE = np.r_[np.cos(_TURN), np.nan, -0.13, 0, 0.13], np.r_[np.sin(_TURN), np.nan, 1, 1.12, 1]
_FEWEST_SITES = 4
_MOST_NAMES = 16
_BOTH_SIDES: tuple[Side, ...] = ("left", "right")


@dataclass(frozen=True)
class Sensors:
    """`rows` says which of the cleaned channels these are."""

    title: str
    unit: str
    per_si: float
    rows: IntArray
    names: tuple[str, ...]
    sites: list[IntArray]  # indices into `rows`, of the sensors that share a place
    positions: FloatArray | None  # (n_sites, 2), NaN where unknown

    @property
    def site_names(self) -> list[str]:
        return [" + ".join(self.names[index] for index in site) for site in self.sites]

    def site_means(self, values: FloatArray) -> FloatArray:
        """From shape (..., n_cleaned_channels) to (..., n_sites)."""
        return np.stack([values[..., self.rows[site]].mean(axis=-1) for site in self.sites], -1)

    def sites_of(self, rows: IntArray) -> IntArray:
        """The indices of the sites that hold any of these rows."""
        return np.flatnonzero([np.isin(self.rows[site], rows).any() for site in self.sites])

    def draw(
        self,
        axes: Axes,
        values: FloatArray,
        titles: Sequence[str],
        scale: ColourScale,
        marked: IntArray | None = None,
    ) -> None:
        """A head for each row of `values`, shape (n_maps, n_sites).

        Sensors with no known places are drawn as a table of colours instead.
        """
        if self.positions is None:
            self._draw_cells(axes, values, titles, scale)
        else:
            _draw_heads(axes, self.positions, values, titles, scale, marked)

    def _draw_cells(
        self, axes: Axes, values: FloatArray, titles: Sequence[str], scale: ColourScale
    ) -> None:
        scale.add_bar(axes, scale.show(axes, values.T, aspect="auto", interpolation="nearest"))
        step = -(-len(self.sites) // _MOST_NAMES)
        axes.set_yticks(range(0, len(self.sites), step), self.site_names[::step], fontsize=8)
        axes.set_xticks(range(len(titles)), titles)
        axes.set_ylabel("Sensor (no known position)")


@dataclass(frozen=True)
class Layout:
    """The channels that are analysed. A "row" is an index into `picks` and `names`."""

    picks: IntArray
    names: list[str]
    sensors: list[Sensors]
    regions: Mapping[str, IntArray]  # the rows that were chosen, or over each hand area that moves
    decoding_rows: IntArray  # those that were chosen, or over both hand areas

    @property
    def chosen_rows(self) -> IntArray:
        return np.unique(np.concatenate(list(self.regions.values())))

    @property
    def chosen_name(self) -> str:
        first, *others = self.regions
        return "the sensorimotor sensors of both sides" if others else first

    def sensors_of(self, row: int) -> Sensors:
        """The group of sensors, all of one type, that holds a row."""
        return next(sensors for sensors in self.sensors if row in sensors.rows)


def plan_layout(pool: Pool, chosen: Sequence[str], hand: Hand | None, motor_only: bool) -> Layout:
    """The pool's good sensors. With `motor_only`, the chosen or else the sensorimotor ones."""
    info, good = pool.info, pool.cleaning.ch_names
    for name, row in zip(chosen, match_channels(chosen, good), strict=True):
        if row is None:
            raise MegbciError(f"{name} is not a good sensor here. {suggest(name, good)}")
    picks = require_channels(good, info["ch_names"])
    if chosen:
        decoding = require_channels(chosen, info["ch_names"])
        regions = {"the chosen sensors": decoding}
    else:
        decoding = sensorimotor_picks(info, "both")[0]
        opposite: dict[Hand | None, tuple[Side, ...]] = {"left": ("right",), "right": ("left",)}
        found = {side: sensorimotor_picks(info, side) for side in opposite.get(hand, _BOTH_SIDES)}
        regions = {f"the {side} sensorimotor sensors": found[side][0] for side in found}
        if any(doubt for _, doubt in found.values()):
            regions = {"all the sensors": picks}
    if motor_only:
        picks = np.unique(decoding)
    rows = {name: np.flatnonzero(np.isin(picks, own)) for name, own in regions.items()}
    names = [info["ch_names"][pick] for pick in picks]
    sensors = sensors_by_type(info, picks)
    return Layout(picks, names, sensors, rows, np.flatnonzero(np.isin(picks, decoding)))


def sensors_by_type(info: mne.Info, picks: IntArray) -> list[Sensors]:
    """The channels `picks`, split by type."""
    types = np.array(info.get_channel_types())[picks]
    groups: list[Sensors] = []
    for kind, title in SENSOR_TITLES.items():
        unit, per_si = SHOWN_UNITS[kind]
        if not (rows := np.flatnonzero(types == kind)).size:
            continue
        if kind == "mag" and not groups:
            title = "MEG"  # MNE calls axial gradiometers magnetometers too.
        sites = sensor_sites(info, picks[rows])
        positions = sensor_positions(info, picks[rows][[site[0] for site in sites]])
        if positions is not None and not _spread_out(positions):
            positions = None
        names = tuple(info["ch_names"][pick] for pick in picks[rows])
        groups.append(Sensors(title, unit, per_si, rows, names, sites, positions))
    return groups


def _spread_out(positions: FloatArray) -> bool:
    known = positions[np.isfinite(positions).all(axis=1)]
    return len(known) >= _FEWEST_SITES and bool(np.linalg.eigvalsh(np.cov(known.T))[0] > 1e-4)


def _draw_heads(
    axes: Axes,
    positions: FloatArray,
    values: FloatArray,
    titles: Sequence[str],
    scale: ColourScale,
    marked: IntArray | None,
) -> None:
    """`positions` has shape (n_sites, 2), and `values` (n_maps, n_sites)."""
    # All the heads share one set of axes, because each set costs more to lay out than to draw.
    per_row = len(values) if len(values) <= _MOST_IN_A_ROW else -(-len(values) // 2)
    rows, columns = np.divmod(np.arange(len(values)), per_row)
    xs, ys = _HEAD_PITCH[0] * columns, -_HEAD_PITCH[1] * rows
    known = np.isfinite(positions).all(axis=1)
    # As in MNE, sensors below the equator lie outside the head's outline.
    reach = max(np.linalg.norm(positions[known], axis=1).max() + 0.05, 1.0)
    positions, outline = positions / reach, np.divide(_OUTLINE, reach)
    for x, y, own, title in zip(xs, ys, values, titles, strict=True):
        pixels, opacity = _interpolated(positions[known], own[known])
        extent = x - 1, x + 1, y - 1, y + 1
        image = scale.show(axes, pixels, extent=extent, origin="lower", alpha=opacity)
        image.set_clip_path(Circle((x, y), 1, transform=axes.transData))
        axes.plot(x + outline[0], y + outline[1], color=ink(), lw=0.8)
        axes.text(x, y - 1.08, title, ha="center", va="top")
    for chosen, size in ((known, 1.0), (marked, 3.2)):
        if chosen is not None:
            dots = positions[chosen, None] + np.column_stack([xs, ys])
            axes.plot(*dots.reshape(-1, 2).T, "o", ms=size, mew=0, color="#111111")
    axes.set(xlim=(-1.1, xs.max() + 1.1), ylim=(ys.min() - 1.35, 1.18))
    axes.set_axis_off()
    scale.add_bar(axes, image)


def _interpolated(positions: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """An image, and an opacity that fades beyond the sensors and hides those whose value is NaN."""
    ticks = 2 * (np.arange(_PIXELS) + 0.5) / _PIXELS - 1
    pixels = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    # A linear kernel never overshoots far, so a map shows no peak that no sensor saw.
    used = np.isfinite(values)
    image = np.full(len(pixels), values[used].mean() if used.any() else 0.0)
    if used.sum() > 1:
        image = RBFInterpolator(positions[used], values[used], kernel="linear")(pixels)
    sides = ConvexHull(positions).equations
    outside = (pixels @ sides[:, :2].T + sides[:, 2]).max(axis=1)
    opacity = np.clip((_MARGIN - outside) * _PIXELS / 4, 0, 1)
    opacity *= used[KDTree(positions).query(pixels)[1]]
    return image.reshape(_PIXELS, _PIXELS), opacity.reshape(_PIXELS, _PIXELS)
