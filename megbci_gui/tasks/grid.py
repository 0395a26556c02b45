"""A cursor that moves cell by cell toward a goal."""

from random import Random

from megbci_gui.core.types import Point
from megbci_gui.tasks import palette
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS, along, clamped, scaled
from megbci_gui.tasks.scene import Circle, Item, Line, Polygon

_NEAREST_GOAL = 2  # in moves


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
        span = range(-self._reach, self._reach + 1)
        cells = [(float(x), float(y)) for x in span for y in span]
        far = [cell for cell in cells if self._moves_to(cell) >= _NEAREST_GOAL]
        self.goal = far[int(self._random.random() * len(far))]
        self._moves, self._shortest = 0.0, self._moves_to(self.goal)

    def way_to_goal(self) -> str:
        """One of the directions that lead nearer."""
        ways = [way for way in DIRECTIONS if along(self.goal, way) > along(self.cursor, way)]
        return ways[int(self._random.random() * len(ways))]

    def move(self, direction: str) -> None:
        dx, dy = DIRECTIONS[direction]
        self.cursor = clamped((self.cursor[0] + dx, self.cursor[1] + dy), float(self._reach))
        self._moves += 1

    def items(self, cursor: Point, colour: str) -> list[Item]:
        (x, y), half = scaled(self.goal, self._cell), 0.42 * self._cell
        corners = tuple(
            (x + dx * half, y + dy * half) for dx, dy in ((1, 1), (-1, 1), (-1, -1), (1, -1))
        )
        disc = Circle("cursor", scaled(cursor, self._cell), 0.28 * self._cell, colour)
        return [*self._lines, Polygon("goal", corners, palette.TARGET), disc]

    def _moves_to(self, cell: Point) -> float:
        return abs(cell[0] - self.cursor[0]) + abs(cell[1] - self.cursor[1])
