"""What the grasp recipes share: their timing, and the paper's scoring against the EMG."""

from typing import TypeVar

import numpy as np
from pydantic import Field
from scipy import signal

from megbci_gui.core.control import FAMILY_OUTPUTS
from megbci_gui.core.scores import Score
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.decoding.examples import Examples
from megbci_gui.decoding.kinds import HopClassifier
from megbci_gui.decoding.method import Smoother
from megbci_gui.decoding.scoring import balanced_accuracy
from megbci_gui.decoding.self_paced import SelfPacedControl, fit_levels
from megbci_gui.decoding.trials import Trial
from megbci_gui.decoding.validation import judge, smoothed
from megbci_gui.dsp.filters import butterworth

_ENVELOPE_HZ = 5.0
_BRAIN_LEAD_SECONDS = 0.1
# An EMG that follows the cues less well than this does not show when the hand moved.
_LEAST_AGREEMENT = 0.7


class GraspOptions(Settings):
    window_seconds: float = Field(0.384, ge=0.1, le=4)
    """The length of the window that each decision reads."""
    hop_seconds: float = Field(0.016, ge=0.005, le=1)
    """The time between decisions."""
    reaction_seconds: float = Field(0.5, ge=0, le=10)
    """The time after each cue that is left out of training and of scores."""


class SelfPacedOptions(GraspOptions):
    smoothing_seconds: float = Field(0.35, ge=0, le=5)
    """The time constant over which the evidence for a grasp accumulates."""
    false_share: float = Field(0.1, gt=0, le=0.5)
    """The share of held-out rest that may lie above the threshold at which the hand closes."""
    recentre_seconds: float = Field(30.0, ge=0, le=3600)
    """The time over which the decoder follows drift; 0 for never."""


GraspOptionsT = TypeVar("GraspOptionsT", bound=GraspOptions)
SelfPacedOptionsT = TypeVar("SelfPacedOptionsT", bound=SelfPacedOptions)


class GraspMethod(HopClassifier[GraspOptionsT]):
    @property
    def reaction_seconds(self) -> float:
        return self.options.reaction_seconds

    def extra_scores(self, examples: Examples, outputs: FloatArray) -> dict[str, Score]:
        """The score over all the trials' windows, with the EMG saying when the hand grasped."""
        context = examples.context
        if self.design.outputs != FAMILY_OUTPUTS["grasp"]:
            return {}
        stretch = np.full(len(examples.y), -1)
        grasping = np.zeros(len(examples.y), dtype=int)
        for run in np.unique(examples.run):
            rows = np.flatnonzero(examples.run == run)
            samples, emg = examples.sample[rows], context.periphery[run].emg
            cued = _cued(context.trials[run], samples)
            rows, samples, cued = rows[cued >= 0], samples[cued >= 0], cued[cued >= 0]
            state = _grasping(emg, context.sfreq, samples, cued > 0)
            if state is None:
                return {}
            grasping[rows] = state
            stretch[rows] = stretch.max() + np.cumsum(np.diff(state.astype(int), prepend=-1) != 0)
        used = stretch >= 0
        predicted = smoothed(self, examples, outputs)[0, used].argmax(axis=1)
        return {"against EMG": balanced_accuracy(grasping[used], predicted, stretch[used], 2, True)}


class SelfPacedMethod(GraspMethod[SelfPacedOptionsT]):
    """With the classes rest and grasp, its outputs go through `SelfPacedControl`."""

    @property
    def self_paced(self) -> bool:
        return self.design.outputs == FAMILY_OUTPUTS["grasp"]

    def calibrate(self, examples: Examples, outputs: FloatArray) -> dict[str, FloatArray]:
        if not self.self_paced:
            return {}
        options, sfreq = self.options, self.design.sfreq
        levels = fit_levels(
            examples, outputs, sfreq, options.smoothing_seconds, options.false_share
        )
        return {"levels": levels}

    def smoother(self) -> Smoother:
        if not self.self_paced:
            return Smoother()
        options, levels = self.options, self.reference["levels"]
        return SelfPacedControl(
            levels, self.design.sfreq, options.smoothing_seconds, options.recentre_seconds
        )

    def extra_scores(self, examples: Examples, outputs: FloatArray) -> dict[str, Score]:
        plain = {"with a fixed threshold": judge(self, examples, outputs)}
        return super().extra_scores(examples, outputs) | plain


def _cued(trials: list[Trial], samples: IntArray) -> IntArray:
    """1 for samples in a sound grasp trial, 0 in a sound rest trial, and -1 elsewhere."""
    cued = np.full(len(samples), -1)
    for trial in trials:
        if not trial.dropped:
            first, last = np.searchsorted(samples, [trial.cue, trial.stop])
            cued[first:last] = trial.label == "grasp"
    return cued


def _grasping(
    emg: FloatArray, sfreq: float, samples: IntArray, cued: BoolArray
) -> BoolArray | None:
    """Whether a grasp is under way at each sample: from just before the EMG rises until it falls.

    The channel and the threshold are those that agree best with the cues.
    """
    best, active = _LEAST_AGREEMENT, None
    for channel in emg:
        rectified = np.abs(np.diff(channel.astype(float), prepend=channel[0]))
        envelope = signal.sosfiltfilt(butterworth(sfreq, None, _ENVELOPE_HZ, 2), rectified)
        for threshold in np.quantile(envelope[samples], np.linspace(0.02, 0.98, 49)):
            if (agreement := ((envelope[samples] > threshold) == cued).mean()) > best:
                best, active = agreement, envelope > threshold
    if active is None:
        return None
    ahead = np.minimum(samples + round(_BRAIN_LEAD_SECONDS * sfreq), len(active) - 1)
    grasping: BoolArray = active[samples] | active[ahead]
    return grasping
