"""A page that is read and then left: instructions, or a summary of the subject's results."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from megbci_gui.tasks import palette
from megbci_gui.tasks.base import Frame, Inputs, TaskProgress
from megbci_gui.tasks.pages import DEAF_SECONDS, Block, PageWords, Prompt, Sheet, height_of, stacked
from megbci_gui.tasks.scene import WHITE, Item, Line, Polygon, Scene, Text

Until = Literal["time", "button", "experimenter"]

_MOST_DAYS = 7
_BAR_DEGREES, _LABEL_DEGREES = 4.0, 0.7  # their heights


class Instructions:
    """Shows a page for `seconds`, or `until` somebody goes on. A pause keeps it up."""

    def __init__(
        self,
        blocks: Sequence[Block],
        seconds: float,
        until: Until = "time",
        sound: str | None = None,
    ) -> None:
        self.height = height_of(blocks)
        self.finished = False
        self._items = stacked(blocks)
        self._sounds = (sound,) if sound else ()
        self._until, self._end = until, seconds
        self._inputs = Inputs(0.0)

    @property
    def prompt(self) -> Prompt | None:
        return None if self._until == "time" else Prompt(self._until, self._is_overdue)

    @property
    def _is_overdue(self) -> bool:
        return self._inputs.time >= self._end

    def enter(self, number: int, option: int | None) -> None:
        """The experimenter goes on, also for a subject who cannot press."""
        self.finished |= self._until != "time" and self._inputs.time >= DEAF_SECONDS

    def step(self, inputs: Inputs) -> Frame:
        """Show the page for one more frame. Its sound starts with the first."""
        before, self._inputs = self._inputs, inputs
        if inputs.paused:
            self._end += inputs.time - before.time
        elif self._until == "time":
            self.finished = self._is_overdue
        elif self._until == "button" and inputs.time >= DEAF_SECONDS:
            self.finished |= bool(inputs.buttons & ~before.buttons)
        sounds, self._sounds = self._sounds, ()
        return Frame(Scene(self._items, sounds=sounds))

    def progress(self) -> TaskProgress:
        return TaskProgress(0, 0, max(self._end - self._inputs.time, 0.0))

    def result(self) -> None:
        return None


class Tally(NamedTuple):
    hits: int
    trials: int


class Results(NamedTuple):
    """What the subject has seen of their own success, by the number of each of their days."""

    last_run: Tally | None = None
    days: tuple[tuple[int | None, Tally], ...] = ()  # in order; today's number is None


def summary_blocks(results: Results, sheet: Sheet, words: PageWords) -> list[Block]:
    """The last run's hits, over a bar for the share of hits on each of the latest days."""
    blocks = []
    if results.last_run:
        text = "{}: {} / {}".format(words.last_run, *results.last_run)
        blocks.append(sheet.text("last run", text, 1.3, palette.GREEN))
    labels = [words.today if day is None else f"{words.day} {day}" for day, _ in results.days]
    if not labels:
        return blocks
    apart = 1.0 + max(sheet.text_width(label, _LABEL_DEGREES) for label in (*labels, "100 %"))
    n_days = min(len(labels), _MOST_DAYS, max(int(sheet.width / apart), 1))
    line = 1.6 * _LABEL_DEGREES * sheet.text_scale

    def draw(y: float) -> list[Item]:
        floor, half = y - _BAR_DEGREES / 2, n_days * apart / 2
        items: list[Item] = [Line("floor", ((-half, floor), (half, floor)), 0.08, palette.GREY)]
        latest = zip(labels[-n_days:], results.days[-n_days:], strict=True)
        for index, (label, (day, tally)) in enumerate(latest):
            x, share = (index + 0.5) * apart - half, tally.hits / tally.trials
            left, right, top = x - 0.3 * apart, x + 0.3 * apart, floor + share * _BAR_DEGREES
            corners = ((left, floor), (right, floor), (right, top), (left, top))
            items += [
                Polygon("day", corners, palette.GREEN if day is None else palette.TARGET),
                Text("share", f"{100 * share:.0f} %", (x, top + line / 2), _LABEL_DEGREES, WHITE),
                Text("label", label, (x, floor - line / 2), _LABEL_DEGREES, WHITE),
            ]
        return items

    return [*blocks, Block(_BAR_DEGREES + 2 * line, draw)]
