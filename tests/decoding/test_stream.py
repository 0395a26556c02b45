from dataclasses import replace

import numpy as np
import pytest

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.decoding.evaluation import evaluate
from megbci_gui.decoding.pipelines.grasp import GraspRecipe
from megbci_gui.decoding.stream import windows
from megbci_gui.decoding.training.fit import train
from tests.decoding.planted import (
    C3,
    EOG,
    NAMES,
    features_of,
    grasp_run,
    recording_of,
    samples,
    streamed,
    with_data,
    with_events,
)

GRASP = ["grasp-lda", "grasp-auto"]
RECIPES = [*GRASP, "direction-rlda", "direction-auto", "direction-ole", "direction-bayes"]


@pytest.mark.parametrize("recipe", RECIPES)
def test_outputs_do_not_depend_on_block_size(trained, recipe):
    decoder, run = trained(recipe)
    run, data = with_events(run, Event(1503, GAP)), samples(run)[:, :2600]
    data[C3, 700:745] = np.nan
    controls = streamed(decoder, run, 10_000, data)
    assert len(controls) >= 3
    for size in (1, 7, 29):
        assert streamed(decoder, run, size, data) == controls


@pytest.mark.parametrize("recipe", RECIPES)
def test_later_samples_never_change_an_earlier_output(trained, recipe):
    decoder, run = trained(recipe)
    controls, data = streamed(decoder, run), samples(run)
    half = len(controls) // 2
    data[:, controls[half - 1].sample + 1 :] *= np.linspace(0.5, 2, len(data))[:, None]
    changed = streamed(decoder, run, data=data)
    assert changed[:half] == controls[:half]
    assert changed[half:] != controls[half:]


def test_events_may_come_ten_seconds_late(trained):
    decoder, run = trained("direction-auto")
    run = with_events(run, Event(2010, GAP))
    data, stream, late = samples(run).astype(np.float32), decoder.start(run.info), []
    for start in range(0, run.n_samples + 2000, 10):
        for event in run.events:
            if start == (event.sample if event.label == GAP else event.sample // 10 * 10 + 2000):
                late += stream.mark(event)
        late += stream.push(data[:, start : start + 10])
    assert late == streamed(decoder, run)
    assert [control.trial for control in late] == list(range(12))


def test_no_window_reaches_across_a_gap(trained):
    decoder, run = trained("grasp-lda")
    ends = np.array([c.sample for c in streamed(decoder, with_events(run, Event(1003, GAP)))])
    assert not ((ends >= 1003) & (ends < 1003 + decoder.spec.before - 1)).any()
    assert ends[ends > 1003].min() < 1003 + decoder.spec.before + decoder.spec.hop


@pytest.mark.parametrize("recipe", ["grasp-auto", "direction-rlda"])
def test_training_sees_the_features_that_feedback_sees(trained, recipe, monkeypatch):
    run, cleaning = trained(recipe)[1], Cleaning(notch_harmonics=1)
    monkeypatch.setattr(GraspRecipe, "thinning", 0)
    monkeypatch.setattr(windows, "_CHUNK_VALUES", 5000)
    data = samples(run)
    data[C3, 1500:] += 0.01
    data[C3 + 1, 2500:2600] = np.nan
    run = with_data(run, data)
    options = {"recentre_seconds": 0} if recipe == "grasp-auto" else {}
    decoder = train([run], recipe, options=options, cleaning=cleaning)
    examples = features_of(run, recipe, options=options, cleaning=cleaning).examples
    live = streamed(decoder, run, 29)
    assert [control.sample for control in live] == examples.sample.tolist()
    offline = decoder.model.predict_proba(examples.X)
    smoother = decoder.pipeline.smoother()
    offline = [smoother.push(row, c.sample) for row, c in zip(offline, live, strict=True)]
    np.testing.assert_allclose([control.values for control in live], offline, atol=1e-4)
    assert [p.values for p in evaluate(decoder, [run]).predictions] == [c.values for c in live]


def test_channels_are_found_by_name_in_any_order_and_spelling(trained):
    decoder, run = trained("grasp-auto")
    order = np.random.default_rng(0).permutation(len(NAMES))
    names = [f"{NAMES[index].upper()}.." for index in order]
    other = recording_of(samples(run)[[*order, EOG, EOG + 1]], run.events, names=names)
    assert streamed(decoder, other) == streamed(decoder, run)


def test_a_source_that_does_not_fit_is_refused_with_the_reason(trained):
    decoder, run = trained("grasp-lda")
    renamed = recording_of(samples(run), (), names=[n.replace("C5", "X") for n in NAMES])
    with pytest.raises(MegbciError, match=r"needs C5, which this source lacks.*retrain"):
        decoder.start(renamed.info)
    with pytest.raises(MegbciError, match=r"works at 200 Hz, but this source has 250 Hz"):
        decoder.start(recording_of(samples(run), (), sfreq=250.0).info)
    with pytest.raises(MegbciError, match="now sends 3 channels"):
        decoder.start(run.info).push(np.zeros((3, 10), np.float32))


def _spoil(data, fault):
    row = data[NAMES.index("FC4")]
    if fault == "jumps":
        row += 1e-2 * (np.arange(len(row)) // 333)
    elif fault == "saturates":
        row[500:3000] = 0.1
    else:
        row[500:] = {"NaN": np.nan, "inf": np.inf, "flat": 0.0, "huge": 1e38}[fault]
    return data


@pytest.mark.parametrize("fault", ["NaN", "inf", "flat", "huge", "jumps", "saturates"])
@pytest.mark.parametrize("recipe", [*GRASP, "direction-auto"])
def test_a_faulty_sensor_hardly_changes_the_feedback(trained, recipe, fault):
    decoder, run = trained(recipe)
    sound = np.array([control.values for control in streamed(decoder, run)])
    faulty = np.array([c.values for c in streamed(decoder, run, data=_spoil(samples(run), fault))])
    assert np.isfinite(faulty).all()
    assert (faulty.argmax(axis=1) == sound.argmax(axis=1)).mean() > 0.9


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_feedback_is_neutral_while_the_signal_is_lost_and_then_recovers(trained, value):
    decoder, run = trained("grasp-auto")
    data = samples(run)
    data[:, :1000] = value
    controls = streamed(decoder, run, data=data)
    assert {control.values for control in controls if control.sample < 1000} == {(0.5, 0.5)}
    later = replace(with_data(run, data), events=run.events[2:])
    assert evaluate(decoder, [later]).score.value > 0.9


def test_recentring_follows_a_change_of_the_sensors_gains():
    run = grasp_run(seed=1, blocks=14)
    data = samples(run)
    data[C3] *= 3
    moved = replace(with_data(run, data), events=run.events[14:])
    fixed, following = (
        evaluate(train([grasp_run()], "grasp-auto", options={"recentre_seconds": s}), [moved])
        for s in (0, 30)
    )
    assert following.score.value > 0.9
    assert fixed.score.value < following.score.value - 0.1
