import json

import mne
import numpy as np
import pytest

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.errors import MegbciError
from megbci_gui.dsp.cleaning import CleaningModel, fit_cleaning
from tests.dsp.cleaning_helpers import assert_close, fit, pushed, reloaded


def noise(info, rng, n_samples=1000):
    data = 1e-12 * rng.standard_normal((info["nchan"], n_samples))
    return mne.io.RawArray(data, info, verbose="error")


def test_ssp_equals_mne_with_a_bad_channel(read_vendor):
    raw = read_vendor("empty_room")
    raw.info["bads"] = ["MEG0121"]
    model = fit(raw, ssp=True)
    expected = raw.copy().apply_proj(verbose="error").get_data(list(model.ch_names))
    assert_close(pushed(model, raw), expected)
    assert_close(pushed(model, raw, outputs=model.ch_names[4:9]), expected[4:9])


@pytest.mark.parametrize(("recorded", "wanted"), [(0, 3), (3, 1), (2, 0)])
def test_ctf_compensation_equals_mne(read_vendor, recorded, wanted):
    raw = read_vendor("ctf").apply_gradient_compensation(recorded, verbose="error")
    model = reloaded(fit(raw, ctf_grade=wanted))
    expected = raw.copy().apply_gradient_compensation(wanted, verbose="error")
    assert_close(pushed(model, raw), expected.get_data(list(model.ch_names)))


def test_a_ctf_stream_is_brought_to_the_grade_of_training(read_vendor):
    live = read_vendor("ctf")
    training = live.copy().apply_gradient_compensation(3, verbose="error")
    model = fit(training)
    assert_close(pushed(model, live), pushed(model, training))
    with pytest.raises(MegbciError, match="grade 3"):
        model.start(live.pick("mag", verbose="error").info)


def test_ctf_names_from_another_site_in_another_order_give_the_same_output(read_vendor):
    raw = read_vendor("ctf").pick("mag", verbose="error")
    model = fit(raw, notch_harmonics=2)
    names = [name.replace("-4304", "-606") for name in raw.ch_names[::-1]]
    elsewhere = mne.create_info(names, raw.info["sfreq"], "mag")
    cleaned = model.start(elsewhere).push(raw.get_data()[::-1])
    np.testing.assert_array_equal(cleaned, pushed(model, raw))


def test_bad_channels_are_left_out_and_only_needed_channels_must_be_there(helmet, rng):
    raw = noise(helmet, rng)
    model = fit(raw, bad_channels=("meg0113", "MEG9999"))
    assert list(model.ch_names) == raw.ch_names[1:]
    assert "MEG9999" in model.notices[0]
    raw.drop_channels("MEG 0412")
    np.testing.assert_array_equal(pushed(model, raw, ["MEG 0413"]), raw.get_data("MEG 0413"))
    with pytest.raises(MegbciError, match="needs MEG 0412"):
        model.start(raw.info)


def test_notches_remove_the_mains_and_keep_the_rhythm():
    times = np.arange(4000) / 1000
    rhythm = np.sin(2 * np.pi * 11 * times)
    hum = sum(np.sin(2 * np.pi * 60 * harmonic * times) for harmonic in (1, 2, 3))
    raw = mne.io.RawArray([rhythm + hum], mne.create_info(1, 1000, "eeg"), verbose="error")
    assert np.abs(pushed(fit(raw, notch_harmonics=3), raw)[0] - rhythm)[2000:].max() < 0.02


def test_settings_that_cannot_apply_are_skipped_with_notices(rng):
    raw = noise(mne.create_info(["C3", "C4"], 160, "eeg"), rng)
    model = fit(raw, sss=True, ssp=True, ctf_grade=3, heartbeat=True)
    assert [notice.split()[0] for notice in model.notices] == ["SSS", "SSP", "CTF", "Heartbeat"]
    np.testing.assert_array_equal(pushed(model, raw), raw.get_data())


def test_a_recording_with_no_brain_channels_is_refused():
    with pytest.raises(MegbciError, match="no good MEG or EEG channel"):
        fit_cleaning(Cleaning(), mne.create_info(2, 100, "misc"), lambda: iter(()), 50)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e38, 1e-6])
def test_output_stays_finite_and_recovers_from_a_fault(helmet, rng, fault):
    raw = noise(helmet, rng, 6000)
    model = fit(raw, sss=True, notch_harmonics=3)
    expected = pushed(model, raw)
    raw[7, 100:400] = fault
    cleaned = pushed(model, raw)
    assert np.isfinite(cleaned).all()
    np.testing.assert_array_equal(cleaned[:, :100], expected[:, :100])
    assert_close(cleaned[:, -500:], expected[:, -500:])


def test_a_reset_cleaner_is_as_good_as_new(helmet, rng):
    raw = noise(helmet, rng)
    cleaner = fit(raw, notch_harmonics=1).start(raw.info)
    first = cleaner.push(raw.get_data())
    cleaner.reset()
    np.testing.assert_array_equal(cleaner.push(raw.get_data()), first)


@pytest.mark.parametrize(
    ("values", "arrays"),
    [
        ({"version": 2}, {}),
        ({"notch_harmonics": 10**9}, {}),
        ({"mains_hz": "fifty"}, {}),
        ({"ch_names": None}, {}),
        ({}, {"projectors": np.zeros((3, 1))}),
        ({}, {"projectors": np.full((2, 1), np.nan)}),
        ({}, {"sss_matrix": np.eye(2)}),
        ({}, {"heartbeat": np.zeros((2, 5))}),
    ],
)
def test_a_damaged_state_gives_our_own_error(values, arrays):
    sound = json.loads(json.dumps(CleaningModel(("C3", "C4"), 50.0).to_state()[0]))
    with pytest.raises(MegbciError, match="damaged"):
        CleaningModel.from_state(sound | values, arrays)


@pytest.mark.parametrize("settings", [{"sss": True}, {"ssp": True}])
def test_names_with_and_without_a_space_give_the_same_output(read_vendor, settings):
    live = read_vendor("empty_room")
    spaced = {name: name.replace("MEG", "MEG ") for name in live.ch_names if "MEG" in name}
    training = live.copy().rename_channels(spaced)
    model = fit(training, **settings)
    assert ("MEG 0723" in model.ch_names, "MEG0723" in live.ch_names) == (True, True)
    np.testing.assert_array_equal(pushed(model, live), pushed(model, training))


def test_eeg_and_system_channels_never_reach_the_output(rng):
    info = mne.create_info(
        ["Fpz", "MEG0111", "SYS201", "MEG0121"], 1000, ["eeg", "mag", "syst", "mag"]
    )
    raw = noise(info, rng)
    raw[[0, 2], :] = np.nan
    np.testing.assert_array_equal(pushed(fit(raw), raw), raw.get_data("mag"))


def test_a_sensor_marked_bad_cannot_spoil_the_others_through_sss(helmet, rng):
    raw = noise(helmet, rng)
    model = fit(raw, sss=True, bad_channels=(raw.ch_names[7],))
    expected = pushed(model, raw)
    raw[7, 300:] = 1e-6
    np.testing.assert_array_equal(pushed(model, raw), expected)
