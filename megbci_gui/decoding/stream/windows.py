"""The one signal path: mend bad channels, clean, filter, cut windows and take their features."""

from bisect import insort
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from megbci_gui.core.channels import match_channels, require_channels
from megbci_gui.core.control import NoSignal
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, HEAD, HEAD_LABELS, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.stream.bad_channels import (
    BadChannelInterpolator,
    BadChannelModel,
    CoilRemover,
    LevelCheck,
)
from megbci_gui.decoding.stream.guard import Finding, GuardModel, SignalGuard
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.training.trials import Trial, is_cue
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.dsp.filters import CausalFilter
from megbci_gui.storage.recording import Recording

_LATEST_MARK_SECONDS = 10.0
_RATE_TOLERANCE = 1e-3
_CHUNK_VALUES = 2**20


class Extractor:
    """Turns one stream's clean signal into features. This one gives the windows themselves.

    `sos` is a causal filter that runs before the samples are thinned.
    """

    # Whether `features` learns from each window, so that none may be skipped.
    adapts = False

    def __init__(self, spec: WindowSpec, sos: FloatArray | None = None) -> None:
        self.spec = spec
        self._filter = CausalFilter(np.empty((0, 6)) if sos is None else sos)

    def filter(self, clean: FloatArray) -> FloatArray:
        """From whole hops at the source's rate to shape (n_rows, n_samples // step)."""
        return self._filter.push(clean)[:, self.spec.step - 1 :: self.spec.step]

    def features(self, window: FloatArray) -> FloatArray:
        """The features of a window of shape (n_rows, n_times). Windows come in order."""
        return window

    def reset(self) -> None:
        """Forget the signal, as after a gap."""
        self._filter.reset()


class AveragingExtractor(Extractor):
    """Thins first, by averaging, and then filters at the lower rate. For slow signals."""

    def filter(self, clean: FloatArray) -> FloatArray:
        step = self.spec.step
        stop = clean.shape[1] // step * step
        thinned = clean[:, :stop:step].astype(float)
        for phase in range(1, step):
            thinned += clean[:, phase:stop:step]
        return self._filter.push(thinned / step)


class Smoother:
    """The last, causal stage of one stream's outputs. This one changes nothing."""

    skips_absurd_input = False

    def push(self, values: FloatArray, sample: int) -> FloatArray:
        """The output at `sample`, given the estimator's there. Samples may be skipped."""
        return values


class Window(NamedTuple):
    """`features` use no sample after `sample`, and are None if most sensors were lost.

    `absurd` says that the sensors were far quieter or wilder than in training. `finding` is the
    guard's, if the stream has one.
    """

    sample: int
    trial: int | None
    features: FloatArray | None
    absurd: NoSignal | None = None
    finding: Finding = Finding()


@dataclass(frozen=True, slots=True)
class _Hop:
    start: int
    stop: int
    signal: FloatArray
    follows_gap: bool
    lost: bool
    absurd: NoSignal | None


class WindowStream:
    """Works in whole hops, counted from the last gap, so that block sizes cannot matter.

    Training passes `batched`, and cleans many hops at once; that changes only the rounding. It may
    also ask for the window of every `stride`-th hop alone. Feedback names the sensors that are
    always `rebuilt` from the others, and for the hand it gives a `guard`.
    """

    def __init__(
        self,
        spec: WindowSpec,
        extractor: Extractor,
        cleaning: CleaningModel,
        bad_channels: BadChannelModel,
        info: mne.Info,
        batched: bool = False,
        stride: int = 1,
        rebuilt: Sequence[str] = (),
        guard: GuardModel | None = None,
    ) -> None:
        check_rate(spec.sfreq, info["sfreq"], "this source")
        self._spec, self._extractor, self._batched = spec, extractor, batched
        if not cleaning.mixes:  # A sensor that only helps to map the head may be missing.
            require_channels(spec.channels, info["ch_names"])
            found = match_channels(bad_channels.channels, info["ch_names"])
            bad_channels = bad_channels.restricted(np.flatnonzero([p is not None for p in found]))
        self._picks = require_channels(bad_channels.channels, info["ch_names"])
        own = require_channels(spec.channels, bad_channels.channels)
        known_bad = np.isin(np.array(info["ch_names"])[self._picks], rebuilt)
        self._interpolator = BadChannelInterpolator(
            bad_channels, spec.hop, own if cleaning.head else None, known_bad
        )
        self._coils = CoilRemover.of(info) if bad_channels.without_coils else None
        self._guard = SignalGuard(guard, bad_channels, info) if guard else None
        self._finding = Finding()
        self._level = LevelCheck(bad_channels, spec.sfreq, own)
        self._stride, self._n_hops = stride, 0
        self._cleaner = cleaning.start(info, spec.channels)
        self.head_mapper = self._cleaner.head_mapper
        self._labels = {label for members in spec.classes.values() for label in members}
        late = round(_LATEST_MARK_SECONDS * spec.sfreq) if spec.anchor else 0
        self._memory = late + max(spec.before, 0) + max(spec.after, 0) + 2 * spec.hop
        self._hops: deque[_Hop] = deque()
        self._held = np.empty((info["nchan"], 0), np.float32)  # less than a hop
        self._done = 0
        self._follows_gap = True
        self._gaps: list[int] = []
        self._wanted: list[tuple[int, int]] = []  # where each trial's window stops; its number
        self._marked: set[int] = set()

    def push(self, data: FloatArray) -> list[Window]:
        """Take the next samples of all the source's channels."""
        if data.shape[0] != len(self._held):
            raise MegbciError(
                f"The source now sends {data.shape[0]} channels, not {len(self._held)}. "
                "Start a new run."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            self._held = np.concatenate([self._held, data], axis=1, dtype=np.float32)
        return self._advance()

    def mark(self, event: Event) -> list[Window]:
        """Take an event: a gap before the samples after it, and a trial's up to 10 s late."""
        if event.label in HEAD_LABELS:
            if self.head_mapper and event.label == HEAD:
                self.head_mapper.mark(event)
            if self._guard:
                self._guard.mark(event)
            return []
        if event.label == GAP:
            insort(self._gaps, event.sample)
            return self._advance()
        number = len(self._marked) if event.trial is None else event.trial
        if not self._is_anchor(event) or number in self._marked:
            return []
        self._marked.add(number)
        insort(self._wanted, (event.sample + self._spec.after, number))
        return self._trial_windows()

    def _is_anchor(self, event: Event) -> bool:
        anchor = self._spec.anchor
        if anchor is None or event.trial is None:
            return anchor is not None and event.label in self._labels
        return is_cue(event) if anchor == "cue" else event.label == anchor

    def _advance(self) -> list[Window]:
        windows: list[Window] = []
        while self._gaps and self._gaps[0] <= self._done + self._held.shape[1]:
            windows += self._process(max(self._gaps.pop(0) - self._done, 0))
            self._follows_gap = True
            for part in (self._interpolator, self._level, self._cleaner, self._extractor):
                part.reset()
            for optional in (self._coils, self._guard):
                if optional:
                    optional.reset()
        n_held = self._held.shape[1]
        return windows + self._process(n_held - n_held % self._spec.hop)

    def _process(self, n_samples: int) -> list[Window]:
        """Use up this many held samples. Only before a gap do they end in part of a hop."""
        data, self._held = self._held[:, :n_samples], self._held[:, n_samples:]
        size = max(n_samples, 1) if self._batched else self._spec.hop
        batches = (data[:, start : start + size] for start in range(0, n_samples, size))
        return [window for batch in batches for window in self._windows_of(batch)]

    def _windows_of(self, data: FloatArray) -> Iterator[Window]:
        hop, step = self._spec.hop, self._spec.step
        recorded = data[self._picks]
        sensors = self._coils.push(recorded) if self._coils else recorded
        mended, lost = self._interpolator.push(sensors)
        absurd = None if self._batched else self._level.absurdity(sensors)
        if self._guard and (absurd or any(lost)):
            self._guard.reset()
        elif self._guard:
            stop = self._done + data.shape[1]
            self._finding = self._guard.push(mended, stop, self._interpolator.n_rebuilt)
        if mended is not recorded:
            data = data.astype(mended.dtype)
            data[self._picks] = mended
        signal = self._extractor.filter(self._cleaner.push(data))
        for start, is_lost in zip(range(0, data.shape[1], hop), lost, strict=True):
            length = min(hop, data.shape[1] - start)
            piece = signal[:, start // step : (start + length) // step].copy()
            stop = self._done + length
            self._remember(_Hop(self._done, stop, piece, self._follows_gap, is_lost, absurd))
            if self._spec.anchor:
                yield from self._trial_windows()
            elif length == hop:
                wanted, self._n_hops = self._n_hops % self._stride == 0, self._n_hops + 1
                window = self._window(stop, None) if wanted or self._extractor.adapts else None
                if wanted and window:
                    yield window

    def _remember(self, hop: _Hop) -> None:
        self._hops.append(hop)
        self._done, self._follows_gap = hop.stop, False
        while self._hops[0].stop < self._done - self._memory:
            self._hops.popleft()

    def _trial_windows(self) -> list[Window]:
        windows = []
        while self._wanted and self._wanted[0][0] <= self._done:
            if window := self._window(*self._wanted.pop(0)):
                windows.append(window)
        return windows

    def _window(self, stop: int, trial: int | None) -> Window | None:
        """The window that ends before `stop`, unless it would reach across a gap."""
        pieces, missing, step = [], self._spec.n_times, self._spec.step
        sample, lost, absurd = None, False, None
        for hop in reversed(self._hops):
            if hop.start >= stop:
                continue
            sample = hop.stop - 1 if sample is None else sample
            end = (min(stop, hop.stop) - hop.start) // step
            pieces.append(hop.signal[:, max(end - missing, 0) : end])
            missing -= end
            lost |= hop.lost
            absurd = absurd or hop.absurd
            if missing <= 0:
                window = np.concatenate(pieces[::-1], axis=1)
                features = None if lost else self._extractor.features(window)
                return Window(sample, trial, features, absurd, self._finding)
            if hop.follows_gap:
                break
        return None


def check_rate(wanted: float, sfreq: float, subject: str) -> None:
    """Raises `MegbciError` unless a signal's rate, in Hz, is the decoder's."""
    if abs(sfreq / wanted - 1) > _RATE_TOLERANCE:
        raise MegbciError(
            f"The decoder works at {wanted:g} Hz, but {subject} has {sfreq:g} Hz. "
            "Use data of one sampling rate, or train again at the new one."
        )


def stream_events(spec: WindowSpec, recording: Recording, trials: Sequence[Trial]) -> list[Event]:
    """What a stream must be told, to decode these trials. Each epoch is followed by a gap."""
    length = recording.epoch_length or recording.n_samples
    ends = [Event(sample, GAP) for sample in range(length, recording.n_samples + 1, length)]
    events = [event for event in recording.events if event.label in {GAP, *HEAD_LABELS}] + ends
    for trial in trials:
        if spec.anchor and (sample := trial.at(spec.anchor)) is not None:
            events.append(Event(sample, spec.anchor, trial=trial.number))
    return events


def chunk_size(recording: Recording) -> int:
    """How many samples to read at once: enough for speed, and a few megabytes."""
    return int(max(_CHUNK_VALUES // recording.info["nchan"], 64))
