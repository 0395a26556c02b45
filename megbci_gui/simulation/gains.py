"""How strongly each source reaches each sensor: T, or T/m on planar gradiometers."""

from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.fields import Coils
from megbci_gui.simulation import anatomy, cortex, hearing
from megbci_gui.simulation.anatomy import CENTRE, Dipoles, unit
from megbci_gui.simulation.helmets import HPI_PLACES, LOOSE_COIL_SHIFT, make_info
from megbci_gui.simulation.options import Helmet
from megbci_gui.simulation.variation import own_dipoles

_PLANAR_BASELINE = 0.0168
_AXIAL_BASELINE = 0.05
_AXIAL_COILS = (FIFF.FIFFV_COIL_CTF_GRAD, FIFF.FIFFV_COIL_MAGNES_GRAD)
_rng = np.random.default_rng(0)
BACKGROUND = anatomy.scattered(220, _rng)
ALPHA = anatomy.scattered(10, _rng, around=np.array([0.0, -0.055, 0.075]))
# So few are lumpy; mirrored, they hide the two hands' signals equally.
IDLING = anatomy.symmetric(anatomy.scattered(24, _rng))

# Metres from the helmet: a power cable, and then three slowly moving lumps of steel.
_ROOM = Dipoles(
    positions=np.array([[1.5, -2.0, 1.0], [-4.0, 3.0, 0.5], [5.0, 2.0, -1.0], [0.5, -4.0, 4.0]]),
    moments=np.array([[3e-5, 1e-5, 4e-5], [2e-3, 0, 1e-3], [0, 3e-3, 1e-3], [1e-3, 1e-3, -2e-3]]),
)
_HEART = Dipoles(np.tile(anatomy.HEART, (2, 1)), 3e-7 * np.array([[0.5, 0.7, 0.5], [0.8, -0.5, 0]]))
# The four coils, and then the first when it is loose. They reach 70 pT; real ones 30 to 60.
_COIL_PLACES = np.vstack([HPI_PLACES, HPI_PLACES[0] + LOOSE_COIL_SHIFT])
_COILS = Dipoles(_COIL_PLACES, 5e-9 * anatomy.unit(_COIL_PLACES - anatomy.CENTRE))
_NECK = Dipoles(anatomy.NECK[None], np.array([[3e-10, 0, 0]]))
# For each eye: a blink, and one degree of gaze to the right and up.
_EYES = Dipoles(
    positions=np.repeat(anatomy.EYES, 3, axis=0),
    moments=np.tile([[4e-9, 0, 0], [0, 0, -6e-11], [6e-11, 0, 0]], (2, 1)),
)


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


@dataclass(frozen=True, slots=True)
class Gains:
    """Matrices of shape (n_sensors, n_sources).

    Currents in the brain are in A m and gaze is in degrees; other sources have a size near 1.
    """

    background: FloatArray
    alpha: FloatArray
    idling: FloatArray
    rhythms: FloatArray
    slow: FloatArray
    visual: FloatArray
    auditory: FloatArray
    room: FloatArray  # the mains, then the drifts
    heart: FloatArray
    blink: FloatArray
    gaze: FloatArray
    neck: FloatArray

    coils: FloatArray


def _coil_fields(sensors: mne.Info) -> FloatArray:
    """Shape (n_sensors, n_coils). Head coils lie so near that a sensor's whole area counts."""
    coils = Coils.of(sensors, range(sensors["nchan"])).moved(sensors["dev_head_t"]["trans"])
    fields: FloatArray = np.vecdot(coils.magnetic_dipoles(_COILS.positions), _COILS.moments)
    return fields


@lru_cache(maxsize=16)
def compute_gains(helmet: Helmet, dev_head_t: tuple[float, ...], person: int = 0) -> Gains:
    """For the head at this transform, given as its 16 values by rows."""
    info = make_info(helmet, 0.0)
    info["dev_head_t"]["trans"] = np.reshape(dev_head_t, (4, 4))
    sensors = mne.pick_info(info, mne.pick_types(info, meg=True))
    groups = [BACKGROUND, ALPHA, IDLING, *cortex.DIPOLES, hearing.DIPOLES]
    groups = [own_dipoles(group, person, index) for index, group in enumerate(groups)]
    background, alpha, idling, rhythms, slow, visual, auditory = brain_fields(sensors, groups)
    eyes = np.add(*np.split(free_space_fields(sensors, _EYES), 2, axis=1))
    return Gains(
        background=background,
        alpha=alpha,
        idling=idling,
        rhythms=rhythms,
        slow=slow,
        visual=visual,
        auditory=auditory,
        room=free_space_fields(sensors, _ROOM, in_room=True),
        heart=free_space_fields(sensors, _HEART),
        blink=eyes[:, :1],
        gaze=eyes[:, 1:],
        neck=free_space_fields(sensors, _NECK),
        coils=_coil_fields(sensors),
    )
