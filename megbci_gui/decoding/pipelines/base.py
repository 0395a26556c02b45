"""A recipe says how windows of signal become outputs.

A recipe subclasses `HopClassifier`, `TrialClassifier` or `HopRegressor`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, ClassVar, Final, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import has_fit_parameter

from megbci_gui.core.control import OUTPUT_NAMES, OutputType
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.storing import from_arrays, to_arrays
from megbci_gui.decoding.hand.self_paced import Pacing
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor, Smoother
from megbci_gui.decoding.training import scores
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples, consecutive_folds, stratified_folds
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.storage.recording import Recording

OptionsT = TypeVar("OptionsT", bound=Settings)


class Recipe(ABC, Generic[OptionsT]):
    """A decoder file rebuilds one from its `options`, `spec` and `reference` alone.

    It never changes. Whatever learns returns what it learnt: `fit` an estimator, and `survey` and
    `calibrate` arrays, which `knowing` puts in a new recipe's `reference`.
    """

    output_type: OutputType
    summary: ClassVar[str] = ""
    # The names of its values, if `output_type` is not one of megbci's own.
    outputs: ClassVar[tuple[str, ...]] = ()
    Options: ClassVar[type[Settings]] = Settings
    # Past this, a classifier is fitted on only some of its windows, which overlap in any case.
    most_windows: ClassVar[int] = 4000
    # In any case it skips those that follow the last by less than this share of their length.
    thinning: ClassVar[float] = 0.0
    # Whether `survey` sees only each run's first minutes, so that reading can begin during a run.
    surveys_early: ClassVar[bool] = False
    # For each option that version 1 of the decoder file lacks, the value that computes as it did.
    version1_options: ClassVar[dict[str, Any]] = {}
    # Options that differ when the recipe is scored on the non-motor sensors.
    control_options: ClassVar[dict[str, Any]] = {}
    classifies: ClassVar[bool]
    fewest_trials: ClassVar[int] = 3  # of each class, or in all for a regressor
    # Whether all its code is megbci's, and so is known to be safe in threads and in batches.
    is_ours: ClassVar[bool]

    def __init_subclass__(cls, ours: bool = True, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.is_ours = ours and cls.__module__.startswith("megbci_gui.")

    def __init__(self, options: OptionsT, spec: WindowSpec) -> None:
        self.options: Final = options
        self.spec: Final = spec
        self.reference: Final[dict[str, FloatArray]] = {}

    def but(self, **attributes: Any) -> Self:
        """A copy with other values of these attributes."""
        recipe = copy(self)
        vars(recipe).update(attributes)
        return recipe

    def knowing(self, arrays: Mapping[str, FloatArray]) -> Self:
        """A copy with these arrays added to its `reference`."""
        return self.but(reference={**self.reference, **arrays})

    @classmethod
    @abstractmethod
    def plan(cls, options: OptionsT, data: TrainingData) -> WindowSpec:
        """Choose the channels and the windows, without looking at the signal."""

    def for_training(self, data: TrainingData) -> Self:
        """A copy with what `fit` needs of the headers, such as a head model. That is not saved."""
        return self

    def survey(self, windows: Iterable[FloatArray]) -> dict[str, FloatArray]:
        """What the extractor starts from, as `reference`: learnt without labels, and saved.

        The windows are clean, at the source's rate, and spread over the training data.
        """
        return {}

    def extractor(self) -> Extractor:
        """A new extractor, for one stream."""
        return Extractor(self.spec)

    @abstractmethod
    def estimator(self) -> BaseEstimator:
        """A new estimator, to be fitted or to be given a file's arrays."""

    def smoother(self) -> Smoother:
        """A new last stage, for one stream. Validation runs it too."""
        return Smoother()

    @property
    def drives_hand(self) -> bool:
        """Whether it tells rest from grasp at every hop, and so gets the hand's protections."""
        is_grasp = self.output_type == "grasp" and self.spec.outputs == OUTPUT_NAMES["grasp"]
        return is_grasp and self.classifies and not self.spec.anchor

    @property
    def self_paced(self) -> bool:
        """Whether `smoother` is self-paced control, which offline scores then include."""
        return False

    @property
    def pacing(self) -> Pacing:
        """The settings of self-paced control, if it drives the hand."""
        return Pacing()

    def for_hand(self) -> Self:
        """The recipe as it drives the hand, where nothing but the hand's control may adapt."""
        return self

    def fit(self, examples: Examples) -> BaseEstimator:
        """Fit on scored rows. It runs in every fold, so whatever it selects stays inside."""
        estimator = self.estimator()
        groups = {"groups": examples.trial} if has_fit_parameter(estimator, "groups") else {}
        return estimator.fit(examples.X, examples.y, **groups)

    def dump(self, model: BaseEstimator) -> dict[str, NDArray[Any]]:
        """What a decoder file keeps of a fitted estimator: its attributes that end in `_`."""
        return to_arrays(model)

    def restore(self, state: Mapping[str, NDArray[Any]]) -> BaseEstimator:
        """The fitted estimator of which `dump` gave this state."""
        return from_arrays(self.estimator(), state)

    def calibrate(self, examples: Examples, outputs: FloatArray) -> dict[str, FloatArray]:
        """What the smoother needs to know of held-out outputs, to be added to `reference`.

        `outputs` has shape (n, n_outputs), with NaN in the rows that no fold tested.
        """
        return {}

    def predict(self, model: BaseEstimator, X: FloatArray) -> FloatArray:
        """Probabilities or values, shape (n, n_outputs)."""
        outputs: FloatArray = model.predict_proba(X) if self.classifies else model.predict(X)
        return outputs

    @abstractmethod
    def span(self, trial: Trial) -> tuple[int, int]:
        """The first sample, and the one past the last, that the trial's scored windows may use."""

    @abstractmethod
    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        """What the trial's windows that end at these samples should give.

        `samples` has shape (n,). Classes have that shape too, and values (n, n_outputs).
        """

    @abstractmethod
    def folds(self, examples: Examples, seed: int) -> list[IntArray]:
        """For each repeat of the validation, the fold that tests each row; -1 for none."""

    @abstractmethod
    def score(
        self, true: NDArray[Any], outputs: FloatArray, trial: IntArray, cross_validated: bool
    ) -> Score:
        """Judge outputs of shape (n_repeats, n, n_outputs)."""

    def extra_scores(self, examples: Examples, outputs: FloatArray) -> dict[str, Score]:
        """Further scores by name, from held-out outputs of shape (n_repeats, n, n_outputs).

        These have not been through the smoother, and are NaN in rows that no fold tests.
        """
        return {}

    def pattern(self, model: BaseEstimator, examples: Examples) -> Pattern | None:
        """How strongly each channel's features go with the outputs, given the scored rows.

        Weights cannot be read as a map, but this can (Haufe's activation pattern).
        """
        if examples.X.shape[1:2] != (len(self.spec.channels),):
            return None
        X = examples.X[:: max(len(examples.X) // 1000, 1)]
        return correlation_pattern(self.spec.channels, X, self.predict(model, X))


def correlation_pattern(
    channels: tuple[str, ...], features: FloatArray, outputs: FloatArray, name: str = "Features"
) -> Pattern:
    """The RMS of r between features, (n, n_channels, ...), and outputs, (n, n_outputs)."""
    r = correlations(features.reshape(len(features), -1), outputs)
    strength = np.sqrt((r.reshape(len(channels), -1) ** 2).mean(axis=1))
    return Pattern(channels, strength, f"{name} against the output (RMS r)")


def correlations(left: FloatArray, right: FloatArray) -> FloatArray:
    """Pearson's r of every column of one array with every column of the other; 0 if constant."""
    units = []
    for columns in (left, right):
        centred = columns - columns.mean(axis=0, dtype=float)
        norms = np.linalg.norm(centred, axis=0)
        units.append(centred / np.where(norms > 0, norms, 1))
    r: FloatArray = units[0].T @ units[1]
    return r


class _Classifier(Recipe[OptionsT]):
    classifies = True
    n_folds: ClassVar[int] = 10

    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        return np.full(len(samples), self.spec.outputs.index(trial.label))


class HopClassifier(_Classifier[OptionsT]):
    """Its `plan` calls `data.per_hop`."""

    @property
    def reaction_seconds(self) -> float:
        """The time after a cue that is neither fitted nor scored."""
        return 0.5

    def span(self, trial: Trial) -> tuple[int, int]:
        return trial.cue + round(self.reaction_seconds * self.spec.sfreq), trial.stop

    def folds(self, examples: Examples, seed: int) -> list[IntArray]:
        """Consecutive blocks, because neighbours in time are alike whatever their class."""
        return consecutive_folds(examples, self.n_folds)

    def score(
        self, true: NDArray[Any], outputs: FloatArray, trial: IntArray, cross_validated: bool
    ) -> Score:
        predicted, n_classes = outputs[0].argmax(axis=1), outputs.shape[2]
        return scores.balanced_accuracy(true, predicted, trial, n_classes, cross_validated)


class TrialClassifier(_Classifier[OptionsT]):
    """Its `plan` calls `data.per_trial`."""

    n_repeats: ClassVar[int] = 1

    def span(self, trial: Trial) -> tuple[int, int]:
        moment = trial.at(self.spec.anchor or "cue")
        moment = trial.cue if moment is None else moment
        return moment - self.spec.before, moment + self.spec.after

    def folds(self, examples: Examples, seed: int) -> list[IntArray]:
        if examples.distinct_share < 1:  # Random folds would leave few trials apart from them.
            return consecutive_folds(examples, self.n_folds)
        return stratified_folds(examples.y, self.n_folds, self.n_repeats, seed)

    def score(
        self, true: NDArray[Any], outputs: FloatArray, trial: IntArray, cross_validated: bool
    ) -> Score:
        return scores.accuracy(true, outputs.argmax(axis=2), outputs.shape[2], cross_validated)


class HopRegressor(Recipe[OptionsT]):
    """Its `plan` calls `data.per_hop`. By default it follows the joystick's position."""

    classifies = False
    fewest_trials = 1

    def span(self, trial: Trial) -> tuple[int, int]:
        return trial.cue, trial.stop

    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        trace = recording.joystick
        if trace is None:
            raise MegbciError(
                f"{recording.path.name} has no joystick trace, which this recipe learns to "
                "follow. Choose a run that megbci recorded with a joystick, or name the "
                "channels that hold position with --movement CHANNEL,CHANNEL."
            )
        return np.column_stack([np.interp(samples, trace.samples, a) for a in trace.positions.T])
