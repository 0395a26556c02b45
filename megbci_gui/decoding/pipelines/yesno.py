"""Which wrist moves and whether it goes on: as Battapady et al. (2009) did, and our own way."""

from itertools import pairwise
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, softmax
from megbci_gui.decoding.estimators.mahalanobis import BhattacharyyaTree, GeneticMahalanobis
from megbci_gui.decoding.estimators.power import ActivePower, PowerCourse, mean_power
from megbci_gui.decoding.estimators.spatial_filters import Sam
from megbci_gui.decoding.pipelines.base import TrialClassifier, correlation_pattern
from megbci_gui.decoding.pipelines.head_model import HeadModelOptions, lead_fields
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.bands import BandCoefficients, Period
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor, Smoother
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.dsp.beamformer import why_no_beamformer
from megbci_gui.tasks.settings import bounds

_RESPONSE_SECONDS = 2.5
_IMAGINED_DELAY_SECONDS = 0.5
_TRIAL_SECONDS = 4.0
# Until then the signal shows the cue being read.
_REACTION_SECONDS = 0.5
_SHORTEST_PERIOD_SECONDS = 0.25
# Training counts as this many balanced trials of each class, so that a streak pulls little.
_TRAINING_TRIALS = 4


class YesNoOptions(HeadModelOptions):
    space: Literal["auto", "sam", "sensors"] = "auto"
    """SAM virtual channels or sensors; auto takes SAM wherever the sensors' places are known."""
    n_virtual_channels: int = Field(24, ge=1, le=200)
    """How many peaks of the SAM images become virtual channels."""
    virtual_channels_mm: tuple[tuple[float, float, float], ...] = Field((), max_length=200)
    """Places to use instead of the peaks, each [x, y, z] in head coordinates."""
    # A source can lie 7 mm from the grid. A sharper beamformer then takes it for interference.
    regularisation: float = Field(1.0, ge=0.001, le=100)
    """Added to SAM's covariance, as a share of the sensors' mean variance."""
    low_hz: float = Field(15.0, ge=4, le=500)
    """The bottom of the beta band."""
    high_hz: float = Field(30.0, ge=4, le=500)
    """The top of the beta band."""
    control_seconds: float = Field(1.0, ge=_SHORTEST_PERIOD_SECONDS, le=5)
    """The length of the rest before the cue with which SAM compares."""

    @property
    def needs_sam(self) -> bool:
        return self.space == "sam" or bool(
            self.virtual_channels_mm or self.forward_file or self.anatomy
        )

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        if self.space == "sensors" and self.needs_sam:
            raise ValueError('virtual_channels_mm, anatomy and forward_file need space = "sam"')
        return self


class PaperOptions(YesNoOptions):
    active_start_seconds: float | None = Field(None, ge=0, le=30)
    """From the cue to the active window. By default RESPONSE, or 0.5 s later if imagined."""
    active_seconds: float = Field(1.0, ge=_SHORTEST_PERIOD_SECONDS, le=10)
    """The length of the active window."""
    n_features: int = Field(4, ge=1, le=16)
    """How many channels the classifier weighs at once."""
    # The classifiers pool the classes' spreads, and plain power spreads most where it rebounds.
    log_power: bool = True
    """Classify the logarithm of power."""


class AutoOptions(YesNoOptions):
    end_seconds: float | None = Field(None, ge=1, le=30)
    """From the cue to the decision. By default, until STOP or the end of the trial."""
    mu_hz: tuple[float, float] = (8.0, 13.0)
    """The bottom and top of the mu band."""

    recentre: bool = True
    """Take out the mean of the run's earlier answers, so that another day leans to no class."""

    @model_validator(mode="after")
    def _mu_is_a_band(self) -> Self:
        if not 0 < self.mu_hz[0] < self.mu_hz[1]:
            raise ValueError("mu_hz must be two rising frequencies above 0")
        return self


YesNoOptionsT = TypeVar("YesNoOptionsT", bound=YesNoOptions)


class YesNoRecipe(TrialClassifier[YesNoOptionsT]):
    """Its estimator takes `sam`, and finds the virtual channels as it fits."""

    # A beamformer would reach the motor cortex from any sensors.
    control_options: ClassVar[dict[str, Any]] = {
        "space": "sensors",
        "virtual_channels_mm": (),
        "forward_file": None,
        "anatomy": None,
    }
    _sam: Sam | None = None

    @classmethod
    def plan_until(
        cls, options: YesNoOptionsT, data: TrainingData, end_seconds: float
    ) -> WindowSpec:
        """One window a trial, from the control period until `end_seconds` after the cue."""
        picks = brain_picks(data.info)
        spec = data.per_trial(picks, "cue", -options.control_seconds, end_seconds)
        if options.space != "sensors" and (obstacle := _why_no_sam(options, data, spec)):
            if options.needs_sam:
                raise MegbciError(f'SAM cannot run: {obstacle}. Set space = "sensors".')
            notice(f"The decoder works on sensors. SAM cannot run: {obstacle}.")
        if options.virtual_channels_mm:
            notice(
                "The virtual channels were given. If they were chosen from images of these same "
                "trials, the score is too high."
            )
        return spec

    @property
    def control(self) -> Period:
        return -self.spec.before / self.spec.sfreq, 0.0

    @property
    def end_seconds(self) -> float:
        return self.spec.after / self.spec.sfreq

    def for_training(self, data: TrainingData) -> Self:
        options, places, n_peaks = self.options, None, None
        if not _uses_sam(options, data, self.spec):
            return self
        if options.virtual_channels_mm:
            places = np.divide(options.virtual_channels_mm, 1e3)
        else:
            n_peaks = options.n_virtual_channels
        # It holds geometry only, so every fold may share it.
        fields = lead_fields(options, data, self.spec.channels, places)
        return self.but(_sam=Sam(fields, n_peaks, options.regularisation))

    def pattern(self, model: ScoringClassifier, examples: Examples) -> Pattern:
        power = np.log(mean_power(examples.X[:, -1, -1]) + 1e-60)
        outputs = model.predict_proba(examples.X)
        return correlation_pattern(self.spec.channels, power, outputs, "Beta power")


def _uses_sam(options: YesNoOptions, data: TrainingData, spec: WindowSpec) -> bool:
    return options.space != "sensors" and not _why_no_sam(options, data, spec)


def _why_no_sam(options: YesNoOptions, data: TrainingData, spec: WindowSpec) -> str | None:
    if spec.before < _SHORTEST_PERIOD_SECONDS * spec.sfreq - 1:
        return f"the epochs hold under {_SHORTEST_PERIOD_SECONDS:g} s of rest before the cue"
    return None if options.forward_file else why_no_beamformer(data.info)


class PaperRecipe(YesNoRecipe[PaperOptions]):
    Options = PaperOptions

    @classmethod
    def plan(cls, options: PaperOptions, data: TrainingData) -> WindowSpec:
        start, paradigm = options.active_start_seconds, data.paradigm
        if start is None:
            cue_seconds = getattr(paradigm and paradigm.task, "cue_seconds", _RESPONSE_SECONDS)
            start = max(bounds(cue_seconds))  # By then RESPONSE has come in every trial.
            start += _IMAGINED_DELAY_SECONDS if paradigm and paradigm.imagined else 0.0
        end = start + options.active_seconds
        spec = cls.plan_until(options, data, end)
        if spec.after < round(end * spec.sfreq) - 1:
            raise MegbciError(
                f"The active window is {start:g} to {end:g} s, but the epochs end at "
                f"{spec.after / spec.sfreq:g} s. Lower active_start_seconds."
            )
        return spec

    def extractor(self) -> Extractor:
        options = self.options
        active = self.end_seconds - options.active_seconds, self.end_seconds
        beta = options.low_hz, options.high_hz
        return BandCoefficients(self.spec, [beta], [self.control, active])


class YesNoGenetic(PaperRecipe):
    output_type = "yesno"
    summary = "Battapady 2009: SAM beta power, genetic search, Mahalanobis distance"

    def estimator(self) -> ActivePower:
        return ActivePower(
            GeneticMahalanobis(self.options.n_features), self._sam, self.options.log_power
        )


class YesNoTree(PaperRecipe):
    output_type = "yesno"
    summary = "Battapady 2009: SAM beta power, decision tree"

    def estimator(self) -> ActivePower:
        return ActivePower(
            BhattacharyyaTree(self.options.n_features), self._sam, self.options.log_power
        )


class YesNoAuto(YesNoRecipe[AutoOptions]):
    output_type = "yesno"
    summary = "Mu and beta power through the trial, SAM or CSP, shrinkage LDA"
    Options = AutoOptions

    version1_options: ClassVar[dict[str, Any]] = {"recentre": False}

    @classmethod
    def plan(cls, options: AutoOptions, data: TrainingData) -> WindowSpec:
        length = np.median([trial.stop - trial.cue for trial in data.sound_trials])
        end = float(length) / data.sfreq
        if data.paradigm is None:  # Its cues may have no length, and be far apart.
            end = float(np.clip(end, 1, _TRIAL_SECONDS))
        end = options.end_seconds or end
        spec = cls.plan_until(options, data, end)
        if _uses_sam(options, data, spec):
            return spec
        # With no head model to guide it, CSP would overfit the whole head to a few dozen trials.
        return data.per_trial(data.sensorimotor("both"), "cue", -options.control_seconds, end)

    def extractor(self) -> Extractor:
        """Periods of about a second, which is long enough to measure a rhythm's power."""
        start = min(_REACTION_SECONDS, self.end_seconds / 4)
        edges = np.linspace(
            start, self.end_seconds, max(int(self.end_seconds - start + 0.6), 1) + 1
        )
        bands = [self.options.mu_hz, (self.options.low_hz, self.options.high_hz)]
        return BandCoefficients(self.spec, bands, [self.control, *pairwise(edges.tolist())])

    def estimator(self) -> PowerCourse:
        return PowerCourse(self._sam)

    def smoother(self) -> Smoother:
        return RecentredTrials(len(self.spec.outputs)) if self.options.recentre else Smoother()


class RecentredTrials(Smoother):
    """Takes the mean log odds of the earlier trials out of each trial's. It uses no label."""

    def __init__(self, n_classes: int) -> None:
        self._mean, self._weight = np.zeros(n_classes), _TRAINING_TRIALS * n_classes

    def push(self, values: FloatArray, sample: int) -> FloatArray:
        logs = np.log(np.maximum(values, 1e-100))
        change = logs - logs.mean() - self._mean
        self._weight += 1
        self._mean += change / self._weight
        return softmax(change)
