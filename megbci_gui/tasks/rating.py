"""Questions that the subject answers between runs: scales and choices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from megbci_gui.core.settings import Settings
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import Frame, Inputs, TaskProgress
from megbci_gui.tasks.directions import along, nearest_direction
from megbci_gui.tasks.pages import DEAF_SECONDS, Block, Prompt, Sheet, height_of, stacked
from megbci_gui.tasks.scene import BLACK, WHITE, Circle, Item, Polygon, Scene, Text
from megbci_gui.tasks.settings import Word
from megbci_gui.tasks.staging import StimulusFile

MOVE_BUTTON, CONFIRM_BUTTON = 1, 2
_MOST_OPTIONS = 11
_PUSHED = 0.5  # of the joystick's range
# A joystick that is kept to one side moves on at this pace. Kept across, it confirms after this.
_REPEAT_SECONDS, _CONFIRM_SECONDS = 0.7, 1.0
_TEXT_DEGREES, _SMALL_DEGREES = 0.9, 0.7


class Question(Settings):
    text: str = Field(min_length=1, max_length=500)
    """What the subject is asked."""
    scale: tuple[int, int] = (1, 5)
    """The lowest and the highest number of a scale, which has up to 11 points."""
    lowest: Word = ""
    """What its lowest number means."""
    highest: Word = ""
    """What its highest number means."""
    choices: tuple[Annotated[str, Field(min_length=1, max_length=200)], ...] = ()
    """Answers to choose among, in place of a scale. They are stored as 1, 2 and so on."""
    picture: StimulusFile = None
    """A picture over the question."""
    sound: StimulusFile = None
    """A sound that starts with it, such as the question spoken."""

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if self.choices and not 2 <= len(self.choices) <= _MOST_OPTIONS:
            raise ValueError(f"choices has {len(self.choices)}; give 2 to {_MOST_OPTIONS}")
        if not 0 < self.scale[1] - self.scale[0] < _MOST_OPTIONS:
            raise ValueError(
                f"scale is {list(self.scale)}; it must rise, over at most {_MOST_OPTIONS} points"
            )
        return self

    @property
    def levels(self) -> dict[int, str]:
        """Each answer's number, and its words where it has any."""
        if self.choices:
            return dict(enumerate(self.choices, start=1))
        low, high = self.scale
        return dict.fromkeys(range(low, high + 1), "") | {low: self.lowest, high: self.highest}

    def describe(self, value: int) -> str:
        """An answer as people read it."""
        words = self.levels[value]
        return words if self.choices else f"{value} ({words})" if words else str(value)


SHIPPED_QUESTIONS = {
    "fatigue": Question(text="How tired are you now?", lowest="Fresh", highest="Worn out"),
    "effort": Question(
        text="How hard did you work in the last run?", lowest="Not at all", highest="Very hard"
    ),
    "control": Question(
        text="How much did the feedback do what you wanted?", lowest="Never", highest="Always"
    ),
    "arm_guess": Question(
        text="Some people in this study get feedback from their own brain, and some do not. "
        "Which do you think you get?",
        choices=("From my own brain", "Not from my own brain", "I cannot tell"),
    ),
}


@dataclass(frozen=True, slots=True)
class Answer:
    name: str
    value: int | None  # None for a question that was passed over
    seconds: float  # from the question's appearing, pauses included
    by: Literal["subject", "experimenter"]


class Rating:
    """Asks each question in turn. No answer is marked at first, so that none is suggested.

    The first button moves the mark on, and the second confirms. The joystick moves it along the
    answers, and confirms when it is held across them.
    """

    def __init__(
        self,
        questions: Mapping[str, Question],
        sheet: Sheet,
        hint: str,
        picture_degrees: float,
        patience_seconds: float,
    ) -> None:
        self.answers: list[Answer] = []
        self._questions = list(questions.items())
        self._sheet, self._hint, self._picture_degrees = sheet, hint, picture_degrees
        self._patience_seconds = patience_seconds
        self._inputs = Inputs(0.0)
        self._is_new = True  # whether the question's sound has yet to start
        self._begin_question()
        self.height = max(height_of(self._blocks(question)) for question in questions.values())

    @property
    def finished(self) -> bool:
        return len(self.answers) == len(self._questions)

    @property
    def prompt(self) -> Prompt | None:
        if self.finished:
            return None
        question = self._question
        is_overdue = self._inputs.time - self._active_at >= self._patience_seconds
        options = tuple(map(question.describe, question.levels))
        return Prompt("answer", is_overdue, len(self.answers), question.text, options)

    def enter(self, number: int, option: int | None) -> None:
        """Take the experimenter's answer, unless the question has changed since they saw it."""
        if number == len(self.answers) and not self.finished and self._is_listening:
            self._answer(option, "experimenter")

    def step(self, inputs: Inputs) -> Frame:
        """Follow the buttons and the joystick for one frame."""
        pressed, self._inputs = inputs.buttons & ~self._inputs.buttons, inputs
        if inputs.paused:  # The page shows no pause, so the subject can go on answering.
            self._active_at = inputs.time
        if not self.finished:
            self._follow_joystick()
            self._follow_buttons(pressed)  # Deaf at first, if the joystick has just answered.
        if self.finished:
            return Frame(Scene())
        sound = self._question.sound if self._is_new else None
        self._is_new = False
        return Frame(Scene(stacked(self._blocks(self._question)), sounds=(sound,) if sound else ()))

    def progress(self) -> TaskProgress:
        return TaskProgress(0, 0, 0.0)

    def result(self) -> None:
        return None

    @property
    def _question(self) -> Question:
        return self._questions[len(self.answers)][1]

    @property
    def _is_listening(self) -> bool:
        return self._inputs.time - self._asked_at >= DEAF_SECONDS

    def _begin_question(self) -> None:
        self._marked: int | None = None
        self._asked_at = self._active_at = self._inputs.time
        self._is_new = True
        # Its way and when it acts next. A joystick that is already pushed must first come back.
        self._push: tuple[str | None, float] | None = None

    def _answer(self, option: int | None, by: Literal["subject", "experimenter"]) -> None:
        name, question = self._questions[len(self.answers)]
        value = None if option is None else list(question.levels)[option]
        self.answers.append(Answer(name, value, self._inputs.time - self._asked_at, by))
        self._begin_question()

    def _follow_buttons(self, pressed: int) -> None:
        if not self._is_listening:
            return
        if pressed & MOVE_BUTTON:
            following = 0 if self._marked is None else self._marked + 1
            self._mark(following % len(self._question.levels))
        elif pressed & CONFIRM_BUTTON and self._marked is not None:
            self._answer(self._marked, "subject")

    def _follow_joystick(self) -> None:
        now, joystick = self._inputs.time, self._inputs.joystick
        steps = {"up": -1, "down": 1} if self._question.choices else {"left": -1, "right": 1}
        way = nearest_direction(joystick)
        if along(joystick, way) < _PUSHED:
            self._push = None, now
            return
        if self._push is None:
            return
        if way != self._push[0]:
            self._push = way, now if way in steps else now + _CONFIRM_SECONDS
        if now < self._push[1]:
            return
        self._push, last = (way, now + _REPEAT_SECONDS), len(self._question.levels) - 1
        if way in steps and self._marked is None:
            self._mark(last // 2)
        elif way in steps and self._marked is not None:
            self._mark(min(max(self._marked + steps[way], 0), last))
        elif self._marked is not None:
            self._answer(self._marked, "subject")

    def _mark(self, option: int) -> None:
        self._marked, self._active_at = option, self._inputs.time

    def _blocks(self, question: Question) -> list[Block]:
        sheet = self._sheet
        return [
            *sheet.heading(question.picture, self._picture_degrees, question.text),
            *(self._list(question) if question.choices else self._scale(question)),
            sheet.text("hint", self._hint, _SMALL_DEGREES, palette.GREY),
        ]

    def _scale(self, question: Question) -> list[Block]:
        sheet, n_points = self._sheet, len(question.levels)
        apart = min(3.4 * sheet.text_scale, sheet.width / n_points)
        half, digits = n_points * apart / 2, min(_TEXT_DEGREES, 0.45 * apart / sheet.text_scale)

        def draw_points(y: float) -> list[Item]:
            items: list[Item] = []
            for index, value in enumerate(question.levels):
                centre, is_marked = ((index + 0.5) * apart - half, y), index == self._marked
                if is_marked:
                    items.append(Circle("marked", centre, 0.46 * apart, palette.GREEN))
                else:
                    items.append(Circle("point", centre, 0.4 * apart, palette.GREY, 0.08))
                items.append(
                    Text("option", str(value), centre, digits, BLACK if is_marked else WHITE)
                )
            return items

        def draw_ends(y: float) -> list[Item]:
            items: list[Item] = []
            for side, words in ((-1, question.lowest), (1, question.highest)):
                # Under the last point, unless it would then run off the page.
                room = (sheet.width - sheet.text_width(words, _SMALL_DEGREES)) / 2
                items.append(
                    Text("end", words, (side * min(half - apart / 2, room), y), _SMALL_DEGREES)
                )
            return items

        ends = [Block(_SMALL_DEGREES * sheet.text_scale, draw_ends)]
        if (
            max(sheet.text_width(w, _SMALL_DEGREES) for w in (question.lowest, question.highest))
            > half - 0.5
        ):
            # Side by side they could meet.
            named = (f"{value}: {words}" for value, words in question.levels.items() if words)
            ends = [sheet.text("end", line, _SMALL_DEGREES) for line in named]
        return [Block(apart, draw_points), *(ends if question.lowest or question.highest else ())]

    def _list(self, question: Question) -> list[Block]:
        sheet = self._sheet
        widest = max(sheet.text_width(words, _TEXT_DEGREES) for words in question.choices)
        half = min(widest + 1, sheet.width) / 2

        def row(index: int, words: str) -> Block:
            if index != self._marked:
                return sheet.text("option", words)
            text = sheet.text("option", words, colour=BLACK)

            def draw(y: float) -> list[Item]:
                top, bottom = y + text.height / 2 + 0.2, y - text.height / 2 - 0.2
                corners = ((-half, bottom), (half, bottom), (half, top), (-half, top))
                return [Polygon("marked", corners, palette.GREEN), *text.draw(y)]

            return Block(text.height, draw)

        return [row(index, words) for index, words in enumerate(question.choices)]
