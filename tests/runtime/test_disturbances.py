"""What the hand does when the signal is disturbed, in whole runs at default settings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from benchmarks.hand import EDITS, edited, play
from benchmarks.runs import simulate_run
from megbci_gui import evaluate, load_decoder, open_recording, save_decoder, train, verify
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended

SOURCE = "sim:ctf151,person=1"
IDLE = f"{SOURCE},effect=0"  # The cues leave no trace, as if the person rested.
SPANS = ("eyes_closed", "drowsy", "beta_burst", "muscle", "gain_drop", "left_gain_drop")
SPANS += ("head_out", "coil_jump")


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    """Gives the person's decoder of a recipe, or of a lab's own estimator."""
    folder = tmp_path_factory.mktemp("training")
    run = open_recording(simulate_run(load_paradigm("grasp_rest", ["blocks=30"]), folder, SOURCE))

    @cache
    def of(name="grasp-auto"):
        if name != "estimator":
            return save_decoder(train([run], name), folder / name)
        estimator = make_pipeline(CSP(4), LinearDiscriminantAnalysis())
        return save_decoder(train([run], estimator, options={"band_hz": [8, 30]}), folder / name)

    return of


@pytest.fixture(scope="module")
def resting(tmp_path_factory):
    study = tmp_path_factory.mktemp("rest")
    plan = Plan(None, Rig(source=SOURCE), study, seed=5, fast=True, record_seconds=40)
    return open_recording(run_unattended(plan).runs[0].path)


def no_signal(hand):
    return [text for text in hand.run.footer.alerts if text.startswith("No signal")]


@pytest.mark.parametrize(
    ("name", "cause"),
    list(zip(EDITS, ["rhythms", "muscle", "rhythms", *["quiet"] * 6, "jumped"], strict=True)),
)
def test_a_disturbance_does_not_close_the_hand_and_is_named(
    decoder, resting, tmp_path, name, cause
):
    hand = play(tmp_path, edited(resting, name, 10, tmp_path / "raw.fif"), decoder(), "blocks=7")
    assert hand.longest_closure <= (6 if cause == "jumped" else 2)
    assert cause in no_signal(hand)[0].split(".")[0]
    # The guard does not get used to a fault that lasts.
    lasts = cause == "quiet" and EDITS[name][1] is None
    assert {frame.inputs.control is None for frame in list(hand.run.frames())[-300:]} == {lasts}


@pytest.mark.parametrize("recipe", ["grasp-lda", "estimator"])
def test_every_decoder_of_rest_and_grasp_is_protected(decoder, tmp_path, recipe):
    source = f"{IDLE},eyes_closed=6-14,gain_drop=26-60,dropped_gain=0.7"
    hand = play(tmp_path, source, decoder(recipe), "blocks=7", seed=1)
    assert hand.longest_closure <= 2
    assert len(no_signal(hand)) >= 2
    obeying = play(tmp_path, SOURCE, decoder(recipe), "blocks=6", seed=2)
    assert sum(obeying.closes_in("grasp")) >= 4
    assert verify(hand.run.path).differences == ()


def mixed_disturbances(seed, last_second):
    """Four disturbances, which may overlap, as options of the simulator."""
    rng, options = np.random.default_rng(seed), []
    for name in rng.choice([*SPANS, "cough"], 4, replace=False):
        seconds = rng.uniform(1, 12)
        start = rng.uniform(3, last_second - seconds)
        options.append(f"{name}={start:.1f}" + (f"-{start + seconds:.1f}" * (name != "cough")))
    return ",".join([*options, f"dropped_gain={rng.uniform(0.3, 0.75):.2f}"])


@pytest.mark.parametrize("seed", range(6))
def test_no_mix_of_disturbances_closes_a_resting_hand_or_outlasts_them(decoder, tmp_path, seed):
    options = mixed_disturbances(seed, last_second=26)
    idle = play(tmp_path, f"{IDLE},{options}", decoder(), "blocks=8", seed=10 + seed)
    assert idle.longest_closure <= (6 if "coil_jump" in options else 2), options
    hand = play(tmp_path, f"{SOURCE},{options}", decoder(), "blocks=11", seed=20 + seed)
    # The last four blocks begin 10 s after the last disturbance can have ended.
    assert sum(hand.closes_in("grasp")[-4:]) >= 3, options
    assert sum(hand.opens_in("rest")[-4:]) >= 3, options


def test_only_trials_that_had_a_signal_are_judged_and_the_run_replays_exactly(decoder, tmp_path):
    hand = play(tmp_path, f"{SOURCE},muscle=12.5-16", decoder(), "blocks=5", seed=3)
    events = hand.run.recording.events
    assert 5 in [event.trial for event in events if event.label == "timeout"]
    cues = {event.sample: event for event in events if event.label in ("grasp", "rest")}
    updates = [event for event in events if event.label == "threshold_update"]
    for update in updates:
        label, start, stop = update.text.split()
        cue = cues[int(start)]
        assert cue.trial != 5
        assert label == cue.label
        assert update.sample >= int(stop) >= cue.sample + 0.98 * cue.duration
    assert len(updates) >= 7
    assert verify(hand.run.path).differences == ()


def test_evaluate_is_not_told_the_classes_of_earlier_trials(decoder, tmp_path):
    recording = play(tmp_path, SOURCE, decoder(), "blocks=3", seed=8).run.recording
    events = tuple(event for event in recording.events if event.label != "threshold_update")
    assert len(events) < len(recording.events)
    told, untold = (
        evaluate(load_decoder(decoder()), [each]).predictions
        for each in (recording, replace(recording, events=events, protected=False))
    )
    assert told == untold


def test_a_sham_opens_the_hand_where_its_donor_had_no_signal(decoder, tmp_path):
    donor = play(
        tmp_path, f"{SOURCE},gain_drop=9-12", decoder(), "blocks=2", "grasp_seconds=9", seed=9
    )
    sham = play(
        tmp_path, SOURCE, decoder(), "blocks=2", "grasp_seconds=9", f"sham={donor.run.path}"
    )
    for hand in (donor, sham):
        assert hand.within(8, 9).all()
        assert not hand.within(10.5, 11.4).any()


def test_a_head_too_far_to_map_is_no_signal_though_its_fields_look_usual(
    decoder, resting, tmp_path, monkeypatch
):
    def coils_sink(sensors, left, coils, sfreq):
        coils[2::3] -= 0.045

    monkeypatch.setitem(EDITS, "sink", (coils_sink, None))
    hand = play(tmp_path, edited(resting, "sink", 5, tmp_path / "raw.fif"), decoder(), "blocks=3")
    assert any("too far from its place" in text for text in no_signal(hand))
    assert all(frame.inputs.control is None for frame in list(hand.run.frames())[-600:])


def test_a_slip_of_the_head_that_no_coil_reports_is_noticed(decoder, tmp_path, monkeypatch):
    def coils_stand_still(sensors, left, coils, sfreq):
        coils[:] = coils[:, :1]

    rig = Rig(source=f"{SOURCE},head_shift=8,head_shift_at=8")
    plan = Plan(None, rig, tmp_path, seed=6, fast=True, record_seconds=35)
    slipping = open_recording(run_unattended(plan).runs[0].path)
    monkeypatch.setitem(EDITS, "still", (coils_stand_still, None))
    hand = play(tmp_path, edited(slipping, "still", 0, tmp_path / "raw.fif"), decoder(), "blocks=6")
    assert "jumped or slipped" in no_signal(hand)[0]
    assert hand.longest_closure <= 2


def test_a_slip_after_the_coils_went_off_is_noticed_and_replays(decoder, tmp_path):
    source = f"{SOURCE},coils_off=1-3+5-999,head_shift=8,head_shift_at=14"
    hand = play(tmp_path, source, decoder(), "blocks=6")
    logged = [event.label for event in hand.run.recording.events if "head" in event.label]
    assert logged == ["head_lost", "head_position", "head_lost"]
    assert "jumped or slipped" in no_signal(hand)[0]
    assert verify(hand.run.path).identical


def test_a_head_that_is_followed_keeps_its_feedback(decoder, tmp_path):
    hand = play(tmp_path, f"{SOURCE},head_shift=15,head_shift_at=8", decoder(), "blocks=8", seed=11)
    assert sum(hand.closes_in("grasp")[3:]) >= 4
    assert np.mean([frame.inputs.control is None for frame in hand.run.frames()]) < 0.08


def test_noise_at_the_start_does_not_become_the_baseline(decoder, tmp_path):
    hand = play(tmp_path, f"{SOURCE},muscle=0-3", decoder(), "blocks=2", seed=12)
    assert ["muscle" in text for text in no_signal(hand)] == [True]


def test_a_signal_that_is_wrong_from_the_start_is_no_signal(decoder, tmp_path):
    hand = play(tmp_path, f"{IDLE},gain_drop=0-20,dropped_gain=0.3", decoder(), "blocks=8", seed=4)
    assert "too quiet" in no_signal(hand)[0]
    assert hand.longest_closure <= 2
    assert list(hand.run.frames())[-1].inputs.control is not None


def test_a_clean_run_has_a_signal_throughout(decoder, tmp_path):
    hand = play(tmp_path, SOURCE, decoder(), "blocks=12", seed=6)
    assert no_signal(hand) == []
    assert hand.run.footer.result.hits.value >= 0.9


def test_with_no_effect_the_cues_do_not_raise_the_score_above_chance(tmp_path):
    paradigm = load_paradigm("grasp_rest", ["blocks=12"])
    training = open_recording(simulate_run(paradigm, tmp_path, IDLE))
    path = save_decoder(train([training], "grasp-auto"), tmp_path / "decoder")
    result = play(tmp_path, IDLE, path, "blocks=25", seed=7).run.footer.result
    assert not result.hits.beats_chance
    assert not result.score.beats_chance
