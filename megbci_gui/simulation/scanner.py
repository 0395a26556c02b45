"""Sum every source at the sensors, and fill in the wired channels, block by block."""

import math
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import groupby

import mne
import numpy as np
from mne.transforms import translation

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation import helmets
from megbci_gui.simulation.body import Body
from megbci_gui.simulation.cortex import RHYTHM_DIPOLES
from megbci_gui.simulation.disturbances import Disturbances
from megbci_gui.simulation.gains import compute_gains
from megbci_gui.simulation.ongoing import Ongoing
from megbci_gui.simulation.options import Helmet, Options
from megbci_gui.simulation.variation import Traits, head_movement

# A pulse whose edges were reported after their samples had gone still lasts this many.
_SHORTEST_LATE_PULSE = 5
# Noise is always made in pieces of this many samples, so the block length cannot change it.
_PIECE = 1024
_PHOTODIODE_VOLTS = 1.0
_POSE_SECONDS = 0.1  # A slow movement is made of steps this long.
_ANCHORS = (0.0, 0.25, 0.5, 0.75, 1.0)  # its shares at which lead fields are computed
_Pose = tuple[bool, float]  # whether the head has slid, and the share of its slow movement


class Wire:
    """A level that holds from each change to the next, and arrives after a delay."""

    def __init__(self, sfreq: float, delay_ms: float, level: float = 0.0) -> None:
        self._sfreq = sfreq
        self._delay = delay_ms / 1000
        self._level = self._newest_level = level
        self._changes: deque[tuple[int, float]] = deque()
        self._next_sample = 0
        self._newest_due = self._newest_sample = 0

    def set(self, time: float, level: float) -> None:
        """Change the level from the first sample at or after `time` plus the delay."""
        if level == self._newest_level:
            return
        due = math.ceil((time + self._delay) * self._sfreq - 1e-6)
        held = min(max(due - self._newest_due, 0), _SHORTEST_LATE_PULSE)
        sample = max(due, self._next_sample, self._newest_sample + held)
        self._changes.append((sample, level))
        self._newest_due, self._newest_sample, self._newest_level = due, sample, level

    def take(self, n: int) -> FloatArray:
        """The next `n` samples."""
        first, self._next_sample = self._next_sample, self._next_sample + n
        samples = np.full(n, self._level, dtype=float)
        while self._changes and self._changes[0][0] < self._next_sample:
            sample, self._level = self._changes.popleft()
            samples[sample - first :] = self._level
        return samples


def received_code(code: int, options: Options) -> int:
    """What the scanner reads when `code` is written to a cable with the options' faults."""
    if options.swapped:
        one, other = options.swapped
        if (code >> one ^ code >> other) & 1:
            code ^= 1 << one | 1 << other
    for bit in options.stuck_high:
        code |= 1 << bit
    for bit in options.stuck_low:
        code &= ~(1 << bit)
    return code


class Scanner:
    """The samples of every channel. `n_samples` counts those that have been taken."""

    def __init__(
        self, helmet: Helmet, options: Options, info: mne.Info, body: Body, rng: np.random.Generator
    ) -> None:
        self._sfreq = info["sfreq"]
        self._body = body
        self._ongoing = Ongoing(info, rng, Traits.of(options), options)
        self._disturbances = Disturbances(options, info, rng.spawn(1)[0])
        self.trigger = Wire(self._sfreq, options.trigger_delay, received_code(0, options))
        self.light = Wire(self._sfreq, options.light_delay)
        self.n_samples = 0
        self._helmet, self._options = helmet, options
        self._shift_sample = math.ceil(options.head_shift_at * self._sfreq)
        moves = options.head_nod or options.head_turn or options.head_sink
        self._n_poses = math.ceil(options.head_seconds / _POSE_SECONDS) if moves else 0
        self._mixing = lru_cache(maxsize=16)(self._make_mixing)
        # Now, since a lead field takes long enough to stall a live stream.
        self._gains = {
            key: compute_gains(helmet, tuple(self._position(*key).ravel()), options.person)
            for key in [
                (not self._shift_sample, 0.0),
                *((True, share) for share in _ANCHORS[: 1 + 4 * bool(moves)]),
            ]
        }
        self._n_channels = info["nchan"]
        self._n_sensors = info.ch_names.index("ECG")
        self._body_rows = slice(info.ch_names.index("HEOG"), info.ch_names.index("JOYSTICK_Y") + 1)
        self._light_row = info.ch_names.index("PHOTODIODE")
        self._trigger_row = self._light_row + 1
        self._ahead = self._make_piece(0)
        # One piece is always in the making, on another core. It depends on nothing that happens.
        self._maker = ThreadPoolExecutor(1, "simulator")
        self._next_piece = self._maker.submit(self._make_piece, _PIECE)

    @property
    def head_position(self) -> FloatArray:
        """From device to head at the newest sample, as the head coils report it."""
        sample = max(self.n_samples - 1, 0)
        position = self._position(*self._pose_at(sample))
        if self._options.is_disturbed:
            shift = self._disturbances.reported_shift(self._times(sample, 1))
            position = position @ translation(*-shift[:, 0])
        return position

    def prepare(self, n: int) -> None:
        """Make the part of the next `n` samples that does not depend on the task."""
        while self._ahead.shape[1] < n:
            self._ahead = np.hstack([self._ahead, self._next_piece.result()])
            first = self.n_samples + self._ahead.shape[1]
            self._next_piece = self._maker.submit(self._make_piece, first)

    def take(self, n: int) -> FloatArray:
        """The next `n` samples, shape (n_channels, n), as float32 in SI units."""
        self.prepare(n)
        first = self.n_samples
        data, carriers = self._ahead[: self._n_channels, :n].copy(), self._ahead[self._n_channels :]
        times, is_disturbed = self._times(first, n), self._options.is_disturbed
        sources, volts = self._body.signals(times, carriers[:, :n])
        if is_disturbed:
            sources[: len(RHYTHM_DIPOLES)] *= self._disturbances.motor_rhythms(times)
            sources *= self._disturbances.factors(times).head
        for pose, part in self._poses(first, n):
            data[: self._n_sensors, part] += self._mixing(*pose)[1] @ sources[:, part]
        if is_disturbed:
            data[: self._n_sensors] *= self._disturbances.sensor_gains(times)
        data[self._body_rows] += volts
        data[self._light_row] += _PHOTODIODE_VOLTS * self.light.take(n)
        data[self._trigger_row] = self.trigger.take(n)
        self._ahead = self._ahead[:, n:]
        self.n_samples += n
        return data

    def _make_piece(self, first: int) -> FloatArray:
        """The channels without the task, above the carriers that the body will modulate."""
        times = self._times(first, _PIECE)
        factors = self._disturbances.factors(times)
        sources, added = self._ongoing.take(_PIECE, factors)
        data = np.zeros((self._n_channels, _PIECE), dtype=np.float32)
        data[: self._trigger_row] = added
        coils = data[self._trigger_row + 1 :]
        for pose, part in self._poses(first, _PIECE):
            data[: self._n_sensors, part] += self._mixing(*pose)[0] @ sources[:, part]
            if len(coils) and not self._options.empty:
                position = self._position(*pose)
                taped, loose = (helmets.head_coil_readings(position, x) for x in (False, True))
                coils[:, part] = np.where(factors.loose[part], loose[:, None], taped[:, None])
        if self._options.is_disturbed:
            data[: self._n_sensors] += self._disturbances.muscle_noise(times)
        if self._options.is_disturbed and len(coils):
            coils += helmets.head_coil_shifts(self._disturbances.reported_shift(times))
            coils *= factors.coils
        return np.vstack([data, self._body.carriers(_PIECE)], dtype=np.float32)

    def _times(self, first: int, n: int) -> FloatArray:
        return np.arange(first, first + n) / float(self._sfreq)

    def _pose_at(self, sample: int) -> _Pose:
        steps = int((sample - self._shift_sample) / (_POSE_SECONDS * self._sfreq))
        return sample >= self._shift_sample, min(max(steps, 0), self._n_poses) / max(
            self._n_poses, 1
        )

    def _poses(self, first: int, n: int) -> list[tuple[_Pose, slice]]:
        """The stretches of `n` samples in each of which the head is still."""
        if (pose := self._pose_at(first)) == self._pose_at(first + n - 1):
            return [(pose, slice(0, n))]
        stretches = [
            (pose, list(own)) for pose, own in groupby(range(n), lambda i: self._pose_at(first + i))
        ]
        return [(pose, slice(own[0], own[-1] + 1)) for pose, own in stretches]

    def _position(self, slid: bool, share: float) -> FloatArray:
        seated = helmets.head_position(self._helmet, self._options.head_shift * slid)
        return head_movement(self._options, share) @ seated

    def _make_mixing(self, slid: bool, share: float) -> tuple[FloatArray, FloatArray]:
        """The matrices of the ongoing sources and the body's, interpolated between anchors."""
        below = max(anchor for anchor in _ANCHORS if anchor <= share)
        gains = self._gains[slid, below]
        ongoing, body = self._ongoing.mixing(gains), self._body.mixing(gains)
        if weight := (share - below) / _ANCHORS[1]:
            gains = self._gains[slid, below + _ANCHORS[1]]
            ongoing += weight * (self._ongoing.mixing(gains) - ongoing)
            body += weight * (self._body.mixing(gains) - body)
        return ongoing, body
