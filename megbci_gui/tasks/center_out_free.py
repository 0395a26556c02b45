"""Reaches in a direction of the subject's own choice (Waldert et al. 2008)."""

import math
from collections import Counter
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from megbci_gui.core.events import GO, HIT, MISS, OFFSET, ONSET
from megbci_gui.core.types import Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS, along, nearest_direction
from megbci_gui.tasks.reaching import (
    OVERSHOOT,
    SETTLE_SECONDS,
    DecodedReachSettings,
    DecodedReachTask,
    Trace,
)
from megbci_gui.tasks.scene import WHITE, Circle, Cross, Item, Polygon, Scene, Text
from megbci_gui.tasks.scripted import ABORTED, EARLY, TIMEOUT, Script
from megbci_gui.tasks.settings import (
    Count,
    Duration,
    Seconds,
    Setup,
    Span,
    Word,
    Words,
    duration_within,
    usual,
)

_FIXATION = Cross("fixation", CENTRE, 0.8, palette.RED)
# As shares of the threshold: what counts as the centre, and how far a hold may sag.
_CENTRE_SHARE = 0.3
_SAG_SHARE = 0.8
_ERROR_SECONDS = 1.0
# A direction is short of trials below this share of an even split.
_SHORT_SHARE = 0.9


class FreeWords(Words):
    short: Word = "Choose these more often"
    """Shown between blocks, with arrows for the directions that are short of trials."""
    even: Word = "A short break"
    """Shown between blocks when no direction is short."""


class CenterOutFreeSettings(DecodedReachSettings):
    labels = (*DIRECTIONS, GO, ONSET, OFFSET, HIT, MISS, OVERSHOOT, TIMEOUT, EARLY, ABORTED)
    output_types = ("direction",)
    short: ClassVar[dict[str, float]] = {"blocks": 1, "trials_per_block": 24}
    can_be_imagined = False

    kind: Literal["center_out_free"] = "center_out_free"
    """Which task this is."""
    blocks: int = Field(3, ge=1, le=100)
    """Blocks of trials, with a break between them."""
    trials_per_block: Count = 80
    """Reaches in each block."""
    ready_seconds: Span = (1.0, 2.0)
    """Shortest and longest showing of the grey circle, whose vanishing is the go."""
    reach_seconds: Seconds = 0.75
    """Time allowed from the go until the joystick passes the threshold."""
    threshold: float = Field(0.62, ge=0.1, le=1)
    """The share of the joystick's range that makes a reach."""
    hold_seconds: Annotated[Duration, duration_within(ge=SETTLE_SECONDS)] = 1.0
    """How long the joystick must stay out."""
    words: FreeWords = FreeWords()


class CenterOutFreeTask(DecodedReachTask[CenterOutFreeSettings]):
    settings_class = CenterOutFreeSettings

    def __init__(self, settings: CenterOutFreeSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self.scoreboard.subject_chooses = True
        self._chosen: Counter[str] = Counter()
        self._block = 1

    def plan(self) -> list[str]:
        return ["reach"] * (self.settings.blocks * self.settings.trials_per_block)

    def trial_seconds(self) -> float:
        s = self.settings
        breaks = (s.blocks - 1) * usual(s.break_seconds) / (s.blocks * s.trials_per_block)
        reach = usual(s.ready_seconds, s.reach_seconds, s.hold_seconds, s.rest_seconds)
        feedback = 0.4 + usual(s.feedback_seconds) if self.setup.output_type else 0.0
        return reach + 0.5 + feedback + breaks

    def idle_scene(self) -> Scene:
        return self._scene()

    def trial(self, label: str) -> Script[None]:
        if self.progress().trials_done >= self._block * self.settings.trials_per_block:
            self._block += 1
            yield from self.take_break(self._advice())
        self.begin()
        failure = (yield from self._get_ready()) or (yield from self._reach())
        if failure is not None:
            self.conclude(failure, self.settings.attempts)
            yield from self.show(self._scene(self._disc("error", palette.DARK)), _ERROR_SECONDS)
        yield from self._await_centre()
        yield from self.rest(self.settings.rest_seconds)

    def _await_centre(self) -> Script[None]:
        ring = Circle("return", CENTRE, self.settings.target_degrees / 2, palette.GREY, 0.1)
        for _ in self.frames(self.settings.centre_seconds):
            if self._is_centred():
                break
            yield self._scene(ring)

    def _get_ready(self) -> Script[str | None]:
        yield from self._await_centre()
        if not self._is_centred():
            return TIMEOUT
        for _ in self.frames(self.draw(self.settings.ready_seconds)):
            yield self._scene(self._disc("ready", palette.GREY))
            if not self._is_centred():
                return EARLY
        self.emit(GO)
        return None

    def _reach(self) -> Script[str | None]:
        trace: Trace = []
        reach_seconds = self.draw(self.settings.reach_seconds)
        for _ in self.frames(reach_seconds):
            direction = nearest_direction(self.note(trace))
            if along(self.inputs.joystick, direction) >= self.settings.threshold:
                break
            yield self._scene()
        else:
            return TIMEOUT
        if not (yield from self._hold(direction, SETTLE_SECONDS, trace)):
            return OVERSHOOT
        # Only now is the class known, so its cue is placed at the go in hindsight.
        self.emit(direction, reach_seconds, at=trace[0][0])
        self.emit_movement(trace)
        rest_of_hold = self.draw(self.settings.hold_seconds) - SETTLE_SECONDS
        if not (yield from self._hold(direction, rest_of_hold, [])):
            return OVERSHOOT
        self._chosen[direction] += 1
        if self.setup.output_type is None:
            self.conclude(HIT)
        else:
            yield from self.show_decision(direction, self._feedback_scene)
        return None

    def _hold(self, direction: str, seconds: float, trace: Trace) -> Script[bool]:
        for _ in self.frames(seconds):
            yield self._scene()
            if along(self.note(trace), direction) < _SAG_SHARE * self.settings.threshold:
                return False
        return True

    def _is_centred(self) -> bool:
        return math.hypot(*self.inputs.joystick) <= _CENTRE_SHARE * self.settings.threshold

    def _advice(self) -> Scene:
        fair = _SHORT_SHARE * self._chosen.total() / len(DIRECTIONS)
        short = [direction for direction in DIRECTIONS if self._chosen[direction] < fair]
        words = self.settings.words.short if short else self.settings.words.even
        return Scene((Text("message", words, (0.0, 5.5), 0.9), _FIXATION, *map(_arrow, short)))

    def _disc(self, name: str, colour: str) -> Circle:
        return Circle(name, CENTRE, self.settings.target_degrees / 2, colour)

    def _scene(self, *items: Item) -> Scene:
        return self.scene(*items, _FIXATION)

    def _feedback_scene(self, place: Point, outcome: str | None) -> Scene:
        return self.scene(_FIXATION, self.cursor(place, outcome or WHITE))


def _arrow(direction: str) -> Polygon:
    x, y = DIRECTIONS[direction]
    corners = ((3.5, 0.0), (2.0, 0.9), (2.0, -0.9))
    points = tuple((out * x - side * y, out * y + side * x) for out, side in corners)
    return Polygon(f"short/{direction}", points, WHITE)
