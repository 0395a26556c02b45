"""Where the head is."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from megbci_gui.core.channels import type_picks
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.spatial import is_opm

# MNE's and MaxFilter's usual centre of the brain, in head coordinates.
_USUAL_ORIGIN = (0.0, 0.0, 0.04)
_USUAL_RADIUS = 0.09
# From the head's centre: no sensor is nearer than this share of its radius, and most are within
# this many metres.
_NEAREST_SENSOR, _FURTHEST_SENSORS = 0.75, 0.16

# The nasion, ears and vertex of an adult head, in metres. A nod moves these, but not the origin.
_LANDMARKS = np.array([[0, 0.1, 0, 1], [-0.075, 0, 0, 1], [0.075, 0, 0, 1], [0, 0, 0.13, 1]]).T


def head_position(info: mne.Info) -> FloatArray | None:
    """The 4 x 4 device-to-head transform, or None where it was not measured."""
    if info["dev_head_t"] is None:
        return None
    trans = np.array(info["dev_head_t"]["trans"], dtype=float)
    # Readers put the identity where a file has no position.
    return trans if np.isfinite(trans).all() and not np.allclose(trans, np.eye(4)) else None


def may_be_in_head_frame(info: mne.Info) -> bool:
    """Whether these are OPMs with the identity for a transform, which may be meant.

    They sit on the head, so labs often store them in the head's own coordinates.
    """
    trans = info["dev_head_t"]
    return trans is not None and np.allclose(trans["trans"], np.eye(4)) and is_opm(info)


def head_frame(info: mne.Info) -> FloatArray | None:
    """As `head_position`, but the identity counts where it puts OPMs around a digitised head."""
    if may_be_in_head_frame(info) and fiducials(info) and surrounds_head(info, np.eye(4)):
        return np.eye(4)
    return head_position(info)


def fiducials(info: mne.Info) -> dict[int, FloatArray]:
    """The digitised nasion and ears, by MNE's number for each."""
    points = (p for p in info["dig"] or () if p["kind"] == FIFF.FIFFV_POINT_CARDINAL)
    return {p["ident"]: p["r"] for p in points if np.isfinite(p["r"]).all()}


def sensor_places(info: mne.Info, trans: FloatArray | None) -> FloatArray:
    """The MEG sensors of known place, moved by a 4 x 4 transform if given, shape (n, 3)."""
    picks = type_picks(info, "mag", "grad")
    places = np.reshape([info["chs"][pick]["loc"][:3] for pick in picks], (-1, 3))
    places = places[np.isfinite(places).all(axis=1) & places.any(axis=1)]
    return np.asarray(places if trans is None else apply_trans(trans, places))


def surrounds_head(info: mne.Info, trans: FloatArray) -> bool:
    """Whether a device-to-head transform puts the sensors near the head, and none inside it."""
    radius, origin = fitted_sphere(info) or (_USUAL_RADIUS, np.array(_USUAL_ORIGIN))
    distances = np.linalg.norm(sensor_places(info, trans) - origin, axis=1)
    if not distances.size:
        return True
    is_clear = distances.min() > _NEAREST_SENSOR * radius
    return bool(is_clear and np.median(distances) < _FURTHEST_SENSORS)


def distance_mm(first: FloatArray, second: FloatArray) -> float:
    """The furthest that a landmark of the head moves between two device-to-head transforms."""
    shifts = (np.linalg.inv(first) - np.linalg.inv(second)) @ _LANDMARKS
    return 1e3 * float(np.linalg.norm(shifts, axis=0).max())


def head_origin(info: mne.Info) -> FloatArray:
    """The centre of the head's sphere in metres, shape (3,).

    It is fitted to the digitised head shape where there is one. With no head position, head and
    device coordinates are taken to be the same, and it is the centre of the helmet.
    """
    if head_frame(info) is None:
        picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
        return sphere_centre(np.array([info["chs"][pick]["loc"][:3] for pick in picks]))
    sphere = fitted_sphere(info)
    return sphere[1] if sphere else np.array(_USUAL_ORIGIN)


def fitted_sphere(info: mne.Info) -> tuple[float, FloatArray] | None:
    """The radius and centre of the digitised head in metres; None if the points show no head."""
    try:
        radius, origin, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")
    except (ValueError, RuntimeError):  # Too few digitised points.
        return None
    plausible = 0.05 < radius < 0.12 and np.linalg.norm(origin - _USUAL_ORIGIN) < 0.04
    return (float(radius), np.array(origin, dtype=float)) if plausible else None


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
