"""What a recipe is made of. A recipe subclasses one of the three kinds in `kinds.py`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import has_fit_parameter

from megbci_gui.core.scores import Score
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.design import Context, Design
from megbci_gui.decoding.examples import Examples
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.trials import Trial
from megbci_gui.decoding.windows import Extractor
from megbci_gui.storage.recording import Recording

OptionsT = TypeVar("OptionsT", bound=Settings)


class Smoother:
    """The last, causal stage of one stream's outputs. This one changes nothing."""

    skips_absurd_input = False

    def push(self, values: FloatArray, sample: int) -> FloatArray:
        """The output at `sample`, given the estimator's there. Samples may be skipped."""
        return values


class Method(ABC, Generic[OptionsT]):
    """A recipe's code. A decoder file rebuilds it from `options` and `design` alone.

    All that is learnt lives in the estimator, as numeric arrays in attributes that end in `_`.
    """

    Options: ClassVar[type[Settings]] = Settings
    # For each option that version 1 of the decoder file lacks, the value that computes as it did.
    version1_options: ClassVar[dict[str, Any]] = {}
    # Options that differ when the recipe is scored on the non-motor sensors.
    control_options: ClassVar[dict[str, Any]] = {}
    classifies: ClassVar[bool]
    fewest_trials: ClassVar[int] = 3  # of each class, or in all for a regressor

    def __init__(self, options: OptionsT, design: Design) -> None:
        self.options = options
        self.design = design
        self.reference: dict[str, FloatArray] = {}

    @classmethod
    @abstractmethod
    def plan(cls, options: OptionsT, context: Context) -> Design:
        """Choose the channels and the windows, without looking at the signal."""

    def survey(self, windows: Iterable[FloatArray]) -> dict[str, FloatArray]:
        """What the extractor starts from, as `reference`: learnt without labels, and saved.

        The windows are clean, at the source's rate, and spread over the training data.
        """
        return {}

    def extractor(self) -> Extractor:
        """A new extractor, for one stream."""
        return Extractor(self.design)

    @abstractmethod
    def estimator(self) -> BaseEstimator:
        """A new estimator, to be fitted or to be given a file's arrays."""

    def smoother(self) -> Smoother:
        """A new last stage, for one stream. Validation runs it too."""
        return Smoother()

    def fit(self, examples: Examples) -> BaseEstimator:
        """Fit on scored rows. It runs in every fold, so whatever it selects stays inside."""
        estimator = self.estimator()
        groups = {"groups": examples.trial} if has_fit_parameter(estimator, "groups") else {}
        return estimator.fit(examples.X, examples.y, **groups)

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
        """What the trial's windows that end at these samples should give."""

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
        n_channels = len(self.design.channels)
        if examples.X.ndim < 2 or examples.X.shape[1] != n_channels:
            return None
        X = examples.X[:: max(len(examples.X) // 1000, 1)]
        r = correlations(X.reshape(len(X), -1), self.predict(model, X))
        strength = np.sqrt((r.reshape(n_channels, -1) ** 2).mean(axis=1))
        return Pattern(self.design.channels, strength, "Correlation with the output (RMS)")


def correlations(left: FloatArray, right: FloatArray) -> FloatArray:
    """Pearson's r of every column of one array with every column of the other; 0 if constant."""
    units = []
    for columns in (left, right):
        centred = columns - columns.mean(axis=0, dtype=float)
        norms = np.linalg.norm(centred, axis=0)
        units.append(centred / np.where(norms > 0, norms, 1))
    r: FloatArray = units[0].T @ units[1]
    return r
