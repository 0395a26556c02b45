"""Grasp and rest (Foldes et al. 2011), with a virtual hand in closed loop."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from megbci_gui.core.events import FORCED_OPEN, HAND_CLOSED, HIT, MISS
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.hand import (
    HALF_CLOSED,
    HandFrame,
    Hands,
    HandTrial,
    hand_measures,
    hand_speed,
    replay_hand,
)
from megbci_gui.tasks.scene import (
    BLACK,
    CROSS_THICKNESS,
    Circle,
    Cross,
    HandPicture,
    Item,
    Line,
    Scene,
)
from megbci_gui.tasks.scripted import ABORTED, FIXATION, TIMEOUT, Script, ScriptedTask, outcome_mark
from megbci_gui.tasks.settings import (
    Count,
    Degrees,
    Seconds,
    Setup,
    TaskSettings,
    Wait,
    bounds,
    usual,
)

_HOLD_STEP_SECONDS = 0.3  # A hit and a miss together change an adaptive hold by this much.
_HOLD_SLACK_SECONDS = 0.1  # The longest hold leaves this much of the scored time.
_BORDER_DEGREES = 0.18  # around the cross, where it lies on the hand


class GraspSettings(TaskSettings):
    labels = ("grasp", "rest", HAND_CLOSED, HIT, MISS, TIMEOUT, ABORTED, FORCED_OPEN)
    output_types = ("grasp",)
    short: ClassVar[dict[str, float]] = {"blocks": 10}
    can_hide_feedback = True

    kind: Literal["grasp"] = "grasp"
    """Which task this is."""
    blocks: Count = 60
    """Pairs of grasp and rest."""
    grasp_seconds: Seconds = 3.0
    """How long the green cross asks for a grasp."""
    rest_seconds: Seconds = 2.0
    """How long the rest lasts."""
    cross_degrees: Degrees = 2.0
    """Width of the cross."""
    hand_degrees: Degrees = 11.0
    """Height of the virtual hand."""
    close_seconds: Seconds = 1.2
    """Time that the hand takes to close fully, or to open, at full speed and a gain of 1."""
    unscored_seconds: Wait = 0.9
    """Time after a cue, at most half the trial, that the closed-loop score leaves out."""
    longest_closed_rest_seconds: Seconds = 5.0
    """Cued rest through which the hand may stay over half closed, before it is forced open."""
    close_only_in_grasp: bool = False
    """Let the hand close only during a grasp cue. The score is that of the ungated hand."""
    hold_seconds: Wait = 0.0
    """Time for which a grasp must keep the hand over half closed, to be a hit."""
    target_success: float | None = Field(None, gt=0, lt=1)
    """The share of grasps that should be hits. The hold time then adapts toward it."""
    outcome_seconds: Seconds = 1.5
    """With `delay_feedback`, how long the outcome of a grasp is shown."""

    def scored_from(self, trial_seconds: float, unscored_seconds: float | None = None) -> float:
        """The seconds after its cue from which a trial of this length is scored."""
        if unscored_seconds is None:
            unscored_seconds = usual(self.unscored_seconds)
        return min(unscored_seconds, trial_seconds / 2)

    @property
    def longest_hold_seconds(self) -> float:
        shortest = min(bounds(self.grasp_seconds))
        scored = shortest - self.scored_from(shortest, max(bounds(self.unscored_seconds)))
        return max(round(scored - _HOLD_SLACK_SECONDS, 6), 0.0)

    @model_validator(mode="after")
    def _hold_fits_in_a_grasp(self) -> Self:
        hold, grasp = max(bounds(self.hold_seconds)), min(bounds(self.grasp_seconds))
        if hold > self.longest_hold_seconds:
            raise ValueError(
                f"hold_seconds is {hold:g}, but a grasp of {grasp:g} s "
                f"allows at most {self.longest_hold_seconds:g}; shorten it, or raise grasp_seconds"
            )
        return self


class GraspTask(ScriptedTask[GraspSettings]):
    settings_class = GraspSettings
    rewards_each_hit = False  # A grasp is rewarded as it succeeds, and a rest not at all.

    def __init__(self, settings: GraspSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._hand_trials: list[HandTrial] = []
        # These are the rules of the run, so a range is drawn once for all its trials.
        self._hold_seconds = self.draw(settings.hold_seconds)
        self._limit = self.draw(settings.longest_closed_rest_seconds)
        self._stroke_seconds = self.draw(settings.close_seconds)
        self._unscored_seconds = self.draw(settings.unscored_seconds)
        self._hand, self._n_forced = Hands(1, self._limit), 0
        self._shown = 0.0  # The gate holds back only this, and not the hand that is judged.

    @property
    def _closure(self) -> float:
        return float(self._hand.closure[0])

    def plan(self) -> list[str]:
        return ["grasp", "rest"] * self.settings.blocks

    def trial_seconds(self) -> float:
        s = self.settings
        outcome = s.outcome_seconds if self.delays_feedback else 0.0
        return usual(s.grasp_seconds, s.rest_seconds, outcome) / 2

    def may_break_before(self, label: str) -> bool:
        return label == "grasp"

    def scene_after_break(self) -> Scene:
        # The hand that is judged stays as it was, or a break would clear the limit on a stuck one.
        self._shown = 0.0
        return self._scene("rest")

    def idle_scene(self) -> Scene:
        self._move_by(-1.0)
        return self._scene("rest")

    def on_pause(self) -> None:
        self._hand, self._shown = Hands(1, self._limit), 0.0

    def result(self) -> TaskResult | None:
        if trials := self._hand_trials:
            closures = replay_hand(trials, self._limit)
            hits = np.array([t.is_hit(c) for t, c in zip(trials, closures, strict=True)])
            self.scoreboard.own_outcomes = hits[:, 0].tolist()
            self.scoreboard.hit_chance = float(hits[:, 1:].mean())
            self.scoreboard.measures = hand_measures(trials, [rows[0] for rows in closures])
        if self._n_forced and not self.scoreboard.sham:  # which is not the subject's own doing
            self.scoreboard.measures["forced_openings"] = self._n_forced
        if self.settings.target_success:
            self.scoreboard.measures["hold_seconds"] = self._hold_seconds
        return super().result()

    def trial(self, label: str) -> Script[None]:
        s = self.settings
        seconds = self.draw(s.grasp_seconds if label == "grasp" else s.rest_seconds)
        self.begin()
        self.emit(label, seconds)
        if self.setup.output_type is None:
            yield from self.show(self._scene(label), seconds)
            self.conclude()
            return
        outcome = yield from self._drive_hand(label, seconds)
        self.conclude(outcome)
        if label == "grasp" and self.delays_feedback:
            yield from self._show_outcome(outcome)

    def _drive_hand(self, label: str, seconds: float) -> Script[str]:
        """Let the decoder move the hand. Its score is for the class that it favoured most often."""
        wanted = 1.0 if label == "grasp" else -1.0
        scored_from = self.settings.scored_from(seconds, self._unscored_seconds)
        trial = HandTrial(label == "grasp", scored_from, self._closure, [], self._hold_seconds)
        votes, lost = [], 0
        awaits_closure, awaits_success = trial.grasp, False
        for elapsed in self.frames(seconds):
            was_open = self._shown <= HALF_CLOSED
            self._move_by(self._speed(wanted), in_rest=not trial.grasp)
            trial.frames.append(self._hand_frame(elapsed, wanted))
            # A stimulator may hang on these, so they follow only the hand that is seen to close.
            if self.shows_live_feedback and self._shown > HALF_CLOSED and self.feedback.smoothed:
                if awaits_closure and was_open:
                    awaits_closure, awaits_success = False, True
                    self.emit(HAND_CLOSED)
                if awaits_success and elapsed >= scored_from and trial.is_hit(trial.closure):
                    awaits_success = False
                    self.mark_success()
            if elapsed >= scored_from:
                if self.feedback.raw is None:
                    lost += 1
                else:
                    votes.append(self.feedback.decided(self.feedback.raw))
            yield self._scene(label)
        if lost >= len(votes):
            self.scoreboard.judge(label, None)
            return TIMEOUT
        self.scoreboard.judge(label, max(self.feedback.outputs, key=votes.count))
        return HIT if self._judge(trial) else MISS

    def _show_outcome(self, outcome: str) -> Script[None]:
        """Delayed feedback: after a hit the hand closes, unless the signal is lost."""
        if outcome == HIT and self._hand_trials[-1].passed_half_closed and self.feedback.smoothed:
            self.mark_success()
        colour = palette.GREEN if outcome == HIT else palette.RED
        marks = outcome_mark(colour, (0.0, 0.0), self.settings.cross_degrees / 2)
        disc = Circle("fixation", (0.0, 0.0), 0.7 * self.settings.cross_degrees, colour)
        for _ in self.frames(self.settings.outcome_seconds):
            step = self.frame_seconds / self._stroke_seconds
            self._move_shown(step if outcome == HIT and self.feedback.smoothed else -step)
            yield self.scene(self._hand_picture(), disc, *marks)

    def _judge(self, trial: HandTrial) -> bool:
        """Whether a finished trial is a hit."""
        self._hand_trials.append(trial)
        is_hit = bool(trial.is_hit(trial.closure))
        if trial.grasp and self.shows_feedback:
            self._adapt_hold(is_hit)
        return is_hit

    def _adapt_hold(self, is_hit: bool) -> None:
        """A staircase whose steps up and down balance at the target's share of hits."""
        if target := self.settings.target_success:
            hold = self._hold_seconds + _HOLD_STEP_SECONDS * (is_hit - target)
            self._hold_seconds = min(max(hold, 0.0), self.settings.longest_hold_seconds)

    def _speed(self, wanted: float) -> float:
        """Positive closes, and 1 is the usual pace. With no signal the hand opens."""
        if self.feedback.smoothed is None:
            return -1.0
        _, grasp = self.feedback.smoothed
        speed = float(hand_speed(grasp, self.inputs.feedback_settings.bias))
        return self.feedback.mix(speed, wanted, None if speed > 0 else self._opening_gain)

    @property
    def _opening_gain(self) -> float:
        """A low gain must not slow the hand's opening."""
        return 1.0

    def _move_by(self, speed: float, in_rest: bool = False) -> None:
        seconds, stroke = self.frame_seconds, self._stroke_seconds
        change, opening = speed * seconds / stroke, seconds / stroke
        was_held_open = self._hand.held_open[0]
        self._hand.move(change, opening, seconds * in_rest)
        if self._hand.held_open[0] and not was_held_open:
            self._n_forced += 1
            self.emit(FORCED_OPEN)
        is_gated = in_rest and self.settings.close_only_in_grasp
        follows = self.shows_live_feedback and not (is_gated or self._hand.held_open[0])
        self._move_shown(change if follows else -opening)

    def _move_shown(self, change: float) -> None:
        self._shown = min(max(self._shown + change, 0.0), 1.0)

    def _hand_frame(self, elapsed: float, wanted: float) -> HandFrame:
        feedback_settings, own = self.inputs.feedback_settings, self.feedback.own
        return HandFrame(
            elapsed,
            own[1] if own else math.nan,
            feedback_settings.bias,
            (1 - feedback_settings.assistance) * feedback_settings.gain,
            (1 - feedback_settings.assistance) * self._opening_gain,
            feedback_settings.assistance * wanted,
            self.frame_seconds / self._stroke_seconds,
            self.frame_seconds * (wanted < 0),
            self._closure,
        )

    def _scene(self, label: str) -> Scene:
        cue = (self._cue(),) if label == "grasp" else ()
        if not self.shows_feedback:
            return Scene(cue)
        return self.scene(self._hand_picture(), *self._before_the_hand(cue))

    def _hand_picture(self) -> HandPicture:
        height = self.settings.hand_degrees
        return HandPicture("hand", (0.0, -1.0), height, self._shown, self.setup.hand)

    def _before_the_hand(self, cue: tuple[Cross, ...]) -> tuple[Item, ...]:
        """The cross, on some of the background's colour, since skin would hide it."""
        if not cue:
            return Circle("border", (0.0, 0.0), FIXATION.size / 2 + 0.25, BLACK), FIXATION
        size = self.settings.cross_degrees
        end, width = size / 2 + _BORDER_DEGREES, 2 * (CROSS_THICKNESS * size + _BORDER_DEGREES)
        bars = (((-end, 0.0), (end, 0.0)), ((0.0, -end), (0.0, end)))
        return *(Line("border", bar, width, BLACK) for bar in bars), *cue

    def _cue(self) -> Cross:
        # At the centre, it asks for no eye movement.
        return Cross("cue", (0.0, 0.0), self.settings.cross_degrees, palette.GREEN)
