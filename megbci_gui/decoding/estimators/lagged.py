"""Least squares on a signal and its past, from lagged covariances.

The matrix of lagged samples, which is `n_lags` times the size of the signal, is never built.
"""

from itertools import pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from megbci_gui.core.types import FloatArray, IntArray

_ROWS_AT_ONCE = 12_000
# The least penalty, as a share of the mean variance: it keeps filtered signals solvable.
_PENALTY_FLOOR = 1e-12
_RANK_TOLERANCE = 1e-11  # well above the rounding of 32-bit samples


class LaggedMoments:
    """The sums that least squares needs, gathered a piece at a time."""

    def __init__(self, n_lags: int, n_channels: int, n_targets: int) -> None:
        self.n_lags, self.n_rows = n_lags, 0
        self._products = np.zeros((n_lags, n_channels, n_channels))  # x[t] x[t - lag]'
        self._cross = np.zeros((n_lags, n_channels, n_targets + 1))  # x[t - lag] (y[t], 1)'
        self._target_sum = np.zeros(n_targets)
        # The latest samples, newest first, before each unbroken stretch and at its end.
        self._heads: list[FloatArray] = []
        self._tails: list[FloatArray] = []

    def add(self, signal: FloatArray, target: FloatArray) -> None:
        """Add n rows of `target`, and `signal` of shape (n_lags - 1 + n, n_channels)."""
        history, n = self.n_lags - 1, len(target)
        self._products += _lagged_products(signal, self.n_lags)
        padded = np.zeros((self.n_lags, target.shape[1] + 1, len(signal)))
        for lag in range(self.n_lags):
            rows = slice(history - lag, history - lag + n)
            padded[lag, :-1, rows], padded[lag, -1, rows] = target.T, 1
        cross = padded.reshape(-1, len(signal)) @ signal
        self._cross += cross.reshape(self.n_lags, -1, signal.shape[1]).mT
        self._target_sum += target.sum(axis=0)
        self.n_rows += n
        head, tail = signal[:history][::-1].copy(), signal[n:][::-1].copy()
        if self._tails and np.array_equal(self._tails[-1], head):
            self._tails[-1] = tail
        else:
            self._heads.append(head)
            self._tails.append(tail)

    def solve(self, alpha: float, basis: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """Ridge weights, shape (n_lags, n_channels, n_targets) with lag 0 first, and intercepts.

        With a `basis`, shape (n_channels, rank), the fit and its penalty are in that basis.
        """
        cross = self._cross if basis is None else basis.T @ self._cross
        means, target_mean = cross[..., -1] / self.n_rows, self._target_sum / self.n_rows
        covariance = cross[..., :-1] - means[..., None] * self._target_sum
        gram = self._centred_gram(means, basis)
        floor = _PENALTY_FLOOR * np.trace(gram) / len(gram) + np.finfo(float).tiny
        gram.flat[:: len(gram) + 1] += max(alpha, floor)
        # Transposed, it is in LAPACK's order and is factored without a copy.
        factor = linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
        flat = linalg.cho_solve(factor, covariance.reshape(len(gram), -1), check_finite=False)
        weights = flat.reshape(covariance.shape)
        return weights if basis is None else basis @ weights, target_mean - means.ravel() @ flat

    def covariance(self) -> FloatArray:
        """The covariance of the channels, shape (n_channels, n_channels)."""
        mean = self._cross[0, :, -1] / self.n_rows
        covariance: FloatArray = self._products[0] / self.n_rows - np.outer(mean, mean)
        return covariance

    def _centred_gram(self, means: FloatArray, basis: FloatArray | None) -> FloatArray:
        """The upper triangle of the lagged signal's scatter matrix.

        Each row of blocks is the one above, moved by a lag: the sums gain a sample before each
        stretch and lose its last.
        """
        products, edges = self._products, np.stack(self._heads + self._tails, axis=1)
        if basis is not None:
            products, edges = basis.T @ products @ basis, edges @ basis
        n_lags, size = means.shape
        gram = np.zeros((n_lags * size, n_lags * size))
        gram[:size] = np.hstack(list(products)) - self.n_rows * np.outer(means[0], means)
        terms = np.concatenate([edges, means[:-1, None], means[1:, None]], axis=1)
        signs = np.array([*np.repeat([1, -1], len(self._heads)), self.n_rows, -self.n_rows])
        wide = terms.transpose(1, 0, 2).reshape(len(signs), (n_lags - 1) * size)
        for lag in range(1, n_lags):
            above, here, below = (lag - 1) * size, lag * size, (lag + 1) * size
            change = (terms[lag - 1].T * signs) @ wide[:, above:]
            np.add(gram[above:here, above:-size], change, out=gram[here:below, here:])
        return gram


def _lagged_products(signal: FloatArray, n_lags: int) -> FloatArray:
    """The sum of x[t] x[t - lag]' for each lag, over all t that have a full history.

    Cross-spectra of short blocks give the same sums in a seventh of the arithmetic at 20 lags.
    """
    history, n_channels = n_lags - 1, signal.shape[1]
    n_fft = fft.next_fast_len(3 * n_lags + 4, real=True)
    step = n_fft - history
    padded = np.pad(signal, ((0, -(len(signal) - history) % step), (0, 0)))
    blocks = sliding_window_view(padded, n_fft, axis=0)[::step].transpose(2, 0, 1)
    # As a product the transform leaves each frequency's blocks in the order that BLAS wants.
    transform = fft.rfft(np.eye(n_fft), axis=0)
    parts = np.stack([transform.real, transform.imag], axis=1).reshape(-1, n_fft)
    flat, shape = blocks.reshape(n_fft, -1), (len(transform), 2, -1, n_channels)
    past = (parts @ flat).reshape(shape)
    present = (parts[:, history:] @ flat[history:]).reshape(shape)
    spectra = np.empty((2, len(transform), n_channels, n_channels))
    for k, (now, before) in enumerate(zip(present, past, strict=True)):
        spectra[0, k] = now.reshape(-1, n_channels).T @ before.reshape(-1, n_channels)
        spectra[1, k] = now[1].T @ before[0] - now[0].T @ before[1]
    units = np.eye(len(transform))
    inverse = fft.irfft(np.vstack([units, 1j * units]), n_fft)[:, :n_lags]
    return np.tensordot(inverse, spectra.reshape(-1, n_channels, n_channels), axes=(0, 0))


class LaggedRidge(RegressorMixin, BaseEstimator):
    """Ridge regression on each row of a time series and the `n_lags - 1` rows before it.

    An `alpha` of 0 gives ordinary least squares, also where channels depend on each other, as
    after SSS. `coef_` has shape (n_lags, n_channels, n_targets), with the newest row first.
    """

    def __init__(self, n_lags: int = 1, alpha: float = 1.0) -> None:
        self.n_lags = n_lags
        self.alpha = alpha

    def fit(self, X: FloatArray, y: FloatArray, groups: IntArray | None = None) -> Self:
        """Fit to the rows that have a full history. A change in `groups` breaks the series."""
        offset = X.mean(axis=0, dtype=float)  # Left in, a large one would cost the sums digits.
        history = self.n_lags - 1
        moments = LaggedMoments(self.n_lags, X.shape[1], y.shape[1])
        breaks = np.flatnonzero(np.diff([0] if groups is None else groups)) + 1
        for first, last in pairwise([0, *breaks, len(X)]):
            for start in range(first + history, last, _ROWS_AT_ONCE):
                stop = min(start + _ROWS_AT_ONCE, last)
                moments.add(X[start - history : stop] - offset, y[start:stop])
        if not moments.n_rows:
            raise ValueError(f"LaggedRidge needs {self.n_lags} rows in a row, but X has fewer.")
        basis = None if self.alpha else _whitener(moments.covariance())
        self.coef_, intercept = moments.solve(self.alpha, basis)
        self.intercept_ = intercept - offset @ self.coef_.sum(axis=0)
        return self

    def predict(self, X: FloatArray) -> FloatArray:
        """Predict every row, taking the first to have always been there."""
        check_is_fitted(self)
        padded = np.pad(X, ((self.n_lags - 1, 0), (0, 0)), mode="edge")
        return self.predict_windows(sliding_window_view(padded, self.n_lags, axis=0))

    def predict_windows(self, windows: FloatArray) -> FloatArray:
        """Predict the last sample of each window, given shape (n, n_channels, n_times)."""
        parts = (windows[:, :, -1 - lag] @ weights for lag, weights in enumerate(self.coef_))
        predicted: FloatArray = sum(parts, self.intercept_)
        return predicted


def _whitener(covariance: FloatArray) -> FloatArray:
    """A basis of the directions in which the channels vary, each with unit variance."""
    spread = np.sqrt(np.diag(covariance).clip(0))
    spread[spread == 0] = np.inf
    variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    spanned = variances > _RANK_TOLERANCE * variances[-1]
    basis: FloatArray = axes[:, spanned] / np.sqrt(variances[spanned]) / spread[:, None]
    return basis
