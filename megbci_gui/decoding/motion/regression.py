"""Least squares on a signal and its past, from lagged covariances.

The matrix of lagged samples, which is `n_lags` times the size of the signal, is never built.
"""

from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from megbci_gui.core.types import FloatArray

_ROWS_AT_ONCE = 12_000
# The least penalty, as a share of the mean variance: it keeps dependent channels solvable.
_PENALTY_FLOOR = 1e-12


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
        history = self.n_lags - 1
        for start in range(0, len(target), _ROWS_AT_ONCE):
            stop = start + _ROWS_AT_ONCE
            self._add(signal[start : stop + history], target[start:stop])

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

    def _add(self, signal: FloatArray, target: FloatArray) -> None:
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


def lagged_sum(signal: FloatArray, weights: FloatArray) -> FloatArray:
    """The weighted sum at each sample that has a full history, shape (n, n_targets).

    `signal` has shape (n_lags - 1 + n, n_channels), and `weights` are as `solve` gives them.
    """
    history = len(weights) - 1
    n = len(signal) - history
    total = np.zeros((n, weights.shape[2]))
    for lag, weight in enumerate(weights):
        total += signal[history - lag : history - lag + n] @ weight
    return total


class LaggedRidge(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Ridge regression on each row of a time series and the `n_lags - 1` rows before it.

    Fitting leaves out the first targets, which lack a history. Predicting takes the first row
    to have always been there.
    """

    def __init__(self, n_lags: int = 1, alpha: float = 1.0) -> None:
        self.n_lags = n_lags
        self.alpha = alpha

    def fit(self, X: FloatArray, y: FloatArray) -> Self:
        X, y = validate_data(
            self, X, y, dtype=float, multi_output=True, ensure_min_samples=self.n_lags + 1
        )
        targets = np.asarray(y, dtype=float).reshape(len(y), -1)[self.n_lags - 1 :]
        offset = X.mean(axis=0)  # Left in, a large one would cost the sums their digits.
        moments = LaggedMoments(self.n_lags, X.shape[1], targets.shape[1])
        moments.add(X - offset, targets)
        self.coef_, intercept = moments.solve(self.alpha)
        self.intercept_ = (intercept - offset @ self.coef_.sum(axis=0)).reshape(y.shape[1:])
        return self

    def predict(self, X: FloatArray) -> Any:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        padded = np.pad(X, ((self.n_lags - 1, 0), (0, 0)), mode="edge")
        return lagged_sum(padded, self.coef_).reshape(-1, *self.intercept_.shape) + self.intercept_
