"""Whole simulated runs, recorded by the engine and decoded by the shipped recipes."""

from functools import cache

import mne
import numpy as np
import pytest

from benchmarks.runs import simulate_run
from megbci_gui.analysis.enough import enough_data
from megbci_gui.config.files import load_paradigm
from megbci_gui.decoding.recipes import RECIPES
from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.reading import open_recording

# Few trials and many features are what would show a leak between folds.
REACHES = ("center_out", "trials_per_target=8")
SHORT_RUNS = {
    "grasp": ("grasp_rest", "blocks=16"),
    "direction": REACHES,
    "rhythm": ("rhythm", "blocks=10"),
    "velocity": REACHES,
    "trajectory": ("pentagon",),
    "yesno": ("yes_no", "trials_per_class=8", "rest_seconds=[1.2, 1.2]"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @cache
    def run(source, name, *overrides):
        return simulate_run(load_paradigm(name, overrides), tmp_path_factory.mktemp(name), source)

    return run


def score_of(path, recipe):
    return train([open_recording(path)], recipe).validation.score


@pytest.mark.parametrize("recipe", RECIPES)
def test_with_no_effect_every_recipe_is_at_chance(run, recipe):
    score = score_of(run("sim:ctf151,effect=0", *SHORT_RUNS[RECIPES[recipe].output_type]), recipe)
    assert score.simulated
    assert score.p_value > 0.05 / len(RECIPES), score


def test_grasping_is_decoded_about_as_well_as_foldes_found(run):
    path = run("sim:vectorview", "grasp_rest", "blocks=30")
    assert 0.84 - 0.08 < score_of(path, "grasp-lda").value < 0.84 + 0.06
    assert -25 < enough_data(path).depth[-1] < -8


def test_mne_finds_the_power_drop_of_a_recorded_run_opposite_the_hand(run):
    raw = mne.io.read_raw_fif(run("sim:vectorview", "grasp_rest", "blocks=30"), verbose="error")
    with mne.use_log_level("error"):
        events = mne.find_events(raw, "STI101")
        cues = {"grasp": 1, "rest": 2}
        epochs = mne.Epochs(raw, events, cues, 0.5, 1.5, baseline=None, picks="grad", preload=True)
        spectra = [epochs[cue].compute_psd("welch", fmin=8, fmax=28, n_fft=500) for cue in cues]
    grasp, rest = (spectrum.get_data().mean(axis=(0, 2)) for spectrum in spectra)
    deepest = np.argsort(grasp / rest)[:5]
    assert all(epochs.info["chs"][pick]["loc"][0] < -0.01 for pick in deepest)


def test_drawing_is_decoded_about_as_well_as_georgopoulos_found(run):
    score = score_of(run("sim:magnes248", "pentagon"), "trajectory-ols")
    assert score.value == pytest.approx(0.76, abs=0.12)
