"""A simulator in real time, watched over loopback. No test depends on how fast it answers."""

import socket
from contextlib import closing
from time import perf_counter

import numpy as np
import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.simulation import datagrams
from megbci_gui.simulation.link import SimulatorLink
from megbci_gui.simulation.live import LiveSimulator
from megbci_gui.simulation.mind import Briefing, make_briefing
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.tasks.scene import Line, Scene
from tests.simulation.bench import BLANK, reach_scene

PATIENCE = 60
TARGET_ABOVE = reach_scene(6j)


@pytest.fixture
def source():
    with closing(LiveSimulator("sim:ctf151,stuck_high=7,stream_delay=40", 0)) as source:
        yield source


@pytest.fixture
def link(source):
    with closing(SimulatorLink(source.port)) as link:
        yield link


def read_until(source, condition):
    """Read until `condition` holds of the newest value of each channel, by name."""
    deadline = perf_counter() + PATIENCE
    while perf_counter() < deadline:
        if block := source.read(0.02):
            newest = dict(zip(source.info.ch_names, block.data[:, -1], strict=True))
            if condition(newest):
                return newest
    pytest.fail("The stream never showed it.")


def test_live_samples_are_those_of_the_virtual_clock_and_never_come_early(source):
    blocks = []
    while len(blocks) < 4:
        if block := source.read(1.0):
            assert perf_counter() >= block.time + 0.04 - 1e-6
            blocks.append(block)
    data = np.hstack([block.data for block in blocks])
    expected = Simulator("sim:ctf151,stuck_high=7", 0).read((data.shape[1] - 1) / 625).data
    np.testing.assert_array_equal(data, expected)
    later_samples = data.shape[1] - blocks[0].data.shape[1]
    assert blocks[-1].time - blocks[0].time == pytest.approx(later_samples / 625)


def test_triggers_and_light_cross_the_link_with_the_cables_fault(source, link):
    read_until(source, lambda now: now["UPPT001"] == 128)
    link.write(5)
    link.show(perf_counter(), BLANK, True)
    read_until(source, lambda now: now["UPPT001"] == 133 and now["PHOTODIODE"] > 0.5)


def test_the_person_reaches_for_a_target_shown_over_the_link(source, link):
    read_until(source, bool)
    link.hear(make_briefing(load_paradigm("center_out"), "open"))
    link.show(perf_counter(), TARGET_ABOVE, False)
    newest = read_until(source, lambda now: min(now["JOYSTICK_Y"], link.joystick()[0][1]) > 0.5)
    assert abs(newest["JOYSTICK_X"]) < 0.25


def test_the_link_knows_whether_a_simulator_is_there():
    with closing(LiveSimulator("sim:ctf151", 0)) as source:
        with closing(SimulatorLink(source.port)) as link:
            assert link.answers(PATIENCE)
        late = SimulatorLink(source.port)
    with closing(late):
        late.write(1)
        assert not late.answers(0.1)
        assert late.joystick() == ((0.0, 0.0), 0)


def test_a_garbled_datagram_does_not_stop_the_scanner(source, link):
    whole = datagrams.pack_show(0.0, TARGET_ABOVE, False, None)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stray:
        for datagram in (b"", b"?", b"W12", whole[:5], whole[:20], whole[:10] + b"nonsense"):
            stray.sendto(datagram, (datagrams.HOST, source.port))
    link.write(1)
    read_until(source, lambda now: now["UPPT001"] == 129)


def test_a_port_in_use_is_explained(source):
    with pytest.raises(MegbciError, match=f"port {source.port}.*simulator_port"):
        LiveSimulator("sim:ctf151", 0, port=source.port)


def test_a_scene_crosses_whole_but_for_lines_too_long_to_follow():
    points = tuple(map(tuple, np.random.default_rng(0).random((20_000, 2)).tolist()))
    scene = Scene((*TARGET_ABOVE.items, Line("trace", points, 0.1, "#ffffff")))
    briefing = Briefing(kind="pentagon", hand="left", joystick_degrees=5)
    datagram = datagrams.pack_show(1.5, scene, True, briefing)
    assert datagrams.unpack_show(datagram[1:]) == (1.5, TARGET_ABOVE, True, briefing)
