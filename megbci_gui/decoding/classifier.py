"""A recipe as a scikit-learn classifier, for `cross_val_score`, grid searches and MOABB."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from megbci_gui.core.errors import MegbciError, check_type
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.prediction import trial_probabilities
from megbci_gui.decoding.recipes import find_recipe
from megbci_gui.decoding.training.fit import Training
from megbci_gui.storage.external.epochs import read_epochs
from megbci_gui.storage.recording import Recording


class Classifier(ClassifierMixin, BaseEstimator):
    """One of megbci's recipes, as a classifier of trials.

    It cleans and fits as `train` does, but leaves validation to the caller.

    Parameters
    ----------
    recipe : str
        A name from ``megbci list``, of a recipe that tells classes apart.
    info : mne.Info, optional
        Describes the channels of X, which has shape (n_trials, n_channels, n_times) and SI units.
        It is not needed if X is an ``mne.Epochs``.
    tmin : float
        The time of each trial's first sample, in seconds from its cue or movement onset.
    options, cleaning : dict, optional
        As in `train`.

    Attributes
    ----------
    classes_ : array, shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.

    Examples
    --------
    >>> classifier = Classifier("direction-auto", info=epochs.info, tmin=epochs.tmin)
    >>> cross_val_score(classifier, epochs.get_data(), epochs.events[:, 2])
    """

    def __init__(
        self,
        recipe: str = "direction-auto",
        info: mne.Info | None = None,
        tmin: float = 0.0,
        options: Mapping[str, Any] | None = None,
        cleaning: Mapping[str, Any] | None = None,
    ) -> None:
        self.recipe = recipe
        self.info = info
        self.tmin = tmin
        self.options = options
        self.cleaning = cleaning

    def fit(self, X: ArrayLike | mne.BaseEpochs, y: ArrayLike) -> Self:
        """Fit to trials X, and their labels y of shape (n_trials,)."""
        if isinstance(self.recipe, str) and not find_recipe(self.recipe).classifies:
            raise MegbciError(f"{self.recipe} follows movement. Choose a recipe of classes.")
        if np.ndim(y) != 1:
            raise MegbciError(f"y has shape {np.shape(y)}; it must hold one label for each trial.")
        labels, codes = np.unique(np.asarray(y), return_inverse=True)
        classes = {str(label): [str(code)] for code, label in enumerate(labels)}
        training = Training(self.recipe, classes, self.options or {}, self.cleaning)
        features = training.features(*training.trials(training.pool([self._recording(X, codes)])))
        recipe, examples = features.recipe, features.examples
        model = recipe.fit(examples.subset(examples.scored))
        self.fitted_ = recipe, model, features.data.cleaning, features.bad_channels
        self.classes_ = labels
        return self

    def predict_proba(self, X: ArrayLike | mne.BaseEpochs) -> FloatArray:
        """Each class's probability, shape (n_trials, n_classes)."""
        check_is_fitted(self)
        columns = [self.fitted_[0].spec.outputs.index(str(label)) for label in self.classes_]
        return trial_probabilities(*self.fitted_, self._recording(X))[:, columns]

    def predict(self, X: ArrayLike | mne.BaseEpochs) -> NDArray[Any]:
        """Each trial's most probable label, shape (n_trials,)."""
        best = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[best]
        return labels

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _recording(self, X: Any, codes: IntArray | None = None) -> Recording:
        """From trials of shape (n_trials, n_channels, n_times), and classes of (n_trials,)."""
        info, tmin = self.info, self.tmin
        if isinstance(X, list) and X and isinstance(X[0], mne.BaseEpochs):
            # This is how scikit-learn splits Epochs.
            info, tmin, X = X[0].info, X[0].tmin, np.concatenate([each.get_data() for each in X])
        elif isinstance(X, mne.BaseEpochs):
            info, tmin, X = X.info, X.tmin, X.get_data(verbose="error")
        if not isinstance(info, mne.Info):
            raise MegbciError(
                "The classifier needs to know the channels. Give it info=epochs.info."
            )
        check_type("tmin", tmin, Real, "the time of the first sample, in seconds")
        n_trials = len(X) if codes is None else len(codes)
        if np.shape(X)[:-1] != (n_trials, info["nchan"]) or not n_trials:
            raise MegbciError(
                f"X has shape {np.shape(X)}; it must be (n_trials, n_channels, n_times), with "
                f"{n_trials} trials and the {info['nchan']} channels of info."
            )
        events = np.zeros((n_trials, 3), dtype=int)
        events[:, 0] = np.arange(n_trials)
        events[:, 2] = 0 if codes is None else codes
        epochs = mne.EpochsArray(X, info, events, tmin, proj=False, verbose="error")
        return read_epochs(Path("X"), epochs)
