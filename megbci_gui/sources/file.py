"""A recording played as if a scanner were sending it."""

import math
import time
from collections import deque
from collections.abc import Sequence

import mne
import numpy as np

from megbci_gui.core.events import GAP, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.sources.base import Block, Marker

_READ_AHEAD_SAMPLES = 1024
# Half a frame, so that waiting for a block to fill adds little to the feedback's age.
_BLOCK_SECONDS = 0.008


class FileSource:
    """Plays `raw` in whole blocks, with `events` as markers and gaps, without loading it whole.

    A block has `block` samples, or by default as many as fit in 8 ms.
    """

    def __init__(
        self, raw: mne.io.BaseRaw, block: int | None = None, events: Sequence[Event] = ()
    ) -> None:
        self.info: mne.Info = raw.info
        self._raw = raw
        self._sfreq = float(raw.info["sfreq"])
        self._block = block or max(int(_BLOCK_SECONDS * self._sfreq), 1)
        self._n_samples = int(raw.n_times)
        self._next = 0
        self._ahead: FloatArray = np.empty((len(raw.ch_names), 0))
        self._started: float | None = None
        self._events = deque(sorted((e for e in events if e.label != GAP), key=lambda e: e.sample))
        self._gaps = {e.sample: e.text or "the recording has one" for e in events if e.label == GAP}

    def read(self, timeout: float) -> Block | None:
        """The blocks that are due in real time, counted from the first call."""
        self._check_not_ended()
        now = time.perf_counter()
        if self._started is None:
            self._started = now
        stop = min(self._next + self._block, self._n_samples)
        wait = self._started + (stop - 1) / self._sfreq - now
        time.sleep(max(0.0, min(wait, timeout)))
        if wait > timeout:
            return None
        return self._take(max(stop, self._due(now - self._started)), self._started)

    def read_until(self, seconds: float) -> Block | None:
        """The blocks that end by `seconds` after the first sample, with no waiting."""
        self._check_not_ended()
        stop = self._due(seconds)
        return self._take(stop, 0.0) if stop > self._next else None

    def close(self) -> None:
        """Nothing to release: MNE opens the file for each read."""

    def _check_not_ended(self) -> None:
        if self._next >= self._n_samples:
            raise EOFError("The recording has ended.")

    def _due(self, seconds: float) -> int:
        taken = math.floor(seconds * self._sfreq + 1e-6) + 1
        return self._n_samples if taken >= self._n_samples else taken - taken % self._block

    def _take(self, stop: int, first_sample_time: float) -> Block:
        start = self._next
        stop = self._next = min((gap for gap in self._gaps if start < gap < stop), default=stop)
        if self._ahead.shape[1] < stop - start:
            ahead = min(max(stop, start + _READ_AHEAD_SAMPLES), self._n_samples)
            self._ahead = self._raw.get_data(start=start, stop=ahead, verbose="error")
        data, self._ahead = self._ahead[:, : stop - start], self._ahead[:, stop - start :]
        markers = []
        while self._events and self._events[0].sample < stop:
            event = self._events.popleft()
            code = event.code * (event.origin == "trigger")
            markers.append(Marker(event.sample - start, event.label, event.duration, code))
        taken = first_sample_time + (stop - 1) / self._sfreq
        return Block(data, taken, tuple(markers), self._gaps.pop(start, None))
