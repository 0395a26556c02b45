"""Grasp and rest (Foldes et al. 2011), with a virtual hand in closed loop."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from megbci_gui.core.events import FORCED_OPEN, HIT, MISS
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.hand import (
    HandFrame,
    Hands,
    HandTrial,
    hand_measures,
    hand_speed,
    replay_hand,
)
from megbci_gui.tasks.scene import Cross, HandPicture, Scene
from megbci_gui.tasks.scripted import ABORTED, TIMEOUT, Script, ScriptedTask
from megbci_gui.tasks.settings import Count, Degrees, Seconds, Setup, TaskSettings, Wait

_HOLD_STEP_SECONDS = 0.3  # A hit and a miss together change an adaptive hold by this much.
_HOLD_SLACK_SECONDS = 0.1  # The longest hold leaves this much of the scored time.


class GraspSettings(TaskSettings):
    labels = ("grasp", "rest", HIT, MISS, TIMEOUT, ABORTED, FORCED_OPEN)
    output_types = ("grasp",)
    short: ClassVar[dict[str, float]] = {"blocks": 10}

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

    def scored_from(self, trial_seconds: float) -> float:
        """The seconds after its cue from which a trial of this length is scored."""
        return min(self.unscored_seconds, trial_seconds / 2)

    @property
    def longest_hold_seconds(self) -> float:
        scored = self.grasp_seconds - self.scored_from(self.grasp_seconds)
        return max(round(scored - _HOLD_SLACK_SECONDS, 6), 0.0)

    @model_validator(mode="after")
    def _hold_fits_in_a_grasp(self) -> Self:
        if self.hold_seconds > self.longest_hold_seconds:
            raise ValueError(
                f"hold_seconds is {self.hold_seconds:g}, but a grasp of {self.grasp_seconds:g} s "
                f"allows at most {self.longest_hold_seconds:g}; shorten it, or raise grasp_seconds"
            )
        return self


class GraspTask(ScriptedTask[GraspSettings]):
    settings_class = GraspSettings

    def __init__(self, settings: GraspSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._hand_trials: list[HandTrial] = []
        self._hold_seconds = settings.hold_seconds
        self._limit = settings.longest_closed_rest_seconds
        self._hand, self._n_forced = Hands(1, self._limit), 0
        self._shown = 0.0  # The gate holds back only this, and not the hand that is judged.

    @property
    def _closure(self) -> float:
        return float(self._hand.closure[0])

    def plan(self) -> list[str]:
        return ["grasp", "rest"] * self.settings.blocks

    def trial_seconds(self) -> float:
        return (self.settings.grasp_seconds + self.settings.rest_seconds) / 2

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
        seconds = self.settings.grasp_seconds if label == "grasp" else self.settings.rest_seconds
        self.begin()
        self.emit(label, seconds)
        if self.setup.output_type is None:
            yield from self.show(self._scene(label), seconds)
            self.conclude()
        else:
            self.conclude((yield from self._drive_hand(label, seconds)))

    def _drive_hand(self, label: str, seconds: float) -> Script[str]:
        """Let the decoder move the hand. Its score is for the class that it favoured most often."""
        wanted = 1.0 if label == "grasp" else -1.0
        scored_from = self.settings.scored_from(seconds)
        trial = HandTrial(label == "grasp", scored_from, self._closure, [], self._hold_seconds)
        votes, lost = [], 0
        for elapsed in self.frames(seconds):
            self._move_by(self._speed(wanted), in_rest=not trial.grasp)
            trial.frames.append(self._hand_frame(elapsed, wanted))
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

    def _judge(self, trial: HandTrial) -> bool:
        """Whether a finished trial is a hit."""
        self._hand_trials.append(trial)
        is_hit = bool(trial.is_hit(trial.closure))
        if trial.grasp:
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
        seconds, stroke = self.frame_seconds, self.settings.close_seconds
        change, opening = speed * seconds / stroke, seconds / stroke
        was_held_open = self._hand.held_open[0]
        self._hand.move(change, opening, seconds * in_rest)
        if self._hand.held_open[0] and not was_held_open:
            self._n_forced += 1
            self.emit(FORCED_OPEN)
        if self._hand.held_open[0] or (in_rest and self.settings.close_only_in_grasp):
            change = -opening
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
            self.frame_seconds / self.settings.close_seconds,
            self.frame_seconds * (wanted < 0),
            self._closure,
        )

    def _scene(self, label: str) -> Scene:
        cue = (self._cue(),) if label == "grasp" else ()
        if self.setup.output_type is None:
            return Scene(cue)
        height = self.settings.hand_degrees
        hand = HandPicture("hand", (0.0, -1.0), height, self._shown, self.setup.hand)
        return self.scene(hand, *cue)

    def _cue(self) -> Cross:
        # At the centre, it asks for no eye movement.
        return Cross("cue", (0.0, 0.0), self.settings.cross_degrees, palette.GREEN)
