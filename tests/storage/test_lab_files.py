"""Files as labs have them: any wiring of triggers, copies, odd channels and sidecars."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.io import savemat

from megbci_gui import MegbciError, evaluate, open_recording, train
from megbci_gui.config.rig import Stream
from megbci_gui.core.channels import brain_picks
from megbci_gui.core.events import Event
from megbci_gui.decoding.training.trials import find_trials
from megbci_gui.sources.triggers import TriggerReader
from tests.decoding.planted import grasp_run, recording_of, samples

SFREQ, N = 500.0, 6000
SENT = [(700, 1), (1500, 3), (2300, 2), (3100, 3), (3900, 1), (4700, 2)]


def pulses(width=20):
    codes = np.zeros(N, int)
    for sample, code in SENT:
        codes[sample : sample + width] = code
    return codes


def noisy(volts):
    return volts + 0.01 * np.random.default_rng(0).standard_normal(np.shape(volts))


def save(folder, rows, names, types="stim"):
    types = [types] * len(names) if isinstance(types, str) else types
    eeg = 1e-5 * np.random.default_rng(1).standard_normal((2, N))
    info = mne.create_info(["C3", "C4", *names], SFREQ, ["eeg", "eeg", *types])
    mne.io.RawArray(np.vstack([eeg, rows]), info, verbose="error").save(folder / "lab_raw.fif")
    return folder / "lab_raw.fif"


LINES = np.array([pulses() & 1, pulses() >> 1])
WIRINGS = {
    "pulsed": ([pulses()], ["STI101"], {}),
    "held": ([pulses(800)], ["STI101"], {}),
    "active low": ([255 - pulses()], ["STI101"], {}),
    "a line per bit": (5 * LINES, ["A", "B"], {}),
    "analog lines that rest high": (noisy(4.8 - 4.8 * LINES), ["A", "B"], {}),
    "analog levels": ([noisy(1.0 * pulses())], ["A"], {"trigger_levels": (1, 2, 3)}),
}


@pytest.mark.parametrize("wiring", WIRINGS)
def test_any_wiring_gives_the_codes_that_were_sent_offline_and_live(tmp_path, wiring):
    rows, names, settings = WIRINGS[wiring]
    recording = open_recording(save(tmp_path, rows, names), trigger_channel=",".join(names))
    assert [(event.sample, event.code) for event in recording.events] == SENT
    reader = TriggerReader(recording.info, Stream(trigger_channel=",".join(names), **settings))
    live = [event for _, block in recording.chunks(29) for event in reader.push(block)]
    assert [(event.sample, event.code) for event in live] == SENT


def test_a_second_ports_codes_are_kept_under_its_name(tmp_path):
    buttons = np.roll(pulses(), 100)
    events = open_recording(save(tmp_path, [pulses(), buttons], ["UPPT001", "UPPT002"])).events
    assert [event.label for event in events[:4]] == ["1", "UPPT002/1", "3", "UPPT002/3"]


def test_the_same_samples_under_another_name_are_never_tested_on_themselves():
    noise = grasp_run(effect=0)
    copy = recording_of(samples(noise).astype(np.float32), noise.events, "copy")
    alone, pooled = (train(runs, "grasp-lda") for runs in ([noise], [noise, copy]))
    assert pooled.validation.score == alone.validation.score
    assert "repeats samples" in " ".join(pooled.validation.notices)
    assert "too high" in " ".join(evaluate(alone, [copy]).notices)


def test_recordings_that_overlap_in_part_are_refused():
    run = grasp_run()
    first = recording_of(samples(run)[:, :7000], run.events[:12], "first")
    second = recording_of(samples(run)[:, 4000:], run.events[:12], "second")
    with pytest.raises(MegbciError, match="some of the same samples"):
        train([first, second], "grasp-lda")


def test_a_button_press_inside_a_trial_does_not_cut_it_but_its_end_marker_does():
    labels = [
        (0, "left"),
        (80, "response"),
        (700, "trial_end"),
        (1000, "right"),
        (1090, "response"),
    ]
    events = [Event(300 + at + 2000 * n, label) for n in range(4) for at, label in labels]
    run = replace(grasp_run(), events=tuple(events))
    trials = find_trials(run, {"left": ["left"], "right": ["right"]})
    assert [trial.stop - trial.cue for trial in trials[:2]] == [700, 1000]


def test_classes_come_from_any_column_of_a_latin_1_sidecar(tmp_path):
    run = grasp_run()
    run.raw.save(path := tmp_path / "sub-01_task-a_eeg.fif", verbose="error")
    sides = {"grasp": "fermé", "rest": "ouvert"}
    rows = [f"{e.sample / 200}\t{e.duration / 200}\tcue\t{sides[e.label]}" for e in run.events]
    table = "\n".join(["onset\tduration\ttrial_type\tmain", *rows])
    (tmp_path / "sub-01_task-a_events.tsv").write_bytes(table.encode("latin-1"))
    classes = {"rest": ["ouvert"], "grasp": ["main/fermé"]}
    assert train([open_recording(path)], "grasp-lda", classes=classes).validation.score.value > 0.8


def test_accelerometers_feed_no_decoder_and_implanted_electrodes_do(tmp_path):
    rows = 1e-5 * np.random.default_rng(2).standard_normal((3, N))
    info = open_recording(save(tmp_path, rows, ["AccX", "G1", "D1"], ["eeg", "ecog", "seeg"])).info
    names = [info["ch_names"][pick] for pick in brain_picks(info)]
    assert "AccX" not in names
    assert {"G1", "D1"} <= set(names)


def test_a_fieldtrip_structure_opens_with_its_samples(tmp_path):
    data = 1e-5 * np.random.default_rng(0).standard_normal((2, 1000))
    trial, time = np.empty((1, 1), object), np.empty((1, 1), object)
    trial[0, 0], time[0, 0] = data, np.arange(1000)[None] / SFREQ
    label = np.array([["C3"], ["C4"]], object)
    savemat(
        tmp_path / "ft.mat",
        {"data": {"trial": trial, "time": time, "label": label, "fsample": SFREQ}},
    )
    recording = open_recording(tmp_path / "ft.mat")
    assert (recording.sfreq, recording.info["ch_names"]) == (SFREQ, ["C3", "C4"])
    np.testing.assert_allclose(samples(recording), data)
