"""Whatever bytes a buffer sends, they give a result or our own error."""

import socket
import struct
import tracemalloc
from contextlib import suppress

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.fieldtrip import protocol
from megbci_gui.sources.fieldtrip.client import parse_address
from megbci_gui.sources.fieldtrip.header import describe, header_for
from megbci_gui.sources.fieldtrip.protocol import BufferEvent, Header
from tests.sources.stock_buffer import event_bytes

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
WORDS = st.sampled_from([0, 1, 2, 7, 255, 2**15, 2**31 - 1, 2**31, 2**32 - 1, 0x7FC00000])
FLOATS = np.dtype("<f4")


@st.composite
def damaged(draw, intact, span=None):
    """`intact` with a few words overwritten, and perhaps cut short."""
    content = bytearray(intact)
    for _ in range(draw(st.integers(1, 3))):
        start = 2 * draw(st.integers(0, (span or len(intact)) // 2 - 2))
        word = draw(WORDS | st.integers(0, 2**32 - 1))
        content[start : start + 4] = word.to_bytes(4, draw(st.sampled_from(["big", "little"])))
    cut = draw(st.sampled_from([False, False, False, True]))
    return bytes(content[: draw(st.integers(0, len(content)))] if cut else content)


def assert_usable_or_refused(header):
    with suppress(MegbciError):
        info, scales = describe(header)
        assert len(set(info.ch_names)) == len(info.get_channel_types()) == header.n_channels
        assert scales.shape == (header.n_channels,)
        assert np.isfinite(scales).all()


@pytest.fixture(scope="module")
def neuromag_chunk():
    info = mne.pick_info(mne.channels.read_meg_canonical_info("neuromag"), range(3))
    table = {"nrow": 1, "ncol": 3, "row_names": None, "col_names": info.ch_names}
    info["projs"].append(mne.Projection(data=table | {"data": np.ones((1, 3))}, desc="mean"))
    return header_for(info).chunks[8]


@pytest.fixture(scope="module")
def res4():
    """The smallest header that describes two CTF sensors."""
    content = bytearray(b"MEG42RS".ljust(1846, b"\0"))
    struct.pack_into(">ih2xd", content, 1288, 100, 2, 1200.0)
    content += b"MLC11-1".ljust(32, b"\0") + b"MLC12-1".ljust(32, b"\0")
    sensor = struct.pack(">2hi4d2hi8d", 5, 0, 0, 3e9, 2**20, 1, 0, 2, 0, 0, 4, 5, -9, 0, 0, 0, 1, 0)
    weights = struct.pack(">h32s4sih1550s400x", 1, b"MLC11-1", b"G1BR", 0, 1, b"MLC12-1")
    return bytes(content + 2 * sensor.ljust(1328, b"\0") + weights)


def test_the_intact_chunks_are_read(neuromag_chunk, res4):
    assert len(describe(Header(3, 1000.0, FLOATS, {8: neuromag_chunk}))[0]["projs"]) == 1
    _, scales = describe(Header(2, 1200.0, np.dtype("<i4"), {7: res4}))
    assert scales == pytest.approx(1 / (3e9 * 2**20), abs=0)


@settings(seeded, max_examples=200)
@given(st.data())
def test_damaged_neuromag_chunks(neuromag_chunk, data):
    kind = data.draw(st.sampled_from([8, 8, 8, 9, 10]))
    chunks = {8: neuromag_chunk} | {kind: data.draw(damaged(neuromag_chunk))}
    assert_usable_or_refused(Header(3, 1000.0, np.dtype("<i4"), chunks))


@settings(seeded, max_examples=150)
@given(st.data())
def test_damaged_ctf_chunks(res4, data):
    chunk = res4[:1288] + data.draw(damaged(res4[1288:], span=760))
    assert_usable_or_refused(Header(2, 1200.0, np.dtype("<i4"), {7: chunk}))


@settings(seeded, max_examples=100)
@given(st.integers(1, 4), st.dictionaries(st.integers(0, 11), st.binary(max_size=40), max_size=3))
def test_arbitrary_chunks(n_channels, chunks):
    assert_usable_or_refused(Header(n_channels, 1000.0, FLOATS, chunks))


@seeded
@given(damaged(struct.pack("<3If4I", 2, 0, 0, 100.0, 9, 12, 1, 4) + b"a\0b\0"))
def test_damaged_headers(payload):
    with suppress(MegbciError):
        assert_usable_or_refused(protocol.unpack_header(payload))


@seeded
@given(damaged(struct.pack("<4I", 2, 3, 9, 24) + bytes(24)))
def test_damaged_samples(payload):
    with suppress(MegbciError):
        assert protocol.unpack_samples(payload).nbytes == len(payload) - 16


@seeded
@given(damaged(event_bytes(5, "go", "left") + event_bytes(6, "code", np.array([1.5, 2]))))
def test_damaged_events(payload):
    with suppress(MegbciError):
        assert len(protocol.unpack_events(payload)) <= len(payload) // 32


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=20)


@seeded
@given(st.lists(st.builds(BufferEvent, st.integers(-1, 2**31 - 1), TEXT, TEXT | st.just("007"))))
def test_events_come_back_as_they_were_packed(events):
    assert protocol.unpack_events(protocol.pack_events(events)) == events


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        (struct.pack("<HHI", 1, 0x204, 2**32 - 1), "4294967295 bytes, over the limit"),
        (struct.pack(">HHI", 1, 0x204, 0), "protocol version 256"),
        (struct.pack("<HHI", 1, 0x204, 200 * 2**20) + b"short", "connection was closed"),
    ],
)
def test_a_bad_message_is_refused_without_a_large_allocation(message, complaint):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client = socket.create_connection(listener.getsockname())
        with listener.accept()[0] as server:
            server.sendall(message)
    tracemalloc.start()
    with client, pytest.raises((MegbciError, ConnectionError), match=complaint):
        protocol.receive_message(client)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "code", "complaint"),
    [
        (0, 1e3, 9, "0 channels"),
        (10**6, 1e3, 9, "1000000 channels, outside 1 to 16384"),
        (2, float("nan"), 9, "rate of nan Hz"),
        (2, 1e6, 9, r"rate of 1e\+06 Hz"),
        (2, 1e3, 0, "type 0"),
        (2, 1e3, 11, "type 11"),
    ],
)
def test_headers_past_the_limits_are_refused(n_channels, sfreq, code, complaint):
    with pytest.raises(MegbciError, match=complaint):
        protocol.unpack_header(struct.pack("<3If2I", n_channels, 0, 0, sfreq, code, 0))


def test_addresses():
    assert parse_address("acquisition") == ("acquisition", 1972)
    assert parse_address("fieldtrip://127.0.0.1:2000/") == ("127.0.0.1", 2000)
    for address in (":1972", "a:0", "a:65536", "a:port", "a..b:1", "a:1:2", "a:" + "9" * 5000):
        with pytest.raises(MegbciError, match="Write HOST:PORT"):
            parse_address(address)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_are_read_in_either_code_page(encoding):
    chunks = {protocol.Chunk.NAMES: "Zeh ä\0Zeh ö\0".encode(encoding)}
    assert describe(Header(2, 1000.0, FLOATS, chunks))[0].ch_names == ["Zeh ä", "Zeh ö"]
