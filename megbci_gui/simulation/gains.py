"""How strongly each source reaches each channel, for one helmet and head position."""

from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation import anatomy, cortex
from megbci_gui.simulation.anatomy import Dipoles
from megbci_gui.simulation.fields import brain_fields, free_space_fields
from megbci_gui.simulation.helmets import make_info
from megbci_gui.simulation.options import Helmet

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
_NECK = Dipoles(anatomy.NECK[None], np.array([[3e-10, 0, 0]]))
# For each eye: a blink, and one degree of gaze to the right and up.
_EYES = Dipoles(
    positions=np.repeat(anatomy.EYES, 3, axis=0),
    moments=np.tile([[4e-9, 0, 0], [0, 0, -6e-11], [6e-11, 0, 0]], (2, 1)),
)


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
    room: FloatArray  # the mains, then the drifts
    heart: FloatArray
    blink: FloatArray
    gaze: FloatArray
    neck: FloatArray


@lru_cache(maxsize=8)
def compute_gains(helmet: Helmet, head_shift_mm: float) -> Gains:
    info = make_info(helmet, head_shift_mm)
    sensors = mne.pick_info(info, mne.pick_types(info, meg=True))
    groups = [BACKGROUND, ALPHA, IDLING, *cortex.DIPOLES]
    background, alpha, idling, rhythms, slow, visual = brain_fields(sensors, groups)
    eyes = np.add(*np.split(free_space_fields(sensors, _EYES), 2, axis=1))
    return Gains(
        background=background,
        alpha=alpha,
        idling=idling,
        rhythms=rhythms,
        slow=slow,
        visual=visual,
        room=free_space_fields(sensors, _ROOM, in_room=True),
        heart=free_space_fields(sensors, _HEART),
        blink=eyes[:, :1],
        gaze=eyes[:, 1:],
        neck=free_space_fields(sensors, _NECK),
    )
