"""Sham feedback: each trial shows what one of a donor's showed. The donor may be made up."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from random import Random

from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.events import GO, ONSET
from megbci_gui.tasks.base import TaskEvent
from megbci_gui.tasks.grasp import GraspSettings
from megbci_gui.tasks.hand import hand_speed
from megbci_gui.tasks.settings import bounds, usual

# A made-up donor's probability of a grasp wanders around these levels.
_CLOSING, _OPEN, _STRUGGLING = 0.95, 0.25, 0.63
_SPREAD, _MEMORY = 0.09, 0.8  # of that wandering, and its correlation from step to step
_STEP_SECONDS = 0.05
_REACTION = (0.12, 0.3)  # as shares of the shortest such trial
_NEARLY_OPEN, _WELL_CLOSED = 0.3, 0.65  # of the hand's stroke
_EARLIEST_SLIP = 0.6  # seconds into a rest, so that the hand passes half closed while it is scored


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
    task: GraspSettings, feedback: FeedbackSettings, rates: Mapping[str, float], seed: int
) -> tuple[DonorTrial, ...]:
    """Grasps and rests for a run of the hand. Each is a hit by the chance that `rates` gives."""
    random = Random(f"sham {seed}")
    donor = _MadeUpDonor(task, random)
    return tuple(
        donor.trial(label, random.random() < rates[label], feedback.after(number))
        for number, label in enumerate(["grasp", "rest"] * task.blocks)
    )


class _MadeUpDonor:
    """Watches the hand that its outputs will give, with any help, to hit or miss as it is told."""

    def __init__(self, task: GraspSettings, random: Random) -> None:
        self._task, self._random = task, random
        self._closure, self._level, self._noise = 0.0, _OPEN, 0.0

    def trial(self, label: str, is_hit: bool, feedback: FeedbackSettings) -> DonorTrial:
        is_grasp = label == "grasp"
        span = self._task.grasp_seconds if is_grasp else self._task.rest_seconds
        reaction = min(*bounds(span), 3.0) * self._random.uniform(*_REACTION)
        trial, end = DonorTrial(label, {}, [], []), (self._closure, self._level)
        slip = "to come"  # the false closure that makes a rest a miss
        for step in range(int(max(bounds(span)) / _STEP_SECONDS) + 1):
            time = step * _STEP_SECONDS
            if is_grasp and not is_hit:
                self._level = _OPEN if self._closure > _NEARLY_OPEN else _STRUGGLING
            elif time >= reaction:
                if slip == "to come" and self._closure < _NEARLY_OPEN and time >= _EARLIEST_SLIP:
                    slip = "under way"
                elif slip == "under way" and self._closure > _WELL_CLOSED:
                    slip = "over"
                self._level = (
                    _CLOSING if is_grasp or (slip == "under way" and not is_hit) else _OPEN
                )
            grasp = self._move(1.0 if is_grasp else -1.0, feedback)
            trial.times.append(time)
            trial.values.append((1 - grasp, grasp))
            end = (self._closure, self._level) if time <= usual(span) else end
        self._closure, self._level = end
        return trial

    def _move(self, wanted: float, feedback: FeedbackSettings) -> float:
        """The next probability of a grasp, by which the hand is moved as the task will move it."""
        step = self._random.gauss(0, _SPREAD * (1 - _MEMORY**2) ** 0.5)
        self._noise = _MEMORY * self._noise + step
        grasp = min(max(self._level + self._noise, 0.0), 1.0)
        speed = float(hand_speed(grasp, feedback.bias))
        speed *= (1 - feedback.assistance) * (feedback.gain if speed > 0 else 1)
        change = (speed + feedback.assistance * wanted) * _STEP_SECONDS
        self._closure = min(max(self._closure + change / usual(self._task.close_seconds), 0.0), 1.0)
        return grasp
