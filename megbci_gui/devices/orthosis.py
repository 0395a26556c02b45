"""A powered hand orthosis: the limits that hold for any, and one on a serial port.

The device is given a command every 50 ms. It must open by itself when none has come for 500 ms.
That watchdog is what frees the hand if this program is killed or the cable is pulled.
"""

import atexit
import math
import threading
import time
from contextlib import suppress
from typing import Protocol

from megbci_gui.config import rig
from megbci_gui.core.errors import MegbciError, device_errors
from megbci_gui.devices.serial_ports import SerialLine
from megbci_gui.tasks.hand import HALF_CLOSED

LINE_SECONDS = 0.05
STALE_SECONDS = 0.5
_OPEN = b"OPEN\n"


class OrthosisPort(Protocol):
    def write(self, closure: float | None) -> None:
        """Move to a closure from 0 to 1, or with None open at once.

        After a failure, the next call reconnects.
        """

    def close(self) -> None:
        """Let go of the device."""


class SerialOrthosis:
    """Each command is an ASCII line: `C000` to `C100` for the closure in percent, or `OPEN`."""

    def __init__(self, settings: rig.Orthosis) -> None:
        assert settings.port is not None
        # The leading newline ends any half line that an earlier connection left.
        self._line = SerialLine("orthosis", settings.port, settings.baud, b"\n" + _OPEN)

    def write(self, closure: float | None) -> None:
        self._line.write(_OPEN if closure is None else b"C%03d\n" % round(100 * closure))

    def close(self) -> None:
        self._line.close(_OPEN)


class GuardedOrthosis:
    """A rig's orthosis, ours or a plug-in's, within the rig's limits.

    It follows `set` at a limited speed, and opens unless `set` keeps being called. It also opens
    when it has been closed for too long. `n_forced_open` counts those times.
    """

    def __init__(self, settings: rig.Orthosis) -> None:
        self.error: str | None = None
        self.n_forced_open = 0
        self._settings = settings
        self._closed_since: float | None = None  # when it passed half closed
        self._holds_open = False
        with device_errors("orthosis"):
            self._port: OrthosisPort = rig.ORTHOSES[settings.kind](settings)
        self._wanted: tuple[float | None, float] = (None, 0.0)  # closure, and when it was set
        self._closure = 0.0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="orthosis", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def set(self, closure: float | None) -> None:
        """Ask for a closure from 0 to 1; None means that it must open. Never waits."""
        self._wanted = (closure, time.perf_counter())

    def close(self) -> None:
        """Open the hand and release the port."""
        atexit.unregister(self.close)
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._closed.wait(LINE_SECONDS):
                self._send(self._next_closure())
        finally:
            self._send(None)
            with suppress(MegbciError), device_errors("orthosis"):
                self._port.close()

    def _send(self, closure: float | None) -> None:
        try:
            with device_errors("orthosis"):
                self._port.write(closure)
        except MegbciError as error:
            self.error = str(error)
        else:
            self.error = None

    def _next_closure(self) -> float | None:
        wanted, set_at = self._wanted
        stale = time.perf_counter() - set_at > STALE_SECONDS
        if wanted is None or not math.isfinite(wanted) or stale or self.error:
            self._closure, self._closed_since = 0.0, None
            return None
        if self._is_overdue(wanted):
            self._closure = 0.0
            return None
        target = min(max(wanted, 0.0), 1.0) * self._settings.closure_limit
        step = LINE_SECONDS / self._settings.stroke_seconds
        self._closure += min(max(target - self._closure, -step), step)
        return self._closure

    def _is_overdue(self, wanted: float) -> bool:
        """Whether it has been closed for too long, and has not been asked to open since."""
        now, settings = time.perf_counter(), self._settings
        # A slow motor can still be closed when the virtual hand has opened.
        if max(wanted, self._closure / settings.closure_limit) <= HALF_CLOSED:
            self._closed_since, self._holds_open = None, False
        elif self._closed_since is None:
            self._closed_since = now
        elif now - self._closed_since >= settings.longest_closed_seconds and not self._holds_open:
            self._holds_open = True
            self.n_forced_open += 1
        return self._holds_open
