"""Keep faulty sensors away from the decoder, by rebuilding them from the sound ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from megbci_gui.core.channels import require_channels
from megbci_gui.core.control import NoSignal
from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.dsp.filters import LARGEST_SAMPLE, CausalFilter, SampleHold, notches_at
from megbci_gui.dsp.hpi_frequencies import coil_frequencies
from megbci_gui.storage.recording import Recording

_JUMP_RATIO = 30.0  # of a channel's usual step from one sample to the next
_FEWEST_FLAT_SAMPLES, _FLAT_ACROSS_HOPS = 6, 32
_SURVEY_PIECES = 48
# What the signal path starts from is settled by then, so features can be computed during the run.
SURVEY_SECONDS = 120.0
_PIECE_SECONDS = 0.5
# Differences over this lag hold the brain's rhythms, and neither offsets nor drift.
LAG_SECONDS = 0.025
_SHRINKAGE, _RIDGE = 0.01, 1e-6
# Of the median sensor's usual step. A signal that fades would otherwise read as ERD.
_PLAUSIBLE_LEVELS = 0.2, 10.0
_LEVEL_CHANNELS, _LEVEL_SECONDS, _LEVEL_SAMPLES = 15, 0.05, 16
# Wider than the cleaning's notches, so that coils which start or stop soon cease to ring.
_COIL_NOTCH_QUALITY, _COIL_SETTLING_SECONDS = 30.0, 0.4


@dataclass(frozen=True)
class BadChannelModel:
    """How the sensors behave when sound. Arrays follow the order of `channels`."""

    channels: tuple[str, ...]
    usual_step: FloatArray  # (n_channels,), the mean absolute step
    precision: FloatArray  # (n_channels, n_channels), of signals in units of `usual_step`
    without_coils: bool = False  # whether it was learnt through a `CoilRemover`, and needs one

    @property
    def covariance(self) -> FloatArray:
        """Of the changes over `LAG_SECONDS` in training, without the shrinkage of `precision`."""
        covariance = np.linalg.inv(self.precision)
        np.fill_diagonal(covariance, (np.diag(covariance) - _RIDGE) / (1 + _SHRINKAGE))
        return covariance

    def restricted(self, rows: IntArray) -> "BadChannelModel":
        """The model of these channels alone."""
        if len(rows) == len(self.channels):
            return self
        precision = np.linalg.inv(np.linalg.inv(self.precision)[np.ix_(rows, rows)])
        channels = tuple(self.channels[r] for r in rows)
        return BadChannelModel(channels, self.usual_step[rows], precision, self.without_coils)


class CoilRemover:
    """Takes MEGIN's head coils out of the signal before the sensors are judged.

    They are most of a sensor's steps, so a signal would otherwise seem dead when they go off.
    """

    def __init__(self, sections: FloatArray) -> None:
        self._notches, self._hold = CausalFilter(sections), SampleHold()
        self.reset()

    @classmethod
    def of(cls, info: mne.Info) -> "CoilRemover | None":
        """None if no coils are known."""
        sections = notches_at(info["sfreq"], coil_frequencies(info), _COIL_NOTCH_QUALITY)
        return cls(sections) if len(sections) else None

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._notches.reset()
        self._hold.reset()
        self._last: FloatArray | None = None

    def push(self, data: FloatArray) -> FloatArray:
        """Filter the next samples, (n_channels, n_samples). What is NaN or flat stays so."""
        before = np.full((len(data), 2), np.nan) if self._last is None else self._last
        joined = np.hstack([before, data])
        self._last = joined[:, -2:]
        is_flat = (data == joined[:, 1:-1]) & (data == joined[:, :-2])
        is_sound = (np.abs(data) < LARGEST_SAMPLE) & ~is_flat
        return np.where(is_sound, self._notches.push(self._hold.push(data)), data)


class BadChannelInterpolator:
    """Judges each channel hop by hop: is it NaN, flat, or does it jump?

    A faulty channel's steps are replaced by those that the others predict, and the offset that
    this leaves is kept. So neither a fault nor its end puts an edge into the filters.
    """

    def __init__(
        self,
        model: BadChannelModel,
        hop: int,
        own: IntArray | None = None,
        known_bad: BoolArray | None = None,
    ) -> None:
        """`own` are the decoder's rows, if it reads only some: losing most of them is a loss.

        The channels of the mask `known_bad` are rebuilt however they look.
        """
        self._known_bad = known_bad if known_bad is not None and known_bad.any() else None
        self._own = slice(None) if own is None else own
        self._model, self._hop = model, hop
        self._limit = _JUMP_RATIO * model.usual_step
        self._weights: tuple[bytes, FloatArray] = b"", np.empty(0)
        self.n_rebuilt = 0  # in the last hop
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._last_raw: FloatArray | None = None
        self._last_mended: FloatArray = np.zeros(len(self._limit))
        self._offset: FloatArray | None = None
        self._n_flat: IntArray | int = 0

    def push(self, data: FloatArray) -> tuple[FloatArray, list[bool]]:
        """The mended samples of whole hops, and for each hop whether most sensors were lost."""
        with np.errstate(invalid="ignore", over="ignore"):
            if self._is_plainly_sound(data):
                self._n_flat = self.n_rebuilt = 0
                whole = data if self._offset is None else data + self._offset[:, None]
                self._last_raw, self._last_mended = data[:, -1], whole[:, -1]
                return whole, [False] * (data.shape[1] // self._hop)
            hops = [data[:, i : i + self._hop] for i in range(0, data.shape[1], self._hop)]
            mended, lost = zip(*map(self._push_hop, hops), strict=True)
        return (mended[0] if len(hops) == 1 else np.hstack(mended)), list(lost)

    def _is_plainly_sound(self, data: FloatArray) -> bool:
        """A quick test of whole hops, which only those without a fault can pass."""
        if self._last_raw is None or self._known_bad is not None or data.shape[1] % self._hop:
            return False
        sizes = _steps(data, self._last_raw).ravel()
        largest = np.maximum.reduceat(np.abs(sizes, out=sizes), np.arange(0, sizes.size, self._hop))
        largest = largest.reshape(len(data), -1)
        sound = (largest < self._limit[:, None]) & (largest > 0)
        return bool(np.count_nonzero(sound) == sound.size)

    def _push_hop(self, raw: FloatArray) -> tuple[FloatArray, bool]:
        if self._last_raw is None:
            self._last_raw = raw[:, 0]
            self._last_mended = np.where(np.abs(raw[:, 0]) < LARGEST_SAMPLE, raw[:, 0], 0.0)
        steps = _steps(raw, self._last_raw)
        faulty = self._faulty(steps)
        mended = raw if self._offset is None else raw + self._offset[:, None]
        lost, self.n_rebuilt = False, int(faulty.sum())
        if faulty.any():
            lost = bool(max(faulty.mean(), faulty[self._own].mean()) > 0.5)
            mended = mended.astype(float)
            guess = np.zeros((1, raw.shape[1])) if lost else self._predict(faulty, steps)
            mended[faulty] = self._last_mended[faulty, None] + np.cumsum(guess, axis=1)
            self._offset = mended[:, -1] - raw[:, -1]
        self._last_raw, self._last_mended = raw[:, -1], mended[:, -1]
        return mended, lost

    def _faulty(self, steps: FloatArray) -> BoolArray:
        largest = np.abs(steps).max(axis=1)
        faulty: BoolArray = ~(largest < self._limit)
        if faulty.any() and (finite := largest < LARGEST_SAMPLE).any():
            # What all sensors share, such as another gain, is no sensor's fault.
            shared = np.median(np.abs(steps[finite]).mean(axis=1) / self._model.usual_step[finite])
            faulty = ~(finite & (largest < self._limit * max(shared, 1.0)))
        if steps.shape[1] >= _FEWEST_FLAT_SAMPLES:
            faulty |= largest == 0
        elif steps.shape[1] > 1:  # With one sample to a hop, these may well be counts of spikes.
            self._n_flat = np.where(largest == 0, self._n_flat + steps.shape[1], 0)
            faulty |= self._n_flat >= _FLAT_ACROSS_HOPS
        return faulty if self._known_bad is None else faulty | self._known_bad

    def _predict(self, faulty: BoolArray, steps: FloatArray) -> FloatArray:
        if self._weights[0] != faulty.tobytes():
            rows, scale = self._model.precision[faulty], self._model.usual_step
            weights = -np.linalg.solve(rows[:, faulty], rows[:, ~faulty])
            self._weights = faulty.tobytes(), weights * scale[faulty, None] / scale[~faulty]
        return self._weights[1] @ steps[~faulty]


class LevelCheck:
    """Notices when the sensors as a whole are far quieter or wilder than they were in training."""

    def __init__(self, model: BadChannelModel, sfreq: float, own: IntArray) -> None:
        self._rows = own[np.unique(np.linspace(0, len(own) - 1, _LEVEL_CHANNELS).astype(int))]
        self._usual_step = model.usual_step[self._rows]
        self._length = max(round(_LEVEL_SECONDS * sfreq), _LEVEL_SAMPLES)
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._recent: FloatArray = np.empty((len(self._rows), 0), np.float32)

    def absurdity(self, hop: FloatArray) -> NoSignal | None:
        """Take the next hop of the model's channels, shape (n_channels, n_samples)."""
        kept = max(self._length, hop.shape[1])
        self._recent = recent = np.concatenate([self._recent, hop[self._rows]], axis=1)[:, -kept:]
        if recent.shape[1] < self._length:
            return None
        levels = np.abs(recent[:, 1:] - recent[:, :-1]).sum(axis=1) / self._usual_step
        level = np.sort(levels)[len(levels) // 2] / (recent.shape[1] - 1)
        if level >= _PLAUSIBLE_LEVELS[1]:
            return NoSignal.NOISE
        return None if level > _PLAUSIBLE_LEVELS[0] else NoSignal.DEAD


def _steps(data: FloatArray, before: FloatArray) -> FloatArray:
    """Each sample less the one before it. One long subtraction is quicker than one for each row."""
    steps, samples = np.empty(data.shape, data.dtype), data.ravel()
    np.subtract(samples[1:], samples[:-1], out=steps.ravel()[1:])
    np.subtract(data[:, 0], before, out=steps[:, 0])
    return steps


def dead_channels(recording: Recording, picks: IntArray) -> dict[str, str]:
    """Those of the channels that are NaN or flat for much of the recording, with the fault."""
    with np.errstate(invalid="ignore"):
        spans = np.array([np.ptp(piece[picks], axis=1) for piece in pieces(recording, 12)])
    faults = {"flat": spans == 0, "NaN": ~np.isfinite(spans)}
    # When every channel is silent, the recording paused and no sensor is to blame.
    running = ~(faults["flat"] | faults["NaN"]).all(axis=1)
    return {
        recording.info["ch_names"][pick]: reason
        for reason, faulty in faults.items()
        for pick in picks[(faulty[running] if running.any() else faulty).mean(axis=0) > 0.3]
    }


def fit_bad_channel_model(
    recordings: Sequence[Recording], channels: Sequence[str]
) -> BadChannelModel:
    """Learn from pieces spread over each recording's first minutes. No label is used."""
    lag = max(round(LAG_SECONDS * recordings[0].sfreq), 1)
    steps, changes = [], []
    for recording in recordings:
        picks = require_channels(channels, recording.info["ch_names"])
        n_pieces = max(_SURVEY_PIECES // len(recordings), 4)
        for piece in pieces(recording, n_pieces, early=True, without_coils=True):
            piece = np.where(np.abs(piece[picks]) < LARGEST_SAMPLE, piece[picks], np.nan)
            steps.append(np.abs(np.diff(piece)).mean(axis=1))
            changes.append((piece[:, lag:] - piece[:, :-lag])[:, :: max(lag // 4, 1)])
    alive = [sizes[sizes > 0] for sizes in np.transpose(steps)]
    usual = np.array([np.median(sizes) if sizes.size else 1.0 for sizes in alive])
    scaled = np.nan_to_num(np.hstack(changes) / usual[:, None])
    scaled[np.abs(scaled) > _JUMP_RATIO * lag] = 0
    covariance = scaled @ scaled.T / max(scaled.shape[1], 1)
    covariance += np.diag(_SHRINKAGE * np.diag(covariance) + _RIDGE)
    precision = np.ascontiguousarray(np.linalg.inv(covariance))
    return BadChannelModel(tuple(channels), usual, precision, without_coils=True)


def pieces(
    recording: Recording,
    count: int,
    length: int | None = None,
    early: bool = False,
    without_coils: bool = False,
) -> Iterator[FloatArray]:
    """Short stretches spread evenly over a recording or its `early` part, none across epochs."""
    stop = recording.n_samples
    if early and not recording.epoch_length:
        stop = min(stop, round(SURVEY_SECONDS * recording.sfreq))
    unit = recording.epoch_length or 1
    length = length or max(round(_PIECE_SECONDS * recording.sfreq), 8)
    length = min(length, recording.epoch_length or recording.n_samples)
    starts = np.linspace(0, stop - length, count).astype(int) // unit * unit
    remover = CoilRemover.of(recording.info) if without_coils else None
    settling = 0 if recording.epoch_length else round(_COIL_SETTLING_SECONDS * recording.sfreq)
    for start in np.unique(starts).tolist():
        if remover is None:
            yield recording.read(start, start + length)
        else:
            remover.reset()
            yield remover.push(recording.read(max(start - settling, 0), start + length))[
                :, -length:
            ]
