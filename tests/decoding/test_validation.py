"""No score may flatter: not by shared samples, by a batch, or by levels that knew the answer."""

from copy import deepcopy
from dataclasses import replace

import joblib
import mne
import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from megbci_gui import evaluate, open_recording, train
from megbci_gui.decoding.hand import forecast
from megbci_gui.decoding.recipes import RECIPES
from megbci_gui.decoding.training.overlap import timeline
from megbci_gui.decoding.training.validation import cross_validate
from tests.decoding.planted import NAMES, SFREQ, direction_run, features_of, grasp_run

LENGTH, STEP = 200, 20  # of sliding epochs, in samples


def noise(seed=0, n_stretches=12):
    shape = len(NAMES), 20 * STEP * n_stretches + LENGTH
    samples = 1e-5 * np.random.default_rng(seed).standard_normal(shape)
    return mne.io.RawArray(samples, mne.create_info(NAMES, SFREQ, "eeg"), verbose="error")


def sliding_epochs(seed=0, n_stretches=12):
    """Noise, cut every 0.1 s into epochs of 1 s. The label changes every 2 s, and means nothing."""
    raw, rng = noise(seed, n_stretches), np.random.default_rng(seed)
    codes = np.repeat(rng.permutation(n_stretches) % 2 + 1, 20)
    events = np.column_stack([STEP * np.arange(len(codes)), 0 * codes, codes])
    tmax = (LENGTH - 1) / SFREQ
    return mne.Epochs(raw, events, {"a": 1, "b": 2}, 0, tmax, None, preload=True, verbose="error")


def with_made_up_events(epochs, spacing):
    events = epochs.events.copy()
    events[:, 0] = spacing * np.arange(len(events))
    return mne.EpochsArray(epochs.get_data(), epochs.info, events, verbose="error")


def filtered(data):
    return data.copy().filter(1, 40, method="iir", verbose="error")


def standardised(samples):
    return 1e-5 * samples / samples.std(axis=-1, keepdims=True)


def starts_of(epochs):
    recording = open_recording(epochs)
    firsts = recording.epoch_length * np.arange(len(recording.events))
    return timeline([recording], 0 * firsts, firsts)


def log_variance(X):
    return np.log(X.var(axis=2))


@pytest.mark.parametrize(
    ("change", "step"),
    [
        (lambda epochs: epochs, STEP),
        (lambda epochs: with_made_up_events(epochs, 10_000), STEP),
        (lambda epochs: epochs.apply_baseline((0, 0.2), verbose="error"), STEP),
        (lambda epochs: epochs.filter(8, 30, method="iir", verbose="error"), STEP),
        (lambda epochs: epochs.resample(SFREQ / 2, verbose="error"), STEP / 2),
        (lambda epochs: epochs.resample(0.525 * SFREQ, verbose="error"), 0.525 * STEP),
        (lambda epochs: with_made_up_events(filtered(epochs), 1), STEP),
        (lambda epochs: with_made_up_events(filtered(epochs)[::5], 1), 5 * STEP),
        (lambda epochs: with_made_up_events(epochs.apply_function(standardised), 1), STEP),
        (lambda epochs: with_made_up_events(epochs[::9], 1), 9 * STEP),
        (lambda epochs: filtered(epochs)[::8], 8 * STEP),
    ],
    ids=[
        *("as cut", "made-up events", "baselines", "filtered", "resampled", "between samples"),
        *("filtered, no events", "by half, no events", "scaled", "by a tenth", "by a fifth"),
    ],
)
def test_epochs_are_put_back_where_they_were_cut_from(change, step):
    assert np.diff(starts_of(change(sliding_epochs(n_stretches=2)))) == pytest.approx(step, abs=2)


def test_events_that_only_count_separate_epochs_are_no_overlap():
    separate = with_made_up_events(sliding_epochs()[:: LENGTH // STEP], spacing=1)
    assert np.diff(np.sort(starts_of(separate))).min() >= LENGTH


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_overlapping_epochs_scores_at_chance(seed):
    # The nearest neighbour of an epoch is the one that shares most of its samples.
    nearest = make_pipeline(FunctionTransformer(log_variance), KNeighborsClassifier(1))
    validation = train(sliding_epochs(seed), nearest).validation
    assert validation.score.value < 0.7
    assert not validation.score.beats_chance
    assert validation.score.high - validation.score.low > 0.35  # as of 25 epochs, and not of 240
    assert any("overlap" in notice for notice in validation.notices)


@pytest.mark.parametrize("joined", [False, True])
def test_a_filtered_copy_of_a_recording_adds_nothing_to_the_score(joined):
    raw = noise(n_stretches=30)
    raw.set_annotations(mne.Annotations(2.0 * np.arange(30), 1.5, ["a", "b"] * 15))
    given = [raw, filtered(raw)]
    given = mne.concatenate_raws(given, verbose="error") if joined else given
    nearest = make_pipeline(FunctionTransformer(log_variance), KNeighborsClassifier(1))
    validation = train(given, nearest, options={"band_hz": [8, 30]}).validation
    assert not validation.score.beats_chance
    assert any("50 % of their samples" in notice for notice in validation.notices)


def test_real_trials_are_not_taken_for_copies_of_each_other(real_data):
    for path in sorted(real_data.glob("*/*train-epo.fif")):
        recording = open_recording(path)
        assert np.diff(np.sort(starts_of(recording))).min() >= recording.epoch_length, path.name


def test_overlapping_epochs_count_for_no_more_than_their_samples():
    decoder, later = train(sliding_epochs(), "yesno-auto"), sliding_epochs(seed=1)
    every, separate = (evaluate(decoder, each).score for each in (later, later[:: LENGTH // STEP]))
    assert every.high - every.low == pytest.approx(separate.high - separate.low, rel=0.2)


class Recentring(ClassifierMixin, BaseEstimator):
    """Tells the louder half of a batch from the quieter. One window alone tells it nothing."""

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        power = log_variance(X).mean(axis=1)
        is_loud = 1.0 * (power > power.mean())
        return np.column_stack([1 - is_loud, is_loud])


def test_an_estimator_that_recentres_on_its_batch_is_scored_as_it_will_run():
    codes = np.arange(40) % 2
    data = np.random.default_rng(0).standard_normal((40, len(NAMES), LENGTH))
    events = np.column_stack([1000 * np.arange(40), 0 * codes, codes])
    info = mne.create_info(NAMES, SFREQ, "eeg")
    epochs = mne.EpochsArray(
        1e-5 * data * (1 + codes[:, None, None]), info, events, verbose="error"
    )
    decoder = train(epochs, Recentring())
    assert decoder.validation.score.value == evaluate(decoder, epochs).score.value == 0.5
    assert any("batch" in warning for warning in decoder.validation.warnings)


# The recipes of traces, and that on sources, need other data; test_estimators has their estimators.
@pytest.mark.parametrize(
    "name", [name for name in RECIPES if RECIPES[name].classifies and "source" not in name]
)
def test_fitting_leaves_a_recipe_as_it_was_and_no_batch_changes_its_answers(name):
    if name.startswith("direction"):
        features = features_of(direction_run(), name)
    else:
        features = features_of(grasp_run(), name, classes={"a": ["rest"], "b": ["grasp"]})
    recipe, examples = features.recipe, features.examples
    before = deepcopy(recipe)
    cross_validate(recipe, examples, recipe.folds(examples, 0)[:1])
    model = recipe.fit(examples.subset(examples.scored))
    assert joblib.hash(vars(recipe)) == joblib.hash(vars(before))
    alone = [recipe.predict(model, window[None])[0] for window in examples.X[:20]]
    np.testing.assert_allclose(recipe.predict(model, examples.X[:20]), alone, atol=1e-4)


def test_a_folds_own_classes_have_no_say_in_its_outputs_or_in_its_hand(monkeypatch):
    features = features_of(grasp_run(effect=0.4), "grasp-auto")
    recipe, examples = features.recipe, features.examples
    folds = recipe.folds(examples, 0)
    given_to_hand = []
    monkeypatch.setattr(forecast, "_forecast", lambda _, grasp: given_to_hand.append(grasp))
    # The estimator ignores its training, so only the levels could carry the classes over.
    model = recipe.fit(examples.subset(examples.scored))

    def outputs_with(classes):
        own = replace(examples, y=classes)
        found = cross_validate(
            recipe, own, folds, fit_predict=lambda _, X: recipe.predict(model, X)
        )
        forecast.fit_hand(replace(features, examples=own), found)
        return np.column_stack([found.outputs[0], given_to_hand[-1]])

    in_fold = folds[0] == 2
    true, swapped = outputs_with(examples.y), outputs_with(examples.y ^ in_fold)
    np.testing.assert_array_equal(true[in_fold], swapped[in_fold])
    assert (true[~in_fold] != swapped[~in_fold]).any(axis=0).all()
