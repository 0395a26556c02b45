"""Sham feedback: each trial shows what one of a donor's showed. The donor may be made up."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from random import Random

from megbci_gui.core.events import GO, ONSET
from megbci_gui.tasks.base import TaskEvent
from megbci_gui.tasks.grasp import GraspSettings
from megbci_gui.tasks.hand import hand_speed
from megbci_gui.tasks.settings import bounds

# A made-up donor's probability of a grasp wanders around these levels.
_CLOSING, _OPEN, _STRUGGLING = 0.93, 0.3, 0.62
_SPREAD, _MEMORY = 0.09, 0.8  # of that wandering, and its correlation from step to step
_STEP_SECONDS = 0.05
_REACTION = (0.12, 0.3)  # as shares of the shortest such trial
_FURTHEST_IN_A_MISS = 0.25  # of the hand's stroke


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


def random_trials(
    task: GraspSettings, rates: Mapping[str, float], seed: int
) -> tuple[DonorTrial, ...]:
    """Grasps and rests for a run of the hand. Each is a hit by the chance that `rates` gives."""
    random, trials, level = Random(f"sham {seed}"), [], _OPEN
    for label in ["grasp", "rest"] * task.blocks:
        is_hit = random.random() < rates[label]
        span = bounds(task.grasp_seconds if label == "grasp" else task.rest_seconds)
        reaction = min(*span, 3.0) * random.uniform(*_REACTION)
        if label == "rest":
            before, level = level, _OPEN if is_hit else _CLOSING
        elif is_hit:
            before, level = level, _CLOSING
        else:  # The hand first opens from any false closure, and then barely stirs.
            before, level, reaction = _OPEN, _STRUGGLING, max(bounds(task.close_seconds))
        times = [_STEP_SECONDS * step for step in range(int(max(span) / _STEP_SECONDS) + 1)]
        levels = [before if time < reaction else level for time in times]
        trials.append(DonorTrial(label, {}, times, _wandering(levels, task, random)))
        level = _OPEN if level == _STRUGGLING else level
    return tuple(trials)


def _wandering(levels: list[float], task: GraspSettings, random: Random) -> list[tuple[float, ...]]:
    """The probabilities of rest and of grasp. A struggling hand is kept well under half closed."""
    values: list[tuple[float, ...]] = []
    noise, closure, stroke = random.gauss(0, _SPREAD), 0.0, min(bounds(task.close_seconds))
    for level in levels:
        noise = _MEMORY * noise + random.gauss(0, _SPREAD * (1 - _MEMORY**2) ** 0.5)
        grasp = min(max(level + noise * (2 if level == _STRUGGLING else 1), 0.0), 1.0)
        if level == _STRUGGLING:
            grasp = _OPEN if closure > _FURTHEST_IN_A_MISS else grasp
            closure = max(closure + float(hand_speed(grasp)) * _STEP_SECONDS / stroke, 0.0)
        values.append((1 - grasp, grasp))
    return values
