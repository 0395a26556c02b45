"""The numbers behind the live views, against closed forms and SciPy."""

import mne
import numpy as np
import pytest
from scipy.signal import welch

from megbci_gui.console.models.history import History, cues_among
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.models.scales import SteadyLimit, round_up, short_number
from megbci_gui.console.models.status import readings
from megbci_gui.core.control import Control
from megbci_gui.core.events import Event
from megbci_gui.runtime.messages import Status, ViewData

SFREQ = 200
BAND = (8.0, 30.0)


def eeg_model():
    info = mne.create_info(["C3", "C4", "Oz", "EMG"], SFREQ, ["eeg", "eeg", "eeg", "emg"])
    return LiveModel(info, hand="right")


def feed(model, data, events=(), block=29):
    for start in range(0, data.shape[1], block):
        due = tuple(event for event in events if start <= event.sample < start + block)
        model.push(ViewData(start, data[:, start : start + block], due))


def rhythm(seconds, hz=12):
    return np.tile(1e-5 * np.sin(2 * np.pi * hz * np.arange(seconds * SFREQ) / SFREQ), (4, 1))


def by_name(model, values):
    return dict(zip(model.group.names, values[model.group.site_of], strict=True))


@pytest.mark.parametrize("block", [1, 29, 1000, 5000])
def test_history_holds_the_latest_samples_whatever_the_block_size(block):
    data = np.arange(2 * 4321, dtype=np.float32).reshape(2, -1)
    history = History(2, 100.0)
    feed(history, data, block=block)
    np.testing.assert_array_equal(history.latest(np.arange(2), 15), data[:, -1500:])


def test_skipped_samples_are_blank_and_a_new_run_forgets_the_old():
    history, one = History(1, 100.0), np.arange(1)
    history.push(ViewData(0, np.ones((1, 10)), (Event(3, "grasp"),), (Control(5, (0, 1)),)))
    history.push(ViewData(15, np.ones((1, 5))))
    assert np.flatnonzero(np.isnan(history.read(one, 0, 20))).tolist() == [10, 11, 12, 13, 14]
    assert len(history.events) == len(history.outputs) == 1
    history.push(ViewData(0, np.zeros((1, 4))))
    assert (history.stop, history.events, history.outputs) == (4, [], [])


def test_a_trigger_of_one_sample_survives_the_traces_decimation():
    history, data = History(1, 1000.0), np.zeros((1, 15_000))
    data[0, 12_345] = 7
    feed(history, data, block=1000)
    times, values = history.envelope(np.arange(1))
    assert values.max() == 7
    assert times[values.argmax() // 2] == pytest.approx(12.345 - 15, abs=0.05)


def test_another_labs_triggers_are_cues_but_not_beside_our_own_trials():
    theirs = [Event(1, "2", code=2, origin="trigger"), Event(2, "go", origin="marker")]
    assert cues_among([*theirs, Event(3, "BAD_blink"), Event(4, "gap")]) == theirs
    ours = Event(5, "left", trial=0)
    assert cues_among([*theirs, ours, Event(6, "go", trial=0)]) == [ours]


def test_halving_a_rhythm_shows_as_75_percent_less_power_at_that_sensor_only():
    data = rhythm(9)
    data[0, 6 * SFREQ :] /= 2
    cues = [Event(0, "rest", 6 * SFREQ, trial=0), Event(6 * SFREQ, "grasp", 3 * SFREQ, trial=1)]
    model = eeg_model()
    feed(model, data, cues)
    values, scale = model.head_map("change", BAND)
    assert by_name(model, values) == pytest.approx({"C3": -75, "C4": 0, "Oz": 0}, abs=0.1)
    assert scale.unit == "% from rest"
    assert model.chosen == ["C3"]
    row = model.spectrogram()[0][model.spectra.freqs == 12][0]
    assert (row[-50], row[-1]) == pytest.approx((0, -75), abs=0.1)


def test_without_rest_trials_the_scale_says_what_change_is_measured_from():
    model = eeg_model()
    feed(model, rhythm(8))
    assert model.head_map("change", BAND)[1].unit == "% from mean"
    feed(model, rhythm(8), [Event(0, "left", SFREQ, trial=0)])
    assert model.head_map("change", BAND)[1].unit == "% from baseline"


def test_the_spectrum_is_welchs_in_microvolts():
    data = 1e-5 * np.random.default_rng(0).standard_normal((4, 2 * SFREQ))
    model = eeg_model()
    feed(model, data)
    # For the first three seconds, every window weighs alike.
    freqs, power = welch(1e6 * data[0], SFREQ, nperseg=SFREQ // 2, noverlap=SFREQ * 4 // 10)
    np.testing.assert_allclose(model.spectra.freqs, freqs)
    np.testing.assert_allclose(model.spectrum()[0], np.sqrt(power), rtol=1e-4)


def test_a_gradiometer_pair_is_shown_as_its_root_mean_square():
    info = mne.channels.read_meg_canonical_info("neuromag")
    model = LiveModel(info)
    data = np.zeros((306, 2 * round(info["sfreq"])))
    pair = model.group.picks[model.group.site_of == 40]
    data[pair, -round(0.02 * info["sfreq"]) :] = [[300e-13], [-400e-13]]
    feed(model, data)
    values, scale = model.head_map("field", BAND)
    assert (len(values), len(pair), scale.unit) == (102, 2, "fT/cm")
    assert values[40] == pytest.approx(0.98 * 500 / np.sqrt(2), rel=0.01)
    assert np.count_nonzero(values) == 1


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e300])
def test_the_views_recover_from_samples_that_are_not_numbers(wild):
    data = rhythm(12)
    data[0, 3 * SFREQ : 4 * SFREQ] = wild
    model = eeg_model()
    feed(model, data)
    assert by_name(model, model.head_map("change", BAND)[0])["C3"] == pytest.approx(0, abs=0.1)


def test_a_bad_sensor_leaves_the_map_and_the_choice():
    model = eeg_model()
    feed(model, rhythm(3))
    model.bads = frozenset({"C3"})
    for mode in ("change", "power", "field"):
        values = by_name(model, model.head_map(mode, BAND)[0])
        assert [name for name, value in values.items() if np.isnan(value)] == ["C3"]
    assert model.chosen == []
    assert np.isnan(model.spectrogram()[0]).all()


def test_limits_are_round_and_do_not_flicker():
    assert [round_up(x) for x in (0.03, 1, 1.1, 420, 0, np.inf)] == [0.05, 1, 2, 500, 1, 1]
    limit = SteadyLimit()
    assert [limit.follow(np.array([x])) for x in (95.0, 105.0, 60.0, 400.0)] == [100, 100, 100, 500]
    assert [short_number(x) for x in (-100, 0.25, 2000, 5e7)] == ["−100", "0.25", "2k", "5e7"]


def test_the_status_strip_worries_about_the_right_things():
    status = Status(True, True, 65, 10, 7, 31.0, 120.0, 2, 6.5, None, 10**9)
    shown = {name: (item.text, item.tone) for name, item in readings(status, 5).items()}
    assert shown == {
        "Stream": ("live", "good"),
        "Recording": ("1:05", "good"),
        "Triggers": ("7 of 10 seen", "error"),
        "Delay": ("31 ms", "good"),
        "Feedback age": ("120 ms", "warning"),
        "Dropped frames": ("2", "warning"),
        "Head": ("moved 6.5 mm", "warning"),
        "Disk": ("1.0 GB free", "warning"),
    }
    assert readings(Status(), 5)["Head"].tone == "idle"  # Not measured is not good news.
