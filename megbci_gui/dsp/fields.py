"""What MEG sensors read from dipoles, quickly enough to follow a moving head."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import mne
import numpy as np

from megbci_gui.core.types import FloatArray, IntArray

NORMAL, ACCURATE = 1, 2  # MNE's grades of a coil's integration points


@cache
def _coil_definitions(wanted: int = NORMAL) -> dict[int, FloatArray]:
    """MNE's integration points by coil type: rows of weight, position and normal."""
    text = files("mne").joinpath("data", "coil_def.dat").read_text()
    lines = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#")
    definitions = {}
    for _, coil, accuracy, n_points, *_ in lines:
        points = np.array([next(lines) for _ in range(int(n_points))], dtype=float)
        if int(accuracy) == wanted:
            definitions[int(coil)] = points
    return definitions


def are_placed(info: mne.Info, picks: IntArray) -> bool:
    """Whether these sensors' coils, positions and orientations are all known."""
    channels = [info["chs"][pick] for pick in picks]
    return all(
        channel["coil_type"] & 0xFFFF in _coil_definitions()
        and np.isfinite(channel["loc"]).all()
        and channel["loc"][:3].any()
        and channel["loc"][9:].any()
        for channel in channels
    )


@dataclass(frozen=True)
class Coils:
    """Sensors as weighted points, each array with the axes (n_sensors, n_points, ...)."""

    points: FloatArray  # in metres
    normals: FloatArray  # with the weights in them

    @classmethod
    def of(cls, info: mne.Info, picks: IntArray | Sequence[int], accuracy: int = NORMAL) -> "Coils":
        """In the device's frame."""
        channels = [info["chs"][pick] for pick in picks]
        rows = [_coil_definitions(accuracy)[channel["coil_type"] & 0xFFFF] for channel in channels]
        points, normals = np.zeros((2, len(rows), max(map(len, rows)), 3))
        for index, (channel, own) in enumerate(zip(channels, rows, strict=True)):
            centre, axes = channel["loc"][:3], channel["loc"][3:].reshape(3, 3)
            points[index] = centre
            points[index, : len(own)] += own[:, 1:4] @ axes
            normals[index, : len(own)] = own[:, :1] * own[:, 4:] @ axes
        return cls(points, normals)

    def moved(self, transform: FloatArray) -> "Coils":
        """In the frame to which a 4 x 4 transform leads."""
        rotation = transform[:3, :3].T
        return Coils(self.points @ rotation + transform[:3, 3], self.normals @ rotation)

    def magnetic_dipoles(self, positions: FloatArray) -> FloatArray:
        """The readings for 1 A m² along each axis at each place, shape (n_sensors, n, 3)."""
        offsets = self.points[:, :, None] - positions
        squares = np.vecdot(offsets, offsets)[..., None]
        along = np.vecdot(offsets, self.normals[:, :, None])[..., None]
        fields = (3 * along * offsets / squares - self.normals[:, :, None]) / squares**1.5
        readings: FloatArray = 1e-7 * fields.sum(axis=1)
        return readings

    def radial_dipoles(self, positions: FloatArray) -> FloatArray:
        """As `magnetic_dipoles` for moments equal to `positions`, shape (n_sensors, n)."""
        points, normals = self.points.reshape(-1, 3), self.normals.reshape(-1, 3)
        own, products, facing = (
            np.vecdot(positions, positions),
            points @ positions.T,
            normals @ positions.T,
        )
        squares = np.vecdot(points, points)[:, None] + own - 2 * products
        along = np.vecdot(points, normals)[:, None] - facing
        fields = (3 * along * (products - own) / squares - facing) / (squares * np.sqrt(squares))
        readings: FloatArray = 1e-7 * fields.reshape(*self.points.shape[:2], -1).sum(axis=1)
        return readings

    def room_fields(self) -> FloatArray:
        """The readings of uniform fields and of their five gradients, shape (n_sensors, 8)."""
        products = np.einsum("spi,spj->sij", self.points, self.normals)
        xx, yy, zz = (products[:, axis, axis] for axis in range(3))
        mixed = (products + products.mT)[:, (0, 0, 1), (1, 2, 2)]
        return np.column_stack([self.normals.sum(axis=1), mixed, xx - yy, xx + yy - 2 * zz])

    def current_dipoles(self, positions: FloatArray, origins: FloatArray) -> FloatArray:
        """The readings for 1 A m along each axis in a sphere (Sarvas), shape (n_sensors, n, 3).

        `origins` is the sphere's centre, shape (3,), or one for each sensor, (n_sensors, 3).
        """
        readings = np.empty((len(self.points), 3, len(positions)))
        centres = np.broadcast_to(origins, (len(self.points), 3))
        for own, points, normals, centre in zip(
            readings, self.points, self.normals, centres, strict=True
        ):
            # Sarvas's r, r0 and a = r - r0, in products of shape (n_points, n).
            r, q = points - centre, (positions - centre).T
            r_size = np.linalg.norm(r, axis=1, keepdims=True)
            a_r = r_size**2 - r @ q
            a_size = np.sqrt(2 * a_r - r_size**2 + (q * q).sum(axis=0))
            f = a_size * (r_size * a_size + a_r)
            of_q = a_size + 2 * r_size + a_r / a_size
            of_r = of_q + a_size + a_size**2 / r_size
            slope = of_r * np.vecdot(r, normals)[:, None] - of_q * (normals @ q)
            own[:] = np.cross(q, normals.T @ (1 / f) - r.T @ (slope / f**2), axis=0)
        return 1e-7 * readings.mT
