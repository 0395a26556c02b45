"""Fit a recipe to recordings, and find out how good it is.

recordings → trials → features → held-out outputs → decoder. Each step returns a finished value.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import confusion_matrix
from threadpoolctl import threadpool_limits

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError, check_type, collect_notices, notice
from megbci_gui.core.scores import Score
from megbci_gui.core.threads import meanwhile
from megbci_gui.core.types import FloatArray, Progress, check_progress, no_progress, part_of
from megbci_gui.decoding.cautions import Caution, TrainedFor
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.estimators.storing import trusting, untrusted_types
from megbci_gui.decoding.files import saved_and_loaded
from megbci_gui.decoding.hand.forecast import fit_hand
from megbci_gui.decoding.pipelines.base import Recipe
from megbci_gui.decoding.pipelines.estimator import answers_every_hop
from megbci_gui.decoding.pipelines.head_model import warn_of_positions
from megbci_gui.decoding.recipes import PER_HOP, PER_TRIAL, check_options, find_recipe
from megbci_gui.decoding.results import SensorArray, Validation
from megbci_gui.decoding.training import controls
from megbci_gui.decoding.training.data import TrainingData, check_counts, with_trials
from megbci_gui.decoding.training.duplicates import take_probes, without_copies
from megbci_gui.decoding.training.features import (
    Features,
    Readers,
    plan_recipe,
    read_ahead,
    read_features,
)
from megbci_gui.decoding.training.patterns import head_pattern
from megbci_gui.decoding.training.pooling import Pool, pool_recordings
from megbci_gui.decoding.training.trials import Classes, as_classes
from megbci_gui.decoding.training.validation import (
    HeldOut,
    cross_validate,
    judge,
    judged_rows,
    predict_as_live,
)
from megbci_gui.storage.external.head_coils import with_late_coils
from megbci_gui.storage.reading import Data, open_recordings
from megbci_gui.storage.recording import Recording

_TIMED_HOPS, _TRIAL_BUDGET_SECONDS = 24, 0.25
_REHEARSED_WINDOWS, _CONTROL_WINDOWS = 20, 1500


def train(
    recordings: Data,
    recipe: str | BaseEstimator,
    *,
    classes: Classes | None = None,
    options: Mapping[str, Any] | None = None,
    cleaning: Cleaning | Mapping[str, Any] | None = None,
    bads: Sequence[str] = (),
    calibration_file: Path | str | None = None,
    cross_talk_file: Path | str | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Decoder:
    """Fit a decoder on all the trials, and cross-validate it.

    For a run of megbci, what is left out here is as the run's paradigm and rig had it.

    Parameters
    ----------
    recordings : Raw | Epochs | path | BIDSPath | Recording, or a list of them
        The training data. They are not changed.
    recipe : str | scikit-learn classifier
        A name from ``megbci list``, or a classifier of windows of shape (n_windows, n_channels,
        n_times).
    classes : dict of str to list of str, optional
        Each class's event labels, or ``COLUMN/VALUE`` of the epochs' metadata or of ``events.tsv``.
        By default each label is a class.
    options : dict, optional
        The recipe's options.
    cleaning : dict, optional
        Keys of a paradigm's ``[cleaning]`` table, such as ``{"sss": True}``.
    bads : list of str
        Channels to leave out, beside those that are marked bad.
    calibration_file, cross_talk_file : path, optional
        The site's files for SSS.
    seed : int
        Seeds the folds.
    progress : callable
        Called with the fraction done and a description. It may raise, to cancel.

    Returns
    -------
    Decoder
        Its ``validation`` holds the scores and the warnings.
    """
    check_progress(progress)
    sss_files = calibration_file, cross_talk_file
    training = Training(recipe, classes, options or {}, cleaning, bads, sss_files, seed)
    return training.fit(open_recordings(recordings), progress)


@dataclass(frozen=True)
class Training:
    """What `train` is asked for, and its steps."""

    recipe: str | BaseEstimator
    classes: Classes | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    cleaning: Cleaning | Mapping[str, Any] | None = None
    bads: Sequence[str] = ()
    sss_files: tuple[Path | str | None, Path | str | None] = None, None
    seed: int = 0

    def __post_init__(self) -> None:
        check_type("options", self.options, Mapping, 'a dict, as in {"window_seconds": 0.5}')
        check_type(
            "cleaning", self.cleaning or {}, (Cleaning, Mapping), 'a dict, as in {"sss": True}'
        )
        check_type("seed", self.seed, Integral, "a whole number")
        for name in self.bads if isinstance(self.bads, Iterable) else [self.bads]:
            check_type("A channel in bads", name, str, "a name")

    def fit(
        self,
        recordings: Sequence[Recording],
        progress: Progress = no_progress,
        readers: Readers | None = None,
    ) -> Decoder:
        """The whole way. `readers` hold what `read_ahead` has done of it."""
        progress(0.0, "Checking the channels")
        # More threads would round otherwise, and so give another decoder on another computer.
        # MNE's level of logging is set once for all threads, which would restore each other's.
        with threadpool_limits(1), mne.use_log_level("error"), collect_notices() as notices:
            name, data = self.trials(self.pool(recordings))
            warn_of_positions(data)
            control = partial(self._sensor_scores, name, data, readers)
            with meanwhile(control, find_recipe(name).is_ours) as sensor_scores:
                features = self.features(name, data, part_of(progress, 0.05, 0.4), readers)
                found = self._held_out(features, part_of(progress, 0.4, 0.8))
                progress(0.8, "Fitting on all the trials")
                decoder = _decoder(name, features, found)
                progress(0.9, "Scoring the controls")
                scores = controls.artifact_scores(features, found.folds[0]) | sensor_scores()
        validation = decoder.validation
        warnings = controls.warnings(features.data, validation.score, scores, validation.confusion)
        cautions = [text for text in notices if isinstance(text, Caution)]
        progress(1.0, "Trained")
        return _with_validation(
            decoder,
            controls=_labelled(scores, data),
            warnings=(*warnings, *validation.warnings, *cautions),
            notices=tuple(text for text in notices if text not in cautions),
        )

    def pool(self, recordings: Sequence[Recording]) -> Pool:
        """The recordings, less any copies, with one cleaning."""
        recordings, copies = without_copies(recordings)
        for text in copies:
            notice(text)
        recordings = [with_late_coils(recording) for recording in recordings]
        bads = [self.bads] if isinstance(self.bads, str) else self.bads
        return pool_recordings(recordings, self.cleaning, bads, *self.sss_files)

    def trials(self, pool: Pool) -> tuple[str, TrainingData]:
        """The recipe's name, and the trials. Raises `MegbciError` if they are too few."""
        name, classes = self.recipe, as_classes(self.classes)
        if not isinstance(name, str):
            name = PER_HOP if answers_every_hop(name, pool.recordings, classes) else PER_TRIAL
        kind = find_recipe(name)
        usual = kind.outputs or OUTPUT_NAMES.get(kind.output_type, ())
        data = with_trials(pool, usual, kind.classifies, classes)
        check_counts(data, kind.fewest_trials, name)
        return name, data

    def features(
        self,
        name: str,
        data: TrainingData,
        progress: Progress = no_progress,
        readers: Readers | None = None,
        control: bool = False,
    ) -> Features:
        """The recipe's examples. Raises `MegbciError` if too few trials are left."""
        features = read_features(self._plan(name, data, control), data, progress, readers)
        check_counts(features.data, features.recipe.fewest_trials, name)
        return features

    def read_ahead(
        self, recordings: Sequence[Recording], readers: Readers, progress: Progress
    ) -> None:
        """Begin `fit` on a run under way. Another package's extractor may not bear that."""
        with threadpool_limits(1), suppress(MegbciError):
            name, data = self.trials(self.pool(recordings))
            for own in (data, *controls.sensor_controls(data).values()):
                if find_recipe(name).is_ours:
                    read_ahead(self._plan(name, own, own is not data), own, progress, readers)

    def _plan(self, name: str, data: TrainingData, control: bool) -> Recipe[Any]:
        kind, options = find_recipe(name), dict(self.options)
        if data.paradigm and data.paradigm.recipe == name:
            options = data.paradigm.recipe_options | options
        if control:
            options |= kind.control_options
        recipe = plan_recipe(kind, check_options(name, options), data)
        if control:  # It is only scored, and the subject is waiting.
            recipe = recipe.but(most_windows=min(recipe.most_windows, _CONTROL_WINDOWS))
        return recipe if isinstance(self.recipe, str) else recipe.but(template=self.recipe)

    def _held_out(
        self, features: Features, progress: Progress, n_repeats: int | None = None
    ) -> HeldOut:
        folds = features.recipe.folds(features.examples, int(self.seed) % 2**32)[:n_repeats]
        return cross_validate(features.recipe, features.examples, folds, progress)

    def _sensor_scores(
        self, name: str, data: TrainingData, readers: Readers | None, progress: Progress
    ) -> dict[str, Score]:
        """The same recipe's score on each set of sensors that lie away from the hand areas."""
        scores = {}
        for sensors, own in controls.sensor_controls(data).items():
            try:
                with collect_notices():
                    features = self.features(name, own, progress, readers, control=True)
                    found = self._held_out(features, progress, n_repeats=1)
            except MegbciError as error:
                notice(f"The {sensors} could not be scored. {error}")
            else:
                scores[sensors] = judge(features.recipe, features.examples, found.outputs)
        return scores


def _decoder(name: str, features: Features, found: HeldOut) -> Decoder:
    """Fit on all the trials, and gather what is known of the result."""
    data, examples = features.data, features.examples
    recipe = features.recipe.knowing(features.recipe.calibrate(examples, found.raw[0]))
    scored = examples.subset(examples.scored)
    with meanwhile(lambda progress: recipe.fit(scored), recipe.is_ours) as fitted:
        validation = _validation(features, found)
        hand, forecast = fit_hand(features, found) if recipe.drives_hand else (None, None)
        model = fitted()
    decoder = Decoder(
        name,
        recipe,
        recipe.dump(model),
        data.cleaning,
        features.bad_channels,
        replace(validation, pattern=recipe.pattern(model, scored), forecast=forecast),
        SensorArray.of(data.info),
        tuple(recording.path.name for recording in data.recordings),
        take_probes(data.recordings, recipe.spec.channels[0]),
        hand,
        TrainedFor.of((each.path, each.paradigm) for each in data.recordings),
    )
    needs_trust = untrusted_types(decoder.state)
    if needs_trust:
        notice(f"To load this decoder, give --trust {','.join(needs_trust)}.")
    with trusting(needs_trust):
        X = scored.X[:: max(len(scored.X) // _REHEARSED_WINDOWS, 1)]
        return _rehearsed(decoder, model, X, data.recordings[0])


def _validation(features: Features, found: HeldOut) -> Validation:
    """What the held-out outputs show. The pattern, the controls and the warnings come later."""
    recipe, data, examples = features.recipe, features.data, features.examples
    score = replace(judge(recipe, examples, found.outputs), simulated=data.simulated)
    rows = judged_rows(examples, found.outputs)
    true, predicted, confusion = examples.y[rows], found.outputs[0, rows], None
    if recipe.classifies:
        predicted = predicted.argmax(axis=1)
        confusion = confusion_matrix(true, predicted, labels=np.arange(len(data.outputs)))
    if recipe.classifies and examples.distinct_share < 1:
        notice(
            f"The trials overlap: {100 * (1 - examples.distinct_share):.2g} % of their samples "
            "are repeats. No fold is trained on a trial that shares samples with one that it "
            "tests, and the interval and the p-value allow for the repeats."
        )
    return Validation(
        score=score,
        confusion=confusion,
        true=true,
        predicted=predicted,
        pattern=None,
        n_trials=len(data.sound_trials),
        dropped=data.dropped,
        controls={},
        extra_scores=_labelled(controls.extra_scores(features, found), data),
        warnings=(),
        notices=(),
        head_pattern=head_pattern(features, found.raw),
    )


def _labelled(scores: dict[str, Score], data: TrainingData) -> dict[str, Score]:
    return {name: replace(score, simulated=data.simulated) for name, score in scores.items()}


def _rehearsed(
    decoder: Decoder, model: BaseEstimator, X: FloatArray, recording: Recording
) -> Decoder:
    """The decoder as its file gives it back, having checked its answers and timed one.

    `X` holds a few windows' features, shape (n, ...).
    """
    loaded, warnings = saved_and_loaded(decoder), []
    expected = predict_as_live(decoder.pipeline, model, X)
    if not np.allclose(expected, predict_as_live(loaded.pipeline, loaded.model, X), 1e-4, 1e-6):
        raise MegbciError(
            f"{type(model).__name__} gives other answers after it is saved and loaded. Keep all "
            "that it learns in its attributes, and let its predictions draw no random numbers."
        )
    if not np.allclose(expected, decoder.pipeline.predict(model, X), atol=1e-3):
        text = (
            "The estimator's answer for a window depends on the others in its batch, as with "
            "tsupdate=True. Feedback gives it one at a time, so it was validated that way too."
        )
        warnings.append(Caution(text))
    taken, budget = _time_an_answer(loaded, X[:1], recording)
    if taken > budget:
        text = (
            f"One answer takes {1e3 * taken:.0f} ms here, and its budget is {1e3 * budget:.0f} ms, "
            "so the feedback would fall behind. Use a lighter estimator, or a longer hop_seconds."
        )
        warnings.append(Caution(text, "slow"))
    return _with_validation(loaded, warnings=tuple(warnings))


def _time_an_answer(decoder: Decoder, X: FloatArray, recording: Recording) -> tuple[float, float]:
    """The seconds of processor time that it takes, and those that it may take."""
    spec = decoder.spec
    stream = decoder.start(recording.info, feedback=True)
    if spec.anchor:
        began = time.thread_time()
        decoder.pipeline.predict(decoder.model, X)
        return time.thread_time() - began, _TRIAL_BUDGET_SECONDS
    samples = recording.read(0, min(spec.before + _TIMED_HOPS * spec.hop, recording.n_samples))
    seconds = []
    for start in range(0, samples.shape[1], spec.hop):
        began = time.thread_time()
        stream.push(samples[:, start : start + spec.hop])
        seconds.append(time.thread_time() - began)
    return float(np.mean(seconds[-_TIMED_HOPS:])), spec.hop / spec.sfreq


def _with_validation(decoder: Decoder, **changes: Any) -> Decoder:
    changed = replace(decoder, validation=replace(decoder.validation, **changes))
    vars(changed)["model"] = decoder.model  # It may have been loaded on trust.
    return changed
