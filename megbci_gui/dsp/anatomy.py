"""A head's anatomy as MNE and FreeSurfer store it, in the head coordinates of a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.ndimage import map_coordinates
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.dsp.fields import Coils
from megbci_gui.dsp.geometry import fiducials

TEMPLATE = "fsaverage"
GOOD_FIT_MM = 5.0
_PATCH_RADIUS = 0.08  # of the surface to which a sensor's sphere is fitted, in metres
# A mesh finer than MNE's usual one is resampled. Grade 4 would keep the subject waiting.
_MOST_TRIANGLES, _ICO_GRADE = 5120, 3
_BRAIN, _HEAD = FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_HEAD
# What MNE's commands write, best first. In bem/, `mne watershed_bem` leaves only links to its
# surfaces, which a copy to another computer may lose.
_SKULL_FILES = (
    *("*[-_]bem-sol.fif", "*[-_]bem.fif"),
    *("inner_skull.surf", "watershed/*_inner_skull_surface"),
)
_SCALP_FILES = ("*-head.fif", "*-head-*.fif", "outer_skin.surf", "watershed/*_outer_skin_surface")

Surface = dict[str, Any]  # as MNE has one, with vertices "rr" in metres and triangles "tris"


@dataclass(frozen=True)
class Anatomy:
    """Surfaces are in metres in head coordinates, shape (n_vertices, 3).

    `mri_to_head` is 4 x 4, from FreeSurfer's surface RAS. For the template it also scales.
    """

    name: str
    mri_to_head: FloatArray
    skull: Surface  # the inner one, with its outward normals "nn"
    scalp: FloatArray | None
    bem_file: Path | None = None  # a solution
    mri_file: Path | None = None
    trans_file: Path | None = None
    landmarks: dict[int, FloatArray] | None = None  # the fiducials that were marked on the MRI

    @property
    def inner_skull(self) -> FloatArray:
        return np.asarray(self.skull["rr"])

    def holds(self, points: FloatArray, margin: float = 0.005) -> BoolArray:
        """Which points, shape (n, 3), lie inside the skull by at least `margin` metres."""
        nearest = KDTree(self.inner_skull).query(points)[1]
        depths = np.vecdot(self.inner_skull[nearest] - points, self.skull["nn"][nearest])
        return np.asarray(depths >= margin)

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
            solution = mne.make_bem_solution([self.skull], verbose="error")
            return solution, mne.Transform("mri", "head")
        try:
            solution = mne.read_bem_solution(self.bem_file, verbose="error")
        except Exception as error:  # MNE meets a damaged file with errors of every class.
            raise MegbciError(
                f"{self.bem_file} cannot be read ({error}). Make it again with "
                "`mne setup_forward_model --homog`."
            ) from error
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
        return np.abs(self.heights_mm(digitised_points(info)))

    def heights_mm(self, points: FloatArray) -> FloatArray:
        """How far above the scalp each point lies, shape (n,); none if there is no scalp."""
        if self.scalp is None or not len(points):
            return np.empty(0)
        return 1e3 * _from_surface(KDTree(self.scalp), points)

    def refitted(self, points: FloatArray) -> FloatArray:
        """Points of shape (n, 3), turned and shifted together to where they fit the scalp best."""
        tree = KDTree(self.scalp)
        return np.asarray(
            apply_trans(_fit(lambda trans: _from_surface(tree, apply_trans(trans, points))), points)
        )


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


def _fit(misfits: Callable[[FloatArray], FloatArray], scales: bool = False) -> FloatArray:
    """The 4 x 4 transform with the least `misfits` in metres. It may scale the three axes."""

    def transform(values: FloatArray) -> FloatArray:
        matrix, factors = np.eye(4), np.exp(values[6:, None]) if scales else 1.0
        matrix[:3, :3] = Rotation.from_rotvec(values[:3]).as_matrix() * factors
        matrix[:3, 3] = values[3:6] / 10
        return matrix

    def costs(values: FloatArray) -> FloatArray:
        # The last term holds still whatever the points leave open.
        return np.concatenate([misfits(transform(values)), 0.02 * values])

    start = np.zeros(9 if scales else 6)
    fit = least_squares(costs, start, loss="soft_l1", f_scale=0.005, diff_step=1e-4, max_nfev=30)
    return transform(fit.x)


def load_anatomy(folder: str | Path, info: mne.Info, trans_file: Path | None = None) -> Anatomy:
    """The template, fitted to the digitised points; or a FreeSurfer subject's folder.

    The folder needs an inner skull, and a `*-trans.fif` unless `trans_file` names one. It may have
    a scalp, a `*-fiducials.fif`, and a `T1.mgz` or `brain.mgz` to draw on.
    """
    if str(folder) == TEMPLATE:
        return _fitted_template(info)
    folder = Path(folder).expanduser()
    if next(_find(folder, *_SKULL_FILES), None) is None:
        raise MegbciError(
            f"{folder} has no bem/inner_skull.surf, *-bem.fif or *-bem-sol.fif. Name a FreeSurfer "
            f'subject\'s folder that `mne watershed_bem` has been run on, or "{TEMPLATE}".'
        )
    trans_file = trans_file.expanduser() if trans_file else _only_trans_file(folder)
    try:
        return _read_subject(folder, trans_file)
    except Exception as error:  # MNE meets a damaged file with errors of every class.
        raise MegbciError(
            f"The anatomy in {folder} cannot be read ({error}). Make it again with MNE."
        ) from error


def _find(folder: Path, *patterns: str) -> Iterator[Path]:
    """A subject's files, in the order of the patterns. macOS's hidden twins are left out."""
    for pattern in patterns:
        for place in (folder, folder / "bem", folder / "mri"):
            paths = sorted(place.glob(pattern))
            yield from (path for path in paths if path.is_file() and path.name[0] != ".")


def _only_trans_file(folder: Path) -> Path:
    found = list(dict.fromkeys(_find(folder, "**/*[-_]trans.fif", "**/*[-_]trans.fif.gz")))
    if len(found) > 1:
        raise MegbciError(
            f"{folder} holds {len(found)} coregistrations. Name this session's in trans_file."
        )
    if not found:
        raise MegbciError(
            f"{folder} has no *-trans.fif. Save one there from `mne coreg`, or name it in "
            "trans_file."
        )
    return found[0]


def _read_subject(folder: Path, trans_file: Path) -> Anatomy:
    trans = mne.read_trans(trans_file, verbose="error")
    if {trans["from"], trans["to"]} != {FIFF.FIFFV_COORD_MRI, FIFF.FIFFV_COORD_HEAD}:
        raise ValueError(f"{trans_file.name} does not lead between the head and the MRI")
    to_head = trans["trans"]
    if trans["to"] != FIFF.FIFFV_COORD_HEAD:
        to_head = np.linalg.inv(to_head)
    skull_file, skull = _first_surface(folder, _SKULL_FILES, _BRAIN)
    if skull_file is None:
        raise ValueError("none of its BEM files holds the inner skull")
    _, scalp = _first_surface(folder, (*_SCALP_FILES, *_SKULL_FILES[:2]), _HEAD)
    landmarks = next(_find(folder, "*-fiducials.fif"), None)
    return Anatomy(
        folder.resolve().name,
        to_head,
        _moved_skull(_coarse(skull), to_head),
        apply_trans(to_head, scalp["rr"]) if scalp else None,
        skull_file if skull_file.name.endswith("-sol.fif") else None,
        next(_find(folder, "T1.mgz", "brain.mgz"), None),
        trans_file,
        _read_landmarks(landmarks, to_head) if landmarks else None,
    )


def _first_surface(
    folder: Path, patterns: tuple[str, ...], kind: int
) -> tuple[Path | None, Surface]:
    """The first of these files that holds a surface of this kind, and that surface."""
    for path in _find(folder, *patterns):
        if path.suffix != ".fif":
            vertices_mm, triangles = mne.read_surface(path, verbose="error")
            return path, {"rr": vertices_mm / 1e3, "tris": triangles}
        for surface in mne.read_bem_surfaces(path, verbose="error"):
            if surface["id"] == kind:
                return path, surface
    return None, {}


def _read_landmarks(path: Path, to_head: FloatArray) -> dict[int, FloatArray]:
    points, _ = mne.io.read_fiducials(path, verbose="error")
    return {point["ident"]: apply_trans(to_head, point["r"]) for point in points}


def _coarse(skull: Surface) -> Surface:
    """The inner skull on a coarse mesh, if it is a fine icosahedron, as FreeSurfer's is."""
    if len(skull["tris"]) <= _MOST_TRIANGLES:
        return skull
    # MNE resamples only what it reads from a subject.
    with TemporaryDirectory(ignore_cleanup_errors=True) as subjects_dir:
        (bem := Path(subjects_dir, "head", "bem")).mkdir(parents=True)
        mne.write_surface(bem / "inner_skull.surf", 1e3 * skull["rr"], skull["tris"])
        try:
            return dict(mne.make_bem_model("head", _ICO_GRADE, [0.3], subjects_dir, "error")[0])
        except RuntimeError:  # Another program's mesh, which is used as it is.
            return skull


def _moved_skull(skull: Surface, to_head: FloatArray) -> Surface:
    """A one-layer BEM model in head coordinates, which MNE is to take for the MRI's."""
    vertices, triangles = apply_trans(to_head, skull["rr"]), skull["tris"]
    moved = {"rr": vertices, "np": len(vertices), "tris": triangles, "ntri": len(triangles)}
    moved |= {"id": _BRAIN, "sigma": 0.3, "coord_frame": FIFF.FIFFV_COORD_MRI}
    return dict(mne.surface.complete_surface_info(moved, verbose="error"))


@cache
def _template() -> tuple[FloatArray, Surface, FloatArray, dict[int, FloatArray]]:
    """Its own transform to the head; its skull and scalp in the MRI; its fiducials in the head."""
    folder = Path(str(files("mne").joinpath("data", TEMPLATE)))
    scalp, skull = (
        mne.read_bem_surfaces(folder / f"fsaverage-{name}.fif", verbose="error")[0]
        for name in ("head", "inner_skull-bem")
    )
    usual = np.linalg.inv(mne.read_trans(folder / "fsaverage-trans.fif", verbose="error")["trans"])
    landmarks = _read_landmarks(folder / "fsaverage-fiducials.fif", usual)
    return usual, _coarse(skull), scalp["rr"], landmarks


def _fitted_template(info: mne.Info) -> Anatomy:
    """MNE's average head, moved and scaled along its three axes onto the digitised points."""
    usual, skull, scalp, theirs = _template()
    tree, points, ours = KDTree(apply_trans(usual, scalp)), digitised_points(info), fiducials(info)

    def misfits(trans: FloatArray) -> FloatArray:
        gaps = [apply_trans(trans, ours[key]) - theirs[key] for key in ours.keys() & theirs.keys()]
        heights = _from_surface(tree, apply_trans(trans, points)) if len(points) else points[:, 0]
        return np.concatenate([*gaps, heights])

    to_head = np.linalg.inv(_fit(misfits, scales=True)) @ usual
    return Anatomy(TEMPLATE, to_head, _moved_skull(skull, to_head), apply_trans(to_head, scalp))
