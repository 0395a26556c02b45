"""Power around the cues, averaged as the trials come in."""

from collections import defaultdict, deque

import numpy as np

from megbci_gui.console.models.history import History
from megbci_gui.console.models.spectra import HOP_SECONDS, WINDOW_SECONDS, RunningSpectra
from megbci_gui.core.events import SPOILING_LABELS, Event
from megbci_gui.core.types import FloatArray

# The ends of a trial's windows, in hops from its cue.
_HOPS = np.arange(-5, 33)
TIMES = _HOPS * HOP_SECONDS - WINDOW_SECONDS / 2  # their middles, in seconds
_REACTION_SECONDS, _LONGEST_SECONDS, _USUAL_SECONDS = 0.5, 2.5, 2.0
_MOST_CLASSES, _MOST_TRIALS = 8, 60  # of each class, in the map
_REST = "rest"


class TrialAverages:
    """The reference is the rest trials or, with none, the second before each cue."""

    def __init__(self, history: History, spectra: RunningSpectra) -> None:
        self._history, self._spectra = history, spectra
        self.revision = 0  # changes whenever the averages do
        self.clear()

    def clear(self) -> None:
        """Forget the trials so far."""
        self._seen = {cue.sample for cue in self._history.cues}
        self._sums: dict[str, FloatArray] = {}
        self._counts: dict[str, int] = defaultdict(int)
        # Each trial's power while active and before its cue, shape (2, n_picks, n_freqs).
        self._trials = defaultdict[str, deque[FloatArray]](lambda: deque(maxlen=_MOST_TRIALS))
        self.revision += 1

    @property
    def classes(self) -> list[str]:
        """Those that are compared with the reference."""
        return sorted(label for label in self._sums if label != _REST)

    @property
    def reference(self) -> str:
        return _REST if _REST in self._sums else "baseline"

    @property
    def n_trials(self) -> int:
        return sum(self._counts.values())

    def catch_up(self) -> None:
        """Add each trial that has ended since the last call."""
        for cue in self._history.cues:
            if (
                cue.sample not in self._seen
                and (found := self._spectra.around(cue.sample, _HOPS)) is not None
            ):
                self._add(cue, found)

    def trials(self, label: str | None) -> tuple[list[FloatArray], list[FloatArray]]:
        """Each trial's power, (n_picks, n_freqs), in a class or in all, and in the reference."""
        own = [t for name in self.classes if label in (None, name) for t in self._trials[name]]
        rest = [t[0] for t in self._trials[_REST]] if _REST in self._sums else [t[1] for t in own]
        return [trial[0] for trial in own], rest

    def course(self, label: str | None) -> FloatArray | None:
        """The mean power at `TIMES`, shape (n_times, n_picks, n_freqs)."""
        names = [name for name in self.classes if label in (None, name)]
        if not names:
            return None
        return np.asarray(sum(self._sums[n] for n in names) / sum(self._counts[n] for n in names))

    def _add(self, cue: Event, windows: FloatArray) -> None:
        history = self._history
        if np.isnan(windows).all(axis=(1, 2)).any():  # Part of it came before a start or a seek.
            return
        self._seen.add(cue.sample)
        spoilt = (e for e in history.events if e.label in SPOILING_LABELS and e.trial == cue.trial)
        if (cue.trial is not None and any(spoilt)) or len({*self._sums, cue.label}) > _MOST_CLASSES:
            return
        seconds = cue.duration / history.sfreq if cue.duration > 1 else _USUAL_SECONDS
        ends = _HOPS * HOP_SECONDS
        first = _REACTION_SECONDS + WINDOW_SECONDS - 1e-6
        active = (ends >= first) & (ends <= np.clip(seconds, first + 0.01, _LONGEST_SECONDS))
        periods = [windows[chosen].mean(axis=0) for chosen in (active, _HOPS <= 0)]
        self._trials[cue.label].append(np.array(periods))
        self._sums[cue.label] = self._sums.get(cue.label, 0) + windows
        self._counts[cue.label] += 1
        self.revision += 1


def contrast(
    active: FloatArray, reference: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """From band power, shape (n_trials, n_sites): the change in %, signed r², and a certainty.

    The certainty is 1 where a t test of log power gives p < 0.005, and 0.1 at p = 0.2.
    """
    from scipy.special import stdtr

    with np.errstate(all="ignore"):
        logs = np.log(np.vstack([active, reference]))
        group = np.repeat([1.0, 0.0], [len(active), len(reference)])
        logs, group = logs - logs.mean(axis=0), group - group.mean()
        r = group @ logs / np.linalg.norm(group) / np.linalg.norm(logs, axis=0)
        free = len(group) - 2
        p = 2 * stdtr(free, -np.abs(r) * np.sqrt(free / np.maximum(1 - r**2, 1e-12)))
        certainty = (np.log(p) / np.log(0.005)).clip(0, 1) ** 2
        return 100 * (active.mean(axis=0) / reference.mean(axis=0) - 1), r * np.abs(r), certainty
