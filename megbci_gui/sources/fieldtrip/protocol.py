"""The messages of the FieldTrip buffer's TCP protocol, version 1, in little-endian order."""

import socket
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES, MAX_SFREQ
from megbci_gui.core.text import as_text

DEFAULT_PORT = 1972
NOW = -1  # as an event's sample, asks the buffer to fill in the present one
NEVER = 0xFFFFFFFF  # as a threshold, is never passed
HEAD_POSITION = "dev_head_t"  # the type of event in which `megbci serve` sends a moved head

PREFIX = struct.Struct("<HHI")  # version, command, size
PAIR = struct.Struct("<II")  # a range, the two counts, or a chunk's type and size
WAIT = struct.Struct("<III")  # samples, events, milliseconds
_HEADER = struct.Struct("<IIIfII")
_DATA = struct.Struct("<IIII")
_EVENT = struct.Struct("<IIIIiiiI")

_CHAR = 0
_TYPES = ("S1", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8")
DTYPES = tuple(np.dtype(f"<{name}") for name in _TYPES)
_LONGEST_LABEL = 256
_QUICKACK: int | None = getattr(socket, "TCP_QUICKACK", None)

Samples = NDArray[Any]  # shape (n_samples, n_channels), of any numeric type


class Command(IntEnum):
    PUT_EVT = 0x103
    PUT_OK = 0x104
    GET_HDR = 0x201
    GET_DAT = 0x202
    GET_EVT = 0x203
    GET_OK = 0x204
    WAIT_DAT = 0x402
    WAIT_OK = 0x404
    PUT_EVT_NO_REPLY = 0x503


class Chunk(IntEnum):
    NAMES = 1
    RESOLUTIONS = 3
    CTF_RES4 = 7
    NEUROMAG_HEADER = 8
    NEUROMAG_ISOTRAK = 9
    NEUROMAG_HPI_RESULT = 10


class ProtocolError(MegbciError):
    """A message that breaks the protocol or our limits."""

    def __init__(self, fault: str) -> None:
        super().__init__(
            f"The FieldTrip buffer sent {fault}. Check that the address is that of a buffer, and "
            "restart the program that feeds it."
        )


@dataclass(frozen=True)
class Header:
    n_channels: int
    sfreq: float
    dtype: np.dtype[Any]
    chunks: dict[int, bytes] = field(default_factory=dict)
    n_samples: int = field(default=0, compare=False)
    n_events: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class BufferEvent:
    """An event, with numbers written as text."""

    sample: int
    type: str
    value: str


def pack_message(command: int, payload: bytes = b"") -> bytes:
    """A request or reply, with its prefix."""
    return PREFIX.pack(1, command, len(payload)) + payload


def receive_message(connection: socket.socket) -> tuple[int, bytearray]:
    """The next message's command and payload."""
    version, command, size = PREFIX.unpack(_receive(connection, PREFIX.size))
    if version != 1:
        raise ProtocolError(f"a message of protocol version {version}, not 1")
    if size > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message of {size} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    return command, _receive(connection, size)


def _receive(connection: socket.socket, size: int) -> bytearray:
    received = bytearray()
    while len(received) < size:
        if _QUICKACK is not None:
            # The stock server holds back the rest of a reply until its start is acknowledged,
            # which Linux puts off for 40 ms. The option lapses, so it is set before every read.
            connection.setsockopt(socket.IPPROTO_TCP, _QUICKACK, 1)
        part = connection.recv(min(size - len(received), 2**16))
        if not part:
            raise ConnectionError("the connection was closed")
        received += part
    return received


def unpack(layout: struct.Struct, payload: bytes | bytearray, start: int = 0) -> tuple[Any, ...]:
    """The fields at `start`. Raises `ProtocolError` if the payload is too short."""
    if start + layout.size > len(payload):
        raise ProtocolError("a message that is cut short")
    return layout.unpack_from(payload, start)


def _slice(payload: bytes | bytearray, start: int, size: int) -> bytes:
    if start + size > len(payload):
        raise ProtocolError("a message that is cut short")
    return bytes(payload[start : start + size])


def _dtype(code: int, numeric: bool = True) -> np.dtype[Any]:
    if code >= len(DTYPES) or (numeric and code == _CHAR):
        raise ProtocolError(f"values of type {code}, which is not one of its types of number")
    return DTYPES[code]


def pack_header(header: Header) -> bytes:
    """The payload of a header, with its chunks."""
    chunks = b"".join(PAIR.pack(kind, len(data)) + data for kind, data in header.chunks.items())
    counts = (header.n_channels, header.n_samples, header.n_events)
    return _HEADER.pack(*counts, header.sfreq, DTYPES.index(header.dtype), len(chunks)) + chunks


def unpack_header(payload: bytes | bytearray) -> Header:
    """The header in a payload, with its sizes checked."""
    n_channels, n_samples, n_events, sfreq, code, size = unpack(_HEADER, payload)
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise ProtocolError(f"a header with {n_channels} channels, outside 1 to {MAX_CHANNELS}")
    if sfreq == 0:
        raise MegbciError(
            "The FieldTrip buffer's header gives a sampling rate of 0 Hz, so the program that "
            "feeds it could not find the rate. Restart ctf2ft or neuromag2ft before the "
            "acquisition; for ctf2ft, check that it can read the data set's .res4 file."
        )
    if not 1 <= sfreq <= MAX_SFREQ:
        raise ProtocolError(f"a header with a rate of {sfreq:g} Hz, outside 1 to {MAX_SFREQ:g}")
    chunks = dict(_chunks(_slice(payload, _HEADER.size, size)))
    return Header(n_channels, sfreq, _dtype(code), chunks, n_samples, n_events)


def _chunks(payload: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    for _ in range(1000):
        if start == len(payload):
            return
        kind, size = unpack(PAIR, payload, start)
        yield kind, _slice(payload, start + PAIR.size, size)
        start += PAIR.size + size
    raise ProtocolError("a header with 1000 chunks or more")


def pack_samples(samples: Samples) -> bytes:
    """The payload of samples of shape (n_samples, n_channels)."""
    n_samples, n_channels = samples.shape
    code = DTYPES.index(samples.dtype)
    return _DATA.pack(n_channels, n_samples, code, samples.nbytes) + samples.tobytes()


def unpack_samples(payload: bytes | bytearray) -> Samples:
    """The samples in a payload, shape (n_samples, n_channels)."""
    n_channels, n_samples, code, size = unpack(_DATA, payload)
    dtype = _dtype(code)
    expected = n_channels * n_samples * dtype.itemsize
    if not 1 <= n_channels <= MAX_CHANNELS or not size == expected == len(payload) - _DATA.size:
        raise ProtocolError(f"{size} bytes as {n_samples} samples of {n_channels} channels")
    return np.frombuffer(payload, dtype, offset=_DATA.size).reshape(n_samples, n_channels)


def pack_events(events: Iterable[BufferEvent]) -> bytes:
    """Values that are trigger codes go as integers, as from a scanner; the rest as text."""
    packed = []
    for event in events:
        kind, value = event.type.encode(), event.value.encode()
        code, count = _CHAR, len(value)
        if value.isdigit() and len(value) < 10 and str(int(value)) == event.value:
            code, count, value = DTYPES.index(np.dtype("<i4")), 1, struct.pack("<i", int(value))
        fields = (_CHAR, len(kind), code, count, event.sample, 0, 0, len(kind) + len(value))
        packed.append(_EVENT.pack(*fields) + kind + value)
    return b"".join(packed)


def unpack_events(payload: bytes | bytearray) -> list[BufferEvent]:
    """The events in a payload."""
    events = []
    start = 0
    while start < len(payload):
        type_code, n_type, value_code, n_value, sample, _, _, size = unpack(_EVENT, payload, start)
        body = _slice(payload, start + _EVENT.size, size)
        type_dtype, value_dtype = _dtype(type_code, False), _dtype(value_code, False)
        kind = _slice(body, 0, n_type * type_dtype.itemsize)
        value = _slice(body, len(kind), n_value * value_dtype.itemsize)
        events.append(BufferEvent(sample, _text(kind, type_dtype), _text(value, value_dtype)))
        start += _EVENT.size + size
    return events


def _text(content: bytes, dtype: np.dtype[Any]) -> str:
    content = content[:_LONGEST_LABEL]
    if dtype.kind == "S":
        return as_text(content.rstrip(b"\0"))
    return " ".join(str(number).removesuffix(".0") for number in np.frombuffer(content, dtype))
