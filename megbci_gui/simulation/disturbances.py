"""What a real session suffers from, at the times that a source's options name."""

from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.simulation import cortex, waveforms
from megbci_gui.simulation.options import Options, Spans

_EYES_CLOSED, _BETA_BURST, _DROWSY = 3.0, 2.0, 0.6  # factors on amplitude
_MUSCLE_RMS = {FIFF.FIFF_UNIT_T: 1e-12, FIFF.FIFF_UNIT_T_M: 2.5e-11}
_COUGH_SECONDS, _COUGH_MM, _COUGH_FIELD = 0.6, 6.0, 0.8
_HEAD_OUT_MM, _HEAD_OUT_FIELD = 70.0, 0.1
_COIL_JUMP_MM = 15.0


class Factors(NamedTuple):
    """Amplitudes against the usual, each of shape (n_samples,). Theta is usually absent."""

    head: FloatArray  # all that comes from the person
    alpha: FloatArray
    beta: FloatArray
    theta: FloatArray
    coils: FloatArray  # the head coils' current
    loose: FloatArray  # 1 while a head coil is loose


class Disturbances:
    """Each is a function of time alone, or of noise of its own, so all else stays as it was."""

    def __init__(self, options: Options, info: mne.Info, rng: np.random.Generator) -> None:
        self._options = options
        sensors = [info["chs"][pick] for pick in mne.pick_types(info, meg=True)]
        self._is_left = np.array([sensor["loc"][0] < 0 for sensor in sensors])
        self._muscle_rms = np.array([_MUSCLE_RMS[sensor["unit"]] for sensor in sensors])
        self._muscles = None
        if options.muscle or options.cough:
            self._muscles = waveforms.rhythm((20, 200), len(sensors), info["sfreq"], rng)

    def factors(self, times: FloatArray) -> Factors:
        """What becomes of the person's signals at these times, in seconds."""
        options = self._options
        drowsy = _swelling(options.drowsy, times)
        fading = 1 + (_DROWSY - 1) * drowsy
        head = np.where(during(options.head_out, times), _HEAD_OUT_FIELD, 1.0)
        return Factors(
            head * (1 + (_COUGH_FIELD - 1) * self._coughing(times)),
            fading * np.where(during(options.eyes_closed, times), _EYES_CLOSED, 1.0),
            fading * np.where(during(options.beta_burst, times), _BETA_BURST, 1.0),
            drowsy,
            1.0 - during(options.coils_off, times),
            1.0 * during(options.loose_coil, times),
        )

    def motor_rhythms(self, times: FloatArray) -> FloatArray:
        """Factors on the rhythms of both hemispheres, shape (n_rhythm_dipoles, n_samples)."""
        factors = self.factors(times)
        by_band = [(14, factors.alpha), (30, factors.beta), (np.inf, np.ones(len(times)))]
        each = [
            next(factor for top_hz, factor in by_band if rhythm.band_hz[1] <= top_hz)
            for rhythm in cortex.RHYTHMS
        ]
        return np.tile(each, (2, 1))

    def muscle_noise(self, times: FloatArray) -> FloatArray | float:
        """The next samples at the sensors, shape (n_sensors, n_samples); 0 if there are none."""
        if self._muscles is None:
            return 0.0
        tension = np.maximum(during(self._options.muscle, times), self._coughing(times))
        noise: FloatArray = self._muscle_rms[:, None] * tension * self._muscles.take(len(times))
        return noise

    def sensor_gains(self, times: FloatArray) -> FloatArray:
        """Shape (n_sensors, n_samples)."""
        options = self._options
        on_left = self._is_left[:, None] & during(options.left_gain_drop, times)
        return np.where(on_left | during(options.gain_drop, times), options.dropped_gain, 1.0)

    def reported_shift(self, times: FloatArray) -> FloatArray:
        """What the head coils add to the head's place, in the device's metres; shape (3, n)."""
        right = _COIL_JUMP_MM * during(self._options.coil_jump, times)
        down = _HEAD_OUT_MM * during(self._options.head_out, times)
        down = down + _COUGH_MM * self._coughing(times)
        return np.array([right, np.zeros(len(times)), -down]) / 1e3

    def _coughing(self, times: FloatArray) -> FloatArray:
        return _swelling(tuple((at, at + _COUGH_SECONDS) for at in self._options.cough), times)


def during(spans: Spans, times: FloatArray) -> BoolArray:
    """Which of these times, in seconds, lie in one of the spans."""
    inside = np.zeros(len(times), dtype=bool)
    for start, stop in spans:
        inside |= (times >= start) & (times < stop)
    return inside


def _swelling(spans: Spans, times: FloatArray) -> FloatArray:
    """From 0 to 1 and back over each span."""
    shares = np.zeros(len(times))
    for start, stop in spans:
        phase = np.pi * ((times - start) / (stop - start)).clip(0, 1)
        shares = np.maximum(shares, during(((start, stop),), times) * np.sin(phase))
    return shares
