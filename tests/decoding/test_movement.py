from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from sklearn.linear_model import LinearRegression

from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.evaluation import evaluate
from megbci_gui.decoding.pipelines.trajectory import causally_smoothed, spline_smoothed
from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.recording import JoystickTrace
from tests.decoding.motion_runs import Visit, assert_causal_and_blind_to_blocks
from tests.decoding.planted import features_of

FEW_LAGS = {"n_lags": 5}


@pytest.fixture(scope="module")
def pentagon(tmp_path_factory):
    return Visit(tmp_path_factory.mktemp("study"), "pentagon")


@pytest.fixture(scope="module")
def decoders(pentagon):
    recipes = {"trajectory-ols": FEW_LAGS, "trajectory-auto": {}}
    return {name: train([pentagon.recording], name, options=o) for name, o in recipes.items()}


def test_least_squares_scores_as_scikit_learn_does_on_every_sample(pentagon):
    recording = replace(pentagon.recording, paradigm=None)  # So that nothing is cleaned.
    found = train([recording], "trajectory-ols", options={"n_lags": 3}).validation
    (cue,) = (event for event in recording.events if event.label == "draw")
    fields = 1e13 * recording.raw.get_data("mag")
    fields = signal.lfilter(*signal.butter(1, 0.1, "high", fs=625), fields - fields[:, :1])
    samples, trace = np.arange(cue.sample, cue.sample + cue.duration), recording.joystick
    X = sliding_window_view(fields.T, 3, axis=0)[samples - 2].reshape(len(samples), -1)
    y = np.column_stack([np.interp(samples, trace.samples, axis) for axis in trace.positions.T])
    half = len(y) // 2
    predicted = LinearRegression().fit(X[:half], y[:half]).predict(X[half:])
    r = np.mean([np.corrcoef(predicted[:, i], y[half:, i])[0, 1] for i in (0, 1)])
    assert found.score.value == pytest.approx(r, abs=0.03)
    assert len(found.true) == pytest.approx(22.5 * 625 / 12, abs=2)


def test_smoothing_helps_the_papers_recipe_and_regularising_helps_more(decoders):
    paper, ours = decoders["trajectory-ols"].validation, decoders["trajectory-auto"].validation
    assert paper.score.beats_chance
    assert ours.score.value > paper.score.value
    assert list(paper.extra_scores) == ["smoothed by splines, offline", "smoothed live, 50 ms late"]
    assert all(score.value > paper.score.value for score in paper.extra_scores.values())


def test_splines_halve_their_cut_off_and_live_smoothing_is_as_late_as_it_says():
    times = np.arange(1000)[:, None] / 50
    wave = np.sin(2 * np.pi * 1.5 * times)
    np.testing.assert_allclose(spline_smoothed(wave, 50)[100:-100], wave[100:-100] / 2, atol=0.01)
    # Half a row less, since each row takes in its own value at once.
    assert (times - causally_smoothed(times, 10))[-1] == pytest.approx(9.5 / 50, abs=1e-3)


@pytest.mark.parametrize("recipe", ["trajectory-ols", "trajectory-auto"])
def test_the_stream_is_causal_and_blind_to_block_sizes(pentagon, decoders, recipe):
    assert_causal_and_blind_to_blocks(decoders[recipe], pentagon.recording, 2000, gap=701)


@pytest.mark.parametrize(("recipe", "options"), [("ols", FEW_LAGS), ("auto", {})])
def test_the_tested_half_cannot_change_its_own_prediction(pentagon, decoders, recipe, options):
    recipe, trace = f"trajectory-{recipe}", pentagon.recording.joystick
    (cue,) = (event for event in pentagon.recording.events if event.label == "draw")
    signs = np.where(trace.samples > cue.sample + cue.duration // 2 + 20, -1, 1)[:, None]
    mirrored = JoystickTrace(trace.samples, signs * trace.positions)
    found = train([replace(pentagon.recording, joystick=mirrored)], recipe, options=options)
    np.testing.assert_array_equal(found.validation.predicted, decoders[recipe].validation.predicted)
    assert found.validation.score.p_value > 0.9


def test_with_no_effect_the_score_is_chance(tmp_path):
    recording = Visit(tmp_path, "pentagon", source="sim:ctf151,effect=0").recording
    for recipe, options in (("trajectory-ols", FEW_LAGS), ("trajectory-auto", {})):
        assert train([recording], recipe, options=options).validation.score.p_value > 0.01


@pytest.mark.parametrize("recipe", ["trajectory-ols", "trajectory-auto"])
def test_the_closed_loop_traces_the_pentagon(pentagon, decoders, recipe):
    run = pentagon.closed_loop(decoders[recipe])
    live, again = run.footer.result.score, evaluate(decoders[recipe], [run.recording]).score
    assert live.beats_chance
    assert again.value == pytest.approx(live.value, abs=0.1)
    assert again.value > 0.4


def test_velocity_is_the_slope_of_the_joystick(pentagon):
    samples = np.arange(0, pentagon.recording.n_samples, 10)
    phase = samples / 625 * 2
    circling = JoystickTrace(samples, np.column_stack([np.cos(phase), np.sin(phase)]))
    examples = features_of(replace(pentagon.recording, joystick=circling), "velocity-auto").examples
    phase = examples.sample[examples.scored] / 625 * 2
    expected = 2 * np.column_stack([-np.sin(phase), np.cos(phase)])
    np.testing.assert_allclose(examples.y[examples.scored], expected, atol=0.01)


@pytest.mark.parametrize("name", ["center_out", "center_out_imagined"])
def test_decoded_velocity_steers_the_cursor_to_its_targets(tmp_path, name):
    sizes = ["task.trials_per_target=6", "steps.closed.task.trials_per_target=2"]
    demo = Visit(tmp_path, name, ["recipe=velocity-auto", *sizes], "sim:ctf151,effect=4")
    decoder = train([demo.recording], "velocity-auto")
    assert decoder.validation.score.beats_chance
    assert decoder.spec.sfreq / decoder.spec.hop >= 20
    result = demo.closed_loop(decoder).footer.result
    assert result.score.beats_chance
    assert result.measures["hits"] >= 4
    assert result.measures["assistance"] == 0


def test_what_cannot_be_learnt_is_refused(pentagon):
    recording, trace = pentagon.recording, pentagon.recording.joystick
    still = replace(recording, joystick=JoystickTrace(trace.samples, 0 * trace.positions))
    brief = tuple(replace(event, duration=min(event.duration, 600)) for event in recording.events)
    for faulty, message in (
        (still, "joystick never moves"),
        (replace(recording, joystick=None), "no joystick trace"),
        (replace(recording, events=brief), "needs at least 4 s"),
    ):
        with pytest.raises(MegbciError, match=message):
            train([faulty], "trajectory-auto")
    with pytest.raises(MegbciError, match="Lower n_lags"):
        train([recording], "trajectory-ols", options={"n_lags": 100})
