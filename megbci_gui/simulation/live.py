"""The simulator as a real-time source, which watches a presenter over loopback."""

import math
import socket
import struct
import threading
import zlib
from contextlib import suppress
from dataclasses import replace
from time import perf_counter, sleep

import mne

from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.simulation import datagrams
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.sources.base import Block

# The presenter uses a joystick reply on its next frame.
_FRAME_SECONDS = 1 / 60
# A reader that has fallen behind catches up in pieces, so that the joystick keeps answering.
_LONGEST_READ_SECONDS = 1.0
_CLOSING_SECONDS = 0.1


class LiveSimulator:
    """A `Source` on `perf_counter`. Its first sample is taken when it is first read.

    A `SimulatorLink` to `port` shows it scenes, writes its triggers and reads its joystick.
    """

    def __init__(self, spec: str, seed: int, mains_hz: float = 60.0, port: int = 0) -> None:
        self._simulator = Simulator(spec, seed, mains_hz)
        self._socket = _listen_on(port)
        self.port: int = self._socket.getsockname()[1]
        self._start: float | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="simulator link", daemon=True)
        self._watcher.start()

    @property
    def info(self) -> mne.Info:
        return self._simulator.info

    def read(self, timeout: float) -> Block | None:
        """The next block once it is due, or None after `timeout` seconds."""
        if self._start is None:
            self._start = perf_counter()
        self._simulator.prepare()
        due = self._simulator.next_block_time
        sleep(max(min(self._start + due - perf_counter(), timeout), 0))
        with self._lock:
            block = self._simulator.read(min(self._now(), due + _LONGEST_READ_SECONDS))
        return block and replace(block, time=self._start + block.time)

    def close(self) -> None:
        self._closing.set()
        self._watcher.join()
        self._socket.close()

    def _now(self) -> float:
        return 0.0 if self._start is None else perf_counter() - self._start

    def _own_time(self, stamp: float) -> float:
        """A sender's stamp as seconds from the first sample. One from the future means now."""
        if self._start is None:
            return 0.0
        return max(0.0, min(self._now(), stamp - self._start))

    def _watch(self) -> None:
        while not self._closing.is_set():
            # A time-out, a presenter that has gone, or a stray datagram: none stops a scanner.
            with suppress(OSError, ValueError, struct.error, zlib.error, MegbciError):
                datagram, sender = self._socket.recvfrom(datagrams.MAX_BYTES)
                self._handle(datagram[:1], datagram[1:], sender)

    def _handle(self, kind: bytes, body: bytes, sender: tuple[str, int]) -> None:
        if kind == datagrams.SHOW:
            stamp, scene, patch, briefing = datagrams.unpack_show(body)
            with self._lock:
                self._simulator.hear(briefing)
                self._simulator.show(self._own_time(stamp), scene, patch)
        elif kind == datagrams.WRITE:
            stamp, code = datagrams.CODE.unpack(body)
            with self._lock:
                self._simulator.set_trigger(self._own_time(stamp), code)
        elif kind == datagrams.PLAY:
            stamp, seconds, pitch_hz = datagrams.SOUND.unpack(body)
            if math.isfinite(seconds + pitch_hz):
                with self._lock:
                    self._simulator.play(self._own_time(stamp), seconds, pitch_hz)
        elif kind == datagrams.DESK:
            x, y, buttons = datagrams.JOYSTICK.unpack(body)
            if abs(x) <= 1 and abs(y) <= 1:
                self._simulator.use_desk((x, y), buttons)
        elif kind == datagrams.ASK:
            with self._lock:
                (x, y), buttons = self._simulator.joystick(self._now() + _FRAME_SECONDS)
            self._socket.sendto(datagrams.JOYSTICK.pack(x, y, buttons), sender)


def _listen_on(port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind((datagrams.HOST, port))
    except (OSError, OverflowError) as error:
        listener.close()
        raise MegbciError(
            f"The simulator cannot watch the screen on port {port} ({error}). Stop the other "
            "simulator that uses it, or choose another simulator_port in the rig file."
        ) from error
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 * datagrams.MAX_BYTES)
    listener.settimeout(_CLOSING_SECONDS)
    return listener


def open_simulator(rig: Rig, seed: int) -> LiveSimulator:
    """The rig's `sim:` source, in real time."""
    return LiveSimulator(rig.source, seed, rig.mains_hz)
