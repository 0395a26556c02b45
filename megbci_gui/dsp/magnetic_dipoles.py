"""Locate a small coil inside the helmet from its field at the sensors."""

from functools import cached_property

import mne
import numpy as np
from scipy import linalg
from scipy.spatial import Delaunay, KDTree

from megbci_gui.core.channels import type_picks
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.dsp.fields import Coils

_NOISE = {"mag": 20e-15, "grad": 5e-13}  # the usual ratio of the two types' noise
_STEP, _SETTLED, _LONGEST_STEP = 1e-5, 2e-5, 0.015  # metres
_MOST_STEPS = 25
_GRID_SPACING = 0.02  # metres
_GRID_PIECE = 32  # places at a time, so that no single step holds up the other threads


class DipoleLocator:
    """Fits magnetic dipoles to fields at the sensors `picks`, in the device's frame."""

    def __init__(self, info: mne.Info) -> None:
        self.picks = type_picks(info, "mag", "grad")
        self.types = np.array(info.get_channel_types(self.picks))
        self._coils = Coils.of(info, self.picks)
        self._usual_scale = 1 / np.array([_NOISE[kind] for kind in self.types])
        self._sound: BoolArray = np.zeros(len(self.picks), dtype=bool)
        self.use_only(~self._sound)

    def use_only(self, sound: BoolArray) -> None:
        """Leave out the sensors where `sound`, shape (n_sensors,), is false."""
        if not np.array_equal(sound, self._sound):
            self._sound, self._scale = sound, self._usual_scale * sound
            self._room = linalg.orth(self._coils.room_fields() * self._scale[:, None], 1e-6)

    def whitened(self, fields: FloatArray) -> FloatArray:
        """Fields, shape (n_sensors, n), in units of noise and without what the room could make."""
        scaled = fields * self._scale[:, None]
        clean: FloatArray = scaled - self._room @ (self._room.T @ scaled)
        return clean

    def locate(self, pattern: FloatArray, start: FloatArray | None) -> tuple[FloatArray, float]:
        """The place of the dipole that best gives a whitened pattern, and the share it explains.

        Without a `start`, the whole helmet is searched.
        """
        if start is None:
            places, fields = self._grid
            start = places[np.linalg.norm(self._misfits(pattern, fields), axis=1).argmin()]
        place = start
        for _ in range(_MOST_STEPS):  # Gauss-Newton
            fields = self._coils.magnetic_dipoles(place + _STEP * np.eye(4, 3, -1))
            here, *beside = self._misfits(pattern, fields)
            step = np.linalg.lstsq((here - beside).T / _STEP, here)[0]
            size = float(np.linalg.norm(step))
            place = place + step * _LONGEST_STEP / max(size, _LONGEST_STEP)
            explained = 1 - float(here @ here / (pattern @ pattern))
            if size < _SETTLED or explained < 0.1:
                break
        return place, explained

    @cached_property
    def _grid(self) -> tuple[FloatArray, FloatArray]:
        """Places throughout the helmet, (n, 3), and their fields, (n_sensors, n, 3)."""
        sensors = self._coils.points.mean(axis=1)
        axes = map(np.arange, sensors.min(axis=0), sensors.max(axis=0), [_GRID_SPACING] * 3)
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        # The helmet is open at the face, where the forehead's coils may lie outside its hull.
        hull = Delaunay(np.vstack([sensors, np.add(sensors, (0, _GRID_SPACING, 0))]))
        is_clear = KDTree(sensors).query(places)[0] > _GRID_SPACING
        places = places[is_clear & (hull.find_simplex(places) >= 0)]
        pieces = np.array_split(places, 1 + len(places) // _GRID_PIECE)
        return places, np.hstack([self._coils.magnetic_dipoles(piece) for piece in pieces])

    def _misfits(self, pattern: FloatArray, fields: FloatArray) -> FloatArray:
        """What the best dipole at each place leaves unexplained, shape (n_places, n_sensors)."""
        fields = self.whitened(fields.reshape(len(pattern), -1))
        fields = fields.reshape(len(pattern), -1, 3).swapaxes(0, 1)
        moments = np.linalg.solve(fields.mT @ fields, (pattern @ fields)[:, :, None])
        misfits: FloatArray = pattern - (fields @ moments)[:, :, 0]
        return misfits
