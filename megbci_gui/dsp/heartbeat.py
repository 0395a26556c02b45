"""Subtract the average heartbeat as each beat arrives.

A beat is recognised on the rise of the ECG's R wave, so nothing is delayed. The little of the
artifact that comes before that moment stays in the signal.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.filters import CausalFilter, SampleHold, butterworth

FEWEST_BEATS = 10
_QRS_BAND_HZ = (5.0, 45.0)
_THRESHOLD_SHARE = 0.3  # of the R wave: early on its rise, yet above P and T waves
_REFRACTORY_SECONDS = 0.35
_TEMPLATE_SECONDS = 0.55
_INTERVAL_SECONDS = (0.35, 2.0)
# The heart's field has few spatial patterns; the rest of an average is brain signal and noise.
_TEMPLATE_RANK = 4


@dataclass(frozen=True)
class Heartbeat:
    """The average artifact from the moment of detection, shape (n_channels, n_times)."""

    ecg_name: str
    threshold: float  # in volts, with the sign of the R wave
    template: FloatArray


class BeatDetector:
    """Finds where the filtered ECG passes a threshold, whatever the block sizes."""

    def __init__(self, sfreq: float, threshold: float) -> None:
        self._threshold = threshold
        self._refractory = round(_REFRACTORY_SECONDS * sfreq)
        self._hold, self._filter = SampleHold(), _qrs_filter(sfreq)
        self._ready_at = 0  # counted from the next block's first sample

    def push(self, ecg: FloatArray) -> list[int]:
        """Offsets of the beats in the next samples, shape (n_samples,)."""
        above = self._filter.push(self._hold.push(ecg[None]))[0] / self._threshold > 1
        beats = []
        for offset in np.flatnonzero(above).tolist():
            if offset >= self._ready_at:
                beats.append(offset)
                self._ready_at = offset + self._refractory
        self._ready_at = max(self._ready_at - len(ecg), 0)
        return beats


class HeartbeatRemover:
    """Plays the template, negated, from each beat until it ends or the next beat comes."""

    def __init__(self, template: FloatArray, threshold: float, sfreq: float) -> None:
        self._template, self._threshold, self._sfreq = template, threshold, sfreq
        self.reset()

    def reset(self) -> None:
        """Forget the beat under way, as after a gap."""
        self._detector = BeatDetector(self._sfreq, self._threshold)
        self._played = self._template.shape[1]

    def subtract(self, data: FloatArray, ecg: FloatArray) -> None:
        """Clean `data`, shape (n_channels, n_samples), in place."""
        start = 0
        for beat in self._detector.push(ecg):
            self._play(data[:, start:beat])
            start, self._played = beat, 0
        self._play(data[:, start:])

    def _play(self, data: FloatArray) -> None:
        piece = self._template[:, self._played : self._played + data.shape[1]]
        data[:, : piece.shape[1]] -= piece
        self._played += piece.shape[1]


def find_beats(ecg: FloatArray, sfreq: float) -> tuple[float, list[int]] | None:
    """The threshold that suits this ECG and the beats it finds, or None if it shows no pulse."""
    window = round(_INTERVAL_SECONDS[1] * sfreq)
    if len(ecg) < 2 * window:
        return None
    filtered = _qrs_filter(sfreq).push(SampleHold().push(ecg[None]))[0]
    windows = filtered[: len(ecg) // window * window].reshape(-1, window)
    up, down = np.median(windows.max(axis=1)), np.median(windows.min(axis=1))
    threshold = _THRESHOLD_SHARE * float(up if up >= -down else down)
    # In noise or mains hum, which is all that a loose electrode gives, no peak stands out.
    if abs(threshold) <= 2.5 * np.median(np.abs(filtered)):
        return None
    beats = BeatDetector(sfreq, threshold).push(ecg)
    return (threshold, beats) if len(beats) >= FEWEST_BEATS else None


def average_beat(chunks: Iterable[FloatArray], beats: list[int], sfreq: float) -> FloatArray:
    """The template: the chunks' mean after the beats, tapered to zero at its end."""
    length = round(min(_TEMPLATE_SECONDS * sfreq, np.median(np.diff(beats))))
    # The last beat may be cut short by the end of the data.
    onsets, start, total = np.array(beats[:-1]), 0, None
    for chunk in chunks:
        total = np.zeros((len(chunk), length)) if total is None else total
        stop = start + chunk.shape[1]
        for beat in onsets[(onsets < stop) & (onsets + length > start)]:
            first, last = max(beat, start), min(beat + length, stop)
            total[:, first - beat : last - beat] += chunk[:, first - start : last - start]
        start = stop
    assert total is not None
    mean, tail = total / len(onsets), max(length // 8, 1)
    mean -= mean[:, -tail:].mean(axis=1, keepdims=True)
    mean[:, -tail:] *= np.linspace(1, 0, tail)
    # Weigh channels by their fastest changes, so that sensor types count alike.
    scale = np.median(np.abs(np.diff(mean)), axis=1, keepdims=True) + np.finfo(float).tiny
    courses = np.linalg.svd(mean / scale, full_matrices=False)[2][:_TEMPLATE_RANK]
    template: FloatArray = mean @ courses.T @ courses
    return template


def _qrs_filter(sfreq: float) -> CausalFilter:
    return CausalFilter(butterworth(sfreq, *_QRS_BAND_HZ, order=1))
