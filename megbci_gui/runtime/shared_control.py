"""The newest control value, in memory that the engine and the presenter share."""

import multiprocessing
import struct
import zlib
from dataclasses import dataclass

from megbci_gui.core.control import Control
from megbci_gui.core.types import Point

_MAX_VALUES = 32
# Good until, joystick x and y, buttons, sample, trial, number of values, values.
_LAYOUT = struct.Struct(f"<3d4q{_MAX_VALUES}d")
_CHECKSUM_BYTES = 4
_NO_TRIAL = -1


@dataclass(frozen=True, slots=True)
class ControlState:
    """`joystick` and `buttons` are read from the scanner's channels, if they are wired to it."""

    good_until: float = 0.0
    control: Control | None = None
    joystick: Point = (0.0, 0.0)

    buttons: int = 0

    def control_at(self, time: float) -> Control | None:
        """The control value, unless the signal behind it has grown old."""
        return self.control if time <= self.good_until else None


class SharedControl:
    """One writer, one reader, and the newest value wins.

    There is no lock, which a killed process could hold for ever: a checksum exposes a read that
    met a write, and the reader keeps its previous value.
    """

    def __init__(self) -> None:
        size = _LAYOUT.size + _CHECKSUM_BYTES
        self._memory = multiprocessing.get_context("spawn").RawArray("c", size)
        self._last_read = ControlState()

    def post(self, state: ControlState) -> None:
        """Replace the shared state. Never waits."""
        control = state.control or Control(0, ())
        body = _LAYOUT.pack(
            state.good_until,
            *state.joystick,
            state.buttons,
            control.sample,
            _NO_TRIAL if control.trial is None else control.trial,
            len(control.values),
            *control.values,
            *[0.0] * (_MAX_VALUES - len(control.values)),
        )
        self._memory.raw = body + _checksum(body)

    def read(self) -> ControlState:
        """The newest state whose checksum holds. Never waits."""
        content = bytes(self._memory)
        body = content[: _LAYOUT.size]
        if content[_LAYOUT.size :] == _checksum(body):
            good_until, x, y, buttons, sample, trial, n_values, *values = _LAYOUT.unpack(body)
            control = Control(
                sample, tuple(values[:n_values]), None if trial == _NO_TRIAL else trial
            )
            self._last_read = ControlState(
                good_until, control if n_values else None, (x, y), buttons
            )
        return self._last_read


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
