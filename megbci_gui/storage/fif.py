"""Measurement info and 32-bit samples as a FIF file holds them."""

import os
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.sources.advice import ACTIVE_SHIELDING
from megbci_gui.storage.layout import without_accents
from megbci_gui.storage.recording import Rows

_NAMED_UNITS = tuple(
    FIFF[f"FIFF_UNIT_{name}"] for name in ("V", "T", "T_M", "MOL", "CEL", "S", "SEC", "PX")
)
_TAG = struct.Struct(">iiIi")  # kind, type, the size of the data, and where the next tag is


def storable_info(info: mne.Info) -> mne.Info:
    """`info` as it will be when the run is read back, for samples in SI units.

    FIF rounds rates and positions to single precision and scales samples by a calibration. With
    both settled beforehand, a replay computes from exactly the numbers that the live run had.
    """
    return info_from_bytes(info_to_bytes(info))


def info_to_bytes(info: mne.Info) -> bytes:
    """An Info as the bytes of a FIF file."""
    # On Windows a virus scanner may still hold the file, which must not end a run.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "info.fif")
        mne.io.write_info(path, _uncalibrated(info), verbose="error")
        return path.read_bytes()


def info_from_bytes(fif: bytes) -> mne.Info:
    """The Info in the bytes of a FIF file."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "info.fif")
        path.write_bytes(fif)
        return mne.io.read_info(path, verbose="error")


def _uncalibrated(info: mne.Info) -> mne.Info:
    info = info.copy()
    for channel in info["chs"]:
        channel["cal"] = channel["range"] = 1.0
        if channel["unit"] not in _NAMED_UNITS and channel["kind"] != FIFF.FIFFV_MEG_CH:
            # MNE-BIDS cannot open a file with any other unit, such as a head coil's metres.
            channel["unit"] = FIFF.FIFF_UNIT_NONE
    for compensation in info["comps"]:
        # The weights in memory are in SI units already; MNE would write them back as counts.
        compensation["save_calibrated"] = True
        compensation["rowcals"] = np.ones_like(compensation["rowcals"])
        compensation["colcals"] = np.ones_like(compensation["colcals"])
    if info.get("maxshield") and ACTIVE_SHIELDING not in (info["description"] or ""):
        # As a flag, it would make MNE refuse the file unless asked twice.
        info["description"] = f"{info['description'] or ''} {ACTIVE_SHIELDING}".strip()
    if renamed := _ascii_names(info["ch_names"]):
        mne.rename_channels(info, renamed, verbose="error")
    return info


def _ascii_names(names: list[str]) -> dict[str, str]:
    """New names for the channels that FIF cannot spell."""
    renamed: dict[str, str] = {}
    for name in names:
        if not name.isascii():
            plain = without_accents(name).encode("ascii", "replace").decode().replace("?", "_")
            while plain in names or plain in renamed.values():
                plain += "_"
            renamed[name] = plain
    return renamed


def fif_rows(raw: mne.io.BaseRaw) -> list[Rows]:
    """The samples in each part of a FIF file; none unless all are unscaled floats, as ours are."""
    if any(channel["cal"] * channel["range"] != 1 for channel in raw.info["chs"]):
        return []
    parts: list[Rows] = []
    for path in map(Path, raw.filenames):
        rows = Rows(path, np.dtype(">f4"), raw.info["nchan"], parts[-1].stop if parts else 0)
        for offset, size in _float_buffers(path):
            rows.add(rows.stop, size // rows.row_bytes, offset)
        parts.append(rows)
    # Skips and buffers of other types leave samples unaccounted for.
    return parts if parts[-1].stop == raw.n_times else []


def _float_buffers(path: Path) -> Iterator[tuple[int, int]]:
    """Where each begins and its size in bytes, for as long as one tag follows another."""
    with path.open("rb", buffering=0) as file:
        while len(head := file.read(_TAG.size)) == _TAG.size:
            kind, data_type, size, following = _TAG.unpack(head)
            if (kind, data_type) == (FIFF.FIFF_DATA_BUFFER, FIFF.FIFFT_FLOAT):
                yield file.tell(), size
            if following != FIFF.FIFFV_NEXT_SEQ:
                return
            file.seek(size, os.SEEK_CUR)
