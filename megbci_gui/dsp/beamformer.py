"""Synthetic aperture magnetometry: a scalar minimum-variance beamformer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from megbci_gui.core.channels import match_channels, require_channels, type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.anatomy import Anatomy
from megbci_gui.dsp.fields import ACCURATE, Coils, are_placed
from megbci_gui.dsp.geometry import head_origin, head_position, sensor_places, sphere_centre
from megbci_gui.dsp.head_checks import anatomy_frame, coregistration_faults

GRID_SPACING = 0.008
# The cortex that a helmet sees: a shell around the head's centre, down to a little below it.
_GRID_RADII = (0.03, 0.08)
_GRID_FLOOR = -0.016
_SENSOR_CLEARANCE = 0.01
_PEAK_SEPARATION = 0.015


@dataclass(frozen=True)
class LeadFields:
    """What the sensors read from a dipole of 1 A m at each place, in two visible directions."""

    positions: FloatArray  # (n_sources, 3), in metres in head coordinates
    gains: FloatArray  # (n_sources, 2, n_channels)
    ch_types: tuple[str, ...]

    @cached_property
    def unit_gains(self) -> FloatArray:
        """In 32 bits, with each source's largest at 1."""
        sizes = np.abs(self.gains).max(axis=(1, 2), keepdims=True)
        return np.asarray(self.gains / np.where(sizes > 0, sizes, 1), np.float32)

    def subset(self, sources: IntArray) -> "LeadFields":
        """The fields of these sources alone."""
        return LeadFields(self.positions[sources], self.gains[sources], self.ch_types)


def why_no_beamformer(info: mne.Info) -> str | None:
    """What stands in the way of a spherical head model for this recording, if anything."""
    picks = type_picks(info, "mag", "grad")
    if len(picks) < 16:
        return "it needs at least 16 MEG sensors"
    locs = np.array([info["chs"][pick]["loc"] for pick in picks])
    if not (np.isfinite(locs).all() and locs[:, :3].any(axis=1).all()):
        return "the sensors' positions are unknown"
    if not are_placed(info, picks):
        return "the sensors' orientations or coil types are unknown"
    return None


def source_grid(info: mne.Info, spacing: float = GRID_SPACING) -> FloatArray:
    """A cubic grid through the upper brain, in metres in head coordinates, shape (n, 3)."""
    steps = spacing * np.arange(-(half := int(_GRID_RADII[1] / spacing)), half + 1)
    offsets = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    radii = np.linalg.norm(offsets, axis=1)
    inside = (radii >= _GRID_RADII[0]) & (radii <= _GRID_RADII[1]) & (offsets[:, 2] >= _GRID_FLOOR)
    points = head_origin(info) + offsets[inside]
    sensors = sensor_places(info, head_position(info))
    clear: FloatArray = points[KDTree(sensors).query(points)[0] > _SENSOR_CLEARANCE]
    return clear


def sphere_lead_fields(
    info: mne.Info,
    ch_names: Sequence[str],
    positions: FloatArray | None = None,
    ctf_grade: int | None = None,
) -> LeadFields:
    """Lead fields in a sphere, at `positions` or else on `source_grid`.

    `ctf_grade` is the compensation that cleaning gives the data, where it changes it.
    Positions are in metres in the head's frame, shape (n_sources, 3).
    """
    if obstacle := why_no_beamformer(info):
        raise MegbciError(f"SAM cannot run: {obstacle}. Use the recipe on sensors instead.")
    positions = source_grid(info) if positions is None else np.asarray(positions, dtype=float)
    origin = head_origin(info)
    radii = np.linalg.norm(positions - origin, axis=1)
    if (outside := ~((radii > 0.005) & (radii < 0.1))).any():
        raise MegbciError(
            f"A virtual channel at {np.round(1e3 * positions[outside][0]).tolist()} mm must lie "
            f"5 to 100 mm from the head's centre, {np.round(1e3 * origin).tolist()} mm. Move it."
        )
    return _in_spheres(info, ch_names, positions, lambda coils: origin, ctf_grade)


def anatomical_lead_fields(
    info: mne.Info,
    ch_names: Sequence[str],
    anatomy: Anatomy,
    conductor: Literal["spheres", "bem"],
    positions: FloatArray | None = None,
    ctf_grade: int | None = None,
) -> LeadFields:
    """Lead fields in a head of real shape, at `positions` or on a grid inside its skull.

    The conductor is a sphere for each sensor (Huang et al. 1999), or a boundary element model.
    """
    if obstacle := why_no_beamformer(info):
        raise MegbciError(f"The anatomy cannot be used: {obstacle}. Leave it out.")
    if anatomy_frame(anatomy, info) is None:
        raise MegbciError(
            " ".join(
                [
                    "The anatomy cannot be used: the head position is unknown. Store it in the "
                    "recording's dev_head_t, or leave the anatomy out.",
                    *coregistration_faults(anatomy, info),
                ]
            )
        )
    if positions is None:
        low, high = anatomy.inner_skull.min(axis=0), anatomy.inner_skull.max(axis=0)
        axes = [
            GRID_SPACING * np.arange(a // GRID_SPACING, b / GRID_SPACING)
            for a, b in zip(low, high, strict=True)
        ]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        offsets = grid - sphere_centre(anatomy.inner_skull)
        seen = (np.linalg.norm(offsets, axis=1) >= _GRID_RADII[0]) & (offsets[:, 2] >= _GRID_FLOOR)
        positions = grid[seen & anatomy.holds(grid)]
    elif not (inside := anatomy.holds(positions, 0.0)).all():
        raise MegbciError(
            f"A virtual channel at {np.round(1e3 * positions[~inside][0]).tolist()} mm "
            "lies outside "
            f"the skull of {anatomy.name}. Move it."
        )
    if conductor == "bem":
        try:
            forward = _forward(_at_grade(info, ctf_grade), positions, *anatomy.bem())
        except (RuntimeError, ValueError) as error:
            raise MegbciError(
                f"MNE cannot use the BEM of {anatomy.name} ({error}). Check the coregistration and "
                "the head's position."
            ) from error
        return _from_forward(forward, info, ch_names)
    return _in_spheres(info, ch_names, positions, anatomy.local_spheres, ctf_grade)


def _in_spheres(
    info: mne.Info,
    ch_names: Sequence[str],
    positions: FloatArray,
    centres: Callable[[Coils], FloatArray],
    ctf_grade: int | None,
) -> LeadFields:
    """`centres` gives the conductor's centre, for all sensors or for each.

    Positions are in metres in the head's frame, shape (n_sources, 3).
    """
    raw = _at_grade(info, ctf_grade)
    picks = type_picks(
        info, "mag", "grad", *["ref_meg"] * bool(raw.compensation_grade), exclude_bads=False
    )
    coils = Coils.of(info, picks, ACCURATE).moved(raw.info["dev_head_t"]["trans"])
    readings = np.zeros((info["nchan"], 3 * len(positions)))
    readings[picks] = coils.current_dipoles(positions, centres(coils)).reshape(len(picks), -1)
    if grade := raw.compensation_grade:
        uncompensated = mne.io.RawArray(readings, _at_grade(info, 0).info, verbose="error")
        readings = uncompensated.apply_gradient_compensation(grade, verbose="error").get_data()
    rows = require_channels(ch_names, info["ch_names"])
    return _visible(positions, readings[rows], info, ch_names)


def _at_grade(info: mne.Info, ctf_grade: int | None) -> mne.io.BaseRaw:
    raw = mne.io.RawArray(np.zeros((info["nchan"], 1)), info.copy(), verbose="error")
    raw.info["dev_head_t"] = mne.Transform("meg", "head", head_position(info))
    if ctf_grade is not None and ctf_grade != raw.compensation_grade:
        raw.apply_gradient_compensation(ctf_grade, verbose="error")
    return raw


def _forward(
    raw: mne.io.BaseRaw, positions: FloatArray, bem: Any, trans: mne.Transform | None
) -> mne.Forward:
    in_mri = (
        positions
        if trans is None
        else mne.transforms.apply_trans(np.linalg.inv(trans["trans"]), positions)
    )
    points = {"rr": in_mri, "nn": np.tile([0.0, 0.0, 1.0], (len(positions), 1))}
    return mne.make_forward_solution(
        raw.info,
        trans=trans,
        src=mne.setup_volume_source_space(pos=points, verbose="error"),
        bem=bem,
        eeg=False,
        ignore_ref=not raw.compensation_grade,
        verbose="error",
    )


def read_forward(path: Path) -> mne.Forward:
    """A lab's own forward solution, with free orientations and in head coordinates."""
    try:
        forward = mne.read_forward_solution(path, verbose="error")
    except (OSError, ValueError, RuntimeError, AttributeError) as error:
        raise MegbciError(
            f"{path} is not a forward solution ({error}). Name a -fwd.fif file that MNE wrote."
        ) from error
    if mne.forward.is_fixed_orient(forward):
        raise MegbciError(f"{path} has fixed source orientations; SAM needs free ones.")
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise MegbciError(f"{path} is not in head coordinates. Make it again with MNE-Python.")
    return forward


def read_lead_fields(path: Path, info: mne.Info, ch_names: Sequence[str]) -> LeadFields:
    """Lead fields from a lab's own MNE forward solution, made for this head position."""
    forward = read_forward(path)
    rows = match_channels(ch_names, forward["sol"]["row_names"])
    if None in rows:
        raise MegbciError(
            f"{path} lacks {ch_names[rows.index(None)]}. Make it from this recording's sensors."
        )
    return _from_forward(forward, info, ch_names)


def _from_forward(forward: mne.Forward, info: mne.Info, ch_names: Sequence[str]) -> LeadFields:
    rows = require_channels(ch_names, forward["sol"]["row_names"])
    return _visible(forward["source_rr"], forward["sol"]["data"][rows], info, ch_names)


def _visible(
    positions: FloatArray, readings: FloatArray, info: mne.Info, ch_names: Sequence[str]
) -> LeadFields:
    """From the readings for three axes at each place, shape (n_channels, 3 n_sources)."""
    gains = readings.T.reshape(-1, 3, len(readings)).astype(float)
    # MEG hardly sees a radial current, so drop the weakest direction.
    directions = np.linalg.eigh(gains @ gains.mT)[1][:, :, 1:]
    types = np.array(info.get_channel_types())[require_channels(ch_names, info["ch_names"])]
    return LeadFields(positions, directions.mT @ gains, tuple(types.tolist()))


def sam_weights(
    fields: LeadFields, covariance: FloatArray, regularisation: float = 0.05
) -> FloatArray:
    """Weights of one virtual channel per source, shape (n_sources, n_channels).

    Each is turned to the direction of most power over noise, and scaled to unit noise gain, so
    that depth does not bias it. `regularisation` is a share of the mean sensor variance.
    """
    scale = _type_scale(covariance, fields.ch_types)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    # SSS and projectors empty some dimensions; a lead field's part in those must not count.
    spanned = variances > 1e-10 * variances[-1]
    inverse = 1 / (variances[spanned] + regularisation * variances.mean())
    basis = axes[:, spanned] / scale[:, None]
    # Only the inverse needs 64 bits, and the products over the whole grid take most of the time.
    operator = (basis * inverse) @ axes[:, spanned].T / (inverse.max() * np.abs(basis).max())
    flat = fields.unit_gains.reshape(-1, len(scale))
    filtered = (flat @ operator.astype(np.float32)).reshape(fields.gains.shape)
    gains = fields.unit_gains * (scale.min() / scale).astype(np.float32)
    products = (np.vecdot(filtered[:, :, None], each[:, None]) for each in (gains, filtered))
    direction = _leading_eigenvectors(*(each.astype(float) for each in products))
    weights = (direction[:, None].astype(np.float32) @ filtered)[:, 0]
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True) / scale)


def _type_scale(covariance: FloatArray, ch_types: Sequence[str]) -> FloatArray:
    """Each channel's type's root mean variance, which puts T and T/m on one footing."""
    variances, types = np.diag(covariance), np.array(ch_types)
    scale = np.empty(len(types))
    for kind in set(ch_types):
        scale[types == kind] = np.sqrt(variances[types == kind].mean())
    if not (scale > 0).all():
        raise MegbciError("SAM cannot run on flat sensors. Check the recording's MEG channels.")
    return scale


def _leading_eigenvectors(signal: FloatArray, noise: FloatArray) -> FloatArray:
    """For each pair of 2 x 2 matrices, the v that maximises (v' signal v) / (v' noise v)."""
    floor = 1e-12 * np.trace(noise, axis1=1, axis2=2)[:, None, None] * np.eye(2)
    whitener = np.linalg.inv(np.linalg.cholesky(noise + floor))
    leading = np.linalg.eigh(whitener @ signal @ whitener.mT)[1][:, :, -1:]
    vectors: FloatArray = (whitener.mT @ leading)[:, :, 0]
    return vectors


def source_power(weights: FloatArray, covariance: FloatArray) -> FloatArray:
    """The power of each virtual channel in data of this covariance, shape (n_sources,)."""
    power: FloatArray = np.vecdot(weights @ covariance, weights)
    return power


def peaks_in_turn(positions: FloatArray, images: FloatArray, n_peaks: int) -> IntArray:
    """Each image in turn gives its strongest source that is free, and clear of its other peaks."""
    free, peaks = np.ones(images.shape, dtype=bool), []
    for index in islice(cycle(range(len(images))), min(n_peaks, len(positions))):
        if not free[index].any():
            continue
        peaks.append(int(np.where(free[index], images[index], -np.inf).argmax()))
        free[index] &= np.linalg.norm(positions - positions[peaks[-1]], axis=1) >= _PEAK_SEPARATION
        free[:, peaks[-1]] = False
    return np.array(peaks)
