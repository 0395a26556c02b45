"""The contract of a task: inputs in, a scene and events out, and nothing else."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Protocol

from megbci_gui.core.control import Control, FeedbackSettings
from megbci_gui.core.scores import Score
from megbci_gui.core.types import Point
from megbci_gui.tasks.scene import Scene

_MEASURES = {
    "hits": "Hits",
    "trials": "Trials",
    "false_closures_per_minute": "False closures a minute",
    "scored_rest_seconds": "Rest in which they were counted (s)",
    "share_of_rest_closed": "Share of rest over half closed",
    "share_of_grasps_closed": "Share of grasps past half closed",
    "time_to_close_seconds": "Time to close (s)",
    "forced_openings": "Times that the hand had to be forced open",
    "hold_seconds": "Hold time at the end (s)",
    "time_to_target_seconds": "Time to target (s)",
    "path_efficiency": "Path efficiency (1 is straight)",
    "shown_hits": "Hits that the sham showed",
    "shown_time_to_target_seconds": "The sham's time to target (s)",
    "shown_path_efficiency": "The sham's path efficiency",
    "goals": "Goals reached",
    "threshold": "Threshold at the end (rest was -1, moving 1)",
    "unscored_trials": "Trials with no decision",
    "bits_per_minute": "Information rate (bit/min)",
}


@dataclass(frozen=True, slots=True)
class Inputs:
    """All that a task learns in one frame.

    `time` is seconds since the run's first frame, and goes on during a pause. `control` is the
    newest decoder output, repeated until the next; it is None while the signal is lost. In a sham
    run, feedback follows the values in `sham` instead, and the score still follows `control`.
    """

    time: float
    joystick: Point = (0.0, 0.0)  # -1 to 1, up positive
    buttons: int = 0  # one bit each
    control: Control | None = None
    feedback_settings: FeedbackSettings = field(default_factory=FeedbackSettings)
    paused: bool = False
    sham: tuple[float, ...] | None = None


@dataclass(frozen=True, slots=True)
class TaskEvent:
    """An event of this frame or, if `seconds_ago` is above 0, one recognised in hindsight.

    The paradigm's tables give a label its trigger code, picture and sound.
    """

    label: str
    trial: int | None = None
    duration: float = 0.0  # in seconds
    seconds_ago: float = 0.0
    hidden: bool = False  # It tells of feedback that the subject does not get.

    @property
    def is_presented(self) -> bool:
        """Whether it may send its trigger code, and give its picture and sound."""
        return not (self.seconds_ago or self.hidden)

    @property
    def is_cue(self) -> bool:
        return self.duration > 0 and self.trial is not None


@dataclass(frozen=True, slots=True)
class Frame:
    scene: Scene
    events: tuple[TaskEvent, ...] = ()
    succeeded: bool = False  # The subject learns of a success in this frame, and may be rewarded.


@dataclass(frozen=True, slots=True)
class TaskProgress:
    trials_done: int
    trials_total: int
    seconds_left: float


@dataclass(frozen=True, slots=True)
class TaskResult:
    """How a closed-loop run went.

    `score` judges the decoder's own output, and `hits` what it achieved in the task.
    `measures` holds counts, times and rates, named with their units, and always `assistance`, the
    mean share of help given.
    """

    score: Score
    measures: dict[str, float]
    hits: Score | None = None

    never_decoded: tuple[str, ...] = ()  # classes that were asked for, and never came

    @property
    def headline(self) -> str:
        """The result in one line: the hits, in a task that has them, and any help or sham."""
        notes = []
        if self.hits is None:
            text = str(self.score)
        else:
            hits = self.hits
            text = (
                f"{'simulated: ' if hits.simulated else ''}{round(hits.value * hits.n)} of "
                f"{hits.n} hits ({100 * hits.value:.0f} %; chance {100 * hits.chance:.0f} %; "
                f"{hits.p_text})"
            )
        if share := self.measures.get("assistance"):
            notes.append(f"assisted by {100 * share:.3g} %")
        if (shown := self.measures.get("shown_hits")) is not None:
            notes.append(f"from the subject's own signal; the sham showed {shown:.0f}")
        return ", ".join([text, *notes])

    def details(self) -> list[str]:
        """What stands under the headline, one figure to a line."""
        lines = [
            f"{title}: {self.measures[key]:.3g}"
            for key, title in measure_titles(self.measures).items()
            if key not in ("hits", "trials", "shown_hits", "assistance")
        ]
        if self.never_decoded:
            lines.append(f"Never decoded: {', '.join(self.never_decoded)}")
        return [*lines, f"Decoder's own output: {self.score}"] if self.hits else lines

    def labelled(self, simulated: bool) -> "TaskResult":
        """The result with its scores marked as simulated, or as not."""
        hits = self.hits and replace(self.hits, simulated=simulated)
        return replace(self, score=replace(self.score, simulated=simulated), hits=hits)


def measure_titles(keys: Collection[str]) -> dict[str, str]:
    """How people read each of these measures, the known ones first."""
    titles = {key: title for key, title in _MEASURES.items() if key in keys}
    return titles | {key: key.replace("_", " ").capitalize() for key in keys if key not in titles}


class Task(Protocol):
    """A pure state machine: the same seed and inputs give the same frames."""

    @property
    def finished(self) -> bool: ...

    def step(self, inputs: Inputs) -> Frame:
        """Advance one frame. Pausing aborts the trial under way, which is then repeated."""

    def progress(self) -> TaskProgress:
        """The trials done, and the time left."""

    def result(self) -> TaskResult | None:
        """The score so far; None in open loop."""
