"""Serial ports that never block and reopen after being unplugged, and trigger boxes on them."""

import errno
import os
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import serial
from serial.tools import list_ports

from megbci_gui.config.rig import Box, Triggers
from megbci_gui.core.errors import MegbciError

_WINDOWS_WRITE_SECONDS = 0.01


def list_serial_ports() -> list[str]:
    """The names of this computer's serial ports, with COM9 before COM10."""
    return [port.device for port in sorted(list_ports.comports())]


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
        """Send without waiting. Raises `MegbciError` unless the port takes it all."""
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
        """Send `farewell` if the port still works, and close it."""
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


def _byte(code: int) -> bytes:
    return bytes([code])


def _byte_unless_zero(code: int) -> bytes:
    return bytes([code]) if code else b""


def _hex_digits(code: int) -> bytes:
    return b"%02X" % code


def _cedrus_lines(code: int) -> bytes:
    return b"mh" + struct.pack("<H", code)


@dataclass(frozen=True)
class Preset:
    baud: int
    encode: Callable[[int], bytes]
    set_up: Callable[[float], bytes] = lambda pulse_ms: b""


PRESETS: dict[Box, Preset] = {
    "triggerbox": Preset(115_200, _byte),
    "triggerbox-plus": Preset(2_000_000, _byte),
    # Its switch cannot be read, and a closing 0 is right in either position.
    "mmbt-s": Preset(9600, _byte),
    # It returns to 0 by itself, and a 0 would take up a pulse of its own.
    "biosemi": Preset(115_200, _byte_unless_zero),
    # Told the width, it drops its lines even if this program is killed in mid-pulse.
    "cedrus": Preset(115_200, _cedrus_lines, lambda ms: b"mp" + struct.pack("<I", round(ms))),
    "bbtk": Preset(115_200, _hex_digits, lambda ms: b"RR"),
}


class SerialBox:
    def __init__(self, settings: Triggers) -> None:
        assert settings.box is not None
        preset = PRESETS[settings.box]
        self._encode = preset.encode
        greeting = preset.set_up(settings.pulse_ms) + preset.encode(0)
        self._line = SerialLine("trigger box", settings.address, preset.baud, greeting)

    def write(self, code: int) -> None:
        """Send a code, from 0 to 255, in the box's own form."""
        self._line.write(self._encode(code))

    def close(self) -> None:
        """Leave the lines at 0."""
        self._line.close(self._encode(0))
