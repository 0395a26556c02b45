"""The person's brain, eyes and muscles over time, as signals at the scanner's rate."""

import math
from collections import deque

import numpy as np

from megbci_gui.core.types import FloatArray, Point
from megbci_gui.simulation import cortex, waveforms
from megbci_gui.simulation.gains import Gains
from megbci_gui.simulation.mind import TICK, Intent
from megbci_gui.simulation.person import Person

# From a command in the cortex to the muscle's and the joystick's answer.
_MOTOR_DELAY_TICKS = 7
_EOG_VOLTS_PER_DEGREE = 16e-6
_EMG_VOLTS = 80e-6  # RMS in a firm grasp

_N_RHYTHMS = len(cortex.RHYTHM_DIPOLES)

# The values of a tick.
_GAZE = slice(0, 2)
_MUSCLES = slice(2, 5)  # the neck, the left arm and the right
_JOYSTICK = slice(5, 7)
_BUTTONS = 7
_CORTEX = slice(8, None)


class Body:
    """Steps the person tick by tick, and interpolates between the ticks."""

    def __init__(
        self, person: Person, effect: float, sfreq: float, rng: np.random.Generator
    ) -> None:
        self._person = person
        self._effect = effect
        # Apart, so that how often the cortex draws cannot change the noise.
        cortex_rng, noise_rng = rng.spawn(2)
        self._cortex = cortex.Cortex(effect, cortex_rng)
        self._rhythms = [
            waveforms.rhythm(rhythm.band_hz, 2, sfreq, noise_rng) for rhythm in cortex.RHYTHMS
        ]
        self._muscles = waveforms.rhythm((25, 220), 3, sfreq, noise_rng)
        self._commands = deque([Intent()] * _MOTOR_DELAY_TICKS, maxlen=_MOTOR_DELAY_TICKS + 1)
        self._gaze = 0j
        self._ticks: list[list[float]] = []
        self._first_tick = 0

    def mixing(self, gains: Gains) -> FloatArray:
        """The matrix from the sources of `signals` to the sensors."""
        artifacts = self._effect * np.hstack([gains.gaze, gains.neck])
        return np.hstack([gains.rhythms, gains.slow, gains.visual, artifacts])

    def carriers(self, n: int) -> FloatArray:
        """The next `n` samples of the noise that rhythms and muscles modulate."""
        by_hemisphere = np.stack([rhythm.take(n) for rhythm in self._rhythms], axis=1)
        return np.vstack([by_hemisphere.reshape(-1, n), self._muscles.take(n)])

    def signals(self, times: FloatArray, carriers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The sources at rising `times`, and the volts on the EOG, EMG and joystick channels."""
        values = self._interpolate(times)
        self._forget(before=times[-1] - 1)
        currents = self._cortex.currents(values[_CORTEX], carriers[:_N_RHYTHMS])
        gaze, muscles = values[_GAZE], values[_MUSCLES] * carriers[_N_RHYTHMS:]
        volts = [_EOG_VOLTS_PER_DEGREE * gaze, _EMG_VOLTS * muscles[1:], values[_JOYSTICK]]
        return np.concatenate([currents, gaze, muscles[:1]]), np.concatenate(volts)

    def joystick(self, time: float) -> tuple[Point, int]:
        """The joystick's position and buttons."""
        place = max(time / TICK, self._first_tick)
        tick = math.floor(place)
        before, after = self._rows(tick, tick + 2)
        ends = zip(before[_JOYSTICK], after[_JOYSTICK], strict=True)
        x, y = (start + (place - tick) * (end - start) for start, end in ends)
        return (x, y), int(before[_BUTTONS])

    def _interpolate(self, times: FloatArray) -> FloatArray:
        fractions, ticks = np.modf(times / TICK)
        rows = np.array(self._rows(int(ticks[0]), int(ticks[-1]) + 2)).T
        before = (ticks - ticks[0]).astype(int)
        return np.asarray(rows[:, before] + fractions * (rows[:, before + 1] - rows[:, before]))

    def _rows(self, start: int, stop: int) -> list[list[float]]:
        for tick in range(self._first_tick + len(self._ticks), stop):
            self._ticks.append(self._step(tick * TICK))
        return self._ticks[start - self._first_tick : stop - self._first_tick]

    def _forget(self, before: float) -> None:
        stale = max(int(before / TICK) - self._first_tick, 0)
        del self._ticks[:stale]
        self._first_tick += stale

    def _step(self, time: float) -> list[float]:
        intent, change = self._person.step(time)
        if change is not None:
            self._cortex.notice(change - self._gaze)
        self._gaze += 0.45 * (intent.gaze - self._gaze)  # A saccade is over in some 50 ms.
        self._commands.append(intent)
        done = self._commands[0]
        effort, position = (0.0, 0j) if done.imagined else (done.effort, done.position)
        emg = (effort, 0.0) if done.hand == "left" else (0.0, effort)
        gaze, joystick = (self._gaze.real, self._gaze.imag), (position.real, position.imag)
        return [*gaze, effort, *emg, *joystick, done.buttons, *self._cortex.step(intent)]
