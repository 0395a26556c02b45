"""Watch every sensor for the faults that spoil a decoder."""

from typing import Literal

import mne
import numpy as np
from scipy import fft, ndimage, signal

from megbci_gui.core.channels import ELECTRODE_TYPES, type_picks
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.dsp.hpi_frequencies import LOWEST_HZ

_WINDOW_SECONDS = 0.5
# A fault that has passed stays on show for this many windows, long enough to be read.
_WINDOWS_REMEMBERED = 10
# Standard deviations in SI units, far outside what any sensor of the type gives.
PLAUSIBLE_SPREAD = {"mag": (1e-17, 1e-7), "grad": (1e-15, 1e-6)}
PLAUSIBLE_SPREAD |= dict.fromkeys(ELECTRODE_TYPES, (1e-9, 1e-1))
_SATURATED_SHARE = 0.2
_JUMP_RATIO = 25.0
_NOISE_RATIO = 10.0
# A line is a head coil's if this share of the sensors have it, at this many times their median.
_LINE_SHARE, _LINE_RATIO = 0.25, 10.0
_LINE_BINS = 3  # on either side of a line, which the taper spreads
_EDGE_STEPS = 8
_RESTLESS_RATIO, _FEWEST_RESTLESS = 8.0, 24  # a step that noise never takes; sensors
_MOST_OWN_FAULTS = 24  # two of a MEGIN's boards of electronics
_STEPS_OF_A_JUMP = 2  # A spike goes up and down. More large steps than that are a wave.
# NumPy reduces a short block fastest across its channels, and a long one along them.
_LONG_BLOCK = 200

NOT_A_NUMBER, FLAT, ABSURD_SCALE = "NaN", "flat", "absurd scale"
SATURATED, JUMPING, NOISY = "saturated", "jumping", "noisy"
_REASONS = (NOT_A_NUMBER, FLAT, ABSURD_SCALE, SATURATED, JUMPING, NOISY)  # worst first
_SOUND = len(_REASONS)
WIDESPREAD_ADVICE = "So many at once point to interference or the stream, not to bad sensors."


def is_widespread(n_suspects: int) -> bool:
    """Whether so many sensors fail together that the cause cannot lie in each of them."""
    return n_suspects > _MOST_OWN_FAULTS


class ChannelMonitor:
    """Judges the MEG and EEG channels every half second, whatever the block sizes.

    So that no block bears the whole cost, each push adds its samples to running figures.
    """

    def __init__(self, info: mne.Info) -> None:
        self._picks = type_picks(info, *PLAUSIBLE_SPREAD, exclude_bads=False)
        self._names = [info["ch_names"][pick] for pick in self._picks]
        self._types = np.array(info.get_channel_types())[self._picks]
        self._window = max(round(_WINDOW_SECONDS * info["sfreq"]), 32)
        self._figures = _Figures(len(self._picks))
        # Planar gradiometers mean a MEGIN helmet.
        self._coils = _CoilAllowance(self._types, info["sfreq"]) if "grad" in self._types else None
        self._faults = np.full(len(self._picks), _SOUND)
        self._ages = np.zeros(len(self._picks), dtype=int)
        self._suspects: dict[str, str] = {}

    @property
    def suspects(self) -> dict[str, str]:
        """The channels at fault now or in the last 5 s, each with its reason."""
        return dict(self._suspects)

    def push(self, data: FloatArray, follows_gap: bool = False) -> None:
        """Take the next samples of all channels, shape (n_channels, n_samples)."""
        if follows_gap:  # The step across it is no sensor's jump.
            self._figures.last = None
        with np.errstate(invalid="ignore", over="ignore"):
            while data.shape[1]:
                room = self._window - self._figures.n_samples
                samples = data[self._picks, :room].T
                order: Literal["C", "F"] = "C" if len(samples) < _LONG_BLOCK else "F"
                self._figures.add(np.asarray(samples, dtype=np.float32, order=order))
                data = data[:, room:]
                if self._figures.n_samples == self._window:
                    self._remember(self._judge(self._figures))
                    self._figures = _Figures(len(self._picks), self._figures.last)

    def _judge(self, figures: "_Figures") -> list[BoolArray]:
        """Which channels show each of the faults, in the order of `_REASONS`."""
        n = figures.n_samples
        span, roughness = figures.high - figures.low, figures.travel / n
        # Steps are judged against the other steps, so that a jump cannot hide behind itself.
        usual_step = (figures.travel - figures.largest_step) / (n - 1)
        alive, absurd = (span > 0) & np.isfinite(span), np.zeros(len(span), dtype=bool)
        for kind, (smallest, largest) in PLAUSIBLE_SPREAD.items():
            absurd |= alive & (self._types == kind) & ((span < smallest) | (span > largest))
        noisy = _above_their_type(roughness, self._types, alive)
        # A coarse converter repeats values too, but only a rail holds a lively signal still.
        lively = figures.largest_step > 4 * figures.smallest_step
        saturated = lively & (figures.n_stuck > _SATURATED_SHARE * n)
        jumping = figures.largest_step > _JUMP_RATIO * usual_step
        if self._coils:
            restless = figures.largest_step > _RESTLESS_RATIO * usual_step
            self._coils.judge_again(figures.steps, alive, restless, noisy, jumping)
        return [~np.isfinite(span), span == 0, absurd, saturated, jumping, noisy]

    def _remember(self, faults: list[BoolArray]) -> None:
        worst = np.argmax([*faults, np.ones(len(self._picks), dtype=bool)], axis=0)
        self._ages = np.where(worst < _SOUND, 0, self._ages + 1)
        fresh = (worst < _SOUND) | (self._ages >= _WINDOWS_REMEMBERED)
        self._faults = np.where(fresh, worst, self._faults)
        self._suspects = {
            self._names[index]: _REASONS[self._faults[index]]
            for index in np.flatnonzero(self._faults < _SOUND)
        }


class _CoilAllowance:
    """MEGIN's head coils, of any frequency, drown the sensors near them, and start and stop."""

    def __init__(self, types: np.ndarray, sfreq: float) -> None:
        self._types, self._sfreq = types, sfreq
        self._is_meg = np.isin(types, ("mag", "grad"))
        self._was_noisy = np.ones(len(types), dtype=bool)
        self._undecided = np.zeros(len(types), dtype=bool)
        self._last_steps: list[FloatArray] = []

    def judge_again(
        self,
        steps: list[FloatArray],
        alive: BoolArray,
        restless: BoolArray,
        noisy: BoolArray,
        jumping: BoolArray,
    ) -> None:
        """Correct `noisy` and `jumping` in place, from a window's steps as `_Figures` has them."""
        sensors = alive & self._is_meg
        before, self._last_steps = self._last_steps, steps[-_EDGE_STEPS:]
        jumping |= self._undecided & sensors
        # A coil reaches many sensors, and a fault of one does not.
        may_be_coils = self._undecided.any() or (restless & sensors).sum() >= _FEWEST_RESTLESS
        was_noisy = self._was_noisy
        self._was_noisy, self._undecided = np.zeros((2, len(sensors)), dtype=bool)
        if not (sensors & (noisy | jumping)).any():
            return
        own = np.vstack(steps).T[sensors].astype(float)
        levels = np.zeros(len(sensors))
        levels[sensors] = _level_between_lines(own, self._sfreq)
        self._was_noisy = _above_their_type(levels, self._types, sensors)
        # Coils that start or stop spread over the spectrum, but only in one window.
        noisy[sensors] = (self._was_noisy & was_noisy)[sensors]
        if not may_be_coils:
            return
        # At a window's edge, only the neighbouring window tells a jump from the end of a wave.
        sizes = np.abs(np.vstack([*before, *steps]).T[sensors, -own.shape[1] - _EDGE_STEPS :])
        n_large = (sizes > sizes.max(axis=1, keepdims=True) / 4).sum(axis=1)
        jumping[sensors] &= n_large <= _STEPS_OF_A_JUMP
        self._undecided[sensors] = sizes.argmax(axis=1) >= sizes.shape[1] - _EDGE_STEPS
        self._undecided &= jumping
        jumping &= ~self._undecided


def _above_their_type(levels: FloatArray, types: np.ndarray, among: BoolArray) -> BoolArray:
    above = np.zeros(len(levels), dtype=bool)
    for kind in PLAUSIBLE_SPREAD:
        if (own := among & (types == kind)).any():
            above[own] = levels[own] > _NOISE_RATIO * np.median(levels[own])
    return above


def _level_between_lines(steps: FloatArray, sfreq: float) -> FloatArray:
    """Each sensor's amplitude, less the high lines that many share; takes (n_sensors, n)."""
    n_samples = steps.shape[1]
    power = np.abs(fft.rfft(steps * signal.get_window("blackmanharris", n_samples))) ** 2
    stands_out = power > _LINE_RATIO * np.median(power, axis=1, keepdims=True)
    is_high = fft.rfftfreq(n_samples, 1 / sfreq) >= LOWEST_HZ
    lines = is_high & (stands_out.mean(axis=0) >= _LINE_SHARE)
    between = ~ndimage.binary_dilation(lines, iterations=_LINE_BINS)
    levels: FloatArray = np.sqrt(power[:, between].sum(axis=1))
    return levels


class _Figures:
    """Running figures of one window, each of shape (n_channels,)."""

    def __init__(self, n_channels: int, last: FloatArray | None = None) -> None:
        self.n_samples = 0
        self.last = last
        self.steps: list[FloatArray] = []  # each of shape (n_samples, n_channels)
        self.low, self.smallest_step = np.full((2, n_channels), np.inf)
        self.high = np.full(n_channels, -np.inf)
        self.travel, self.largest_step, self.n_stuck = np.zeros((3, n_channels))

    def add(self, samples: FloatArray) -> None:
        """Take samples of shape (n_samples, n_channels)."""
        before = samples[0] if self.last is None else np.nan_to_num(self.last, posinf=0, neginf=0)
        steps = np.empty_like(samples)
        steps[0] = samples[0] - before
        np.subtract(samples[1:], samples[:-1], out=steps[1:])
        self.steps.append(steps)
        steps = np.abs(steps)
        smallest = steps.min(axis=0)
        if (repeating := np.flatnonzero(smallest == 0)).size:
            stuck = steps[:, repeating] == 0
            smallest[repeating] = np.where(stuck, np.inf, steps[:, repeating]).min(axis=0)
            self.n_stuck[repeating] += stuck.sum(axis=0)
        self.low = np.minimum(self.low, samples.min(axis=0))
        self.high = np.maximum(self.high, samples.max(axis=0))
        self.travel += steps.sum(axis=0, dtype=float)
        self.largest_step = np.maximum(self.largest_step, steps.max(axis=0))
        self.smallest_step = np.minimum(self.smallest_step, smallest)
        self.n_samples += len(samples)
        self.last = samples[-1]
