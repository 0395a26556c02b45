"""Turn a classifier's outputs into self-paced control of the hand.

The subject may rest for minutes or grasp most of the time, and the classifier's output drifts from
run to run. So the recent mean says nothing of where rest ends and grasp begins. Instead a hidden
Markov model follows the level of each state, with no labels, and the hand closes above a threshold
that stands on the level of rest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from megbci_gui.core.control import CLOSING_PROBABILITY
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.stream.windows import Smoother
from megbci_gui.decoding.training.examples import Examples

# The levels that the model weighs: a shift of both, and a factor on the distance between them.
_SHIFTS = np.linspace(-2, 2, 41)  # in distances
_FACTORS = np.array([0.45, 0.6, 0.8, 1.0, 1.3])[:, None]
# The prior of the shift is a Cauchy distribution: usually small, but a new day can make it large.
_USUAL_SHIFT = 0.1
_USUAL_LOG_FACTOR = 0.4
_DRIFT = 0.22  # in distances, over the option `recentre_seconds`
_REST_SECONDS, _GRASP_SECONDS = 25.0, 3.0  # how long a state is expected to last
_OPENING_REST_SECONDS = 2.0  # Every run starts at rest.
_INDEPENDENT_SECONDS = 0.35  # Windows that are nearer than this repeat their evidence.
_DEGREES_OF_FREEDOM = 6  # Heavy tails, so that an artifact moves no level.
_UPDATE_SECONDS = 0.1
# In standard deviations of the output.
_LOG_ODDS_PER_SPREAD = 5.0
_LEAST_MARGIN = 0.02
_LARGEST_EXCESS = 1.5


class Pacing(NamedTuple):
    """The options `smoothing_seconds`, `false_share` and `recentre_seconds` of a recipe."""

    smoothing_seconds: float = 0.35
    false_share: float = 0.1
    memory_seconds: float = 30.0


def log_odds(probabilities: FloatArray) -> FloatArray:
    """Of grasp against rest, from probabilities of shape (..., 2)."""
    logs = np.log(np.maximum(probabilities, 1e-12))
    odds: FloatArray = logs[..., 1] - logs[..., 0]
    return odds


def fit_levels(examples: Examples, outputs: FloatArray, pacing: Pacing) -> FloatArray:
    """What `SelfPacedControl` starts from, given held-out probabilities of shape (n, 2).

    The five values are log odds: the means of rest and of grasp, their standard deviations, and
    how far above its mean the smoothed rest lies for `false_share` of the time.
    """
    odds = log_odds(outputs)
    rest, grasp = (odds[examples.scored & (examples.y == index)] for index in (0, 1))
    spreads = np.maximum([rest.std(), grasp.std()], 1e-3)
    seconds = float(np.median(np.diff(examples.sample))) / examples.sfreq
    kept = _kept(seconds, pacing.smoothing_seconds)
    smoothed = signal.lfilter([1 - kept], [1, -kept], rest - rest.mean())
    margin = np.quantile(smoothed, 1 - pacing.false_share)
    # A classifier that learnt nothing still needs two levels to tell apart.
    shortfall = max(0.5 * spreads[0] - (grasp.mean() - rest.mean()), 0.0)
    return np.array([rest.mean(), grasp.mean() + shortfall, *spreads, margin])


class LevelTracker:
    """Follows the output's mean in rest and in grasp. `levels` holds both, in log odds."""

    def __init__(self, means: FloatArray, spreads: FloatArray, memory_seconds: float) -> None:
        distance = means[1] - means[0]
        offsets = np.array([-distance * _FACTORS, 0 * _FACTORS])
        # These and the belief have shape (2 states, n_factors, n_shifts).
        self._means = means[1] + offsets + distance * _SHIFTS
        self._spreads = spreads[:, None, None] * np.sqrt(_FACTORS)
        self._belief = np.zeros_like(self._means)
        self._belief[0] = np.exp(-0.5 * (np.log(_FACTORS) / _USUAL_LOG_FACTOR) ** 2)
        self._belief[0] /= 1 + (_SHIFTS / _USUAL_SHIFT) ** 2
        self._diffusion = (_DRIFT / (_SHIFTS[1] - _SHIFTS[0])) ** 2 / 2 / memory_seconds
        self._seconds = 0.0
        self.levels: FloatArray = means

    def doubt(self) -> None:
        """Start again with an opening rest, at any level, since the level may have jumped."""
        self._belief[0] = self._belief.sum(axis=(0, 2))[:, None] / len(_SHIFTS)
        self._belief[1], self._seconds = 0.0, 0.0

    def update(self, odds: float, seconds: float) -> None:
        """Take an output that stands for the last `seconds`."""
        belief = self._belief
        self._seconds += seconds
        if self._seconds > _OPENING_REST_SECONDS:
            flow = seconds * (belief[0] / _REST_SECONDS - belief[1] / _GRASP_SECONDS)
            belief[0] -= flow
            belief[1] += flow
        flow = min(self._diffusion * seconds, 0.25) * (belief[..., 1:] - belief[..., :-1])
        belief[..., :-1] += flow
        belief[..., 1:] -= flow
        squares = ((odds - self._means) / self._spreads) ** 2 / _DEGREES_OF_FREEDOM
        likelihood = (1 + squares) ** (-(_DEGREES_OF_FREEDOM + 1) / 2) / self._spreads
        belief *= likelihood ** (seconds / _INDEPENDENT_SECONDS)
        belief /= belief.sum()
        self.levels = (self._means * belief.sum(axis=0)).sum(axis=(1, 2))


class SelfPacedControl(Smoother):
    """Accumulates the evidence for a grasp, and puts it on the scale that the hand reads.

    The result is 0.5 midway between the two levels, and `CLOSING_PROBABILITY` at the threshold,
    which is never below the midpoint. `levels` is from `fit_levels`.
    """

    skips_absurd_input = True

    def __init__(self, levels: FloatArray, sfreq: float, pacing: Pacing) -> None:
        if levels.shape != (5,) or not (np.isfinite(levels).all() and (levels[2:4] > 0).all()):
            raise ValueError("its levels of rest and grasp are not five sound numbers")
        self._tracker = LevelTracker(levels[:2], levels[2:4], pacing.memory_seconds or math.inf)
        self._tracks, self._smoothing = bool(pacing.memory_seconds), pacing.smoothing_seconds
        self._sfreq = sfreq
        self._spread, self._margin = float(levels[2:4].mean()), float(levels[4])
        self._evidence = float(levels[0])
        self._sample: int | None = None
        self._untracked_seconds = 0.0

    def push(self, values: FloatArray, sample: int) -> FloatArray:
        odds = float(log_odds(values))
        seconds = 0.0 if self._sample is None else (sample - self._sample) / self._sfreq
        self._sample = sample
        self._untracked_seconds += seconds
        if self._tracks and self._untracked_seconds >= _UPDATE_SECONDS:
            self._tracker.update(odds, min(self._untracked_seconds, _INDEPENDENT_SECONDS))
            self._untracked_seconds = 0.0
        rest, grasp, threshold = self._operating_point()
        # Bounded, so that neither an artifact nor a deep rebound takes long to work off.
        excess = _LARGEST_EXCESS * self._spread
        bounded = min(max(odds, rest - excess), grasp + excess)
        self._evidence = bounded + _kept(seconds, self._smoothing) * (self._evidence - bounded)
        middle = (rest + grasp) / 2
        threshold = max(threshold, middle + _LEAST_MARGIN * self._spread)
        between = min(max(self._evidence, middle), threshold)
        scaled = special.logit(CLOSING_PROBABILITY) * (between - middle) / (threshold - middle)
        scaled += _LOG_ODDS_PER_SPREAD * (self._evidence - between) / self._spread
        probabilities: FloatArray = special.expit(np.array([-scaled, scaled]))
        return probabilities

    def _operating_point(self) -> tuple[float, float, float]:
        """The levels of rest and of grasp, and the threshold."""
        rest, grasp = self._tracker.levels.tolist()
        return rest, grasp, self._threshold(rest, grasp)

    def _threshold(self, rest: float, grasp: float) -> float:
        return max(rest + self._margin, (rest + grasp) / 2 + _LEAST_MARGIN * self._spread)


def _kept(seconds: float, time_constant: float) -> float:
    return math.exp(-seconds / time_constant) if time_constant else 0.0
