"""Grasp against rest: what its recipes share, and that of Foldes et al. (2011)."""

from typing import Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.hand.self_paced import Pacing, SelfPacedControl, fit_levels
from megbci_gui.decoding.pipelines.base import HopClassifier
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor, Smoother
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.dsp.layout import Side

_USUAL = Pacing()


Hemisphere = Literal["left", "right", "both", "opposite"]


def hemisphere(side: Hemisphere | None, data: TrainingData) -> Side:
    """The side that an option names. None is `opposite`, which is the one opposite the hand."""
    if side is not None and side != "opposite":
        return side
    if side and data.side_opposite_the_hand == "both":
        notice("The runs do not name one hand, so both sides are used. Set side to left or right.")
    return data.side_opposite_the_hand


class GraspOptions(Settings):
    window_seconds: float = Field(0.384, ge=0.1, le=4)
    """The length of the window that each decision reads."""
    hop_seconds: float = Field(0.016, ge=0.005, le=1)
    """The time between decisions."""
    reaction_seconds: float = Field(0.5, ge=0, le=10)
    """The time after each cue that is left out of training and of scores."""


class SelfPacedOptions(GraspOptions):
    smoothing_seconds: float = Field(_USUAL.smoothing_seconds, ge=0, le=5)
    """The time constant over which the evidence for a grasp accumulates."""
    false_share: float = Field(_USUAL.false_share, gt=0, le=0.5)
    """The share of held-out rest that may lie above the threshold at which the hand closes."""
    recentre_seconds: float = Field(_USUAL.memory_seconds, ge=0, le=3600)
    """The time over which the decoder follows drift; 0 for never, not even by the cues."""

    @property
    def pacing(self) -> Pacing:
        return Pacing(self.smoothing_seconds, self.false_share, self.recentre_seconds)


GraspOptionsT = TypeVar("GraspOptionsT", bound=GraspOptions)
SelfPacedOptionsT = TypeVar("SelfPacedOptionsT", bound=SelfPacedOptions)


class GraspRecipe(HopClassifier[GraspOptionsT]):
    thinning = 0.2

    @property
    def reaction_seconds(self) -> float:
        return self.options.reaction_seconds


class SelfPacedRecipe(GraspRecipe[SelfPacedOptionsT]):
    """With the classes rest and grasp, its outputs go through `SelfPacedControl`."""

    @property
    def self_paced(self) -> bool:
        return self.spec.outputs == OUTPUT_NAMES["grasp"]

    @property
    def pacing(self) -> Pacing:
        return self.options.pacing

    def calibrate(self, examples: Examples, outputs: FloatArray) -> dict[str, FloatArray]:
        return {"levels": fit_levels(examples, outputs, self.pacing)} if self.self_paced else {}

    def smoother(self) -> Smoother:
        if not self.self_paced:
            return Smoother()
        return SelfPacedControl(self.reference["levels"], self.spec.sfreq, self.pacing)


class GraspLdaOptions(SelfPacedOptions):
    low_hz: float = Field(8.0, gt=0, le=1000)
    """The lowest frequency used."""
    high_hz: float = Field(28.0, gt=0, le=1000)
    """The highest frequency used."""
    side: Hemisphere | None = None
    """The hemisphere whose sensors are used. By default, the one opposite the hand."""

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        return self


class LogSpectrum(Extractor):
    """The log of the Hann periodogram at some of the FFT's bins, shape (n_channels, n_bins)."""

    def __init__(self, spec: WindowSpec, low_hz: float, high_hz: float) -> None:
        super().__init__(spec)
        n, seconds = spec.n_times, spec.n_times / spec.rate
        first, last = max(round(low_hz * seconds), 1), round(high_hz * seconds)
        if not first <= last < n / 2:
            raise MegbciError(
                f"Windows of {seconds:.3g} s at {spec.rate:g} Hz cannot resolve {low_hz:g} to "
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


class GraspLda(GraspRecipe[GraspLdaOptions]):
    """Its offline scores are the paper's, of single windows. Self-paced control is for feedback."""

    output_type = "grasp"
    summary = "Foldes 2011: 8-28 Hz power, LDA"
    Options = GraspLdaOptions

    @classmethod
    def plan(cls, options: GraspLdaOptions, data: TrainingData) -> WindowSpec:
        picks = data.sensorimotor(hemisphere(options.side, data))
        return data.per_hop(picks, options.window_seconds, options.hop_seconds)

    @property
    def pacing(self) -> Pacing:
        return self.options.pacing

    def extractor(self) -> Extractor:
        return LogSpectrum(self.spec, self.options.low_hz, self.options.high_hz)

    def estimator(self) -> ShrinkageLda:
        return ShrinkageLda()
