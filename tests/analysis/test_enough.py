import numpy as np
import pytest
from sklearn.model_selection import KFold

from megbci_gui.analysis.enough import Enough, enough_data, read_curve
from megbci_gui.analysis.learning import LearningCurve
from megbci_gui.core.events import Event
from megbci_gui.decoding.hand.self_paced import SelfPacedControl
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.journal.writer import JournalWriter
from tests.analysis import planted
from tests.storage.helpers import COMPLETE, header


def test_the_verdict_follows_a_journal_as_it_grows(tmp_path):
    data, info, onsets, labels, _ = planted.grasps(30, gain=0.3, noise=0.3)
    cues = [round(onset * planted.SFREQ) for onset in onsets]
    events = [Event(cue, labels[n], 500, trial=n, origin="clock") for n, cue in enumerate(cues)]
    writer = JournalWriter(tmp_path, header(), storable_info(info), None)
    answers = [enough_data(writer.path)]
    for start in range(0, data.shape[1], 250):
        writer.write_events([event for event in events if event.sample == start])
        writer.write_samples(data[:, start : start + 250].astype(np.float32))
        if start / planted.SFREQ in (1, 12, 32, 123):
            writer.flush()
            answers.append(enough_data(writer.path))
    writer.close(COMPLETE)
    assert [answer.verdict for answer in answers] == ["wait", "wait", "wait", "more", "enough"]
    last = answers[-1]
    assert last.sufficient <= 8
    assert "simulated" in last.advice
    assert last.depth_blocks[-1] == 30
    # A sine's power is half its amplitude squared; the band holds 21 of the noise's 125 Hz.
    noise = 0.3**2 * 21 / 125
    assert last.depth[-1] == pytest.approx(100 * ((0.045 + noise) / (0.5 + noise) - 1), abs=2)


def test_noise_is_never_enough(write_grasps):
    paths = [write_grasps(24, gain=1, seed=seed, name=str(seed)) for seed in range(8)]
    verdicts = [enough_data(path).verdict for path in paths]
    assert "enough" not in verdicts
    assert verdicts.count("no signal") >= 6


def test_the_band_allows_for_blocks_that_help_to_predict_each_other():
    rng, strays = np.random.default_rng(0), []
    for _ in range(150):
        contrasts = rng.standard_normal((15, 100))  # between each block's two trials
        splits = KFold(5).split(contrasts)
        scores = [contrasts[test] @ contrasts[train].mean(axis=0) for train, test in splits]
        curve = LearningCurve(np.array([12]), np.concatenate(scores)[None], 0.0, "")
        strays.append(abs(curve.mean[-1]) > curve.margin(0.975)[-1])
    assert 0.01 < np.mean(strays) < 0.09


def test_the_curve_is_that_of_the_paradigms_recipe(demo):
    enough = enough_data(demo.runs[0].path)
    assert enough.method == demo.decoder.decoder.recipe == "grasp-auto"
    assert enough.scores[-1] == pytest.approx(demo.decoder.decoder.validation.score.value, abs=0.04)


def verdict(means, spread):
    scores = np.array(means)[:, None] + spread * np.random.default_rng(0).standard_normal((4, 40))
    return read_curve(LearningCurve(np.array([4, 8, 16, 32]), scores, 0.5, ""), Enough())


def test_only_a_curve_that_is_known_to_be_flat_is_enough():
    assert verdict([0.6, 0.7, 0.8, 0.9], spread=0.01).verdict == "more"
    assert verdict([0.7, 0.7, 0.7, 0.7], spread=0.2).verdict == "more"
    flat = verdict([0.6, 0.8, 0.89, 0.9], spread=0.01)
    assert (flat.verdict, flat.sufficient) == ("enough", 16)


def test_the_learning_curve_is_that_of_the_recipe_with_its_smoother(write_grasps, monkeypatch):
    path = write_grasps(8, gain=0.3, noise=0.3)
    assert enough_data(path).scores[-1] > 0.9
    monkeypatch.setattr(SelfPacedControl, "push", lambda self, values, sample: values[::-1])
    assert enough_data(path).scores[-1] < 0.1
