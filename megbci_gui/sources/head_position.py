"""The device-to-head transform, from what CTF and MEGIN systems send."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans

from megbci_gui.core.channels import is_maxwell_filtered
from megbci_gui.core.types import FloatArray

# x, y and z of the coils at the nasion, the left ear and the right ear.
COIL_CHANNELS = tuple(f"HLC00{coil}{axis}" for coil in "123" for axis in "123")
FIT_ERROR_CHANNELS = tuple(f"HLC00{coil}8" for coil in "123")
MEGIN_CHANNELS = (*(f"R{row}{column}" for row in "123" for column in "123"), "Tx", "Ty", "Tz")

# CTF's dewar frame is turned by 45 degrees from MNE's device frame, and starts 19 cm above it.
_COS = np.sqrt(0.5)
DEWAR_TO_DEVICE = np.array(
    [[_COS, -_COS, 0, 0], [_COS, _COS, 0, 0], [0, 0, 1, 0.19], [0, 0, 0, 1]], dtype=float
)

_COIL_NAMES = ("nasion", "left ear", "right ear")
_COIL_POINTS = (FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_RPA)
_LARGEST_STRETCH = 0.005  # metres; `mne.chpi`'s limit for a coil's distance from its place
# Shares of a coil's field that its fit leaves unexplained. Sound coils give 0.01 to 0.02.
_LARGEST_FIT_ERROR, _SUSPECT_FIT_ERROR = 0.1, 0.04
_SUSPECT_RISE = 3.0  # of a coil's fit error, from its first


class CtfCoils:
    """Reads CTF's head-coil channels, and refuses a position that a loose coil would spoil.

    The coils must keep the distances that they have in the header, or else in their first reading.
    """

    def __init__(self, info: mne.Info, picks: list[int]) -> None:
        self.problem: str | None = None  # why coils that run gave no position
        self._picks = picks
        self._error_picks = _rows(info["ch_names"], FIT_ERROR_CHANNELS)
        self._first_errors: FloatArray | None = None
        points = (p for p in info["dig"] or () if p["kind"] == FIFF.FIFFV_POINT_CARDINAL)
        places = {point["ident"]: point["r"] for point in points}
        self._sides: FloatArray | None = None
        if places.keys() >= set(_COIL_POINTS):
            self._sides = _sides(np.array([places[ident] for ident in _COIL_POINTS]))

    @classmethod
    def of(cls, info: mne.Info) -> "CtfCoils | None":
        """None without the channels, or if Maxwell filtering may have moved the head already."""
        picks = _rows(info["ch_names"], COIL_CHANNELS)
        return None if picks is None or is_maxwell_filtered(info) else cls(info, picks)

    def locate(self, sample: FloatArray) -> FloatArray | None:
        """The 4 x 4 device-to-head transform from a sample of all channels, (n_channels,)."""
        values = sample[self._picks].astype(float)
        self.problem = None
        if not np.nan_to_num(values).any():  # Localisation is off.
            return None
        coils = apply_trans(
            DEWAR_TO_DEVICE, np.nan_to_num(values, posinf=0, neginf=0).reshape(3, 3)
        )
        errors = np.abs(sample[self._error_picks]) if self._error_picks else np.zeros(3)
        self.problem = self._fault(values, _sides(coils), errors)
        if self.problem:
            return None
        if self._sides is None:
            self._sides = _sides(coils)
        if self._first_errors is None:
            self._first_errors = errors
        return np.asarray(get_ras_to_neuromag_trans(*coils))

    def _fault(self, values: FloatArray, sides: FloatArray, errors: FloatArray) -> str | None:
        is_in_line = 2 * sides.max() > 0.99 * sides.sum()
        if not np.isfinite(values).all() or sides.min() < 0.04 or sides.max() > 0.25 or is_in_line:
            return (
                f"the coil channels fit no head, and reach {np.abs(values).max():.3g} m "
                "(Acq 6.1.5 is known to scale them wrongly)"
            )
        is_bad = errors > _LARGEST_FIT_ERROR
        if self._first_errors is not None:
            is_bad |= errors > np.maximum(_SUSPECT_FIT_ERROR, _SUSPECT_RISE * self._first_errors)
        if is_bad.any():
            name = _COIL_NAMES[int(is_bad.argmax())]
            return f"the {name} coil has a large fit error, so it may be loose"
        if self._sides is not None and np.abs(sides - self._sides).max() > _LARGEST_STRETCH:
            return "the distances between the head coils have changed, so one may be loose"
        return None


def has_coil_channels(info: mne.Info) -> bool:
    """Whether CTF's nine channels of coil positions are all there."""
    return _rows(info["ch_names"], COIL_CHANNELS) is not None


def _rows(ch_names: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    rows = {name.partition("-")[0]: row for row, name in enumerate(ch_names)}
    return [rows[name] for name in wanted] if rows.keys() >= set(wanted) else None


def _sides(coils: FloatArray) -> FloatArray:
    """The distances between three places, shape (3, 3)."""
    sides: FloatArray = np.linalg.norm(coils - np.roll(coils, 1, axis=0), axis=1)
    return sides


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
