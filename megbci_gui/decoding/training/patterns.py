"""What every sensor has to do with a decoder's output, whether the decoder reads it or not."""

import numpy as np

from megbci_gui.core.channels import brain_picks, require_channels
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.pipelines.base import correlation_pattern
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.training.features import Features
from megbci_gui.decoding.training.validation import judged_rows
from megbci_gui.dsp.spectra import band_power, fft_power

_MOST_WINDOWS = 300
_SECONDS = 0.4, 1.5  # the shortest and longest end of a window that is read
_BAND_HZ = (8.0, 30.0)
_SLOW_TYPES = ("direction", "velocity", "trajectory")


def head_pattern(features: Features, outputs: FloatArray) -> Pattern | None:
    """Each good sensor's correlation with held-out outputs of shape (n_repeats, n, n_outputs)."""
    data, examples = features.data, features.examples
    names = tuple(data.info["ch_names"][pick] for pick in brain_picks(data.info))
    length = int(np.clip(examples.length, *np.multiply(_SECONDS, data.sfreq).round()))
    rows = np.flatnonzero(judged_rows(examples, outputs) & (examples.sample + 1 >= length))
    if len(rows) < 4 or length < 8:
        return None
    rows = rows[:: -(-len(rows) // _MOST_WINDOWS)]
    picks = [require_channels(names, each.info["ch_names"]) for each in data.recordings]
    slow, values = features.recipe.output_type in _SLOW_TYPES, []
    for run, stop in zip(examples.run[rows], examples.sample[rows] + 1, strict=True):
        window = data.recordings[run].read(stop - length, stop)[picks[run]]
        window = np.nan_to_num(window, copy=False, posinf=0, neginf=0)
        if slow:
            means = np.column_stack([part.mean(axis=1) for part in np.array_split(window, 4, 1)])
            values.append(means[:, 1:] - means[:, :1])
        else:
            values.append(np.log(band_power(*fft_power(window, data.sfreq), [_BAND_HZ]) + 1e-60))
    what = "Slow field" if slow else "8 to 30 Hz power"
    return correlation_pattern(names, np.array(values), outputs[0, rows], what)
