"""Monitor the stream, its channels, the head, the signal and the eyes, and word the alerts."""

from collections import deque
from collections.abc import Iterator, Sequence
from statistics import median_low

import mne
import numpy as np

from megbci_gui.config.rig import Rig, is_stream
from megbci_gui.core.channels import match_channels, type_picks
from megbci_gui.core.control import Control, NoSignal
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.hpi_frequencies import coil_frequencies, unknown_frequencies
from megbci_gui.dsp.quality import WIDESPREAD_ADVICE, ChannelMonitor, is_widespread
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.runtime.messages import Alert
from megbci_gui.sources.advice import block_advice
from megbci_gui.sources.base import Block
from megbci_gui.sources.rate import RateMeter, wrong_rate

_STALL_SECONDS = 0.6
_FRESH_SECONDS = 0.25
_BLOCKS_OF_PATIENCE = 2.5
_NAMES_IN_AN_ALERT = 6
_GAZE_SECONDS = (-0.4, 0.0, 0.5, 1.2)  # from a cue: the baseline, and the time compared with it
_GAZE_REPEAT_SECONDS = 3.0
_GAZE_SHIFT_VOLTS = 40e-6  # about 2.5 degrees
_GAZE_SHIFTS, _GAZE_CHECKS = 4, 8
_REPEAT_SECONDS = 20.0
_FAULTS = NoSignal.DEAD, NoSignal.QUIET, NoSignal.HEAD_AWAY
_NO_SIGNAL = {
    NoSignal.DEAD: (
        "most of the decoder's sensors are dead, or far quieter than in training",
        "Check the sensors and the stream's units",
    ),
    NoSignal.NOISE: (
        "there is muscle activity or interference",
        "Ask the subject to relax the jaw and the neck, or check the sensors and their units",
    ),
    NoSignal.QUIET: (
        "the signal is too quiet, as when the sensors' gain falls or the head moves away",
        "Check the sensors and the head; if it is to stay so, record again and retrain",
    ),
    NoSignal.RHYTHMS: (
        "the rhythms are too strong, as when the eyes close or the subject is drowsy",
        "Ask the subject to look at the cross; if it is to stay so, record again and retrain",
    ),
    NoSignal.HEAD_AWAY: (
        "the head is too far from its place in training to be mapped",
        "Guide the subject back, or check the head coils",
    ),
    NoSignal.HEAD_JUMPED: (
        "the head seems to have jumped or slipped",
        "Check the head's position, or if the head is still, its coils",
    ),
}


class StreamMonitor:
    """Follows the stream's pace, its channels and the head, and words each alert once."""

    def __init__(self, info: mne.Info, rig: Rig, now: float) -> None:
        self.stalled = False
        self.fresh_seconds = _FRESH_SECONDS  # how long a block's control value drives the feedback
        self.head = HeadTracker.for_rig(info, rig)
        self.channels = ChannelMonitor(info)
        self._info = info
        self._rig = rig
        self._arrived = now
        self._block_lengths: deque[int] = deque(maxlen=9)
        self._rate = RateMeter(info["sfreq"])
        self._advised = self._head_too_far = self._rate_told = False
        self._flagged: set[str] = set()
        self._head_problem: str | None = None  # as last told
        self._began_without_coils = False
        self._notched: FloatArray | None = None  # the coils' frequencies in the run under way
        self.armed_position: FloatArray | None = None  # the head's, when its decoder was trained

    @property
    def current_head(self) -> FloatArray | None:
        """The 4 x 4 device-to-head transform, unless it is unknown or out of date."""
        return None if self.head.problem or self.stalled else self.head.dev_head_t

    @property
    def head_offset_mm(self) -> float | None:
        """From the armed decoder's position, or with none from where the head began."""
        if self.current_head is None:
            return None
        if self.armed_position is None:
            return self.head.moved_mm
        return self.head.mm_from(self.armed_position)

    def compare_head_with(self, dev_head_t: FloatArray | None) -> None:
        """Alert anew of movement from this 4 x 4 device-to-head transform; None is the next."""
        self.head.reference = dev_head_t
        self._head_too_far = False

    def located_info(self, bads: Sequence[str] = ()) -> mne.Info:
        """The stream's description, with the head where it was last seen, and more bad channels."""
        info = self.head.described()
        picks = (pick for pick in match_channels(bads, info["ch_names"]) if pick is not None)
        info["bads"] = list(dict.fromkeys([*info["bads"], *(info["ch_names"][p] for p in picks)]))
        return info

    def notice_head_loss(self) -> str | None:
        """Call after each fit. Says why the head is lost, unless the run began without coils."""
        self._began_without_coils &= self.head.are_coils_off
        return None if self._began_without_coils else self.head.problem

    def watch_run(self, info: mne.Info | None) -> None:
        """A run has begun with this Info, or with None has ended. Each hears of lasting faults."""
        self._notched = None if info is None else coil_frequencies(info)
        if info is not None:
            self._head_problem, self._rate_told = None, False
            self._began_without_coils = self.head.are_coils_off and not self.head.is_expected

    def gap_before(self, block: Block, now: float) -> str | None:
        """Why `block` may not follow on from the last. Some streams lose samples in silence."""
        if self.stalled and not block.gap:
            return f"the stream stalled for {now - self._arrived:.1f} s"
        return block.gap

    def push(self, block: Block, now: float) -> None:
        """Take note of a block that arrived at `now`, in seconds."""
        self.stalled = False
        self._arrived = now
        self._block_lengths.append(block.data.shape[1])
        self._rate.push(block.data.shape[1], now)
        self.fresh_seconds = max(_FRESH_SECONDS, _BLOCKS_OF_PATIENCE * self._block_seconds)
        self.channels.push(block.data, follows_gap=bool(block.gap))
        self.head.push(block)

    def notice_silence(self, now: float) -> Iterator[Alert]:
        """Call when a read has come back empty."""
        # Until a block has shown its length, allow for a scanner's default of one second.
        patience = _BLOCKS_OF_PATIENCE * (self._block_seconds or 1.0)
        if not self.stalled and now - self._arrived > max(_STALL_SECONDS, patience):
            self.stalled = True
            yield Alert(
                "error",
                f"No data from {self._rig.source}. Feedback is off until the stream is back; "
                "check the acquisition computer and its cable.",
            )

    def alerts(self) -> Iterator[Alert]:
        """The alerts that have become due since the last call."""
        yield from self._pace_alerts()
        yield from self._channel_alerts()
        yield from self._coil_alerts()
        yield from self._head_alerts()

    @property
    def _block_seconds(self) -> float:
        return median_low(self._block_lengths or [0]) / float(self._info["sfreq"])

    def _pace_alerts(self) -> Iterator[Alert]:
        # The shortest recent block, since blocks merge when this computer is slow to read them.
        if not self._advised and len(self._block_lengths) == self._block_lengths.maxlen:
            seconds = min(self._block_lengths) / self._info["sfreq"]
            if advice := block_advice(self._rig.source, seconds):
                self._advised = True
                yield Alert("warning", advice)
        is_due = is_stream(self._rig.source) and not self._rate_told
        if is_due and (measured := self._rate.other_rate()):
            self._rate_told = True
            yield Alert("error", wrong_rate(self._info["sfreq"], measured))

    def _channel_alerts(self) -> Iterator[Alert]:
        suspects = self.channels.suspects
        if new := [name for name in suspects if name not in self._flagged]:
            self._flagged.update(new)
            listed = ", ".join(f"{name} ({suspects[name]})" for name in new[:_NAMES_IN_AN_ALERT])
            more = f" and {n} more" if (n := len(new) - _NAMES_IN_AN_ALERT) > 0 else ""
            advice = WIDESPREAD_ADVICE if is_widespread(len(new)) else "Mark them bad and retrain."
            yield Alert("warning", f"Suspect channels: {listed}{more}. {advice}")

    def _coil_alerts(self) -> Iterator[Alert]:
        told, self._head_problem = self._head_problem, self.head.problem
        if self._head_problem and not told:
            yield Alert(
                "warning",
                f"The head is not being followed: {self._head_problem}. Its movements go unseen "
                "and uncorrected. Check that the coils are on, digitised and taped down.",
            )
        elif told and not self._head_problem and self.head.is_followed:
            yield Alert("info", "The head is being followed again.")
        running = self.head.coil_frequencies
        if self._notched is not None and unknown_frequencies(running, self._notched).size:
            self._notched = None
            listed = ", ".join(f"{hz:g}" for hz in running)
            yield Alert(
                "warning",
                "Head coils started during this run, which does not notch them out, so feedback "
                "may stop until the next run. Start them before a run, or write "
                f"coil_frequencies = [{listed}] under [stream] in the rig.",
            )

    def _head_alerts(self) -> Iterator[Alert]:
        moved, limit = self.head.moved_mm or 0.0, self._rig.stream.head_limit_mm
        if moved > limit and not self._head_too_far:
            self._head_too_far = True
            where = " from the decoder's position" * (self.head.reference is self.armed_position)
            yield Alert(
                "warning",
                f"The head has moved {moved:.1f} mm{where}, past the limit of {limit:g} mm. "
                "Guide the subject back between runs, or record again and retrain.",
            )
        elif moved < 0.8 * limit:  # A margin, so that hovering at the limit alerts once.
            self._head_too_far = False


class SignalMonitor:
    """Follows whether a decoder has a signal. `cause` says why it has none."""

    def __init__(self, sfreq: float) -> None:
        self.cause: NoSignal | None = None
        self._quiet_samples = round(_REPEAT_SECONDS * sfreq)
        self._alerted: dict[NoSignal, int] = {}

    def push(self, output: Control) -> list[Alert]:
        """Take the decoder's next output. A cause that comes and goes is not repeated at once."""
        cause, before, self.cause = output.cause, self.cause, output.cause
        if cause is None or cause == before:
            return []
        if cause in self._alerted and output.sample < self._alerted[cause] + self._quiet_samples:
            return []
        self._alerted[cause] = output.sample
        what, advice = _NO_SIGNAL[cause]
        text = f"No signal: {what}. Feedback is off, and the hand open, until that ends. {advice}."
        return [Alert("error" if cause in _FAULTS else "warning", text)]


class EyeMonitor:
    """Alerts once if the gaze keeps moving during feedback, since a decoder can read the eyes.

    It compares the EOG's median before a cue with that after it, which a blink does not move.
    """

    def __init__(self, info: mne.Info) -> None:
        self._picks, self._sfreq = type_picks(info, "eog"), float(info["sfreq"])
        self._blocks: deque[FloatArray] = deque()
        self._first = self._n_samples = 0
        self._due: deque[int] = deque()
        self._shifts: deque[bool] = deque(maxlen=_GAZE_CHECKS)
        self._done = not self._picks.size

    def add_cue(self, cue: Event) -> None:
        """A long trial is checked every few seconds."""
        stop = cue.sample + max(cue.duration - round(_GAZE_SECONDS[-1] * self._sfreq), 1)
        self._due.extend(range(cue.sample, stop, round(_GAZE_REPEAT_SECONDS * self._sfreq)))

    def push(self, data: FloatArray) -> list[Alert]:
        """Take the next samples of all channels, shape (n_channels, n_samples)."""
        if self._done:
            return []
        self._blocks.append(data[self._picks])
        self._n_samples += data.shape[1]
        while self._n_samples - self._first - self._blocks[0].shape[1] > 5 * self._sfreq:
            self._first += self._blocks.popleft().shape[1]
        while self._due and self._due[0] + _GAZE_SECONDS[-1] * self._sfreq < self._n_samples:
            edges = self._due.popleft() - self._first + np.multiply(_GAZE_SECONDS, self._sfreq)
            if edges[0] >= 0:
                _, before, _, after, _ = np.split(np.hstack(self._blocks), edges.astype(int), 1)
                shift = np.median(after, axis=1) - np.median(before, axis=1)
                self._shifts.append(bool(np.abs(shift).max() > _GAZE_SHIFT_VOLTS))
        self._done = sum(self._shifts) >= _GAZE_SHIFTS
        text = (
            "The eyes keep moving during the trials, so the decoder may be reading them and not "
            "the brain. Ask the subject to look at the centre."
        )
        return [Alert("warning", text)] if self._done else []
