"""How a decoder's output moves the virtual hand, and how well the hand obeys."""

import math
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
    """One frame of a trial. The hand moves by a gain times `hand_speed`, plus `help`."""

    elapsed: float  # seconds since the cue
    probability: float = math.nan  # of a grasp, from the subject's own signal; NaN for none
    bias: float = 0.0
    closing_gain: float = 1.0
    opening_gain: float = 1.0
    help: float = 0.0
    step: float = 0.0  # the change of closure at full speed
    rest_seconds: float = 0.0  # the frame's length if rest is cued
    closure: float = 0.0  # of the hand that is judged


@dataclass
class HandTrial:
    grasp: bool
    scored_from: float  # seconds after the cue
    closure_at_cue: float
    frames: list[HandFrame] = field(default_factory=list)
    hold_seconds: float = 0.0

    @property
    def closure(self) -> FloatArray:
        """The closure at the cue and after each frame, shape (n_frames + 1,)."""
        return np.array([self.closure_at_cue, *(frame.closure for frame in self.frames)])

    @property
    def times(self) -> FloatArray:
        return np.array([frame.elapsed for frame in self.frames])

    @property
    def scored(self) -> BoolArray:
        return self.times >= self.scored_from

    @property
    def passed_half_closed(self) -> bool:
        """Whether the hand closed in this trial, and had not merely stayed so."""
        closed = self.closure > HALF_CLOSED
        return bool((closed[1:] & ~closed[:-1]).any())

    def n_closures(self, closure: FloatArray) -> FloatArray:
        """How often the hand passes half closed in the scored time; `closure` is as above."""
        closed = closure > HALF_CLOSED
        counts: FloatArray = (closed[..., 1:] & ~closed[..., :-1] & self.scored).sum(axis=-1)
        return counts

    def is_held(self, closure: FloatArray, seconds: float) -> BoolArray:
        """Whether the hand stays over half closed for this long without a break, while scored."""
        closed, times = (closure[..., 1:] > HALF_CLOSED) & self.scored, self.times
        last_open = np.maximum.accumulate(np.where(closed, 0.0, times), axis=-1)
        return np.asarray((closed & (times - last_open >= seconds)).any(axis=-1))

    def is_hit(self, closure: FloatArray) -> BoolArray:
        """A grasp must hold the hand past half closed. A rest must open it, and keep it open."""
        if self.grasp:
            return self.is_held(closure, self.hold_seconds)
        return np.asarray((closure[..., -1] <= HALF_CLOSED) & (self.n_closures(closure) == 0))


class Hands:
    """Hands that move side by side, with the last defence. Each attribute has shape (n_hands,).

    A hand that stays over half closed through `limit_seconds` of cued rest is held open, until its
    signal lets go. Rests add up for as long as the signal does not. `closure` is what is judged.
    It gives no credit for that help: in a rest it is where the signal would have the hand.
    """

    def __init__(self, n_hands: int, limit_seconds: float) -> None:
        self.closure: FloatArray = np.zeros(n_hands)
        self.held_open: BoolArray = np.zeros(n_hands, dtype=bool)
        self._limit_seconds = limit_seconds
        self._asked: FloatArray = np.zeros(n_hands)  # the closure if there were no limit
        self._allowed: FloatArray = np.zeros(n_hands)
        self._closed_seconds: FloatArray = np.zeros(n_hands)

    def move(self, change: FloatArray | float, opening: float, rest_seconds: float) -> None:
        """Take a frame: the change that the signal asks for, a full-speed step, its cued rest."""
        self._asked = _in_range(self._asked + change)
        self._closed_seconds = (self._closed_seconds + rest_seconds) * (self._asked > HALF_CLOSED)
        self.held_open = self._closed_seconds >= self._limit_seconds
        self._allowed = _in_range(self._allowed + np.where(self.held_open, -opening, change))
        self.closure = self._asked if rest_seconds else self._allowed

    def play(self, changes: FloatArray, openings: FloatArray, rests: FloatArray) -> FloatArray:
        """Move for many frames. The closures before and after each: (n_hands, n_frames + 1)."""
        closures = [self.closure]
        for frame in zip(changes, openings.tolist(), rests.tolist(), strict=True):
            self.move(*frame)
            closures.append(self.closure)
        return np.array(closures).T


def _in_range(closure: FloatArray) -> FloatArray:
    return np.minimum(np.maximum(closure, 0.0), 1.0)


def replay_hand(trials: Sequence[HandTrial], limit_seconds: float) -> list[FloatArray]:
    """Each trial's closure under the subject's own outputs, shape (n_shifts, n_frames + 1).

    Row 0 has the outputs as they came. The others have them shifted in time against the cues,
    which shows what luck and assistance achieve.
    """
    columns = np.array([frame for trial in trials for frame in trial.frames]).T[:, :, None]
    _, probability, bias, closing_gain, opening_gain, help_, step, rest_seconds, _ = columns
    shifts = np.arange(_N_SHIFTS) * (np.sqrt(5) - 1) / 2 % 1 * len(step)  # in step with no cue
    shifted = np.column_stack([np.roll(probability, int(shift)) for shift in shifts])
    speeds = hand_speed(shifted, bias)
    speeds = np.where(speeds > 0, closing_gain, opening_gain) * speeds + help_
    changes = np.where(np.isnan(shifted), -1.0, speeds) * step
    hands, closures, stop = Hands(_N_SHIFTS, limit_seconds), [], 0
    for index, trial in enumerate(trials):
        if index and trial.closure_at_cue != trials[index - 1].frames[-1].closure:
            hands = Hands(_N_SHIFTS, limit_seconds)  # A pause opened it.
        own, stop = slice(stop, stop + len(trial.frames)), stop + len(trial.frames)
        closures.append(hands.play(changes[own], step[own, 0], rest_seconds[own, 0]))
    return closures


def hand_measures(trials: Sequence[HandTrial], closures: Sequence[FloatArray]) -> dict[str, float]:
    """False closures and the time to close, from closures like `HandTrial.closure`."""
    measures, delays, closed_grasps = {}, [], []
    n_false = rest_seconds = closed_seconds = 0.0
    for trial, closure in zip(trials, closures, strict=True):
        times, closed = trial.times, closure[1:] > HALF_CLOSED
        if trial.grasp:
            closed_grasps.append(bool(trial.is_held(closure, 0.0)))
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
