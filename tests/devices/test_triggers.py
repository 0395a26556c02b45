import errno
import subprocess
import sys
import threading
import time
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from megbci_gui.config.rig import Triggers
from megbci_gui.core.errors import MegbciError
from megbci_gui.devices.serial_ports import serial_remedy
from megbci_gui.devices.triggers import Pulser, open_port
from tests.sources.stock_buffer import StockBuffer, event_bytes
from tests.sources.streams import until
from tests.systems import IS_WINE


def serial_box(terminal, box="triggerbox"):
    return Triggers(kind="serial", address=str(terminal.path), box=box)


RAW_BYTES = b"\x00" + b"\x0a\x00\xc8\x00\xc8\x00" + b"\x00"


@pytest.mark.parametrize(
    ("box", "baud", "expected"),
    [
        ("triggerbox", 115200, RAW_BYTES),
        ("triggerbox-plus", 2000000, RAW_BYTES),
        ("mmbt-s", 9600, RAW_BYTES),
        ("biosemi", 115200, b"\x0a\xc8\xc8"),
        ("bbtk", 115200, b"RR00" + b"0A00C800C800" + b"00"),
        ("cedrus", 115200, b"mp\x0a\0\0\0mh\0\0mh\x0a\0mh\0\0" + b"mh\xc8\0mh\0\0" * 2 + b"mh\0\0"),
    ],
)
def test_each_box_gets_its_own_bytes_and_a_repeated_code_returns_to_0(
    terminal, box, baud, expected
):
    with closing(Pulser(open_port(serial_box(terminal, box)), 10)) as pulser:
        assert terminal.runs_at(baud)
        for code in (10, 200, 200):
            pulser.send(code)
    until(lambda: len(terminal.read()) >= len(expected))
    assert terminal.received == expected


def test_every_code_is_one_right_byte(terminal):
    with closing(open_port(serial_box(terminal))) as port:
        for code in range(1, 256):
            port.write(code)
    terminal.expect(b"\xff\0")
    assert terminal.received == bytes([*range(256), 0])


class WatchedPort:
    def __init__(self):
        self.writes = []
        self.may_end_pulse = threading.Event()

    def write(self, code):
        if code == 0:
            self.may_end_pulse.wait()
        self.writes.append((code, time.perf_counter(), threading.current_thread()))

    def close(self):
        pass


def test_a_code_goes_out_within_the_call_and_later_ones_queue_without_waiting():
    port = WatchedPort()
    with closing(Pulser(port, pulse_ms=20)) as pulser:
        for code in (1, 2, 3):
            pulser.send(code)
        assert [(code, who) for code, _, who in port.writes] == [(1, threading.current_thread())]
        port.may_end_pulse.set()
    codes, times, _ = zip(*port.writes, strict=True)
    assert codes == (1, 0, 2, 0, 3, 0)
    for code, (start, end) in zip(codes, pairwise(times), strict=False):
        assert end - start >= (0.02 if code else 0.01)


def test_an_unplugged_box_is_reported_and_picked_up_again(terminal):
    with closing(Pulser(open_port(serial_box(terminal)), 10)) as pulser:
        terminal.unplug()
        pulser.send(5)
        assert "Triggers are not going out" in pulser.error
        pulser.send(6)
        terminal.plug()
        until(lambda: pulser.error is None)
        pulser.send(7)
        terminal.expect(b"\7\0")
    assert set(terminal.received) == {0, 7}


def test_a_box_that_takes_no_more_data_raises_rather_than_blocks(terminal):
    with closing(open_port(serial_box(terminal))) as port, pytest.raises(MegbciError) as caught:
        any(port.write(1) for _ in range(10**6))
    assert "takes no data" in str(caught.value)


def test_lines_return_to_0_when_a_program_dies_in_mid_pulse(terminal):
    program = (
        "import sys; from megbci_gui.devices.triggers import *;"
        "port = open_port(Triggers(kind='serial', address=sys.argv[1], box='triggerbox'));"
        "Pulser(port, 200).send(9); raise RuntimeError"
    )
    crashed = subprocess.run([sys.executable, "-c", program, terminal.path], capture_output=True)
    assert b"RuntimeError" in crashed.stderr
    terminal.expect(b"\x09\0\0")


@pytest.mark.skipif(IS_WINE, reason="Wine lets a COM port be opened twice")
def test_a_busy_port_is_refused(terminal):
    with closing(open_port(serial_box(terminal))), pytest.raises(MegbciError, match="Another"):
        open_port(serial_box(terminal))


def test_a_missing_port_is_refused(terminal):
    terminal.unplug()
    with pytest.raises(MegbciError, match=r"trigger box on .*(tty|COM\d\d+)\. Plug the device in"):
        open_port(serial_box(terminal))


@pytest.mark.parametrize(
    ("platform", "error", "fix"),
    [
        ("linux", OSError(errno.EACCES, "denied"), "usermod -aG dialout"),
        ("darwin", OSError(errno.EACCES, "denied"), "System Settings"),
        ("darwin", OSError(errno.ENOENT, "missing"), "/dev/cu."),
        ("darwin", OSError(errno.EBUSY, "busy"), "Another program"),
        ("win32", OSError("could not open port 'COM3': PermissionError(13)"), "Another program"),
        ("win32", OSError("could not open port 'COM3': FileNotFoundError(2)"), "Device Manager"),
    ],
)
def test_the_remedy_fits_the_operating_system(platform, error, fix):
    assert fix in serial_remedy(error, platform)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"kind": "parallel"}, "need an address"),
        ({"kind": "serial", "address": "COM3"}, "need a box, one of triggerbox"),
        ({"kind": "serial", "address": "COM3", "box": "biosemi", "pulse_ms": 2}, "for 8 ms"),
    ],
)
def test_incomplete_settings_are_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Triggers(**settings)


def test_fieldtrip_events_are_integers_that_the_buffer_places():
    with closing(StockBuffer()) as buffer:
        settings = Triggers(kind="fieldtrip", address=buffer.address)
        with pytest.raises(MegbciError, match="holds no measurement"):
            open_port(settings)
        buffer.start(1)
        with closing(Pulser(open_port(settings), 1)) as pulser:
            pulser.send(200)
        assert buffer.posted == [event_bytes(-1, "stimulus", np.array([200], "<i4"))]
