"""Default recipes on real people's later days, and beside their papers' recipes."""

import numpy as np

from megbci_gui import evaluate, open_recording, train


def test_yesno_auto_keeps_70_percent_on_later_days(real_data):
    scores = []
    for person in range(1, 6):
        first, *later = map(open_recording, sorted(real_data.glob(f"days-eeg/B0{person}0[345]*")))
        scores.append(evaluate(train([first], "yesno-auto"), later).score.value)
    assert np.mean(scores) >= 0.7


def test_direction_auto_does_not_trail_the_papers_recipe_on_key_presses(real_data):
    keys = [open_recording(real_data / "keys-eeg/train-epo.fif")]
    ours, his = (
        train(keys, r).validation.score.value for r in ("direction-auto", "direction-rlda")
    )
    assert ours >= his


def test_the_non_motor_electrodes_explain_s002s_imagined_runs(real_data):
    runs = [open_recording(real_data / f"fist-eeg/S002R{n:02}.edf") for n in (4, 8, 12)]
    decoder = train(runs, "grasp-auto", classes={"rest": ["T0"], "grasp": ["T1", "T2"]})
    assert any("non-motor sensors alone" in warning for warning in decoder.validation.warnings)
