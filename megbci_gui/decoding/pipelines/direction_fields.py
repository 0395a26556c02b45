"""Direction from the slow fields around movement onset: Waldert et al. (2008), and our own."""

from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator
from scipy import fft, signal

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.kronecker import FieldVote, KroneckerLda, SourceLda
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.pipelines.base import TrialClassifier
from megbci_gui.decoding.pipelines.head_model import HeadModelOptions, lead_fields
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import AveragingExtractor, Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.dsp.beamformer import LeadFields, why_no_beamformer
from megbci_gui.dsp.filters import butterworth
from megbci_gui.dsp.geometry import head_origin
from megbci_gui.dsp.layout import hand_area_nearness
from megbci_gui.dsp.spectra import band_power, fft_power

Hertz = Annotated[float, Field(ge=0, le=1000)]

_HIGHPASS_HZ = 0.5
_RATE_HZ = 100.0
_LEAD_SECONDS = 0.4  # of signal before the part that is decoded
_TAIL_SECONDS = 0.1  # after it, for the zero-phase filter to settle
_SPECTRUM_SECONDS, _SPECTRUM_STEP_SECONDS = 0.4, 0.08

_AUTO_TOP_HZ = 12.0
_PAPER_HZ = 3.0
_HAND_AREA_NEARNESS = 0.82  # the cosine of 35°
_AUTO_CUTOFFS_HZ = (3.0, 5.0, 8.0)
_AUTO_RISES_SECONDS = (0.2, 0.4)  # into the window: before the movement starts, and as it does
_AUTO_RISE_TIME_SECONDS = 0.06


class SpanOptions(Settings):
    start_seconds: float = Field(0.0, ge=-2, le=4)
    """Where the decoded period starts, from movement onset; 0.4 s before it are read too."""
    stop_seconds: float = Field(0.5, ge=-2, le=4)
    """Where it stops. The answer comes 0.1 s later."""

    @model_validator(mode="after")
    def _span_is_ordered(self) -> Self:
        if self.start_seconds >= self.stop_seconds:
            raise ValueError("start_seconds must be below stop_seconds")
        return self


class RldaOptions(SpanOptions):
    lowpass_hz: float = Field(3.0, ge=1, le=12)
    """The cut-off. The fields are sampled at four times this."""
    band_hz: tuple[Hertz, Hertz] | None = None
    """Decode the power in this band instead, such as [0, 7], [10, 30] or [62, 87]."""


class VoteOptions(SpanOptions):
    paper_share: float = Field(0.67, ge=0, le=1)
    """The weight of Waldert's two LDAs in the vote. By default the three weigh alike."""


class SourceOptions(SpanOptions, HeadModelOptions):
    n_sources: int = Field(24, ge=1, le=200)
    """How many sources are decoded."""
    whole_brain: bool = False
    """Search beyond the hand areas, although vision may then give the target away."""


SpanOptionsT = TypeVar("SpanOptionsT", bound=SpanOptions)


class Projection(AveragingExtractor):
    """Multiplies each high-passed window by a matrix, shape (n_times, n_features)."""

    def __init__(self, spec: WindowSpec, matrix: FloatArray) -> None:
        # An epoch is too short for this filter to settle, and was as a rule filtered already.
        sos = None if spec.epoched else butterworth(spec.rate, _HIGHPASS_HZ, None, 2)
        super().__init__(spec, sos)
        self._matrix = matrix

    def features(self, window: FloatArray) -> FloatArray:
        return window @ self._matrix


class PowerOverTime(AveragingExtractor):
    """The log power in a band, in spectra that end at the given samples of the window."""

    def __init__(self, spec: WindowSpec, band: tuple[float, float], stops: list[int]) -> None:
        super().__init__(spec)
        self._band, self._length = band, round(_SPECTRUM_SECONDS * spec.rate)
        self._stops = sorted({max(stop, self._length) for stop in stops})
        if not band[0] < band[1] <= spec.rate / 2 or self._length > spec.n_times:
            raise MegbciError(
                f"band_hz is {list(band)}; it must rise to at most {spec.rate / 2:g} Hz, in "
                f"trials of at least {_SPECTRUM_SECONDS:g} s. Choose another band."
            )

    def features(self, window: FloatArray) -> FloatArray:
        pieces = np.stack([window[:, stop - self._length : stop] for stop in self._stops], axis=1)
        power = band_power(*fft_power(pieces, self.spec.rate), [self._band])
        logs: FloatArray = np.log(power[:, :, 0] + 1e-60)
        return logs


class _FieldRecipe(TrialClassifier[SpanOptionsT]):
    @classmethod
    def plan(cls, options: SpanOptionsT, data: TrainingData) -> WindowSpec:
        anchor = data.first_anchor("onset", "go")
        start, stop = options.start_seconds - _LEAD_SECONDS, options.stop_seconds + _TAIL_SECONDS
        rate = cls._rate(options)
        return data.per_trial(cls._picks(data), anchor, start, stop, rate)

    @classmethod
    def _picks(cls, data: TrainingData) -> IntArray:
        return data.sensorimotor("both")

    @classmethod
    def _rate(cls, options: SpanOptionsT) -> float:
        return _RATE_HZ

    @property
    def _times(self) -> FloatArray:
        """The middle of the stretch that each sample of a window averages."""
        if self.spec.n_times > 8 * self.spec.rate or self.spec.n_times > 2**12:
            raise MegbciError("The decoder's window is too long for its recipe. Train it again.")
        return self.spec.times - (self.spec.step - 1) / (2 * self.spec.sfreq)

    def _steps(self, seconds: float) -> FloatArray:
        return np.arange(self.options.start_seconds, self.options.stop_seconds + 1e-9, seconds)

    def _slow_samples(self, lowpass_hz: float) -> FloatArray:
        """The matrix that low-passes a window with no delay, and samples it; (n_times, n)."""
        times, wanted = self._times, self._steps(1 / (4 * lowpass_hz))
        sos = butterworth(self.spec.rate, None, lowpass_hz, 3)
        responses = np.eye(len(times))
        if len(sos):
            responses = signal.sosfiltfilt(sos, responses, padtype="even", padlen=len(times) - 1)
        return np.array([np.interp(wanted, times, response) for response in responses])

    def _cosines(self) -> FloatArray:
        n_times = len(self._times)
        n_cosines = max(round(2 * _AUTO_TOP_HZ * n_times / self.spec.rate), 1)
        cosines: FloatArray = fft.dct(np.eye(n_times), norm="ortho")[:, :n_cosines]
        return cosines

    def _priors(self) -> FloatArray:
        """Covariances, among the cosines, of smooth waves that set in around movement onset."""
        times, cosines = self._times, self._cosines()
        since_start = times - (self.options.start_seconds - _LEAD_SECONDS)
        priors = []
        for rise in _AUTO_RISES_SECONDS:
            envelope = 1 / (1 + np.exp((rise - since_start) / _AUTO_RISE_TIME_SECONDS))
            shaped = cosines * envelope[:, None]
            for cutoff in _AUTO_CUTOFFS_HZ:
                likeness = np.exp(-0.5 * (np.pi * cutoff * (times[:, None] - times)) ** 2)
                priors.append(shaped.T @ likeness @ shaped)
        return np.array(priors)


class DirectionRlda(_FieldRecipe[RldaOptions]):
    output_type = "direction"
    summary = "Waldert 2008: fields below 3 Hz, regularised LDA"
    Options = RldaOptions
    n_repeats = 10

    @classmethod
    def _rate(cls, options: RldaOptions) -> float:
        return max(_RATE_HZ, 6 * options.band_hz[1]) if options.band_hz else _RATE_HZ

    def extractor(self) -> Extractor:
        options = self.options
        if options.band_hz:
            wanted = self._steps(_SPECTRUM_STEP_SECONDS)
            stops = np.searchsorted(self.spec.times, wanted, "right").tolist()
            return PowerOverTime(self.spec, options.band_hz, stops)
        return Projection(self.spec, self._slow_samples(options.lowpass_hz))

    def estimator(self) -> ShrinkageLda:
        return ShrinkageLda(by_class=True)


class DirectionAuto(_FieldRecipe[VoteOptions]):
    output_type = "direction"
    summary = "Slow fields: a vote of Waldert's LDA and one with a space × time covariance"
    Options = VoteOptions
    version1_options: ClassVar[dict[str, Any]] = {"paper_share": 0}
    n_repeats = 3

    def extractor(self) -> Extractor:
        if not self.options.paper_share:
            return Projection(self.spec, self._cosines())
        return Projection(self.spec, np.hstack([self._cosines(), self._slow_samples(_PAPER_HZ)]))

    def estimator(self) -> KroneckerLda:
        if not (share := self.options.paper_share):
            return KroneckerLda(self._priors())
        return FieldVote(self._priors(), len(self._steps(1 / (4 * _PAPER_HZ))), share)


class DirectionSource(_FieldRecipe[SourceOptions]):
    output_type = "direction"
    summary = "Slow currents in the hand areas, through a beamformer, as Sudre 2008 proposed"
    Options = SourceOptions
    # The control asks whether anything else in the head tells the directions apart.
    control_options: ClassVar[dict[str, Any]] = {"whole_brain": True}
    _fields: LeadFields | None = None

    @classmethod
    def plan(cls, options: SourceOptions, data: TrainingData) -> WindowSpec:
        if not options.forward_file and (obstacle := why_no_beamformer(data.info)):
            raise MegbciError(f"direction-source cannot run: {obstacle}. Use direction-auto.")
        return super().plan(options, data)

    @classmethod
    def _picks(cls, data: TrainingData) -> IntArray:
        return brain_picks(data.info)

    def extractor(self) -> Extractor:
        return Projection(self.spec, self._cosines())

    def estimator(self) -> SourceLda:
        return SourceLda(self._priors(), self._fields, self.options.n_sources)

    def for_training(self, data: TrainingData) -> Self:
        fields = lead_fields(self.options, data, self.spec.channels)
        ways = fields.positions - head_origin(data.info)
        nearness = hand_area_nearness(ways / np.linalg.norm(ways, axis=1, keepdims=True))
        near = np.flatnonzero(nearness > _HAND_AREA_NEARNESS)
        if near.size and not self.options.whole_brain:
            fields = fields.subset(near)
        return self.but(_fields=fields)
