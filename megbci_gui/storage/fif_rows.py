"""The 32-bit samples of a FIF file as they lie on disk.

MNE widens, scales and transposes what it reads, which takes several times as long as the reading.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.storage.rows import Rows

_TAG = struct.Struct(">iiIi")  # kind, type, the size of the data, and where the next tag is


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
