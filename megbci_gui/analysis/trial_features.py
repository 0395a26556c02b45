"""One pass over the trials that keeps what the analyses need, at a small part of the size."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from megbci_gui.analysis.timeline import Piece, TrialWindows
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.pipelines.direction_power import BANDS_HZ
from megbci_gui.dsp.filters import CausalFilter, butterworth
from megbci_gui.dsp.spectra import band_power, fft_power

Band = tuple[float, float]

SLOW_RATE = 40.0
SLOW_HZ = 3.0
WINDOW_SECONDS, HOP_SECONDS = 0.25, 0.125
SPECTROGRAM_SECONDS, SPECTROGRAM_HOP_SECONDS = 0.2, 0.05
RHYTHM_BAND = (8, 28)
_COURSE_BANDS = ((0, 7), (8, 13), (14, 30), (62, 87))
_SPECTROGRAM_TOP_HZ = 120
_LOW_PASS = butterworth(SLOW_RATE, None, SLOW_HZ, order=3)
_NO_DRIFT = butterworth(SLOW_RATE, 0.5, None, order=1)
LEAST_POWER = 1e-37


@dataclass(frozen=True)
class Course:
    """Values at even steps, shape (..., n_steps). Step `zero` ends at the trial's time zero."""

    values: FloatArray
    zero: int
    rate: float

    def at(self, times: FloatArray) -> FloatArray:
        """The newest values at these times, so that none uses a later sample."""
        steps = self.zero + np.floor(times * self.rate + 1e-6).astype(int)
        return self.values[..., np.clip(steps, 0, self.values.shape[-1] - 1)]


@dataclass(frozen=True)
class TrialFeatures:
    """Every array starts with the channels."""

    field: Course  # of the feature set's `rows` only
    slow: Course  # after causal filters
    log_power: Course  # in each of `FeatureSet.course_bands`
    active: FloatArray  # power in `RHYTHM_BAND`, and then in each of `FeatureSet.feature_bands`
    baseline: FloatArray | None  # the same before the cue

    def mean_log_power(self, start: float, stop: float) -> FloatArray:
        """Over the windows that lie between these times, shape (n_channels, n_bands)."""
        ends = np.arange(stop, min(start + WINDOW_SECONDS, stop) - 1e-6, -HOP_SECONDS)
        mean: FloatArray = self.log_power.at(ends).mean(axis=-1)
        return mean


class FeatureSet:
    """`evoked`, and `spectrograms` of the channels `rows`, are class means from the baseline on."""

    def __init__(
        self, pieces: Iterable[Piece], labels: IntArray, timeline: TrialWindows, rows: IntArray
    ) -> None:
        self._timeline, self._sfreq = timeline, timeline.sfreq
        self._rows = rows
        self.course_bands = self._below_nyquist(_COURSE_BANDS)
        self.feature_bands = self._below_nyquist(BANDS_HZ)
        self._slow_sections = _LOW_PASS if timeline.epoched else np.vstack([_NO_DRIFT, _LOW_PASS])
        self.trials: list[TrialFeatures] = []
        n_times = timeline.samples(timeline.before) + timeline.samples(timeline.after)
        evoked: dict[int, FloatArray] = {}
        spectrograms: dict[int, FloatArray] = {}
        for piece, label in zip(pieces, labels, strict=True):
            level = piece.data[:, : piece.cue or None].mean(axis=1, keepdims=True)
            data = (piece.data - level).astype(np.float32)
            self.trials.append(self._features(data, piece, level))
            _add(evoked, label, data[:, :n_times])
            _add(spectrograms, label, self._spectrogram(data[rows, :n_times]))
        counts = np.bincount(labels)
        self.evoked = np.array([evoked[label] / int(n) for label, n in enumerate(counts)])
        self.spectrograms = np.array([spectrograms[label] / n for label, n in enumerate(counts)])

    @property
    def spectrogram_axes(self) -> tuple[FloatArray, FloatArray]:
        """The times of the windows' middles from the cue, and the frequencies."""
        timeline = self._timeline
        length, hop = map(timeline.samples, (SPECTROGRAM_SECONDS, SPECTROGRAM_HOP_SECONDS))
        middles = length / 2 + hop * np.arange(self.spectrograms.shape[2])
        freqs = np.arange(self.spectrograms.shape[3]) * self._sfreq / length
        return middles / self._sfreq - timeline.before, freqs

    def _below_nyquist(self, bands: Iterable[Band]) -> tuple[Band, ...]:
        return tuple(band for band in bands if band[1] < self._sfreq / 2)

    def _features(self, data: FloatArray, piece: Piece, level: FloatArray) -> TrialFeatures:
        timeline = self._timeline
        field = _block_means(data, piece.zero, self._sfreq)
        # A short epoch's own start is no baseline: the movement is already being prepared.
        values = field.values + level if timeline.epoched else field.values
        slow = CausalFilter(self._slow_sections).push(values).astype(np.float32)
        start, stop = (piece.zero + timeline.samples(time) for time in timeline.active)
        return TrialFeatures(
            Course(values[self._rows].astype(np.float32), field.zero, SLOW_RATE),
            Course(slow, field.zero, SLOW_RATE),
            self._log_power(data, piece.zero),
            self._band_power(data[:, start:stop]),
            self._band_power(data[:, : piece.cue]) if timeline.has_baseline else None,
        )

    def _band_power(self, window: FloatArray) -> FloatArray:
        return band_power(*fft_power(window, self._sfreq), (RHYTHM_BAND, *self.feature_bands))

    def _log_power(self, data: FloatArray, zero: int) -> Course:
        length = self._timeline.samples(WINDOW_SECONDS)
        ends, step = _steps(zero, self._sfreq * HOP_SECONDS, length, data.shape[1])
        freqs = np.fft.rfftfreq(length, 1 / self._sfreq)
        bins = [np.flatnonzero((freqs > low) & (freqs <= high)) for low, high in self._open_bands]
        windows = sliding_window_view(data, length, axis=1)[:, ends - length]
        power = _bin_power(windows, tuple(np.concatenate(bins)))
        parts = np.split(power, np.cumsum([len(own) for own in bins])[:-1], axis=-1)
        in_bands = np.stack([part.mean(axis=-1) for part in parts], axis=1)
        return Course(np.log(np.maximum(in_bands, LEAST_POWER)), step, 1 / HOP_SECONDS)

    @property
    def _open_bands(self) -> list[Band]:
        # Rounding a window's length moves a bin that should lie on a band's edge.
        return [(max(low - 0.5, 0), high + 0.5) for low, high in self.course_bands]

    def _spectrogram(self, data: FloatArray) -> FloatArray:
        length, hop = map(self._timeline.samples, (SPECTROGRAM_SECONDS, SPECTROGRAM_HOP_SECONDS))
        n_bins = min(round(_SPECTROGRAM_TOP_HZ * SPECTROGRAM_SECONDS), (length - 1) // 2) + 1
        return _bin_power(sliding_window_view(data, length, axis=1)[:, ::hop], tuple(range(n_bins)))


def smoothed(field: Course) -> Course:
    """The field below `SLOW_HZ`, with no delay."""
    values = signal.sosfiltfilt(_LOW_PASS, field.values, padlen=field.values.shape[-1] - 1)
    return Course(values, field.zero, field.rate)


def band_name(band: Band) -> str:
    """A band in Hz, as text."""
    return f"{band[0]:g}–{band[1]:g} Hz"


def _add(sums: dict[int, FloatArray], label: int, values: FloatArray) -> None:
    if label in sums:
        sums[label] += values
    else:
        sums[label] = values.copy()


def _steps(zero: int, step: float, first: int, last: int) -> tuple[IntArray, int]:
    """Samples from `first` to `last` in step with `zero`, and which of them it is or would be."""
    lowest, highest = int(np.ceil((first - zero) / step)), int(np.floor((last - zero) / step))
    return np.rint(zero + step * np.arange(lowest, highest + 1)).astype(int), -lowest


def _block_means(data: FloatArray, zero: int, sfreq: float) -> Course:
    edges, step = _steps(zero, sfreq / SLOW_RATE, 0, data.shape[1])
    sums = np.add.reduceat(data[:, : edges[-1]], edges[:-1], axis=1)
    return Course(sums / np.diff(edges), step - 1, SLOW_RATE)


def _bin_power(windows: FloatArray, bins: tuple[int, ...]) -> FloatArray:
    """Squared Fourier terms of demeaned Hann windows. For a few bins this outruns the FFT."""
    terms = windows.reshape(-1, windows.shape[-1]) @ _fourier_basis(windows.shape[-1], bins)
    power: FloatArray = terms[:, : len(bins)] ** 2 + terms[:, len(bins) :] ** 2
    return power.reshape(*windows.shape[:-1], len(bins))


@lru_cache(maxsize=4)
def _fourier_basis(length: int, bins: tuple[int, ...]) -> FloatArray:
    phases = 2 * np.pi / length * np.outer(np.arange(length), bins)
    basis = signal.get_window("hann", length)[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
    return np.asarray(basis - basis.mean(axis=0), dtype=np.float32)
