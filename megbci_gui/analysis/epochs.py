"""The trials as the analyses read them, cut by training's signal path, and their power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne.time_frequency import psd_array_welch

from megbci_gui.analysis.timeline import TrialWindows
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import BoolArray, FloatArray, IntArray, Progress
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.pipelines.base import TrialClassifier
from megbci_gui.decoding.stream.bands import Band
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import AveragingExtractor, Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.features import plan_recipe, read_features
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.dsp.filters import CausalFilter, butterworth
from megbci_gui.dsp.spectra import band_power

SLOW_HZ = 3.0
LEAST_POWER = 1e-37
_RATE_HZ = 420.0  # enough for the highest band
_SLOW_RATE_HZ = 80.0
_DRIFT_HZ = 0.5


class _Cut(Settings):
    picks: tuple[int, ...]
    tmin: float
    tmax: float
    timeline: TrialWindows


class _Samples(AveragingExtractor):
    def features(self, window: FloatArray) -> FloatArray:
        return window.astype(np.float32)


class _Trials(TrialClassifier[_Cut]):
    """A recipe whose features are the clean samples around each cue."""

    @classmethod
    def plan(cls, options: _Cut, data: TrainingData) -> WindowSpec:
        return data.per_trial(np.array(options.picks), "cue", options.tmin, options.tmax, _RATE_HZ)

    def extractor(self) -> Extractor:
        return _Samples(self.spec)

    def estimator(self) -> ShrinkageLda:
        return ShrinkageLda()

    def span(self, trial: Trial) -> tuple[int, int]:
        """The eyes must be still from the cue to the end of the active window."""
        timeline = self.options.timeline
        return trial.cue, timeline.zero(trial) + timeline.samples(timeline.active[1])


@dataclass(frozen=True)
class CleanEpochs:
    """`examples.X` has shape (n_trials, n_rows, n_times), and starts `tmin` seconds from the cue.

    The times that its methods take are seconds from each trial's zero: see `TrialWindows`.
    """

    examples: Examples
    info: mne.Info
    tmin: float
    trials: Sequence[Trial]
    zeros: FloatArray  # in seconds from the cue, shape (n_trials,)
    epoched: bool

    @property
    def labels(self) -> IntArray:
        return self.examples.y

    @property
    def rate(self) -> float:
        return float(self.info["sfreq"])

    def of_classes(self, codes: IntArray) -> "CleanEpochs":
        """The trials of these classes, which rise, and are then numbered from 0.

        `codes` has shape (n_kept_classes,).
        """
        kept = np.isin(self.labels, codes)
        examples = self.examples if kept.all() else self.examples.subset(kept)
        examples = replace(examples, y=np.searchsorted(codes, examples.y))
        trials = [trial for trial, is_kept in zip(self.trials, kept, strict=True) if is_kept]
        return replace(self, examples=examples, trials=trials, zeros=self.zeros[kept])

    def to_mne(self, trials: BoolArray) -> mne.EpochsArray:
        """Some trials, with time 0 at the cue.

        `trials` is a mask of shape (n_trials,).
        """
        data = self.examples.X[trials]
        return mne.EpochsArray(data, self.info, tmin=self.tmin, proj=False, verbose="error")

    def cut(self, start: FloatArray | float, seconds: float, rows: IntArray | slice) -> FloatArray:
        """A stretch from one time, or from one for each trial; shape (n_trials, n_rows, n)."""
        X = self.examples.X
        length = min(round(seconds * self.rate), X.shape[2])
        firsts = np.rint((self.zeros + start - self.tmin) * self.rate).astype(int)
        firsts = firsts.clip(0, X.shape[2] - length)
        return np.array([x[rows, at : at + length] for x, at in zip(X, firsts, strict=True)])

    def power(
        self,
        start: FloatArray | float,
        seconds: float,
        bands: Sequence[Band],
        rows: IntArray | slice = slice(None),
        window_seconds: float | None = None,
    ) -> FloatArray:
        """Mean power in a stretch, by default as one window; (n_trials, n_rows, n_bands)."""
        data = self.cut(start, seconds, rows)
        length = min(round((window_seconds or seconds) * self.rate), data.shape[2])
        freqs, power = spectra(data, self.rate, length, length // 2, np.max(bands) + 1)
        # Rounding a window's length moves a bin that should lie on a band's edge.
        return band_power(
            freqs, power.mean(axis=3), [(low - 0.1, high + 0.1) for low, high in bands]
        )

    def slow_fields(self, times: FloatArray) -> FloatArray:
        """The field below `SLOW_HZ`, from past samples only; shape (n_trials, n_rows, n).

        `times` has shape (n,), or (n_trials, n).
        """
        slow, step = self._slow
        ends = (self.zeros[:, None] + times - self.tmin) * self.rate / step
        indices = (np.floor(ends + 1e-6).astype(int) - 1).clip(0, slow.shape[2] - 1)
        return np.take_along_axis(slow, indices[:, None], axis=2)

    @cached_property
    def _slow(self) -> tuple[FloatArray, int]:
        X, step = self.examples.X, max(int(self.rate / _SLOW_RATE_HZ), 1)
        means = X[:, :, : X.shape[2] // step * step].reshape(*X.shape[:2], -1, step).mean(axis=3)
        sections = butterworth(self.rate / step, None, SLOW_HZ, order=3)
        # A short epoch's own start is no baseline: the movement is already being prepared.
        if not self.epoched:
            sections = np.vstack([butterworth(self.rate / step, _DRIFT_HZ, None, 1), sections])
        return np.array([CausalFilter(sections).push(trial) for trial in means], np.float32), step


def read_epochs(
    data: TrainingData,
    picks: IntArray,
    timeline: TrialWindows,
    span: tuple[float, float],
    progress: Progress,
) -> tuple[CleanEpochs, TrainingData]:
    """The trials that are whole and still, and `data` with the reasons for dropping the others.

    They are read from `span[0]` seconds after the cue, to `span[1]` after the latest zero.
    """
    latest = max(timeline.zero(trial) - trial.cue for trial in data.sound_trials) / data.sfreq
    cut = _Cut(picks=picks.tolist(), tmin=span[0], tmax=latest + span[1], timeline=timeline)
    features = read_features(plan_recipe(_Trials, cut, data), data, progress)
    spec, trials = features.recipe.spec, features.data.sound_trials
    zeros = np.array([timeline.zero(trial) - trial.cue for trial in trials]) / data.sfreq
    info = mne.create_info(list(spec.channels), spec.rate, list(spec.ch_types), verbose="error")
    tmin = spec.after / spec.sfreq - spec.n_times / spec.rate
    return CleanEpochs(features.examples, info, tmin, trials, zeros, spec.epoched), features.data


def spectra(
    data: FloatArray, rate: float, length: int, hop: int, top_hz: float
) -> tuple[FloatArray, FloatArray]:
    """Frequencies, and the power in Hann windows of `length` samples, every `hop`.

    From (n_trials, n_rows, n_times) to (n_trials, n_rows, n_freqs, n_windows), in unit²/Hz.
    """
    # A few trials at a time, since MNE goes row by row through a large array.
    n_parts = min(data.size // 2**19 + 1, len(data))
    found = [
        psd_array_welch(
            part.astype(float),
            *(rate, 0, top_hz, length, length - hop),
            window="hann",
            average=None,
            verbose="error",
        )
        for part in np.array_split(data, n_parts)
    ]
    return found[0][1], np.concatenate([power for power, _ in found])


def band_name(band: Band) -> str:
    """A band in Hz, as text."""
    return f"{band[0]:g}–{band[1]:g} Hz"
