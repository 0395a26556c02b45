"""What the center-out tasks share: targets, movement onset, and feedback once per trial."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from pydantic import Field

from megbci_gui.core.events import HIT, MISS, OFFSET, ONSET
from megbci_gui.core.types import Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS, between, scaled
from megbci_gui.tasks.scene import WHITE, Circle, Scene
from megbci_gui.tasks.scripted import Script, ScriptedTask
from megbci_gui.tasks.settings import Degrees, Seconds, Span, TaskSettings

Trace = list[tuple[float, Point]]  # the time and position of each frame

_SHARE_OF_PEAK = 0.1
_STEP_SECONDS = 0.001
# Longer than the steps in which a slow joystick, or a block of analog samples, arrives.
_SPEED_SECONDS = 0.05
OVERSHOOT = "overshoot"

# A reach has slowed to a stop by this long after it passes its threshold.
SETTLE_SECONDS = 0.3
_FEEDBACK_GLIDE_SECONDS = 0.4


def movement_times(trace: Sequence[tuple[float, Point]]) -> tuple[float, float]:
    """The onset and offset of the fastest movement: where its speed is 10 % of the peak.

    Searching outward from the peak keeps a twitch before the reach from counting as its onset.
    """
    times, points = zip(*trace, strict=True)
    places = np.array([complex(*point) for point in points])
    grid = np.arange(times[0], times[-1], _STEP_SECONDS)
    if not grid.size:
        return times[0], times[0]
    before, after = (np.interp(grid + side * _SPEED_SECONDS / 2, times, places) for side in (-1, 1))
    speed = np.abs(after - before)
    peak = int(speed.argmax())
    slow = np.flatnonzero(speed < _SHARE_OF_PEAK * speed[peak])
    onset, offset = slow[slow < peak].max(initial=0), slow[slow > peak].min(initial=grid.size - 1)
    return float(grid[onset]), float(grid[offset])


class ReachingSettings(TaskSettings):
    distance_degrees: Degrees = 6.0
    """From the centre to each target."""
    target_degrees: Degrees = 2.4
    """Width of a target."""
    cursor_degrees: Degrees = 0.7
    """Width of the cursor."""
    rest_seconds: Span = (1.0, 1.5)
    """Shortest and longest rest between trials."""


class DecodedReachSettings(ReachingSettings):
    can_hide_feedback = True

    attempts: int = Field(3, ge=1, le=100)
    """How often a trial is tried before it is given up. Repeats come last."""
    centre_seconds: Seconds = 10.0
    """How long a trial waits for the joystick to return to the centre."""
    answer_seconds: Seconds = 3.0
    """How long a closed-loop trial waits for the decoder."""
    feedback_seconds: Seconds = 0.5
    """How long a closed-loop trial's outcome stays up."""


ReachingT = TypeVar("ReachingT", bound=ReachingSettings)
DecodedT = TypeVar("DecodedT", bound=DecodedReachSettings)


class ReachingTask(ScriptedTask[ReachingT]):
    def place(self, direction: str) -> Point:
        """A target's centre, in degrees."""
        return scaled(DIRECTIONS[direction], self.settings.distance_degrees)

    def target(self, direction: str, colour: str = palette.TARGET) -> Circle:
        """The target that lies in a direction."""
        return Circle("target", self.place(direction), self.settings.target_degrees / 2, colour)

    def cursor(self, place: Point, colour: str = WHITE) -> Circle:
        """The cursor at a place, in degrees."""
        return Circle("cursor", place, self.settings.cursor_degrees / 2, colour)

    def glide(self, end: Point, seconds: float, scene: Callable[[Point], Scene]) -> Script[None]:
        """Move from the centre to `end` at a steady speed."""
        for elapsed in self.frames(seconds):
            yield scene(between(CENTRE, end, elapsed / seconds))


class DecodedReachTask(ReachingTask[DecodedT]):
    def note(self, trace: Trace) -> Point:
        """The joystick's position, which is added to `trace`."""
        trace.append((self.inputs.time, self.inputs.joystick))
        return self.inputs.joystick

    def emit_movement(self, trace: Trace) -> None:
        """Mark a movement's onset and offset, found in the joystick's trace."""
        onset, offset = movement_times(trace)
        self.emit(ONSET, at=onset)
        self.emit(OFFSET, at=offset)

    def show_decision(
        self, direction: str, scene: Callable[[Point, str | None], Scene]
    ) -> Script[None]:
        """Wait for the decoder, move the cursor its way, and conclude the trial.

        `scene` takes the cursor's place, and the colour of the outcome once that is known.
        """
        waiting = scene(CENTRE, None)
        taken = yield from self.await_move(direction, waiting, self.settings.answer_seconds)
        if taken is None:
            return
        end = self.place(taken) if self.shows_feedback else CENTRE
        yield from self.glide(end, _FEEDBACK_GLIDE_SECONDS, lambda place: scene(place, None))
        yield from self.show_outcome(taken == direction, end, scene)

    def show_outcome(
        self, is_hit: bool, place: Point, scene: Callable[[Point, str | None], Scene]
    ) -> Script[None]:
        """Conclude the trial, with the cursor at a place. `scene` is as in `show_decision`."""
        self.conclude(HIT if is_hit else MISS)
        colour = palette.GREEN if is_hit else palette.RED
        shown = scene(place, colour) if self.shows_feedback else scene(CENTRE, None)
        yield from self.show(shown, self.settings.feedback_seconds)
