"""Cued center-out reaches, overt or imagined (Sudre 2008), and their two closed loops."""

import math
from functools import cached_property, partial

from megbci_gui.core.events import GO, HIT, MISS, OFFSET, ONSET
from megbci_gui.core.types import Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.center_out_settings import CATCH, CenterOutSettings
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS, along, scaled
from megbci_gui.tasks.reaching import OVERSHOOT, SETTLE_SECONDS, DecodedReachTask, Trace
from megbci_gui.tasks.scene import WHITE, Circle, Scene
from megbci_gui.tasks.scripted import EARLY, FIXATION, TIMEOUT, Script
from megbci_gui.tasks.settings import Setup, usual
from megbci_gui.tasks.steering import Steering, SteeringFrame, SteeringTimes, replay_steering

CATCH_PREFIX = f"{CATCH}/"
_CATCH_STOPS = (0.3, 0.7)  # as shares of the way to the target
# With no cursor to guide it, a reach counts from this share of the way.
_UNSEEN_REACH = 0.6


class CenterOutTask(DecodedReachTask[CenterOutSettings]):
    settings_class = CenterOutSettings

    def __init__(self, settings: CenterOutSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._steered: list[tuple[str, list[SteeringFrame]]] = []
        self._reach_seconds = 0.0  # allowed in the trial under way

    @cached_property
    def _steering_times(self) -> SteeringTimes:
        s = self.settings
        return SteeringTimes(*map(self.draw, (s.steer_seconds, s.scored_seconds, s.glide_seconds)))

    def result(self) -> TaskResult | None:
        if self._steered:
            directions, frames = zip(*self._steered, strict=True)
            run_on = not self.scoreboard.sham
            hits = replay_steering(self.settings, self._steering_times, frames, run_on)
            asked = [list(DIRECTIONS).index(direction) for direction in directions]
            self.scoreboard.own_outcomes = hits[range(len(asked)), asked].tolist()
            self.scoreboard.hit_chance = float(hits[:, asked].mean())
        return super().result()

    def plan(self) -> list[str]:
        labels = self.shuffled(list(DIRECTIONS), self.settings.trials_per_target)
        if self.setup.imagined and self.setup.output_type is None:
            for label in labels[: round(self.settings.catch_share * len(labels))]:
                labels.insert(int(self.draw((0, len(labels)))), CATCH_PREFIX + label)
        return labels

    def trial_seconds(self) -> float:
        s = self.settings
        waits = usual(s.baseline_seconds, s.delay_seconds, s.hold_seconds, s.rest_seconds)
        imagining = usual(s.reaction_seconds, s.glide_seconds)
        reach = imagining if self.setup.imagined else usual(s.reach_seconds) / 2
        return waits + reach + (1.0 if self.setup.output_type else 0.0)

    def trial(self, label: str) -> Script[None]:
        direction = label.removeprefix(CATCH_PREFIX)
        self.begin()
        self._reach_seconds = self.draw(self.settings.reach_seconds)
        failure = (yield from self._hold_centre()) or (yield from self._cue(direction))
        if failure is None:
            failure = yield from self._move(direction, catch=direction != label)
        if failure is not None:
            self.conclude(failure, self.settings.attempts)
        yield from self.rest(self.settings.rest_seconds)

    # Each phase returns the label that spoils the trial, or None.

    def _hold_centre(self) -> Script[str | None]:
        seconds = self.draw(self.settings.baseline_seconds)
        since, patience = self.inputs.time, self.draw(self.settings.centre_seconds)
        for elapsed in self.frames():
            if not self._is_on(CENTRE):
                if elapsed > patience:
                    return TIMEOUT
                since = math.inf
            elif self.has_passed(since := min(since, self.inputs.time), seconds):
                break
            yield self.scene(self._centre(), FIXATION, self.cursor(self._pointer()))
        return None

    def _cue(self, direction: str) -> Script[str | None]:
        delay = self.draw(self.settings.delay_seconds)
        self.emit(direction, delay + self._reach_seconds)
        for _ in self.frames(delay):
            if not self._is_on(CENTRE):
                return EARLY
            cursor = self.cursor(self._pointer())
            yield self.scene(self._centre(), self.target(direction), FIXATION, cursor)
        if delay:
            self.emit(GO)
        return None

    def _move(self, direction: str, catch: bool) -> Script[str | None]:
        if self.setup.imagined:
            waiting = self.scene(self.target(direction), FIXATION, self.cursor(CENTRE))
            yield from self.show(waiting, self.draw(self.settings.reaction_seconds))
            self.emit(ONSET)
        if self.setup.output_type == "velocity":
            return (yield from self._steer(direction))
        if self.setup.output_type == "direction":
            return (yield from self._decode(direction))
        if self.setup.imagined:
            return (yield from self._catch(direction) if catch else self._imagine(direction))
        return (yield from self._reach(direction))

    def _reach(self, direction: str) -> Script[str | None]:
        trace: Trace = []
        place = self.place(direction)
        far_edge = self.settings.distance_degrees + self.settings.target_degrees / 2
        for _ in self.frames(self._reach_seconds):
            self.note(trace)
            if self._is_on(place):
                break
            if along(self._pointer(), direction) > far_edge:
                return OVERSHOOT
            yield self._moving(direction, self._pointer())
        else:
            return TIMEOUT
        for _ in self.frames(self.settings.hold_seconds):
            yield self._moving(direction, self._pointer(), palette.GREEN)
            self.note(trace)
            if not self._is_on(place):
                return OVERSHOOT
        self.emit_movement(trace)
        self.conclude(HIT)
        return None

    def _imagine(self, direction: str) -> Script[str | None]:
        """The cursor goes by itself. A button pressed on the way is a movement, and spoils it."""
        place, held = self.place(direction), self.inputs.buttons
        seconds = self.draw(self.settings.glide_seconds)
        for scene in self.glide(place, seconds, lambda at: self._moving(direction, at)):
            if self.inputs.buttons & ~held:
                return EARLY
            yield scene
        self.emit(OFFSET)
        arrived = self._moving(direction, place, palette.GREEN)
        yield from self.show(arrived, self.settings.hold_seconds)
        self.conclude(HIT)
        return None

    def _catch(self, direction: str) -> Script[str | None]:
        share = self.draw(_CATCH_STOPS)
        stop = scaled(self.place(direction), share)
        seconds = share * self.draw(self.settings.glide_seconds)
        yield from self.glide(stop, seconds, lambda at: self._moving(direction, at))
        self.emit(CATCH)
        held = self.inputs.buttons  # A button that is simply kept down is no answer.
        for _ in self.frames(self.settings.button_seconds):
            yield self._moving(direction, stop)
            if self.inputs.buttons & ~held:
                self.conclude(HIT)
                return None
            held = self.inputs.buttons
        self.conclude(MISS)
        return None

    def _decode(self, direction: str) -> Script[str | None]:
        if not self.setup.imagined:
            trace: Trace = []
            for _ in self.frames(self._reach_seconds):
                self.note(trace)
                if self._has_reached_out():
                    break
                yield self._moving(direction, CENTRE)
            else:
                return TIMEOUT
            for _ in self.frames(SETTLE_SECONDS):
                yield self._moving(direction, CENTRE)
                self.note(trace)
            self.emit_movement(trace)
        yield from self.show_decision(direction, partial(self._moving, direction))
        return None

    def _steer(self, direction: str) -> Script[str | None]:
        times, start = self._steering_times, self.inputs.time
        steering = Steering(self.settings, times, self.feedback, self.place(direction))
        still = self._moving(direction, CENTRE)
        trace: Trace = []
        moved = False
        for elapsed in self.frames():
            if steering.is_scoring(elapsed):
                self.note(trace)
                moved |= self._has_reached_out()
            elif steering.is_over(elapsed):
                break
            steering.advance(elapsed, self.frame_seconds, self.inputs.feedback_settings)
            colour = palette.GREEN if steering.hit else None
            yield (
                self._moving(direction, steering.place, colour)
                if self.shows_live_feedback
                else still
            )
        # A trial that ended early would tell of the hit.
        while not self.shows_live_feedback and self.inputs.time - start < max(
            times.steer, times.scored
        ):
            yield still
        if moved:
            self.emit_movement(trace)
        steering.record(self.scoreboard, direction)
        self._steered.append((direction, steering.frames))
        yield from self.show_outcome(steering.hit, steering.place, partial(self._moving, direction))
        return None

    def _pointer(self) -> Point:
        """Where the joystick puts the cursor."""
        if self.setup.imagined:
            return CENTRE
        return scaled(self.inputs.joystick, self.settings.joystick_degrees)

    def _is_on(self, place: Point) -> bool:
        return math.dist(self._pointer(), place) <= self.settings.target_degrees / 2

    def _has_reached_out(self) -> bool:
        return math.hypot(*self._pointer()) >= _UNSEEN_REACH * self.settings.distance_degrees

    def _centre(self) -> Circle:
        return Circle("centre", CENTRE, self.settings.target_degrees / 2, palette.DARK)

    def _moving(self, direction: str, place: Point, outcome: str | None = None) -> Scene:
        if self.setup.imagined and outcome is None:
            cursor = self.cursor(place, palette.GREEN)
        else:
            cursor = self.cursor(place, WHITE)
        return self.scene(self.target(direction, outcome or palette.TARGET), FIXATION, cursor)
