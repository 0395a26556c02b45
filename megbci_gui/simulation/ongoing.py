"""All that goes on whatever the task: background, interference, heart, blinks and noise."""

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.types import FloatArray
from megbci_gui.simulation import cortex, waveforms
from megbci_gui.simulation.cortex import NAM
from megbci_gui.simulation.disturbances import Factors
from megbci_gui.simulation.gains import ALPHA, BACKGROUND, IDLING, Gains
from megbci_gui.simulation.helmets import ANALOG_CHANNELS, HPI_HZ
from megbci_gui.simulation.options import Options
from megbci_gui.simulation.variation import Traits

# RMS moment of each dipole.
_BACKGROUND_MOMENT = 5 * NAM
_ALPHA_MOMENT = 12 * NAM
_IDLING_ALPHA_MOMENT = 10 * NAM
_IDLING_BETA_MOMENT = 11 * NAM
_DROWSY_THETA_MOMENT = 20 * NAM

_SENSOR_NOISE = {FIFF.FIFF_UNIT_T: 4e-15, FIFF.FIFF_UNIT_T_M: 3e-13}  # per root hertz
_ANALOG_NOISE = {"ecg": 10e-6, "eog": 4e-6, "emg": 3e-6, "misc": 1e-3}  # volts RMS
_R_WAVE_VOLTS = 1e-3
_BLINK_VOLTS = 250e-6
_ECG, _VEOG = (list(ANALOG_CHANNELS).index(name) for name in ("ECG", "VEOG"))


class Ongoing:
    """The signals that nothing on the screen can change, and which can so be made in advance."""

    def __init__(
        self, info: mne.Info, rng: np.random.Generator, traits: Traits, options: Options
    ) -> None:
        sfreq = info["sfreq"]
        self._traits, self._options = traits, options
        self._coil_steps, self._n_samples = 2 * np.pi * np.array(HPI_HZ)[:, None] / sfreq, 0
        self._rng = rng
        self._background = waveforms.pink(len(BACKGROUND) + len(cortex.SLOW_DIPOLES), sfreq, rng)
        self._alpha = waveforms.rhythm((9, 11.5), len(ALPHA), sfreq, rng)
        self._idling_alpha = waveforms.rhythm((8.5, 11), len(IDLING), sfreq, rng)
        self._idling_beta = waveforms.rhythm((18, 29), len(IDLING), sfreq, rng)
        self._theta = None
        if options.drowsy:
            self._theta = waveforms.rhythm((4, 7), len(IDLING), sfreq, rng.spawn(1)[0])
        self._arousal = waveforms.rhythm((0.1, 0.5), len(IDLING), sfreq, rng)
        self._mains = waveforms.Mains(info["line_freq"], sfreq, rng)
        self._drifts = waveforms.rhythm((0.1, 1), 3, sfreq, rng)
        self._heart = waveforms.heartbeat(sfreq, rng)
        self._blinks = waveforms.blinks(sfreq, rng)
        units = [info["chs"][pick]["unit"] for pick in mne.pick_types(info, meg=True)]
        sensor_noise = [
            _SENSOR_NOISE[unit] * np.sqrt(sfreq / 2) * traits.sensor_noise for unit in units
        ]
        analog_noise = [_ANALOG_NOISE[kind] for kind in ANALOG_CHANNELS.values()]
        self._noise = np.array(sensor_noise + analog_noise, dtype=np.float32)[:, None]

    def mixing(self, gains: Gains) -> FloatArray:
        """The matrix from the sources of `take` to the sensors."""
        columns = [
            self._traits.background * _BACKGROUND_MOMENT * gains.background,
            cortex.SLOW_NOISE * gains.slow,
            _ALPHA_MOMENT * gains.alpha,
            gains.idling,
            gains.room,
            gains.heart,
            gains.blink,
        ]
        if self._options.empty:
            columns = [column if column is gains.room else 0 * column for column in columns]
        return np.hstack(columns + [gains.coils] * self._options.hpi, dtype=np.float32)

    def take(self, n: int, factors: Factors) -> tuple[FloatArray, FloatArray]:
        """The next `n` samples of the sources, and of what the sensors and analog channels add."""
        heart, blink = self._heart.take(n), self._blinks.take(n)
        idling = _IDLING_ALPHA_MOMENT * self._idling_alpha.take(n) * factors.alpha
        idling += _IDLING_BETA_MOMENT * self._idling_beta.take(n) * factors.beta
        if self._theta:
            idling += _DROWSY_THETA_MOMENT * self._theta.take(n) * factors.theta
        sources = [
            factors.head * self._background.take(n),
            factors.head * self._alpha.take(n) * factors.alpha,
            factors.head * idling * np.exp(0.5 * self._arousal.take(n)),
            self._mains.take(n),
            self._drifts.take(n),
            heart,
            factors.head * blink,
        ]
        if self._options.hpi:
            first, *others = np.sin(self._coil_steps * (self._n_samples + np.arange(n)))
            coils = [first * (1 - factors.loose), *others, first * factors.loose]
            sources.append(factors.coils * np.array(coils))
        self._n_samples += n
        added = self._noise * self._rng.standard_normal((len(self._noise), n), dtype=np.float32)
        analog = added[-len(ANALOG_CHANNELS) :]
        if not self._options.empty:
            analog[_ECG] += _R_WAVE_VOLTS * heart[0]
            analog[_VEOG] += _BLINK_VOLTS * blink[0]
        return np.vstack(sources, dtype=np.float32), added
