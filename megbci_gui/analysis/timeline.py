"""Which part of each trial the analyses read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from megbci_gui.core.control import OutputType
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.storage.recording import Recording

_BASELINE_SECONDS = 1.0
_SHORTEST_BASELINE_SECONDS = 0.2
_EXTERNAL_SECONDS = (0.5, 3.0)
_RHYTHM_WINDOW = (0.5, 1.5)
_REACH_WINDOW = (0.0, 0.5)
_RESPONSE_SECONDS = 2.5


@dataclass(frozen=True)
class TrialWindows:
    """Seconds. `before` counts back from the cue; `active` and `reach` count on from time zero.

    Time zero is the movement's onset where trials have one, and otherwise the cue.
    """

    sfreq: float
    before: float
    active: tuple[float, float]
    reach: float
    from_onset: bool = False
    epoched: bool = False

    def samples(self, seconds: float) -> int:
        """A time as the nearest whole number of samples."""
        return round(seconds * self.sfreq)

    def zero(self, trial: Trial) -> int:
        """The sample that stands for a trial's time zero: movement onset, or the cue."""
        return max(trial.onset or 0, trial.cue) if self.from_onset else trial.cue

    @property
    def has_baseline(self) -> bool:
        return self.before >= _SHORTEST_BASELINE_SECONDS

    @property
    def cue_name(self) -> str:
        return "the event" if self.epoched else "the cue"

    @property
    def zero_name(self) -> str:
        return "movement onset" if self.from_onset else self.cue_name

    @property
    def cue_axis(self) -> str:
        return f"Time from {self.cue_name} (s)"

    @property
    def active_name(self) -> str:
        return f"{self.active[0]:.3g} to {self.active[1]:.3g} s after {self.zero_name}"


def plan_timeline(
    recording: Recording, trials: Sequence[Trial], output_type: OutputType | None
) -> TrialWindows:
    """The papers' windows for one of their output types, or else what the trials have room for."""
    sfreq, paradigm = recording.sfreq, recording.paradigm
    if recording.epoch_length:
        zero = recording.epoch_zero
        after = min((recording.epoch_length - zero) / sfreq, 2 * _EXTERNAL_SECONDS[1])
        before = min(zero / sfreq, _BASELINE_SECONDS)
        return replace(_fitted(sfreq, before, after, output_type), epoched=True)
    delay = _median([trial.go - trial.cue for trial in trials if trial.go is not None]) / sfreq
    if output_type == "yesno":
        start = (delay or _RESPONSE_SECONDS) + (0.5 if paradigm and paradigm.imagined else 0.0)
        return TrialWindows(sfreq, _BASELINE_SECONDS, (start, start + 1), start + 3)
    if paradigm and output_type == "direction":
        from_onset = 2 * sum(trial.onset is not None for trial in trials) > len(trials)
        reach = 1.0 if from_onset else delay + 1.5
        return TrialWindows(sfreq, _BASELINE_SECONDS, _REACH_WINDOW, reach, from_onset)
    shortest = min(
        _median([trial.stop - trial.cue for trial in trials if trial.label == label])
        for label in {trial.label for trial in trials}
    )
    after = float(np.clip(round(shortest / sfreq, 1), *_EXTERNAL_SECONDS))
    return _fitted(sfreq, min(after / 2, _BASELINE_SECONDS), after, output_type)


def _fitted(
    sfreq: float, before: float, after: float, output_type: OutputType | None
) -> TrialWindows:
    slow = output_type == "direction" or after < _RHYTHM_WINDOW[1]
    start, stop = _REACH_WINDOW if slow else _RHYTHM_WINDOW
    return TrialWindows(sfreq, before, (start, min(stop, after)), after)


def _median(values: Sequence[int]) -> float:
    return float(np.median(values)) if values else 0.0
