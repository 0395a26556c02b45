"""The three kinds of recipe: a class at every hop, a class per trial, or x and y at every hop."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding import scoring
from megbci_gui.decoding.examples import Examples
from megbci_gui.decoding.method import Method, OptionsT
from megbci_gui.decoding.trials import Trial
from megbci_gui.storage.recording import Recording


class Classifier(Method[OptionsT]):
    classifies = True
    n_folds: ClassVar[int] = 10

    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        return np.full(len(samples), self.design.outputs.index(trial.label))


class HopClassifier(Classifier[OptionsT]):
    """Its `plan` calls `context.per_hop`."""

    @property
    def reaction_seconds(self) -> float:
        """The time after a cue that is neither fitted nor scored."""
        return 0.5

    def span(self, trial: Trial) -> tuple[int, int]:
        return trial.cue + round(self.reaction_seconds * self.design.sfreq), trial.stop

    def folds(self, examples: Examples, seed: int) -> list[IntArray]:
        """Consecutive blocks, because neighbours in time are alike whatever their class."""
        numbers, classes = examples.trial_classes
        counts = np.bincount(classes)
        n_folds = min(self.n_folds, counts.min())
        class_size = np.ones(examples.trial.max() + 1, dtype=int)
        class_size[numbers] = counts[classes]
        return [examples.block * n_folds // class_size[examples.trial]]

    def score(
        self, true: NDArray[Any], outputs: FloatArray, trial: IntArray, cross_validated: bool
    ) -> Score:
        predicted, n_classes = outputs[0].argmax(axis=1), outputs.shape[2]
        return scoring.balanced_accuracy(true, predicted, trial, n_classes, cross_validated)


class TrialClassifier(Classifier[OptionsT]):
    """Its `plan` calls `context.per_trial`."""

    n_repeats: ClassVar[int] = 1

    def span(self, trial: Trial) -> tuple[int, int]:
        moment = trial.at(self.design.anchor or "cue")
        moment = trial.cue if moment is None else moment
        return moment - self.design.before, moment + self.design.after

    def folds(self, examples: Examples, seed: int) -> list[IntArray]:
        rng = np.random.default_rng(seed)
        return [stratified_folds(examples.y, self.n_folds, rng) for _ in range(self.n_repeats)]

    def score(
        self, true: NDArray[Any], outputs: FloatArray, trial: IntArray, cross_validated: bool
    ) -> Score:
        return scoring.accuracy(true, outputs.argmax(axis=2), outputs.shape[2], cross_validated)


class HopRegressor(Method[OptionsT]):
    """Its `plan` calls `context.per_hop`. By default it follows the joystick's position."""

    classifies = False
    fewest_trials = 1

    def span(self, trial: Trial) -> tuple[int, int]:
        return trial.cue, trial.stop

    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        if (trace := recording.joystick) is None:
            raise MegbciError(
                f"{recording.path.name} has no joystick trace, which this recipe learns to "
                "follow. Choose a run that megbci recorded with a joystick, or name the "
                "channels that hold position with --movement CHANNEL,CHANNEL."
            )
        return np.column_stack([np.interp(samples, trace.samples, a) for a in trace.positions.T])


def stratified_folds(classes: IntArray, n_folds: int, rng: np.random.Generator) -> IntArray:
    """Deal each class's trials over the folds in random order. The rarest class limits them."""
    order = rng.permutation(len(classes))
    order = order[np.argsort(classes[order], kind="stable")]
    folds = np.empty(len(classes), dtype=int)
    rarest = np.unique(classes, return_counts=True)[1].min()
    folds[order] = np.arange(len(classes)) % max(min(n_folds, rarest), 2)
    return folds
