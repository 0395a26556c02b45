"""Play recordings through the grasp task, and read what the hand did. The tests use these too."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from benchmarks.runs import simulate_run
from megbci_gui.config.files import load_paradigm
from megbci_gui.storage.runs import open_run

FISTS = {"rest": ["T0"], "grasp": ["T1", "T2"]}
_UNSCORED_SECONDS = 0.9
_TASK_STARTS_SECONDS = 0.52  # into a file, on the virtual clock


@dataclass(frozen=True)
class Hand:
    """For each frame of a run: its time in the recording, and whether the hand was over half."""

    run: object
    times: np.ndarray
    shut: np.ndarray

    @classmethod
    def of(cls, run):
        samples, closures = np.array([(f.sample, f.closure) for f in run.frames()]).T
        return cls(run, samples / run.recording.sfreq, closures > 0.5)

    def spans(self, *labels):
        """The start and stop of each whole event with one of these labels, in seconds."""
        events, sfreq = self.run.recording.events, self.run.recording.sfreq
        spans = [(e.sample, e.sample + e.duration) for e in events if e.label in labels]
        return [(a / sfreq, b / sfreq) for a, b in spans if b / sfreq < self.times[-1]]

    def within(self, start, stop):
        return self.shut[(self.times >= start) & (self.times < stop)]

    def closes_in(self, *labels):
        """For each such event, whether the hand was over half closed after its first 0.9 s."""
        return [self.within(a + _UNSCORED_SECONDS, b).any() for a, b in self.spans(*labels)]

    def opens_in(self, *labels):
        """For each such event, whether the hand ended open, and did not close after 0.9 s."""
        parts = (self.within(a + _UNSCORED_SECONDS, b) for a, b in self.spans(*labels))
        return [not (part[-1] or (part[1:] & ~part[:-1]).any()) for part in parts]

    @property
    def longest_closure(self):
        edges = np.flatnonzero(np.diff(np.r_[0, self.shut, 0]))
        return float(np.max(self.times[edges[1::2] - 1] - self.times[edges[::2]], initial=0.0))


def play(folder, source, decoder, *overrides, seed=0):
    """The hand in a closed-loop run of `grasp_rest` on a file or a simulator."""
    paradigm = load_paradigm("grasp_rest", overrides)
    return Hand.of(open_run(simulate_run(paradigm, folder, str(source), seed, decoder)))


def play_under_own_cues(folder, recording, decoder):
    """Play a run of PhysioNet's movement task, with a grasp cue at each of its movements."""
    rest, first, following = [e for e in recording.events if e.duration > 1][:3]
    seconds = {
        "lead_seconds": first.sample / recording.sfreq - _TASK_STARTS_SECONDS,
        "grasp_seconds": first.duration / recording.sfreq,
        "rest_seconds": following.duration / recording.sfreq,
    }
    overrides = (f"{key}={value:.3f}" for key, value in seconds.items())
    hand = play(folder, recording.path, decoder, "blocks=14", *overrides)
    moves = {e.label for e in recording.events if e.duration > 1} - {rest.label}
    cues, markers = hand.spans("grasp"), hand.spans(*moves)
    assert np.allclose(cues, markers[: len(cues)], atol=0.25), "The cues miss the file's markers."
    return hand


def _band(data, sfreq, low, high):
    sos = signal.butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, data)


def _scaled_band(low, high, factor):
    def edit(sensors, left, coils, sfreq):
        sensors += (factor - 1) * _band(sensors, sfreq, low, high)

    return edit


def _gain(factor, one_side=False):
    def edit(sensors, left, coils, sfreq):
        sensors[left if one_side else slice(None)] *= factor

    return edit


def _muscle(sensors, left, coils, sfreq):
    noise = _band(np.random.default_rng(0).standard_normal(sensors.shape), sfreq, 20, 200)
    sensors += 1e-12 * noise / noise.std()


def _head_leaves(sensors, left, coils, sfreq):
    """Only the sensors' own noise is left. The coils do not say so."""
    sensors[:] = 4e-15 * np.sqrt(sfreq / 2) * np.random.default_rng(0).normal(size=sensors.shape)


def _coils_jump(sensors, left, coils, sfreq):
    coils[::3] += 0.015 / np.sqrt(2)  # The dewar's x and y lie at 45 degrees to the head's.
    coils[1::3] -= 0.015 / np.sqrt(2)


# Each edit, and the seconds that it lasts; None is to the end. None comes from the simulator.
EDITS = {
    "alpha tripled for 15 s": (_scaled_band(8, 13, 3), 15),
    "3 s of muscle noise": (_muscle, 3),
    "beta doubled for 5 s": (_scaled_band(15, 30, 2), 5),
    "the gain falls to 0.7": (_gain(0.7), None),
    "the gain falls to 0.5": (_gain(0.5), None),
    "the gain falls to 0.5 on one side": (_gain(0.5, one_side=True), None),
    "the gain falls to 0.7 for 10 s": (_gain(0.7), 10),
    "the rhythms fall to 0.75": (_scaled_band(8, 30, 0.75), None),
    "the head leaves the helmet": (_head_leaves, None),
    "the head coils' reading jumps 15 mm": (_coils_jump, None),
}


def edited(recording, name, start_seconds, path):
    """Save a CTF recording with one of `EDITS`, and return the new file's path."""
    edit, seconds = EDITS[name]
    info, data = recording.info, recording.read(0, recording.n_samples)
    start = round(start_seconds * recording.sfreq)
    span = slice(start, seconds and start + round(seconds * recording.sfreq))
    meg, coils = mne.pick_types(info, meg=True), mne.pick_channels_regexp(info.ch_names, "HLC")
    sensors, readings = data[meg, span], data[coils, span]
    edit(sensors, np.array([info["chs"][i]["loc"][0] < 0 for i in meg]), readings, recording.sfreq)
    data[meg, span], data[coils, span] = sensors, readings
    mne.io.RawArray(data, info, verbose="error").save(path, overwrite=True, verbose="error")
    return path
