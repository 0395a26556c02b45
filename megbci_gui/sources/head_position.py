"""The device-to-head transform, from what CTF and MEGIN systems send."""

from collections.abc import Sequence

import numpy as np
from mne.transforms import apply_trans, get_ras_to_neuromag_trans

from megbci_gui.core.types import FloatArray

# x, y and z of the coils at the nasion, the left ear and the right ear.
COIL_CHANNELS = tuple(f"HLC00{coil}{axis}" for coil in "123" for axis in "123")
MEGIN_CHANNELS = (*(f"R{row}{column}" for row in "123" for column in "123"), "Tx", "Ty", "Tz")

# CTF's dewar frame is turned by 45 degrees from MNE's device frame, and starts 19 cm above it.
_COS = np.sqrt(0.5)
DEWAR_TO_DEVICE = np.array(
    [[_COS, -_COS, 0, 0], [_COS, _COS, 0, 0], [0, 0, 1, 0.19], [0, 0, 0, 1]], dtype=float
)


def coil_picks(ch_names: Sequence[str]) -> list[int] | None:
    """The rows of CTF's nine head-coil channels, or None if any is missing."""
    rows = {name.partition("-")[0]: row for row, name in enumerate(ch_names)}
    if not rows.keys() >= set(COIL_CHANNELS):
        return None
    return [rows[name] for name in COIL_CHANNELS]


def from_ctf_coils(values: FloatArray) -> FloatArray | None:
    """The 4 x 4 transform from one sample of `COIL_CHANNELS`, in metres.

    None if no head fits the values: they are zero while localisation is off, and some versions
    of Acq scale them wrongly.
    """
    if not np.isfinite(values).all():
        return None
    coils = apply_trans(DEWAR_TO_DEVICE, values.reshape(3, 3).astype(float))
    sides = np.linalg.norm(coils - np.roll(coils, 1, axis=0), axis=1)
    if sides.min() < 0.04 or sides.max() > 0.25 or 2 * sides.max() > 0.99 * sides.sum():
        return None
    return np.asarray(get_ras_to_neuromag_trans(*coils))


def from_megin(values: FloatArray) -> FloatArray | None:
    """The 4 x 4 transform from one sample of `MEGIN_CHANNELS`, or None if the fit failed."""
    if not (np.abs(values) < 1.01).all():
        return None
    transform = np.eye(4)
    transform[:3, :3] = rotation = values[:9].reshape(3, 3)
    transform[:3, 3] = values[9:]
    return transform if np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01) else None


def to_megin(transform: FloatArray) -> FloatArray:
    """One sample of `MEGIN_CHANNELS`."""
    return np.concatenate([transform[:3, :3].ravel(), transform[:3, 3]])
