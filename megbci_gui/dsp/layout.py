"""Sensors on a flat map of the head, and those over the sensorimotor cortex."""

import re
from collections.abc import Callable
from functools import cache
from typing import Literal

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.channels import brain_picks, plain_name, type_picks
from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.dsp.geometry import head_position, sphere_centre
from megbci_gui.dsp.spatial import is_opm

Side = Literal["left", "right", "both"]

# Foldes et al. used 18 of the Vectorview's 102 sites on a side.
_SENSORIMOTOR_SHARE = 18 / 102
# The hand area lies about this far from the vertex, toward the ear.
_HAND_AREA_ANGLE = np.radians(40)
_HEAD_RADIUS, _HELMET_OFF_CENTRE, _HELMET_TURN = 0.095, 0.05, np.radians(44)
_FEWEST_CONTROL_SENSORS, _MOST_CONTROL_SENSORS = 4, 48
_CENTRAL_ELECTRODE = re.compile(r"(?:fc|fcc|c|ccp|cp)(z|[1-6])h?")
_OLD_ELECTRODE_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def sensor_positions(info: mne.Info, picks: IntArray) -> FloatArray | None:
    """Positions on a head of radius 1, nose up and right to the right, shape (n_picks, 2).

    They follow MNE's convention for a head of 95 mm: the outline is the sphere's equator, and
    lower sensors lie outside it. A channel's position does not depend on which others are picked.
    It is NaN where unknown, and the result is None if all are.
    """
    vectors = _directions(info)
    if np.isnan(vectors[picks]).all():
        return None
    if (meg := type_picks(info, "mag", "grad", exclude_bads=False)).size:
        places = np.array([info["chs"][pick]["loc"][:3] for pick in meg])
        centre, trans = sphere_centre(places[places.any(axis=1)]), head_position(info)
        # A helmet's own frame is upright and centred. Other frames are made so.
        if np.linalg.norm(centre) > _HELMET_OFF_CENTRE:
            places -= centre
        if trans is not None and np.trace(trans[:3, :3]) < 1 + 2 * np.cos(_HELMET_TURN):
            places = places @ trans[:3, :3].T
        vectors[meg] = np.where(np.isnan(vectors[meg]), np.nan, places / _HEAD_RADIUS)
    polar = np.arctan2(np.hypot(vectors[:, 0], vectors[:, 1]), vectors[:, 2])
    azimuth = np.arctan2(vectors[:, 1], vectors[:, 0])
    radius = np.linalg.norm(vectors, axis=1) * polar / (np.pi / 2)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])[picks]


def sensorimotor_picks(info: mne.Info, side: Side) -> tuple[IntArray, str | None]:
    """The good sensors over one hemisphere's hand area, or both, and a notice if unknown.

    Planar gradiometers are preferred, since they peak right above a source.
    """
    picks = brain_picks(info, exclude_bads=False)
    if (planar := type_picks(info, "grad", exclude_bads=False)).size:
        picks = planar
    signs = {"left": (-1,), "right": (1,), "both": (-1, 1)}[side]
    chosen = np.any([_over_hand_area(info, picks, sign) for sign in signs], axis=0)
    good = brain_picks(info)
    if not _is_upright(info):
        return good, (
            "The sensors' positions are not tied to the head, so which of them lie over the "
            f"sensorimotor cortex is unknown, and all {len(good)} are used. Add the fiducials."
        )
    if (found := np.intersect1d(picks[chosen], good)).size:
        return found, None
    return good, (
        "Neither positions nor 10-20 names show which channels lie over the sensorimotor "
        f"cortex, so all {len(good)} are used."
    )


def non_motor_picks(info: mne.Info) -> IntArray:
    """Good sensors that say little of the hand areas, as a control. Empty if places are unknown.

    They are the electrodes outside the central strip, or the third of the MEG sensors that lie
    furthest from both hand areas.
    """
    motor, unknown = sensorimotor_picks(info, "both")
    picks = np.setdiff1d(brain_picks(info), motor)
    if unknown or len(picks) < _FEWEST_CONTROL_SENSORS:
        return picks[:0]
    if type_picks(info, "mag", "grad").size:
        picks = _highest(info, motor, picks, lambda way: -hand_area_nearness(way), one_in=3)
    return _thinned(picks)


def temporal_picks(info: mne.Info) -> IntArray:
    """The fifth of the MEG sensors that lie nearest the auditory cortex, outside the hand areas.

    Empty for electrodes, on which hearing shows over the hand areas too, and if places are unknown.
    """
    motor, unknown = sensorimotor_picks(info, "both")
    picks = np.setdiff1d(type_picks(info, "mag", "grad"), motor)
    if unknown or len(picks) < _FEWEST_CONTROL_SENSORS:
        return picks[:0]
    return _thinned(_highest(info, motor, picks, _ear_nearness, one_in=5))


def _ear_nearness(directions: FloatArray) -> FloatArray:
    """Largest straight to either side of the head, and a little above that."""
    x, _, z = directions.T
    return np.asarray(np.abs(x) + 0.1 * z)


def _highest(
    info: mne.Info,
    motor: IntArray,
    picks: IntArray,
    merit: Callable[[FloatArray], FloatArray],
    one_in: int,
) -> IntArray:
    """The best of `picks` that are of the `motor` sensors' types, as a share of them and those.

    `merit` takes unit vectors from the middle of the head, shape (n, 3).
    """
    picks = np.intersect1d(picks, type_picks(info, *set(info.get_channel_types(motor))))
    order = np.argsort(-merit(_directions(info)[picks]))
    return np.sort(picks[order[: (len(picks) + len(motor)) // one_in]])


def _thinned(picks: IntArray) -> IntArray:
    kept = np.linspace(0, len(picks) - 1, min(len(picks), _MOST_CONTROL_SENSORS)).astype(int)
    return np.asarray(picks[kept])


def hand_area_nearness(directions: FloatArray) -> FloatArray:
    """The cosine of the angle to the nearer hand area, from unit vectors of shape (n, 3)."""
    x, _, z = directions.T
    return np.asarray(np.abs(x) * np.sin(_HAND_AREA_ANGLE) + z * np.cos(_HAND_AREA_ANGLE))


def sensor_sites(info: mne.Info, picks: IntArray) -> list[IntArray]:
    """Indices into `picks`, grouped by place, so that gradiometer pairs come together."""
    directions = _directions(info)[picks]
    together = directions @ directions.T > np.cos(np.radians(1))
    np.fill_diagonal(together, True)
    first = together.argmax(axis=1) if len(picks) else np.zeros(0, dtype=int)
    return [np.flatnonzero(first == site) for site in np.unique(first)]


def place_standard_electrodes(info: mne.Info) -> None:
    """Give the electrodes that have no position that of their name in the 10-05 system."""
    for pick in type_picks(info, "eeg", exclude_bads=False):
        channel = info["chs"][pick]
        if not channel["loc"][:3].any():
            channel["loc"][:3] = _standard_electrodes().get(_electrode_name(channel["ch_name"]), 0)


def _is_upright(info: mne.Info) -> bool:
    """Whether the sensors' frame has x to the right and z up. An OPM helmet's may be any."""
    if head_position(info) is not None or not is_opm(info):
        return True
    has_fiducials = any(p["kind"] == FIFF.FIFFV_POINT_CARDINAL for p in info["dig"] or ())
    up = np.nan_to_num(_directions(info)[type_picks(info, "mag")]).sum(axis=0)
    return bool(not up.any() or (has_fiducials and up[2] > 0.7 * np.linalg.norm(up)))


def _over_hand_area(info: mne.Info, picks: IntArray, sign: int) -> BoolArray:
    """Which picks lie over the left (-1) or right (1) hand area."""
    if not type_picks(info, "mag", "grad", exclude_bads=False).size:
        names = [_electrode_name(info["ch_names"][pick]) for pick in picks]
        named = np.array([_is_central(name, sign) for name in names], dtype=bool)
        if named.any():
            return named
    hand_area = np.array([sign * np.sin(_HAND_AREA_ANGLE), 0, np.cos(_HAND_AREA_ANGLE)])
    directions = _directions(info)[picks]
    nearness = np.where(sign * directions[:, 0] > 0, directions @ hand_area, 0)
    all_sites = sensor_sites(info, picks)
    sites = [site for site in all_sites if nearness[site[0]] > 0.5]
    sites.sort(key=lambda site: -nearness[site[0]])
    chosen = np.zeros(len(picks), dtype=bool)
    # A small array is not a whole helmet: all that is near the hand area is wanted.
    n_sites = max(round(_SENSORIMOTOR_SHARE * len(all_sites)), 8)
    for site in sites[:n_sites]:
        chosen[site] = True
    return chosen


def _is_central(name: str, sign: int) -> bool:
    match = _CENTRAL_ELECTRODE.fullmatch(name)
    return match is not None and (match[1] == "z" or int(match[1]) % 2 == (sign < 0))


def _directions(info: mne.Info) -> FloatArray:
    """Unit vectors from the middle of the head to each channel, shape (n_channels, 3), or NaN."""
    points = np.array([channel["loc"][:3] for channel in info["chs"]], dtype=float)
    points[~points.any(axis=1)] = np.nan
    meg = type_picks(info, "mag", "grad", exclude_bads=False)
    eeg = type_picks(info, "eeg", exclude_bads=False)  # Implanted electrodes have no map.
    vectors = np.full_like(points, np.nan)
    vectors[meg] = points[meg] - sphere_centre(points[meg])
    if (trans := head_position(info)) is not None:
        # Makers tilt their device frames differently; the head's axes mean the same in all.
        vectors[meg] = vectors[meg] @ trans[:3, :3].T
    vectors[eeg] = points[eeg] - sphere_centre(points[eeg])
    for pick in eeg[np.isnan(points[eeg]).any(axis=1)]:
        vectors[pick] = _standard_electrodes().get(_electrode_name(info["ch_names"][pick]), np.nan)
    directions: FloatArray = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return directions


def _electrode_name(name: str) -> str:
    """`EEG C3-Ref` and `C3..` both give `c3`."""
    name = plain_name(name).removeprefix("eeg").split("-")[0]
    return _OLD_ELECTRODE_NAMES.get(name, name)


@cache
def _standard_electrodes() -> dict[str, FloatArray]:
    positions = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name.casefold(): position for name, position in positions.items()}
