"""What pages between runs share: their words, their layout, and what they ask of the console."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from megbci_gui.core.settings import Settings
from megbci_gui.tasks.base import Task
from megbci_gui.tasks.scene import WHITE, Item, Picture, Text
from megbci_gui.tasks.settings import Word

# A press this soon after a page appears was meant for the page before it.
DEAF_SECONDS = 0.5
_LETTER_WIDTH, _LINE_HEIGHT = 0.55, 1.25  # as shares of the text's height, in usual fonts
_GAP_DEGREES = 0.7


class PageWords(Settings):
    """What the subject reads between runs, in any language."""

    press: Word = "Press a button to go on"
    """Under a page that waits for the subject."""
    how_to_answer: Word = "The first button moves. The second confirms."
    """Under a question."""
    results: Word = "Your results"
    """Heads a summary that has no text of its own."""
    last_run: Word = "Last run"
    """Stands before the hits of the last run with feedback."""
    day: Word = "Day"
    """Stands before the number of an earlier day."""
    today: Word = "Today"
    """Under today's bar."""
    from_above: Word = "From above"
    """The head guide's left view."""
    from_the_side: Word = "From the side"
    """Its right view."""
    in_place: Word = "Good. Keep still"
    """The head is near enough."""
    move_left: Word = "Move your head left"
    """The head guide's advice."""
    move_right: Word = "Move your head right"
    """The head guide's advice."""
    move_back: Word = "Move your head back"
    """The head guide's advice."""
    move_forward: Word = "Move your head forward"
    """The head guide's advice."""
    move_down: Word = "Move your head down"
    """The head guide's advice."""
    move_up: Word = "Move your head up"
    """The head guide's advice."""
    nod_down: Word = "Lower your chin"
    """The head guide's advice."""
    nod_up: Word = "Raise your chin"
    """The head guide's advice."""
    tilt_left: Word = "Tilt your head to the left"
    """The head guide's advice."""
    tilt_right: Word = "Tilt your head to the right"
    """The head guide's advice."""
    turn_right: Word = "Turn your nose to the right"
    """The head guide's advice."""
    turn_left: Word = "Turn your nose to the left"
    """The head guide's advice."""


@dataclass(frozen=True, slots=True)
class Prompt:
    """What a page waits for. `is_overdue` once nothing has happened for the step's `seconds`."""

    waits_for: Literal["button", "experimenter", "answer"]
    is_overdue: bool
    number: int = 0  # of the question
    text: str = ""
    options: tuple[str, ...] = ()


class Page(Task, Protocol):
    """A task that is not recorded, and that the experimenter can answer for the subject."""

    height: float  # that it needs, in degrees

    @property
    def prompt(self) -> Prompt | None: ...

    def enter(self, number: int, option: int | None) -> None:
        """Take the experimenter's answer to a prompt; None goes on with no answer."""


class Block(NamedTuple):
    """A part of a page. `draw` takes the height of its centre on the screen."""

    height: float
    draw: Callable[[float], Sequence[Item]]


@dataclass(frozen=True)
class Sheet:
    """Lays out a page, for text that will wrap at `width` degrees and be scaled by the look."""

    width: float = 30.0
    text_scale: float = 1.0

    def text_width(self, text: str, height: float) -> float:
        """About how wide a line of text is, in degrees. Only the painter knows its font."""
        return len(text) * _LETTER_WIDTH * height * self.text_scale

    def text(self, name: str, text: str, height: float = 0.9, colour: str = WHITE) -> Block:
        """Text in the middle of the page, on as many lines as it takes."""
        widths = [self.text_width(line, height) for line in text.split("\n")]
        n_lines = sum(max(math.ceil(width / self.width), 1) for width in widths)
        tall = n_lines * _LINE_HEIGHT * height * self.text_scale
        return Block(tall, lambda y: [Text(name, text, (0.0, y), height, colour)])

    def heading(self, picture: str | None, size: float, text: str) -> list[Block]:
        """A picture over a message, each if there is one."""
        blocks = []
        if picture:
            blocks.append(Block(size, lambda y: [Picture("picture", picture, (0.0, y), size)]))
        if text.strip():
            blocks.append(self.text("message", text.strip()))
        return blocks


def height_of(blocks: Sequence[Block]) -> float:
    """The degrees that these blocks take, one over the other."""
    return sum(block.height for block in blocks) + _GAP_DEGREES * max(len(blocks) - 1, 0)


def stacked(blocks: Sequence[Block]) -> tuple[Item, ...]:
    """The blocks from top to bottom, around the centre of the screen."""
    top, items = height_of(blocks) / 2, list[Item]()
    for block in blocks:
        items += block.draw(top - block.height / 2)
        top -= block.height + _GAP_DEGREES
    return tuple(items)
