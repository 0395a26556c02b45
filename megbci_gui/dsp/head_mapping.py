"""Give the sensors the readings that they would have with the head where it was in training.

The field outside the head equals that of a layer of magnetic dipoles inside it. The layer is
estimated by minimum norm, and the readings are corrected by the difference between its field at
the two positions. Sensor noise and the room's fields, which do not move, are left as they are.
"""

from bisect import insort
from dataclasses import dataclass

import mne
import numpy as np
from scipy import linalg

from megbci_gui.core.channels import type_picks
from megbci_gui.core.events import HEAD, Event
from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.dsp.fields import Coils, are_placed
from megbci_gui.dsp.geometry import distance_mm, head_origin, head_position, spread_on_sphere
from megbci_gui.dsp.spatial import is_opm

STEP_MM = 1.0  # A smaller movement is not logged.
FURTHEST_MM = 40.0
_FEWEST_SENSORS = 60
_N_DIPOLES = 400
_LAYER_RADIUS, _CLEARANCE = 0.07, 0.025  # metres
# Variances, as shares of the layer's at the sensors.
_NOISE_SHARE, _ROOM_SHARE = 1e-3, 10.0


@dataclass(frozen=True)
class TrainingHead:
    """The 4 x 4 device-to-head transform in training, and the head's centre, shape (3,)."""

    position: FloatArray
    origin: FloatArray

    @classmethod
    def of(cls, info: mne.Info) -> "TrainingHead | None":
        """None unless the recording has a helmet, and the head's place in it."""
        picks, position = type_picks(info, "mag", "grad"), head_position(info)
        if position is None or len(picks) < _FEWEST_SENSORS or is_opm(info):
            return None
        head = cls(position, head_origin(info))
        return head if are_placed(info, picks) and head.layer(Coils.of(info, picks)).size else None

    def centred(self, coils: Coils, position: FloatArray) -> Coils:
        """The sensors about the head's centre, for a 4 x 4 device-to-head transform."""
        transform = position.copy()
        transform[:3, 3] -= self.origin
        return coils.moved(transform)

    def layer(self, coils: Coils) -> FloatArray:
        """The dipoles' places about the head's centre, shape (n, 3); none if there is no room."""
        nearest = np.linalg.norm(self.centred(coils, self.position).points, axis=2).min()
        radius = min(_LAYER_RADIUS, nearest - _CLEARANCE)
        return radius * spread_on_sphere(_N_DIPOLES if radius > 0.03 else 0, lowest=-1)


def head_event(sample: int, position: FloatArray) -> Event:
    """The event that logs a 4 x 4 device-to-head transform, which holds from `sample` on."""
    text = " ".join(f"{value:.5f}" for value in position[:3].ravel())
    return Event(sample, HEAD, origin="clock", text=text)


def logged_position(text: str) -> FloatArray | None:
    """The 4 x 4 transform in a head event's text, or None if it holds none."""
    try:
        position = np.vstack([np.array(text.split(), dtype=float).reshape(3, 4), [0, 0, 0, 1]])
    except ValueError:
        return None
    return position if abs(np.linalg.det(position) - 1) < 0.01 else None


class HeadMapper:
    """Maps one stream's sensors `picks`, of which only `rows` are wanted."""

    def __init__(self, head: TrainingHead, info: mne.Info, picks: IntArray, rows: IntArray) -> None:
        self._head, self._rows = head, rows
        self._coils = Coils.of(info, picks)
        self._good: BoolArray = ~np.isin(np.array(info["ch_names"])[picks], info["bads"])
        self._layer = head.layer(self._coils)
        self._wanted = head.centred(self._coils, head.position).radial_dipoles(self._layer)
        # Tesla and tesla per metre are put on one footing by the layer's field in each.
        types, power = np.array(info.get_channel_types(picks)), (self._wanted**2).sum(axis=1)
        self._scale = np.array([power[types == kind].mean() ** -0.5 for kind in types])
        room = (self._coils.room_fields() * self._scale[:, None])[self._good]
        room = linalg.orth(room, 1e-6)
        self._others = _ROOM_SHARE * len(room) * room @ room.T + _NOISE_SHARE * np.eye(len(room))
        self._due: list[tuple[int, str]] = []
        self._prepared: dict[str, FloatArray | None] = {}
        self._n_samples = 0
        position = head_position(info)
        self._matrix = None if position is None else self._correction(position)
        self.reset()

    def prepare(self, text: str) -> None:
        """Work out the matrix for a head event that is to come. Any thread may call this."""
        self._prepared = {text: self._correction(logged_position(text))}

    def mark(self, event: Event) -> None:
        """Change to the event's head position at the event's sample."""
        insort(self._due, (event.sample, event.text))

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._last: FloatArray | None = None
        self._offset: FloatArray = np.zeros((len(self._rows), 1))

    def push(self, sensors: FloatArray) -> FloatArray | None:
        """What to add to the wanted rows of the next samples, (n_sensors, n_samples); or None."""
        first, self._n_samples = self._n_samples, self._n_samples + sensors.shape[1]
        if self._last is None:
            # A SQUID's offset is arbitrary, so only changes from here on are mapped.
            self._last = sensors[:, :1].astype(float)
            self._offset = -self._mapped(self._last)
        changes, done = [], 0
        while self._due and self._due[0][0] < self._n_samples:
            sample, text = self._due.pop(0)
            stop = max(sample - first, done)
            changes.append(self._mapped(sensors[:, done:stop]) + self._offset)
            edge, done = sensors[:, stop - 1 : stop] if stop else self._last, stop
            # A new matrix must not put a step into the filters.
            self._offset = self._offset + self._mapped(edge)
            ready = self._prepared
            self._matrix = ready[text] if text in ready else self._correction(logged_position(text))
            self._offset -= self._mapped(edge)
        self._last = sensors[:, -1:].astype(float)
        if self._matrix is None and not changes and not self._offset.any():
            return None
        return np.hstack([*changes, self._mapped(sensors[:, done:]) + self._offset])

    def _mapped(self, sensors: FloatArray) -> FloatArray:
        if self._matrix is None:
            return np.zeros((len(self._rows), sensors.shape[1]))
        return self._matrix @ sensors

    def _correction(self, position: FloatArray | None) -> FloatArray | None:
        """Shape (n_rows, n_sensors); None if the head has not moved, or is too far to map."""
        if position is None or not 0.1 < distance_mm(position, self._head.position) < FURTHEST_MM:
            return None
        coils = self._head.centred(self._coils, position)
        if np.linalg.norm(coils.points, axis=2).min() < np.linalg.norm(self._layer[0]) + 0.005:
            return None
        now = coils.radial_dipoles(self._layer)
        seen = (now * self._scale[:, None])[self._good]
        factor = linalg.cho_factor(seen @ seen.T + self._others)
        matrix = np.zeros((len(self._rows), len(now)))
        matrix[:, self._good] = linalg.cho_solve(
            factor, seen @ (self._wanted - now)[self._rows].T
        ).T
        return np.asarray(matrix * self._scale)
