"""One LSL stream of samples, with the streams of markers and head positions beside it."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from mne_lsl.lsl import StreamInlet, local_clock

from megbci_gui.config.rig import Stream
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.text import as_text
from megbci_gui.core.types import FloatArray
from megbci_gui.sources import head_position
from megbci_gui.sources.base import Block
from megbci_gui.sources.lsl.description import describe
from megbci_gui.sources.lsl.discovery import OPEN_SECONDS, find_stream, open_inlet
from megbci_gui.sources.lsl.timeline import BreakFinder, MarkerPlacer, describe_jump
from megbci_gui.sources.units import channel_scales

SILENCE_SECONDS = 10.0  # A pulled cable raises no error, so a stream this quiet is opened anew.
_BELIEVABLE_AGE_SECONDS = 0.5
_LONGEST_PULL = 1024


class SideStream:
    """Collects an irregular stream's samples in the background, whenever that stream exists."""

    def __init__(self, name: str) -> None:
        self.searched = threading.Event()
        self._name = name
        self._samples: deque[tuple[float, list[Any]]] = deque(maxlen=10_000)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"LSL {name}", daemon=True)
        self._thread.start()

    def take(self) -> Iterator[tuple[float, list[Any]]]:
        """The samples since the last call, each with its stamp on this computer's LSL clock."""
        while self._samples:
            yield self._samples.popleft()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                self._follow(open_inlet(find_stream(self._name))[0])
            except (MegbciError, TimeoutError, RuntimeError):
                self.searched.set()

    def _follow(self, inlet: StreamInlet) -> None:
        self.searched.set()
        while not self._closed.is_set():
            try:
                values, stamp = inlet.pull_sample(timeout=0.1)
            except UnicodeDecodeError as error:  # The stamp is lost with it, so it counts as now.
                values = [as_text(error.object)]
                stamp = local_clock() - inlet.time_correction(1.0)
            if stamp is not None:
                self._samples.append((stamp + inlet.time_correction(OPEN_SECONDS), list(values)))


class LslConnection:
    """Starts at the newest sample; or, when `resuming`, at the first that it could get."""

    def __init__(self, name: str, stream: Stream, site: mne.Info | None, resuming: bool) -> None:
        found = find_stream(name)
        if found.dtype == "string" or not found.sfreq >= 1:
            raise MegbciError(
                f"The LSL stream {name} carries markers, not samples at a regular rate. Name it in "
                "stream.marker_stream, and use the scanner's stream as the source."
            )
        self._inlet, sinfo = open_inlet(found)
        description = describe(sinfo, site)
        self.info = description.info
        self._sfreq = float(found.sfreq)
        self._scales = channel_scales(self.info, description.scales, stream)[:, np.newaxis]
        self._breaks = BreakFinder(self._sfreq)
        self._placer = MarkerPlacer(self._sfreq)
        self._blocks: deque[Block] = deque()
        self._stamps_believed = False
        marker_streams = {stream.marker_stream, description.marker_stream}
        self._markers = [SideStream(name) for name in marker_streams if name]
        position_stream = stream.position_stream or description.position_stream
        self._positions = [SideStream(position_stream)] if position_stream else []
        for side in (*self._markers, *self._positions):
            side.searched.wait(OPEN_SECONDS)
        if (position := self._newest_position()) is not None:
            self.info["dev_head_t"] = mne.Transform("meg", "head", position)
        if not resuming:
            self._inlet.flush()  # These came before their markers could be heard.
        self._heard_at = time.perf_counter()

    def read(self, timeout: float) -> Block | None:
        """The next block, or None after `timeout` seconds."""
        if not self._blocks:
            try:
                self._pull(timeout)
            except RuntimeError as error:
                raise ConnectionError("the stream was lost") from error
        return self._blocks.popleft() if self._blocks else None

    def close(self) -> None:
        for side in (*self._markers, *self._positions):
            side.close()
        self._inlet = None  # MNE-LSL frees an inlet with its last reference.

    def _pull(self, timeout: float) -> None:
        # Asked for a chunk, liblsl waits until it is full; asked for one sample, it wakes at once.
        first, first_stamp = self._inlet.pull_sample(timeout)
        if first_stamp is None:
            if time.perf_counter() - self._heard_at > SILENCE_SECONDS:
                raise ConnectionError("the stream fell silent")
            return
        self._heard_at = time.perf_counter()
        correction = self._inlet.time_correction(OPEN_SECONDS)
        rest, later_stamps = self._inlet.pull_chunk(0.0, _LONGEST_PULL)
        stamps = np.concatenate(([first_stamp], later_stamps))
        with np.errstate(all="ignore"):  # Absurd values are for the channel monitor to report.
            data = np.multiply(np.concatenate((first[None], rest)).T, self._scales, order="C")
        breaks = self._breaks.push(stamps)
        for side in self._markers:
            for stamp, values in side.take():
                self._placer.add(stamp, " ".join(map(_as_text, values)))
        for start, stop in pairwise(sorted({0, *breaks, len(stamps)})):
            later = len(stamps) - stop
            self._queue(
                data[:, start:stop], stamps[start:stop] + correction, breaks.get(start), later
            )

    def _queue(self, data: FloatArray, stamps: FloatArray, jump: float | None, later: int) -> None:
        """Add a block of unbroken samples, after which `later` more have been pulled."""
        gap = None
        if jump is not None:
            gap = describe_jump(jump, self._sfreq)
            self._stamps_believed = False
        age = local_clock() - float(stamps[-1])
        # A sender's clock may not be LSL's at all. Until its stamps look recent, go by arrival.
        self._stamps_believed |= abs(age) < _BELIEVABLE_AGE_SECONDS
        if not self._stamps_believed:
            age = (later + self._inlet.samples_available) / self._sfreq
        taken = time.perf_counter() - max(0.0, age)
        markers = self._placer.push(stamps)
        self._blocks.append(Block(data, taken, markers, gap, self._newest_position()))

    def _newest_position(self) -> FloatArray | None:
        newest = None
        for side in self._positions:
            for _, values in side.take():
                if len(values) == len(head_position.MEGIN_CHANNELS) and np.isreal(values[0]):
                    position = head_position.from_megin(np.array(values, dtype=float))
                    newest = newest if position is None else position
        return newest


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else str(value).removesuffix(".0")
