"""Button boxes. Each gives a bit for every button that is down, or was tapped since last asked."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from megbci_gui.config.rig import Buttons
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.devices.serial_ports import SerialLine

if TYPE_CHECKING:
    import mne

# The presenter sees only the newest value, so a tap must outlast a frame.
_HOLD_SECONDS = 0.05
# How much more it counts toward rest when the lines are all low or all high: if they began so,
# and if they did not, since some boxes' lines do rest differently.
_ALIKE_WEIGHT, _DOUBTED_WEIGHT = 10, 2
_LONGEST_HOLD_SECONDS = 15.0  # Lines that have differed for longer probably rest so.
# A fORP interface's fifth bit is the scanner's trigger.
_STATE_BITS = 0x0F


class ChannelButtons:
    """Buttons on the lines of a trigger channel.

    Unless the rig says, they rest where they have been longest, and a box's lines mostly rest
    alike. So a button that was held while connecting does not stay inverted.
    """

    def __init__(self, info: "mne.Info", settings: Buttons) -> None:
        (pick,) = match_channels([settings.channel], info["ch_names"])
        if pick is None:
            raise MegbciError(
                f"buttons.channel is {settings.channel}, which the source lacks. "
                f"{suggest(settings.channel, info['ch_names'])}"
            )
        self._pick, self._bits = pick, settings.bits
        self._mask = sum({1 << bit for bit in settings.bits})
        high = settings.high_at_rest
        self._given_state = None if high is None else sum({1 << bit for bit in high})
        self._hold = max(round(_HOLD_SECONDS * info["sfreq"]), 1)
        self._recent: IntArray = np.empty(0, np.int64)
        self._evidence: Counter[int] = Counter()  # that the lines rest in each state
        self._weight = _ALIKE_WEIGHT
        self._longest_hold = _LONGEST_HOLD_SECONDS * info["sfreq"]

    def push(self, data: FloatArray) -> int:
        """Take the next samples of all channels, shape (n_channels, n_samples)."""
        values = data[self._pick]
        codes = np.rint(values[np.abs(values) < 2**33]).astype(np.int64)
        if not len(codes):
            return 0
        states, kept = codes & self._mask, max(self._hold, len(codes))
        self._recent = np.concatenate([self._recent, states])[-kept:]
        lines = int(np.bitwise_or.reduce(self._recent ^ self._resting_state(states)))
        return sum((lines >> bit & 1) << button for button, bit in enumerate(self._bits))

    def _resting_state(self, states: IntArray) -> int:
        """Learn from the next states, shape (n_samples,). The earliest wins a tie."""
        if self._given_state is not None:
            return self._given_state
        alike = {0, self._mask}
        for state, n_samples in Counter(states.tolist()).items():
            if state in alike and self._evidence and alike.isdisjoint(self._evidence):
                self._weight = _DOUBTED_WEIGHT
                if self._evidence.total() < self._longest_hold:
                    # The lines have differed so far, so a button has just been let go.
                    self._evidence.clear()
                    self._recent = states[np.argmax(states == state) :]
            self._evidence[state] += n_samples * (self._weight if state in alike else 1)
        return self._evidence.most_common(1)[0][0]


class SerialButtons:
    """A box that sends a character for each press, or bytes that hold the buttons' state."""

    def __init__(self, settings: Buttons) -> None:
        self._settings = settings
        self._line = SerialLine("button box", settings.port, settings.baud, b"")
        self._state = 0

    def read(self) -> int:
        """Never waits. Raises `MegbciError` while the box is unplugged."""
        try:
            received = self._line.read()
        except MegbciError:
            self._state = 0  # A release while it is unplugged would never be heard.
            raise
        pressed = 0
        for byte in received:
            if self._settings.keys:
                pressed |= self._settings.bit_of(chr(byte))
            else:
                self._state = byte & _STATE_BITS
                pressed |= self._state
        return pressed | self._state

    def close(self) -> None:
        self._line.close(b"")
