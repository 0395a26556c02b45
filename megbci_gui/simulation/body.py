"""The person's brain, eyes and muscles over time, as signals at the scanner's rate."""

import math
from collections import deque

import numpy as np

from megbci_gui.core.types import FloatArray, Point
from megbci_gui.simulation import cortex, waveforms
from megbci_gui.simulation.gains import Gains
from megbci_gui.simulation.hearing import Hearing
from megbci_gui.simulation.mind import TICK, Intent
from megbci_gui.simulation.options import Options
from megbci_gui.simulation.person import Person
from megbci_gui.simulation.variation import Traits, skill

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
_SEEN = slice(8, 11)  # the hand's closure, and the cursor's x and y in degrees
_CORTEX = slice(11, None)
_N_VISUAL = len(cortex.VISUAL_DIPOLES)
_VISUAL_ALPHA, _VISUAL_SLOW = 30 * cortex.NAM, 20 * cortex.NAM
_QUARTERS = np.array([[1, -1], [1, 1], [-1, -1], [-1, 1]])


class Body:
    """Steps the person tick by tick, and interpolates between the ticks."""

    def __init__(
        self, person: Person, options: Options, sfreq: float, rng: np.random.Generator
    ) -> None:
        self._person = person
        self._options, traits = options, Traits.of(options)
        self._effect, self._minutes = options.effect, options.practice
        # Apart, so that how often the cortex draws cannot change the noise.
        cortex_rng, noise_rng = rng.spawn(2)
        self._cortex = cortex.Cortex(options.effect * traits.strength, cortex_rng, traits.baseline)
        self._rhythms = [
            waveforms.rhythm((low * traits.frequency, high * traits.frequency), 2, sfreq, noise_rng)
            for low, high in (rhythm.band_hz for rhythm in cortex.RHYTHMS)
        ]
        self._muscles = waveforms.rhythm((25, 220), 3, sfreq, noise_rng)
        self._visual_alpha = waveforms.rhythm((9, 12), _N_VISUAL, sfreq, rng.spawn(1)[0])
        self.hearing = Hearing(rng.spawn(1)[0])
        self._commands = deque([Intent()] * _MOTOR_DELAY_TICKS, maxlen=_MOTOR_DELAY_TICKS + 1)
        self._gaze = 0j
        self._ticks: list[list[float]] = []
        self._first_tick = 0

    def mixing(self, gains: Gains) -> FloatArray:
        """The matrix from the sources of `signals` to the sensors."""
        artifacts = self._effect * np.hstack([gains.gaze, gains.neck])
        following = [self._options.visual_feedback * gains.visual] * self._follows_feedback
        hearing = self._effect if self._options.hearing is None else self._options.hearing
        brain = [gains.rhythms, gains.slow, gains.visual]
        mixing = np.hstack([*brain, artifacts, *following, hearing * gains.auditory])
        return 0 * mixing if self._options.empty else mixing

    @property
    def _follows_feedback(self) -> bool:
        return self._options.visual_feedback > 0

    def carriers(self, n: int) -> FloatArray:
        """The next `n` samples of the noise that rhythms and muscles modulate."""
        by_hemisphere = np.stack([rhythm.take(n) for rhythm in self._rhythms], axis=1)
        visual = [self._visual_alpha.take(n)] if self._follows_feedback else []
        return np.vstack([by_hemisphere.reshape(-1, n), self._muscles.take(n), *visual])

    def signals(self, times: FloatArray, carriers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The sources at rising `times`, and the volts on the EOG, EMG and joystick channels."""
        values = self._interpolate(times)
        self._forget(before=times[-1] - 1)
        currents = self._cortex.currents(values[_CORTEX], carriers[:_N_RHYTHMS])
        gaze, muscles = values[_GAZE], values[_MUSCLES] * carriers[_N_RHYTHMS : _N_RHYTHMS + 3]
        volts = [_EOG_VOLTS_PER_DEGREE * gaze, _EMG_VOLTS * muscles[1:], values[_JOYSTICK]]
        sources = [currents, gaze, muscles[:1]]
        if self._follows_feedback:
            # A closing hand damps the visual alpha, and a cursor drives the opposite quarter.
            closure, *place = values[_SEEN]
            alpha = _VISUAL_ALPHA * carriers[-_N_VISUAL:] * np.exp(-1.5 * closure)
            sources.append(alpha + _VISUAL_SLOW * _QUARTERS @ np.tanh(np.array(place) / 4))
        return np.concatenate([*sources, self.hearing.currents(times)]), np.concatenate(volts)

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
        if self._options.learns:
            self._minutes += self._person.has_true_feedback * TICK / 60
            self._cortex.skill = skill(self._minutes)
        self._gaze += 0.45 * (intent.gaze - self._gaze)  # A saccade is over in some 50 ms.
        self._commands.append(intent)
        done = self._commands[0]
        effort, position = (0.0, 0j) if done.imagined else (done.effort, done.position)
        emg = (effort, 0.0) if done.hand == "left" else (0.0, effort)
        gaze, joystick = (self._gaze.real, self._gaze.imag), (position.real, position.imag)
        seen = self._person.feedback() if self._follows_feedback else (0.0, 0.0, 0.0)
        return [*gaze, effort, *emg, *joystick, done.buttons, *seen, *self._cortex.step(intent)]
