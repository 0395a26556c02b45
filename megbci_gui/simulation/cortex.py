"""The sources that follow the task, and how they answer an intent or a change on the screen."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation.anatomy import SIDES, Dipoles, in_both_hemispheres
from megbci_gui.simulation.mind import TICK, Intent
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
    velocity: float = 0.0  # along the preferred direction
    plan: float = 0.0
    preferred_degrees: float = 0.0


@dataclass(frozen=True, slots=True)
class SlowCurrent:
    """A dipole in each hemisphere, cosine-tuned: moments in A m for a unit of each cause."""

    area: str
    angle: float
    preferred_degrees: float
    moving: float
    velocity: float = 0.0  # in joystick units a second
    position: float = 0.0
    plan: float = 0.0


RHYTHMS = (
    Rhythm("motor", 0, (15, 28), 9 * NAM, moving=-0.8, rebound=1.0),
    Rhythm("sensory", 20, (8, 12), 12 * NAM, moving=-0.9),
    Rhythm("sensory", 80, (11, 14), 12 * NAM, moving=-0.9),
    Rhythm("motor", -50, (11, 14), 12 * NAM, moving=-0.9),
    Rhythm("motor", 70, (62, 87), 3 * NAM, 0.2, velocity=0.3, plan=0.6, preferred_degrees=20),
    Rhythm("premotor", 0, (62, 87), 3 * NAM, 0.2, velocity=0.3, plan=0.6, preferred_degrees=110),
)
SLOW_CURRENTS = (
    SlowCurrent("motor", 0, 30, moving=20 * NAM, velocity=4 * NAM),
    SlowCurrent("premotor", 60, 120, moving=8 * NAM, velocity=4 * NAM, plan=2 * NAM),
    SlowCurrent("sensory", 80, 210, moving=10 * NAM, position=18 * NAM),
    SlowCurrent("parietal", -30, 300, moving=8 * NAM, position=18 * NAM, plan=2 * NAM),
)
SLOW_NOISE = 5 * NAM  # their own ongoing activity, which no spatial filter can remove
# Velocity and plan come from commands; position is felt, and builds up slowly.
_MOTION_SECONDS = (0.04, 0.25, 0.04)

_VISUAL_MOMENT = 14 * NAM
_RETINOTOPY = 0.25  # 0.5 would keep a far stimulus to one hemisphere
_VISUAL_WAVE = np.array([1.0, -0.8, 0.35]) @ bumps(
    np.arange(0, 0.4, TICK), [(0.04, 0.014), (0.11, 0.025), (0.22, 0.05)]
)

_SAME_SIDE = 0.2  # share of a response in the hemisphere on the moving hand's side
_IMAGINED = 0.8  # share of a response that imagining gives
_SPREAD = 0.25  # of the log strength from one movement to the next

RHYTHM_DIPOLES = in_both_hemispheres([(rhythm.area, rhythm.angle) for rhythm in RHYTHMS])
SLOW_DIPOLES = in_both_hemispheres([(slow.area, slow.angle) for slow in SLOW_CURRENTS])
VISUAL_DIPOLES = in_both_hemispheres([("upper visual", 60), ("lower visual", 120)])
DIPOLES: list[Dipoles] = [RHYTHM_DIPOLES, SLOW_DIPOLES, VISUAL_DIPOLES]


def _direction(degrees: float) -> FloatArray:
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])


def _response_matrix() -> FloatArray:
    """From the state to the dipoles: log amplitude for rhythms, moment for the others."""
    rhythms = [
        [r.moving, r.rebound, *np.kron([r.velocity, 0, r.plan], _direction(r.preferred_degrees))]
        for r in RHYTHMS
    ]
    slow = [
        [s.moving, 0, *np.kron([s.velocity, s.position, s.plan], _direction(s.preferred_degrees))]
        for s in SLOW_CURRENTS
    ]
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

    def __init__(self, effect: float, rng: np.random.Generator, baseline: float = 1.0) -> None:
        self._rng = rng
        self._responses = effect * _response_matrix()
        self.skill = 1.0  # a factor on the rhythms' drop and rebound
        self._resting = baseline * np.tile([rhythm.moment for rhythm in RHYTHMS], 2)[:, None]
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
        for state in (left, right):
            state[0], state[1] = self.skill * state[0], self.skill * state[1]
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
        motion = (velocity, intent.effort * intent.position, intent.plan)
        self._motion = [
            old + (new - old) * TICK / seconds
            for old, new, seconds in zip(self._motion, motion, _MOTION_SECONDS, strict=True)
        ]
        self._last = intent
