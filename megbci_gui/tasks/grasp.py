"""Grasp and rest (Foldes et al. 2011), with a virtual hand in closed loop."""

import math
from typing import ClassVar, Literal

import numpy as np

from megbci_gui.core.events import HIT, MISS
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.hand import HandFrame, HandTrial, hand_measures, hand_speed, replay_hand
from megbci_gui.tasks.scene import Cross, HandPicture, Scene
from megbci_gui.tasks.scripted import ABORTED, TIMEOUT, Script, ScriptedTask
from megbci_gui.tasks.settings import Count, Degrees, Seconds, Setup, TaskSettings, Wait


class GraspSettings(TaskSettings):
    labels = ("grasp", "rest", HIT, MISS, TIMEOUT, ABORTED)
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


class GraspTask(ScriptedTask[GraspSettings]):
    settings_class = GraspSettings

    def __init__(self, settings: GraspSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._closure = 0.0
        self._hand_trials: list[HandTrial] = []

    def plan(self) -> list[str]:
        return ["grasp", "rest"] * self.settings.blocks

    def trial_seconds(self) -> float:
        return (self.settings.grasp_seconds + self.settings.rest_seconds) / 2

    def idle_scene(self) -> Scene:
        if self.setup.revision > 1:
            self._move_by(-1.0)
        return self._scene("rest")

    def on_pause(self) -> None:
        if self.setup.revision > 1:
            self._closure = 0.0

    def result(self) -> TaskResult | None:
        if trials := self._hand_trials:
            closures = replay_hand(trials)
            hits = np.array([t.is_hit(c) for t, c in zip(trials, closures, strict=True)])
            self.scoreboard.own_outcomes = hits[:, 0].tolist()
            self.scoreboard.hit_chance = float(hits[:, 1:].mean())
            self.scoreboard.measures = hand_measures(trials, [rows[0] for rows in closures])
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
        scored_from = min(self.settings.unscored_seconds, seconds / 2)
        trial = HandTrial(label == "grasp", scored_from, self._closure)
        votes, travel, lost = [], 0.0, 0
        for elapsed in self.frames(seconds):
            speed = self._speed(wanted)
            self._move_by(speed)
            trial.frames.append(self._hand_frame(elapsed, wanted))
            if elapsed >= scored_from:
                travel += speed
                if self.feedback.raw is None:
                    lost += 1
                else:
                    votes.append(self.feedback.decided(self.feedback.raw))
            yield self._scene(label)
        if lost >= len(votes):
            self.scoreboard.judge(label, None)
            return TIMEOUT
        self.scoreboard.judge(label, max(self.feedback.outputs, key=votes.count))
        if self.setup.revision == 1:
            return HIT if travel * wanted > 0 else MISS
        self._hand_trials.append(trial)
        return HIT if trial.is_hit(trial.drawn) else MISS

    def _speed(self, wanted: float) -> float:
        """Positive closes, and 1 is the usual pace. With no signal the hand opens."""
        bias, first_revision = self.inputs.feedback_settings.bias, self.setup.revision == 1
        if self.feedback.smoothed is None:
            return 0.0 if first_revision else -1.0
        rest, grasp = self.feedback.smoothed
        if first_revision:
            return self.feedback.mix(1.0 if grasp - rest + bias > 0 else -1.0, wanted)
        return self.feedback.mix(float(hand_speed(grasp, bias)), wanted)

    def _move_by(self, speed: float) -> None:
        step = speed * self.frame_seconds / self.settings.close_seconds
        self._closure = min(max(self._closure + step, 0.0), 1.0)

    def _hand_frame(self, elapsed: float, wanted: float) -> HandFrame:
        feedback_settings, own = self.inputs.feedback_settings, self.feedback.own
        return HandFrame(
            elapsed,
            own[1] if own else math.nan,
            feedback_settings.bias,
            (1 - feedback_settings.assistance) * feedback_settings.gain,
            feedback_settings.assistance * wanted,
            self.frame_seconds / self.settings.close_seconds,
            self._closure,
        )

    def _scene(self, label: str) -> Scene:
        size, height = self.settings.cross_degrees, self.settings.hand_degrees
        if self.setup.output_type is None:
            cue = Cross("cue", (0.0, 0.0), size, palette.GREEN)
            return Scene((cue,) if label == "grasp" else ())
        hand = HandPicture("hand", (0.0, -1.0), height, self._closure, self.setup.hand)
        # At the centre, the cue asks for no eye movement.
        above = 0.0 if self.setup.revision > 1 else (height + size) / 2 - 0.5
        cue = Cross("cue", (0.0, above), size, palette.GREEN)
        return self.scene(hand, cue) if label == "grasp" else self.scene(hand)
