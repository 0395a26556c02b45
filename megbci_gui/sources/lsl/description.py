"""What an LSL stream's XML says about its channels."""

import base64
import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import mne
import numpy as np

from megbci_gui.core.channels import ELECTRODE_TYPES
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray
from megbci_gui.sources import fif_header, geometry
from megbci_gui.sources.lsl.discovery import text_of
from megbci_gui.sources.units import unit_scale

_TYPES = {
    **{kind: kind for kind in (*ELECTRODE_TYPES, "eog", "ecg", "emg", "ref_meg")},
    **dict.fromkeys(("mag", "meg", "opm", "megmag", "meggradaxial"), "mag"),
    **dict.fromkeys(("grad", "meggradplanar"), "grad"),
    **dict.fromkeys(("megrefmag", "megrefgradaxial"), "ref_meg"),
    **dict.fromkeys(("stim", "trig", "trigger", "marker", "markers"), "stim"),
    **dict.fromkeys(("misc", "aux", "adc"), "misc"),
}


@dataclass(frozen=True)
class Description:
    info: mne.Info
    scales: FloatArray  # SI units per streamed unit
    marker_stream: str | None
    position_stream: str | None


def describe(sinfo: Any, site: mne.Info | None = None) -> Description:
    """An LSL stream's Info, and the SI units per streamed unit, shape (n_channels,)."""
    desc = _parse(sinfo)
    channels = desc.findall("channels/channel") or desc.findall("channel")
    if channels and len(channels) != sinfo.n_channels:
        raise MegbciError(
            f"The LSL stream {sinfo.name} has {sinfo.n_channels} channels but describes "
            f"{len(channels)}. Mend the program that sends it."
        )
    channels = channels or [ElementTree.Element("channel")] * sinfo.n_channels
    labels = [channel.findtext("label") or channel.findtext("name", "") for channel in channels]
    names = geometry.unique_names(labels)
    types = [
        _channel_type(name, channel.findtext("type", ""), sinfo.stype)
        for name, channel in zip(names, channels, strict=True)
    ]
    stated = {channel.findtext("type", "") for channel in channels}
    maker = " ".join([sinfo.name, sinfo.stype, desc.findtext(".//manufacturer", ""), *stated])
    info = geometry.stream_info(names, types, sinfo.sfreq, _header(sinfo, desc), site, maker)
    are_counts = np.dtype(sinfo.dtype).kind == "i"
    scales = [
        1.0 if kind == "stim" else _scale(channel, are_counts)
        for kind, channel in zip(info.get_channel_types(), channels, strict=True)
    ]
    companions = desc.findtext("megbci/markers"), desc.findtext("megbci/position")
    return Description(info, np.array(scales), *companions)


def fill_description(sinfo: Any, info: mne.Info, marker_stream: str, position_stream: str) -> None:
    """Describe `info` as MNE-LSL does, and add what that leaves out, such as the head position."""
    plain = geometry.info_to_serve(info)
    sinfo.set_channel_info(plain)
    ours = sinfo.desc.append_child("megbci")
    ours.append_child_value("header", base64.b64encode(fif_header.write_header(plain)).decode())
    ours.append_child_value("markers", marker_stream)
    ours.append_child_value("position", position_stream)


def _parse(sinfo: Any) -> ElementTree.Element:
    try:
        desc = ElementTree.fromstring(text_of(sinfo, "as_xml")).find("desc")
    except ElementTree.ParseError as error:
        raise MegbciError(
            f"The description of the LSL stream {sinfo.name} cannot be read ({error}). Mend the "
            "program that sends it."
        ) from error
    if desc is None:
        return ElementTree.Element("desc")
    for element in desc.iter():
        element.tag = element.tag.lower()
    return desc


def _scale(channel: ElementTree.Element, is_count: bool) -> float:
    """SI units per streamed unit. Brain Products gives a count's size as `scaling_factor`."""
    scale = unit_scale(channel.findtext("unit") or channel.findtext("units", "")) or 1.0
    with suppress(ValueError):
        if is_count and 0 < (factor := float(channel.findtext("scaling_factor", ""))) < math.inf:
            return scale * factor
    return scale


def _channel_type(name: str, stated: str, stream_type: str) -> str:
    by_name = geometry.type_from_name(name, otherwise="")
    # Many programs give every channel the stream's type, the trigger channel too.
    if by_name in ("stim", "eog", "ecg", "emg", "syst", "misc"):
        return by_name
    if stated.strip():
        return _TYPES.get(stated.strip().lower(), by_name or "misc")
    return by_name or _TYPES.get(stream_type.lower(), "misc")


def _header(sinfo: Any, desc: ElementTree.Element) -> mne.Info | None:
    """The sensors as `megbci serve` or MNE-LSL describes them, if either did."""
    if ours := desc.findtext("megbci/header"):
        try:
            return fif_header.read_header(base64.b64decode(ours))
        except ValueError as error:
            raise MegbciError(f"The header of the LSL stream {sinfo.name} is damaged.") from error
    if desc.find("channels/channel/coil_type") is None:
        return None
    try:
        # MNE-LSL never returns from a projector with a blank name or value.
        for entry in desc.iterfind("projectors/projector/data/channel"):
            float(entry.findtext("data", "") if entry.findtext("label") else "")
        with warnings.catch_warnings(action="ignore"):
            return sinfo.get_channel_info()
    except (ValueError, RuntimeError, KeyError, TypeError) as error:
        raise MegbciError(
            f"The sensors of the LSL stream {sinfo.name} cannot be read ({error}). Mend the "
            "program that sends it."
        ) from error
