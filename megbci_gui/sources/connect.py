"""Connect to a scanner's stream."""

from collections.abc import Callable

import mne

from megbci_gui.config.rig import Rig, Stream
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.base import Source
from megbci_gui.sources.fieldtrip.client import parse_address
from megbci_gui.sources.fieldtrip.connection import FieldTripConnection
from megbci_gui.sources.geometry import read_geometry
from megbci_gui.sources.live import LiveSource


def _fieldtrip(where: str, stream: Stream, site: mne.Info | None, timeout: float) -> Source:
    address = parse_address(where)
    return LiveSource[FieldTripConnection](
        lambda previous: FieldTripConnection(address, stream, site, previous), timeout
    )


def _lsl(name: str, stream: Stream, site: mne.Info | None, timeout: float) -> Source:
    from megbci_gui.sources.lsl.connection import LslConnection  # Loads liblsl.

    return LiveSource[LslConnection](
        lambda previous: LslConnection(name, stream, site, previous is not None), timeout
    )


_PROTOCOLS: dict[str, Callable[[str, Stream, mne.Info | None, float], Source]] = {
    "fieldtrip": _fieldtrip,
    "lsl": _lsl,
}


def open_stream(rig: Rig, seed: int) -> Source:
    """The rig's FieldTrip or LSL source."""
    return connect(rig.source, rig.stream)


def connect(spec: str, stream: Stream, timeout: float = 10.0) -> Source:
    """The stream at `fieldtrip://HOST:PORT` or `lsl://NAME`, waiting `timeout` seconds for it."""
    protocol, _, where = spec.partition("://")
    if protocol.lower() not in _PROTOCOLS or not where:
        raise MegbciError(f"{spec} is not a stream. Write fieldtrip://HOST:PORT or lsl://NAME.")
    site = read_geometry(stream.geometry_from) if stream.geometry_from else None
    source = _PROTOCOLS[protocol.lower()](where, stream, site, timeout)
    names = source.info.ch_names
    # One that is missing is no error: labs often leave a dead sensor out of the acquisition.
    known = {names[row] for row in match_channels(stream.bad_channels, names) if row is not None}
    source.info["bads"] = [name for name in names if name in known or name in source.info["bads"]]
    return source
