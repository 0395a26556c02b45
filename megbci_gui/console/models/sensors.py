"""A system's sensors by type and by place on the head, in the units that people read."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from megbci_gui.core.channels import SENSOR_TITLES, SHOWN_UNITS
from megbci_gui.core.types import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    import mne


def unit_of(kind: str) -> tuple[str, float]:
    """The unit in which a channel type is shown, and how many make the SI unit."""
    return SHOWN_UNITS.get(kind, ("a.u.", 1.0))


@dataclass(frozen=True)
class SensorGroup:
    """The channels of one type. Those at one place, as a gradiometer pair is, share a site."""

    title: str
    kind: str
    picks: IntArray
    names: tuple[str, ...]
    site_of: IntArray  # for each channel
    positions: FloatArray  # (n_sites, 2), nose up, on a head of radius 1
    placed: bool  # False if the positions are unknown, and the sites stand in a grid

    @property
    def unit(self) -> str:
        return unit_of(self.kind)[0]

    @property
    def paired(self) -> bool:
        return len(self.positions) < len(self.picks)

    @cached_property
    def regions(self) -> dict[str, IntArray]:
        """The channels over each part of the head, as indices into `names`."""
        if not self.placed:
            return {self.title: np.arange(len(self.names))}
        x, y = (self.positions - self.positions.mean(axis=0))[self.site_of].T
        x, y = x / max(np.abs(x).max(), 1e-9), y / max(np.abs(y).max(), 1e-9)
        lobes = np.select(
            [np.abs(x) > 0.62, y > 0.35, y < -0.4], ["side", "front", "back"], "centre"
        )
        found = {
            f"{side} {lobe}": np.flatnonzero((lobes == lobe) & ((x < 0) == (side == "Left")))
            for lobe in ("front", "centre", "side", "back")
            for side in ("Left", "Right")
        }
        return {name: rows for name, rows in found.items() if rows.size}

    def names_at(self, site: int) -> list[str]:
        """The channels at a site."""
        return [self.names[i] for i in np.flatnonzero(self.site_of == site)]

    def among(self, names: Collection[str]) -> BoolArray:
        """Which channels are named."""
        return np.array([name in names for name in self.names])

    def sites_of(self, names: Collection[str]) -> frozenset[int]:
        """The sites of these channels."""
        return frozenset(self.site_of[self.among(names)].tolist())

    def site_means(self, values: FloatArray) -> FloatArray:
        """The mean of each site's finite channel values; NaN where it has none."""
        finite, n = np.isfinite(values), len(self.positions)
        totals = np.bincount(self.site_of[finite], values[finite], n)
        with np.errstate(invalid="ignore"):
            return totals / np.bincount(self.site_of[finite], minlength=n)

    def site_fields(self, values: FloatArray) -> FloatArray:
        """A signed value per site, or the root mean square where gradiometers come in pairs."""
        return np.sqrt(self.site_means(values**2)) if self.paired else self.site_means(values)


def sensor_groups(info: mne.Info) -> list[SensorGroup]:
    """A group for each type of brain sensor, or one for the commonest type if there is none."""
    kinds = np.array(info.get_channel_types())
    present = [kind for kind in SENSOR_TITLES if kind in kinds]
    if not present:
        present = [max(sorted(set(kinds.tolist())), key=kinds.tolist().count)]
    return [_group(info, kind, np.flatnonzero(kinds == kind)) for kind in present]


def _group(info: mne.Info, kind: str, picks: IntArray) -> SensorGroup:
    from megbci_gui.dsp.layout import sensor_positions

    found = sensor_positions(info, picks) if kind in SENSOR_TITLES else None
    if found is not None:
        known = np.isfinite(found).all(axis=1)
        picks, found = picks[known], found[known]
    positions = _grid(len(picks)) if found is None else found
    _, first, site_of = np.unique(
        positions.round(3), axis=0, return_index=True, return_inverse=True
    )
    names = tuple(info["ch_names"][pick] for pick in picks)
    title = SENSOR_TITLES.get(kind, "Channels")
    if kind == "mag" and "grad" not in info.get_channel_types():
        title = "MEG"  # MNE also types the axial gradiometers of CTF and KIT as `mag`.
    return SensorGroup(title, kind, picks, names, site_of, positions[first], found is not None)


def _grid(n: int) -> FloatArray:
    columns = int(np.ceil(np.sqrt(n)))
    y, x = np.divmod(np.arange(n), columns)
    places: FloatArray = np.column_stack([x - x.max() / 2, y.max() / 2 - y]) * 2 / columns
    return places
