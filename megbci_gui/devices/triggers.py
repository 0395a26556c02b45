"""Trigger outputs, and the pulses sent through them."""

import atexit
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Protocol

from megbci_gui.config.rig import TRIGGER_OUTPUTS, Triggers
from megbci_gui.core.errors import MegbciError

_RETRY_SECONDS = 0.25


class TriggerPort(Protocol):
    def write(self, code: int) -> None:
        """Put a code from 0 to 255 on the lines. After a failure, the next call reconnects."""

    def close(self) -> None:
        """Let go of the port."""


def open_port(settings: Triggers) -> TriggerPort:
    """Open a rig's trigger output with its lines at 0, or say what stops it and how to mend it."""
    port: TriggerPort = TRIGGER_OUTPUTS[settings.kind](settings)
    return port


class Pulser:
    """Turns codes into pulses that never overlap, with the lines at 0 for half a pulse between.

    While the port is failing, `error` says why and codes are dropped, since a late trigger would
    misplace its event. The port is tried again in the background, and `error` then clears.
    """

    def __init__(self, port: TriggerPort, pulse_ms: float) -> None:
        self.error: str | None = None
        self._port = port
        self._has_lines = getattr(port, "has_lines", True)
        self._pulse_seconds = pulse_ms / 1e3
        self._changed = threading.Condition()
        self._waiting: deque[int] = deque()
        self._busy = False
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="trigger pulses", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def send(self, code: int) -> None:
        """Start a pulse now, or as soon as the lines are free. Never waits."""
        with self._changed:
            if self._closed or self.error:
                return
            if self._busy and self._has_lines:
                self._waiting.append(code)
                return
            self._busy = True
            self._write(code)
            self._changed.notify()

    def close(self) -> None:
        """Finish the pulses that were asked for, and leave the lines at 0."""
        with self._changed:
            if self._closed:
                return
            self._closed = True
            self._changed.notify()
        atexit.unregister(self.close)
        self._thread.join()
        with suppress(OSError, MegbciError):
            self._port.close()

    def _write(self, code: int) -> None:
        try:
            self._port.write(code)
        except (OSError, MegbciError) as error:
            self.error = f"Triggers are not going out. {error}"
        else:
            self.error = None

    def _run(self) -> None:
        while self._wait_for_pulse():
            self._end_pulse()
            with self._changed:
                code = self._waiting.popleft() if self._waiting else None
                self._busy = code is not None
            if code is not None:
                self._write(code)

    def _wait_for_pulse(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._busy or self._closed)
            return self._busy

    def _end_pulse(self) -> None:
        # On Windows, sleep is precise where waiting on a lock is rounded to 16 ms.
        time.sleep(self._pulse_seconds)
        if not self.error:
            self._write(0)
        while self.error and not self._pause_before_retry():
            self._write(0)
        time.sleep(self._pulse_seconds / 2)

    def _pause_before_retry(self) -> bool:
        with self._changed:
            self._waiting.clear()
            return self._changed.wait_for(lambda: self._closed, _RETRY_SECONDS)
