"""What the sensors read from a dipole: T, or T/m on planar gradiometers."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation.anatomy import CENTRE, Dipoles, unit

_PLANAR_BASELINE = 0.0168
_AXIAL_BASELINE = 0.05
_AXIAL_COILS = (FIFF.FIFFV_COIL_CTF_GRAD, FIFF.FIFFV_COIL_MAGNES_GRAD)


def brain_fields(sensors: mne.Info, groups: list[Dipoles]) -> list[FloatArray]:
    """Fields of currents (A m) in a spherical head: (n_sensors, n_dipoles) for each group."""
    positions = np.concatenate([group.positions for group in groups])
    moments = np.concatenate([group.moments for group in groups])
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": positions, "nn": unit(moments)})
        sphere = mne.make_sphere_model(CENTRE, head_radius=None)
        forward = mne.make_forward_solution(sensors, None, space, sphere, eeg=False)
    per_axis = forward["sol"]["data"].reshape(len(sensors.ch_names), -1, 3)
    fields = np.einsum("sdk,dk->sd", per_axis, moments)
    return np.split(fields, np.cumsum([len(group) for group in groups[:-1]]), axis=1)


def free_space_fields(sensors: mne.Info, dipoles: Dipoles, *, in_room: bool = False) -> FloatArray:
    """Fields of magnetic dipoles (A m²) outside the brain, shape (n_sensors, n_dipoles).

    They move with the head, unless they are `in_room` and so given in the device's frame.
    """
    frame = np.eye(4) if in_room else sensors["dev_head_t"]["trans"]
    loops, weights = (np.array(part) for part in zip(*map(_loops, sensors["chs"]), strict=True))
    normals = apply_trans(frame, [channel["loc"][9:] for channel in sensors["chs"]], move=False)
    offsets = apply_trans(frame, loops)[:, :, None] - dipoles.positions
    distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
    along = np.sum(offsets * dipoles.moments, axis=-1, keepdims=True)
    fields = 1e-7 * (3 * along * offsets / distances**5 - dipoles.moments / distances**3)
    return np.asarray(np.einsum("sl,sldk,sk->sd", weights, fields, normals))


def _loops(channel: dict[str, FloatArray]) -> tuple[list[FloatArray], list[float]]:
    """A sensor as two weighted points, which is enough for sources far beyond its own size."""
    centre, across, _, normal = channel["loc"].reshape(4, 3)
    if channel["unit"] == FIFF.FIFF_UNIT_T_M:
        half = across * _PLANAR_BASELINE / 2
        return [centre + half, centre - half], [1 / _PLANAR_BASELINE, -1 / _PLANAR_BASELINE]
    outer = -1.0 if channel["coil_type"] in _AXIAL_COILS else 0.0
    return [centre, centre + _AXIAL_BASELINE * normal], [1.0, outer]
