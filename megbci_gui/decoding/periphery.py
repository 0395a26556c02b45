"""The eyes and the muscles: trials that they spoil, and what they alone can predict."""

from dataclasses import dataclass

import mne
import numpy as np

from megbci_gui.config.cleaning import Cleaning
from megbci_gui.core.channels import type_picks
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.trials import Trial
from megbci_gui.dsp.filters import SampleHold

_STILL_BEFORE_CUE_SECONDS = 0.5
_SHORTEST_CONTROL_SECONDS = 0.2
_CONTROL_BINS = 6


@dataclass(frozen=True)
class Periphery:
    """A whole recording's few EOG and EMG channels in volts, shape (n_channels, n_samples)."""

    eog: FloatArray
    emg: FloatArray
    sfreq: float

    def fault(
        self, trial: Trial, span: tuple[int, int], limits: Cleaning, imagined: bool
    ) -> str | None:
        """Why the trial must go, if the eyes moved within `span` or the hand was not still."""
        eog = self.eog[:, max(span[0], 0) : span[1]]
        size = 1e6 * np.ptp(eog, axis=1).max() if eog.size else 0.0
        if limits.eog_limit_uv and size > limits.eog_limit_uv:
            return f"EOG of {size:.0f} µV"
        start, stop = self._still_span(trial, span, imagined)
        emg = self.emg[:, max(start, 0) : max(stop, 0)]
        size = 1e6 * emg.std(axis=1, dtype=float).max() if emg.size else 0.0
        if limits.emg_limit_uv and size > limits.emg_limit_uv:
            return f"EMG of {size:.0f} µV"
        return None

    def _still_span(self, trial: Trial, span: tuple[int, int], imagined: bool) -> tuple[int, int]:
        first = trial.cue if trial.go is None else min(trial.cue, trial.go)
        start = first - round(_STILL_BEFORE_CUE_SECONDS * self.sfreq)
        if imagined:
            return start, span[1]
        if trial.label == "rest":  # The hand needs time to let go.
            return (trial.cue + trial.stop) // 2, trial.stop
        return start, first

    def control_features(
        self, samples: IntArray, length: int, per_trial: bool
    ) -> dict[str, FloatArray]:
        """The level and the activity of each channel, in the windows that end at `samples`."""
        length = max(length, round(_SHORTEST_CONTROL_SECONDS * self.sfreq))
        edges = np.linspace(-length, 0, _CONTROL_BINS + 1).astype(int) + samples[:, None] + 1
        edges = np.maximum(edges, 0)
        features = {}
        for kind, signal in (("EOG", self.eog), ("EMG", self.emg)):
            if len(signal):
                level = _bin_means(signal, edges)
                if per_trial:
                    level -= level[:, :, :1]
                activity = _bin_means(np.abs(np.diff(signal, prepend=signal[:, :1])), edges)
                parts = [np.log(activity + 1e-12), *([level] if kind == "EOG" else [])]
                features[kind] = np.concatenate(parts, axis=2).reshape(len(samples), -1)
        return features


class PeripheryCollector:
    """Keeps the EOG and EMG of a recording as its chunks go by."""

    def __init__(self, info: mne.Info) -> None:
        self._n_eog = len(eog := type_picks(info, "eog"))
        self._picks = np.concatenate([eog, type_picks(info, "emg")])
        self._sfreq = float(info["sfreq"])
        self._hold = SampleHold()
        self._pieces: list[FloatArray] = []

    def push(self, data: FloatArray) -> None:
        self._pieces.append(self._hold.push(data[self._picks]).astype(np.float32))

    def finish(self) -> Periphery:
        signals = np.concatenate(self._pieces, axis=1)
        return Periphery(signals[: self._n_eog], signals[self._n_eog :], self._sfreq)


def _bin_means(signal: FloatArray, edges: IntArray) -> FloatArray:
    """Means between the edges of each row, shape (n_rows, n_channels, n_bins)."""
    sums = np.pad(np.cumsum(signal, axis=1, dtype=float), ((0, 0), (1, 0)))
    means = np.diff(sums[:, edges], axis=2) / np.maximum(np.diff(edges, axis=1), 1)
    return means.transpose(1, 0, 2)
