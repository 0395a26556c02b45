import subprocess
import sys
from contextlib import closing
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from megbci_gui.config import rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.devices import orthosis as protocol
from megbci_gui.devices.orthosis import GuardedOrthosis
from tests.sources.streams import until


@pytest.fixture
def hand(terminal, monkeypatch):
    monkeypatch.setattr(protocol, "STALE_SECONDS", 1e6)  # A loaded machine is no lost signal.
    settings = rig.Orthosis(port=str(terminal.path), stroke_seconds=0.5, closure_limit=0.6)
    with closing(GuardedOrthosis(settings)) as opened:
        yield opened


def closures(terminal):
    return [int(line[1:]) for line in terminal.received.split() if line != b"OPEN"]


def test_it_starts_open_and_moves_no_faster_or_further_than_allowed(terminal, hand):
    hand.set(7.0)
    terminal.expect(b"C060\n" * 2)
    hand.set(-1.0)
    terminal.expect(b"C000\n")
    assert terminal.received.split()[0] == b"OPEN"
    assert max(closures(terminal)) == 60
    # Ten lines go in the half second that a whole stroke must take.
    assert set(np.diff([0, *closures(terminal)])) == {-10, 0, 10}


@pytest.mark.parametrize("cause", ["signal lost", "not a number", "caller hangs", "stop"])
def test_it_opens_at_once(terminal, hand, cause, monkeypatch):
    hand.set(1.0)
    terminal.expect(b"C060\n")
    {
        "signal lost": lambda: hand.set(None),
        "not a number": lambda: hand.set(float("nan")),
        "caller hangs": monkeypatch.undo,
        "stop": hand.close,
    }[cause]()
    terminal.expect(b"OPEN\n")
    assert closures(terminal)[-1] == 60


def test_it_opens_at_its_own_limit_and_stays_open_until_the_hand_has_opened(terminal, monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(protocol, "time", clock)
    monkeypatch.setattr(protocol, "STALE_SECONDS", 1e6)
    with closing(GuardedOrthosis(rig.Orthosis(port=str(terminal.path)))) as hand:
        hand.set(1.0)
        terminal.expect(b"C100\n")
        clock.now, terminal.received = 9.9, b""
        terminal.expect(b"C100\n" * 3)
        clock.now = 10.0
        terminal.expect(b"OPEN\n" * 5)
        assert hand.n_forced_open == 1
        hand.set(0.3)
        terminal.expect(b"C030\n")
        hand.set(1.0)
        terminal.expect(b"C100\n")


def test_after_being_unplugged_it_starts_again_from_open(terminal, hand):
    hand.set(1.0)
    terminal.expect(b"C060\n")
    terminal.unplug()
    assert "orthosis on" in until(lambda: hand.error)
    terminal.plug()
    terminal.expect(b"C060\n")
    assert hand.error is None
    assert terminal.received.split()[0] == b"OPEN"
    assert closures(terminal)[0] == 10


def test_it_opens_when_the_program_crashes(terminal):
    program = (
        "import sys, threading; from megbci_gui.devices.orthosis import *;"
        "hand = GuardedOrthosis(rig.Orthosis(port=sys.argv[1]));"
        "threading.Thread(target=lambda: [(hand.set(1), time.sleep(0.01)) for _ in range(10**5)],"
        " daemon=True).start(); input()"
    )
    command = [sys.executable, "-c", program, terminal.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        until(lambda: b"C020" in terminal.read())
        assert b"EOFError" in child.communicate()[1]
    terminal.expect(b"OPEN\n")


def test_a_missing_port_is_refused(tmp_path):
    with pytest.raises(MegbciError, match="Cannot open the orthosis"):
        GuardedOrthosis(rig.Orthosis(port=str(tmp_path / "missing")))


def test_whatever_a_driver_raises_is_a_fault_after_which_it_is_told_to_open(monkeypatch):
    commands = []

    class Driver:
        def __init__(self, settings):
            pass

        def write(self, closure):
            commands.append(closure)
            if closure:
                raise RuntimeError("the motor is hot")

        def close(self):
            raise RuntimeError("it is still hot")

    monkeypatch.setattr(rig, "ORTHOSES", {"serial": Driver})
    errors = set()
    with closing(GuardedOrthosis(rig.Orthosis(port="anywhere"))) as hand:
        while len(commands) < 6:
            hand.set(1.0)
            errors.add(hand.error)
    assert any("the motor is hot" in (error or "") for error in errors)
    assert all(after is None for before, after in pairwise(commands) if before)
    assert commands[-1] is None
