"""Find channels by name and by kind, and tell simulated ones."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import IntArray

if TYPE_CHECKING:
    import mne

# CTF appends the site's number, of three or four digits, to a name such as MLC11, BG1 or G11.
_CTF_SITE_SUFFIX = re.compile(r"(?<=[a-z0-9]{2}\d)-\d{3,4}$")
# By MNE's channel type: the unit that people read, and how many of it make the SI unit.
SHOWN_UNITS = {
    "mag": ("fT", 1e15),
    "grad": ("fT/cm", 1e13),
    **dict.fromkeys(("eeg", "ecog", "seeg", "dbs", "emg", "eog", "ecg"), ("µV", 1e6)),
    "stim": ("code", 1.0),
}
# Planar gradiometers come first, since they peak right above a source.
SENSOR_TITLES = {
    "grad": "Gradiometers",
    "mag": "Magnetometers",
    "eeg": "EEG",
    "ecog": "ECoG",
    "seeg": "sEEG",
    "dbs": "DBS",
}
ELECTRODE_TYPES = ("eeg", "ecog", "seeg", "dbs")
SIMULATOR_MARK = "megbci simulator"


def plain_name(name: str) -> str:
    """A name without the spaces, dots and capitals that vary between files."""
    return re.sub(r"[\s.]", "", name).casefold()


def _name_at_any_site(name: str) -> str:
    return _CTF_SITE_SUFFIX.sub("", plain_name(name))


def match_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """The index in `available` of each wanted channel, or None where it is missing.

    Exact names are matched first, then ever looser spellings. A loose spelling counts only
    where it singles out one channel on each side, so that no two channels are ever confused.
    """
    found: dict[str, int] = {}
    for spelling in (str, plain_name, _name_at_any_site):
        taken = set(found.values())
        candidates = _grouped(available, spelling)
        for key, seekers in _grouped(list(dict.fromkeys(wanted)), spelling).items():
            if len(seekers) == 1 and len(candidates[key]) == 1:
                ((_, name),), ((index, _),) = seekers, candidates[key]
                if index not in taken:
                    found.setdefault(name, index)
        if all(name in found for name in wanted):
            break
    return [found.get(name) for name in wanted]


def require_channels(wanted: Sequence[str], available: Sequence[str]) -> IntArray:
    """Like `match_channels`, for channels that a decoder cannot do without."""
    picks = match_channels(wanted, available)
    if missing := [name for name, pick in zip(wanted, picks, strict=True) if pick is None]:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise MegbciError(
            f"The decoder needs {missing[0]}{others}, which this source lacks. "
            f"Mark {'them' if others else 'it'} bad and retrain, or choose another decoder."
        )
    return np.array(picks, dtype=int)


def _grouped(
    names: Sequence[str], spelling: Callable[[str], str]
) -> defaultdict[str, list[tuple[int, str]]]:
    groups = defaultdict(list)
    for index, name in enumerate(names):
        groups[spelling(name)].append((index, name))
    return groups


def type_picks(info: "mne.Info", *types: str, exclude_bads: bool = True) -> IntArray:
    """Indices of the channels of the given MNE types, such as "grad" or "eog"."""
    picks = np.isin(info.get_channel_types(), types)
    if exclude_bads:
        picks &= ~np.isin(info["ch_names"], info["bads"])
    return np.flatnonzero(picks)


def brain_picks(info: "mne.Info", exclude_bads: bool = True) -> IntArray:
    """Indices of the MEG sensors, or of the electrodes on or in the head where there is no MEG."""
    has_meg = type_picks(info, "mag", "grad", exclude_bads=False).size > 0
    types = ("mag", "grad") if has_meg else ELECTRODE_TYPES
    return type_picks(info, *types, exclude_bads=exclude_bads)


def is_maxwell_filtered(info: "mne.Info") -> bool:
    """Whether the data have been through SSS, which may have moved the head to another place."""
    return any(step.get("max_info", {}).get("sss_info") for step in info["proc_history"])


def is_simulated(info: "mne.Info") -> bool:
    """Whether the samples come from the simulator, by whatever route."""
    return str(info["description"]).startswith(SIMULATOR_MARK)
