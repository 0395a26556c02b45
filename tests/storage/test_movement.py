import mne
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from megbci_gui.cli.decoders import evaluate, train
from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.files import load_decoder
from megbci_gui.storage.reading import open_recording
from tests.decoding.planted import features_of

NAMES = ["C3", "Hand Y", "C4", "Hand X", "Cz"]


def saved(tmp_path, change=lambda data: None, seconds=60):
    """EEG that knows nothing of the hand, whose position is typed as EEG too."""
    data = 1e-5 * np.random.default_rng(0).standard_normal((5, 100 * seconds))
    data[[1, 3]] = np.cumsum(data[[1, 3]], axis=1)
    change(data)
    raw = mne.io.RawArray(data, mne.create_info(NAMES, 100.0, "eeg"), 70, verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    raw.set_annotations(mne.Annotations(0, seconds, "draw"))
    raw.save(tmp_path / "hand_raw.fif", fmt="double", verbose="error")
    return tmp_path / "hand_raw.fif", data


def test_the_named_channels_become_the_joystick_and_leave_the_sensors(tmp_path):
    path, data = saved(tmp_path)
    recording = open_recording(path, movement=("hand x", "Hand Y"))
    assert recording.movement == ("Hand X", "Hand Y")
    assert_array_equal(recording.joystick.samples, np.arange(6000))
    assert_array_equal(recording.joystick.positions, data[[3, 1]].T)
    assert brain_picks(recording.info, exclude_bads=False).tolist() == [0, 2, 4]
    assert not recording.info["projs"]


def test_samples_that_the_tracker_lost_are_left_out_of_the_trace(tmp_path):
    path, _ = saved(tmp_path, lambda data: data[1, 10:30].fill(np.nan))
    recording = open_recording(path, movement=("Hand X", "Hand Y"))
    assert_array_equal(recording.joystick.samples, np.r_[:10, 30:6000])
    assert "missing at 20 samples" in recording.notices[-1]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("Hand X", "Hnd Y"), "no channel Hnd Y.*Hand Y"),
        (("Hand X", "handx"), "twice"),
        (("Hand X",), "two channels"),
        ("xy", "two channels"),
        (("C3", "C4"), "never change"),
    ],
)
def test_channels_that_cannot_be_the_movement_are_refused(tmp_path, names, message):
    path, _ = saved(tmp_path, lambda data: data[:3:2].fill(1.0))
    with pytest.raises(MegbciError, match=message):
        open_recording(path, movement=names)


def test_a_decoder_never_reads_the_movement_that_it_is_scored_on(tmp_path):
    path, out = str(saved(tmp_path)[0]), str(tmp_path / "hand.decoder")
    flags = ["--movement", "Hand X, Hand Y"]
    fitted = CliRunner().invoke(train, [path, "--recipe", "trajectory-auto", "--out", out, *flags])
    assert fitted.exit_code == 0, fitted.output
    assert load_decoder(tmp_path / "hand.decoder").spec.channels == ("C3", "C4", "Cz")
    assert CliRunner().invoke(evaluate, [out, path, *flags]).exit_code == 0
    assert CliRunner().invoke(evaluate, [out, path, "--movement", "C3"]).exit_code == 2
    refused = CliRunner().invoke(evaluate, [out, path, "--movement", "C3,C4"])
    assert (refused.exit_code, "C3 feeds the decoder" in refused.output) == (1, True)


@pytest.mark.parametrize(("late_drift", "high_pass_hz"), [(0.0, 0.0), (2e-4, 0.1)])
def test_a_drift_that_begins_late_in_a_run_is_still_filtered(tmp_path, late_drift, high_pass_hz):
    def drift(data):
        data[[0, 2, 4], 13000:] += np.linspace(0, late_drift, 5000)

    path, _ = saved(tmp_path, drift, seconds=180)
    recording = open_recording(path, movement=("Hand X", "Hand Y"))
    assert features_of(recording, "trajectory-auto").recipe.high_pass_hz == high_pass_hz
