"""Where the head is."""

import mne
import numpy as np

from megbci_gui.core.types import FloatArray

# MNE's and MaxFilter's usual centre of the brain, in head coordinates.
_USUAL_ORIGIN = (0.0, 0.0, 0.04)


# The nasion, ears and vertex of an adult head, in metres. A nod moves these, but not the origin.
_LANDMARKS = np.array([[0, 0.1, 0, 1], [-0.075, 0, 0, 1], [0.075, 0, 0, 1], [0, 0, 0.13, 1]]).T


def head_position(info: mne.Info) -> FloatArray | None:
    """The 4 x 4 device-to-head transform, or None where it was not measured."""
    if info["dev_head_t"] is None:
        return None
    trans = np.array(info["dev_head_t"]["trans"], dtype=float)
    # Readers put the identity where a file has no position.
    return trans if np.isfinite(trans).all() and not np.allclose(trans, np.eye(4)) else None


def distance_mm(first: FloatArray, second: FloatArray) -> float:
    """The furthest that a landmark of the head moves between two device-to-head transforms."""
    shifts = (np.linalg.inv(first) - np.linalg.inv(second)) @ _LANDMARKS
    return 1e3 * float(np.linalg.norm(shifts, axis=0).max())


def head_origin(info: mne.Info) -> FloatArray:
    """The centre of the head's sphere in metres, shape (3,).

    It is fitted to the digitised head shape where there is one. With no head position, head and
    device coordinates are taken to be the same, and it is the centre of the helmet.
    """
    if head_position(info) is None:
        picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
        return sphere_centre(np.array([info["chs"][pick]["loc"][:3] for pick in picks]))
    try:
        radius, origin, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")
    except (ValueError, RuntimeError):  # Too few digitised points.
        return np.array(_USUAL_ORIGIN)
    plausible = 0.05 < radius < 0.12 and np.linalg.norm(origin - _USUAL_ORIGIN) < 0.04
    return np.array(origin if plausible else _USUAL_ORIGIN, dtype=float)


def sphere_centre(points: FloatArray) -> FloatArray:
    """The centre of a helmet or cap, shape (n, 3); zero where the points cover too little."""
    points = points.reshape(-1, 3)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 16 or np.ptp(points, axis=0).min() < 0.05:
        return np.zeros(3)
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre: FloatArray = np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return centre


def spread_on_sphere(n: int, lowest: float) -> FloatArray:
    """Unit vectors, shape (n, 3), spread evenly over the sphere above the height `lowest`."""
    heights = 1 - (1 - lowest) * (np.arange(n) + 0.5) / max(n, 1)
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
