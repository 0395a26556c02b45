"""Send each trigger line, see it again in the stream, and time the round trip."""

import random
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress
from megbci_gui.devices.triggers import Pulser
from megbci_gui.runtime.checks.capture import Capture
from megbci_gui.runtime.checks.result import (
    CheckResult,
    delay_figures,
    describe_delay,
    judged,
    refused,
    skipped,
)
from megbci_gui.runtime.checks.stream import block_seconds
from megbci_gui.sources.triggers import TriggerReader

LINES, ECHO = "Trigger lines", "Echo delay"

LONGEST_ECHO_MS = 150.0
_FIRST_ECHO_SECONDS = 3.0
_ROUNDS = 3
_LARGEST_MARKER_ERROR_MS = 30.0


@dataclass(frozen=True, slots=True)
class LineEcho:
    sample: int
    code: int


class Echoes:
    """Finds our codes in the stream: on the trigger channel, or as markers if sent as messages."""

    def __init__(self, capture: Capture, rig: Rig) -> None:
        self._capture = capture
        self._reader: TriggerReader | None = None
        self._mask = rig.stream.trigger_mask
        self._n_read = 0
        self._found: list[LineEcho] = []
        self.where = "among the stream's markers"
        self.as_markers = rig.triggers.kind in ("lsl", "fieldtrip")
        if not self.as_markers:
            self._reader = TriggerReader(capture.info, rig.stream)
            if not self._reader.picks:
                raise MegbciError(
                    "The stream has no trigger channel. Acquire one, and name it in "
                    "stream.trigger_channel."
                )
            self.since(0)
            names = [port.name for port in self._reader.ports]
            self.where = f"on {' or '.join(names) or 'the trigger channel'}"

    def level(self) -> int:
        """The lines that are high now."""
        if not (self._reader and self._reader.ports):
            return 0
        port = self._reader.ports[0]
        value = float(port.read(self._capture.arrivals[-1].block.data[list(port.picks), -1:])[0])
        return round(value) & self._mask if abs(value) < 2**33 else 0

    def since(self, start: int) -> list[LineEcho]:
        """The echoes from `start`, the first sample of a block."""
        if self._reader is None:
            return [
                LineEcho(arrival.first_sample + marker.offset, int(marker.label))
                for arrival in self._capture.since(start)
                for marker in arrival.block.markers
                if marker.label.isdecimal()
            ]
        for arrival in self._capture.since(self._n_read):
            self._n_read = arrival.stop
            self._found += [
                LineEcho(e.sample, e.code) for e in self._reader.push(arrival.block.data)
            ]
        return [echo for echo in self._found if echo.sample >= start]


@dataclass(frozen=True, slots=True)
class _RoundTrip:
    code: int  # as it came back
    to_sample: float  # seconds from the write until the scanner took it
    to_arrival: float  # and until its block was read


def check_lines(
    capture: Capture, echoes: Echoes, pulser: Pulser, rig: Rig, progress: Progress
) -> list[CheckResult]:
    """Send each bit of the mask, and judge the wiring and the echoes' delay."""
    idle = echoes.level()
    bits = [bit for bit in range(8) if rig.stream.trigger_mask >> bit & 1]
    first = _round_trip(capture, echoes, pulser, rig, 0xFF, _FIRST_ECHO_SECONDS)
    if first is None or not bits:
        failure = _interruption(capture, pulser) or _silence(echoes, idle, rig)
        return [failure, skipped(ECHO, "No trigger came back.")]
    trips, seen = [first], defaultdict(list)
    for done, bit in enumerate(bits * _ROUNDS):
        progress(done / (len(bits) * _ROUNDS), "Sending each trigger line")
        trip = _round_trip(capture, echoes, pulser, rig, 1 << bit, 0.3 + 2 * first.to_arrival)
        seen[bit].append(trip.code & ~idle if trip else 0)
        trips += [trip] if trip else []
    faults = diagnose(seen, idle)
    detail = " ".join(faults) or f"All {len(bits)} lines came back {echoes.where}."
    remedy = (
        "Check those wires and their plugs; bit 0 is pin 2 of a parallel port, and line 1 of the "
        "scanner. If buttons share those lines, leave them out of stream.trigger_mask."
    )
    lines = judged(LINES, detail, remedy if faults else None, faults=len(faults))
    return [_interruption(capture, pulser) or lines, _echo_delay(trips, echoes.as_markers)]


def _interruption(capture: Capture, pulser: Pulser) -> CheckResult | None:
    """What broke during the check, for which no wire is to blame."""
    if pulser.error:
        return refused(LINES, pulser.error)
    return skipped(LINES, "The stream stopped during the check.") if capture.ending else None


def diagnose(seen: Mapping[int, Sequence[int]], idle: int) -> list[str]:
    """A sentence for each fault, given the codes that came back for each bit sent alone."""
    faults = []
    usual = {
        bit: max(codes, key=lambda code: (code > 0, codes.count(code)))
        for bit, codes in seen.items()
    }
    for bit, code in usual.items():
        other = code.bit_length() - 1
        if idle >> bit & 1:
            faults.append(f"Bit {bit} is stuck high.")
        elif code == 0:
            faults.append(f"Bit {bit} is stuck low.")
        elif other != bit and code == 1 << other and usual.get(other) == 1 << bit:
            faults += [f"Bits {bit} and {other} are swapped."] if bit < other else []
        elif code != 1 << bit:
            faults.append(f"Bit {bit} (code {1 << bit}) arrives as code {code}.")
        elif wrong := sum(each != code for each in seen[bit]):
            faults.append(f"Bit {bit} failed {wrong} of {len(seen[bit])} times.")
    return faults


def _round_trip(
    capture: Capture, echoes: Echoes, pulser: Pulser, rig: Rig, code: int, patience: float
) -> _RoundTrip | None:
    # Without the random part, each pulse would fall at the same place in its block.
    block = min(block_seconds(capture), 1.0)
    time.sleep(2 * rig.triggers.pulse_ms / 1e3 + random.uniform(0, block))
    start, sent = capture.n_samples, time.perf_counter()
    pulser.send(code)
    capture.wait(patience, done=lambda: echoes.since(start))
    if not (found := echoes.since(start)):
        return None
    echo = found[0]
    arrival = next(each for each in capture.since(start) if each.stop > echo.sample)
    taken = arrival.block.time - (arrival.stop - 1 - echo.sample) / capture.sfreq
    return _RoundTrip(echo.code, taken - sent, arrival.time - sent)


def _silence(echoes: Echoes, idle: int, rig: Rig) -> CheckResult:
    remedies = {
        "lsl": f"Set stream.marker_stream to {rig.triggers.address}, and use an lsl:// source.",
        "fieldtrip": "Give triggers.address the host and port of the source's buffer.",
    }
    cable = (
        "Check the cable to the scanner, triggers.address, stream.trigger_channel and "
        "stream.trigger_mask, and that the scanner's trigger inputs are turned on."
    )
    stuck = f", which stays at {idle}" if idle else ""
    detail = f"The port takes codes, but none arrived {echoes.where}{stuck}."
    return judged(LINES, detail, remedies.get(rig.triggers.kind, cable))


def _echo_delay(trips: Sequence[_RoundTrip], as_markers: bool) -> CheckResult:
    figures = delay_figures([trip.to_arrival for trip in trips])
    figures["to_sample_ms"] = 1e3 * median(trip.to_sample for trip in trips)
    detail = (
        f"From sending a trigger to reading it back: {describe_delay(figures)}. "
        f"The stream dates it {figures['to_sample_ms']:.1f} ms after it was sent."
    )
    if as_markers and abs(figures["to_sample_ms"]) > _LARGEST_MARKER_ERROR_MS:
        early = figures["to_sample_ms"] < 0
        remedy = (
            f"Every cue would be stored that much too {'early' if early else 'late'}. Have the "
            "sender stamp each sample when it is taken, or wire the triggers to the scanner."
        )
        return judged(ECHO, detail, remedy, **figures)
    if as_markers:
        detail += " Only a photodiode can show a delay from before the samples were stamped."
    remedy = (
        f"Feedback will lag by as much; it should be under {LONGEST_ECHO_MS:g} ms. Shorten the "
        "scanner's blocks, and use a wired network."
    )
    return judged(
        ECHO, detail, remedy if figures["median_ms"] > LONGEST_ECHO_MS else None, **figures
    )
