"""Events that lie in a recording's channels: trigger codes, pauses, and jumps of a clock."""

import re
from collections.abc import Iterator, Sequence

import mne
import numpy as np

from megbci_gui.core.channels import plain_name, type_picks
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.sources.geometry import CLOCK_NAME
from megbci_gui.sources.triggers import (
    Channels,
    Port,
    TriggerDecoder,
    find_ports,
    port_events,
    trigger_picks,
)

_CHUNK_VALUES = 2**22  # Most readers load every channel to give one.
_BIOSEMI_RESTART = 2**16


def trigger_events(
    raw: mne.io.BaseRaw, mask: int | None, names: Channels, notices: list[str]
) -> list[Event]:
    """An event for each trigger code. The first port that has any is the main one."""
    TriggerDecoder(mask)  # A wrong mask is refused even if there is no trigger channel.
    known, others = trigger_picks(raw.info, names)
    found = _decoded(raw, [[pick] for pick in known], mask, False)
    # Beside a port, the other trigger channels repeat its lines.
    found = found or _decoded(raw, [others], mask, bool(names))
    events = []
    for index, (port, codes) in enumerate(found):
        events += port_events(codes, port, index == 0)
        notices += _remarks(port, index == 0)
    return events


def unmarked_triggers(raw: mne.io.BaseRaw, mask: int | None, notices: list[str]) -> list[Event]:
    """The pulses on auxiliary channels, for a recording that has no other events."""
    picks = type_picks(raw.info, "misc", exclude_bads=False)[:64].tolist()
    rows = _read(raw, picks)
    names = [raw.ch_names[pick] for pick, row in zip(picks, rows, strict=True) if _is_ttl(row)]
    if not names:
        return []
    notices.append(f"No trigger channel has events, so they are read from {', '.join(names)}.")
    return trigger_events(raw, mask, names, notices)


def _is_ttl(values: FloatArray) -> bool:
    """Two levels, some volts apart, with next to nothing between them."""
    if not (np.isfinite(values).all() and 2 < np.ptp(values) < 12):
        return False
    shares = (values - values.min()) / np.ptp(values)
    between = np.count_nonzero((shares > 0.2) & (shares < 0.8))
    return bool(between <= 4 * np.count_nonzero(np.diff(shares > 0.5)) < len(values) / 2)


def _decoded(
    raw: mne.io.BaseRaw, groups: list[list[int]], mask: int | None, named: bool
) -> list[tuple[Port, list[tuple[int, int]]]]:
    """The ports among each group of channels that have events, with those events."""
    picks = [pick for group in groups for pick in group]
    data, found = _read(raw, picks), []
    for group in filter(None, groups):
        rows = data[[picks.index(pick) for pick in group]]
        if plain_name(raw.ch_names[group[0]]) == "status" and len(group) == 1:
            rows %= mask + 1 if mask and mask >= _BIOSEMI_RESTART else _BIOSEMI_RESTART
        for port in find_ports(raw.info, group, rows, True, named):
            decoder = port.decoder(mask, raw.info["sfreq"])
            codes = port.read(rows[[group.index(pick) for pick in port.picks]])
            if events := decoder.push(codes) + decoder.finish():
                found.append((port, events))
    return found


def _remarks(port: Port, is_main: bool) -> list[str]:
    wiring, remarks = port.wirings[0], []
    if not is_main:
        remarks.append(
            f"{port.name} has codes too, labelled as in {port.name}/1. To make them the classes, "
            "name them with --class, or the channel with --trigger-channel."
        )
    if len(port.picks) > 1:
        remarks.append(f"The trigger lines {port.name} count as the codes 1, 2, 4 and so on.")
    elif wiring.kind == "inverted":
        remarks.append(
            f"{port.name} rests at {wiring.rest:g}, so its codes are the lines that fall."
        )
    elif len(wiring.levels) > 1:
        pairs = zip(wiring.levels, wiring.codes, strict=True)
        listed = ", ".join(f"{level:.3g} is code {code}" for level, code in pairs)
        remarks.append(f"{port.name} is analog: a level of {listed}.")
    return remarks


def channel_gaps(raw: mne.io.BaseRaw) -> list[Event]:
    """A gap wherever a clock or counter channel jumps, or BioSemi's status shows a restart."""
    names = raw.ch_names
    gaps: dict[int, str] = {}
    clocks = [i for i, name in enumerate(names) if re.fullmatch(CLOCK_NAME, name, re.IGNORECASE)]
    status = [i for i, name in enumerate(names) if plain_name(name) == "status"]
    picks = clocks + status
    for pick, values in zip(picks, _read(raw, picks), strict=True):
        if pick in clocks:
            gaps |= _jumps(names[pick], values)
        else:
            restarting = np.nan_to_num(values) // _BIOSEMI_RESTART % 2
            starts = np.flatnonzero(np.diff(restarting) > 0) + 1
            gaps |= dict.fromkeys(starts.tolist(), "the recording was paused")
    return [Event(sample, GAP, text=text) for sample, text in gaps.items()]


def _jumps(name: str, values: FloatArray) -> dict[int, str]:
    steps = np.diff(values)
    if not len(steps) or not (tick := float(np.median(steps))) > 0:
        return {}
    lost = steps / tick - 1
    # A counter starts again from its lowest value.
    lost[np.isclose(steps, -np.ptp(values), rtol=0, atol=tick / 2)] = 0
    jumps = np.flatnonzero(np.abs(lost) > 0.5)
    if len(jumps) > len(values) / 20:  # Blanked, filtered or coarse, so no longer a clock.
        return {}
    return {int(at) + 1: f"the clock in {name} jumps by {lost[at]:.0f} samples" for at in jumps}


def _read(raw: mne.io.BaseRaw, picks: Sequence[int]) -> FloatArray:
    return np.hstack(list(channel_chunks(raw, picks))) if picks else np.empty((0, 0))


def channel_chunks(raw: mne.io.BaseRaw, picks: Sequence[int]) -> Iterator[FloatArray]:
    """A few channels from start to end, in pieces of shape (len(picks), n_samples)."""
    step = _CHUNK_VALUES // raw.info["nchan"]
    for start in range(0, raw.n_times, step):
        yield raw.get_data(picks, start, min(start + step, raw.n_times), verbose="error")
