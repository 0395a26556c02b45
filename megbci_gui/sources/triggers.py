"""Decode trigger channels into codes, however a lab has wired them. Used live and on files.

A port is one channel that carries whole codes, or several channels with one line each. How its
values become codes is found by `find_ports`, and `TriggerDecoder` then finds the events.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import mne
import numpy as np

from megbci_gui.config.rig import Stream
from megbci_gui.core.channels import match_channels, plain_name
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray, IntArray

# Channels that carry a whole code, best first: MEGIN, CTF, 4D, BioSemi.
_CODE_CHANNELS = ("STI101", "STI014", "UPPT001", "USPT001", "UTRG001", "STIM", "TRIGGER", "Status")
_OTHER_PORTS = re.compile(r"sti102|u(ppt|spt|trg|dio)\d+(-\d+)?")
# MEGIN's internal channels, and 4D's buttons.
_NEVER_CUES = ("STI201", "STI301", "RESPONSE", "STI013")
ALL_16_BITS = 0xFFFF
ALL_32_BITS = 0xFFFF_FFFF
_LEAST_SWING_VOLTS, _USUAL_SWING_VOLTS = 0.3, 2.0
_ANALOG_SETTLING_SECONDS = 0.004
# A code that only drops lines is an event if it follows a held code, and is itself held.
_HELD_SECONDS, _KEPT_SECONDS = 0.4, 0.02
_SURVEY_SECONDS = 0.5

Channels = str | Sequence[str] | None


@dataclass(frozen=True)
class Wiring:
    """How one channel's values stand for codes.

    `rest` is its value between events. An analog channel has `levels`, as distances from rest,
    and a code for each.
    """

    kind: Literal["plain", "inverted", "offset", "analog"] = "plain"
    rest: float = 0.0
    levels: tuple[float, ...] = ()
    codes: tuple[int, ...] = ()

    def read(self, values: FloatArray) -> FloatArray:
        """The code at each sample, shape (n_samples,); NaN where the value is."""
        if self.kind == "plain":
            return values
        known = np.where(np.abs(values) < 2**33, values, self.rest)
        if self.kind == "analog":
            levels = np.array([0, *self.levels])
            nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, np.abs(known - self.rest))
            codes = np.array([0, *self.codes])[nearest]
        else:
            codes, rest = np.rint(known).astype(np.int64), round(self.rest)
            codes = codes ^ rest if self.kind == "inverted" else np.where(codes == rest, 0, codes)
        return np.where(np.isnan(values), np.nan, codes)


@dataclass(frozen=True)
class Port:
    """The channels `picks`: one with whole codes, or else each a line, lowest bit first."""

    name: str
    picks: tuple[int, ...]
    wirings: tuple[Wiring, ...]

    def read(self, data: FloatArray) -> FloatArray:
        """From its channels' values, shape (n_picks, n_samples), to codes, shape (n_samples,)."""
        codes = [wiring.read(row) for wiring, row in zip(self.wirings, data, strict=True)]
        if len(codes) == 1:
            return codes[0]
        total: FloatArray = 2.0 ** np.arange(len(codes)) @ np.minimum(np.abs(np.rint(codes)), 1)
        return total

    def decoder(self, mask: int | None, sfreq: float) -> "TriggerDecoder":
        """A decoder for this port's codes, at a rate in Hz."""
        wiring, single = self.wirings[0], len(self.picks) == 1
        if mask is None and plain_name(self.name) == "status":
            mask = ALL_16_BITS  # BioSemi reports its own state above these.
        idle = round(wiring.rest) if single and wiring.kind == "plain" else 0
        return TriggerDecoder(mask, sfreq, single and wiring.kind == "analog", idle)


def trigger_picks(info: mne.Info, names: Channels = None) -> tuple[list[int], list[int]]:
    """The channels known to carry whole codes, best first, and the other trigger channels.

    If `names` are given, as a list or with commas between them, they alone are the others.
    """
    available = info["ch_names"]
    if names:
        if isinstance(names, str):
            whole = match_channels([names], available) != [None]
            names = [names] if whole else [name.strip() for name in names.split(",")]
        named = []
        for name, pick in zip(names, match_channels(names, available), strict=True):
            if pick is None:
                raise MegbciError(
                    f"The trigger channel {name} is not among the source's channels. "
                    f"{suggest(name, available)}"
                )
            named.append(pick)
        return [], named
    ports = [pick for pick in match_channels(_CODE_CHANNELS, available) if pick is not None]
    # Each system has one such name. A second is a copy of the first.
    ports = ports[:1] + [
        pick
        for pick, name in enumerate(available)
        if _OTHER_PORTS.fullmatch(plain_name(name)) and pick not in ports[:1]
    ]
    excluded = {*ports, *match_channels(_NEVER_CUES, available)}
    others = mne.pick_types(info, stim=True, exclude=())
    return ports, [int(pick) for pick in others if pick not in excluded]


def find_ports(
    info: mne.Info,
    picks: Sequence[int],
    data: FloatArray,
    whole: bool,
    named: bool = False,
    levels: Sequence[float] = (),
) -> list[Port]:
    """The ports among channels of unknown use, from their `data`, shape (n_picks, n_samples).

    `whole` says that the data are a whole recording, and not the quiet start of a stream.
    `levels` are the analog levels of a single channel, in volts from rest, if they are known.
    """
    names = [info["ch_names"][pick] for pick in picks]
    least_swing = 0.0 if named else _LEAST_SWING_VOLTS
    wirings = [
        _surveyed(row, least_swing) if whole else _at_rest(row, len(picks) > 1, levels)
        for row in data
    ]
    n_codes = [_count_codes(wiring.read(row)) for wiring, row in zip(wirings, data, strict=True)]
    lines = [index for index, count in enumerate(n_codes) if count <= 1][:32]
    analog = any(wirings[index].kind == "analog" for index in lines)
    if len(lines) < 2 or not (named or analog or len(lines) > 2 or all(n_codes)):
        lines = []
    ports = [
        Port(names[index], (pick,), (wirings[index],))
        for index, pick in enumerate(picks)
        if index not in lines
    ]
    if lines:
        chosen = zip(*((picks[index], wirings[index]) for index in lines), strict=True)
        ports.append(Port(f"{names[lines[0]]}-{names[lines[-1]]}", *chosen))
    return ports


def _count_codes(codes: FloatArray) -> int:
    return int(np.count_nonzero(np.unique(np.rint(codes[np.isfinite(codes)]))))


def _is_digital(values: FloatArray) -> bool:
    """Whole numbers that stand still. A converter's counts are whole too, but jitter."""
    if np.ptp(values) and (
        np.ptp(values) < 0.5 or np.mean(np.abs(values - np.rint(values)) > 0.01) > 1e-3
    ):
        return False
    steps = np.abs(np.diff(np.rint(values)))
    return not (len(steps) > 20 and np.mean((steps > 0) & (steps < 0.02 * np.ptp(values))) > 0.3)


def _at_rest(values: FloatArray, is_line: bool, levels: Sequence[float]) -> Wiring:
    values = values[np.abs(values) < 2**33]
    rest = float(np.median(values)) if len(values) else 0.0
    if levels:
        return Wiring("analog", rest, tuple(sorted(levels)), _level_codes(sorted(levels)))
    if len(values) and not _is_digital(values):
        return Wiring("analog", rest, (_USUAL_SWING_VOLTS,), (1,))
    if rest in (0xFF, ALL_16_BITS, -1) or (is_line and rest):
        return Wiring("inverted", rest)
    return Wiring()


def _surveyed(values: FloatArray, least_swing: float) -> Wiring:
    values = values[np.abs(values) < 2**33].astype(float)
    if len(values) < 2:
        return Wiring()
    if not _is_digital(values):
        return _analog_wiring(values, least_swing)
    codes = np.rint(values).astype(np.int64)
    starts = np.flatnonzero(np.diff(codes, prepend=codes[0] + 1))
    sequence, lengths = codes[starts], np.diff(starts, append=len(codes))
    usual = int(np.median(codes))
    pulses = sequence[sequence != usual]
    # Pulses leave one level, drop some of its lines, and come back to it.
    share = 0.7 if sequence[0] == usual else 0.85
    resting = usual and len(pulses) and lengths[sequence == usual].sum() > share * len(codes)
    if resting and 3 * (sequence == usual).sum() > len(sequence) and (usual & ~pulses).all():
        inverted = not pulses.any() or np.median(pulses ^ usual) < np.median(pulses)
        if pulses.all() or not pulses.any():
            return Wiring("inverted" if inverted else "offset", usual)
    return Wiring("plain", int(np.bitwise_and.reduce(sequence)))


def _analog_wiring(values: FloatArray, least_swing: float) -> Wiring:
    swing, steps = float(np.ptp(values)), np.abs(np.diff(values))
    noise = float(np.median(steps))  # about one standard deviation
    near_zero = np.abs(values) < 0.1 * swing
    rest = float(np.median(values[near_zero] if near_zero.mean() > 0.3 else values))
    if swing < max(20 * noise, least_swing):
        return Wiring("analog", rest, (np.inf,), (1,))
    distance = np.abs(values - rest)
    steady = (steps < max(5 * noise, 0.02 * swing)) & (distance[1:] > max(10 * noise, 0.1 * swing))
    spans = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2)
    plateaus = np.sort([np.median(distance[a + 1 : b + 1]) for a, b in spans if b - a > 1])
    breaks = np.flatnonzero(np.diff(plateaus) > max(5 * noise, 0.06 * swing)) + 1
    groups = np.split(plateaus, breaks) if len(plateaus) else [[distance.max()]]
    levels = tuple(float(np.median(group)) for group in groups)
    return Wiring("analog", rest, levels, _level_codes(levels))


def _level_codes(levels: Sequence[float]) -> tuple[int, ...]:
    """Whole volts if that is what the levels are, and otherwise their ranks."""
    whole = tuple(round(level) for level in levels)
    fits = 1 < len(set(whole) - {0}) == len(levels) and np.allclose(levels, whole, 0, 0.25)
    return whole if fits else tuple(range(1, len(levels) + 1))


class TriggerDecoder:
    """Turns a port's codes into (sample, code) pairs, whatever blocks they arrive in.

    Lines can switch a sample apart, so an event takes its sample from the first change and its
    code from the value that then holds. A pulse too short to hold still counts. A code that is on
    from the start makes no event, and neither does a return to `idle`.
    """

    def __init__(
        self, mask: int | None = None, sfreq: float = 1000.0, analog: bool = False, idle: int = 0
    ) -> None:
        if mask is not None and not 0 < mask <= ALL_32_BITS:
            raise MegbciError(
                f"The trigger mask is {mask}; it must be from 1 to {ALL_32_BITS}. "
                "255 keeps the lowest eight lines."
            )
        self._mask, self._sfreq, self._analog = mask, sfreq, analog
        self._idle = int(self._codes(np.array([idle]))[0])
        self._settling = max(2, round(_ANALOG_SETTLING_SECONDS * sfreq) if analog else 0)
        self._n_samples = 0
        self._last: int | None = None  # the newest sample's code
        self._length = 0  # how many samples have had it
        self._settled = self._before = self._settled_at = 0
        self._n_changes = 0  # since the lines were last at 0
        self._edge: int | None = None  # where the lines left the settled code
        self._fullest = 0  # the passing code with the most lines up since then
        self._fall: tuple[int, int] | None = None  # an event, if its code lasts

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
        if self._edge is None and self._fall is None and (codes == self._last).all():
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
        if code != self._last:
            self._last, self._length, self._fall = code, 0, None
        self._length += length
        if self._edge is None and code != self._settled:
            self._edge = sample
        if self._length < self._settling and (code or self._analog):
            if self._analog:
                self._fullest = 0 if self._settled else max(self._fullest, code)
            elif code & ~self._settled and code.bit_count() >= self._fullest.bit_count():
                self._fullest = code
            return None
        event = self._settle(code)
        if self._fall and self._length >= max(_KEPT_SECONDS * self._sfreq, 3):
            event, self._fall = self._fall, None
        return event

    def _settle(self, code: int) -> tuple[int, int] | None:
        edge, settled, fullest = self._edge, self._settled, self._fullest
        self._edge, self._fullest = None, 0
        if edge is None:
            return None
        rises = code not in (0, settled) if self._analog else code & ~settled
        raised = code if rises else fullest
        if code != settled:
            held = edge - self._settled_at >= _HELD_SECONDS * self._sfreq
            held |= self._n_changes > 2 and code != self._before
            # A button's release drops a line too, but buttons lie above the lowest eight.
            if held and not raised and code not in (0, self._idle) and settled & ~code & 0xFF:
                self._fall = edge, code
            self._before, self._settled, self._settled_at = settled, code, edge
            self._n_changes = self._n_changes + 1 if code else 0
        return (edge, raised) if raised else None


def port_events(found: Sequence[tuple[int, int]], port: Port, is_main: bool) -> list[Event]:
    """Events labelled with their codes, and on any but the main port also with its name."""
    prefix = "" if is_main else f"{port.name}/"
    return [Event(sample, f"{prefix}{code}", code=code, origin="trigger") for sample, code in found]


class TriggerReader:
    """A stream's trigger events. It learns the wiring from the first half second."""

    def __init__(self, info: mne.Info, stream: Stream, sends_codes: bool = True) -> None:
        self._info, self._stream, self._sends_codes = info, stream, sends_codes
        known, others = trigger_picks(info, stream.trigger_channel)
        self._groups = [[pick] for pick in known] or ([others] if others else [])
        self.picks = [pick for group in self._groups for pick in group]
        self.ports: list[Port] = []
        self._decoders: list[TriggerDecoder] = []
        self._held: FloatArray = np.empty((len(self.picks), 0))
        self._rows: list[list[int]] = []

    def push(self, data: FloatArray) -> list[Event]:
        """Take the next samples of all channels, shape (n_channels, n_samples)."""
        if not self.picks:
            return []
        if self.ports:
            return self._decode(data[self.picks])
        self._held = np.hstack([self._held, data[self.picks]])
        if self._held.shape[1] < _SURVEY_SECONDS * self._info["sfreq"]:
            return []
        return self._start()

    def finish(self) -> list[Event]:
        """The events that are still open when the samples end."""
        events = self._start() if self._held.size and not self.ports else []
        for index, (port, decoder) in enumerate(zip(self.ports, self._decoders, strict=True)):
            events += port_events(decoder.finish(), port, index == 0)
        return events

    def _start(self) -> list[Event]:
        stream, sfreq = self._stream, self._info["sfreq"]
        quiet = self._held[:, : round(_SURVEY_SECONDS * sfreq)]
        for group in self._groups:
            rows = quiet[[self.picks.index(pick) for pick in group]]
            named = bool(stream.trigger_channel)
            self.ports += find_ports(self._info, group, rows, False, named, stream.trigger_levels)
        # The usual mask is for a parallel port's eight lines, and would hide a ninth channel.
        masks_lines = self._sends_codes or "trigger_mask" in stream.model_fields_set
        for port in self.ports:
            mask = stream.trigger_mask if masks_lines or len(port.picks) == 1 else None
            self._decoders.append(port.decoder(mask, sfreq))
            self._rows.append([self.picks.index(pick) for pick in port.picks])
        return self._decode(self._held)

    def _decode(self, data: FloatArray) -> list[Event]:
        events = []
        for index, port in enumerate(self.ports):
            found = self._decoders[index].push(port.read(data[self._rows[index]]))
            events += port_events(found, port, index == 0)
        return events
