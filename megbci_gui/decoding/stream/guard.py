"""Notice when the signal is unlike both rest and grasp, so that it cannot move the hand.

A classifier answers whatever it is given, and a fall of gain looks to it like a grasp. The guard
therefore watches what a grasp hardly changes: each sensor's own noise, which is the part of it that
the other sensors do not predict, and the rhythms of the head as a whole.
"""

import math
from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from megbci_gui.core.channels import type_picks
from megbci_gui.core.control import NoSignal
from megbci_gui.core.events import HEAD, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.stream.power_levels import (
    ALL,
    ALPHA,
    BACK,
    BANDS,
    BETA,
    BRAIN,
    BROAD,
    GROUPS,
    HIGH,
    LEFT,
    LEFT_HALF,
    RIGHT,
    RIGHT_HALF,
    THETA,
    WINDOW_SECONDS,
    PowerLevels,
)
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.dsp.head_mapping import FURTHEST_MM, logged_position
from megbci_gui.sources.advice import UNCHECKED_HEAD

_CHECK_SECONDS = 0.125
_BEYOND_TRAINING = 1.4  # A limit is this many times the change that training showed.

# A change counts if it passes its limit twice in a row, or these shares of it for some time.
_LASTING_SECONDS, _LASTING_SHARE, _CLEARED_SHARE, _LARGEST_SHARE = 1.0, 0.6, 0.45, 1.5
_FIRST_BASELINE_SECONDS, _BASELINE_SECONDS = 1.0, 20.0
_LARGEST_PULL = 0.4  # of one window on the baseline, so that bursts leave no trace in it
# A change becomes the baseline after this long if it is toward training, or else if it is mild.
_BACK_SECONDS, _STEADY_SECONDS, _MILD_CHANGE = 2.5, 30.0, 0.35
_JUMP_MM, _JUMP_SECONDS = 4.0, 1.0
_CHANGE_PER_MM = 0.04  # that a moving head may bring to any level
# The least lasting change of a side's own noise that is a slip, and its share of training's rise.
_SLIP, _SLIP_PER_RISE = 0.33, 0.8
_FALL, _RISE = -1, 1


class _Check(NamedTuple):
    """A change of log power, with its least limit. `also` is a band that must change as much."""

    cause: NoSignal
    groups: tuple[int, ...]
    band: int
    sign: int
    limit: float
    also: int | None = None

    @property
    def bands(self) -> tuple[int, int]:
        return self.band, self.band if self.also is None else self.also


# Changes from the run's own baseline, in the order in which they are blamed.
_MEG_CHECKS = (
    _Check(NoSignal.NOISE, (LEFT, RIGHT, ALL), HIGH, _RISE, 1.0),
    _Check(NoSignal.QUIET, (LEFT, RIGHT, ALL), HIGH, _FALL, 0.2),
    _Check(NoSignal.RHYTHMS, (BACK,), ALPHA, _RISE, 1.4),
    _Check(NoSignal.RHYTHMS, (BRAIN,), ALPHA, _RISE, 0.8),
    _Check(NoSignal.RHYTHMS, (BRAIN,), BETA, _RISE, 0.7),
    _Check(NoSignal.RHYTHMS, (BRAIN,), THETA, _RISE, 0.8),
    _Check(NoSignal.QUIET, (BRAIN,), ALPHA, _FALL, 0.8),
    _Check(NoSignal.QUIET, (BRAIN,), BETA, _FALL, 0.6),
    _Check(NoSignal.QUIET, (ALL,), BETA, _FALL, 0.5),
)
# EEG varies far more. A grasp lowers its rhythms all over the head, and a muscle that relaxes
# lowers its noise, though not in theta as a loss of gain does.
_EEG_CHECKS = (
    _Check(NoSignal.NOISE, (LEFT, RIGHT, ALL), HIGH, _RISE, 4.0),
    _Check(NoSignal.QUIET, (LEFT_HALF, RIGHT_HALF), HIGH, _FALL, 1.0, also=THETA),
    _Check(NoSignal.QUIET, (ALL,), HIGH, _FALL, 0.8, also=THETA),
    _Check(NoSignal.RHYTHMS, (BACK, BRAIN), ALPHA, _RISE, 2.6),
    _Check(NoSignal.RHYTHMS, (BRAIN,), BETA, _RISE, 2.4),
)
_WITHOUT_USUAL = 1.4  # widens the MEG limits of a decoder that holds no usual levels
# Lasting changes from training. They catch what was wrong from the start, but allow another day.
_FROM_TRAINING = {NoSignal.NOISE: 4.0, NoSignal.QUIET: 2.1, NoSignal.RHYTHMS: 1.8}
_ALPHA_PER_BROAD = 1.8


class Finding(NamedTuple):
    """`n_changes` counts the times that the signal has changed for good, as when the head jumps."""

    cause: NoSignal | None = None
    n_changes: int = 0


@dataclass(frozen=True)
class GuardModel:
    """What a decoder knows of its training signal. `usual` is from `fit_usual_levels`."""

    sensors: mne.Info
    own: tuple[str, ...]
    usual: FloatArray | None


class _Head:
    """Where the head's coils say that it is. `is_tracked` while they report its movements."""

    def __init__(self, trained: FloatArray | None, info: mne.Info) -> None:
        doubted = UNCHECKED_HEAD in (info["description"] or "")
        self._trained = trained
        self._position = self._at_baseline = None if doubted else head_position(info)
        self._due: list[tuple[int, bool, str]] = []
        self.is_tracked = False

    def mark(self, event: Event) -> None:
        insort(self._due, (event.sample, event.label != HEAD, event.text))

    def jumps_before(self, sample: int) -> bool:
        """Move on to this sample, and say whether the head jumped on the way."""
        jumped = False
        while self._due and self._due[0][0] < sample:
            _, is_lost, text = self._due.pop(0)
            if is_lost:
                self.is_tracked = False
            elif (position := logged_position(text)) is not None:
                jumped |= _apart_mm(position, self._position) > _JUMP_MM
                self._position, self.is_tracked = position, True
        return jumped

    def settle(self, share: float) -> None:
        """The baseline has moved by this share toward the signal as it is now."""
        if self._position is None or self._at_baseline is None:
            self._at_baseline = self._position
        else:
            self._at_baseline = self._at_baseline + share * (self._position - self._at_baseline)

    @property
    def from_training_mm(self) -> float:
        return _apart_mm(self._position, self._trained)

    @property
    def from_baseline_mm(self) -> float:
        return _apart_mm(self._position, self._at_baseline)


def _apart_mm(first: FloatArray | None, second: FloatArray | None) -> float:
    return 0.0 if first is None or second is None else distance_mm(first, second)


class _Slip:
    """Notices a head movement that no coil reports.

    The sensors that the head has come nearer to no longer predict one another as they did, so the
    own noise of one side changes against that of all.
    """

    def __init__(self, usual: FloatArray | None) -> None:
        self._limit = _SLIP * _WITHOUT_USUAL
        self._usual: FloatArray = np.zeros(2)
        if usual is not None:
            self._usual = _sides(usual[0])
            self._limit = max(_SLIP, _SLIP_PER_RISE * usual[2, [LEFT, RIGHT], BETA].max())
        self.forget()

    def forget(self) -> None:
        """Start again, as after a movement that is known."""
        self._before, self._change, self._seconds = np.zeros(2), np.zeros(2), 0.0

    def is_seen(self, levels: FloatArray, seconds: float) -> bool:
        """Take the levels of a window that has a signal."""
        sides = _sides(levels) - self._usual
        if self._seconds >= _FIRST_BASELINE_SECONDS:
            change = sides - self._before
            self._change += _share(seconds, _LASTING_SECONDS) * (change - self._change)
        self._seconds = min(self._seconds + seconds, _BASELINE_SECONDS)
        self._before += (sides - self._before) * min(seconds / self._seconds, 1.0)
        # A side that lies far from its place in training holds more of the brain, and varies more.
        limits = self._limit * _doubt_of(self._seconds) * (1 + self._before.clip(0, 1))
        return bool((np.abs(self._change) > limits).any())


def _sides(levels: FloatArray) -> FloatArray:
    sides: FloatArray = np.nan_to_num(levels[[LEFT, RIGHT], BETA] - levels[ALL, BETA])
    return sides


class SignalGuard:
    """Judges one stream eight times a second. Its baseline follows only a signal that it trusts."""

    def __init__(self, model: GuardModel, bad_channels: BadChannelModel, info: mne.Info) -> None:
        self._sfreq = float(info["sfreq"])
        self._levels = PowerLevels(bad_channels, model.sensors, model.own, self._sfreq)
        self._head = _Head(head_position(model.sensors), info)
        self._is_meg = bool(type_picks(model.sensors, "mag", "grad").size)
        table = _MEG_CHECKS if self._is_meg else _EEG_CHECKS
        checks = [(check, group) for check in table for group in check.groups]
        self._groups = np.array([group for _, group in checks])
        self._bands = np.array([check.bands for check, _ in checks]).T
        self._signs = np.array([check.sign for check, _ in checks])
        self._limits = np.array([_limit(*each, model.usual, self._is_meg) for each in checks])
        # A loss of gain looks like a grasp, so a wide limit does not make it mild.
        is_gain = (self._signs == _FALL) & (self._bands[0] == HIGH)
        self._mild_changes = np.where(is_gain, 0.0, self._limits).clip(min=_MILD_CHANGE)
        self._causes = [check.cause for check, _ in checks] + list(_FROM_TRAINING)
        self._usual = np.full((len(GROUPS), len(BANDS)), np.nan)
        self._usual[:, BROAD] = 0.0
        if model.usual is not None:
            self._usual = model.usual[0]
        self._baseline = self._recent = np.zeros_like(self._usual)
        self._baseline_seconds = self._troubled_seconds = 0.0
        self._lasting = np.zeros(len(self._causes))
        self._was_over = np.zeros(len(self._limits), dtype=bool)
        self._settled_at = self._n_rebuilt = self._rebuilt_alike_until = 0
        self._finding, self._slip = Finding(), _Slip(model.usual)
        self.reset()

    def reset(self) -> None:
        """Forget the last samples, as after a gap. The finding stands until the next window."""
        self._hops: list[FloatArray] = []
        self._rows: FloatArray = np.empty((len(self._levels.filters), 0))

    def mark(self, event: Event) -> None:
        """Take a head position, or its loss, which holds from the event's sample."""
        self._head.mark(event)

    def push(self, hop: FloatArray, stop: int, n_rebuilt: int) -> Finding:
        """Take the hop that ends before the sample `stop`, shape (n_sensors, n_samples).

        `n_rebuilt` of its sensors were rebuilt from the others.
        """
        if self._head.jumps_before(stop):
            self._hold_after_jump(stop)
        self._watch_rebuilt(n_rebuilt, stop)
        self._hops.append(hop)
        seconds = len(self._hops) * hop.shape[1] / self._sfreq
        if seconds >= _CHECK_SECONDS:
            rows = self._levels.filters @ np.hstack(self._hops, dtype=float)
            self._hops, self._rows = [], np.hstack([self._rows, rows])[:, -self._levels.n_times :]
            if self._rows.shape[1] == self._levels.n_times:
                levels = self._levels.of(self._rows)
                self._judge(levels, seconds)
                self._watch_slip(levels, seconds, stop)
        if stop <= self._settled_at and self._finding.cause != NoSignal.HEAD_AWAY:
            return self._finding._replace(cause=NoSignal.HEAD_JUMPED)
        return self._finding

    def _count_change(self) -> None:
        self._finding = self._finding._replace(n_changes=self._finding.n_changes + 1)

    def _hold_after_jump(self, stop: int) -> None:
        self._settled_at = stop + round(_JUMP_SECONDS * self._sfreq)
        self._slip.forget()
        self._count_change()

    def _watch_slip(self, levels: FloatArray, seconds: float, stop: int) -> None:
        if self._head.is_tracked:
            self._slip.forget()
            return
        if self._finding.cause or stop <= self._settled_at:
            return
        if self._is_meg and self._slip.is_seen(levels, seconds):
            self._hold_after_jump(stop)

    def _watch_rebuilt(self, n_rebuilt: int, stop: int) -> None:
        """A rebuilt sensor lacks its own noise, which a decoder may read as a fall of power."""
        if n_rebuilt == self._n_rebuilt:
            self._rebuilt_alike_until = stop
        elif stop - self._rebuilt_alike_until >= _CHECK_SECONDS * self._sfreq:
            self._n_rebuilt, self._rebuilt_alike_until = n_rebuilt, stop
            self._count_change()

    def _judge(self, levels: FloatArray, seconds: float) -> None:
        cause = self._cause(levels, seconds)
        self._finding = self._finding._replace(cause=cause)
        self._recent = self._recent + _share(seconds, _LASTING_SECONDS) * (levels - self._recent)
        self._troubled_seconds = self._troubled_seconds + seconds if cause else 0.0
        if cause is None:
            if self._baseline_seconds >= _FIRST_BASELINE_SECONDS:
                pull = _LARGEST_PULL + _CHANGE_PER_MM * self._head.from_baseline_mm
                levels = levels.clip(self._baseline - pull, self._baseline + pull)
            self._baseline_seconds = min(self._baseline_seconds + seconds, _BASELINE_SECONDS)
            self._follow(levels, min(seconds / self._baseline_seconds, 1.0))
        elif self._began_disturbed():
            self._baseline_seconds = 0.0
        elif self._troubled_seconds > _BACK_SECONDS and self._is_new_normal():
            self._follow(self._recent, 1.0)
            self._baseline_seconds, self._troubled_seconds = _FIRST_BASELINE_SECONDS, 0.0
            self._count_change()

    def _follow(self, levels: FloatArray, share: float) -> None:
        self._baseline = self._baseline + share * (levels - self._baseline)
        self._head.settle(share)

    def _cause(self, levels: FloatArray, seconds: float) -> NoSignal | None:
        if self._head.from_training_mm >= FURTHEST_MM:
            return NoSignal.HEAD_AWAY
        from_baseline = self._from_baseline(levels)
        shares = np.concatenate([from_baseline, self._from_training(levels)])
        bounded = shares.clip(-_LARGEST_SHARE, _LARGEST_SHARE)
        self._lasting += _share(seconds, _LASTING_SECONDS) * (bounded - self._lasting)
        enough = _CLEARED_SHARE if self._finding.cause else _LASTING_SHARE
        failed = self._lasting > enough
        failed[: len(from_baseline)] |= self._was_over & (from_baseline > 1)
        self._was_over = from_baseline > 1
        if not failed.any():
            return None
        # One disturbance keeps its first name, unless that no longer fits.
        causes = [self._causes[index] for index in np.flatnonzero(failed)]
        return self._finding.cause if self._finding.cause in causes else causes[0]

    def _from_baseline(self, levels: FloatArray) -> FloatArray:
        """Each check's change as a share of its limit, shape (n_checks,)."""
        if self._baseline_seconds < _FIRST_BASELINE_SECONDS:
            return np.zeros(len(self._limits))
        limits = self._limits * _doubt_of(self._baseline_seconds)
        # Away from its place in training, the head's rhythms leak into weak components, and vary.
        unsteady_mm = self._head.from_training_mm / 2 * (self._groups == BRAIN)
        limits += _CHANGE_PER_MM * np.maximum(self._head.from_baseline_mm, unsteady_mm)
        shares: FloatArray = self._changes(levels) / limits
        return shares

    def _changes(self, levels: FloatArray) -> FloatArray:
        """Each check's change from the baseline, in its own direction; 0 where it has no group."""
        by_band = self._signs * (levels - self._baseline)[self._groups, self._bands]
        changes: FloatArray = np.nan_to_num(by_band.min(axis=0))
        return changes

    def _from_training(self, levels: FloatArray) -> FloatArray:
        """As `_from_baseline`, in the order of `_FROM_TRAINING`."""
        change = levels - self._usual
        sees_brain = self._is_meg and np.isfinite(change[BRAIN, BROAD])
        whole = change[BRAIN if sees_brain else ALL, BROAD]
        # A noisier day raises alpha too, so only its rise beyond the noise's counts.
        alpha = change[BRAIN if sees_brain else BACK, ALPHA] - max(change[ALL, HIGH], 0.0)
        if np.isnan(self._usual[BACK, ALPHA]):
            alpha = _ALPHA_PER_BROAD * (change[BACK, BROAD] - change[ALL, BROAD])
        limits = np.array(list(_FROM_TRAINING.values()))
        limits += _CHANGE_PER_MM * self._head.from_training_mm
        shares: FloatArray = np.array([change[ALL, BROAD], -whole, alpha]) / limits
        return np.nan_to_num(shares)

    def _is_far_from_training(self) -> bool:
        return bool((self._lasting[len(self._limits) :] > _CLEARED_SHARE).any())

    def _began_disturbed(self) -> bool:
        """Whether the baseline is only just made, and of a signal that is far from training's."""
        return self._is_far_from_training() and self._baseline_seconds < 2 * _FIRST_BASELINE_SECONDS

    def _is_new_normal(self) -> bool:
        """Whether a lasting change is harmless, or shows that the run began disturbed."""
        if self._finding.cause == NoSignal.HEAD_AWAY or self._is_far_from_training():
            return False
        is_mild = (self._changes(self._recent) < self._mild_changes).all()
        is_mild &= self._troubled_seconds > _STEADY_SECONDS
        now, before = (np.abs(each - self._usual) for each in (self._recent, self._baseline))
        return bool(is_mild or np.nansum(now) < 0.5 * np.nansum(before))


def _limit(check: _Check, group: int, usual: FloatArray | None, is_meg: bool) -> float:
    if usual is None:
        return check.limit * (_WITHOUT_USUAL if is_meg else 1.0)
    in_training = usual[1 if check.sign == _FALL else 2, group, check.band]
    return max(check.limit, _BEYOND_TRAINING * float(in_training))


def _doubt_of(baseline_seconds: float) -> float:
    """The factor on a limit that allows for a young baseline, which is uncertain itself."""
    return math.sqrt(1 + WINDOW_SECONDS / baseline_seconds)


def _share(seconds: float, time_constant: float) -> float:
    return -math.expm1(-seconds / time_constant)
