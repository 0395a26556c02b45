import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.decoding.evaluation import evaluate
from megbci_gui.decoding.recipes import RECIPES, check_options
from megbci_gui.decoding.training.fit import train
from megbci_gui.decoding.training.validation import held_out
from megbci_gui.storage.recording import LazyRaw, Recording
from tests.decoding.planted import (
    C3,
    EMG,
    EOG,
    NAMES,
    direction_run,
    features_of,
    grasp_run,
    recording_of,
    samples,
    with_data,
)

OURS = [name for name, recipe in RECIPES.items() if recipe.output_type in ("grasp", "direction")]
OURS.remove("direction-source")  # It needs a helmet; see analysis/test_comparisons.py.


@pytest.mark.parametrize("recipe", OURS)
def test_a_planted_effect_is_found_and_carries_over_to_a_later_run(trained, recipe):
    decoder, later = trained(recipe)
    found = decoder.validation
    assert found.score.low > found.score.chance
    assert not found.warnings
    assert found.confusion.sum() == len(found.true) == len(found.predicted)
    assert evaluate(decoder, [later]).score.value > 0.8


@pytest.mark.parametrize("recipe", OURS)
def test_no_effect_gives_chance(recipe):
    make = grasp_run if recipe.startswith("grasp") else direction_run
    found = [train([make(seed, effect=0)], recipe).validation for seed in range(3)]
    assert np.mean([each.score.value - each.score.chance for each in found]) < 0.07
    assert sum("no better than chance" in " ".join(each.warnings) for each in found) >= 2


@pytest.mark.parametrize("recipe", ["grasp-lda", "grasp-auto"])
def test_the_pattern_peaks_where_the_rhythm_was_planted(trained, recipe):
    pattern = trained(recipe)[0].validation.pattern
    assert pattern.channels[pattern.values.argmax()] == "C3"


def test_no_fold_trains_on_a_sample_of_what_it_tests():
    dataset = features_of(grasp_run(), "grasp-lda", options={"reaction_seconds": 0})
    pipeline, examples = dataset.recipe, dataset.examples
    rows = replace(examples, X=np.arange(len(examples.y)))
    (folds,) = pipeline.folds(examples, 0)

    def fit_predict(training, tested):
        tested = tested[examples.scored[tested]]
        assert set(training.trial).isdisjoint(examples.trial[tested])
        assert abs(training.sample[:, None] - examples.sample[tested]).min() >= pipeline.spec.before
        return np.zeros(2)

    assert not np.isnan(held_out(rows, [folds], fit_predict)).any()
    assert np.unique(folds).tolist() == list(range(10))


def test_scored_windows_lie_wholly_between_half_a_second_after_the_cue_and_its_end():
    dataset = features_of(grasp_run(), "grasp-lda")
    examples, length = dataset.examples, dataset.recipe.spec.before
    assert examples.X.shape[1:] == (10, 9)
    first, last = examples.sample - length + 1, examples.sample
    inside = np.any(
        [(first >= t.cue + 100) & (last < t.stop) for t in dataset.data.trials[0]], axis=0
    )
    np.testing.assert_array_equal(examples.scored, inside)


def test_trials_are_dropped_with_their_reasons():
    run = direction_run()
    onsets = [event.sample for event in run.events if event.label == "onset"]
    data = samples(run)
    data[EOG, onsets[1] : onsets[1] + 30] += 300e-6
    data[EMG, onsets[2] - 150 : onsets[2] - 70] *= 30
    events = [event for event in run.events if (event.trial, event.label) != (5, "onset")]
    events += [Event(onsets[3], GAP), Event(onsets[4] + 9, "overshoot", trial=4)]
    run = replace(with_data(run, data), events=tuple(events))
    found = train([run], "direction-rlda", cleaning=Cleaning(eog_limit_uv=150, emg_limit_uv=50))
    reasons = {each.trial: each.reason.split(" of ")[0] for each in found.validation.dropped}
    assert reasons == {1: "EOG", 2: "EMG", 3: "gap", 4: "overshoot", 5: "no onset"}
    assert found.validation.n_trials == found.validation.score.n == 27


def test_eye_movements_that_explain_the_score_give_a_warning():
    run = direction_run(effect=0, eyes=10)
    data = samples(run)
    data[C3] += data[EOG]
    found = train([with_data(run, data)], "direction-auto").validation
    assert found.controls["EOG"].value > 0.9
    assert not found.controls["EMG"].beats_chance
    assert ["The EOG alone" in warning for warning in found.warnings] == [True]


@pytest.mark.parametrize("imagined", [False, True])
def test_muscles_give_a_warning_only_in_an_imagined_task(imagined):
    paradigm = load_paradigm("grasp_rest").model_copy(update={"imagined": imagined})
    decoder = train([replace(grasp_run(), paradigm=paradigm)], "grasp-lda")
    assert decoder.validation.controls["EMG"].value > 0.95
    assert any("The EMG alone" in text for text in decoder.validation.warnings) == imagined
    assert decoder.spec.channels == ("FC3", "C5", "C3", "C1", "CP3")


def test_scoring_against_the_emg_counts_the_transitions_too(trained):
    found = trained("grasp-lda")[0].validation
    assert 0.7 < found.extra_scores["against EMG"].value < found.score.value


def test_pooled_runs_leave_out_a_sensor_that_is_dead_missing_or_named_bad_in_any():
    second = grasp_run(seed=1)
    data = samples(second)
    data[NAMES.index("C1")], data[NAMES.index("C2")] = np.nan, 0
    names = [name.replace("C6", "X") for name in NAMES]
    second = recording_of(data, second.events, "second", names)
    decoder = train([grasp_run(), second], "grasp-lda", bads=["c4"])
    assert decoder.spec.channels == ("FC3", "FC4", "C5", "C3", "CP3", "CP4")
    assert decoder.validation.n_trials == 40
    assert [notice.split(" in ")[0] for notice in decoder.validation.notices] == [
        "C1 is NaN",
        "C2 is flat",
        "C6 is missing",
    ]


def _without(run, label):
    return replace(run, events=tuple(event for event in run.events if event.label != label))


@pytest.mark.parametrize(
    ("runs", "arguments", "message"),
    [
        (lambda: [grasp_run(blocks=2)], {}, r"at least 3 of each class, but rest has 2"),
        (lambda: [_without(grasp_run(), "rest")], {}, "rest has 0"),
        (lambda: [replace(grasp_run(), events=())], {}, "has no events"),
        (lambda: [direction_run()], {}, "tells rest, grasp apart, but the trials are of down"),
        (lambda: [grasp_run(), grasp_run()], {}, "named twice"),
        (lambda: [], {}, "no recording"),
        (lambda: [with_data(grasp_run(), np.zeros((14, 10400)))], {}, "no good MEG or EEG"),
        (
            lambda: [grasp_run(), recording_of(np.ones((14, 999)), (), sfreq=300.0)],
            {},
            "planted has 300 Hz",
        ),
        (
            lambda: [grasp_run(), recording_of(np.ones((14, 999)), (), names=[*"abcdefghijkl"])],
            {},
            "lacks 12 of the 12 sensors",
        ),
        (lambda: [grasp_run()], {"classes": {"a": ["Rest"], "b": ["grasp"]}}, "Did you mean rest"),
        (lambda: [grasp_run()], {"classes": {"a": ["rest"], "b": ["rest"]}}, "both a and b"),
        (lambda: [grasp_run()], {"classes": {"a": ["rest"]}}, "2 to 32 classes"),
        (lambda: [grasp_run()], {"options": {"reaction_seconds": 5}}, "20 for no whole window"),
        (lambda: [grasp_run()], {"options": {"high_hz": 150}}, "cannot resolve 8 to 150 Hz"),
    ],
)
def test_data_that_cannot_train_give_the_reason(runs, arguments, message):
    with pytest.raises(MegbciError, match=message):
        train(runs(), "grasp-lda", **arguments)


@pytest.mark.parametrize(
    ("recipe", "options", "message"),
    [
        ("grasp-lad", {}, "Did you mean grasp-lda"),
        ("grasp-lda", {"hop_second": 1}, "Did you mean hop_seconds"),
        ("grasp-lda", {"hop_seconds": -1}, "hop_seconds of grasp-lda is -1; it must be greater"),
        ("grasp-lda", {"low_hz": 40}, "low_hz must be below high_hz"),
    ],
)
def test_bad_options_name_the_value_and_the_rule(recipe, options, message):
    with pytest.raises(MegbciError, match=message):
        check_options(recipe, options)


@pytest.mark.parametrize("recipe", OURS)
def test_the_fewest_trials_allowed_do_train(recipe):
    run = grasp_run(blocks=3) if recipe.startswith("grasp") else direction_run(per_class=3)
    assert train([run], recipe).validation.score.n in (6, 12)


def test_direction_can_be_read_from_band_power():
    decoder = train([direction_run()], "direction-rlda", options={"band_hz": [10, 30]})
    assert decoder.validation.score.value > 0.8


def test_progress_rises_to_one_and_can_cancel():
    fractions = []
    train([grasp_run()], "grasp-lda", progress=lambda done, _: fractions.append(done))
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)

    def cancel(done, _):
        if done > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        train([grasp_run()], "grasp-lda", progress=cancel)


def test_a_long_run_is_never_held_whole(tmp_path):
    names = [*NAMES, *(f"E{index}" for index in range(300))]
    short = recording_of(np.zeros((314, 10)), (), names=names)
    loop = np.resize(samples(grasp_run())[:, :10_000], (314, 10_000))
    raw = LazyRaw(short.info, 100_000, lambda a, b: loop[:, np.arange(a, b) % 10_000], tmp_path)
    run = Recording(short.path, raw, grasp_run(blocks=99).events)
    tracemalloc.start()
    try:
        score = evaluate(train([run], "grasp-lda", options={"hop_seconds": 0.4}), [run]).score
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert score.n == 198
    assert peak < 314 * 100_000 * 8 / 4


def test_no_fold_is_trained_on_a_window_that_overlaps_one_that_it_tests():
    options = {"reaction_seconds": 0}
    dataset = features_of(grasp_run(), "grasp-lda", options=options)
    pipeline, examples = dataset.recipe, dataset.examples
    numbered, distances = replace(examples, X=examples.sample[:, None]), []

    def measure(training, X):
        tested = X[examples.scored[np.searchsorted(examples.sample, X[:, 0])]]
        distances.append(np.abs(training.X - tested.T).min())
        return np.full((len(X), 2), 0.5)

    # Folds of single windows, which would otherwise have near copies among the training rows.
    held_out(numbered, [np.arange(len(examples.y)) // 40 % 5], measure)
    assert min(distances) >= pipeline.spec.before
