"""The presenter's screen, trigger cable and joystick, for a simulator in another process."""

import select
import socket
from contextlib import suppress
from time import perf_counter, sleep

from megbci_gui.core.types import Point
from megbci_gui.simulation import datagrams
from megbci_gui.simulation.mind import Briefing
from megbci_gui.tasks.scene import Scene

_RETRY_SECONDS = 0.05


class SimulatorLink:
    """Talks to a `LiveSimulator` on this computer. Only `answers` ever waits.

    Like a cable, it does not complain when nothing is at the other end.
    """

    def __init__(self, port: int) -> None:
        self._address = (datagrams.HOST, port)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        # macOS sends no datagram that is larger than this buffer.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * datagrams.MAX_BYTES)
        self._socket.bind((datagrams.HOST, 0))
        self._socket.setblocking(False)
        self._briefing: Briefing | None = None
        self._joystick: tuple[Point, int] = ((0.0, 0.0), 0)

    def hear(self, briefing: Briefing) -> None:
        """Tell the person what to do, from the next scene on."""
        self._briefing = briefing

    def show(self, time: float, scene: Scene, patch: bool) -> None:
        """Report a flip, at `time` on `perf_counter`."""
        self._send(datagrams.pack_show(time, scene, patch, self._briefing))

    def play(self, time: float, seconds: float, pitch_hz: float) -> None:
        """Report a sound that starts at `time`."""
        self._send(datagrams.PLAY + datagrams.SOUND.pack(time, seconds, pitch_hz))

    def use_desk(self, position: Point, buttons: int) -> None:
        """Report a real person's mouse and keys."""
        self._send(datagrams.DESK + datagrams.JOYSTICK.pack(*position, buttons))

    def write(self, code: int) -> None:
        """Put `code` on the trigger lines, now."""
        self._send(datagrams.WRITE + datagrams.CODE.pack(perf_counter(), code))

    def joystick(self) -> tuple[Point, int]:
        """The newest position and buttons. Each call asks for those of the next frame."""
        self._receive()
        self._send(datagrams.ASK)
        return self._joystick

    def answers(self, timeout: float) -> bool:
        """Whether a simulator replies within `timeout` seconds."""
        deadline = perf_counter() + timeout
        self._receive()
        while True:
            self._send(datagrams.ASK)
            wait = min(max(deadline - perf_counter(), 0), _RETRY_SECONDS)
            readable, _, _ = select.select([self._socket], [], [], wait)
            if self._receive():
                return True
            if perf_counter() >= deadline:
                return False
            if readable:  # Windows reports a closed port at once.
                sleep(wait)

    def close(self) -> None:
        self._socket.close()

    def _send(self, datagram: bytes) -> None:
        with suppress(OSError):
            self._socket.sendto(datagram, self._address)

    def _receive(self) -> bool:
        """Take in every reply that has come, and say whether any has."""
        replied = False
        with suppress(OSError):
            while True:
                reply, sender = self._socket.recvfrom(datagrams.MAX_BYTES)
                if sender == self._address and len(reply) == datagrams.JOYSTICK.size:
                    x, y, buttons = datagrams.JOYSTICK.unpack(reply)
                    self._joystick, replied = ((x, y), buttons), True
        return replied
