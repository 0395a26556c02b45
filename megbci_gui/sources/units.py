"""Units as streams name them, and the scales that a rig sets by hand."""

import re

import mne
import numpy as np

from megbci_gui.config.rig import Stream
from megbci_gui.core.channels import ELECTRODE_TYPES
from megbci_gui.core.types import FloatArray

_PREFIXES = {
    **dict.fromkeys(("f", "femto"), 1e-15),
    **dict.fromkeys(("p", "pico"), 1e-12),
    **dict.fromkeys(("n", "nano"), 1e-9),
    # The last is what pyxdf leaves of a µ in a legacy code page.
    **dict.fromkeys(("u", "μ", "micro", "\N{REPLACEMENT CHARACTER}"), 1e-6),
    **dict.fromkeys(("m", "milli"), 1e-3),
    "": 1.0,
}
_PER_LENGTH = {"": 1.0, "m": 1.0, "cm": 1e2, "mm": 1e3}
_UNIT = re.compile(rf"({'|'.join(_PREFIXES)})(?:t|teslas?|v|volts?)(?:/(m|cm|mm))?")
_POWER_OF_TEN = re.compile(r"([+-]?[0-9]{1,2})(?:\(fiff_unitm_\w+\))?")


def unit_scale(unit: str) -> float | None:
    """SI units per `unit`: a name such as `fT/cm` or `microvolts`, or MNE-LSL's power of ten."""
    text = re.sub(r"[\s-](?=\D)|\s", "", unit.casefold())
    if power := _POWER_OF_TEN.fullmatch(text):
        return 10.0 ** int(power[1])
    if named := _UNIT.fullmatch(text):
        return _PREFIXES[named[1]] * _PER_LENGTH[named[2] or ""]
    return None


def channel_scales(info: mne.Info, stated: FloatArray, stream: Stream) -> FloatArray:
    """SI units per streamed unit, shape (n_channels,): the rig's where set, else `stated`."""
    by_type = {
        **dict.fromkeys(("mag", "ref_meg"), stream.mag_scale),
        **dict.fromkeys((*ELECTRODE_TYPES, "eog", "ecg", "emg"), stream.eeg_scale),
        "grad": stream.grad_scale,
    }
    types = info.get_channel_types()
    return np.array([by_type.get(kind) or scale for kind, scale in zip(types, stated, strict=True)])
