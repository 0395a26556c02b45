"""Causal filters that carry their state from block to block."""

from collections.abc import Callable
from contextlib import suppress
from math import isfinite

import numpy as np
from scipy import signal

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray

_NOTCH_WIDTH_HZ = 2.0
# No unit makes a real sample this large, and its square still fits a 32-bit float.
LARGEST_SAMPLE = 1e15


def butterworth(sfreq: float, low: float | None, high: float | None, order: int = 4) -> FloatArray:
    """Second-order sections that pass `low` to `high` Hz; None leaves that side open.

    A `high` at or past the Nyquist frequency also leaves its side open.
    """
    if low is not None and low >= sfreq / 2:
        raise MegbciError(
            f"A band from {low:g} Hz needs a sampling rate above {2 * low:g} Hz, but the data "
            f"have {sfreq:g} Hz. Choose a lower band."
        )
    if high is not None and high >= sfreq / 2:
        high = None
    if not low and high is None:
        return np.empty((0, 6))
    edges, kind = (
        (high, "lowpass") if not low else ((low, high), "bandpass") if high else (low, "highpass")
    )
    sos: FloatArray = signal.butter(order, edges, kind, fs=sfreq, output="sos")
    return sos


def notches(sfreq: float, mains_hz: float, n_harmonics: int) -> FloatArray:
    """Second-order sections that stop the multiples of the mains frequency below Nyquist."""
    return notches_at(sfreq, mains_hz * np.arange(1, n_harmonics + 1))


def notches_at(sfreq: float, centres: FloatArray, quality: float | None = None) -> FloatArray:
    """Second-order sections that stop these frequencies, in Hz, shape (n_sections, 6).

    Each is 2 Hz wide, or as wide as its frequency over `quality`.
    """
    sections = [
        np.concatenate(signal.iirnotch(centre, quality or centre / _NOTCH_WIDTH_HZ, fs=sfreq))
        for centre in centres[centres < sfreq / 2 - _NOTCH_WIDTH_HZ]
    ]
    return np.reshape(sections, (-1, 6))


def _sosfilt_in_place(sos: FloatArray, data: FloatArray, state: FloatArray) -> None:
    """Advance `data` and `state`, shape (n_channels, n_sections, 2), both in C order."""
    data[:], after = signal.sosfilt(sos, data, zi=state.swapaxes(0, 1))
    state[:] = after.swapaxes(0, 1)


def _quickest_sosfilt() -> Callable[[FloatArray, FloatArray, FloatArray], None]:
    """On one hop, `sosfilt` spends longer on its arguments than on the signal.

    The loop inside it is private, so it is used only if it is there and gives the same bits.
    """
    with suppress(ImportError, TypeError, ValueError):
        from scipy.signal._sosfilt import _sosfilt

        sos, outcomes = notches(1000, 50, 2), []
        for loop in (_sosfilt_in_place, _sosfilt):
            data, state = np.arange(15.0).reshape(3, 5), np.arange(12.0).reshape(3, 2, 2)
            loop(sos, data, state)
            outcomes.append(data.tobytes() + state.tobytes())
        if outcomes[0] == outcomes[1]:
            return loop
    return _sosfilt_in_place


_SOSFILT = _quickest_sosfilt()


class CausalFilter:
    """An IIR filter whose output, bit for bit, does not depend on the block sizes.

    It starts as if its first sample had always been there, so an offset causes no ringing.
    """

    def __init__(self, sos: FloatArray) -> None:
        self._sos = np.array(sos, dtype=float, order="C")
        self._step_state = signal.sosfilt_zi(self._sos) if len(sos) else np.empty((0, 2))
        self._state: FloatArray | None = None

    def push(self, data: FloatArray) -> FloatArray:
        """Filter the next samples, shape (n_channels, n_samples)."""
        if not len(self._sos) or not data.size:
            return np.asarray(data, dtype=float)
        if self._state is None or not isfinite(np.vdot(self._state, self._state)):
            self._state = self._restarted(data[:, 0])
        if len(data) != len(self._state):  # The compiled loop would not notice.
            raise ValueError(f"This filter has {len(self._state)} channels, not {len(data)}.")
        filtered = np.array(data, dtype=float, order="C")
        _SOSFILT(self._sos, filtered, self._state)
        return filtered

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._state = None

    def _restarted(self, first: FloatArray) -> FloatArray:
        """The state with every new channel, or one that met NaN, settled on `first`."""
        first = np.where(np.isfinite(first), first, 0.0)
        state = self._step_state * first[:, None, None]
        if self._state is not None:
            sound = np.isfinite(self._state).all(axis=(1, 2))
            state[sound] = self._state[sound]
        return np.ascontiguousarray(state)


class SampleHold:
    """Replaces NaN, infinite and overflowing samples with the channel's last good one."""

    def __init__(self) -> None:
        self._last: FloatArray | None = None

    def push(self, data: FloatArray) -> FloatArray:
        """Mend the next samples, shape (n_channels, n_samples). Sound data are not copied."""
        if not data.size:
            return data
        if not np.vdot(data, data) < LARGEST_SAMPLE**2 / 2:  # One pass finds any fault.
            data = self._mended(data)
        self._last = data[:, -1].copy()
        return data

    def reset(self) -> None:
        """Forget the last good samples, as after a gap."""
        self._last = None

    def _mended(self, data: FloatArray) -> FloatArray:
        last = np.zeros(len(data), data.dtype) if self._last is None else self._last
        padded = np.column_stack([last, data])
        good = np.abs(padded) < LARGEST_SAMPLE
        latest_good = np.maximum.accumulate(good * np.arange(padded.shape[1]), axis=1)
        return np.take_along_axis(padded, latest_good[:, 1:], axis=1)
