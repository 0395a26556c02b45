"""Train one rhythm in one place, with a bar or the two-target cursor of Mellinger et al. (2007)."""

import math
from collections import deque
from statistics import fmean
from typing import ClassVar, Literal

from pydantic import Field

from megbci_gui.core.events import HIT, MISS
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.scene import WHITE, Circle, Item, Line, Polygon, Scene
from megbci_gui.tasks.scripted import ABORTED, TIMEOUT, Script, ScriptedTask
from megbci_gui.tasks.settings import Count, Seconds, Setup, Span, TaskSettings, Wait, usual

_LARGEST_LEVEL = 4.0
_TARGET_DEGREES = 3.0  # above and below the centre, near enough to be seen without looking
_BAR_SECONDS = 0.3  # the time constant of the bar's height


class RhythmSettings(TaskSettings):
    labels = ("move", "rest", HIT, MISS, TIMEOUT, ABORTED)
    output_types = ("rhythm",)
    short: ClassVar[dict[str, float]] = {"blocks": 8}
    can_hide_feedback = True

    kind: Literal["rhythm"] = "rhythm"
    """Which task this is."""
    display: Literal["bar", "cursor"] = "bar"
    """A bar whose height is the rhythm's change, or a cursor that it moves up or down."""
    blocks: Count = 20
    """Pairs of an upper target, to move or imagine moving for, and a lower one, to rest for."""
    lead_seconds: Seconds = 10.0
    """The rest before the first trial and after a pause, which gives the baseline."""
    cue_seconds: Wait = 1.0
    """From the target until feedback starts."""
    feedback_seconds: Seconds = 3.0
    """How long feedback lasts."""
    outcome_seconds: Seconds = 0.6
    """How long the outcome stays up."""
    rest_seconds: Span = (1.5, 2.0)
    """Shortest and longest rest between trials."""
    threshold_trials: int = Field(5, ge=0, le=1000)
    """The threshold lies midway between this many recent trials of each target. 0 fixes it."""


class RhythmTask(ScriptedTask[RhythmSettings]):
    """The level is the decoder's log odds: -1 at rest and 1 when moving, as in training.

    The threshold starts from the run's own baseline, and adapts only to finished trials, with both
    targets weighing alike. So it cannot lean toward the target that is on the screen.
    """

    settings_class = RhythmSettings

    def __init__(self, settings: RhythmSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        # Each is kept for the subject's own signal, and for what is shown, which a sham replaces.
        self._own, self._shown = (_Threshold(settings.threshold_trials) for _ in range(2))

    def plan(self) -> list[str]:
        return self.shuffled(("move", "rest"), self.settings.blocks)

    def trial_seconds(self) -> float:
        s = self.settings
        return usual(s.cue_seconds, s.feedback_seconds, s.outcome_seconds, s.rest_seconds)

    def idle_scene(self) -> Scene:
        if self.number == 0 and (own := self.feedback.raw) and (shown := self.feedback.shown):
            self._own.baseline.append(_level(own))
            self._shown.baseline.append(_level(shown))
        return super().idle_scene()

    def result(self) -> TaskResult | None:
        self.scoreboard.measures = {"threshold": self._own.value}
        return super().result()

    def trial(self, label: str) -> Script[None]:
        s, sign = self.settings, 1.0 if label == "move" else -1.0
        cue_seconds, feedback_seconds = self.draw(s.cue_seconds), self.draw(s.feedback_seconds)
        self.begin()
        self.emit(label, cue_seconds + feedback_seconds)
        if self.setup.output_type is None:
            yield from self.show(self._scene(sign), cue_seconds + feedback_seconds)
            self.conclude()
        else:
            yield from self.show(self._live_scene(sign, 0.0), cue_seconds)
            yield from self._feed_back(label, sign, feedback_seconds)
        yield from self.rest(s.rest_seconds)

    def _feed_back(self, label: str, sign: float, seconds: float) -> Script[None]:
        s, own, shown = self.settings, [], []
        n_frames, height, travel = 0, 0.0, 0.0
        for elapsed in self.frames(seconds):
            n_frames, change = n_frames + 1, 0.0
            if self.feedback.raw and self.feedback.smoothed:
                own.append(_level(self.feedback.raw))
                shown.append(_level(self.feedback.smoothed))
                bias = self.inputs.feedback_settings.bias
                change = self.feedback.mix(shown[-1] - self._shown.value + bias, sign)
            travel += change * self.frame_seconds / seconds
            height += (change - height) * min(self.frame_seconds / _BAR_SECONDS, 1.0)
            place = travel if s.display == "cursor" else height / 2
            yield self._live_scene(sign, place, elapsed / seconds)
        if 2 * len(own) <= n_frames:
            self.scoreboard.judge(label, None)
            self.conclude(TIMEOUT)
            return
        self.scoreboard.judge(label, "move" if fmean(own) > self._own.value else "rest")
        self._own.add(label, fmean(own))
        self._shown.add(label, fmean(shown))
        hit = travel * sign > 0
        self.conclude(HIT if hit else MISS)
        colour = palette.GREEN if hit else palette.RED
        outcome = (
            self._scene(sign, place, 1.0, colour) if self.shows_feedback else self.idle_scene()
        )
        yield from self.show(outcome, s.outcome_seconds)

    def _live_scene(self, sign: float, place: float, done: float = 0.0) -> Scene:
        return self._scene(sign, place, done) if self.shows_live_feedback else self._scene(sign)

    def _scene(
        self,
        sign: float,
        place: float | None = None,
        done: float = 0.0,
        colour: str = palette.TARGET,
    ) -> Scene:
        """`place` is 1 at the upper target, and `done` goes from 0 to 1 across the screen."""
        is_bar = self.settings.display == "bar"
        y = _TARGET_DEGREES * min(max(place or 0.0, -1.0), 1.0)
        items: list[Item] = [
            Circle("target", (0.0 if is_bar else 3.0, sign * (_TARGET_DEGREES + 1)), 0.9, colour)
        ]
        if place is not None and is_bar:
            items.append(
                Polygon("bar", ((-0.9, 0.0), (0.9, 0.0), (0.9, y), (-0.9, y)), palette.TRACE)
            )
            items.append(Line("threshold", ((-1.6, 0.0), (1.6, 0.0)), 0.08, palette.GREY))
        elif place is not None:
            items.append(Circle("cursor", (6 * done - 3, y), 0.35, WHITE))
        return self.scene(*items)


class _Threshold:
    """0 is midway between rest and moving as they were in training, and rest was at -1."""

    def __init__(self, n_trials: int) -> None:
        self.baseline: list[float] = []
        self._trials = {label: deque[float](maxlen=n_trials) for label in ("move", "rest")}

    def add(self, label: str, level: float) -> None:
        self._trials[label].append(level)

    @property
    def value(self) -> float:
        if min(map(len, self._trials.values())) > 0:
            return fmean(map(fmean, self._trials.values()))
        return fmean(self.baseline) + 1 if self.baseline else 0.0


def _level(probabilities: tuple[float, ...]) -> float:
    rest, move = (max(value, 1e-9) for value in probabilities)
    return min(max(math.log(move / rest), -_LARGEST_LEVEL), _LARGEST_LEVEL)
