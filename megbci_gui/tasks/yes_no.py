"""Go on or stop, with either wrist (Battapady et al. 2009); in closed loop, across a grid."""

from dataclasses import replace
from random import Random
from statistics import fmean
from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.events import GO, HIT, MISS
from megbci_gui.core.scores import proportion_score
from megbci_gui.core.types import Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import TaskResult
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS, along, between, clamped, scaled
from megbci_gui.tasks.scene import WHITE, Circle, Item, Line, Polygon, Scene, Text
from megbci_gui.tasks.scripted import ABORTED, TIMEOUT, Script, ScriptedTask
from megbci_gui.tasks.settings import (
    Count,
    Degrees,
    Seconds,
    Setup,
    Span,
    TaskSettings,
    Word,
    Words,
    usual,
)

_NEAREST_GOAL = 2  # in moves
_CLASSES = OUTPUT_NAMES["yesno"]
_CLASS_OF = dict(zip(DIRECTIONS, _CLASSES, strict=True))
_DIRECTION_OF = dict(zip(_CLASSES, DIRECTIONS, strict=True))
_STEP_SECONDS = 0.4
_OUTCOME_SECONDS = 0.6


class Grid:
    """Places count cells from the middle one. A move into the edge goes nowhere."""

    def __init__(self, cells: int, degrees: float, random: Random) -> None:
        self.cursor = self.goal = CENTRE
        self._reach = cells // 2
        self._cell = degrees / cells
        self._random = random
        self._moves = self._shortest = 0.0
        edge = degrees / 2
        ticks = [self._cell * n - edge for n in range(cells + 1)]
        ends = [pair for t in ticks for pair in (((t, -edge), (t, edge)), ((-edge, t), (edge, t)))]
        self._lines = [Line("grid", pair, 0.08, palette.DARK) for pair in ends]
        self.choose_goal()

    @property
    def arrived(self) -> bool:
        return self.cursor == self.goal

    @property
    def efficiency(self) -> float:
        """The fewest moves to this goal, over those made."""
        return self._shortest / self._moves

    def choose_goal(self) -> None:
        """Draw a new goal, away from the cursor."""
        span = range(-self._reach, self._reach + 1)
        cells = [(float(x), float(y)) for x in span for y in span]
        far = [cell for cell in cells if self._moves_to(cell) >= _NEAREST_GOAL]
        self.goal = far[int(self._random.random() * len(far))]
        self._moves, self._shortest = 0.0, self._moves_to(self.goal)

    def ways_to_goal(self) -> list[str]:
        """The directions that lead nearer."""
        return [way for way in DIRECTIONS if along(self.goal, way) > along(self.cursor, way)]

    def way_to_goal(self) -> str:
        """One of the directions that lead toward the goal."""
        ways = self.ways_to_goal()
        return ways[int(self._random.random() * len(ways))]

    def move(self, direction: str) -> None:
        """Move the cursor by one cell, within the grid."""
        dx, dy = DIRECTIONS[direction]
        self.cursor = clamped((self.cursor[0] + dx, self.cursor[1] + dy), float(self._reach))
        self._moves += 1

    def items(self, cursor: Point, colour: str) -> list[Item]:
        """The grid, the goal and the cursor, as shapes."""
        (x, y), half = scaled(self.goal, self._cell), 0.42 * self._cell
        corners = tuple(
            (x + dx * half, y + dy * half) for dx, dy in ((1, 1), (-1, 1), (-1, -1), (1, -1))
        )
        disc = Circle("cursor", scaled(cursor, self._cell), 0.28 * self._cell, colour)
        return [*self._lines, Polygon("goal", corners, palette.TARGET), disc]

    def _moves_to(self, cell: Point) -> float:
        return abs(cell[0] - self.cursor[0]) + abs(cell[1] - self.cursor[1])


class YesNoWords(Words):
    ryes: Word = "RYES"
    """Move the right wrist, and go on at the response cue."""
    rno: Word = "RNO"
    """Move the right wrist, and stop at the response cue."""
    lyes: Word = "LYES"
    """Move the left wrist, and go on at the response cue."""
    lno: Word = "LNO"
    """Move the left wrist, and stop at the response cue."""
    choose: Word = "CHOOSE"
    """With `free_choice`: start moving the wrist of your choice."""
    response: Word = "RESPONSE"
    """The response cue."""
    stop: Word = "STOP"
    """The end of all movement."""


class YesNoSettings(TaskSettings):
    labels = (*_CLASSES, "choose", GO, "stop", HIT, MISS, TIMEOUT, ABORTED)
    output_types = ("yesno",)
    short: ClassVar[dict[str, float]] = {"trials_per_class": 4}
    can_hide_feedback = True

    kind: Literal["yes_no"] = "yes_no"
    """Which task this is."""
    trials_per_class: Count = 30
    """Trials of each class. A closed-loop run makes four times this many moves."""
    cue_seconds: Seconds = 2.5
    """From the cue to RESPONSE."""
    response_seconds: Seconds = 1.5
    """From RESPONSE to STOP."""
    stop_seconds: Seconds = 1.0
    """How long STOP is shown."""
    rest_seconds: Span = (5.0, 6.0)
    """Shortest and longest rest after that."""
    text_degrees: Degrees = 2.0
    """Height of the cues."""
    answer_seconds: Seconds = 2.0
    """How long after STOP has gone a closed-loop trial waits for the decoder."""
    grid_cells: int = Field(5, ge=3, le=15)
    """Cells along each side of the grid: an odd number."""
    grid_degrees: Degrees = 13.0
    """Width of the grid."""
    free_choice: bool = False
    """In closed loop, give no cue: the subject chooses each move. One toward the goal is a hit."""
    words: YesNoWords = YesNoWords()

    @field_validator("grid_cells")
    @classmethod
    def _has_a_middle(cls, cells: int) -> int:
        if cells % 2 == 0:
            raise ValueError("it must be odd, so that the cursor can start in the middle")
        return cells

    @model_validator(mode="after")
    def _a_choice_needs_the_grid(self) -> Self:
        if self.free_choice and not self.show_feedback:
            raise ValueError(
                "with no feedback there is no grid to choose on; set free_choice = false"
            )
        return self


class YesNoTask(ScriptedTask[YesNoSettings]):
    settings_class = YesNoSettings

    def __init__(self, settings: YesNoSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._grid = Grid(settings.grid_cells, settings.grid_degrees, self.random)
        self._goal_since = usual(settings.lead_seconds)
        self._chances: list[float] = []  # of each free move leading toward the goal by luck

    def plan(self) -> list[str]:
        return self.shuffled(_CLASSES, self.settings.trials_per_class)

    def result(self) -> TaskResult | None:
        if not self._chances:
            return super().result()
        # What the subject meant is unknown, so there is no accuracy: only moves toward the goal.
        board, chance = self.scoreboard, fmean(self._chances)
        board.hit_chance = chance + self.feedback.mean_assistance * (1 - chance) * (not board.sham)
        board.measures = {"goals": float(len(board.target_seconds)), "bits_per_minute": 0.0}
        result = board.result((*_CLASSES,), self.feedback.mean_assistance)
        right = sum(asked == decoded for asked, decoded in board.decisions)
        score = proportion_score("moves_toward_the_goal", right, len(board.decisions), chance)
        return replace(result, score=score, never_decoded=())

    def trial_seconds(self) -> float:
        s = self.settings
        return usual(s.cue_seconds, s.response_seconds, s.stop_seconds, s.rest_seconds)

    def idle_scene(self) -> Scene:
        return self._board(self._grid.cursor) if self.shows_feedback else super().idle_scene()

    def trial(self, label: str) -> Script[None]:
        if self.setup.output_type is None:
            yield from self._cues(label)
            self.conclude()
            yield from self.rest(self.settings.rest_seconds)
            return
        if self._grid.arrived:  # A pause cut short the showing of the last arrival.
            self._next_goal()
        # With no grid to be seen, the cues must not depend on what was decoded.
        direction = self._grid.way_to_goal() if self.shows_feedback else _DIRECTION_OF[label]
        yield from self._cues("choose" if self.settings.free_choice else _CLASS_OF[direction])
        rest_from, rest = self.inputs.time, self.draw(self.settings.rest_seconds)
        yield from self._move(direction)
        # The next trial's baseline needs a still screen, however long the feedback took.
        yield from self.show(self.idle_scene(), max(rest - (self.inputs.time - rest_from), 1.0))

    def _cues(self, label: str) -> Script[None]:
        s = self.settings
        cue_seconds, response_seconds = self.draw(s.cue_seconds), self.draw(s.response_seconds)
        self.begin()
        self.emit(label, cue_seconds + response_seconds)
        yield from self._say(f"cue/{label}", getattr(s.words, label.lower()), cue_seconds)
        self.emit(GO)
        yield from self._say("response", s.words.response, response_seconds)
        self.emit("stop")
        yield from self._say("stop", s.words.stop, self.draw(s.stop_seconds))

    def _say(self, name: str, words: str, seconds: float) -> Script[None]:
        yield from self.show(Scene((self._text(name, words),)), seconds)

    def _text(self, name: str, words: str) -> Text:
        size = self.settings.text_degrees
        return Text(name, words, (0.0, size / 2 + 0.8), size)  # above the cross

    def _move(self, direction: str) -> Script[None]:
        grid, start = self._grid, self._grid.cursor
        free, good_ways = self.settings.free_choice, grid.ways_to_goal()
        scene, seconds = self.idle_scene(), self.settings.answer_seconds
        taken = yield from self.await_move(direction, scene, seconds, good_ways if free else ())
        if taken is None:
            return
        if free:
            self._chances.append(len(good_ways) / len(DIRECTIONS))
            direction = taken if taken in good_ways else direction
        self.conclude(HIT if taken == direction else MISS)
        if not self.shows_feedback:
            return
        grid.move(taken)
        if grid.arrived:
            self.scoreboard.target_seconds.append(self.scoreboard.seconds - self._goal_since)
            self.scoreboard.efficiencies.append(grid.efficiency)
        for elapsed in self.frames(_STEP_SECONDS):
            yield self._board(between(start, grid.cursor, elapsed / _STEP_SECONDS))
        colour = palette.GREEN if taken == direction else palette.RED
        yield from self.show(self._board(grid.cursor, colour), _OUTCOME_SECONDS)
        if grid.arrived:
            self._next_goal()

    def _next_goal(self) -> None:
        self._grid.choose_goal()
        self._goal_since = self.scoreboard.seconds

    def _board(self, cursor: Point, colour: str = WHITE) -> Scene:
        return self.scene(*self._grid.items(cursor, colour))
