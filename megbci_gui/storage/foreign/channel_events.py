"""Events that lie in a recording's channels: trigger codes, and jumps of CTF's clock."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np

from megbci_gui.core.events import GAP, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.sources.triggers import ALL_16_BITS, TriggerDecoder, find_trigger_channel

_CHUNK_VALUES = 2**22  # Most readers load every channel to give one.


def trigger_events(raw: mne.io.BaseRaw, mask: int | None, name: str | None = None) -> list[Event]:
    """An event for each code on the trigger channel, labelled with its number."""
    decoder = TriggerDecoder(mask)
    pick = find_trigger_channel(raw.info, name)
    if pick is None:
        return []
    if mask is None and raw.ch_names[pick].lower() == "status":
        decoder = TriggerDecoder(ALL_16_BITS)  # BioSemi reports its own state above these.
    found = [event for (values,) in channel_chunks(raw, [pick]) for event in decoder.push(values)]
    return [
        Event(sample, str(code), code=code, origin="trigger")
        for sample, code in found + decoder.finish()
    ]


def clock_gaps(raw: mne.io.BaseRaw) -> list[Event]:
    """A gap wherever a CTF system's clock channel shows that time passed between two samples."""
    pick = next((i for i, name in enumerate(raw.ch_names) if name.startswith("SCLK")), None)
    if pick is None:
        return []
    period = 1 / raw.info["sfreq"]
    lost = np.diff(np.hstack(list(channel_chunks(raw, [pick])))[0]) - period
    jumps = np.flatnonzero(np.abs(lost) > period / 2)
    if len(jumps) > raw.n_times / 20:  # Blanked or filtered, so no longer a clock.
        return []
    return [
        Event(int(jump) + 1, GAP, text=f"the system's clock jumps by {lost[jump]:.3f} s")
        for jump in jumps
    ]


def channel_chunks(raw: mne.io.BaseRaw, picks: Sequence[int]) -> Iterator[FloatArray]:
    """A few channels from start to end, in pieces of shape (len(picks), n_samples)."""
    step = _CHUNK_VALUES // raw.info["nchan"]
    for start in range(0, raw.n_times, step):
        yield raw.get_data(picks, start, min(start + step, raw.n_times), verbose="error")
