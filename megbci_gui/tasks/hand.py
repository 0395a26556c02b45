"""How a decoder's output moves the virtual hand, and how well the hand obeys."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from megbci_gui.core.control import CLOSING_PROBABILITY
from megbci_gui.core.types import BoolArray, FloatArray

HALF_CLOSED = 0.5
# Probabilities of a grasp, and the hand's speed at each. The dead zone lets it be held still.
_PROBABILITIES = (0.55, CLOSING_PROBABILITY - 0.03, CLOSING_PROBABILITY, 0.85)
_SPEEDS = (-1.0, 0.0, 0.0, 1.0)
_N_SHIFTS = 50


def hand_speed(probability: ArrayLike, bias: ArrayLike = 0.0) -> FloatArray:
    """From -1 (opening at full speed) to 1 (closing), in proportion to the evidence."""
    return np.interp(np.add(probability, np.divide(bias, 2)), _PROBABILITIES, _SPEEDS)


class HandFrame(NamedTuple):
    """One frame of a trial. The hand moves by `gain` times `hand_speed`, plus `help`."""

    elapsed: float  # seconds since the cue
    probability: float  # of a grasp, from the subject's own signal; NaN if there is none
    bias: float
    gain: float
    help: float
    step: float  # the change of closure at full speed
    closure: float  # as drawn


@dataclass
class HandTrial:
    grasp: bool
    scored_from: float  # seconds after the cue
    closure_at_cue: float
    frames: list[HandFrame] = field(default_factory=list)

    @property
    def drawn(self) -> FloatArray:
        """The closure that was shown at the cue and after each frame, shape (n_frames + 1,)."""
        return np.array([self.closure_at_cue, *(frame.closure for frame in self.frames)])

    @property
    def scored(self) -> BoolArray:
        return np.array([frame.elapsed >= self.scored_from for frame in self.frames], dtype=bool)

    def n_closures(self, closure: FloatArray) -> FloatArray:
        """How often the hand passes half closed in the scored time; `closure` is as `drawn`."""
        closed = closure > HALF_CLOSED
        counts: FloatArray = (closed[..., 1:] & ~closed[..., :-1] & self.scored).sum(axis=-1)
        return counts

    def is_hit(self, closure: FloatArray) -> BoolArray:
        """A grasp must take the hand past half closed. A rest must open it, and keep it open."""
        if self.grasp:
            return np.asarray(((closure[..., 1:] > HALF_CLOSED) & self.scored).any(axis=-1))
        return np.asarray((closure[..., -1] <= HALF_CLOSED) & (self.n_closures(closure) == 0))


def replay_hand(trials: Sequence[HandTrial]) -> list[FloatArray]:
    """Each trial's closure under the subject's own outputs, shape (n_shifts, n_frames + 1).

    Row 0 has the outputs as they came. The others have them shifted in time against the cues,
    which shows what luck and assistance achieve.
    """
    _, probability, bias, gain, help_, step, _ = np.array([f for t in trials for f in t.frames]).T
    shifts = np.arange(_N_SHIFTS) * (np.sqrt(5) - 1) / 2 % 1 * len(step)  # in step with no cue
    shifted = np.column_stack([np.roll(probability, int(shift)) for shift in shifts])
    speeds = gain[:, None] * hand_speed(shifted, bias[:, None]) + help_[:, None]
    moves = iter(np.where(np.isnan(shifted), -1.0, speeds) * step[:, None])
    closures: list[FloatArray] = []
    closure = np.zeros(_N_SHIFTS)
    for index, trial in enumerate(trials):
        if index and trial.closure_at_cue != trials[index - 1].frames[-1].closure:
            closure = np.zeros(_N_SHIFTS)  # A pause opened it.
        rows = [closure]
        for _ in trial.frames:
            rows.append(closure := np.minimum(np.maximum(closure + next(moves), 0.0), 1.0))
        closures.append(np.array(rows).T)
    return closures


def hand_measures(trials: Sequence[HandTrial], closures: Sequence[FloatArray]) -> dict[str, float]:
    """False closures and the time to close, given each trial's closure as in `HandTrial.drawn`."""
    measures, delays, closed_grasps = {}, [], []
    n_false = rest_seconds = closed_seconds = 0.0
    for trial, closure in zip(trials, closures, strict=True):
        times, closed = np.array([f.elapsed for f in trial.frames]), closure[1:] > HALF_CLOSED
        if trial.grasp:
            closed_grasps.append(bool(trial.is_hit(closure)))
            if closed.any() and not closed[0]:
                delays.append(float(times[closed.argmax()]))
        else:
            seconds = np.diff(times, prepend=0.0) * trial.scored
            n_false += float(trial.n_closures(closure))
            rest_seconds += float(seconds.sum())
            closed_seconds += float(seconds @ closed)
    if rest_seconds:
        measures["false_closures_per_minute"] = 60 * n_false / rest_seconds
        measures["scored_rest_seconds"] = rest_seconds
        measures["share_of_rest_closed"] = closed_seconds / rest_seconds
    if closed_grasps:
        measures["share_of_grasps_closed"] = sum(closed_grasps) / len(closed_grasps)
    if delays:
        measures["time_to_close_seconds"] = median(delays)
    return measures
