"""Spatial filters for rhythms: SAM virtual channels, and common spatial patterns.

Trials have shape (n_trials, n_periods, n_channels, n_coefficients), for one band. The first
period is the control and the last is the active one. The coefficients are scaled so that
`trial @ trial.T` is the band's covariance in that period.
"""

from dataclasses import dataclass

import numpy as np

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.base import matrix_function
from megbci_gui.dsp.beamformer import LeadFields, peaks_in_turn, sam_weights, source_power

_MOST_COMPONENTS = 64
_CSP_SHRINKAGE = 0.01
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Sam:
    """Virtual channels go at `n_peaks` peaks of the images, or with None at every source."""

    fields: LeadFields
    n_peaks: int | None
    regularisation: float


@dataclass(frozen=True)
class VirtualChannels:
    """`images` are the change of power from control to active, as a fraction, at each source."""

    weights: FloatArray  # (n_virtual, n_channels)
    positions: FloatArray  # (n_virtual, 3)
    images: FloatArray  # (n_classes, n_sources)


def mean_covariance(periods: FloatArray) -> FloatArray:
    """The covariance averaged over all leading axes of (..., n_channels, n_coefficients)."""
    rows = np.array(periods.mT, dtype=float, order="C").reshape(-1, periods.shape[-2])
    n_periods = len(rows) // periods.shape[-1]
    rows = rows[rows.any(axis=1)]  # Narrow bands and short periods are padded with zeros.
    covariance: FloatArray = rows.T @ rows / n_periods
    return covariance


def virtual_channels(
    sam: Sam, controls: FloatArray, actives: FloatArray, codes: IntArray
) -> VirtualChannels:
    """One beamformer for all classes, each class's image, and the virtual channels.

    Both periods have shape (n_trials, n_channels, n_coefficients). `codes` are those of `actives`.
    """
    control = mean_covariance(controls)
    active = [mean_covariance(actives[codes == code]) for code in np.unique(codes)]
    pooled, positions = (control + np.mean(active, axis=0)) / 2, sam.fields.positions
    weights = sam_weights(sam.fields, pooled, sam.regularisation).astype(np.float32)
    covariances = np.array([control, *active], dtype=np.float32)
    powers = np.array([source_power(weights, each) for each in covariances], dtype=float)
    ratios = np.maximum(powers[1:], _TINY) / np.maximum(powers[0], _TINY)
    sources: IntArray = np.arange(len(weights))
    if sam.n_peaks is not None:
        sources = peaks_in_turn(positions, np.abs(np.log(ratios)), sam.n_peaks)
    return VirtualChannels(weights[sources], positions[sources], ratios - 1)


def trial_csp(trials: FloatArray, codes: IntArray, n_filters: int) -> FloatArray:
    """The filters whose power differs most between a class and the others, best first.

    Classes are compared over the whole trial and in its last period, since a rebound comes late
    and has a source of its own. The shape is (n_filters, n_channels).
    """
    classes = range(codes.max() + 1)
    whole = np.array([mean_covariance(trials[codes == code, 1:]) for code in classes])
    last = np.array([mean_covariance(trials[codes == code, -1]) for code in classes])
    basis = _principal_axes(whole.mean(axis=0))
    ranked = [_contrasts(basis.T @ covariances @ basis) for covariances in (whole, last)]
    # With two classes, the second's contrast is the first's again.
    lists = np.concatenate([each[: 1 if len(classes) == 2 else None] for each in ranked])
    filters: FloatArray = lists.swapaxes(0, 1).reshape(-1, basis.shape[1])[:n_filters] @ basis.T
    return filters


def _principal_axes(covariance: FloatArray) -> FloatArray:
    """The strongest axes of the standardised channels, which T and T/m then share alike."""
    spread = np.sqrt(np.diag(covariance))
    spread[spread == 0] = np.inf
    axes: FloatArray = np.linalg.eigh(covariance / np.outer(spread, spread))[1]
    return axes[:, -_MOST_COMPONENTS:] / spread[:, None]


def _contrasts(covariances: FloatArray) -> FloatArray:
    """Each class's filters against the rest, best first; (n_classes, n_filters, n_axes)."""
    n_classes, size, _ = covariances.shape
    floor = _CSP_SHRINKAGE * np.trace(covariances.mean(axis=0)) / size + _TINY
    own = covariances + floor * np.eye(size)
    rests = (own.sum(axis=0) - own) / (n_classes - 1)
    return np.array([csp_filters(np.array(pair)) for pair in zip(own, rests, strict=True)])


def csp_filters(covariances: FloatArray) -> FloatArray:
    """Common spatial patterns of the classes' covariances, shape (n_classes, n, n).

    The rows of the result whiten the mean covariance, and the classes differ most in the first.
    """
    whitener = matrix_function(covariances.mean(axis=0), lambda values: values**-0.5)
    contrasts = whitener @ covariances @ whitener - np.eye(len(whitener))
    filters: FloatArray = np.linalg.eigh((contrasts @ contrasts).sum(axis=0))[1].T[::-1] @ whitener
    return filters
