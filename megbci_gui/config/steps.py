"""The steps of a paradigm."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from megbci_gui.core.settings import Settings
from megbci_gui.tasks.instructions import Until
from megbci_gui.tasks.resting import Eyes
from megbci_gui.tasks.settings import Degrees, Seconds
from megbci_gui.tasks.staging import StimulusFile

_PAGE_KEYS = ("text", "picture", "picture_degrees", "sound", "until", "seconds")
# The keys that each kind of step has a use for, beside its title.
STEP_KEYS: dict[str, tuple[str, ...]] = {
    "instructions": (*_PAGE_KEYS, "imagined_text"),
    "open": ("calibration", "task"),
    "train": (),
    "closed": ("task",),
    "resting": ("eyes", "seconds"),
    "rating": ("questions", "picture_degrees", "seconds"),
    "summary": _PAGE_KEYS,
}
# Files of earlier releases may have these on any step.
_HARMLESS_KEYS = ("kind", "title", "seconds", "imagined_text")


class Step(Settings):
    """One thing that the experimenter starts."""

    kind: Literal["instructions", "open", "train", "closed", "resting", "rating", "summary"]
    """A page to read, an `open`-loop run, training on the runs so far, a `closed`-loop run, a
    `resting` run, a `rating` by the subject, or a `summary` of their results."""
    title: str = ""
    """Its name in the console."""
    text: str = Field("", max_length=2000)
    """What the subject reads, in instructions or over a summary."""
    imagined_text: str = Field("", max_length=2000)
    """What the subject reads instead, when the paradigm has `imagined = true`."""
    picture: StimulusFile = None
    """A picture over that text."""
    picture_degrees: Degrees = 5.0
    """The longer side of a page's picture."""
    sound: StimulusFile = None
    """A sound that starts with the page, such as its text spoken."""
    until: Until = "time"
    """The page stays for its `time`, until the subject's `button`, or until the `experimenter`
    goes on."""
    seconds: Seconds = 10.0
    """How long a page stays up, or a resting run lasts. With nobody at the console, it is also the
    longest wait for a button or an answer."""
    eyes: Eyes = "open"
    """In a resting run, whether the eyes are `open` or `closed`."""
    questions: tuple[str, ...] = ()
    """The names of a rating's questions, in order."""
    task: dict[str, Any] = Field(default_factory=dict)
    """Keys of `[task]` that differ in this run."""
    calibration: bool = False
    """An open-loop run that no decoder is trained on."""

    @property
    def is_page(self) -> bool:
        """Whether the subject is shown something while nothing is recorded."""
        return self.kind in ("instructions", "rating", "summary")

    @property
    def records(self) -> bool:
        return self.kind in ("open", "closed", "resting")

    @property
    def is_aside(self) -> bool:
        """Whether it records a run that no decoder is trained on."""
        return self.calibration or self.kind == "resting"

    @property
    def task_changes(self) -> dict[str, Any]:
        """The keys of the paradigm's task that differ in this step."""
        if self.kind != "resting":
            return self.task
        return {"kind": "resting", "eyes": self.eyes, "resting_seconds": self.seconds}

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "instructions" and not (self.text.strip() or self.picture or self.sound):
            raise ValueError(
                'an instructions step needs text, as in text = "Keep still.", or a picture or sound'
            )
        if self.text and "text" not in STEP_KEYS[self.kind]:
            raise ValueError('only a step with kind = "instructions" shows text; add one')
        if self.task and "task" not in STEP_KEYS[self.kind]:
            raise ValueError("only an open or closed step runs the task; move its task keys there")
        if self.calibration and self.kind != "open":
            raise ValueError('calibration = true needs kind = "open"')
        for key, field in type(self).model_fields.items():
            is_set = getattr(self, key) != field.get_default(call_default_factory=True)
            if is_set and key not in (*_HARMLESS_KEYS, *STEP_KEYS[self.kind]):
                kinds = " or ".join(kind for kind, keys in STEP_KEYS.items() if key in keys)
                hint = ", and a run's are under [cues]" if key in ("picture", "sound") else ""
                raise ValueError(f"{key} is for a step of the kind {kinds}{hint}; remove it here")
        if self.kind == "rating" and not self.questions:
            raise ValueError('a rating needs questions, as in questions = ["fatigue", "effort"]')
        if len(set(self.questions)) < len(self.questions):
            raise ValueError(f"questions is {list(self.questions)}; name each only once")
        return self
