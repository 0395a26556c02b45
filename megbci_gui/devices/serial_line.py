"""Serial ports that never block a writer, and that reopen after being unplugged."""

import errno
import os
import sys
from contextlib import suppress

import serial
from serial.tools import list_ports

from megbci_gui.core.errors import MegbciError

_WINDOWS_WRITE_SECONDS = 0.01


def list_serial_ports() -> list[str]:
    """The names of this computer's serial ports."""
    return sorted(port.device for port in list_ports.comports())


def serial_remedy(error: OSError, platform: str) -> str:
    """What to do about a port that would not open, on the given `sys.platform`."""
    # On Windows, pyserial gives the cause in its message only.
    refused = error.errno == errno.EACCES or "PermissionError" in str(error)
    if error.errno in (errno.EBUSY, errno.EAGAIN) or (refused and platform == "win32"):
        return "Another program has it open. Close that program."
    if refused and platform == "linux":
        return "You may not use it. Run `sudo usermod -aG dialout $USER`, then log in again."
    if refused:
        return "You may not use it. Allow the device under Privacy & Security in System Settings."
    where = {
        "win32": "install its driver, and look up its COM number in Device Manager",
        "darwin": "install its driver, and use the name that starts with /dev/cu.",
    }.get(platform, "and look for its name in /dev/serial/by-id")
    return f"Plug the device in, {where} (ports found: {', '.join(list_serial_ports()) or 'none'})."


class SerialLine:
    """An 8N1 port for `device`, which is sent `greeting` whenever the port opens."""

    def __init__(self, device: str, address: str, baud: int, greeting: bytes) -> None:
        self._title = f"{device} on {address}"
        self._greeting = greeting
        # On Windows, a write with no time-out is reported as done before it has been tried.
        patience = _WINDOWS_WRITE_SECONDS if sys.platform == "win32" else 0
        self._serial = serial.Serial(
            baudrate=baud, timeout=0, write_timeout=patience, exclusive=True
        )
        self._serial.port = address
        self.write(b"")

    def write(self, message: bytes) -> None:
        if not self._serial.is_open:
            self._open()
            message = self._greeting + message
        try:
            whole = self._write_now(message) == len(message)
        except OSError:
            whole = False
        if not whole:
            self._abandon()
            raise MegbciError(f"The {self._title} takes no data. Check its cable and its power.")

    def read(self) -> bytes:
        """The bytes that have come."""
        if not self._serial.is_open:
            self._open()
        try:
            return bytes(self._serial.read(4096))
        except OSError:
            self._abandon()
            raise MegbciError(
                f"The {self._title} is gone. Check its cable and its power."
            ) from None

    def close(self, farewell: bytes) -> None:
        if self._serial.is_open:
            with suppress(OSError):
                # Unlike the others, this write must be finished before the port closes.
                self._serial.write_timeout = 0.5
                self._serial.write(farewell)
            self._abandon()

    def _write_now(self, message: bytes) -> int:
        if sys.platform == "win32":
            return int(self._serial.write(message))
        # When the port's queue is full, pyserial spins for ever whatever its time-out.
        return os.write(self._serial.fileno(), message)

    def _open(self) -> None:
        try:
            self._serial.open()
        except OSError as error:
            remedy = serial_remedy(error, sys.platform)
            raise MegbciError(f"Cannot open the {self._title}. {remedy}") from error
        except ValueError as error:
            raise MegbciError(f"Cannot open the {self._title}: {error}.") from error

    def _abandon(self) -> None:
        with suppress(OSError):
            self._serial.close()
