"""The sources that follow the task, and how they answer an intent or a change on the screen."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation.anatomy import SIDES, Dipoles, in_both_hemispheres
from megbci_gui.simulation.intent import TICK, Intent
from megbci_gui.simulation.waveforms import bumps

NAM = 1e-9  # one nanoampere-metre


@dataclass(frozen=True, slots=True)
class Rhythm:
    """An oscillating dipole in each hemisphere. Its responses are changes of log amplitude."""

    area: str
    angle: float
    band_hz: tuple[float, float]
    moment: float  # RMS at rest
    moving: float
    rebound: float = 0.0
    tuning: float = 0.0  # to velocity along the preferred direction
    preferred_degrees: float = 0.0


RHYTHMS = (
    Rhythm("motor", 0, (15, 28), 10 * NAM, moving=-0.8, rebound=1.0),
    Rhythm("sensory", 20, (9, 13), 6 * NAM, moving=-0.6),
    Rhythm("sensory", 80, (14, 26), 6 * NAM, moving=-0.6),
    Rhythm("motor", 70, (62, 87), 2 * NAM, moving=0.2, tuning=0.3, preferred_degrees=20),
    Rhythm("premotor", 0, (62, 87), 2 * NAM, moving=0.2, tuning=0.3, preferred_degrees=130),
)
# Area, angle and preferred direction of the dipoles whose slow currents are cosine-tuned.
_SLOW = (("motor", 0, 45), ("sensory", 80, 135), ("premotor", 60, 250), ("parietal", -30, 340))
_SLOW_MOVING = 8 * NAM
_SLOW_VELOCITY = 6 * NAM  # at one joystick unit a second
_SLOW_POSITION = 10 * NAM
_SLOW_PLAN = 3 * NAM
SLOW_NOISE = 8 * NAM  # their own ongoing activity, which no spatial filter can remove

_VISUAL_MOMENT = 14 * NAM
_RETINOTOPY = 0.25  # 0.5 would keep a far stimulus to one hemisphere
_VISUAL_WAVE = np.array([1.0, -0.8, 0.35]) @ bumps(
    np.arange(0, 0.4, TICK), [(0.04, 0.014), (0.11, 0.025), (0.22, 0.05)]
)

_SAME_SIDE = 0.3  # share of a response in the hemisphere on the moving hand's side
_IMAGINED = 0.75  # share of a response that imagining gives
_SPREAD = 0.25  # of the log strength from one movement to the next

RHYTHM_DIPOLES = in_both_hemispheres([(rhythm.area, rhythm.angle) for rhythm in RHYTHMS])
SLOW_DIPOLES = in_both_hemispheres([(area, angle) for area, angle, _ in _SLOW])
VISUAL_DIPOLES = in_both_hemispheres([("upper visual", 60), ("lower visual", 120)])
DIPOLES: list[Dipoles] = [RHYTHM_DIPOLES, SLOW_DIPOLES, VISUAL_DIPOLES]


def _direction(degrees: float) -> FloatArray:
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])


def _response_matrix() -> FloatArray:
    """From the state to the dipoles: log amplitude for rhythms, moment for the others."""
    rhythms = [
        [r.moving, r.rebound, *r.tuning * _direction(r.preferred_degrees), 0, 0, 0, 0]
        for r in RHYTHMS
    ]
    tunings = [_SLOW_VELOCITY, _SLOW_POSITION, _SLOW_PLAN]
    slow = [[_SLOW_MOVING, 0, *np.kron(tunings, _direction(degrees))] for *_, degrees in _SLOW]
    motor = np.vstack([block_diag(rhythms, rhythms), block_diag(slow, slow)])
    return np.asarray(block_diag(motor, _VISUAL_MOMENT * np.eye(len(VISUAL_DIPOLES))))


class _Hemisphere:
    def __init__(self) -> None:
        self._active = self._own = self._recent = self._rebound = 0.0

    def step(
        self, strength: float, opposite: bool, effort: float, motion: list[complex]
    ) -> list[float]:
        """Activation, rebound, and then `motion`: velocity, position and plan as x and y."""
        share = strength * (1.0 if opposite else _SAME_SIDE)
        self._active += (share * effort - self._active) * TICK / 0.1
        # The rebound is more focal than the drop: only the opposite hemisphere has one.
        self._own += (strength * effort * opposite - self._own) * TICK / 0.1
        self._recent += (self._own - self._recent) * TICK / 0.7
        self._rebound += (max(self._recent - self._own, 0.0) - self._rebound) * TICK / 0.15
        return [self._active, self._rebound, *[share * x for v in motion for x in (v.real, v.imag)]]


class Cortex:
    """Turns each tick's intent into a state, and states into currents in the `DIPOLES`."""

    def __init__(self, effect: float, rng: np.random.Generator) -> None:
        self._rng = rng
        self._responses = effect * _response_matrix()
        self._resting = np.tile([rhythm.moment for rhythm in RHYTHMS], 2)[:, None]
        self._hemispheres = {side: _Hemisphere() for side in SIDES}
        self._last = Intent()
        self._strength = 1.0
        self._motion = [0j] * 3
        self._visual: list[list[float]] = []  # the ticks to come

    def notice(self, place: complex) -> None:
        """Start a visual response to a change at `place`, in degrees from the line of gaze."""
        right, up = (
            0.5 + _RETINOTOPY * math.tanh(degrees / 4) for degrees in (place.real, place.imag)
        )
        # Each quarter of the visual field projects to the opposite quarter of the cortex.
        weights = 4 * self._rng.lognormal(0, _SPREAD) * np.kron([right, 1 - right], [1 - up, up])
        response = np.outer(_VISUAL_WAVE, weights)
        response[: len(self._visual)] += np.reshape(self._visual, (-1, len(weights)))
        self._visual = response.tolist()

    def step(self, intent: Intent) -> list[float]:
        """The next tick's state: that of each hemisphere, then the visual response."""
        if intent.effort > 0 and self._last.effort == 0:
            self._strength = self._rng.lognormal(0, _SPREAD) * (_IMAGINED if intent.imagined else 1)
        self._follow(intent)
        left, right = (
            hemisphere.step(self._strength, side != intent.hand, intent.effort, self._motion)
            for side, hemisphere in self._hemispheres.items()
        )
        return left + right + (self._visual.pop(0) if self._visual else [0.0] * len(VISUAL_DIPOLES))

    def currents(self, states: FloatArray, carriers: FloatArray) -> FloatArray:
        """Moments in A m, (n_dipoles, n), from states in columns and each rhythm's carrier."""
        currents = self._responses @ states
        rhythms = currents[: len(carriers)]
        # No rhythm grows more than about sevenfold, however large the effect.
        rhythms[:] = carriers * self._resting * np.exp(np.minimum(rhythms, 2))
        return currents

    def _follow(self, intent: Intent) -> None:
        velocity = (intent.position - self._last.position) / TICK + intent.push
        motion = (velocity, intent.position, intent.plan)
        self._motion = [
            old + (new - old) * TICK / 0.04 for old, new in zip(self._motion, motion, strict=True)
        ]
        self._last = intent
