"""Copying a pentagon (Georgopoulos et al. 2005), with a decoded trace in closed loop."""

import math
from collections import deque
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.directions import CENTRE, clamped, scaled
from megbci_gui.tasks.scene import WHITE, Circle, LastingPoints, Line, Scene
from megbci_gui.tasks.scripted import ABORTED, Script, ScriptedTask
from megbci_gui.tasks.settings import (
    JOYSTICK_DEGREES,
    Count,
    Degrees,
    Seconds,
    Setup,
    Span,
    TaskSettings,
    usual,
)

# Longer than the memory of a decoder's filters, so that blocks are nearly independent.
_BLOCK_SECONDS = 2.5
_FEWEST_BLOCKS = 4
_DOT_RADIUS = 0.25
_CURSOR_RADIUS = 0.3
# The trace is this many lines, each with one opacity, of up to this many steps.
_PIECES, _STEPS = 12, 10


class TrackingScore:
    """Pearson's r, averaged over x and y, with errors from leaving out one block at a time.

    Neighbouring frames are far from independent, so a test that counted them would find
    significance in any slow noise.
    """

    def __init__(self) -> None:
        # Each block's sums of 1, a, b, aa, bb and ab, for x and y: shape (6, 2).
        self._blocks: list[FloatArray] = []
        self._block_end = -math.inf

    def add(self, time: float, decoded: tuple[float, ...], true: Point) -> None:
        """Take one frame's decoded and true position, at a time in seconds."""
        if time >= self._block_end:
            self._blocks.append(np.zeros((6, 2)))
            self._block_end = time + _BLOCK_SECONDS
        a, b = np.array(decoded), np.array(true)
        self._blocks[-1] += (np.ones(2), a, b, a * a, b * b, a * b)

    def score(self) -> Score:
        """Pearson's r over the frames so far, with its interval over blocks."""
        from scipy.special import stdtr, stdtrit  # The presenter starts without SciPy.

        n, total = len(self._blocks), sum(self._blocks, np.zeros((6, 2)))
        r = _correlation(total) if n else 0.0
        if n < _FEWEST_BLOCKS:
            return Score("r", r, 0.0, -1.0, 1.0, 1.0, n)
        left_out = [_fisher(_correlation(total - block)) for block in self._blocks]
        z, error = _fisher(r), max(math.sqrt((n - 1) * np.var(left_out)), 1e-9)
        margin = stdtrit(n - 1, 0.975) * error
        low, high = min(math.tanh(z - margin), r), max(math.tanh(z + margin), r)
        return Score("r", r, 0.0, low, high, float(stdtr(n - 1, -z / error)), n)


def _correlation(sums: FloatArray) -> float:
    _, a, b, aa, bb, ab = sums / sums[0]
    varies = (aa - a * a > 1e-9 * aa) & (bb - b * b > 1e-9 * bb)
    spread = np.sqrt(np.where(varies, (aa - a * a) * (bb - b * b), np.inf))
    return float(np.clip((ab - a * b) / spread, -1, 1).mean())


def _fisher(r: float) -> float:
    return math.atanh(min(max(r, -0.999999), 0.999999))


class PentagonSettings(TaskSettings):
    labels = ("draw", "stop", ABORTED)
    output_types = ("trajectory",)
    short: ClassVar[dict[str, float]] = {"draw_seconds": 20.0}
    can_be_imagined = False
    can_hide_feedback = True

    kind: Literal["pentagon"] = "pentagon"
    """Which task this is."""
    trials: Count = 1
    """Spells of drawing."""
    draw_seconds: Seconds = 45.0
    """How long the dot stays green."""
    rest_seconds: Span = (3.0, 3.0)
    """Shortest and longest showing of the red dot before each spell."""
    size_degrees: Degrees = 10.0
    """Width of the circle through the pentagon's corners."""
    joystick_degrees: Degrees = JOYSTICK_DEGREES
    """How far the decoded cursor goes for a joystick at its rim."""
    trace_seconds: Seconds = 4.0
    """Time in which the decoded trace fades away."""
    outcome_seconds: Seconds = 3.0
    """With `delay_feedback`, how long the whole trace is shown after each spell."""

    @model_validator(mode="after")
    def _corners_can_be_reached(self) -> Self:
        if self.size_degrees > 2 * self.joystick_degrees:
            raise ValueError(
                f"size_degrees is {self.size_degrees:g}; it must be at most twice "
                f"joystick_degrees ({self.joystick_degrees:g})"
            )
        return self


class _FadingTrace:
    def __init__(self, seconds: float, n_steps: int = _STEPS) -> None:
        self._seconds, self._n_steps = seconds, n_steps
        self._pieces: deque[tuple[float, tuple[Point, ...]]] = deque()  # by their last time
        self._broken = True

    def extend(self, time: float, place: Point | None) -> None:
        """Add a point, or with None lift the pen."""
        if place is None:
            self._broken = True
        elif self._broken:
            self._pieces.append((time, (place,)))
            self._broken = False
        elif time - self._pieces[-1][0] >= 0.9 * self._seconds / (_PIECES * self._n_steps):
            points = self._pieces[-1][1]
            if len(points) > self._n_steps:
                self._pieces.append((time, LastingPoints((points[-1], place))))
            else:
                self._pieces[-1] = (time, LastingPoints((*points, place)))
        while len(self._pieces) > 1 and time - self._pieces[0][0] >= self._seconds:
            self._pieces.popleft()

    def lines(self, time: float) -> list[Line]:
        return [
            Line("trace", points, 0.14, palette.TRACE, 1 - (time - last) / self._seconds)
            for last, points in self._pieces
            if len(points) > 1 and time - last < self._seconds
        ]


class PentagonTask(ScriptedTask[PentagonSettings]):
    settings_class = PentagonSettings

    def __init__(self, settings: PentagonSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._tracking = TrackingScore()
        angles = [math.tau * (0.25 + corner % 5 / 5) for corner in range(6)]
        radius = settings.size_degrees / 2
        # Rounded, since the last bit of a sine differs between systems.
        corners = [(round(radius * math.cos(a), 6), round(radius * math.sin(a), 6)) for a in angles]
        self._pentagon = Line("pentagon", LastingPoints(corners), 0.12, palette.GREY)

    def plan(self) -> list[str]:
        return ["draw"] * self.settings.trials

    def trial_seconds(self) -> float:
        s = self.settings
        return usual(
            s.draw_seconds, s.rest_seconds, s.outcome_seconds if self.delays_feedback else 0.0
        )

    def idle_scene(self) -> Scene:
        return Scene((self._pentagon, Circle("fixation", CENTRE, _DOT_RADIUS, palette.RED)))

    def result(self) -> TaskResult | None:
        if self.setup.output_type is None:
            return None
        return TaskResult(self._tracking.score(), {"assistance": self.feedback.mean_assistance})

    def trial(self, label: str) -> Script[None]:
        yield from self.rest(self.settings.rest_seconds)
        seconds = self.draw(self.settings.draw_seconds)
        self.begin()
        self.emit(label, seconds)
        if self.delays_feedback:  # It fades so slowly that all of it is there at the end.
            trace = _FadingTrace(2 * seconds, 10 * _STEPS)
        else:
            trace = _FadingTrace(self.draw(self.settings.trace_seconds))
        dot = Circle("go", CENTRE, _DOT_RADIUS, palette.GREEN)
        for _ in self.frames(seconds):
            place = self._decoded_place() if self.setup.output_type else None
            trace.extend(self.inputs.time, place)
            if self.shows_live_feedback:
                cursor = [Circle("cursor", place, _CURSOR_RADIUS, WHITE)] if place else []
                yield Scene((self._pentagon, *trace.lines(self.inputs.time), dot, *cursor))
            else:
                yield Scene((self._pentagon, dot))
        self.conclude("stop")
        if self.delays_feedback:
            whole = Scene((*trace.lines(self.inputs.time), *self.idle_scene().items))
            yield from self.show(whole, self.settings.outcome_seconds)

    def _decoded_place(self) -> Point | None:
        """Score this frame, and place the cursor. Assistance draws it toward the joystick."""
        place = self.feedback.steer(self.inputs.joystick)
        if place is None or self.feedback.raw is None:
            return None
        self._tracking.add(self.inputs.time, self.feedback.raw, self.inputs.joystick)
        return scaled(clamped(place, 1.0), self.settings.joystick_degrees)
