"""The simulated head, and where its sources lie: metres, in MNE's head frame.

Every seed gives the same head, so a decoder trained on one run fits the next.
"""

from dataclasses import dataclass

import numpy as np

from megbci_gui.core.types import FloatArray, Hand
from megbci_gui.dsp.geometry import spread_on_sphere

CENTRE = np.array([0.0, 0.0, 0.04])
SCALP_RADIUS = 0.09
FIDUCIALS = {
    "nasion": np.array([0.0, 0.095, 0.0]),
    "lpa": np.array([-0.078, 0.0, 0.0]),
    "rpa": np.array([0.078, 0.0, 0.0]),
}
SIDES: tuple[Hand, Hand] = ("left", "right")

EYES = np.array([[-0.032, 0.078, -0.012], [0.032, 0.078, -0.012]])
NECK = np.array([0.0, -0.06, -0.09])
HEART = np.array([-0.03, 0.03, -0.33])

# In the right hemisphere; the left is its mirror image.
_AREAS = {
    "motor": (0.0383, 0.0117, 0.0968),
    "sensory": (0.0467, -0.0128, 0.0913),
    "premotor": (0.0271, 0.0342, 0.0934),
    "parietal": (0.0282, -0.0313, 0.0947),
    "upper visual": (0.014, -0.064, 0.056),
    "lower visual": (0.016, -0.066, 0.032),
    "low tones": (0.058, 0.016, 0.048),
    "high tones": (0.05, 0.004, 0.052),
}


@dataclass(frozen=True, slots=True)
class Dipoles:
    """Positions and moments, each of shape (n_dipoles, 3)."""

    positions: FloatArray
    moments: FloatArray

    def __len__(self) -> int:
        return len(self.positions)


def position(area: str, hemisphere: Hand) -> FloatArray:
    """Where an area lies. `motor` holds the beta rhythm that drops and rebounds."""
    return np.multiply(_AREAS[area], (-1 if hemisphere == "left" else 1, 1, 1))


def in_both_hemispheres(places: list[tuple[str, float]]) -> Dipoles:
    """Unit dipoles at each (area, angle), first all the left ones and then the right.

    The angle is in degrees along the scalp, from the direction nearest to forward and up.
    """
    positions = np.array([position(area, side) for side in SIDES for area, _ in places])
    angles = np.radians([sign * angle for sign in (-1, 1) for _, angle in places])
    return _tangential(positions, angles)


def scattered(n: int, rng: np.random.Generator, around: FloatArray | None = None) -> Dipoles:
    """Unit dipoles all over the cortex, or gathered around one place in it."""
    if around is None:
        directions = spread_on_sphere(n, lowest=-0.3)
    else:
        directions = unit(unit(around - CENTRE) + 0.3 * rng.standard_normal((n, 3)))
    positions = CENTRE + directions * rng.uniform(0.045, 0.072, (n, 1))
    return _tangential(positions, rng.uniform(0, 2 * np.pi, n))


def symmetric(dipoles: Dipoles) -> Dipoles:
    """Those in the left hemisphere, and their mirror images in the right."""
    left = dipoles.positions[:, 0] < 0
    halves = dipoles.positions[left], dipoles.moments[left]
    return Dipoles(*(np.vstack([half, half * (-1, 1, 1)]) for half in halves))


def unit(vectors: FloatArray) -> FloatArray:
    """Vectors of shape (..., 3), scaled to length 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _tangential(positions: FloatArray, angles: FloatArray) -> Dipoles:
    # A radial current makes no field outside a sphere.
    outward = unit(positions - CENTRE)
    across = unit(np.cross([0.0, 1.0, 0.2], outward))
    along = np.cross(outward, across)
    return Dipoles(positions, np.cos(angles)[:, None] * along + np.sin(angles)[:, None] * across)
