"""Which of an external file's channels are the brain's, and whether they are in SI units."""

from collections.abc import Mapping
from dataclasses import replace

import mne
import numpy as np

from megbci_gui.core.channels import ELECTRODE_TYPES, brain_picks
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.quality import PLAUSIBLE_SPREAD
from megbci_gui.sources.geometry import type_from_name
from megbci_gui.sources.units import unit_scale
from megbci_gui.storage.recording import LazyRaw, Recording

_BODY_SIGNALS = {"EOG": "eog", "ECG": "ecg", "EKG": "ecg", "EMG": "emg"}
_VOLT_TYPES = (*ELECTRODE_TYPES, *_BODY_SIGNALS.values())
# What MNE's EDF reader makes of a unit. It takes any other for volts.
_SCALED_BY_MNE = {"uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_NO_UNIT = ("", "?", "n/a", "na", "au", "a.u.", "none", "unknown")


def retype(raw: mne.io.BaseRaw, units: Mapping[str, str], stores_types: bool) -> list[str]:
    """Take from the EEG those channels whose name or unit says otherwise; returns a notice."""
    types = {}
    for name, current in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if current != "eeg":
            continue
        unit, by_name = units.get(name, ""), type_from_name(name, "")
        body = (kind for word, kind in _BODY_SIGNALS.items() if word in name.upper())
        if by_name == "misc":
            types[name] = "misc"
        elif stores_types:
            continue
        elif kind := next(body, "stim" if by_name == "stim" else ""):
            types[name] = kind
        elif not (
            by_name or unit.lower() in _NO_UNIT or _volts(unit) or len(set(units.values())) < 2
        ):
            types[name] = "misc"
    projected = {name for projector in raw.info["projs"] for name in projector["data"]["col_names"]}
    types = {name: kind for name, kind in types.items() if name not in projected}
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    others = [name for name, kind in types.items() if kind == "misc"]
    return [f"These are not brain signals, and feed no decoder: {', '.join(others[:12])}."] * bool(
        others
    )


def _volts(unit: str) -> float | None:
    return _SCALED_BY_MNE.get(unit) or (unit_scale(unit) if "v" in unit.lower() else None)


def in_si_units(
    recording: Recording, units: Mapping[str, str], listed: Mapping[str, str], scaled: bool
) -> Recording:
    """The recording in volts, given the file's own `units` and those `listed` beside it.

    `scaled` says that the reader has applied the units that MNE knows.
    """
    raw, spreads = recording.raw, _spreads(recording)
    scales, unknown = np.ones(len(raw.ch_names)), []
    for pick, (name, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        if name in units and kind in (*_VOLT_TYPES, "stim"):
            applied = _SCALED_BY_MNE.get(units[name], 1.0) if scaled else 1.0
            if kind == "stim":  # Codes are numbers, whatever unit the exporter gave all channels.
                scales[pick] = 1 / applied if 0 < spreads[pick] < 1e-2 or not spreads[pick] else 1
            elif wanted := _volts(units[name]) or _volts(listed.get(name, "")):
                scales[pick] = wanted / applied
            else:
                unknown.append(pick)
    notices = list(recording.notices)
    if unknown and 0.1 < np.median(spreads[unknown]) < 1e4:
        scales[unknown] = 1e-6
        notices.append(f"{len(unknown)} channels have no unit; by their size they are read as µV.")
    if (scales != 1).any():
        recording = replace(recording, raw=_rescaled(raw, scales, recording))
    return replace(recording, notices=(*notices, *_doubts(raw.info, spreads * scales)))


def _spreads(recording: Recording) -> FloatArray:
    """Each channel's standard deviation in a second from the middle, shape (n_channels,)."""
    start = recording.n_samples // 2
    piece = recording.read(start, min(start + max(round(recording.sfreq), 8), recording.n_samples))
    with np.errstate(all="ignore"):
        spreads: FloatArray = np.nan_to_num(piece.std(axis=1))
    return spreads


def _doubts(info: mne.Info, spreads: FloatArray) -> list[str]:
    picks, types = brain_picks(info), np.array(info.get_channel_types())
    doubts = []
    for kind, (smallest, largest) in PLAUSIBLE_SPREAD.items():
        sizes = spreads[picks[types[picks] == kind]]
        if sizes.any() and not smallest < (size := np.median(sizes[sizes > 0])) < largest:
            doubts.append(
                f"The {kind} channels vary by {size:.2g} in SI units, which no brain signal does: "
                "the file's unit is missing or wrong. Use a decoder only on files of one scale."
            )
    return doubts


def _rescaled(raw: mne.io.BaseRaw, scales: FloatArray, recording: Recording) -> mne.io.BaseRaw:
    def read(start: int, stop: int) -> FloatArray:
        data: FloatArray = raw.get_data(start=start, stop=stop, verbose="error") * scales[:, None]
        return data

    rescaled = LazyRaw(raw.info, raw.n_times, read, recording.path)
    return rescaled.set_annotations(raw.annotations, emit_warning=False, verbose="error")
