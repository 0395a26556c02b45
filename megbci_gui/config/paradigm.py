"""A paradigm: what the experiment is, whatever the rig."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import (
    BaseModel,
    Field,
    SerializeAsAny,
    ValidationError,
    field_validator,
    model_validator,
)

from megbci_gui.config.cleaning import Cleaning
from megbci_gui.core.control import Family, Tuning
from megbci_gui.core.errors import suggest
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import Hand
from megbci_gui.tasks.registry import TASKS
from megbci_gui.tasks.settings import Seconds, TaskSettings


class Step(Settings):
    """One thing that the experimenter starts."""

    kind: Literal["instructions", "open", "train", "closed"]
    """A page of text, an open-loop run, training on the runs so far, or a closed-loop run."""
    title: str = ""
    """Its name in the console."""
    text: str = Field("", max_length=2000)
    """What the subject reads, in an instructions step."""
    seconds: Seconds = 10.0
    """How long the instructions stay up."""
    task: dict[str, Any] = Field(default_factory=dict)
    """Keys of `[task]` that differ in this run."""
    calibration: bool = False
    """An open-loop run that no decoder is trained on."""

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "instructions" and not self.text.strip():
            raise ValueError('an instructions step needs text, as in text = "Keep still."')
        if self.text and self.kind != "instructions":
            raise ValueError('only a step with kind = "instructions" shows text; add one')
        if self.task and self.kind not in ("open", "closed"):
            raise ValueError("only an open or closed step runs the task; move its task keys there")
        if self.calibration and self.kind != "open":
            raise ValueError('calibration = true needs kind = "open"')
        return self


class Paradigm(Settings):
    version: Literal[1] = 1
    """The version of this file's format."""
    name: str
    """Names the runs' files: letters, digits, `_` and `-`."""
    title: str = ""
    """Shown in the console and in reports."""
    hand: Hand = "right"
    """The hand that the subject uses."""
    imagined: bool = False
    """The subject imagines the movement and keeps still."""
    recipe: str
    """The decoder that a train step fits."""
    recipe_options: dict[str, Any] = Field(default_factory=dict)
    """Options of that recipe."""
    task: SerializeAsAny[TaskSettings]
    triggers: dict[str, Annotated[int, Field(ge=1, le=255)]] = Field(default_factory=dict)
    """The code that each event sends. An event with none is still recorded."""
    cleaning: Cleaning = Cleaning()
    feedback: Tuning = Tuning()
    sham: str | None = None
    """A closed-loop run whose trials give the feedback, as a control condition."""
    steps: tuple[Step, ...] = Field(min_length=1, max_length=1000)
    """What happens, in order."""
    demo: dict[str, Any] = Field(default_factory=dict)
    """Keys that differ in `megbci demo`."""
    demo_effect: float = Field(1.0, gt=0, le=10)
    """The simulator's `effect` in a demo that is given no source or rig. The demo says so."""

    @property
    def families(self) -> tuple[Family, ...]:
        """The families of decoder that can drive the task."""
        return self.task.families

    def for_step(self, index: int) -> "Paradigm":
        """The paradigm as one step runs it: that step's task keys applied, and none left over."""
        steps = tuple(step.model_copy(update={"task": {}}) for step in self.steps)
        task = _task_settings(_overridden(self.task, self.steps[index].task))
        return self.model_copy(update={"task": task, "steps": steps, "demo": {}})

    @field_validator("name")
    @classmethod
    def _name_suits_files(cls, name: str) -> str:
        letters = name.replace("_", "").replace("-", "")
        if not (letters.isascii() and letters.isalnum() and len(name) <= 40):
            raise ValueError("it names files, so use up to 40 of A to Z, digits, _ and -")
        return name

    @field_validator("task", mode="before")
    @classmethod
    def _task_of_its_kind(cls, table: Any) -> Any:
        return _task_settings(table) if isinstance(table, dict) else table

    @field_validator("triggers")
    @classmethod
    def _codes_name_one_event_each(cls, triggers: dict[str, int]) -> dict[str, int]:
        known = dict.fromkeys(label for kind in TASKS.values() for label in kind.settings.labels)
        by_code: dict[int, str] = {}
        for label, code in triggers.items():
            if label not in known:
                raise ValueError(f"no task has an event {label}. {suggest(label, known)}")
            if by_code.setdefault(code, label) != label:
                raise ValueError(f"{by_code[code]} and {label} both send {code}; change one")
        return triggers

    @model_validator(mode="after")
    def _every_step_can_run(self) -> Self:
        for index, step in enumerate(self.steps):
            try:
                task = _task_settings(_overridden(self.task, step.task))
            except ValidationError as error:
                raise _moved(error, ("steps", index, "task")) from None
            if self.imagined and not task.can_be_imagined:
                raise ValueError(f"the {task.kind} task needs the joystick; set imagined = false")
            if step.kind == "closed" and not set(task.families) & set(self.families):
                raise ValueError(
                    f"step {index + 1} is a closed-loop run of the {task.kind} task, which this "
                    'paradigm\'s decoders cannot drive; set its kind to "open"'
                )
        return self


def _task_settings(table: dict[str, Any]) -> TaskSettings:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in TASKS:
        if kind is None and (near := get_close_matches("kind", list(table), n=1)):
            raise ValueError(f"{near[0]} is not a known key. Did you mean kind?")
        found = "kind is missing" if kind is None else f"there is no kind {kind}"
        raise ValueError(f"{found}. {suggest(str(kind or ''), TASKS)}")
    return TASKS[kind].settings.model_validate(table)


def _overridden(task: TaskSettings, overrides: dict[str, Any]) -> dict[str, Any]:
    """The task's table with a step's keys. Another kind of task keeps the keys that both have."""
    kind = TASKS.get(str(overrides.get("kind", task.kind)))
    if kind is None:
        return overrides
    fields = type(task).model_fields
    # A time that is one number here may be a span there.
    unlike = {
        key
        for key, field in kind.settings.model_fields.items()
        if key in fields and get_origin(field.annotation) != get_origin(fields[key].annotation)
    }
    table: dict[str, Any] = _merged(task.model_dump(exclude=unlike), overrides, kind.settings)
    return table


def _merged(table: dict[str, Any], changes: Any, model: type[BaseModel]) -> Any:
    if not isinstance(changes, dict):
        return changes
    merged = {key: value for key, value in table.items() if key in model.model_fields} | changes
    for key, field in model.model_fields.items():
        if isinstance(field.default, BaseModel) and key in table:
            merged[key] = _merged(table[key], changes.get(key, {}), type(field.default))
    return merged


def _moved(error: ValidationError, prefix: tuple[str | int, ...]) -> ValidationError:
    """The same errors, placed under `prefix`."""
    details: list[Any] = [{**item, "loc": (*prefix, *item["loc"])} for item in error.errors()]
    return ValidationError.from_exception_data(error.title, details)
