"""Power spectra of many short windows at once. Time is always the last axis."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray

# Prediction errors below this share of the terms that cancelled have lost too many digits.
_BURG_CANCELLATION = 1e-10


def fft_power(data: FloatArray, sfreq: float) -> tuple[FloatArray, FloatArray]:
    """Frequencies in Hz, and the Hann periodogram in unit²/Hz, shape (..., n_freqs)."""
    n_times = data.shape[-1]
    taper = _hann(n_times)
    spectrum = fft.rfft((data - data.mean(axis=-1, keepdims=True)) * taper)
    power = (spectrum.real**2 + spectrum.imag**2) / (sfreq * (taper @ taper))
    power[..., 1 : (n_times + 1) // 2] *= 2  # These bins stand for their negative twins too.
    return fft.rfftfreq(n_times, 1 / sfreq), power


@lru_cache(maxsize=16)
def _hann(n_times: int) -> FloatArray:
    return np.hanning(n_times + 1)[:-1]


def band_power(
    freqs: FloatArray, power: FloatArray, bands: Sequence[tuple[float, float]]
) -> FloatArray:
    """Mean power in each band, edges included, shape (..., n_bands).

    A band that falls between two bins takes the nearer one.
    """
    members = np.array([(freqs >= low) & (freqs <= high) for low, high in bands], dtype=float)
    for row, band in zip(members, bands, strict=True):
        if not row.any():
            row[np.abs(freqs - np.mean(band)).argmin()] = 1
    means: FloatArray = power @ (members / members.sum(axis=1, keepdims=True)).T
    return means


def burg(data: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
    """Burg's autoregressive fit of each row, after removing its mean.

    Returns the coefficients a of x[t] = a[0] x[t-1] + a[1] x[t-2] + ... + noise, shape
    (..., order), and the variance of the noise, shape (...). Both are zero for a flat row.
    """
    n_times = data.shape[-1]
    if not 0 < order < n_times:
        raise MegbciError(
            f"A Burg spectrum of order {order} needs more than {order} samples, but the window "
            f"has {n_times}. Lengthen the window or lower the order."
        )
    rows = data.reshape(-1, n_times).astype(float)
    rows -= rows.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        coefficients, variance = _fast_burg(rows, order)
        size = np.vecdot(rows, rows) / n_times * (1 + np.vecdot(coefficients, coefficients))
        inexact = ~(variance > _BURG_CANCELLATION * size)
    if inexact.any():
        coefficients[inexact], variance[inexact] = _burg_lattice(rows[inexact], order)
    return coefficients.reshape(*data.shape[:-1], order), variance.reshape(data.shape[:-1])


def _fast_burg(rows: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
    """Burg's recursion on autocorrelations, so that its steps never sweep the samples.

    This is Vos's rearrangement: `a` is the error filter, and `g` its product with the summed
    forward and backward covariance matrix, whose next column is `r`.
    """
    n_rows, n_times = rows.shape
    c = np.array([np.vecdot(rows[:, lag:], rows[:, : n_times - lag]) for lag in range(order + 1)])
    head, tail = rows[:, : order + 1].T.copy(), rows[:, ::-1][:, : order + 1].T.copy()
    a, g, r = np.zeros((3, order + 1, n_rows))
    a[0], g[0], g[1], r[-1] = 1, 2 * c[0] - head[0] ** 2 - tail[0] ** 2, 2 * c[1], 2 * c[1]
    for m in range(1, order + 1):
        energy = _column_dot(a[:m], g[:m])
        k = -_column_dot(a[:m], g[m:0:-1]) / energy
        a[: m + 1] += k * a[m::-1]
        if m < order:
            g[: m + 1] += k * g[m::-1]
            for edge in (head, tail):
                r[-m:] -= edge[:m] * edge[m]
                g[: m + 1] -= edge[m::-1] * _column_dot(edge[m::-1], a[: m + 1])
            r[-m - 1] = 2 * c[m + 1]
            g[m + 1] = _column_dot(r[-m - 1 :], a[: m + 1])
    return -a[1:].T, (1 - k**2) * energy / (2 * (n_times - order))


def _column_dot(left: FloatArray, right: FloatArray) -> FloatArray:
    products: FloatArray = np.einsum("ij,ij->j", left, right)
    return products


def _burg_lattice(rows: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
    """The textbook recursion: slower, but exact however predictable the signal is."""
    forward = backward = rows
    coefficients = np.zeros((len(rows), order))
    for m in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        k = 2 * np.vecdot(forward, backward) / np.maximum(energy, np.finfo(float).tiny)
        forward, backward = forward - k[:, None] * backward, backward - k[:, None] * forward
        coefficients[:, :m] -= k[:, None] * coefficients[:, :m][:, ::-1]
        coefficients[:, m] = k
    return coefficients, (1 - k**2) * energy / (2 * forward.shape[1])


def burg_power(data: FloatArray, sfreq: float, freqs: FloatArray, order: int) -> FloatArray:
    """The maximum-entropy spectrum at `freqs` in unit²/Hz, shape (..., n_freqs)."""
    coefficients, variance = burg(data, order)
    phases = 2 * np.pi / sfreq * np.outer(np.arange(1, order + 1), freqs)
    response = (1 - coefficients @ np.cos(phases)) ** 2 + (coefficients @ np.sin(phases)) ** 2
    power: FloatArray = 2 / sfreq * variance[..., None] / np.maximum(response, 1e-30)
    return power
