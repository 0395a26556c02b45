"""Small recordings with planted effects, made without the simulator."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.events import Event
from megbci_gui.decoding.training.fit import Training
from megbci_gui.storage.recording import Recording

SFREQ = 200.0
NAMES = ["FC3", "FC4", "C5", "C3", "C1", "C2", "C4", "C6", "CP3", "CP4", "Fz", "Oz"]
EOG, EMG = len(NAMES), len(NAMES) + 1
C3 = NAMES.index("C3")
_HEAD = np.random.default_rng(7)
_MIXING = _HEAD.standard_normal((len(NAMES), 5))
_HAND_AREA = np.array([0.3, 0, 0.3, 1, 0.3, 0, 0, 0, 0.3, 0, 0, 0])
_TUNING = _HEAD.standard_normal((len(NAMES), 2))


def recording_of(data, events, name="planted", names=NAMES, sfreq=SFREQ):
    types = ["eeg"] * len(names) + ["eog", "emg"]
    info = mne.create_info([*names, "EOG", "EMG"], sfreq, types)
    return Recording(Path(name), mne.io.RawArray(data, info, verbose="error"), tuple(events))


def samples(recording):
    return recording.read(0, recording.n_samples)


def with_data(recording, data):
    return replace(recording, raw=mne.io.RawArray(data, recording.info, verbose="error"))


def with_events(recording, *events):
    return replace(recording, events=(*recording.events, *events))


def _background(rng, n):
    sources = signal.lfilter([0.5], [1, -0.8], rng.standard_normal((5, n)))
    return np.vstack([_MIXING @ sources, np.zeros((2, n))]) + 0.5 * rng.standard_normal((14, n))


def grasp_run(seed=0, blocks=10, effect=0.8):
    """Blocks of 3 s of grasp and 2 s of rest. A rhythm at C3 drops while grasping."""
    rng, n = np.random.default_rng(seed), 400 + 1000 * blocks
    events, grasping = [], np.zeros(n)
    for block in range(blocks):
        start = 300 + 1000 * block
        events += [Event(start, "grasp", 600, trial=2 * block)]
        events += [Event(start + 600, "rest", 400, trial=2 * block + 1)]
        grasping[start + 60 : start + 660] = 1
    band = signal.butter(2, (9, 25), "bandpass", fs=SFREQ, output="sos")
    rhythm = 6 * signal.sosfilt(band, rng.standard_normal(n)) * (1 - effect * grasping)
    data = _background(rng, n)
    data[:EOG] += np.outer(_HAND_AREA, rhythm)
    data[EMG] *= 1 + 20 * grasping
    return recording_of(1e-5 * data, events, f"grasp{seed}")


def direction_run(seed=0, per_class=8, effect=1.0, eyes=0.0):
    """A trial every 3 s. From its onset come a cosine-tuned wave and cosine-tuned power."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(4 * per_class) % 4
    data, events = _background(rng, 600 * len(order) + 300), []
    wave = np.hanning(100)
    for trial, index in enumerate(order):
        cue = 300 + 600 * trial
        onset = cue + int(rng.integers(40, 70))
        events += [Event(cue, OUTPUT_NAMES["direction"][index], 300, trial=trial)]
        events += [Event(onset, "onset", trial=trial), Event(onset + 100, "offset", trial=trial)]
        aim = np.array([np.cos(index * np.pi / 2), np.sin(index * np.pi / 2)])
        data[:EOG, onset : onset + 100] += 2 * effect * np.outer(_TUNING @ aim, wave)
        data[:EOG, cue : cue + 200] *= np.exp(0.5 * effect * _TUNING @ aim)[:, None]
        data[EOG, onset : onset + 100] += eyes * (index - 1.5) * wave
    return recording_of(1e-5 * data, events, f"direction{seed}")


def streamed(decoder, recording, size=500, data=None):
    """The outputs for blocks of this size, with every event marked ahead."""
    data = samples(recording) if data is None else data
    stream = decoder.start(recording.info)
    for event in recording.events:
        stream.mark(event)
    blocks = np.split(data.astype(np.float32), range(size, data.shape[1], size), axis=1)
    return [control for block in blocks for control in stream.push(block)]


def features_of(recording, recipe, **arguments):
    """What `train` fits the recipe to."""
    training = Training(recipe, **arguments)
    return training.features(*training.trials(training.pool([recording])))
