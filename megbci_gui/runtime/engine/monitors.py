"""Monitor the stream, its channels, the head and the eyes, and word the alerts."""

from collections import deque
from collections.abc import Iterator
from statistics import median_low

import mne
import numpy as np

from megbci_gui.config.rig import Rig
from megbci_gui.core.channels import type_picks
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.quality import ChannelMonitor
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.runtime.messages import Alert
from megbci_gui.sources.advice import UNCHECKED_HEAD, block_advice
from megbci_gui.sources.base import Block

_STALL_SECONDS = 0.6
_FRESH_SECONDS = 0.25
_BLOCKS_OF_PATIENCE = 2.5
_NAMES_IN_AN_ALERT = 6
_GAZE_SECONDS = (-0.4, 0.0, 0.5, 1.2)  # from a cue: the baseline, and the time compared with it
_GAZE_REPEAT_SECONDS = 3.0
_GAZE_SHIFT_VOLTS = 40e-6  # about 2.5 degrees
_GAZE_SHIFTS, _GAZE_CHECKS = 4, 8


class StreamMonitor:
    """Follows the stream's pace, its channels and the head, and words each alert once."""

    def __init__(self, info: mne.Info, rig: Rig, now: float) -> None:
        self.stalled = False
        self.fresh_seconds = _FRESH_SECONDS  # how long a block's control value drives the feedback
        self.head = HeadTracker(info)
        self.channels = ChannelMonitor(info)
        self._info = info
        self._rig = rig
        self._arrived = now
        self._block_lengths: deque[int] = deque(maxlen=9)
        self._advised = self._head_too_far = False
        self._flagged: set[str] = set()

    def compare_head_with(self, dev_head_t: FloatArray | None) -> None:
        """Measure movement from this 4 x 4 device-to-head transform."""
        self.head.reference = dev_head_t
        self._head_too_far = False

    def located_info(self) -> mne.Info:
        """The stream's description, with the head where it was last seen."""
        info = self._info.copy()
        if (position := self.head.dev_head_t) is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", position)
        if self.head.measured and info["description"]:
            info["description"] = info["description"].replace(UNCHECKED_HEAD, "").strip()
        return info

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
        self.fresh_seconds = max(_FRESH_SECONDS, _BLOCKS_OF_PATIENCE * self._block_seconds)
        self.channels.push(block.data)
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

    def _channel_alerts(self) -> Iterator[Alert]:
        suspects = self.channels.suspects
        if new := [name for name in suspects if name not in self._flagged]:
            self._flagged.update(new)
            listed = ", ".join(f"{name} ({suspects[name]})" for name in new[:_NAMES_IN_AN_ALERT])
            more = f" and {n} more" if (n := len(new) - _NAMES_IN_AN_ALERT) > 0 else ""
            yield Alert("warning", f"Suspect channels: {listed}{more}. Mark them bad and retrain.")

    def _head_alerts(self) -> Iterator[Alert]:
        moved, limit = self.head.moved_mm or 0.0, self._rig.stream.head_limit_mm
        if moved > limit and not self._head_too_far:
            self._head_too_far = True
            yield Alert(
                "warning",
                f"The head has moved {moved:.1f} mm, past the limit of {limit:g} mm. "
                "Guide the subject back between runs, or record again and retrain.",
            )
        elif moved < 0.8 * limit:  # A margin, so that hovering at the limit alerts once.
            self._head_too_far = False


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
