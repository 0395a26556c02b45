"""A user's scikit-learn classifier, fed by the causal signal path and saved with skops."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self, TypeVar

import mne
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.calibration import CalibratedClassifierCV

from megbci_gui.core.channels import brain_picks, type_picks
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.storing import from_skops, replaced, to_skops
from megbci_gui.decoding.pipelines.base import Recipe, TrialClassifier, correlation_pattern
from megbci_gui.decoding.pipelines.grasp import (
    Hemisphere,
    SelfPacedOptions,
    SelfPacedRecipe,
    hemisphere,
)
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.trials import Classes, cue_labels
from megbci_gui.dsp.filters import butterworth
from megbci_gui.storage.recording import Recording
from megbci_gui.tasks.scripted import TASKS

_LONGEST_TRIAL_SECONDS = 4.0


class WindowOptions(Settings):
    band_hz: tuple[float, float] | None = None
    """The band that a causal filter passes. A low edge of 0 keeps the slow fields."""
    sensors: Literal["auto", "all", "sensorimotor"] = "auto"
    """Which sensors. `auto` is all electrodes, or the MEG sensors over the hand areas."""
    side: Hemisphere = "both"
    """With left, right or opposite the hand, only that hemisphere's sensorimotor sensors."""
    rate_hz: float = Field(200.0, gt=0)
    """The windows are thinned to no less than this rate, or 2.5 times the band's top."""

    @model_validator(mode="after")
    def _band_rises(self) -> Self:
        if self.band_hz and not 0 <= self.band_hz[0] < self.band_hz[1]:
            raise ValueError("band_hz must be two rising frequencies, as in [8, 30]")
        return self

    @property
    def rate(self) -> float:
        return max(self.rate_hz, 2.5 * self.band_hz[1] if self.band_hz else 0)

    def picks(self, data: TrainingData) -> IntArray:
        """The indices of the chosen sensors, shape (n_channels,)."""
        has_meg = type_picks(data.info, "mag", "grad").size
        side = hemisphere(self.side, data)
        if side == "both" and (self.sensors == "all" or (self.sensors == "auto" and not has_meg)):
            return brain_picks(data.info)
        return data.sensorimotor(side)


class HopOptions(WindowOptions, SelfPacedOptions):
    window_seconds: float = Field(0.5, ge=0.1, le=4)
    """The length of the window that each decision reads."""
    hop_seconds: float = Field(0.04, ge=0.005, le=1)
    """The time between decisions."""


class TrialOptions(WindowOptions):
    start_seconds: float | None = Field(None, ge=-5, le=30)
    """Where the window starts, from the cue or movement onset. By default 0, or the epoch's."""
    stop_seconds: float | None = Field(None, ge=-5, le=30)
    """Where it stops. By default with the trial, the epoch, or half a second into a reach."""


OptionsT = TypeVar("OptionsT", bound=WindowOptions)


class _Windows(Extractor):
    def features(self, window: FloatArray) -> FloatArray:
        return window.astype(np.float32)


class EstimatorRecipe(Recipe[OptionsT]):
    """Fits clones of `template` to windows in SI units, shape (n_windows, n_channels, n_times)."""

    output_type = "classes"
    control_options: ClassVar[dict[str, Any]] = {"side": "both"}
    template: BaseEstimator | None = None

    def __init__(self, options: OptionsT, spec: WindowSpec) -> None:
        super().__init__(options, spec)
        if not type(self).outputs:
            self.output_type = _output_types().get(spec.outputs, self.output_type)

    def extractor(self) -> Extractor:
        spec = self.spec
        low, high = self.options.band_hz or (None, 0.4 * spec.rate if spec.step > 1 else None)
        return _Windows(spec, butterworth(spec.sfreq, low, high))

    def estimator(self) -> BaseEstimator:
        if self.template is None:
            raise MegbciError("This recipe needs an estimator. Pass one to megbci_gui.train.")
        estimator = clone(self.template)
        if hasattr(estimator, "predict_proba"):
            return estimator
        return CalibratedClassifierCV(estimator, cv=3, ensemble=False)

    def fit(self, examples: Examples) -> BaseEstimator:
        estimator = replaced(self.estimator(), lambda part: isinstance(part, mne.Info), self._info)
        try:
            with mne.use_log_level("error"):
                return estimator.fit(examples.X.astype(float), examples.y)
        except (ValueError, TypeError, AttributeError, np.linalg.LinAlgError) as error:
            raise MegbciError(
                f"The estimator cannot be fitted to windows of shape {examples.X.shape} "
                f"({' '.join(str(error).split())[:300]}). Start it with a step that takes three "
                "axes, such as CSP or Vectorizer, and regularise that if the sensors depend on "
                "each other."
            ) from error

    def predict(self, model: BaseEstimator, X: FloatArray) -> FloatArray:
        with mne.use_log_level("error"):
            return np.asarray(model.predict_proba(X.astype(float)), dtype=float)

    def pattern(self, model: BaseEstimator, examples: Examples) -> Pattern:
        X = examples.X[:: max(len(examples.X) // 500, 1)]
        power = np.log(X.var(axis=2, dtype=float) + 1e-60)
        return correlation_pattern(self.spec.channels, power, self.predict(model, X), "Power")

    def dump(self, model: BaseEstimator) -> dict[str, NDArray[Any]]:
        return to_skops(model)

    def restore(self, state: Mapping[str, NDArray[Any]]) -> BaseEstimator:
        return from_skops(state, self._info)

    @property
    def _info(self) -> mne.Info:
        """Of the windows, which have other channels and another rate than the recording."""
        spec = self.spec
        return mne.create_info(list(spec.channels), spec.rate, list(spec.ch_types), verbose="error")


class EstimatorPerHop(EstimatorRecipe[HopOptions], SelfPacedRecipe[HopOptions], ours=False):
    Options = HopOptions
    n_folds = 5
    most_windows = 1500

    @classmethod
    def plan(cls, options: HopOptions, data: TrainingData) -> WindowSpec:
        picks = options.picks(data)
        return data.per_hop(picks, options.window_seconds, options.hop_seconds, options.rate)


class EstimatorPerTrial(EstimatorRecipe[TrialOptions], TrialClassifier[TrialOptions], ours=False):
    Options = TrialOptions

    @classmethod
    def plan(cls, options: TrialOptions, data: TrainingData) -> WindowSpec:
        first = data.recordings[0]
        anchor = data.first_anchor("onset") if data.paradigm else "cue"
        length = float(np.median([trial.stop - trial.cue for trial in data.sound_trials]))
        start, stop = 0.0, 0.5 if anchor == "onset" else length / data.sfreq
        if first.epoch_length:
            start = -first.epoch_zero / data.sfreq
        elif data.paradigm is None:
            stop = min(stop, _LONGEST_TRIAL_SECONDS)
        start = start if options.start_seconds is None else options.start_seconds
        stop = stop if options.stop_seconds is None else options.stop_seconds
        if start >= stop:
            raise MegbciError(f"start_seconds is {start:g}; it must be below {stop:g}, the stop.")
        return data.per_trial(options.picks(data), anchor, start, stop, options.rate)


def answers_every_hop(
    estimator: Any, recordings: Sequence[Recording], classes: Classes | None
) -> bool:
    """It does so for rest and grasp, and otherwise once a trial. It must be a classifier."""
    scores = any(hasattr(estimator, name) for name in ("predict_proba", "decision_function"))
    if (
        isinstance(estimator, type)
        or not (hasattr(estimator, "get_params") and scores)
        or is_regressor(estimator)
    ):
        raise MegbciError(
            f"The recipe is {estimator!r:.60}; it must be a recipe's name, or a scikit-learn "
            "classifier with predict_proba or decision_function, such as "
            "make_pipeline(CSP(), SVC())."
        )
    names = set(classes or cue_labels(recordings))
    return names in ({*OUTPUT_NAMES["grasp"]}, {*OUTPUT_NAMES["rhythm"]})


def _output_types() -> dict[tuple[str, ...], str]:
    """The type of decoder that each set of classes makes, by what the tasks need."""
    tasks = [task.settings_class for task in TASKS.working().values()]
    return {task.output_names(kind): kind for task in tasks for kind in task.output_types}
