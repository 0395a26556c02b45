"""A trial's rhythms as a few Fourier coefficients, from which any spatial filter's power follows.

A second of the beta band is 32 numbers a channel, so every trial of a run fits in memory and
each fold can find its own beamformer without reading the recording again.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import windows

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor

Period = tuple[float, float]  # seconds from the trial's anchor
Band = tuple[float, float]  # Hz

# Enough to keep slow fields from leaking in, while most samples keep their full weight.
_TAPERED_SHARE = 0.25
_FEWEST_SAMPLES = 4


class BandCoefficients(Extractor):
    """Features of shape (n_bands, n_periods, n_channels, n_coefficients), padded with zeros.

    A channel's squared coefficients sum to its mean square in that band and period.
    """

    def __init__(self, spec: WindowSpec, bands: Sequence[Band], periods: Sequence[Period]) -> None:
        super().__init__(spec)
        if (highest := max(high for _, high in bands)) >= spec.rate / 2:
            raise MegbciError(
                f"A band up to {highest:g} Hz needs a sampling rate above {2 * highest:g} Hz, but "
                f"the data have {spec.rate:g} Hz. Choose a lower band."
            )
        edges = np.round(np.multiply(periods, spec.rate) + spec.before).astype(int)
        self._spans = [slice(*span) for span in edges.clip(0, spec.n_times).tolist()]
        self._bases = [
            [band_basis(span.stop - span.start, spec.rate, band) for span in self._spans]
            for band in bands
        ]
        width = max(basis.shape[1] for bases in self._bases for basis in bases)
        self._shape = len(bands), len(periods), len(spec.channels), width

    def filter(self, clean: FloatArray) -> FloatArray:
        return super().filter(clean).astype(np.float32)

    def features(self, window: FloatArray) -> FloatArray:
        features = np.zeros(self._shape, np.float32)
        for period, span in enumerate(self._spans):
            samples = window[:, span].astype(np.float32, copy=False)
            for band, bases in zip(features, self._bases, strict=True):
                band[period, :, : bases[period].shape[1]] = samples @ bases[period]
        return features


def band_basis(n_times: int, rate: float, band: Band) -> FloatArray:
    """Tapered cosines and sines at the band's bins, blind to an offset and to a steady drift."""
    if n_times < _FEWEST_SAMPLES:
        return np.zeros((n_times, 0), np.float32)
    first, last = (max(round(edge * n_times / rate), 1) for edge in band)
    phases = 2 * np.pi / n_times * np.outer(np.arange(n_times), np.arange(first, last + 1))
    taper = windows.tukey(n_times, _TAPERED_SHARE, sym=False)[:, None]
    waves = taper * np.hstack([np.cos(phases), np.sin(phases)])
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, n_times), 2))[0]
    waves -= trends @ (trends.T @ waves)
    basis: FloatArray = waves * np.sqrt(2 / (n_times * (taper**2).sum()))
    return basis.astype(np.float32)
