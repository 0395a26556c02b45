"""Give each frame and event of the subject's screen its sample in the stream."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from statistics import median

from megbci_gui.core.events import Event
from megbci_gui.runtime.messages import FrameShown
from megbci_gui.storage.manifest import FrameRecord

# Long enough to hold a prompt block; short enough that the clocks' drift stays far below a sample.
_WINDOW_SECONDS = 5.0
# Where a trigger's echo may lie, from the sample at which the fitted clock expects it.
_EARLIEST_ECHO_SECONDS = -0.25
_LATEST_ECHO_SECONDS = 0.5
_ECHOES_KEPT = 256


class SampleClock:
    """Fits the stream to the computer's clock from the times of its blocks.

    A block can be late but never early, so the fit follows the earliest of the recent blocks.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._offsets: deque[tuple[float, float]] = deque()  # (time, offset), offsets rising
        self._first_sample = 0  # of the stretch since the last gap
        self._offset_before_gap: float | None = None
        self.newest_time = -math.inf

    def observe(self, last_sample: int, time: float) -> None:
        """Take note that `last_sample` had arrived by `time`, in seconds."""
        offset = time - last_sample / self._sfreq
        while self._offsets and self._offsets[-1][1] >= offset:
            self._offsets.pop()
        self._offsets.append((time, offset))
        while self._offsets[0][0] < time - _WINDOW_SECONDS:
            self._offsets.popleft()
        self.newest_time = time

    def mark_gap(self, sample: int) -> None:
        """Start a new fit: an unknown time passed just before `sample`."""
        if self._offsets:
            self._offset_before_gap = self._offsets[0][1]
        self._offsets.clear()
        self._first_sample = sample

    def sample_at(self, time: float) -> int:
        """The sample taken at `time`; for a time inside a gap, the last sample before it."""
        sample = round((time - self._offsets[0][1]) * self._sfreq)
        if sample >= self._first_sample or self._offset_before_gap is None:
            return sample
        return min(round((time - self._offset_before_gap) * self._sfreq), self._first_sample - 1)


@dataclass(frozen=True, slots=True)
class Echo:
    """A code seen in the stream at `sample`, which reached the engine at time `arrived`."""

    sample: int
    code: int
    arrived: float
    from_marker: bool = False


@dataclass
class Placed:
    frames: list[FrameRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    unechoed: list[Event] = field(default_factory=list)  # those of `events` whose trigger was lost


class EventTimer:
    """Places a trigger at its echo, and all else by the fitted clock.

    The echoes also show how far the fitted clock is off, which corrects it. A frame waits until
    the stream has passed its flip, so that a gap in between is known by then.
    """

    def __init__(self, clock: SampleClock, sfreq: float, expects_echoes: bool) -> None:
        self.n_sent = 0
        self.delays: list[float] = []  # from each flip until its echo arrived, in seconds
        self._clock = clock
        self._sfreq = sfreq
        self._expects_echoes = expects_echoes
        self._frames: deque[FrameShown] = deque()
        self._sent: list[tuple[Event, float]] = []
        self._echoes: deque[Echo] = deque(maxlen=_ECHOES_KEPT)
        self._clock_errors: deque[int] = deque(maxlen=15)
        self._correction = 0
        self._frame_sample = 0

    @property
    def waiting(self) -> bool:
        return bool(self._frames or self._sent)

    def add_frame(self, frame: FrameShown) -> None:
        """Queue a frame until its events have their samples."""
        self._frames.append(frame)

    def add_echo(self, echo: Echo) -> None:
        """Take a trigger that came back in the stream."""
        self._echoes.append(echo)

    def sample_at(self, time: float) -> int:
        """The sample at a time on the presenter's clock, in seconds."""
        return max(0, self._clock.sample_at(time) + self._correction)

    def collect(self, n_samples: int, final: bool = False) -> Placed:
        """What can be placed now that `n_samples` have come; when `final`, all that is left."""
        placed = Placed()
        while self._frames and (final or self._frames[0].flip <= self._clock.newest_time):
            self._place_frame(self._frames.popleft(), placed)
        self._sent = [
            (event, flip)
            for event, flip in self._sent
            if not self._place_trigger(event, flip, n_samples, final, placed)
        ]
        return placed

    def _place_frame(self, frame: FrameShown, placed: Placed) -> None:
        self._frame_sample = max(self._frame_sample, self.sample_at(frame.flip))
        placed.frames.append(
            FrameRecord(
                self._frame_sample,
                frame.inputs,
                frame.digest,
                frame.dropped,
                frame.closure,
                frame.cursor,
            )
        )
        for happened, code in frame.events:
            sample = self.sample_at(frame.flip - happened.seconds_ago)
            duration = round(happened.duration * self._sfreq)
            event = Event(sample, happened.label, duration, code, happened.trial, "clock")
            self.n_sent += bool(code)
            if code and self._expects_echoes:
                self._sent.append((event, frame.flip))
            else:
                placed.events.append(event)

    def _place_trigger(
        self, event: Event, flip: float, n_samples: int, final: bool, placed: Placed
    ) -> bool:
        expected = self._clock.sample_at(flip)
        earliest = expected + _EARLIEST_ECHO_SECONDS * self._sfreq
        latest = expected + _LATEST_ECHO_SECONDS * self._sfreq
        for echo in self._echoes:
            if echo.code == event.code and earliest <= echo.sample <= latest:
                self._echoes.remove(echo)
                self.delays.append(echo.arrived - flip)
                self._clock_errors.append(echo.sample - expected)
                self._correction = round(median(self._clock_errors))
                seen = replace(event, sample=echo.sample, origin="trigger")
                placed.events.append(replace(seen, origin="marker") if echo.from_marker else seen)
                return True
        if n_samples > latest:
            placed.unechoed.append(event)
        elif not final:
            return False
        placed.events.append(event)
        return True
