"""How one simulated person differs from another, and one day from the next. Number 0 does not."""

import math
from dataclasses import dataclass

import numpy as np
from mne.transforms import rotation, translation

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation.anatomy import CENTRE, Dipoles, unit
from megbci_gui.simulation.options import Options

_WEAK_SHARE, _WEAK_STRENGTH = 0.2, 0.15
_LEARNT_AT_MOST, _LEARNING_MINUTES = 0.8, 15.0


@dataclass(frozen=True)
class Traits:
    """Factors on the responses, the rhythms' frequencies and baselines, and the noise."""

    strength: float = 1.0
    frequency: float = 1.0
    baseline: float = 1.0
    background: float = 1.0
    sensor_noise: float = 1.0

    @classmethod
    def of(cls, options: Options) -> "Traits":
        """The traits of the options' person and day."""
        person, day = np.random.default_rng([1, options.person]), _day_rng(2, options)
        strength = person.lognormal(0, 0.3) * (
            _WEAK_STRENGTH if person.random() < _WEAK_SHARE else 1
        )
        own = (strength, person.lognormal(0, 0.08)) if options.person else (1.0, 1.0)
        return cls(*own, *(day.lognormal(0, (0.12, 0.1, 0.15)) if options.day else ()))


def _day_rng(purpose: int, options: Options) -> np.random.Generator:
    return np.random.default_rng([purpose, options.person, options.day])


def skill(minutes: float) -> float:
    """The factor on the rhythms' responses after this much true feedback."""
    return 1 + _LEARNT_AT_MOST * -math.expm1(-minutes / _LEARNING_MINUTES)


def own_dipoles(dipoles: Dipoles, person: int, group: int) -> Dipoles:
    """The dipoles some millimetres along the cortex, and turned, as this person has them."""
    if not person:
        return dipoles
    rng = np.random.default_rng([3, person, group])
    offsets = dipoles.positions - CENTRE
    outward = unit(offsets + rng.normal(0, 0.005, offsets.shape))
    moments = dipoles.moments + rng.normal(0, 0.4, offsets.shape)
    moments -= np.vecdot(moments, outward)[:, None] * outward
    return Dipoles(CENTRE + outward * np.linalg.norm(offsets, axis=1)[:, None], unit(moments))


def head_movement(options: Options, share: float) -> FloatArray:
    """The 4 x 4 transform that undoes the day's seating and this share of the slow movements."""
    angles = share * np.radians([-options.head_nod, 0, options.head_turn])
    shift = np.array([0, 0, -share * options.head_sink / 1e3])
    if options.day:
        rng = _day_rng(4, options)
        angles += np.radians(rng.normal(0, 2, 3))
        shift += rng.normal((0, 0, -0.003), 0.003).clip((-0.005, -0.005, -0.01), (0.005, 0.005, 0))
    if not (angles.any() or shift.any()):
        return np.eye(4)
    # It turns about the origin, which lies between the ears.
    return np.asarray(np.linalg.inv(translation(*shift) @ rotation(*angles)))
