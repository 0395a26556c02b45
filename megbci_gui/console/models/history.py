"""The last few seconds of samples, events and decoder outputs."""

from collections.abc import Sequence

import numpy as np

from megbci_gui.core.control import OUTPUT_NAMES, Control
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.runtime.messages import ViewData

SPAN_SECONDS = 15.0
_BINS = 375
_MAX_VALUES = 2**26  # Shortens the span of a huge array, so that it stays within 256 MB.


def cues_among(events: Sequence[Event]) -> list[Event]:
    """The events that training would take for cues: beside our own trials, no stray trigger."""
    from megbci_gui.decoding.training.trials import is_cue

    own = [event for event in events if event.trial is not None]
    return list(filter(is_cue, own or events))


def cue_names(cues: Sequence[Event]) -> tuple[str, ...]:
    """The classes: in the order of a decoder's outputs, where they are those of one of ours."""
    names = {cue.label for cue in cues}
    return next((own for own in OUTPUT_NAMES.values() if names <= set(own)), tuple(sorted(names)))


class History:
    """A ring of samples, which holds those from `start` to `stop - 1`; skipped ones read NaN."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self.sfreq = sfreq
        self.span = max(2, min(round(SPAN_SECONDS * sfreq), _MAX_VALUES // n_channels))
        self._ring = np.empty((n_channels, self.span), np.float32)
        self._bin_width = max(1, self.span // _BINS)
        self._extremes = np.empty((n_channels, self.span // self._bin_width + 1, 2), np.float32)
        self.restart(0)

    def restart(self, sample: int) -> None:
        """Forget the signal, and go on from `sample`."""
        self.start = self.stop = sample
        self._binned = 0
        self.joystick: list[tuple[int, float, float]] = []  # sample, x and y
        self.events: list[Event] = []
        self.cues: list[Event] = []
        self.outputs: list[Control] = []
        self.other_outputs: list[Control] = []

    def continues(self, view: ViewData) -> bool:
        """False after a new run, a seek, or a skip longer than the ring."""
        return self.stop > self.start and 0 <= view.first_sample - self.stop < self.span

    def push(self, view: ViewData) -> None:
        """Append a view's samples, events and outputs."""
        if not self.continues(view):
            self.restart(view.first_sample)
        if skipped := view.first_sample - self.stop:
            self._append(np.full((len(self._ring), skipped), np.nan, np.float32))
        self._append(view.data)
        oldest = self.stop - self.span
        self.events = [e for e in (*self.events, *view.events) if e.sample + e.duration >= oldest]
        self.cues = cues_among(self.events)
        self.joystick = [place for place in self.joystick if place[0] >= oldest]
        self.outputs = _since(oldest, [*self.outputs, *view.outputs])
        self.other_outputs = _since(oldest, [*self.other_outputs, *view.other_outputs])

    def read(self, picks: IntArray, start: int, stop: int) -> FloatArray:
        """Samples `start` to `stop - 1`, shape (n_picks, n); NaN where they are not held."""
        data = np.full((len(picks), stop - start), np.nan, np.float32)
        first, last = max(start, self.start), min(stop, self.stop)
        while first < last:
            at = first % self.span
            n = min(last - first, self.span - at)
            data[:, first - start : first - start + n] = self._ring[picks, at : at + n]
            first += n
        return data

    def latest(self, picks: IntArray, seconds: float) -> FloatArray:
        """As much of the last `seconds` as is held, shape (n_picks, n)."""
        start = max(self.start, self.stop - max(1, round(seconds * self.sfreq)))
        return self.read(picks, start, self.stop)

    def envelope(self, picks: IntArray) -> tuple[FloatArray, FloatArray]:
        """Times before now (n,), and each bin's least and greatest value, shape (n_picks, n, 2).

        Bins are tied to the sample count, so that a scrolling trace keeps its shape.
        """
        width, n_bins = self._bin_width, self._extremes.shape[1]
        first, last = -(-self.start // width), self.stop // width
        if (new := max(self._binned, first)) < last:
            samples = self.read(np.arange(len(self._ring)), new * width, last * width)
            # NumPy reduces a short last axis slowly, so put it first.
            bins = np.ascontiguousarray(samples.reshape(len(samples), -1, width).transpose(2, 0, 1))
            extremes = np.stack([bins.min(axis=0), bins.max(axis=0)], axis=-1)
            self._extremes[:, np.arange(new, last) % n_bins], self._binned = extremes, last
        shown = np.arange(first, last)
        return self.seconds_ago(width * shown), self._extremes[picks].take(shown % n_bins, axis=1)

    def seconds_ago(self, samples: Sequence[int] | IntArray | FloatArray) -> FloatArray:
        """Times relative to the newest sample: 0 or below."""
        seconds: FloatArray = (np.asarray(samples, dtype=float) - self.stop) / self.sfreq
        return seconds

    def _append(self, data: FloatArray) -> None:
        self.stop += data.shape[1]
        self.start = max(self.start, self.stop - self.span)
        data = data[:, -self.span :]
        at = (self.stop - data.shape[1]) % self.span
        n = min(data.shape[1], self.span - at)
        with np.errstate(over="ignore"):
            self._ring[:, at : at + n] = data[:, :n]
            self._ring[:, : data.shape[1] - n] = data[:, n:]


def _since(oldest: int, outputs: list[Control]) -> list[Control]:
    first = next((i for i, output in enumerate(outputs) if output.sample >= oldest), len(outputs))
    return outputs[first:]
