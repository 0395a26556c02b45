"""The papers' measures, as plain functions of arrays."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.training import scores

STABLE_SHARE = 0.1
_BOOTSTRAP_DRAWS = 500


@dataclass(frozen=True)
class Estimate:
    """A value over `n` subjects, with its 95 % interval where one can be had."""

    name: str
    n: int
    value: float
    low: float | None = None
    high: float | None = None
    p_value: float | None = None


def mean_estimate(name: str, values: Sequence[float]) -> Estimate:
    """The mean over subjects. If they differ, also Student's interval and test against 0."""
    if len(set(values)) < 2:
        return Estimate(name, len(values), float(np.mean(values)))
    test = stats.ttest_1samp(values, 0)
    figures = np.mean(values), *test.confidence_interval(), test.pvalue
    return Estimate(name, len(values), *map(float, figures))


def percent_change(power: FloatArray, reference: FloatArray) -> FloatArray:
    """Negative means desynchronisation. A sensor with no power has no change."""
    ones = np.ones(np.broadcast_shapes(power.shape, reference.shape))
    change: FloatArray = 100 * (np.divide(power, reference, out=ones, where=reference > 0) - 1)
    return change


def modulation_depth(active: FloatArray, rest: FloatArray) -> FloatArray:
    """The sensors' mean change in %, from band power of shape (..., n_trials, n_sensors)."""
    return np.asarray(percent_change(active.mean(axis=-2), rest.mean(axis=-2)).mean(axis=-1))


def blocks_until_stable(depths: FloatArray) -> int:
    """The number of blocks from which the depth stays within `STABLE_SHARE` of its last."""
    astray = np.flatnonzero(np.abs(depths - depths[-1]) > STABLE_SHARE * abs(depths[-1]))
    return int(astray[-1]) + 2 if astray.size else 1


@dataclass(frozen=True)
class CosineFit:
    """offset + depth × cos(angle − preferred), with angles in radians."""

    offset: FloatArray
    depth: FloatArray
    preferred: FloatArray
    r_squared: FloatArray


def fit_cosine(angles: FloatArray, means: FloatArray) -> CosineFit:
    """The least-squares cosine through each column of `means`, shape (n_angles, n)."""
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    offset, x, y = weights = np.linalg.lstsq(design, means)[0]
    total, explained = means.var(axis=0), (design @ weights).var(axis=0)
    r_squared = np.divide(explained, total, out=np.zeros_like(total), where=total > 0)
    return CosineFit(offset, np.hypot(x, y), np.arctan2(y, x) % (2 * np.pi), r_squared)


def significant_accuracy(n_trials: int, n_classes: int) -> float:
    """The lowest cross-validated accuracy that beats chance; above 1 if trials are too few."""
    trials = np.arange(n_trials)

    def beats_chance(hits: int) -> bool:
        true, predicted = trials % n_classes, (trials + (trials >= hits)) % n_classes
        return scores.accuracy(true, predicted[None], n_classes, cross_validated=True).beats_chance

    return bisect_left(range(n_trials + 1), True, key=beats_chance) / n_trials


def mutual_information(confusion: FloatArray | IntArray) -> FloatArray:
    """Shannon's information in bits between the last two axes of a table of counts."""
    joint = confusion / confusion.sum(axis=(-2, -1), keepdims=True)
    independent = joint.sum(axis=-1, keepdims=True) * joint.sum(axis=-2, keepdims=True)
    bits: FloatArray = special.rel_entr(joint, independent).sum(axis=(-2, -1)) / np.log(2)
    return bits


def decoded_information(confusion: IntArray) -> float:
    """Bits per trial, less the upward bias of a finite sample as the bootstrap estimates it."""
    n, raw = int(confusion.sum()), float(mutual_information(confusion))
    draws = np.random.default_rng(0).multinomial(n, confusion.ravel() / n, _BOOTSTRAP_DRAWS)
    bias = mutual_information(draws.reshape(-1, *confusion.shape)).mean() - raw
    return float(np.clip(raw - bias, 0, np.log2(len(confusion))))
