"""Find the sensor with the deepest ERD in a grasp run, with MNE alone.

python erd_with_mne.py RUN.fif
"""

import sys

import mne

raw = mne.io.read_raw_fif(sys.argv[1], verbose="error").pick("meg")
epochs = mne.Epochs(
    raw, event_id=["grasp", "rest"], tmin=0.5, tmax=1.5, baseline=None, preload=True
)
power = {
    name: epochs[name].compute_psd("welch", fmin=8, fmax=28).get_data().mean(axis=(0, 2))
    for name in ("grasp", "rest")
}
erd = 100 * (power["grasp"] / power["rest"] - 1)
print(f"{raw.ch_names[erd.argmin()]}: {erd.min():.0f} %")
