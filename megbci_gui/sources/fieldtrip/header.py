"""What a buffer's header and its chunks say about the channels."""

import mne
import numpy as np

from megbci_gui.core.channels import match_channels
from megbci_gui.core.text import as_text
from megbci_gui.core.types import FloatArray
from megbci_gui.sources import fif_header, geometry
from megbci_gui.sources.fieldtrip.protocol import Chunk, Header, ProtocolError
from megbci_gui.sources.fieldtrip.res4 import read_res4


def describe(header: Header, site: mne.Info | None = None) -> tuple[mne.Info, FloatArray]:
    """The stream's Info, and the SI units per streamed unit, shape (n_channels,)."""
    vendor = _vendor_header(header.chunks)
    names = geometry.unique_names(_names(header, vendor))
    types = [geometry.type_from_name(name) for name in names]
    info = geometry.stream_info(names, types, header.sfreq, vendor, site)
    return info, _scales(header, names, vendor or site)


def header_for(info: mne.Info) -> Header:
    """The header under which float32 samples of `info`'s channels are served."""
    served = geometry.info_to_serve(info)
    with served._unlock():
        served["hpi_meas"] = []  # neuromag2ft closes its header before the coils are measured.
    chunks: dict[int, bytes] = {
        Chunk.NAMES: b"".join(name.encode() + b"\0" for name in info.ch_names),
        Chunk.NEUROMAG_HEADER: fif_header.write_header(served),
    }
    return Header(info["nchan"], info["sfreq"], np.dtype("<f4"), chunks)


def _vendor_header(chunks: dict[int, bytes]) -> mne.Info | None:
    if res4 := chunks.get(Chunk.CTF_RES4):
        return read_res4(res4)
    if neuromag := chunks.get(Chunk.NEUROMAG_HEADER):
        isotrak = chunks.get(Chunk.NEUROMAG_ISOTRAK, b"")
        return fif_header.read_header(neuromag, isotrak, chunks.get(Chunk.NEUROMAG_HPI_RESULT, b""))
    return None


def _names(header: Header, vendor: mne.Info | None) -> list[str]:
    if chunk := header.chunks.get(Chunk.NAMES):
        parts = chunk.removesuffix(b"\0").split(b"\0", header.n_channels)
        if len(parts) < header.n_channels or b"".join(parts[header.n_channels :]).strip(b"\0"):
            raise ProtocolError(f"a list of names that does not fit {header.n_channels} channels")
        return [as_text(part[:256]) for part in parts[: header.n_channels]]
    if vendor is None:
        return [""] * header.n_channels
    if vendor["nchan"] != header.n_channels:
        raise ProtocolError(f"{header.n_channels} of {vendor['nchan']} channels, with no names")
    return list(vendor.ch_names)


def _scales(header: Header, names: list[str], gains_from: mne.Info | None) -> FloatArray:
    scales = np.ones(header.n_channels)
    if resolutions := header.chunks.get(Chunk.RESOLUTIONS):
        if len(resolutions) != scales.nbytes:
            raise ProtocolError(f"resolutions that do not fit {header.n_channels} channels")
        scales = np.frombuffer(resolutions, "<f8").copy()
    elif gains_from is not None and header.dtype.kind != "f":
        # Only integers are raw counts: both vendors' programs calibrate what they send as floats.
        for index, row in enumerate(match_channels(names, gains_from.ch_names)):
            if row is not None:
                scales[index] = gains_from["chs"][row]["cal"] * gains_from["chs"][row]["range"]
    if not np.isfinite(scales).all():
        raise ProtocolError(
            f"a gain for {names[int(np.isfinite(scales).argmin())]} that is no number"
        )
    return scales
