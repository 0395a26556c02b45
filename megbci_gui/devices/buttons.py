"""Button boxes. Each gives a bit for every button that is down, or was tapped since last asked."""

from typing import TYPE_CHECKING

import numpy as np

from megbci_gui.config.rig import Buttons
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import FloatArray
from megbci_gui.devices.serial_ports import SerialLine

if TYPE_CHECKING:
    import mne

# The presenter sees only the newest value, so a tap must outlast a frame.
_HOLD_SECONDS = 0.05
# A fORP interface's fifth bit is the scanner's trigger.
_STATE_BITS = 0x0F


class ChannelButtons:
    """Buttons on the lines of a trigger channel. Their first state counts as released."""

    def __init__(self, info: "mne.Info", settings: Buttons) -> None:
        (pick,) = match_channels([settings.channel], info["ch_names"])
        if pick is None:
            raise MegbciError(
                f"buttons.channel is {settings.channel}, which the source lacks. "
                f"{suggest(settings.channel, info['ch_names'])}"
            )
        self._pick, self._bits = pick, settings.bits
        self._hold = max(round(_HOLD_SECONDS * info["sfreq"]), 1)
        self._recent = np.empty(0, np.int64)
        self._released: int | None = None

    def push(self, data: FloatArray) -> int:
        """Take the next samples of all channels, shape (n_channels, n_samples)."""
        values = data[self._pick]
        codes = np.rint(values[np.abs(values) < 2**33]).astype(np.int64)
        if not len(codes):
            return 0
        self._released = int(codes[0]) if self._released is None else self._released
        kept = max(self._hold, len(codes))
        self._recent = np.concatenate([self._recent, codes ^ self._released])[-kept:]
        lines = int(np.bitwise_or.reduce(self._recent))
        return sum((lines >> bit & 1) << button for button, bit in enumerate(self._bits))


class SerialButtons:
    """A box that sends a character for each press, or bytes that hold the buttons' state."""

    def __init__(self, settings: Buttons) -> None:
        self._settings = settings
        self._line = SerialLine("button box", settings.port, settings.baud, b"")
        self._state = 0

    def read(self) -> int:
        """Never waits. Raises `MegbciError` while the box is unplugged."""
        pressed = 0
        for byte in self._line.read():
            if self._settings.keys:
                pressed |= self._settings.bit_of(chr(byte))
            else:
                self._state = byte & _STATE_BITS
                pressed |= self._state
        return pressed | self._state

    def close(self) -> None:
        self._line.close(b"")
