"""Trigger boxes on a serial port."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from megbci_gui.config.rig import Box, Triggers
from megbci_gui.devices.serial_line import SerialLine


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
        self._line.write(self._encode(code))

    def close(self) -> None:
        self._line.close(self._encode(0))
