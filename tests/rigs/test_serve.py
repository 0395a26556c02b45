import socket
import struct
import threading
import uuid
from contextlib import closing

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.dsp.geometry import head_position
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.runtime.serve import serve
from megbci_gui.runtime.sources import describe, open_source
from megbci_gui.simulation.helmets import make_info
from megbci_gui.simulation.link import SimulatorLink
from megbci_gui.simulation.options import HELMETS
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.sources.base import Block, Marker
from megbci_gui.sources.fieldtrip.client import parse_address
from megbci_gui.sources.fieldtrip.header import describe as describe_header
from megbci_gui.sources.fieldtrip.header import header_for
from megbci_gui.sources.fieldtrip.server import FieldTripServer
from megbci_gui.sources.triggers import TriggerDecoder
from tests.rigs.bench import served
from tests.sources.streams import gaps_of, joined, markers_of, ramp, read_blocks, until

either_protocol = pytest.mark.parametrize("protocol", ["fieldtrip", "lsl"])


def serving(spec, protocol):
    return served(spec, protocol, source=f"lsl://test-{uuid.uuid4().hex}")


@either_protocol
def test_a_served_simulator_keeps_its_label_geometry_trigger_cable_and_head(protocol):
    spec = "sim:vectorview,head_shift=7,head_shift_at=1"
    sent = Simulator(spec, 0).info
    with serving(spec, protocol) as rig, closing(open_source(rig, 0)) as source:
        connected, info = describe(source, rig), source.info
        assert (connected.simulated, connected.simulator_port) == (True, rig.simulator_port)
        assert (info.ch_names, info.get_channel_types()) == (
            sent.ch_names,
            sent.get_channel_types(),
        )
        for ours, theirs in zip(info["chs"][:306], sent["chs"], strict=False):
            assert_allclose(ours["loc"], theirs["loc"], atol=1e-7)
        decoder, head, codes = TriggerDecoder(), HeadTracker(info, head_position(sent)), []

        def follow():
            for block in read_blocks(source, 1):
                codes.extend(code for _, code in decoder.push(block.data[-1]))
                head.push(block)
            return codes and head.moved_mm > 1

        follow()
        with closing(SimulatorLink(rig.simulator_port)) as link:
            link.write(201)
            until(follow)
    assert (codes, head.moved_mm) == ([201], pytest.approx(7, abs=0.01))


@either_protocol
def test_a_served_recording_repeats_whole_after_a_gap_and_is_not_called_simulated(
    tmp_path, protocol
):
    raw = mne.io.RawArray(ramp(2, 0, 400), mne.create_info(2, 1000.0, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0.123], [0], ["left"]))
    raw.save(tmp_path / "raw.fif", verbose="error")
    with (
        serving(str(tmp_path / "raw.fif"), protocol) as rig,
        closing(open_source(rig, 0)) as source,
    ):
        assert not describe(source, rig).simulated
        blocks = []
        until(lambda: blocks.extend(read_blocks(source, 1)) or len(gaps_of(blocks)) >= 3)
    start, stop = list(gaps_of(blocks))[:2]
    assert_array_equal(joined(blocks)[:, start:stop], ramp(2, 0, 400))
    ((sample, label),) = [each for each in markers_of(blocks) if start <= each[0] < stop]
    assert (sample - start, label) == (pytest.approx(123, abs=5 * (protocol == "lsl")), "left")


def test_another_programs_client_gets_the_protocols_own_answers():
    def ask(command, payload=b""):
        client.sendall(struct.pack("<HHI", 1, command, len(payload)) + payload)
        _, answer, size = struct.unpack("<HHI", replies.read(8))
        return answer, replies.read(size)

    with closing(FieldTripServer(mne.create_info(["C3", "C4"], 250.0, "eeg"), 0)) as server:
        server.push(Block(ramp(2, 0, 10), 0.0, (Marker(4, "left"),)))
        address = parse_address(server.spec)
        with socket.create_connection(address) as client, client.makefile("rb") as replies:
            answer, header = ask(0x201)
            assert (answer, *struct.unpack_from("<IIIfI", header)) == (0x204, 2, 10, 1, 250, 9)
            assert header[24:38] == struct.pack("<II", 1, 6) + b"C3\0C4\0"
            assert ask(0x402, struct.pack("<III", 9, 9, 60_000)) == (
                0x404,
                struct.pack("<II", 10, 1),
            )
            data = struct.pack("<4I4f", 2, 2, 9, 16, 3, 1003, 4, 1004)
            assert ask(0x202, struct.pack("<II", 3, 4)) == (0x204, data)
            assert ask(0x203) == (
                0x204,
                struct.pack("<8I", 0, 6, 0, 4, 4, 0, 0, 10) + b"markerleft",
            )
            # Samples that have not come, a short wait request, and flushing are all refused.
            refusals = [ask(0x202, struct.pack("<II", 5, 10)), ask(0x402, b"x"), ask(0x302)]
            assert refusals == [(0x205, b""), (0x405, b""), (0x305, b"")]
            client.sendall(struct.pack("<HHI", 1, 0x103, 2**31))
            assert replies.read() == b""


def test_a_port_in_use_or_an_unknown_protocol_is_refused(tmp_path):
    path = tmp_path / "raw.fif"
    mne.io.RawArray(np.zeros((1, 9)), mne.create_info(1, 100.0), verbose="error").save(path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for protocol, message in [("fieldtrip", f"port {port}"), ("fieldtrap", "mean fieldtrip")]:
            with pytest.raises(MegbciError, match=message):
                serve(str(path), protocol, port, Rig(), 0, print, threading.Event())


@pytest.mark.parametrize("helmet", HELMETS)
def test_every_simulated_system_keeps_its_sensors_through_a_buffers_header(helmet):
    sent = make_info(helmet, 0.0)
    info, scales = describe_header(header_for(sent))
    assert (info["description"], set(scales)) == (sent["description"], {1.0})
    for key in ("ch_name", "kind", "coil_type", "unit"):
        assert [ch[key] for ch in info["chs"]] == [ch[key] for ch in sent["chs"]]
    assert_allclose(info["dev_head_t"]["trans"], sent["dev_head_t"]["trans"], atol=1e-7)
    assert len(info["dig"]) == len(sent["dig"])
