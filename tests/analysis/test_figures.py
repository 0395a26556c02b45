import pickle
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks.runs import simulate_run
from megbci_gui.analysis.accuracy import averaged_accuracy
from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.figures import ANALYSES, AnalysisOptions, analyse, obstacles
from megbci_gui.config.files import load_paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.decoding.stream import windows
from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording
from tests.analysis import planted
from tests.analysis.planted import DIRECTIONS, TUNED, VISUAL, rows_of
from tests.storage.helpers import write_run


@pytest.fixture(scope="module")
def result(reaches):
    dataset = Dataset([open_recording(reaches)])
    return cache(lambda name: ANALYSES[name].run(dataset))


def drawn(result):
    figure = Figure((8, 4.5))
    result.draw(figure)
    figure.draw_without_rendering()
    return figure


# These need other recordings or a decoder, and have tests of their own.
SPECIAL = {"trajectories", "decoder", "planning", "coregistration", "meg_eeg", "other_subjects"}


@pytest.mark.parametrize("name", sorted(set(ANALYSES) - SPECIAL))
def test_a_result_crosses_processes_and_draws_in_a_small_window(result, name):
    figure = drawn(pickle.loads(pickle.dumps(result(name))))
    for axes in figure.axes:
        box = axes.get_tightbbox()
        assert figure.bbox.padded(2).contains(*box.min)
        assert figure.bbox.padded(2).contains(*box.max)
    assert figure.axes
    assert all(len(row) == len(t.columns) for t in result(name).tables for row in t.rows)


def test_the_evoked_peak_has_its_sensor_latency_and_size(result):
    peaks = [r for r in rows_of(result("evoked_traces"), "Peak") if r["Sensor"] == VISUAL]
    assert [row["Class"] for row in peaks] == list(DIRECTIONS)
    for row in peaks:
        assert row["Latency (ms)"] == pytest.approx(100, abs=9)
        assert (row["Peak"], row["Unit"]) == (pytest.approx(60, rel=0.1), "fT/cm")


def test_an_evoked_map_peaks_at_that_sensor(result):
    rows = [row for row in rows_of(result("evoked_maps"), "Evoked") if row["Unit"] == "fT/cm"]
    first_map = list(rows[0])[2]
    assert VISUAL in max(rows, key=lambda row: row[first_map])["Sensor"]


def test_tuning_finds_the_preferred_direction(result):
    best = max(rows_of(result("tuning"), "Cosine"), key=lambda row: row["F"])
    assert (best["Sensor"], best["Window"]) == (TUNED, "late")
    assert best["Preferred direction (°)"] == pytest.approx(planted.PREFERRED_DEGREES, abs=5)
    assert best["Depth"] == pytest.approx(1e13 * planted.TUNED_PEAK, rel=0.15)
    assert best["Cosine r²"] > 0.98


def test_only_the_tuned_sensor_decodes(result):
    rows = rows_of(result("accuracy_per_sensor"), "Accuracy")
    rows.sort(key=lambda row: row["slow fields (%)"])
    assert TUNED in rows[-1]["Sensor"]
    assert np.mean([row["slow fields (%)"] for row in rows[:-1]]) == pytest.approx(25, abs=3)


def test_accuracy_rises_only_after_the_signal_does(reaches):
    result = analyse(
        "accuracy_over_time", [reaches], options=AnalysisOptions(channels=("meg0433",))
    )
    curve = {row["Time (s)"]: row["slow fields (%)"] for row in rows_of(result, "Accuracy")}
    assert np.mean([value for time, value in curve.items() if time <= 0]) < 40
    assert curve[0.5] > 65  # One cosine cannot tell left from right, so 75 % is the most.


def test_sam_puts_its_first_virtual_channel_on_the_source(result):
    first = rows_of(result("sam"), "Virtual")[0]
    place = [first[f"{axis} (mm)"] for axis in "xyz"]
    assert np.linalg.norm(place - 1e3 * planted.SOURCE) < 10
    assert first["right (%)"] < -40


def test_a_click_removes_a_virtual_channel_and_another_puts_it_back(result):
    sam = result("sam")
    before, axes = sam.recipe_options["virtual_channels_mm"], drawn(sam).axes[0]
    points = axes.lines[0].get_xydata()
    alone = np.sort(np.linalg.norm(points[:, None] - points, axis=2))[:, 1].argmax()
    x, y = points[alone]
    removed = sam.clicked(axes, x, y)
    assert removed.recipe_options["virtual_channels_mm"] == before[:alone] + before[alone + 1 :]
    again = removed.clicked(axes, x, y).recipe_options["virtual_channels_mm"]
    assert (len(again), again[-1][:2]) == (len(before), before[alone][:2])
    assert sam.clicked(axes, 0, 0) is None  # outside the head
    assert result("tuning").clicked(axes, x, y) is None


def test_a_decoders_own_virtual_channels_are_shown_and_can_be_trained_on(reaches):
    recording = open_recording(reaches)
    places = [[-40.0, 8.0, 96.0], [40.0, 8.0, 96.0]]
    decoder = train([recording], "yesno-auto", options={"virtual_channels_mm": places})
    result = ANALYSES["sam"].run(Dataset([recording], decoder))
    assert result.recipe_options == {"virtual_channels_mm": places}
    assert len(rows_of(result, "SAM images")) > 1000
    assert drawn(ANALYSES["decoder"].run(Dataset([recording], decoder))).axes


def test_a_simulated_decoder_is_called_so_beside_real_recordings(reaches):
    recording = open_recording(reaches)
    decoder = train([recording], "direction-rlda")
    score = replace(decoder.validation.score, simulated=True)
    decoder = replace(decoder, validation=replace(decoder.validation, score=score))
    row = rows_of(ANALYSES["information"].run(Dataset([recording], decoder)), "Decoded")[-1]
    assert row["Decoder"] == "direction-rlda, simulated"
    assert row["Accuracy (%)"] == pytest.approx(100 * score.value)
    assert row["Chance (%)"] == pytest.approx(25)


def test_planning_is_read_before_go_and_blinks_drop_trials(tmp_path):
    info = mne.create_info(["C1", "C2", "C3", "C4", "EOG"], 250, ["eeg"] * 4 + ["eog"])
    data, events = 1e-6 * np.random.default_rng(0).standard_normal((5, 33_000)), []
    for trial in range(32):
        cue = 500 + 1000 * trial
        go = cue + 150 + 25 * (trial % 7)
        moments = {DIRECTIONS[trial % 4]: cue, "go": go, "onset": go + 75, "hit": go + 300}
        events += [Event(at, label, trial=trial, origin="clock") for label, at in moments.items()]
        data[trial % 4, go - 125 : go] += 3e-6 * np.sin(np.arange(125) / 2)
        data[4, cue + 50] += 2e-4 * (trial < 8)
    paradigm = load_paradigm("center_out")
    step = [(s.kind, s.calibration) for s in paradigm.steps].index(("open", False))
    run = write_run(tmp_path, data, storable_info(info), events, paradigm=paradigm, step=step)
    result = analyse("planning", [run])
    _, planning, _, movement, *recipe = rows_of(result, "Planning")
    assert [row["Features"] for row in recipe] == [paradigm.recipe] * 2
    assert planning["Accuracy (%)"] > 95
    assert movement["p"] > 0.05
    assert "before the go signal" in result.caption
    assert "8 over the EOG or EMG limit" in result.caption


def test_half_the_amplitude_is_a_depth_of_minus_75_percent(write_grasps):
    path = write_grasps(6, gain=0.5, noise=0.01)
    rows = rows_of(analyse("modulation_depth", [path]), "Depth per sensor")
    assert [row["grasp (%)"] for row in rows[:2]] == pytest.approx([-75, -75], abs=0.5)
    change = {
        (row["Class"], round(row["Time (s)"] * 2) / 2): row["Change at 20 Hz (%)"]
        for row in rows_of(
            analyse("spectrograms", [path], options=AnalysisOptions(("C3",))), "Spectro"
        )
    }
    expected = {("grasp", -0.5): 0, ("grasp", 1): -75, ("rest", -0.5): -75, ("rest", 1): 0}
    assert {key: change[key] for key in expected} == pytest.approx(expected, abs=1)


def test_the_best_features_are_the_planted_ones(write_grasps):
    rows = rows_of(analyse("features", [write_grasps(10, gain=0.3)]), "Best")
    assert {(r["Sensor"], r["Band"]) for r in rows[:2]} == {("C3", "12–30 Hz"), ("C4", "12–30 Hz")}


def test_noise_is_decoded_at_chance_however_many_trials_are_averaged():
    rng, labels = np.random.default_rng(0), np.arange(40) % 2
    draws = (planted.examples_of(rng.standard_normal((40, 30)), labels) for _ in range(40))
    runs = [averaged_accuracy(examples, [1, 8]) for examples in draws]
    assert np.mean(runs, axis=(0, 1)) == pytest.approx([0.5, 0.5], abs=0.06)


def test_averaging_trials_raises_the_accuracy(write_grasps):
    rows = rows_of(analyse("accuracy_averaged", [write_grasps(40, gain=0.85)]), "Accuracy")
    curve = [row["Accuracy (%)"] for row in rows if row["Features"] == "band power"]
    assert 60 < curve[0] < 90 < curve[-1]


def test_classes_can_be_made_of_external_labels(write_grasps):
    path = write_grasps(6, gain=0.5, noise=0.01, labels=("T0", "T1"))
    options = AnalysisOptions(classes={"rest": ["T0"], "grasp": ["T1"]})
    assert "from rest" in analyse("modulation_depth", [path], options=options).caption


def test_trials_across_a_gap_and_dead_sensors_are_left_out(tmp_path):
    data, info, onsets, labels, _ = planted.grasps(6, gain=0.5, noise=0.01)
    data[3], data[4] = np.nan, 0
    durations = [2.0] * len(onsets) + [0]
    path = planted.save(
        tmp_path / "raw.fif", data, info, [*onsets, 5.5], [*labels, "gap"], durations
    )
    result = analyse("modulation_depth", [path])
    assert "Trials: 6 of rest, 5 of grasp." in result.caption
    assert [row["Sensor"] for row in rows_of(result, "Depth per")] == ["C3", "C4", "Fz", "T8"]


def test_a_recording_is_never_read_whole(write_grasps, monkeypatch):
    path, lengths, read = write_grasps(30, gain=0.5), [], Recording.read_as_stored

    def measured(self, start, stop):
        lengths.append(stop - start)
        return read(self, start, stop)

    monkeypatch.setattr(Recording, "read_as_stored", measured)
    monkeypatch.setattr(windows, "_CHUNK_VALUES", 3 * planted.SFREQ * 6)
    analyse("evoked_traces", [path])
    assert max(lengths) == 3 * planted.SFREQ


def test_what_does_not_fit_says_why(write_grasps, tmp_path):
    path = write_grasps(3, gain=0.5)
    reasons = obstacles([path])
    assert reasons["modulation_depth"] is None
    assert "four or eight directions" in reasons["tuning"]
    with pytest.raises(MegbciError, match="16 MEG sensors"):
        analyse("sam", [path])
    with pytest.raises(MegbciError, match=r"C33 is not a good sensor here\. Did you mean C3"):
        analyse("spectrograms", [path], options=AnalysisOptions(channels=("C33",)))
    with pytest.raises(MegbciError, match="Did you mean tuning"):
        analyse("tunning", [path])
    empty = mne.io.RawArray(np.ones((1, 500)), mne.create_info(1, 100), verbose="error")
    empty.save(tmp_path / "misc_raw.fif", verbose="error")
    assert all(obstacles([tmp_path / "misc_raw.fif"]).values())


def test_real_wrist_movements_give_walderts_findings(real_data):
    dataset = Dataset([open_recording(real_data / "wrist-meg" / "S1-train-epo.fif")])
    slow, power, recipe = rows_of(ANALYSES["information"].run(dataset), "Decoded")
    assert recipe["Accuracy (%)"] > slow["Accuracy (%)"]
    assert slow["Accuracy (%)"] == pytest.approx(67, abs=5)
    assert slow["Information (bit)"] == pytest.approx(0.56, abs=0.1)
    assert power["Information (bit)"] < 0.1
    periods = ANALYSES["planning"].run(dataset)
    planning, _, movement, *_ = rows_of(periods, "Planning")
    assert planning["To (%)"] < movement["From (%)"]
    assert drawn(periods).axes


def test_a_real_persons_modulation_depth_is_mnes(real_data):
    paths = [real_data / "fist-eeg" / f"S001R{run}.edf" for run in ("03", "07", "11")]
    options = AnalysisOptions(classes={"rest": ["T0"], "grasp": ["T1", "T2"]})
    dataset = Dataset([open_recording(path) for path in paths], options=options)
    picks = dataset.layout.picks[dataset.layout.chosen_rows]
    with mne.use_log_level("error"):
        raws = [mne.io.read_raw_edf(path) for path in paths]
        cut = [mne.Epochs(raw, None, None, 0.5, 1.5, None, picks, preload=True) for raw in raws]

        def power(*labels):
            spectra = (each[labels].compute_psd("welch", 8, 28, window="hann") for each in cut)
            return np.vstack([each.get_data() for each in spectra]).mean(axis=(0, 2))

        expected = np.mean(100 * (power("T1", "T2") / power("T0") - 1))
    depth = rows_of(ANALYSES["modulation_depth"].run(dataset), "Depth against")[-1]
    (band,) = rows_of(ANALYSES["spectrograms"].run(dataset), "Whole band")
    assert expected == pytest.approx(-13, abs=1)
    assert depth["Modulation depth (%)"] == band["Modulation depth (%)"]
    assert depth["Modulation depth (%)"] == pytest.approx(expected, abs=0.5)


def test_the_analyses_follow_a_head_that_moves_within_the_run(tmp_path):
    def depths(source, *settings):
        paradigm = load_paradigm("grasp_rest", ["blocks=5", *settings])
        run = simulate_run(paradigm, tmp_path, f"sim:ctf151,effect=2{source}")
        return [
            row["grasp (%)"] for row in rows_of(analyse("modulation_depth", [run]), "Depth per")
        ]

    still, moves = np.array(depths("")), ",head_shift=15,head_shift_at=1"
    followed, ignored = depths(moves), depths(moves, "cleaning.follow_head=false")
    assert np.linalg.norm(followed - still) < 0.6 * np.linalg.norm(ignored - still)
