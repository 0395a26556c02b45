"""Endless signals. Each call of `take(n)` gives the next samples, shape (n_signals, n)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import signal

from megbci_gui.core.types import FloatArray


class FilteredNoise:
    """Independent signals of unit variance, with the spectrum of a filter."""

    def __init__(self, sos: FloatArray, n_signals: int, rng: np.random.Generator) -> None:
        response = signal.sosfilt(sos, signal.unit_impulse(2**14))
        self._sos = sos.copy()
        self._sos[0, :3] /= np.linalg.norm(response) / np.sqrt(12)
        self._rng = rng
        self._state = np.zeros((len(sos), n_signals, 2))
        self.take(1500)  # Let the filter settle.

    def take(self, n: int) -> FloatArray:
        """The next samples, shape (n_sources, n)."""
        # Uniform noise is far quicker to draw, and the filter makes it nearly Gaussian.
        white = self._rng.random((self._state.shape[1], n)) - 0.5
        samples, self._state = signal.sosfilt(self._sos, white, zi=self._state)
        return np.asarray(samples)


def pink(n_signals: int, sfreq: float, rng: np.random.Generator) -> FilteredNoise:
    """Power that falls as 1/f from 0.3 to 30 Hz, and faster above, as the cortex's does."""
    zeros, poles = (np.exp(-2 * np.pi * np.array(hz) / sfreq) for hz in ([1, 10], [0.3, 3, 30]))
    return FilteredNoise(signal.zpk2sos(zeros, poles, 1), n_signals, rng)


def rhythm(
    band_hz: tuple[float, float], n_signals: int, sfreq: float, rng: np.random.Generator
) -> FilteredNoise:
    """Oscillations that wax and wane within a band."""
    sos = signal.butter(2, band_hz, "bandpass", fs=sfreq, output="sos")
    return FilteredNoise(sos, n_signals, rng)


class Mains:
    """The mains and those of its next two harmonics that the sampling rate can hold."""

    def __init__(self, hz: float, sfreq: float, rng: np.random.Generator) -> None:
        cycles = np.array([1, 2, 3]) * hz / sfreq
        self._steps = 2 * np.pi * cycles
        self._amplitudes = np.array([1.0, 0.15, 0.3]) * (cycles < 0.5)
        self._phases = rng.uniform(0, 2 * np.pi, 3)

    def take(self, n: int) -> FloatArray:
        """The next samples, shape (n_sources, n)."""
        phases = self._phases[:, None] + self._steps[:, None] * np.arange(n)
        self._phases = (self._phases + n * self._steps) % (2 * np.pi)
        return np.asarray(self._amplitudes[None] @ np.sin(phases))


class Recurring:
    """A shape, (n_signals, n_samples), that returns after each interval, given in samples."""

    def __init__(self, shape: FloatArray, interval: Callable[[], float]) -> None:
        self._shape = shape
        self._interval = interval
        self._ahead = np.zeros((len(shape), round(interval() / 2)))

    def take(self, n: int) -> FloatArray:
        """The next samples, shape (n_sources, n)."""
        while self._ahead.shape[1] < n:
            pause = max(round(self._interval()) - self._shape.shape[1], 0)
            self._ahead = np.hstack([self._ahead, self._shape, np.zeros((len(self._shape), pause))])
        samples, self._ahead = self._ahead[:, :n], self._ahead[:, n:]
        return samples


def heartbeat(sfreq: float, rng: np.random.Generator) -> Recurring:
    """Two components of the heart's vector, at about 66 beats a minute; the R wave is 1."""
    times = np.arange(0, 0.65, 1 / sfreq)
    p_q_r_s_t = [(0.08, 0.022), (0.215, 0.008), (0.24, 0.01), (0.265, 0.009), (0.49, 0.042)]
    heights = np.array([[0.1, -0.12, 1.0, -0.22, 0.25], [0.05, 0.2, 0.1, -0.5, 0.15]])
    return Recurring(heights @ bumps(times, p_q_r_s_t), lambda: sfreq * rng.normal(0.91, 0.04))


def blinks(sfreq: float, rng: np.random.Generator) -> Recurring:
    """Blinks of height 1, as seldom as in someone who was asked to hold them back."""
    times = np.arange(0, 0.5, 1 / sfreq)
    shape = np.array([[0.8, 0.4]]) @ bumps(times, [(0.14, 0.035), (0.21, 0.06)])
    return Recurring(shape / shape.max(), lambda: sfreq * (2 + rng.exponential(22)))


def bumps(times: FloatArray, centres_and_widths: Sequence[tuple[float, float]]) -> FloatArray:
    """Gaussians of height 1, shape (n_bumps, n_times)."""
    return np.array(
        [np.exp(-0.5 * ((times - at) / width) ** 2) for at, width in centres_and_widths]
    )
