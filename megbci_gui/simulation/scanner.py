"""Sum every source at the sensors, and fill in the wired channels, block by block."""

import math
from collections import deque

import mne
import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation import helmets
from megbci_gui.simulation.body import Body
from megbci_gui.simulation.gains import compute_gains
from megbci_gui.simulation.ongoing import Ongoing
from megbci_gui.simulation.options import Helmet, Options

# A pulse whose edges were reported after their samples had gone still lasts this many.
_SHORTEST_LATE_PULSE = 5
# Noise is always made in pieces of this many samples, so the block length cannot change it.
_PIECE = 1024
_PHOTODIODE_VOLTS = 1.0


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
        self._ongoing = Ongoing(info, rng)
        self.trigger = Wire(self._sfreq, options.trigger_delay, received_code(0, options))
        self.light = Wire(self._sfreq, options.light_delay)
        self.n_samples = 0
        self._shift_sample = math.ceil(options.head_shift_at * self._sfreq)

        # Each pair is for the head before and after it shifts.
        shifts = (0.0 if self._shift_sample else options.head_shift, options.head_shift)
        gains = [compute_gains(helmet, shift) for shift in shifts]
        self._ongoing_mixing = [Ongoing.mixing(each) for each in gains]
        self._body_mixing = [body.mixing(each) for each in gains]
        self._head_positions = [helmets.head_position(helmet, shift) for shift in shifts]
        self._coil_readings = [helmets.head_coil_readings(each) for each in self._head_positions]

        self._n_channels = info["nchan"]
        self._n_sensors = info.ch_names.index("ECG")
        self._body_rows = slice(info.ch_names.index("HEOG"), info.ch_names.index("JOYSTICK_Y") + 1)
        self._light_row = info.ch_names.index("PHOTODIODE")
        self._trigger_row = self._light_row + 1
        self._ahead = self._make_piece(0)

    @property
    def head_position(self) -> FloatArray:
        """From device to head, at the newest sample."""
        return self._head_positions[int(self.n_samples > self._shift_sample)]

    def prepare(self, n: int) -> None:
        """Make the part of the next `n` samples that does not depend on the task."""
        while (ready := self._ahead.shape[1]) < n:
            self._ahead = np.hstack([self._ahead, self._make_piece(self.n_samples + ready)])

    def take(self, n: int) -> FloatArray:
        """The next `n` samples, shape (n_channels, n), as float32 in SI units."""
        self.prepare(n)
        first = self.n_samples
        data, carriers = self._ahead[: self._n_channels, :n].copy(), self._ahead[self._n_channels :]
        sources, volts = self._body.signals(
            np.arange(first, first + n) / self._sfreq, carriers[:, :n]
        )
        for shifted, part in self._either_side_of_shift(first, n):
            data[: self._n_sensors, part] += self._body_mixing[shifted] @ sources[:, part]
        data[self._body_rows] += volts
        data[self._light_row] += _PHOTODIODE_VOLTS * self.light.take(n)
        data[self._trigger_row] = self.trigger.take(n)
        self._ahead = self._ahead[:, n:]
        self.n_samples += n
        return data

    def _make_piece(self, first: int) -> FloatArray:
        """The channels without the task, above the carriers that the body will modulate."""
        sources, added = self._ongoing.take(_PIECE)
        data = np.zeros((self._n_channels, _PIECE), dtype=np.float32)
        data[: self._trigger_row] = added
        coils = data[self._trigger_row + 1 :]
        for shifted, part in self._either_side_of_shift(first, _PIECE):
            data[: self._n_sensors, part] += self._ongoing_mixing[shifted] @ sources[:, part]
            coils[:, part] = self._coil_readings[shifted][: len(coils), None]
        return np.vstack([data, self._body.carriers(_PIECE)], dtype=np.float32)

    def _either_side_of_shift(self, first: int, n: int) -> list[tuple[bool, slice]]:
        cut = min(max(self._shift_sample - first, 0), n)
        parts = [(False, slice(0, cut)), (True, slice(cut, n))]
        return [(shifted, part) for shifted, part in parts if part.start < part.stop]
