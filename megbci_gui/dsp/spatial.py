"""Linear maps from a stream's channels to clean ones, kept in factors so that a hop is cheap."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.channels import match_channels, type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, IntArray


@dataclass(frozen=True)
class SpatialMap:
    """y = x[direct] + expand @ reduce @ x, where x is the stream's channels `picks`.

    Projectors and compensation subtract a few components from each channel, and SSS rebuilds
    each from about 80 with no direct part, so none of them needs the full square matrix.
    """

    picks: IntArray  # (n_inputs,)
    direct: IntArray | None  # (n_outputs,)
    expand: FloatArray  # (n_outputs, rank)
    reduce: FloatArray  # (rank, n_inputs)

    @classmethod
    def selection(cls, picks: IntArray) -> "SpatialMap":
        """The map that takes these channels as they are."""
        n = len(picks)
        return cls(picks, np.arange(n), np.empty((n, 0)), np.empty((0, n)))

    @classmethod
    def factored(cls, picks: IntArray, matrix: FloatArray) -> "SpatialMap":
        """The map of a matrix of low rank, shape (n_outputs, n_inputs)."""
        left, strengths, right = np.linalg.svd(matrix, full_matrices=False)
        rank = int((strengths > 1e-11 * strengths[0]).sum())
        return cls(picks, None, left[:, :rank] * strengths[:rank], right[:rank].copy())

    def projected(self, basis: FloatArray) -> "SpatialMap":
        """This map, then the removal of the orthonormal columns of `basis`."""
        components = basis.T @ self.expand @ self.reduce
        if self.direct is not None:
            components[:, self.direct] += basis.T
        expand, reduce = np.hstack([self.expand, -basis]), np.vstack([self.reduce, components])
        return SpatialMap(self.picks, self.direct, expand, reduce)

    def restricted(self, rows: IntArray) -> "SpatialMap":
        """The cheapest map that gives only these outputs."""
        expand = self.expand[rows]
        if self.direct is None and len(rows) <= len(self.reduce):
            return SpatialMap(self.picks, None, np.eye(len(rows)), expand @ self.reduce)
        direct = None if self.direct is None else self.direct[rows]
        return SpatialMap(self.picks, direct, expand, self.reduce)


def is_opm(info: mne.Info) -> bool:
    """Whether the sensors are optically pumped magnetometers. FIF numbers their coils from 8000."""
    coils = {info["chs"][pick]["coil_type"] for pick in type_picks(info, "mag", exclude_bads=False)}
    return any(coil // 1000 == 8 or coil == FIFF.FIFFV_COIL_POINT_MAGNETOMETER for coil in coils)


def field_projectors(info: mne.Info, picks: IntArray, order: int) -> list[mne.Projection]:
    """Projectors of the room's smooth fields (Tierney et al. 2021); none if they cannot be made.

    Sensors of unknown place or orientation are left as they are.
    """
    locs = np.array([info["chs"][pick]["loc"] for pick in picks])
    is_mag = np.array(info.get_channel_types(picks)) == "mag"
    placed = picks[is_mag & np.isfinite(locs).all(axis=1) & locs[:, 9:].any(axis=1)]
    if len(placed) < 3 * order * (order + 2):  # With fewer, much of the brain's field goes too.
        return []
    sensors = mne.pick_info(info, placed, verbose="error")
    sensors["dev_head_t"] = mne.Transform("meg", "head")
    return list(mne.preprocessing.compute_proj_hfc(sensors, order, verbose="error"))


def projector_basis(projectors: Sequence[mne.Projection], names: Sequence[str]) -> FloatArray:
    """Orthonormal directions that the projectors remove, shape (n_names, rank)."""
    vectors: list[FloatArray] = []
    for projector in projectors:
        weights = np.atleast_2d(projector["data"]["data"])
        padded = np.column_stack([weights, np.zeros(len(weights))])
        columns = match_channels(names, projector["data"]["col_names"])
        vectors.extend(padded[:, [-1 if column is None else column for column in columns]])
    units = [vector / norm for vector in vectors if (norm := np.linalg.norm(vector)) > 0]
    if not units:
        return np.empty((len(names), 0))
    basis, strengths, _ = np.linalg.svd(np.transpose(units), full_matrices=False)
    return basis[:, strengths > 1e-2 * strengths[0]]  # MNE's limit for repeated vectors


def compensation_grades(info: mne.Info) -> set[int]:
    """The CTF grades to which this recording can be brought."""
    grades = {int(comp["kind"]) for comp in info["comps"]} & {1, 2, 3}
    has_references = type_picks(info, "ref_meg", exclude_bads=False).size > 0
    return grades | {0} if grades and has_references else set()


def compensated(info: mne.Info, picks: IntArray, grade: int) -> SpatialMap:
    """The map that brings the CTF sensors `picks` to a grade of gradient compensation."""
    if grade not in compensation_grades(info):
        raise MegbciError(
            f"The decoder needs CTF compensation grade {grade}, but this source has grade "
            f"{info.compensation_grade} and lacks the reference channels or coefficients to "
            f"change it. Acquire at grade {grade}, or retrain."
        )
    references = type_picks(info, "ref_meg", exclude_bads=False)
    impulses = np.eye(info["nchan"])[:, references]
    raw = mne.io.RawArray(impulses, info, verbose="error")
    weights = raw.apply_gradient_compensation(grade, verbose="error").get_data()[picks]
    used = np.abs(weights).max(axis=0) > 0
    inputs = np.concatenate([picks, references[used]])
    reduce = np.eye(len(inputs))[len(picks) :]
    return SpatialMap(inputs, np.arange(len(picks)), weights[:, used], reduce)
