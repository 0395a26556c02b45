"""One measurement in a FieldTrip buffer, read in order."""

import time
from collections import deque
from contextlib import ExitStack, suppress

import mne
import numpy as np

from megbci_gui.config.rig import Stream
from megbci_gui.core.limits import MAX_MESSAGE_BYTES
from megbci_gui.core.types import FloatArray
from megbci_gui.sources import head_position
from megbci_gui.sources.advice import forget_head_notes
from megbci_gui.sources.base import Block, Marker
from megbci_gui.sources.fieldtrip.client import Client
from megbci_gui.sources.fieldtrip.header import describe
from megbci_gui.sources.fieldtrip.protocol import HEAD_POSITION, BufferEvent, Header, Samples
from megbci_gui.sources.live import NotReadyError
from megbci_gui.sources.units import channel_scales

SILENCE_SECONDS = 5.0  # A buffer that leaves a request unanswered for this long is gone.
_WAIT_SECONDS = 0.2  # A restart does not end a wait, so waits are short.
_CATCH_UP_SECONDS = 10.0  # A new measurement younger than this is read from its start.
_EVENTS_HELD = 100
_SMALL_RING, _RING_BYTES = 600_000, 512 * 2**20
_EXACT_SAMPLES = 2**24
_PLAIN_EVENT_TYPES = ("stimulus", "trigger", "marker", "")
_RESTARTED = "the measurement was restarted"


class FieldTripConnection:
    """Starts at the newest sample; or where `previous` broke off, if the buffer still has it."""

    def __init__(
        self,
        address: tuple[str, int],
        stream: Stream,
        site: mne.Info | None,
        previous: "FieldTripConnection | None",
    ) -> None:
        where = "The FieldTrip buffer at {}:{}".format(*address)
        try:
            with ExitStack() as on_failure:
                self._client = Client(*address, timeout=SILENCE_SECONDS)
                on_failure.callback(self._client.close)
                if (header := self._client.header()) is None:
                    raise NotReadyError(f"{where} holds no measurement. Start the acquisition.")
                self._set_up(header, stream, site, previous)
                on_failure.pop_all()
        except OSError as error:
            raise NotReadyError(
                f"{where} does not answer ({error.strerror or error}). Start neuromag2ft, ctf2ft "
                "or `megbci serve`, and check the address and the firewall."
            ) from error

    def read(self, timeout: float) -> Block | None:
        """The new samples and events, or None after `timeout` seconds."""
        counts = self._wait(timeout)
        if counts is None:
            return None
        arrived = time.perf_counter()
        n_samples, n_events = counts
        samples, gap = self._fetch(n_samples)
        start = self._next - len(samples)
        self._fetch_events(n_events)
        markers, position = self._due_events(start)
        with np.errstate(all="ignore"):  # Absurd values are for the channel monitor to report.
            data = np.multiply(samples.T, self._scales, order="C")
        backlog = (n_samples - self._next) / self._header.sfreq
        return Block(data, arrived - backlog, markers, gap, position)

    def close(self) -> None:
        self._client.close()

    def _set_up(
        self,
        header: Header,
        stream: Stream,
        site: mne.Info | None,
        previous: "FieldTripConnection | None",
    ) -> None:
        self._header: Header = header
        self.info: mne.Info
        self.info, stated = describe(header, site)
        self._scales = channel_scales(self.info, stated, stream)[:, np.newaxis]
        if previous is not None and previous._header == header:
            self.info = previous.info  # which says that there is no news of the head
        self._names = frozenset(self.info.ch_names)
        sample_bytes = header.n_channels * header.dtype.itemsize
        self._most = min(round(header.sfreq), MAX_MESSAGE_BYTES // 16 // sample_bytes)
        self._asked_at: float | None = None
        self._events: deque[BufferEvent] = deque(maxlen=10_000)
        self._last: bytes | None = None  # the sample before `_next`
        self._next: int = header.n_samples
        self._next_event: int = header.n_events
        self._last_event: BufferEvent | None = self._event_before(header.n_events)
        if previous is None:
            self._locate_head()
        elif self._continues(previous):
            self._next, self._next_event = previous._next, previous._next_event
            self._last, self._events = previous._last, previous._events
        elif header.n_samples < _CATCH_UP_SECONDS * header.sfreq:
            # FLUSH_DAT leaves the events, whose samples belong to the data that are gone.
            old = previous._last_event
            kept = old is not None and old == self._event_before(previous._next_event)
            self._next, self._next_event = 0, previous._next_event * kept

    def _event_before(self, count: int) -> BufferEvent | None:
        known = 0 < count <= self._header.n_events
        events = self._client.events(count - 1, count) if known else None
        return events[0] if events else None

    def _samples(self, start: int, stop: int) -> Samples | None:
        """As the client's, but never starting where FieldTrip's C server would crash.

        It finds a sample's place in its ring by a 32-bit division, which past 2^24 samples
        rounds up just before each lap's end and gives a place below 0.
        """
        header, first = self._header, start
        sample_bytes = header.n_channels * header.dtype.itemsize
        ring = _SMALL_RING if header.n_channels <= 256 else _RING_BYTES // sample_bytes
        while int(np.float32(first) / np.float32(ring)) * ring > first:
            first -= 1
        samples = self._client.samples(first, stop)
        return None if samples is None else samples[start - first :]

    def _continues(self, previous: "FieldTripConnection") -> bool:
        if previous._last is None or previous._header != self._header:
            return False
        held = self._samples(previous._next - 1, previous._next)
        return held is not None and held.tobytes() == previous._last

    def _locate_head(self) -> None:
        """CTF's coils know the head's position better than its header does."""
        coils = head_position.CtfCoils.of(self.info)
        if coils is None or self._next == 0:
            return
        newest = self._samples(self._next - 1, self._next)
        if newest is not None and newest.shape == (1, self._header.n_channels):
            position = coils.locate(newest[0] * self._scales[:, 0])
            if position is not None:
                self.info["dev_head_t"] = mne.Transform("meg", "head", position)
                forget_head_notes(self.info)

    def _wait(self, timeout: float) -> tuple[int, int] | None:
        """The buffer's counts once it has new samples. The request outlives a short `timeout`."""
        deadline = time.perf_counter() + timeout
        counts: tuple[int, int] | None
        if self._asked_at is not None and self._client.has_answer(0.0):
            # That answer came while nobody was reading, so it is out of date.
            self._client.finish_waiting()
            self._asked_at = None
            if counts := self._if_new(self._client.counts()):
                return counts
        while True:
            if self._asked_at is None:
                self._client.start_waiting(self._next, _WAIT_SECONDS)
                self._asked_at = time.perf_counter()
            give_up = self._asked_at + SILENCE_SECONDS
            if not self._client.has_answer(max(0.0, min(deadline, give_up) - time.perf_counter())):
                if deadline >= give_up:
                    raise ConnectionError("the buffer stopped answering")
                return None
            self._asked_at = None
            counts = self._if_new(self._client.finish_waiting())
            if counts or time.perf_counter() >= deadline:
                return counts

    def _if_new(self, counts: tuple[int, int] | None) -> tuple[int, int] | None:
        if counts is None or counts[0] < self._next:
            raise ConnectionError(_RESTARTED)
        return counts if counts[0] > self._next else None

    def _fetch(self, n_samples: int) -> tuple[Samples, str | None]:
        """The next samples, and why they do not follow the last if they do not."""
        # A restart can hide from the counts, so the last sample is read again and compared.
        # A server with another ring may have the fault of `_samples`, so late in a run it is not.
        overlap = int(self._last is not None and self._next < _EXACT_SAMPLES)
        start, stop = self._next - overlap, min(n_samples, self._next + self._most)
        samples = self._samples(start, stop)
        gap = None
        if samples is None:
            if not self._same_measurement():
                raise ConnectionError(_RESTARTED)
            overlap, start, stop = 0, n_samples - 1, n_samples
            gap = f"{start - self._next} samples were overwritten in the buffer before being read"
            samples = self._samples(start, stop)
        if (
            samples is None
            or samples.shape != (stop - start, self._header.n_channels)
            or samples.dtype != self._header.dtype
            or (overlap and samples[0].tobytes() != self._last)
        ):
            raise ConnectionError(_RESTARTED)
        self._next, self._last = stop, samples[-1].tobytes()
        return samples[overlap:], gap

    def _same_measurement(self) -> bool:
        header = self._client.header()
        return header is not None and header == self._header and header.n_samples > self._next

    def _fetch_events(self, n_events: int) -> None:
        start = self._next_event if n_events >= self._next_event else 0  # They can be flushed.
        self._next_event = n_events
        if start == n_events:
            return
        events = self._client.events(start, n_events)
        if events:
            self._last_event = events[-1]
        else:
            oldest = max(start, n_events - _EVENTS_HELD)
            events = self._client.events(oldest, n_events) or []
            self._last_event = events[-1] if events else None
            lost = f"{n_events - start - len(events)} events lost"
            events.append(BufferEvent(self._next - 1, "marker", lost))
        # ctf2ft repeats a trigger channel as events, and the channel itself is decoded better.
        self._events.extend(event for event in events if event.type not in self._names)

    def _due_events(self, start: int) -> tuple[tuple[Marker, ...], FloatArray | None]:
        """The markers and head position up to this block's end; the rest wait for their data."""
        markers, position = [], None
        for _ in range(len(self._events)):
            event = self._events.popleft()
            if event.sample >= self._next:
                self._events.append(event)
            elif event.type == HEAD_POSITION:
                with suppress(ValueError):
                    values = np.array(event.value.split(), dtype=float).reshape(12)
                    position = head_position.from_megin(values)
            else:
                markers.append(Marker(event.sample - start, _label(event)))
        return tuple(markers), position


def _label(event: BufferEvent) -> str:
    if event.type.lower() in _PLAIN_EVENT_TYPES:
        return event.value or event.type
    return f"{event.type}/{event.value}".removesuffix("/")
