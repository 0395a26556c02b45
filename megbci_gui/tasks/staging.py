"""What a paradigm lays over any task: its colours and sizes, its pictures and its sounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random
from typing import Annotated, Self

from PIL import ImageColor
from pydantic import AfterValidator, Field, model_validator

from megbci_gui.core.events import HIT, MISS, REWARD, SPOILING_LABELS
from megbci_gui.core.settings import Settings
from megbci_gui.tasks import palette
from megbci_gui.tasks.base import Frame, Inputs, Task, TaskEvent, TaskProgress, TaskResult
from megbci_gui.tasks.scene import BLACK, WHITE, HandPicture, Item, Picture, Scene, Text
from megbci_gui.tasks.settings import Degrees, Seconds, drawn

_LEAST_CONTRAST = 24  # of 255, in the one of red, green and blue that differs most
_MUST_DIFFER = (
    *((key, "background") for key in ("foreground", "go_colour", "stop_colour", "rest_colour")),
    *(("target_colour", "background"), ("go_colour", "rest_colour"), ("go_colour", "stop_colour")),
)
_USUAL_SECONDS = 1.0
_ENDS_OF_TRIALS = SPOILING_LABELS | {HIT, MISS}


def _as_hex(colour: str) -> str:
    try:
        red, green, blue = ImageColor.getrgb(colour.strip())  # type: ignore[misc]
    except ValueError:
        red = green = blue = 256
    if max(red, green, blue) > 255:
        raise ValueError('it must be a colour such as "#ffcc00" or "yellow"')
    return f"#{red:02x}{green:02x}{blue:02x}"


Colour = Annotated[str, AfterValidator(_as_hex)]
_Coordinate = Annotated[float, Field(ge=-60, le=60)]
Place = tuple[_Coordinate, _Coordinate]
# A shipped name or a path. Once a session has read the file, its name among the study's stimuli.
StimulusFile = Annotated[str | None, AfterValidator(lambda name: (name or "").strip() or None)]


class Look(Settings):
    """The colours, the size of text and the place of all that the subject sees."""

    text_scale: float = Field(1.0, ge=0.25, le=5)
    """Multiplies the height of all text."""
    offset_degrees: Place = (0.0, 0.0)
    """Moves the whole picture right and up, as toward the side that a patient attends to."""
    background: Colour = BLACK
    """The colour behind everything, as `#rrggbb` or by its name."""
    foreground: Colour = WHITE
    """Text, cursors and the marks of an outcome."""
    go_colour: Colour = palette.GREEN
    """The cue to move, and a hit."""
    stop_colour: Colour = palette.RED
    """The cue to keep still, and a miss."""
    rest_colour: Colour = palette.GREY
    """The fixation cross, the score and outlines."""
    faint_colour: Colour = palette.DARK
    """The centre of a reach, and grids."""
    target_colour: Colour = palette.TARGET
    """Targets and goals."""
    trace_colour: Colour = palette.TRACE
    """The pentagon's trace, and the rhythm's bar."""

    @model_validator(mode="after")
    def _can_be_seen(self) -> Self:
        for keys in _MUST_DIFFER:
            one, other = (getattr(self, key) for key in keys)
            parts = zip(ImageColor.getrgb(one), ImageColor.getrgb(other), strict=True)
            if max(abs(a - b) for a, b in parts) < _LEAST_CONTRAST:
                raise ValueError(
                    f"{keys[0]} is {one}, which cannot be told from the {keys[1]} {other}; "
                    "change one of them"
                )
        return self

    @cached_property
    def _colours(self) -> dict[str, str]:
        """What each of the tasks' colours becomes."""
        keys = [key for key, value in self if isinstance(value, str)]
        return {Look.model_fields[key].default: getattr(self, key) for key in keys}

    def applied(self, scene: Scene) -> Scene:
        """The scene with this look."""
        background = self._colours.get(scene.background, scene.background)
        items = tuple(map(self._restyled, scene.items))
        return Scene(items, background, self.offset_degrees, scene.sounds)

    def _restyled(self, item: Item) -> Item:
        if isinstance(item, HandPicture | Picture):
            return item
        colour = self._colours.get(item.colour, item.colour)
        if isinstance(item, Text) and self.text_scale != 1:
            return replace(item, colour=colour, height=item.height * self.text_scale)
        return item if colour == item.colour else replace(item, colour=colour)


class Stimulus(Settings):
    """A picture, a sound or both, given at an event."""

    picture: StimulusFile = None
    """A shipped picture's name, or the path of a PNG, JPEG, BMP, GIF, TIFF or WebP file."""
    sound: StimulusFile = None
    """A shipped sound's name, or the path of a WAV, FLAC, Ogg or MP3 file."""
    seconds: Seconds | None = None
    """How long the picture stays. By default as long as its cue or break, and otherwise 1 s."""
    size_degrees: Degrees = 4.0
    """The picture's longer side."""
    place_degrees: Place = (0.0, 6.5)
    """Its centre, right of and above the screen's. By default it stands over the hand."""

    @property
    def is_empty(self) -> bool:
        return not (self.picture or self.sound)


@dataclass(frozen=True)
class _Showing:
    picture: Picture
    until: float
    ends_with_trial: bool


class StagedTask:
    """A task with a paradigm's look, and its stimuli for each label. It is as pure as the task."""

    def __init__(self, task: Task, look: Look, stimuli: Mapping[str, Stimulus], seed: int) -> None:
        self.task, self._look, self._stimuli = task, look, stimuli
        self._random = Random(f"stimuli {seed}")  # Its own, so that the trials stay as they are.
        self._showing: list[_Showing] = []
        self._trial: int | None = None

    @property
    def finished(self) -> bool:
        return self.task.finished

    def step(self, inputs: Inputs) -> Frame:
        """The task's frame, with the pictures that are up and the sounds that start."""
        frame = self.task.step(inputs)
        events, sounds = list(frame.events), list(frame.scene.sounds)
        self._trial = next((e.trial for e in reversed(events) if e.trial), self._trial)
        if frame.succeeded and REWARD in self._stimuli:
            events.append(TaskEvent(REWARD, self._trial))
        for event in events:
            if event.is_cue or event.label in _ENDS_OF_TRIALS:
                self._showing = [each for each in self._showing if not each.ends_with_trial]
            stimulus = self._stimuli.get(event.label)
            if stimulus and event.is_presented:
                sounds += [stimulus.sound] if stimulus.sound else []
                self._put_up(stimulus, event, inputs.time)
        is_over = inputs.paused or self.finished
        self._showing = [] if is_over else [s for s in self._showing if inputs.time < s.until]
        # Of the pictures in one place, only the newest is seen.
        pictures = {each.picture.centre: each.picture for each in self._showing}.values()
        scene = replace(frame.scene, items=(*pictures, *frame.scene.items), sounds=tuple(sounds))
        return Frame(self._look.applied(scene), tuple(events), frame.succeeded)

    def progress(self) -> TaskProgress:
        return self.task.progress()

    def result(self) -> TaskResult | None:
        return self.task.result()

    def _put_up(self, stimulus: Stimulus, event: TaskEvent, time: float) -> None:
        if stimulus.picture is None:
            return
        if stimulus.seconds is None:
            seconds = event.duration or _USUAL_SECONDS
        else:
            seconds = drawn(stimulus.seconds, self._random)
        place, size = stimulus.place_degrees, stimulus.size_degrees
        picture = Picture(f"picture/{event.label}", stimulus.picture, place, size)
        self._showing.append(_Showing(picture, time + seconds, event.is_cue))
