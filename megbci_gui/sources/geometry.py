"""The Info of a stream: from its names, and whatever else describes its sensors."""

import re
from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError

_MEG_NAME = r"MEG ?\d+|M[LRZ][CFOPT]\d\d(-\d+)?"
_OTHER_SIGNALS = (
    "ACC|ACCEL|ACCELEROMETER|GYRO?|GYROSCOPE|RESP|RESPIRATION|PLETH|PPG|SPO2|SAO2|GSR|EDA|TEMP"
    "|TEMPERATURE|BATTERY|PHOTODIODE|MARKERS?|VALIDATION|INTERPOLATED"
)
CLOCK_NAME = r"SCLK.*|(SYSTEM[ _]?)?CLOCK|TIME([ _]?STAMP)?S?|COUNTER"
CLOCK_NAME += r"|(SAMPLE|PACKET)[ _]?(COUNTER|COUNT|INDEX|NUMBER)"
_TYPE_PATTERNS = {
    "mag": _MEG_NAME,
    "stim": r"STI ?\d+|U(PPT|SPT|TRG|DIO)\d+|STIM?|(.*[ _-])?TRIG(GER)?[ _-]?\d*|STATUS|RESPONSE",
    "misc": rf"(.*[ _-])?({_OTHER_SIGNALS})([ _.-].*|[XYZ]|\d+)?|{CLOCK_NAME}",
    "eog": r"[HV]?EOG.*",
    "ecg": r"E[CK]G.*",
    "emg": r"EMG.*",
    "eeg": r"EEG.*|(FP|AF|FC|FT|CP|TP|PO|[FCTPOI])(Z|[1-9]|10)\.*",
    "syst": r"SYS ?\d+",
}
_SENSOR_FIELDS = ("kind", "coil_type", "coord_frame", "unit", "loc")
_MEASUREMENT_FIELDS = (
    *("dev_head_t", "dig", "description", "line_freq", "highpass", "gantry_angle"),
    # MaxFilter needs these to correct movement afterwards, and to know what was done already.
    *("hpi_subsystem", "hpi_meas", "hpi_results", "acq_pars", "acq_stim", "proc_history"),
    *("fine_calibration", "cross_talk"),
)
_OPM_COILS = {
    "fieldline": FIFF.FIFFV_COIL_FIELDLINE_OPM_MAG_GEN1,
    "kernel": FIFF.FIFFV_COIL_KERNEL_OPM_MAG_GEN1,
    **dict.fromkeys(("quspin", "cerca", "opm"), FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2),
}


def type_from_name(name: str, otherwise: str = "misc") -> str:
    """The MNE channel type that a name suggests."""
    for kind, pattern in _TYPE_PATTERNS.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return kind
    return otherwise


def unique_names(names: Sequence[str]) -> list[str]:
    """`names`, with the channel's number given to those that are blank or repeated."""
    names = [name.strip() for name in names]
    while True:
        counts = Counter(names)
        if "" not in counts and len(counts) == len(names):
            return names
        names = [
            name if name and counts[name] == 1 else f"{name or 'CH'}_{number}"
            for number, name in enumerate(names, 1)
        ]


@cache
def _helmet(system: str) -> mne.Info:
    return mne.channels.read_meg_canonical_info(system, verbose="error")


def standard_helmet(names: Sequence[str]) -> mne.Info | None:
    """The helmet that has nearly all of the MEG sensors in `names`, if any has."""
    sensors = [name for name in names if type_from_name(name) == "mag"]

    def count(system: str) -> int:
        return sum(row is not None for row in match_channels(sensors, _helmet(system).ch_names))

    best = max(("neuromag", "ctf275", "ctf151"), key=count)
    if not sensors or count(best) < 0.9 * len(sensors):
        return None
    # CTF's two helmets share most names, so the smaller is chosen only if it is nearly whole.
    if best == "ctf275" and count("ctf151") == count(best) > 140:
        best = "ctf151"
    return _helmet(best)


def read_geometry(path: str) -> mne.Info:
    """The Info of the recording that a rig's `geometry_from` names."""
    try:
        if Path(path).name.lower().endswith((".fif", ".fif.gz")):
            return mne.io.read_info(path, verbose="error")
        return mne.io.read_raw(path, verbose="error").info
    except Exception as error:  # MNE meets a damaged file with errors of every class.
        raise MegbciError(
            f"stream.geometry_from is {path}, which cannot be read ({error}). Name a recording "
            "from this scanner."
        ) from error


def has_positions(info: mne.Info) -> bool:
    """Whether any MEG or EEG sensor's position is known."""
    sensors = (ch for ch in info["chs"] if ch["kind"] in (FIFF.FIFFV_MEG_CH, FIFF.FIFFV_EEG_CH))
    return any(np.nan_to_num(sensor["loc"][:3]).any() for sensor in sensors)


def stream_info(
    names: Sequence[str],
    types: Sequence[str],
    sfreq: float,
    header: mne.Info | None,
    site: mne.Info | None,
    maker: str = "",
) -> mne.Info:
    """The Info for calibrated samples of these channels.

    Sensors come from the stream's own `header`, else from a recording made at the `site`, else
    from a standard helmet. Only the header can say where this subject's head is.
    `maker` is any text that may name the maker of an OPM array.
    """
    info = mne.create_info(list(names), sfreq, _with_opm_inputs(names, types), verbose="error")
    coils = (coil for word, coil in _OPM_COILS.items() if word in maker.lower())
    coil = next(coils, FIFF.FIFFV_COIL_POINT_MAGNETOMETER)
    for pick in mne.pick_types(info, meg="mag", ref_meg=True):
        info["chs"][pick]["coil_type"] = coil  # MNE's default would claim a Vectorview.
    placed = header is not None and has_positions(header)
    fallback = None if placed else site or standard_helmet(names)
    with info._unlock():
        info["dev_head_t"] = None
        if fallback is not None:
            _demote_unknown_sensors(info, fallback, fallback is site)
        for template in (header, fallback):
            if template is not None:
                _copy_sensors(template, info)
        if header is not None:
            _copy_measurement(header, info)
    return info


def _with_opm_inputs(names: Sequence[str], types: Sequence[str]) -> list[str]:
    """OPM systems call their trigger lines T1 to T10, which elsewhere are electrodes."""
    lines = {name for name in names if re.fullmatch(r"T\d{1,2}", name)}
    has_cap = any(type_from_name(name) == "eeg" for name in names if name not in lines)
    if has_cap or not ("mag" in types or {"T1", "T2"} <= lines):
        return list(types)
    return [
        "stim" if name in lines else "misc" if re.fullmatch(r"AI?\d{1,2}", name) and lines else kind
        for name, kind in zip(names, types, strict=True)
    ]


def info_to_serve(info: mne.Info) -> mne.Info:
    """What a client needs of `info`, for samples that are sent in SI units."""
    return stream_info(info.ch_names, info.get_channel_types(), info["sfreq"], info, None)


def _demote_unknown_sensors(info: mne.Info, helmet: mne.Info, must_match: bool) -> None:
    """One MEG sensor with no position would stop SSS and the head map for all the others."""
    rows = match_channels(info.ch_names, helmet.ch_names)
    if must_match and all(row is None for row in rows):
        raise MegbciError(
            f"The recording in stream.geometry_from has none of the stream's channels, such as "
            f"{info.ch_names[0]}. Name a recording from this scanner."
        )
    (misc,) = mne.create_info(1, 1.0, "misc")["chs"]
    for channel, kind, row in zip(info["chs"], info.get_channel_types(), rows, strict=True):
        if row is None and kind in ("mag", "grad"):
            channel.update({field: deepcopy(misc[field]) for field in _SENSOR_FIELDS})


def _copy_sensors(template: mne.Info, info: mne.Info) -> None:
    renamed = {}
    rows = match_channels(info.ch_names, template.ch_names)
    for channel, row in zip(info["chs"], rows, strict=True):
        if row is not None and _has_known_type(template, row):
            known = template["chs"][row]
            channel.update({field: deepcopy(known[field]) for field in _SENSOR_FIELDS})
            renamed[known["ch_name"]] = channel["ch_name"]
    for projector in deepcopy(template["projs"]):
        columns = projector["data"]["col_names"]
        projector["data"]["col_names"] = [renamed.get(name, name) for name in columns]
        info["projs"].append(projector)
    info["comps"] = [
        _compensation(grade, renamed)
        for grade in template["comps"] or ()
        if renamed.keys() >= set(grade["data"]["col_names"])
        and not renamed.keys().isdisjoint(grade["data"]["row_names"])
    ]


def _has_known_type(info: mne.Info, row: int) -> bool:
    try:
        mne.channel_type(info, row)
    except (ValueError, KeyError):
        return False
    return True


def _compensation(grade: dict[str, Any], renamed: dict[str, str]) -> dict[str, Any]:
    """One grade of CTF compensation, for the streamed channels and free of their old gains."""
    table = grade["data"]
    rows = [row for row, name in enumerate(table["row_names"]) if name in renamed]
    table = table | {
        "nrow": len(rows),
        "row_names": [renamed[table["row_names"][row]] for row in rows],
        "col_names": [renamed[name] for name in table["col_names"]],
        "data": table["data"][rows],
    }
    gains = {"rowcals": np.ones(len(rows)), "colcals": np.ones(table["ncol"])}
    return grade | gains | {"data": table, "save_calibrated": True}


def _copy_measurement(header: mne.Info, info: mne.Info) -> None:
    for field in _MEASUREMENT_FIELDS:
        if field in header:
            info[field] = deepcopy(header[field])
    info["maxshield"] = bool(header.get("maxshield"))
    info["lowpass"] = min(info["lowpass"], header["lowpass"] or np.inf)
    rows = match_channels(header["bads"], info.ch_names)
    info["bads"] = [info.ch_names[row] for row in rows if row is not None]
