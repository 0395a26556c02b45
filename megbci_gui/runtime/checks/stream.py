"""Checks of what the scanner sends: its rate, its blocks, its channels and the head's position."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.stats import theilslopes

from megbci_gui.config.rig import Rig, is_stream
from megbci_gui.core.channels import brain_picks
from megbci_gui.dsp.head_checks import position_faults
from megbci_gui.dsp.quality import ABSURD_SCALE, WIDESPREAD_ADVICE, ChannelMonitor, is_widespread
from megbci_gui.runtime.checks.capture import Arrival, Capture
from megbci_gui.runtime.checks.result import CheckResult, judged, skipped
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.sources.advice import block_advice, head_cautions
from megbci_gui.sources.geometry import has_positions
from megbci_gui.sources.rate import TOLERANCE

RATE, BLOCKS, CHANNELS, HEAD = "Stream rate", "Block length", "Channels", "Head position"

_SAME_BURST_SECONDS = 0.002
_NAMES_SHOWN = 8
_FIT_SECONDS = 0.25


def _bursts(capture: Capture) -> list[Arrival]:
    """The last read of each of the scanner's blocks, which LSL can hand over in pieces."""
    arrivals = capture.since(0)
    pauses = np.diff([arrival.time for arrival in arrivals], append=np.inf)
    return [a for a, pause in zip(arrivals, pauses, strict=True) if pause > _SAME_BURST_SECONDS]


def check_rate(capture: Capture, rig: Rig) -> CheckResult:
    """Whether samples come at the stated rate, without a break."""
    arrivals = _bursts(capture)
    if len(arrivals) < 3:
        return judged(
            RATE,
            f"Only {capture.n_samples} samples came. {capture.ending or ''}".strip(),
            "Start the acquisition, and leave it running during the check.",
        )
    arrivals = arrivals[:: 1 + len(arrivals) // 500]
    # A sender may count out its time stamps at the rate that it claims.
    times = [a.time if is_stream(rig.source) else a.block.time for a in arrivals]
    period = theilslopes(times, [arrival.stop for arrival in arrivals], alpha=0.999)
    rate = 1 / float(period.slope or np.inf)
    shortest, longest = np.array([period.low_slope, period.high_slope]) * capture.sfreq
    detail = f"{capture.info['nchan']} channels at {rate:.1f} Hz; {capture.sfreq:g} Hz is stated."
    remedy = None
    gaps = [arrival.block.gap for arrival in capture.since(0) if arrival.block.gap]
    if capture.ending and is_stream(rig.source):
        detail += f" Then it stopped. {capture.ending}"
        remedy = "Leave the acquisition running during the check."
    elif gaps:
        detail += f" Breaks: {len(gaps)}, the first because {gaps[0]}."
        remedy = "Use a wired network, and look for errors from the program that sends the stream."
    elif shortest > 1 + TOLERANCE or longest < 1 - TOLERANCE:
        remedy = (
            "Samples are being dropped, or the stated rate is wrong. Check the rate and the "
            "decimation in the program that sends the stream."
        )
    return judged(RATE, detail, remedy, rate_hz=rate, stated_hz=capture.sfreq, gaps=len(gaps))


def block_seconds(capture: Capture) -> float:
    """The usual length of a block."""
    stops = [0, *(arrival.stop for arrival in _bursts(capture))]
    return float(np.median(np.diff(stops))) / capture.sfreq


def check_blocks(capture: Capture, rig: Rig) -> CheckResult:
    """Whether blocks are short enough for feedback."""
    seconds = block_seconds(capture)
    detail = f"{seconds * capture.sfreq:.0f} samples, or {1e3 * seconds:.0f} ms."
    return judged(BLOCKS, detail, block_advice(rig.source, seconds), block_ms=1e3 * seconds)


def check_channels(capture: Capture, rig: Rig) -> CheckResult:
    """Whether every sensor outside the rig's bad channels looks sound."""
    info = capture.info
    # Otherwise missed only at training, with the subject waiting.
    for path in filter(None, (rig.stream.calibration_file, rig.stream.cross_talk_file)):
        if not Path(path).is_file():
            return judged(CHANNELS, f"{path} does not exist.", "Mend its path in the rig file.")
    if not (n_sensors := len(brain_picks(info))):
        return judged(
            CHANNELS,
            f"None of the {info['nchan']} channels is known to be MEG or EEG.",
            "Have the stream send its header (flag R for ctf2ft), or set stream.geometry_from.",
        )
    monitor, by_fault = ChannelMonitor(info), defaultdict(set)
    for arrival in capture.since(0):
        monitor.push(arrival.block.data, follows_gap=bool(arrival.block.gap))
        for name, fault in monitor.suspects.items():
            if name not in info["bads"]:
                by_fault[fault].add(name)
    if not by_fault:
        unplaced = "" if has_positions(info) else " The stream gives no positions for them."
        return judged(CHANNELS, f"All {n_sensors} sensors look sound.{unplaced}", None, suspects=0)
    detail = " ".join(f"{_listed(sorted(names))}: {fault}." for fault, names in by_fault.items())
    n_suspects = len(set().union(*by_fault.values()))
    remedy = "Tune or heat those sensors, or list them in stream.bad_channels."
    if is_widespread(n_suspects):
        remedy = f"{WIDESPREAD_ADVICE} Find the cause, and check again."
    if ABSURD_SCALE in by_fault:
        remedy = (
            "The values are not in tesla or volts. Set stream.mag_scale, grad_scale or eeg_scale "
            "(1e-15 for fT), or have the stream send its header."
        )
    return judged(CHANNELS, detail, remedy, suspects=n_suspects)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def check_head(capture: Capture, rig: Rig) -> CheckResult:
    """Whether the head's position is known, and holds still."""
    tracker = HeadTracker.for_rig(capture.info, rig)
    known_at_start = tracker.dev_head_t is not None
    moved, problem, fitted_at = [], None, 0
    for arrival in capture.since(0):
        tracker.push(arrival.block)
        if arrival.stop >= fitted_at + _FIT_SECONDS * capture.sfreq:
            tracker.fit_coils()
            problem, fitted_at = problem or tracker.problem, arrival.stop
        if tracker.moved_mm is not None:
            moved.append(tracker.moved_mm)
    if problem and (moved or not tracker.are_coils_off):
        remedy = "Check that the coils are on, digitised and taped down."
        return judged(HEAD, f"It is not followed: {problem}.", remedy)
    if moved:
        limit = rig.stream.head_limit_mm
        remedy = f"That is over the limit of {limit:g} mm. Tape the coils down and pad the helmet."
        detail = f"It is followed continuously, and moved {max(moved):.1f} mm during the check."
        if tracker.coil_frequencies.size:
            listed = ", ".join(f"{hz:g}" for hz in tracker.coil_frequencies)
            detail += f" The coils run at {listed} Hz."
        return judged(HEAD, detail, remedy if max(moved) > limit else None, moved_mm=max(moved))
    if rig.stream.coil_frequencies:
        return judged(
            HEAD,
            "No head coils were found, though the rig has stream.coil_frequencies.",
            "Turn continuous HPI on.",
        )
    if rig.stream.position_stream:
        return judged(
            HEAD,
            f"No position came from the LSL stream {rig.stream.position_stream}.",
            "Turn continuous HPI on, and check the name in stream.position_stream, which only an "
            "lsl:// source reads.",
        )
    if known_at_start:
        doubts = " ".join(head_cautions(capture.info))
        detail = doubts or "It is known at the start of each measurement only."
        return judged(HEAD, detail, " ".join(position_faults(capture.info)) or None)
    return skipped(HEAD, "The stream does not say where the head is.")
