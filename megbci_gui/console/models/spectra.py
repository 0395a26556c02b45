"""Short-time spectra of every sensor, and their level at rest."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from megbci_gui.console.models.history import History
from megbci_gui.core.channels import plain_name
from megbci_gui.core.types import FloatArray, IntArray

if TYPE_CHECKING:
    from megbci_gui.storage.recording import Recording

WINDOW_SECONDS = 0.5
HOP_SECONDS = 0.1
TOP_HZ = 200.0
_REST_MEMORY_SECONDS = 60.0
_RECENT_SECONDS, _EMPTY_ROOM_WINDOWS = 3.0, 60
_REACTION_SECONDS = 0.3
# Some cues are reported in hindsight, so a window is sorted into rest or not only this long after.
_SETTLE_SECONDS = 2.0

_REST, _BETWEEN, _ALL, _RECENT = "rest", "baseline", "mean", "recent"


def density(windows: FloatArray, sfreq: float) -> FloatArray:
    """Power density (unit²/Hz) along the last axis, and no warning where it is not finite."""
    from megbci_gui.dsp.spectra import fft_power

    with np.errstate(all="ignore"):
        return fft_power(windows, sfreq)[1]


def finite_mean(values: FloatArray, axis: int) -> FloatArray:
    """The mean of the finite values; NaN, and no warning, where there are none."""
    with np.errstate(all="ignore"):
        mean: FloatArray = values.sum(axis) / values.shape[axis]
        if not np.isfinite(mean).all():
            finite = np.isfinite(values)
            mean = np.where(finite, values, 0).sum(axis) / finite.sum(axis)
    return mean


class Spectra(NamedTuple):
    """Each channel's power density by its plain name, at `freqs` in Hz."""

    freqs: FloatArray
    power: dict[str, FloatArray]


def mean_spectra(recording: "Recording") -> Spectra:
    """Each sensor's mean power spectrum over a recording."""
    length = min(max(4, round(WINDOW_SECONDS * recording.sfreq)), recording.n_samples)
    starts = np.unique(
        np.linspace(0, recording.n_samples - length, _EMPTY_ROOM_WINDOWS).astype(int)
    )
    windows = [density(recording.read(start, start + length), recording.sfreq) for start in starts]
    names, power = map(plain_name, recording.info["ch_names"]), finite_mean(np.array(windows), 0)
    return Spectra(
        np.fft.rfftfreq(length, 1 / recording.sfreq), dict(zip(names, power, strict=True))
    )


class RunningSpectra:
    """Power density of `picks` in the window that ends at each hop of a `History`."""

    def __init__(self, history: History, picks: IntArray) -> None:
        self._history = history
        self._picks = picks
        self.window = max(4, round(WINDOW_SECONDS * history.sfreq))
        self.hop = max(1, round(HOP_SECONDS * history.sfreq))
        freqs = np.fft.rfftfreq(self.window, 1 / history.sfreq)
        self.freqs = freqs[: max(2, int(np.sum(freqs <= TOP_HZ)))]
        self._length = max(1, history.span // self.hop)
        self._ring = np.full((self._length, len(picks), len(self.freqs)), np.nan, np.float32)
        self._levels: dict[str, tuple[FloatArray, int]] = {}
        self._next = 0

    @property
    def stop(self) -> int:
        """The sample at which the newest window ends."""
        return (self._next - 1) * self.hop

    def restart(self) -> None:
        """Forget the windows, but not the level at rest."""
        self._ring[:] = np.nan
        self._next = 0

    def catch_up(self) -> None:
        """Compute the spectra of the windows that have ended since the last call."""
        history = self._history
        newest = history.stop // self.hop
        for index in range(max(self._next, newest - self._length + 1), newest + 1):
            self._ring[index % self._length] = self._spectrum(index * self.hop)
            if index * self.hop - self.window >= history.start:
                self._learn(_RECENT, self._ring[index % self._length])
            self._sort(index - min(round(_SETTLE_SECONDS / HOP_SECONDS), self._length - 1))
        self._next = newest + 1

    def frames(self, rows: IntArray, n: int | None = None) -> FloatArray:
        """The last `n` windows (or all), oldest first, shape (n, n_rows, n_freqs)."""
        order = np.arange(self._next - (n or self._length), self._next) % self._length
        frames: FloatArray = self._ring[np.ix_(order, rows)]
        return frames

    def around(self, sample: int, hops: IntArray) -> FloatArray | None:
        """The windows that end so many hops after a sample, (n_hops, n_picks, n_freqs), if held."""
        indices = sample // self.hop + hops
        if indices[-1] >= self._next or indices[0] < self._next - self._length:
            return None
        return np.asarray(self._ring[indices % self._length])

    def recent(self, rows: IntArray) -> FloatArray:
        """The last few seconds' power, shape (n_rows, n_freqs)."""
        return self._levels[_RECENT][0][rows] if _RECENT in self._levels else self._ring[0, rows]

    @property
    def reference(self) -> str:
        """What `at_rest` averages: rest trials, the time between cues, or failing those, all."""
        return next((name for name in (_REST, _BETWEEN) if name in self._levels), _ALL)

    def at_rest(self, rows: IntArray) -> FloatArray:
        """The power that changes are measured from, shape (n_rows, n_freqs)."""
        if self.reference in self._levels:
            return self._levels[self.reference][0][rows]
        return finite_mean(self.frames(rows), axis=0)

    def _spectrum(self, stop: int) -> FloatArray | float:
        if stop - self.window < self._history.start:
            return np.nan
        data = self._history.read(self._picks, stop - self.window, stop)
        return density(data, self._history.sfreq)[:, : len(self.freqs)]

    def _sort(self, index: int) -> None:
        stop = index * self.hop
        if stop - self.window < self._history.start:
            return
        power = self._ring[index % self._length]
        self._learn(_ALL, power)
        if kind := self._kind(stop - self.window, stop):
            self._learn(kind, power)

    def _kind(self, start: int, stop: int) -> str | None:
        cues = [cue for cue in self._history.cues if cue.duration]
        reaction = _REACTION_SECONDS * self._history.sfreq
        for cue in cues:
            end = cue.sample + cue.duration
            if cue.label == _REST and cue.sample + reaction <= start and stop <= end:
                return _REST
            if cue.sample < stop and start < end:
                return None
        return _BETWEEN if any(cue.sample < start for cue in cues) else None

    def _learn(self, kind: str, power: FloatArray) -> None:
        level, count = self._levels.get(kind, (power.copy(), 0))
        weight = max(
            1 / (count + 1),
            HOP_SECONDS / (_RECENT_SECONDS if kind == _RECENT else _REST_MEMORY_SECONDS),
        )
        with np.errstate(invalid="ignore"):
            blended = np.where(np.isfinite(level), level + weight * (power - level), power)
        self._levels[kind] = (np.where(np.isfinite(power), blended, level), count + 1)
