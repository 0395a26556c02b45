"""Sham feedback, yoked trial by trial: each trial shows what one of a donor's trials showed."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from megbci_gui.core.events import GO, ONSET
from megbci_gui.tasks.base import TaskEvent


@dataclass(frozen=True)
class DonorTrial:
    """The outputs behind a trial's feedback. Times are seconds from its cue."""

    label: str
    moments: dict[str, float]  # of the go and the onset, if the task gave them as it ran
    times: list[float]
    values: list[tuple[float, ...]]


class Yoke:
    """Gives the k-th trial of a class the donor's k-th trial of that class, and then starts over.

    So the subject sees the donor's successes and failures, in time with their own cues.
    """

    def __init__(self, trials: Iterable[DonorTrial]) -> None:
        self._trials: dict[str, list[DonorTrial]] = {}
        for trial in trials:
            self._trials.setdefault(trial.label, []).append(trial)
        self._used: Counter[str] = Counter()
        self._trial = next(iter(self._trials.values()))[0]
        self._cue_time = 0.0

    def follow(self, events: Iterable[TaskEvent], time: float) -> None:
        """Take the events of the frame at `time`."""
        for event in events:
            if event.is_cue:  # The donor may never have had its class.
                donors = self._trials.get(event.label) or [self._trial]
                self._trial = donors[self._used[event.label] % len(donors)]
                self._used[event.label] += 1
                self._cue_time = time - event.seconds_ago
            elif event.label in (GO, ONSET) and not event.seconds_ago:
                self._cue_time = time - self._trial.moments.get(event.label, time - self._cue_time)

    def values(self, time: float) -> tuple[float, ...]:
        """The donor's output at this point of the trial; past its end, the last one."""
        trial = self._trial
        return trial.values[max(bisect_right(trial.times, time - self._cue_time + 1e-3) - 1, 0)]
