"""The Python API, as someone who knows MNE and scikit-learn would try it."""

import inspect
import logging
import subprocess
import sys
from dataclasses import replace
from graphlib import TopologicalSorter

import grimp
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from mne.decoding import CSP, Scaler
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import megbci_gui as megbci
from megbci_gui import MegbciError
from megbci_gui.config.files import load_paradigm
from megbci_gui.core.events import Event
from tests.decoding.planted import direction_run, grasp_run, with_events

DIRECTIONS = ["right", "up", "left", "down"]
pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture
def quiet_mne():
    with mne.use_log_level("error"):
        yield


def raw_of(run):
    cues = [event for event in run.events if event.label in ("rest", "grasp")]
    times = np.array([(event.sample, event.duration) for event in cues]) / run.sfreq
    return run.raw.copy().set_annotations(mne.Annotations(*times.T, [e.label for e in cues]))


def reaches(seed=0, **options):
    run = direction_run(seed, **options)
    codes = [DIRECTIONS.index(event.label) for event in run.events if event.label in DIRECTIONS]
    onsets = [event.sample for event in run.events if event.label == "onset"]
    events = np.column_stack([onsets, np.zeros(len(codes), int), codes])
    names = {name: code for code, name in enumerate(DIRECTIONS)}
    return mne.Epochs(run.raw, events, names, -0.5, 0.7, baseline=None, verbose="error")


def names_of(epochs):
    return np.array(DIRECTIONS)[epochs.events[:, 2]]


@pytest.fixture(scope="module")
def decoder():
    return megbci.train(reaches(), "direction-auto")


def test_a_raw_its_file_and_its_bids_path_give_one_decoder(tmp_path):
    place = mne_bids.BIDSPath("01", task="grasp", datatype="eeg", root=tmp_path)
    raw_of(grasp_run()).save(file := tmp_path / "grasp_raw.fif")
    raw = mne.io.read_raw_fif(file, preload=True)
    place = mne_bids.write_raw_bids(raw, place, allow_preload=True, format="BrainVision")
    before = raw.copy()
    inputs = raw, [raw], file, str(file), (str(file),), place, [megbci.open_recording(place)]
    first, *others = (megbci.train(given, "grasp-lda").validation for given in inputs)
    assert first.score.value > 0.9
    for other in others:
        np.testing.assert_array_equal(other.predicted, first.predicted)
    np.testing.assert_array_equal(raw.get_data(), before.get_data())
    assert mne.utils.object_diff(raw.info, before.info) == ""


def test_a_raw_is_read_as_it_is_now_and_not_as_its_file_was(demo):
    raw = mne.io.read_raw_fif(demo.runs[1].path, preload=True)
    assert megbci.verify(raw).identical
    whole, cut = (megbci.open_recording(each) for each in (raw, raw.copy().crop(10)))
    cue = next(event for event in whole.events if event.label == "grasp" and event.sample > 10**4)
    assert cue.sample - round(10 * whole.sfreq) in [event.sample for event in cut.events]
    assert not megbci.verify(raw.apply_function(lambda samples: 2 * samples, "meg")).identical


@pytest.mark.parametrize("given", [None, 3, np.zeros((2, 3)), [], ["a.fif", 3], b"a.fif", {}])
@pytest.mark.parametrize("name", ["train", "evaluate", "predict", "verify", "write_report"])
def test_what_is_no_recording_is_refused_by_name(decoder, name, given):
    calls = {
        "train": lambda: megbci.train(given, "grasp-lda"),
        "evaluate": lambda: megbci.evaluate(decoder, given),
        "predict": lambda: decoder.predict(given),
    }
    with pytest.raises(MegbciError, match=r"mne\.Epochs, a path or a BIDSPath|no recording"):
        calls.get(name, lambda: getattr(megbci, name)(given))()


@pytest.mark.parametrize(
    "argument",
    [{"seed": None}, {"progress": True}, {"cleaning": "sss"}, {"options": "x"}, {"bads": [1]}],
)
def test_an_argument_of_the_wrong_kind_is_refused_by_name(argument):
    with pytest.raises(MegbciError, match=rf"{next(iter(argument))} is .*; it must be"):
        megbci.train(reaches(), "direction-auto", **argument)


def test_a_bids_path_must_name_one_recording(demo):
    with pytest.raises(MegbciError, match="no single file"):
        megbci.open_recording(mne_bids.BIDSPath("01", root=demo.runs[0].path.parents[2]))


def test_runs_that_mne_has_joined_keep_all_their_trials(demo):
    paths = [run.path for run in demo.runs]
    joined = mne.concatenate_raws([mne.io.read_raw_fif(path) for path in paths])
    assert list(demo.decoder.decoder.predict(joined)) == list(demo.decoder.decoder.predict(paths))


def test_training_leaves_mnes_level_of_logging_alone(demo):
    with mne.use_log_level("warning"):
        for _ in range(3):
            megbci.train(demo.runs[0].path, "grasp-lda", options={"hop_seconds": 0.2})
        assert mne.utils.logger.level == logging.WARNING


def test_a_decoder_of_our_own_run_answers_each_cue_and_doubts_epochs():
    run, paradigm = direction_run(), load_paradigm("center_out_free")
    decoder = megbci.train(replace(run, paradigm=paradigm), "direction-auto")
    given_up = with_events(run, Event(run.n_samples - 50, "early", trial=99))
    assert len(decoder.predict(replace(given_up, paradigm=paradigm))) == 32
    with pytest.warns(RuntimeWarning, match="time 0"):
        decoder.predict(reaches(seed=1))
    assert any("time 0" in text for text in megbci.evaluate(decoder, reaches(seed=1)).notices)


def test_a_report_is_written_on_a_list_of_names_and_on_epochs(tmp_path, decoder):
    raw_of(grasp_run(blocks=4)).save(file := tmp_path / "grasp_raw.fif")
    for given, used, words in ([str(file)], None, "4 of grasp"), (reaches(), decoder, "8 of up"):
        report = megbci.write_report(given, used, out=str(tmp_path)).read_text("utf-8")
        assert words in report
        assert "This part failed" not in report


def test_predict_names_each_epoch_as_evaluate_does_whatever_the_others_are(decoder):
    later = reaches(seed=1).load_data()
    predicted, probabilities = decoder.predict(later), decoder.predict_proba(later)
    assert (predicted == names_of(later)).mean() > 0.8
    assert list(predicted) == [
        each.predicted for each in megbci.evaluate(decoder, later).predictions
    ]
    assert list(predicted) == [decoder.outputs[best] for best in probabilities.argmax(axis=1)]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(decoder.predict_proba(later[5]), probabilities[5:6], atol=1e-6)


def test_epochs_that_are_too_short_for_the_decoder_are_refused(decoder):
    with pytest.raises(MegbciError, match="Cut longer epochs"):
        decoder.predict(reaches().load_data().crop(0, 0.3))


def test_the_pattern_is_an_evoked_that_mne_plots(trained_grasp):
    pattern = trained_grasp.pattern
    assert isinstance(pattern, mne.Evoked)
    assert pattern.ch_names[pattern.data.argmax()] == "C3"
    plt.switch_backend("agg")
    figure = pattern.plot_topomap(show=False)
    assert figure.axes[0].images
    plt.close(figure)


@pytest.fixture(scope="module")
def trained_grasp():
    return megbci.train(raw_of(grasp_run()), "grasp-auto")


@pytest.mark.parametrize("recipe", ["direction-auto", "direction-rlda"])
@pytest.mark.parametrize(("effect", "low", "high"), [(1.0, 0.8, 1.0), (0.0, 0.0, 0.5)])
def test_scikit_learn_cross_validates_a_recipe(recipe, effect, low, high):
    epochs = reaches(effect=effect).load_data()
    classifier = megbci.Classifier(recipe, info=epochs.info, tmin=epochs.tmin)
    scores = cross_val_score(classifier, epochs.get_data(), epochs.events[:, 2], cv=4)
    assert low <= scores.mean() <= high


def test_a_classifier_is_the_decoder_that_train_gives(decoder):
    epochs, later = reaches().load_data(), reaches(seed=1).load_data()
    classifier = clone(megbci.Classifier("direction-auto", epochs.info, epochs.tmin))
    with pytest.raises(NotFittedError):
        classifier.predict(later.get_data())
    classifier.fit(epochs.get_data(), names_of(epochs))
    columns = [decoder.outputs.index(name) for name in classifier.classes_]
    expected = decoder.predict_proba(later)[:, columns]
    np.testing.assert_allclose(classifier.predict_proba(later.get_data()), expected, atol=1e-4)
    with pytest.raises(MegbciError, match=r"\(32, 3, 241\).*14 channels"):
        classifier.predict(later.get_data()[:, :3])


def test_a_pipeline_that_holds_an_info_trains_saves_and_is_left_alone(tmp_path):
    epochs = reaches().load_data()
    pipeline = make_pipeline(Scaler(epochs.info), CSP(4), LinearDiscriminantAnalysis())
    decoder = megbci.train(epochs, pipeline)
    loaded = megbci.load_decoder(megbci.save_decoder(decoder, tmp_path / "scaled.decoder"))
    assert decoder.validation.score.beats_chance
    np.testing.assert_array_equal(loaded.predict_proba(epochs), decoder.predict_proba(epochs))
    assert pipeline[0].info is epochs.info


def test_classes_come_from_metadata(decoder):
    epochs = reaches().load_data()
    metadata = pd.DataFrame({"target": names_of(epochs)})
    events = epochs.events * [1, 0, 0] + [0, 0, 1]
    plain = mne.EpochsArray(epochs.get_data(), epochs.info, events, -0.5, metadata=metadata)
    classes = {name: f"target/{name}" for name in DIRECTIONS}
    found = megbci.train(plain, "direction-auto", classes=classes)
    assert found.validation.score == decoder.validation.score


def test_what_users_receive_is_exported_documented_and_short(trained_grasp):
    run, validation = megbci.open_recording(raw_of(grasp_run(1, 4))), trained_grasp.validation
    evaluation = megbci.evaluate(trained_grasp, run)
    received = [run, trained_grasp, validation, validation.score, validation.forecast]
    received += [validation.pattern, evaluation, evaluation.predictions[0]]
    for value in (*received, megbci.verify(run, trained_grasp)):
        assert getattr(megbci, type(value).__name__) is type(value)
        assert "\n---" in inspect.getdoc(value)
        assert len(repr(value)) < 200


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, megbci_gui; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("megbci_gui", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)
