"""Find a system's trigger channel, and turn its samples into codes."""

import mne
import numpy as np

from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import FloatArray, IntArray

# Channels that carry a whole code, best first: MEGIN, CTF, 4D, BioSemi.
_CODE_CHANNELS = ("STI101", "STI014", "UPPT001", "USPT001", "UTRG001", "STIM", "TRIGGER", "Status")
# MEGIN's internal channels, and 4D's buttons.
_NEVER_CUES = ("STI201", "STI301", "RESPONSE", "STI013")

ALL_16_BITS = 0xFFFF
ALL_32_BITS = 0xFFFF_FFFF


def find_trigger_channel(info: mne.Info, name: str | None = None) -> int | None:
    """The index of the channel called `name`, or else of the likeliest trigger channel, if any."""
    names = info["ch_names"]
    if name is not None:
        (index,) = match_channels([name], names)
        if index is None:
            raise MegbciError(
                f"The trigger channel {name} is not among the source's channels. "
                f"{suggest(name, names)}"
            )
        return index
    for index in match_channels(_CODE_CHANNELS, names):
        if index is not None:
            return index
    excluded = match_channels(_NEVER_CUES, names)
    picks = mne.pick_types(info, stim=True, exclude=())
    return next((int(pick) for pick in picks if pick not in excluded), None)


class TriggerDecoder:
    """Turns a trigger channel into (sample, code) pairs, whatever blocks it arrives in.

    Lines can switch a sample apart, so an event takes its sample from the first change and its
    code from the value that then holds for two samples. A pulse too short to hold still counts.
    Lines that only fall make no event, and neither does a code that is on from the start.
    """

    def __init__(self, mask: int | None = None) -> None:
        if mask is not None and not 0 < mask <= ALL_32_BITS:
            raise MegbciError(
                f"The trigger mask is {mask}; it must be from 1 to {ALL_32_BITS}. "
                "255 keeps the lowest eight lines."
            )
        self._mask = mask
        self._n_samples = 0
        self._last: int | None = None  # the newest sample's code
        self._settled = 0
        self._edge: int | None = None  # where the lines left the settled code
        self._fullest = 0  # the passing code with the most lines up since then

    def push(self, values: FloatArray | IntArray) -> list[tuple[int, int]]:
        """The events that `values`, shape (n,), complete; samples count from the first pushed."""
        first = self._n_samples
        self._n_samples += len(values)
        # Samples that were lost say nothing of the lines.
        known = np.flatnonzero(np.isfinite(values))
        if not len(known):
            return []
        codes = self._codes(values[known])
        if self._last is None:
            self._last = self._settled = int(codes[0])
        if self._edge is None and (codes == self._last).all():
            return []
        starts = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist()]
        events = []
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
            if event := self._follow(first + int(known[start]), int(codes[start]), stop - start):
                events.append(event)
        return events

    def finish(self) -> list[tuple[int, int]]:
        """The event, if any, whose code was still settling when the samples ended."""
        event = self._settle(self._last or 0)
        return [event] if event else []

    def _codes(self, values: FloatArray | IntArray) -> IntArray:
        bounded = np.clip(values.astype(float), -(2**31), ALL_32_BITS)
        codes: IntArray = np.rint(bounded).astype(np.int64)
        if self._mask is not None:
            return codes & self._mask
        # The highest line reads as a sign: line 16 on MEGIN systems, line 32 on CTF.
        return codes & np.where((codes < 0) & (codes >= -(2**15)), ALL_16_BITS, ALL_32_BITS)

    def _follow(self, sample: int, code: int, length: int) -> tuple[int, int] | None:
        """Take in `length` samples of one code."""
        holds = length > 1 or code in (self._last, 0)
        self._last = code
        if self._edge is None and code != self._settled:
            self._edge = sample
        if holds:
            return self._settle(code)
        if code & ~self._settled and code.bit_count() >= self._fullest.bit_count():
            self._fullest = code
        return None

    def _settle(self, code: int) -> tuple[int, int] | None:
        edge = self._edge
        raised = code if code & ~self._settled else self._fullest
        self._settled, self._edge, self._fullest = code, None, 0
        return (edge, raised) if edge is not None and raised else None
