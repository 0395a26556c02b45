"""What the subject will get: the training runs' held-out outputs, played through the hand."""

import math
from collections.abc import Callable, Sequence
from statistics import median

import numpy as np

from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.decoding.hand.control import FinishedTrial, HandControl
from megbci_gui.decoding.hand.self_paced import Pacing, fit_levels
from megbci_gui.decoding.results import Forecast, HandModel, OperatingPoint, SensorArray
from megbci_gui.decoding.stream.power_levels import fit_usual_levels
from megbci_gui.decoding.training.artifacts import cued_classes
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.features import Features
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.decoding.training.validation import HeldOut, smoothed
from megbci_gui.tasks.grasp import GraspSettings
from megbci_gui.tasks.hand import HandFrame, Hands, HandTrial, hand_measures, hand_speed
from megbci_gui.tasks.settings import usual

_BIASES = np.linspace(-1, 1, 21).round(1)
_LONGEST_STEP_SECONDS = 0.5  # across a gap


def fit_hand(features: Features, held_out: HeldOut) -> tuple[HandModel, Forecast | None]:
    """What the hand's protections start from, and what the hand makes of the held-out outputs."""
    recipe, data, examples = features.recipe, features.data, features.examples
    # A self-paced recipe's smoother gives way to the hand's own control.
    outputs = (held_out.raw if recipe.for_hand().self_paced else held_out.outputs)[0]
    sensors = SensorArray.of(data.info).to_info(data.sfreq)
    usual = fit_usual_levels(data.recordings, features.bad_channels, sensors, recipe.spec.channels)
    model = HandModel(fit_levels(examples, outputs, recipe.pacing), usual)
    if recipe.spec.epoched:  # Epochs cannot be played.
        return model, None

    def calibrate(others: Examples, theirs: FloatArray) -> Callable[[int], HandControl]:
        levels = fit_levels(others, theirs, recipe.pacing)
        return lambda run: _control(levels, data.sfreq, recipe.pacing, data.trials[run])

    given = smoothed(examples, held_out.folds[0], outputs, calibrate)
    return model, _forecast(features, given[:, 1])


def _control(
    levels: FloatArray, sfreq: float, pacing: Pacing, trials: Sequence[Trial]
) -> HandControl:
    """The hand's control for a run, which hears of each sound trial as it ends.

    `levels` are from `fit_levels`: log odds, shape (5,).
    """
    control = HandControl(levels, sfreq, pacing)
    for trial in trials:
        if not trial.dropped:
            control.mark(FinishedTrial(trial.label or "", trial.cue, trial.stop).event(trial.stop))
    return control


def _forecast(features: Features, grasp: FloatArray) -> Forecast | None:
    """From the probability of a grasp that the hand is given at each example, shape (n,)."""
    data = features.data
    task = data.paradigm and data.paradigm.task
    settings = task if isinstance(task, GraspSettings) else GraspSettings()
    indices = np.unique(features.examples.run).tolist()
    runs = [_Run(features, run, grasp, settings) for run in indices]
    from_emg = all(run.moving is not None for run in runs)
    trials = [trial for run in runs for trial in run.hand_trials]
    closures = [closure for run in runs for closure in run.closures]
    delays = np.vstack([run.delays(from_emg) for run in runs])
    points = []
    for index, bias in enumerate(_BIASES.tolist()):
        at_bias = [closure[index] for closure in closures]
        measures = hand_measures(trials, at_bias)
        if not {"share_of_grasps_closed", "scored_rest_seconds"} <= set(measures):
            return None
        opened = [t.is_hit(c) for t, c in zip(trials, at_bias, strict=True) if not t.grasp]
        seconds = [delay for delay in delays[:, index].tolist() if not math.isnan(delay)]
        points.append(
            OperatingPoint(
                bias,
                measures["share_of_grasps_closed"],
                float(np.mean(opened)),
                measures["false_closures_per_minute"],
                median(seconds) if seconds else None,
            )
        )
    n_grasps, rest_seconds = sum(trial.grasp for trial in trials), measures["scored_rest_seconds"]
    return Forecast(tuple(points), n_grasps, rest_seconds, from_emg, data.simulated)


class _Run:
    """One run's hand at every bias. Each trial's closure has shape (n_biases, n_outputs + 1).

    `grasp` is the control value of every example, shape (n,), with NaN where none was held out.
    """

    def __init__(
        self, features: Features, run: int, grasp: FloatArray, settings: GraspSettings
    ) -> None:
        data, examples = features.data, features.examples
        rows = (examples.run == run) & ~np.isnan(grasp)
        self._samples, self._sfreq = examples.sample[rows], data.sfreq
        trials = [trial for trial in data.trials[run] if not trial.dropped]
        seconds = np.diff(self._samples, prepend=self._samples[0]) / data.sfreq
        seconds = np.minimum(seconds, _LONGEST_STEP_SECONDS)
        steps, cued = seconds / usual(settings.close_seconds), cued_classes(trials, self._samples)
        changes = hand_speed(grasp[rows, None], _BIASES) * steps[:, None]
        hands = Hands(len(_BIASES), usual(settings.longest_closed_rest_seconds))
        closure = hands.play(changes, steps, seconds * (cued == 0))
        self.moving: BoolArray | None = features.artifacts[run].emg_activity(
            self._samples[cued >= 0], cued[cued >= 0] > 0
        )
        self.hand_trials: list[HandTrial] = []
        self.closures: list[FloatArray] = []
        self._grasps: list[tuple[Trial, IntArray, FloatArray]] = []
        for trial in trials:
            first, last = np.searchsorted(self._samples, [trial.cue, trial.stop])
            samples = self._samples[first:last]
            frames = [HandFrame(elapsed) for elapsed in (samples - trial.cue) / data.sfreq]
            scored_from = settings.scored_from((trial.stop - trial.cue) / data.sfreq)
            self.hand_trials.append(HandTrial(trial.label == "grasp", scored_from, 0.0, frames))
            self.closures.append(closure[:, first : last + 1])
            if trial.label == "grasp":
                self._grasps.append((trial, samples, self.closures[-1]))

    def delays(self, from_emg: bool) -> FloatArray:
        """Seconds until the hand first moves, shape (n_grasps, n_biases).

        It is NaN where the hand did not move, or was moving already.
        """
        delays = np.full((len(self._grasps), len(_BIASES)), np.nan)
        for row, (trial, samples, closure) in zip(delays, self._grasps, strict=True):
            onset = trial.cue
            if from_emg and self.moving is not None:
                onset += int(self.moving[trial.cue : trial.stop].argmax())
            closing = np.diff(closure) > 0
            starts = closing.any(axis=1) & ~closing[:, 0] & (closure[:, 0] < 1)
            row[starts] = (samples[closing.argmax(axis=1)[starts]] - onset) / self._sfreq
        return delays
