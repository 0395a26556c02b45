"""Grasp against rest as Foldes et al. (2011) decoded it."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.design import Context, Design
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.families.grasp import GraspMethod, GraspOptions
from megbci_gui.decoding.windows import Extractor
from megbci_gui.dsp.layout import Side


class GraspLdaOptions(GraspOptions):
    low_hz: float = Field(8.0, gt=0, le=1000)
    """The lowest frequency used."""
    high_hz: float = Field(28.0, gt=0, le=1000)
    """The highest frequency used."""
    side: Side | None = None
    """The hemisphere whose sensors are used. By default, the one opposite the hand."""

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        return self


class LogSpectrum(Extractor):
    """The log of the Hann periodogram at some of the FFT's bins, shape (n_channels, n_bins)."""

    def __init__(self, design: Design, low_hz: float, high_hz: float) -> None:
        super().__init__(design)
        n, seconds = design.n_times, design.n_times / design.rate
        first, last = max(round(low_hz * seconds), 1), round(high_hz * seconds)
        if not first <= last < n / 2:
            raise MegbciError(
                f"Windows of {seconds:.3g} s at {design.rate:g} Hz cannot resolve {low_hz:g} to "
                f"{high_hz:g} Hz. Change high_hz or window_seconds."
            )
        self._bins = slice(first, last + 1)
        self._taper = np.hanning(n + 1)[:-1]

    def features(self, window: FloatArray) -> FloatArray:
        # The same bits as `mean`, whose wrapper shows in the latency.
        tapered = window - np.add.reduce(window, axis=1, keepdims=True) / window.shape[1]
        tapered *= self._taper
        spectrum = np.fft.rfft(tapered)[:, self._bins]
        return np.log(spectrum.real**2 + spectrum.imag**2 + 1e-60).astype(np.float32)


class GraspLda(GraspMethod[GraspLdaOptions]):
    Options = GraspLdaOptions

    @classmethod
    def plan(cls, options: GraspLdaOptions, context: Context) -> Design:
        picks = context.sensorimotor(options.side or context.side_opposite_the_hand)
        return context.per_hop(picks, options.window_seconds, options.hop_seconds)

    def extractor(self) -> Extractor:
        return LogSpectrum(self.design, self.options.low_hz, self.options.high_hz)

    def estimator(self) -> ShrinkageLda:
        return ShrinkageLda()
