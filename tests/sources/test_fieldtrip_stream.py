import socket
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from megbci_gui.config.rig import Stream
from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.connect import connect
from megbci_gui.sources.fieldtrip import connection, protocol
from tests.sources.stock_buffer import TYPE_CODES, names_chunk
from tests.sources.streams import gaps_of, joined, markers_of, ramp, read_blocks

NAMES = ["C3", "C4", "STI101"]


@pytest.fixture
def source(buffer, connected):
    """A source that has read the first 50 samples of a measurement."""
    buffer.start(3, chunks=[names_chunk(NAMES)])
    source = connected(buffer.spec)
    buffer.put(ramp(3, 0, 50))
    assert_array_equal(joined(read_blocks(source, 50)), ramp(3, 0, 50))
    return source


@pytest.mark.parametrize("dtype", TYPE_CODES)
def test_every_numeric_type_arrives_with_its_extremes(buffer, connected, dtype):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    sent = np.array([[limits.min, 0, limits.max], [1, 2, 3]], dtype)
    buffer.start(2, dtype=dtype)
    source = connected(buffer.spec)
    buffer.put(sent)
    assert_array_equal(joined(read_blocks(source, 3)), sent.astype(float))


def test_reading_starts_at_the_present(buffer, connected):
    buffer.start(2, data=ramp(2, 0, 500))
    source = connected(buffer.spec)
    assert source.read(0.01) is None
    buffer.put(ramp(2, 500, 510))
    assert_array_equal(joined(read_blocks(source, 10)), ramp(2, 500, 510))


def test_a_slow_reader_loses_nothing_and_is_told_how_old_its_data_are(buffer, source):
    assert source.read(0.0) is None
    buffer.put(ramp(3, 50, 60))
    buffer.put(ramp(3, 60, 90_050))
    blocks = read_blocks(source, 90_000)
    assert_array_equal(joined(blocks), ramp(3, 50, 90_050))
    assert not gaps_of(blocks)
    assert blocks[-1].time - blocks[1].time > 85


def test_an_overrun_is_a_gap_that_counts_the_lost_samples(buffer, source):
    buffer.ring = 100
    buffer.put(ramp(3, 50, 1000))
    (block,) = read_blocks(source, 1)
    resumed = int(block.data[0, 0])
    assert block.gap.startswith(f"{resumed - 50} samples were overwritten")
    buffer.put(ramp(3, 1000, 1010))
    blocks = read_blocks(source, 10)
    assert_array_equal(joined([block, *blocks]), ramp(3, resumed, 1010))
    assert not gaps_of(blocks)


@pytest.mark.parametrize("n_new", [20, 300], ids=["count falls", "count hides it"])
def test_a_restart_is_a_gap_and_the_new_measurement_is_whole(buffer, source, n_new):
    buffer.start(3, chunks=[names_chunk(NAMES)], data=-ramp(3, 0, n_new))
    blocks = read_blocks(source, n_new)
    assert_array_equal(joined(blocks), -ramp(3, 0, n_new))
    assert gaps_of(blocks) == {0: "the measurement was restarted"}


def test_a_dropped_connection_resumes_where_it_broke(buffer, source):
    buffer.hang_up()
    buffer.put(ramp(3, 50, 200))
    buffer.put_event(120, "stimulus", "7")
    blocks = read_blocks(source, 150)
    assert_array_equal(joined(blocks), ramp(3, 50, 200))
    assert list(gaps_of(blocks)) == [0]
    assert markers_of(blocks) == [(70, "7")]


def test_a_hung_buffer_never_blocks_a_read_and_is_dialled_again(buffer, source, monkeypatch):
    buffer.answering.clear()
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 1e6)
    assert [source.read(0.01) for _ in range(3)] == [None] * 3
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 0.5)
    assert source.read(1e6) is None
    monkeypatch.undo()
    buffer.answering.set()
    buffer.put(ramp(3, 50, 60))
    blocks = read_blocks(source, 10)
    assert gaps_of(blocks) == {0: "the buffer stopped answering"}
    assert_array_equal(joined(blocks), ramp(3, 50, 60))


def test_changed_channels_keep_their_rows_and_missing_ones_read_nan(buffer, source):
    buffer.start(4, chunks=[names_chunk(["STI 101", "new", "other", "C3"])], data=ramp(4, 0, 5))
    (block,) = read_blocks(source, 5)
    assert source.info.ch_names == NAMES
    assert_array_equal(block.data[:, 1], [3001, np.nan, 1])
    assert "channels changed, and 1 are missing" in block.gap


def test_a_changed_rate_ends_the_stream_with_a_message(buffer, source):
    buffer.start(3, sfreq=600, chunks=[names_chunk(NAMES)], data=ramp(3, 0, 5))
    with pytest.raises(MegbciError, match="came back at 600 Hz, not 1000 Hz"):
        read_blocks(source, 5)


def test_events_become_markers_whether_early_or_late(buffer, source):
    buffer.put_event(560, "stimulus", np.array([200], "<i4"))
    buffer.put_event(40, "trigger", "grasp")
    buffer.put_event(55, "button", np.array([2.0]))
    buffer.put_event(56, "STI101", np.array([5], "<i4"))
    buffer.put(ramp(3, 50, 60))
    blocks = read_blocks(source, 10)
    assert markers_of(blocks) == [(-10, "grasp"), (5, "button/2")]
    buffer.put(ramp(3, 60, 600))
    assert markers_of(blocks + read_blocks(source, 540))[2:] == [(510, "200")]


def test_events_pushed_out_of_the_ring_are_counted(buffer, source):
    for number in range(130):
        buffer.put_event(50, "stimulus", str(number))
    buffer.put(ramp(3, 50, 60))
    labels = [label for _, label in markers_of(read_blocks(source, 10))]
    assert labels == [*map(str, range(30, 130)), "30 events lost"]


def test_a_buffer_with_no_measurement_says_what_to_start(buffer):
    with pytest.raises(MegbciError, match=r"holds no measurement\. Start the acquisition"):
        connect(buffer.spec, Stream(), timeout=0)


def test_a_port_where_nothing_listens_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(MegbciError, match=f"{address} does not answer.*neuromag2ft"):
            connect(f"fieldtrip://{address}", Stream(), timeout=0)


@pytest.mark.skipif(not hasattr(socket, "TCP_QUICKACK"), reason="only Linux has the option")
def test_every_receive_asks_for_a_prompt_acknowledgement():
    seen = []

    class Watched(socket.socket):
        def recv(self, size):
            seen.append(self.getsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK))
            received = super().recv(min(size, 100))
            self.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 0)
            return received

    with socket.create_server(("127.0.0.1", 0)) as listener, Watched() as client:
        client.connect(listener.getsockname())
        with listener.accept()[0] as server:
            server.sendall(struct.pack("<HHI", 1, 0x204, 1000) + bytes(1000))
            assert protocol.receive_message(client) == (0x204, bytes(1000))
    assert len(seen) > 10
    assert all(seen)
