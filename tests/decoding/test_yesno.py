from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.estimators.spatial_filters import trial_csp
from megbci_gui.decoding.files import load_decoder, save_decoder
from megbci_gui.decoding.recipes import check_options
from megbci_gui.decoding.stream.bands import BandCoefficients
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.training.fit import train
from megbci_gui.decoding.training.validation import cross_validate
from megbci_gui.simulation.anatomy import position
from megbci_gui.storage.reading import open_recording
from tests.decoding.motion_runs import Visit, assert_causal_and_blind_to_blocks
from tests.decoding.planted import features_of

RECIPES = ["yesno-ga-mld", "yesno-tree", "yesno-auto"]
MOTOR = np.array([position("motor", side) for side in ("left", "right")])
FISTS = {"left": ["T1"], "right": ["T2"]}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    sizes = ["task.trials_per_class=12", "steps.closed.task.trials_per_class=3"]
    return Visit(tmp_path_factory.mktemp("study"), "yes_no", sizes)


@pytest.fixture(scope="module")
def decoders(demo):
    return {recipe: train([demo.recording], recipe) for recipe in RECIPES}


def test_band_coefficients_hold_the_power_of_scipys_periodogram():
    rng = np.random.default_rng(0)
    window = rng.standard_normal((3, 1800)) + np.linspace(50, 80, 1800)
    names = {"channels": tuple("abc"), "ch_types": ("mag",) * 3, "outputs": ("x",), "classes": {}}
    spec = WindowSpec(sfreq=600, hop=24, step=1, before=600, after=1200, anchor="cue", **names)
    features = BandCoefficients(spec, [(8, 13), (15, 30)], [(-1, 0), (1, 2)]).features(window)
    power = signal.periodogram(window[:, 1200:], 600, ("tukey", 0.25), detrend="linear")[1]
    expected = [power[:, 8:14].sum(axis=1), power[:, 15:31].sum(axis=1)]
    np.testing.assert_allclose((features[:, 1] ** 2).sum(axis=2), expected, rtol=1e-3)
    with pytest.raises(MegbciError, match="sampling rate above 800 Hz"):
        BandCoefficients(spec, [(15, 400)], [(0, 1)])


def test_common_spatial_patterns_unmix_the_source_that_differs():
    rng, codes = np.random.default_rng(0), np.arange(60) % 2
    sources = rng.standard_normal((60, 2, 6, 30))
    sources[codes == 1, 1, 4] *= 3
    mixing = np.linalg.qr(rng.standard_normal((6, 6)))[0] * rng.uniform(1, 2, 6)
    heard = trial_csp(1e-12 * mixing @ sources, codes, 4)[0] @ mixing
    assert abs(heard[4]) > 0.98 * np.linalg.norm(heard)


@pytest.mark.parametrize("recipe", RECIPES)
def test_sam_finds_both_motor_areas_between_its_grid_points(decoders, recipe):
    state = decoders[recipe].state
    grid, images, peaks = state["grid_"], state["images_"][-1], state["positions_"][-1]
    assert np.linalg.norm(grid[:, None] - MOTOR, axis=2).min() > 0.003
    assert np.linalg.norm(peaks[:4, None] - MOTOR, axis=2).min(axis=0).max() < 0.01
    assert len(np.unique(peaks, axis=0)) == 24
    # The right wrist's rhythm, on the left, drops while it goes on and rebounds once it stops.
    at_left = images[:, np.linalg.norm(grid - MOTOR[0], axis=1).argmin()]
    assert at_left[0] < 0 < at_left[1]
    assert decoders[recipe].validation.score.p_value < 0.001


@pytest.mark.parametrize("recipe", ["yesno-ga-mld", "yesno-tree"])
def test_sam_beats_the_same_classifier_on_sensors(demo, decoders, recipe):
    on_sensors = train([demo.recording], recipe, options={"space": "sensors"})
    assert "positions_" not in on_sensors.state
    assert decoders[recipe].validation.score.value > on_sensors.validation.score.value


def test_the_windows_are_the_papers(demo, decoders):
    spec = decoders["yesno-tree"].spec
    assert (spec.before, spec.after) == (625, round(3.5 * 625))
    paradigm = demo.recording.paradigm.model_copy(update={"imagined": True})
    cleaning = paradigm.cleaning.model_copy(update={"emg_limit_uv": None})
    imagined = replace(demo.recording, paradigm=paradigm.model_copy(update={"cleaning": cleaning}))
    assert features_of(imagined, "yesno-tree").recipe.spec.after == 4 * 625


@pytest.mark.parametrize(
    ("recipe", "space"), [("yesno-ga-mld", "sam"), ("yesno-auto", "sam"), ("yesno-auto", "sensors")]
)
def test_a_folds_labels_cannot_change_its_own_outputs(demo, recipe, space):
    dataset = features_of(demo.recording, recipe, options={"space": space})
    pipeline, examples = dataset.recipe, dataset.examples
    tested = np.arange(len(examples.y)) % 5 == 0
    relabelled = replace(examples, y=np.where(tested, (examples.y + 1) % 4, examples.y))
    outputs = [
        cross_validate(pipeline, each, [tested - 1]).outputs for each in (examples, relabelled)
    ]
    np.testing.assert_array_equal(*outputs)
    assert np.isfinite(outputs[0][0, tested]).all()


def test_edited_virtual_channels_are_used_and_saved(demo, tmp_path):
    options = {"virtual_channels_mm": (1e3 * MOTOR).tolist()}
    trained = train([demo.recording], "yesno-auto", options=options)
    decoder = load_decoder(save_decoder(trained, tmp_path / "edited.megbci"))
    np.testing.assert_allclose(decoder.state["positions_"][-1], MOTOR)
    assert decoder.validation.score.value > 0.75
    assert "the score is too high" in decoder.validation.notices[0]


def test_a_labs_forward_solution_replaces_the_sphere(demo, tmp_path):
    places = np.vstack([MOTOR, [[0, -0.05, 0.06], [0, 0.05, 0.06]]])
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": np.eye(3)[[2] * 4]})
        sphere = mne.make_sphere_model((0, 0, 0.04), head_radius=None)
        forward = mne.make_forward_solution(demo.recording.info, None, space, sphere, eeg=False)
        mne.write_forward_solution(path := tmp_path / "lab-fwd.fif", forward)
    options = {"forward_file": str(path), "n_virtual_channels": 2}
    decoder = train([demo.recording], "yesno-tree", options=options)
    np.testing.assert_allclose(decoder.state["grid_"], places, atol=1e-6)
    np.testing.assert_allclose(decoder.state["positions_"][0, 0], MOTOR[0], atol=1e-6)
    with pytest.raises(MegbciError, match="must be within 10 mm"):
        train([demo.recording], "yesno-tree", options=options | {"virtual_channels_mm": [[0] * 3]})


@pytest.mark.parametrize("recipe", ["yesno-tree", "yesno-auto"])
def test_the_stream_is_causal_and_blind_to_block_sizes(demo, decoders, recipe):
    decoder = decoders[recipe]
    # Saturated probabilities would hide a change.
    coef = next(name for name in decoder.state if name.endswith("coef_"))
    mild = {name: decoder.state[name] / 1e3 for name in (coef, coef.replace("coef", "intercept"))}
    decoder = replace(decoder, state={**decoder.state, **mild})
    assert_causal_and_blind_to_blocks(decoder, demo.recording, 17 * 625, gap=101)


@pytest.mark.parametrize("recipe", ["yesno-ga-mld", "yesno-auto"])
def test_sam_weights_steer_the_cursor_live(demo, decoders, recipe):
    assert demo.closed_loop(decoders[recipe]).footer.result.score.beats_chance


def test_real_eeg_falls_back_on_its_electrodes(real_data):
    runs = [open_recording(real_data / "fist-eeg" / f"S002R{run:02}.edf") for run in (4, 8, 12)]
    found = train(runs, "yesno-auto", classes=FISTS).validation
    assert found.score.beats_chance
    assert "works on sensors" in found.notices[0]
    with pytest.raises(MegbciError, match="SAM cannot run"):
        train(runs, "yesno-tree", classes=FISTS, options={"space": "sam"})


def test_epochs_that_end_before_the_active_window_are_refused(real_data):
    epochs = open_recording(real_data / "wrist-meg" / "S1-train-epo.fif")
    with pytest.raises(MegbciError, match="Lower active_start_seconds"):
        train([epochs], "yesno-tree")


@pytest.mark.parametrize(
    "options",
    [
        {"low_hz": 31},
        {"mu_hz": [13, 8]},
        {"virtual_channels_mm": [[1, 2]]},
        {"virtual_channels_mm": [[1, 2, float("nan")]]},
        {"space": "sensors", "virtual_channels_mm": [[40, 0, 90]]},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(MegbciError, match=list(options)[-1]):
        check_options("yesno-auto", options)
