"""Other programs' files: labels of their own, epochs, and real people."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.decoding.evaluation import evaluate
from megbci_gui.decoding.training.fit import train
from megbci_gui.decoding.training.trials import find_trials
from megbci_gui.storage.reading import open_recording
from tests.decoding.planted import EOG, direction_run, grasp_run, samples

FISTS = {"grasp": ["T1", "T2"], "rest": ["T0"]}


def _epochs_file(path, run, hidden=False, before=80):
    """The run's trials around their onsets, with no positions and neutral names."""
    trials, data = find_trials(run), samples(run)[:EOG]
    labels = ["unknown" if hidden else f"to-{trial.label}" for trial in trials]
    codes = {label: code for code, label in enumerate(sorted(set(labels)), 1)}
    epochs = mne.EpochsArray(
        [data[:, trial.onset - before : trial.onset + 120] for trial in trials],
        mne.create_info([f"MEG{index}" for index in range(EOG)], 200.0, "mag"),
        np.array([[index, 0, codes[label]] for index, label in enumerate(labels)]),
        tmin=-before / 200,
        event_id=codes,
        verbose="error",
    )
    epochs.save(path, verbose="error")
    return open_recording(path), [f"to-{trial.label}" for trial in trials]


@pytest.mark.parametrize("recipe", ["auto", "rlda", "ole", "bayes"])
def test_epochs_with_hidden_labels_get_one_prediction_each_in_order(tmp_path, recipe):
    training, _ = _epochs_file(tmp_path / "a-epo.fif", direction_run(per_class=16))
    later = direction_run(seed=1, per_class=5)
    hidden, labels = _epochs_file(tmp_path / "b-epo.fif", later, hidden=True)
    decoder = train([training], f"direction-{recipe}")
    result = evaluate(decoder, [hidden])
    assert result.score is None
    assert [each.sample // 200 for each in result.predictions] == list(range(20))
    right = np.mean(
        [p.predicted == want for p, want in zip(result.predictions, labels, strict=True)]
    )
    assert right > 0.5
    assert evaluate(decoder, [_epochs_file(tmp_path / "c-epo.fif", later)[0]]).score.value == right


def test_epochs_that_are_too_short_are_refused(tmp_path):
    decoder = train([_epochs_file(tmp_path / "a-epo.fif", direction_run())[0]], "direction-auto")
    short, _ = _epochs_file(tmp_path / "b-epo.fif", direction_run(), before=20)
    with pytest.raises(MegbciError, match=r"reads from -0.4 to 0.6 s, but .* from -0.1 to 0.6 s"):
        evaluate(decoder, [short])


def test_a_cue_with_no_duration_lasts_until_the_next_event():
    run = grasp_run()
    events = [Event(e.sample, {"grasp": "1", "rest": "2"}[e.label]) for e in run.events]
    others = [Event(800, "pause over"), Event(1400, "BAD_blink", 50)]
    external = replace(run, events=tuple(sorted(events + others, key=lambda event: event.sample)))
    trials = find_trials(external, {"grasp": ["1"], "rest": ["2"]})
    assert [(t.label, t.cue, t.stop, t.dropped) for t in trials[:3]] == [
        ("grasp", 300, 800, None),
        ("rest", 900, 1300, None),
        ("grasp", 1300, 1900, "marked bad"),
    ]
    decoder = train([external], "grasp-lda", classes={"grasp": ["1"], "rest": ["2"]})
    assert decoder.outputs == ("rest", "grasp")
    assert evaluate(decoder, [external]).score.n == 19


def test_evaluation_takes_other_labels_and_says_when_the_file_was_trained_on(trained):
    decoder, run = trained("grasp-lda")
    external = replace(
        run, events=tuple(Event(e.sample, e.label[0], e.duration) for e in run.events)
    )
    assert evaluate(decoder, [external]).score is None
    renamed = evaluate(decoder, [external], classes={"grasp": ["g"], "rest": ["r"]})
    assert renamed.score == evaluate(decoder, [run]).score
    with pytest.raises(MegbciError, match="no class grip"):
        evaluate(decoder, [external], classes={"grip": ["g"]})
    assert "too high" in evaluate(decoder, [grasp_run()]).notices[0]


@pytest.mark.parametrize(("recipe", "least"), [("grasp-lda", 0.58), ("grasp-auto", 0.78)])
def test_fist_against_rest_in_real_eeg(real_data, recipe, least):
    scores = []
    for subject in ("S001", "S002"):
        *training, test = (
            open_recording(real_data / "fist-eeg" / f"{subject}R{run:02}.edf") for run in (3, 7, 11)
        )
        decoder = train(training, recipe, classes=FISTS)
        assert decoder.spec.before / decoder.spec.sfreq <= 0.384
        scores.append(evaluate(decoder, [test]).score.value)
    assert np.mean(scores) >= least


@pytest.mark.parametrize(("recipe", "least"), [("direction-rlda", 0.58), ("direction-auto", 0.64)])
def test_wrist_direction_in_real_meg(real_data, recipe, least):
    runs = [open_recording(real_data / "wrist-meg" / f"S{n}-train-epo.fif") for n in (1, 2)]
    assert np.mean([train([run], recipe).validation.score.value for run in runs]) >= least
