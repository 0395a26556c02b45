"""Recordings of noise with effects planted in them, so that every analysis has a known answer."""

import mne
import numpy as np

from megbci_gui.decoding.training.examples import Examples

SFREQ = 250
DIRECTIONS = ("right", "up", "left", "down")
# Both are gradiometers: one over the left hand area, and one at the back of the head.
TUNED, VISUAL = "MEG 0433", "MEG 2112"
PREFERRED_DEGREES, TUNED_PEAK, VISUAL_PEAK = 90, 4e-12, 6e-12
SOURCE = np.array([-0.0375, 0.0115, 0.0925])


def helmet():
    canonical = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    info = mne.create_info(canonical["ch_names"], SFREQ)
    for channel, real in zip(info["chs"], canonical["chs"], strict=True):
        channel.update(real)
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.045))
    return info


def dipole_field(info):
    points = {"rr": SOURCE[None], "nn": np.array([[0.0, 0, 1]])}
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos=points)
        sphere = mne.make_sphere_model((0, 0, 0.04), head_radius=None)
        return mne.make_forward_solution(info, None, space, sphere, eeg=False)["sol"]["data"][:, 1]


def bump(times, centre, width):
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def save(path, data, info, onsets, labels, duration):
    raw = mne.io.RawArray(data, info, verbose="error")
    raw.set_annotations(mne.Annotations(onsets, duration, labels))
    raw.save(path, verbose="error")
    return path


def reaches(path):
    """Eight trials a direction. At each cue, `VISUAL` peaks at 100 ms, `TUNED` at 350 ms by the
    cosine of the direction, and a 20 Hz rhythm at `SOURCE` halves its amplitude for a second."""
    rng, info = np.random.default_rng(0), helmet()
    labels = rng.permutation(np.repeat(np.arange(4), 8))
    onsets = 2 + 2.4 * np.arange(len(labels))
    times = np.arange(round((onsets[-1] + 3) * SFREQ)) / SFREQ
    noise = np.where(np.array(info.get_channel_types()) == "mag", 2e-14, 5e-13)[:, None]
    data, amplitude = noise * rng.standard_normal((306, len(times))), np.ones(len(times))
    for onset, label in zip(onsets, labels, strict=True):
        tuning = np.cos(np.radians(90 * label - PREFERRED_DEGREES))
        data[info["ch_names"].index(TUNED)] += TUNED_PEAK * tuning * bump(times, onset + 0.35, 0.1)
        data[info["ch_names"].index(VISUAL)] += VISUAL_PEAK * bump(times, onset + 0.1, 0.02)
        amplitude[(times >= onset) & (times < onset + 1)] = 0.5
    phase = 2 * np.pi * 20 * times + np.cumsum(0.1 * rng.standard_normal(len(times)))
    data += np.outer(dipole_field(info), 1e-8 * amplitude * np.sin(phase))
    return save(path, data, info, onsets, np.array(DIRECTIONS)[labels], 2.0)


def grasps(n_blocks, gain, noise=1.0, seed=0, labels=("rest", "grasp")):
    """EEG whose 20 Hz rhythm at C3 and C4 is `gain` times as large in every second trial of 2 s.

    Returns the arguments of `save` after the path.
    """
    rng = np.random.default_rng(seed)
    info = mne.create_info(["C3", "C4", "Fz", "Pz", "O1", "T8"], SFREQ, "eeg")
    times = np.arange((4 * n_blocks + 4) * SFREQ) / SFREQ
    amplitude = np.where(times // 2 % 2 == 0, gain, 1.0)
    data = noise * rng.standard_normal((6, len(times)))
    data[:2] += amplitude * np.sin(2 * np.pi * 20 * times)
    return 1e-5 * data, info, 2 + 2.0 * np.arange(2 * n_blocks), list(labels) * n_blocks, 2.0


def rows_of(result, title):
    """A result's table, as a dictionary for each row."""
    (table,) = (table for table in result.tables if table.title.startswith(title))
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def examples_of(X, labels):
    """One example for each trial, none of which overlap."""
    order = np.arange(len(labels))
    return Examples(X, labels, order >= 0, order, 0 * order, order, order, 1, 1.0)
