"""The auditory cortex's answer to the sounds that the person hears."""

import math
from dataclasses import dataclass

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation.anatomy import in_both_hemispheres
from megbci_gui.simulation.cortex import NAM
from megbci_gui.simulation.waveforms import bumps

DIPOLES = in_both_hemispheres([("low tones", 70), ("high tones", 115)])

# P50m, N100m and P200m: their times and widths in seconds, and their moments.
_WAVES = [(0.06, 0.008), (0.105, 0.018), (0.19, 0.035)]
_WAVE_MOMENTS = NAM * np.array([12.0, -45.0, 20.0])
# For as long as the sound lasts: a steady field, and activity in beta and low gamma (RMS).
_SUSTAINED_MOMENT, _INDUCED_MOMENT = -15 * NAM, 12 * NAM
_INDUCED_HZ, _N_OSCILLATIONS = (15.0, 45.0), 12
_LATENCY_SECONDS, _RISE_SECONDS, _TAIL_SECONDS = 0.05, 0.1, 0.4
_MIDDLE_HZ = 700.0  # drives both dipoles alike
_SPREAD = 0.25  # of the log strength from one sound to the next


@dataclass(frozen=True)
class _Response:
    start: float
    seconds: float
    weights: FloatArray  # (n_dipoles, 1)
    cycles: FloatArray  # the induced oscillations' frequencies and phases, (2, n_oscillations, 1)

    def currents(self, times: FloatArray) -> FloatArray:
        since = times - self.start - _LATENCY_SECONDS
        level = np.clip(
            np.minimum(since, self.seconds + _RISE_SECONDS - since) / _RISE_SECONDS, 0, 1
        )
        hz, phases = self.cycles
        induced = np.sin(2 * np.pi * (hz * since + phases)).sum(axis=0) / math.sqrt(len(hz) / 2)
        evoked = _WAVE_MOMENTS @ bumps(times - self.start, _WAVES)
        moment = evoked + level * (_SUSTAINED_MOMENT + _INDUCED_MOMENT * induced)
        is_under_way = (times > self.start + 0.03) & (times < self.stop)
        return np.asarray(self.weights * moment * is_under_way)

    @property
    def stop(self) -> float:
        return self.start + self.seconds + _TAIL_SECONDS


class Hearing:
    """Higher sounds drive a deeper, further back dipole in each hemisphere."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._responses: list[_Response] = []

    def hear(self, time: float, seconds: float, pitch_hz: float) -> None:
        """A sound of this length and pitch starts at `time`."""
        high = 0.5 + 0.5 * math.tanh(math.log2(max(pitch_hz, 1.0) / _MIDDLE_HZ))
        weights = self._rng.lognormal(0, _SPREAD) * np.array([[1 - high], [high]] * 2)
        size = (_N_OSCILLATIONS, 1)
        cycles = np.array([self._rng.uniform(*_INDUCED_HZ, size), self._rng.random(size)])
        self._responses.append(_Response(time, seconds, weights, cycles))

    def currents(self, times: FloatArray) -> FloatArray:
        """Moments in A m at rising `times`, shape (n_dipoles, n_times)."""
        self._responses = [response for response in self._responses if response.stop > times[0]]
        silence = np.zeros((len(DIPOLES), len(times)))
        return sum((response.currents(times) for response in self._responses), silence)


def pitch_hz(samples: FloatArray, rate: float) -> float:
    """The centre of a sound's power in its first second, from shape (n_samples, n_channels)."""
    start = samples[: round(rate)].mean(axis=1)
    power = np.abs(np.fft.rfft(start)) ** 2
    return float(np.fft.rfftfreq(len(start), 1 / rate) @ power / max(power.sum(), 1e-30))
