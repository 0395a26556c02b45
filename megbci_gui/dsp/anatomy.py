"""A head's anatomy as MNE and FreeSurfer store it, in the head coordinates of a recording."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.ndimage import map_coordinates
from scipy.optimize import least_squares
from scipy.spatial import ConvexHull, Delaunay, KDTree
from scipy.spatial.transform import Rotation

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.dsp.fields import Coils

TEMPLATE = "fsaverage"
GOOD_FIT_MM = 5.0
_PATCH_RADIUS = 0.08  # of the surface to which a sensor's sphere is fitted, in metres


@dataclass(frozen=True)
class Anatomy:
    """Surfaces are in metres in head coordinates, shape (n_vertices, 3).

    `mri_to_head` is 4 x 4, from FreeSurfer's surface RAS. For the template it also scales.
    """

    name: str
    mri_to_head: FloatArray
    inner_skull: FloatArray
    scalp: FloatArray | None
    bem_file: Path | None = None
    mri_file: Path | None = None
    triangles: Any = None  # of the template's inner skull

    def holds(self, points: FloatArray, margin: float = 0.005) -> BoolArray:
        """Which points, shape (n, 3), lie inside the skull by at least `margin` metres."""
        hull = ConvexHull(self.inner_skull)
        inside = Delaunay(hull.points[hull.vertices]).find_simplex(points) >= 0
        return np.asarray(inside & (KDTree(self.inner_skull).query(points)[0] >= margin))

    def local_spheres(self, coils: Coils) -> FloatArray:
        """For each sensor, the centre of a sphere fitted to the skull under it, shape (n, 3)."""
        centres, surface = [], self.inner_skull
        for sensor in coils.points[:, 0]:
            nearest = surface[np.linalg.norm(surface - sensor, axis=1).argmin()]
            weights = np.exp(-(((np.linalg.norm(surface - nearest, axis=1)) / _PATCH_RADIUS) ** 2))
            design = np.column_stack([2 * surface, np.ones(len(surface))]) * weights[:, None]
            centres.append(np.linalg.lstsq(design, np.vecdot(surface, surface) * weights)[0][:3])
        return np.array(centres)

    def bem(self) -> tuple[Any, mne.Transform]:
        """A boundary element solution, and the transform that MNE needs with it."""
        if self.bem_file is None:
            surface = {
                "rr": self.inner_skull,
                "tris": self.triangles,
                "np": len(self.inner_skull),
                "ntri": len(self.triangles),
            }
            surface |= {
                "id": FIFF.FIFFV_BEM_SURF_ID_BRAIN,
                "sigma": 0.3,
                "coord_frame": FIFF.FIFFV_COORD_MRI,
            }
            surface = mne.surface.complete_surface_info(surface, verbose="error")
            return mne.make_bem_solution([surface], verbose="error"), mne.Transform("mri", "head")
        try:
            solution = mne.read_bem_solution(self.bem_file, verbose="error")
        except (RuntimeError, ValueError):  # It holds the surfaces alone.
            surfaces = mne.read_bem_surfaces(self.bem_file, verbose="error")
            solution = mne.make_bem_solution(surfaces[-1:], verbose="error")
        return solution, mne.Transform("mri", "head", self.mri_to_head)

    def intensities(self, points: FloatArray) -> FloatArray:
        """The MRI at points of shape (n, 3), from 0 to 1. With no MRI, the inside of the skull."""
        if self.mri_file is None:
            return 0.6 * self.holds(points, 0.0)
        import nibabel
        from nibabel.filebasedimages import ImageFileError

        try:
            image: Any = nibabel.load(self.mri_file)
            volume, to_ras = np.asarray(image.dataobj), image.header.get_vox2ras_tkr()
        except (OSError, EOFError, ValueError, ImageFileError) as error:
            raise MegbciError(
                f"{self.mri_file} cannot be read ({error}). Copy it again."
            ) from error
        in_mri = 1e3 * apply_trans(np.linalg.inv(self.mri_to_head), points)
        values = map_coordinates(volume, apply_trans(np.linalg.inv(to_ras), in_mri).T, float, 1)
        return np.asarray((values / max(np.percentile(values, 99.5), 1e-9)).clip(0, 1))

    def misfit_mm(self, info: mne.Info) -> FloatArray:
        """Each digitised point's distance from the scalp; none if either is unknown."""
        points = digitised_points(info)
        if self.scalp is None or not len(points):
            return np.empty(0)
        return 1e3 * np.abs(_from_surface(KDTree(self.scalp), points))


def digitised_points(info: mne.Info) -> FloatArray:
    """The points on the scalp, less those on the nose and face, shape (n, 3)."""
    kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_HPI, FIFF.FIFFV_POINT_EEG)
    points = np.reshape([p["r"] for p in info["dig"] or () if p["kind"] in kinds], (-1, 3)).astype(
        float
    )
    return np.asarray(
        points[np.isfinite(points).all(axis=1) & ((points[:, 2] > 0) | (points[:, 1] < 0))]
    )


def _from_surface(tree: KDTree, points: FloatArray) -> FloatArray:
    """Each point's height above the plane of the nearest vertices, in metres."""
    patches = tree.data[tree.query(points, 8)[1]]
    middles = patches.mean(axis=1)
    normals = np.linalg.svd(patches - middles[:, None])[2][:, -1]
    normals *= np.sign(np.vecdot(normals, middles - tree.data.mean(axis=0)))[:, None]
    return np.asarray(np.vecdot(points - middles, normals))


def load_anatomy(folder: str | Path, info: mne.Info, trans_file: Path | None = None) -> Anatomy:
    """The template, fitted to the digitised points; or a FreeSurfer subject's folder.

    The folder needs a `*-bem-sol.fif` or `*-bem.fif`, and a `*-trans.fif` unless `trans_file`
    names one. It may have a `*-head.fif`, and a `T1.mgz` or `brain.mgz` to draw on.
    """
    if str(folder) == TEMPLATE:
        return _fitted_template(info)
    folder = Path(folder).expanduser()

    def find(*patterns: str) -> Path | None:
        places = (folder / part for part in ("", "bem", "mri"))
        by_place = [(place, pattern) for place in places for pattern in patterns]
        found = (
            sorted(place.glob(pattern))
            for place, pattern in sorted(by_place, key=lambda pair: patterns.index(pair[1]))
        )
        return next((paths[0] for paths in found if paths), None)

    bem_file, head_file = find("*-bem-sol.fif", "*-bem.fif"), find("*-head.fif", "*-head-*.fif")
    if trans_file is None and len(found := list(folder.rglob("*-trans.fif"))) > 1:
        raise MegbciError(
            f"{folder} holds {len(found)} coregistrations. Name this session's in trans_file."
        )
    trans_file = trans_file or find("*-trans.fif")
    if bem_file is None or trans_file is None:
        raise MegbciError(
            f"{folder} has no {'*-trans.fif' if bem_file else '*-bem-sol.fif or *-bem.fif'}. Name "
            f"a FreeSurfer subject that `mne watershed_bem` and `mne coreg` have been run on, "
            f'or "{TEMPLATE}".'
        )
    try:
        trans = mne.read_trans(trans_file.expanduser(), verbose="error")
        surfaces = {
            s["id"]: s["rr"]
            for file in filter(None, (bem_file, head_file))
            for s in mne.read_bem_surfaces(file, verbose="error")
        }
        if {trans["from"], trans["to"]} != {FIFF.FIFFV_COORD_MRI, FIFF.FIFFV_COORD_HEAD}:
            raise ValueError(f"{trans_file.name} does not lead between the head and the MRI")
        to_head = (
            trans["trans"]
            if trans["to"] == FIFF.FIFFV_COORD_HEAD
            else np.linalg.inv(trans["trans"])
        )
        skull = apply_trans(to_head, surfaces[FIFF.FIFFV_BEM_SURF_ID_BRAIN])
    except (OSError, ValueError, KeyError, RuntimeError, AttributeError) as error:
        raise MegbciError(
            f"The anatomy in {folder} cannot be read ({error}). Make it again with MNE."
        ) from error
    scalp = surfaces.get(FIFF.FIFFV_BEM_SURF_ID_HEAD)
    scalp = None if scalp is None else apply_trans(to_head, scalp)
    return Anatomy(folder.name, to_head, skull, scalp, bem_file, find("T1.mgz", "brain.mgz"))


def _fitted_template(info: mne.Info) -> Anatomy:
    """MNE's average head, moved and scaled along its three axes onto the digitised points."""
    folder = Path(str(files("mne").joinpath("data", TEMPLATE)))
    scalp, skull = (
        mne.read_bem_surfaces(folder / f"fsaverage-{name}.fif", verbose="error")[0]
        for name in ("head", "inner_skull-bem")
    )
    usual = np.linalg.inv(mne.read_trans(folder / "fsaverage-trans.fif", verbose="error")["trans"])
    theirs = {
        p["ident"]: apply_trans(usual, p["r"])
        for p in mne.io.read_fiducials(folder / "fsaverage-fiducials.fif")[0]
    }
    ours = {p["ident"]: p["r"] for p in info["dig"] or () if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    tree, points = KDTree(apply_trans(usual, scalp["rr"])), digitised_points(info)

    def to_template(values: FloatArray) -> FloatArray:
        transform = np.eye(4)
        transform[:3, :3] = (
            Rotation.from_rotvec(values[:3]).as_matrix() * np.exp(values[6:])[:, None]
        )
        transform[:3, 3] = values[3:6] / 10
        return transform

    def misfits(values: FloatArray) -> FloatArray:
        transform = to_template(values)
        landmarks = [
            apply_trans(transform, ours[key]) - theirs[key] for key in ours.keys() & theirs.keys()
        ]
        heights = (
            _from_surface(tree, apply_trans(transform, points)) if len(points) else points[:, 0]
        )
        # The last term holds what the points leave open to the template's own size and place.
        return np.concatenate([*landmarks, heights, 0.02 * values])

    fit = least_squares(
        misfits, np.zeros(9), loss="soft_l1", f_scale=0.005, diff_step=1e-4, max_nfev=30
    )
    to_head = np.linalg.inv(to_template(fit.x)) @ usual
    coarse = mne.surface._get_ico_surface(3)  # Its vertices are the first of any finer one's.
    inner = apply_trans(to_head, skull["rr"][: len(coarse["rr"])])
    return Anatomy(
        TEMPLATE, to_head, inner, apply_trans(to_head, scalp["rr"]), triangles=coarse["tris"]
    )
