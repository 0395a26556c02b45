"""The journal's framing: a signature, then records that each vouch for themselves."""

import os
import struct
import zlib
from collections.abc import Generator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import BinaryIO

import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_MESSAGE_BYTES
from megbci_gui.storage.manifest import FORMAT_VERSION, newer_format

SAMPLE_TYPE = np.dtype("<f4")

_NAME = b"megbci journal\r\n"
_VERSION = struct.Struct("<I")
SIGNATURE = _NAME + _VERSION.pack(FORMAT_VERSION)

# Read as a sample, the marker is a NaN that no computation makes, so it is rare in the data.
_MARKER = b"MJ\xa5\xff"
# Marker, kind, first sample, the payload's length, the payload's CRC-32; then their own CRC-32.
_FIELDS = struct.Struct("<4s4sQII")
_CRC = struct.Struct("<I")
_HEAD_BYTES = _FIELDS.size + _CRC.size
_SEARCH_BYTES = 2**20


class Kind(bytes, Enum):
    OPENING = b"OPEN"
    INFO = b"INFO"
    SAMPLES = b"DATA"
    EVENTS = b"EVNT"
    FRAMES = b"FRAM"
    OUTPUTS = b"OUTP"
    CLOSING = b"DONE"


@dataclass(frozen=True, slots=True)
class Record:
    kind: bytes
    first_sample: int
    payload: bytes
    offset: int  # of the payload in the file
    skipped: int  # damaged bytes just before this record


def pack(kind: Kind, payload: bytes, first_sample: int = 0) -> bytes:
    """A record, with its marker and checksums."""
    fields = _FIELDS.pack(_MARKER, kind.value, first_sample, len(payload), zlib.crc32(payload))
    return fields + _CRC.pack(zlib.crc32(fields)) + payload


def read_records(path: Path, start: int = len(SIGNATURE)) -> Generator[Record, None, None]:
    """Every whole record from the byte `start` to the file's present end, passing over damage."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        _check_signature(file.read(len(SIGNATURE)), path)
        position = expected = start
        while position + _HEAD_BYTES <= size:
            if record := _record_at(file, position, size, skipped=position - expected):
                yield record
                position = expected = record.offset + len(record.payload)
            else:
                position = _next_marker(file, position + 1, size)


def _check_signature(start: bytes, path: Path) -> None:
    if SIGNATURE.startswith(start):
        return
    if len(start) == len(SIGNATURE) and start.startswith(_NAME):
        (version,) = _VERSION.unpack_from(start, len(_NAME))
        if 1 <= version <= FORMAT_VERSION:
            return
        raise newer_format(path, version)
    raise MegbciError(f"{path} is not a megbci journal: it does not begin as one.")


def _record_at(file: BinaryIO, position: int, size: int, skipped: int) -> Record | None:
    file.seek(position)
    head = file.read(_HEAD_BYTES)
    if head[_FIELDS.size :] != _CRC.pack(zlib.crc32(head[: _FIELDS.size])):
        return None
    marker, kind, first_sample, length, checksum = _FIELDS.unpack_from(head)
    offset = position + _HEAD_BYTES
    if marker != _MARKER or length > min(size - offset, MAX_MESSAGE_BYTES):
        return None
    payload = file.read(length)
    if zlib.crc32(payload) != checksum:
        return None
    return Record(kind, first_sample, payload, offset, skipped)


def _next_marker(file: BinaryIO, position: int, size: int) -> int:
    window = 256
    while position < size:
        file.seek(position)
        found = file.read(window + len(_MARKER) - 1).find(_MARKER)
        if found >= 0:
            return position + found
        position += window
        window = min(2 * window, _SEARCH_BYTES)
    return size
