"""A paradigm: what the experiment is, whatever the rig."""

import re
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import (
    BaseModel,
    Field,
    SerializeAsAny,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from megbci_gui.config.steps import Step
from megbci_gui.core.control import FeedbackSettings, OutputType
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import BREAK, HAND_CLOSED, REWARD
from megbci_gui.core.settings import STORED, Settings
from megbci_gui.core.types import Hand
from megbci_gui.tasks.base import Task
from megbci_gui.tasks.earlier import at_revision
from megbci_gui.tasks.pages import PageWords
from megbci_gui.tasks.rating import SHIPPED_QUESTIONS, Question
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import REVISION, Duration, MissingTask, Setup, TaskSettings
from megbci_gui.tasks.staging import Look, StagedTask, Stimulus

StimulusKind = Literal["picture", "sound"]
STIMULUS_KINDS: tuple[StimulusKind, ...] = ("picture", "sound")
RANDOM_SHAM = "random"  # in place of a donor
COMMON_LABELS = (REWARD, BREAK)  # the events that any task can have
# These columns of the answers have a meaning already, BIDS's or ours.
_NO_QUESTION_NAME = re.compile(
    r"onset|duration|trial_type|response_time|stim_file|acq_time|after_run|.*_(by|seconds)"
)


class Cleaning(Settings):
    bad_channels: tuple[str, ...] = ()
    """Channels to leave out, beside those marked in the recording."""
    notch_harmonics: int = Field(0, ge=0, le=10)
    """How many multiples of the mains frequency to notch; 0 for none."""
    ssp: bool = False
    """Apply the recording's own projectors."""
    sss: bool = False
    """Signal-space separation, realigned to the head position of the first training run."""
    hfc_order: int | None = Field(None, ge=0, le=3)
    """Homogeneous field correction: 1 removes uniform fields, 2 their gradients too, and 0 nothing.
    By default 1 for OPM arrays, and otherwise 0."""
    follow_head: bool = True
    """Map the sensors to the head position of the first training run, whenever the head moves."""
    eye_projection: bool = True
    """Project out the fields of eye movements, if there is an eye calibration run."""
    ctf_grade: int | None = Field(None, ge=0, le=3)
    """The CTF gradient compensation to apply. Left as recorded when left out."""
    heartbeat: bool = False
    """Subtract the average heartbeat at each beat of the ECG."""
    eog_limit_uv: float | None = Field(None, gt=0)
    """Drop trials whose EOG exceeds this, peak to peak."""
    emg_limit_uv: float | None = Field(None, gt=0)
    """Drop trials whose EMG (root mean square) exceeds this when the hand should be still.
    In an imagined task it also marks trials as they happen; left out, that limit is 20."""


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
    withhold_on_emg: bool = False
    """In an imagined task, stop the feedback until the next trial when the EMG passes its limit."""
    recipe: str
    """The decoder that a train step fits."""
    recipe_options: dict[str, Any] = Field(default_factory=dict)
    """Options of that recipe."""
    task: SerializeAsAny[TaskSettings]
    triggers: dict[str, Annotated[int, Field(ge=1, le=255)]] = Field(default_factory=dict)
    """The code that each event sends. An event with none is still recorded."""
    cues: dict[str, Stimulus] = Field(default_factory=dict)
    """The picture and the sound that come with each event."""
    reward: Stimulus = Stimulus()
    questions: dict[str, Question] = Field(default_factory=dict)
    """The lab's own questions for ratings, and its own wording of the shipped ones."""
    look: Look = Look()
    page_words: PageWords = PageWords()
    cleaning: Cleaning = Cleaning()
    feedback: FeedbackSettings = FeedbackSettings()
    sham: str | None = None
    """A control condition: a closed-loop run whose trials give the feedback, a folder of such runs
    to take in turn, or `"random"` for a hand that needs no donor."""
    sham_seed: int | None = Field(None, ge=0)
    """Give the sham to half of the subjects only, by a list that is drawn from this seed."""
    blind: bool = False
    """With `sham_seed`, make the study blind until it is unblinded."""
    steps: tuple[Step, ...] = Field(min_length=1, max_length=1000)
    """What happens, in order."""
    demo: dict[str, Any] = Field(default_factory=dict)
    """Keys that differ in `megbci demo`."""
    demo_effect: float = Field(1.0, gt=0, le=10)
    """The simulator's `effect` in a demo that is given no source or rig. The demo says so."""

    @property
    def output_types(self) -> tuple[OutputType, ...]:
        """The types of decoder that can drive the task."""
        return self.task.output_types

    @property
    def cues_sound_different(self) -> bool:
        """Whether the cues' sounds alone would tell one class from another."""
        outputs = (name for kind in self.output_types for name in self.task.output_names(kind))
        cues = (self.cues.get(name, Stimulus()) for name in outputs if name in self.task.labels)
        return len({cue.sound for cue in cues}) > 1

    @property
    def grasps_get_a_sound(self) -> bool:
        """Whether, with feedback, a sound can come in the middle of a grasp and not of a rest."""
        sound = self.reward.sound or self.cues.get(HAND_CLOSED, Stimulus()).sound
        return bool(sound) and self.task.kind == "grasp"

    @property
    def feedback_steps(self) -> list[int]:
        """The indices of the steps that give feedback."""
        closed = (index for index, step in enumerate(self.steps) if step.kind == "closed")
        return [index for index in closed if not self.for_step(index).task.hides_feedback]

    @property
    def has_no_classes(self) -> bool:
        """Whether its task is one that no decoder is trained on, as a step may run it."""
        return self.task.kind in ("eye_calibration", "resting")

    def for_step(self, index: int) -> "Paradigm":
        """The paradigm as one step runs it: that step's task keys applied, and none left over."""
        steps = tuple(step.model_copy(update={"task": {}}) for step in self.steps)
        task = _task_settings(_overridden(self.task, self.steps[index].task_changes), stored=True)
        return self.model_copy(update={"task": task, "steps": steps, "demo": {}})

    def questions_of(self, step: Step) -> dict[str, Question]:
        """A rating step's questions, by name."""
        known = SHIPPED_QUESTIONS | self.questions
        return {name: known[name] for name in step.questions}

    def stimulus_files(self) -> Iterator[tuple[str, StimulusKind, str]]:
        """Each picture and sound that is named: its dotted key, its kind and its name."""
        holders: dict[str, Stimulus | Step | Question] = {
            **{f"cues.{label}": cue for label, cue in self.cues.items()},
            "reward": self.reward,
            **{f"steps.{number}": step for number, step in enumerate(self.steps, start=1)},
            **{f"questions.{name}": question for name, question in self.questions.items()},
        }
        for key, holder in holders.items():
            for kind in STIMULUS_KINDS:
                if name := getattr(holder, kind):
                    yield f"{key}.{kind}", kind, name

    def with_stimulus_files(self, rename: Callable[[StimulusKind, str], str]) -> "Paradigm":
        """The paradigm with each picture and sound under another name."""

        def renamed(holder: Settings) -> Settings:
            names = {kind: getattr(holder, kind) for kind in STIMULUS_KINDS}
            return holder.model_copy(
                update={k: rename(k, name) for k, name in names.items() if name}
            )

        changes = {
            "cues": {label: renamed(cue) for label, cue in self.cues.items()},
            "reward": renamed(self.reward),
            "steps": tuple(map(renamed, self.steps)),
            "questions": {name: renamed(question) for name, question in self.questions.items()},
        }
        return self.model_copy(update=changes)

    @field_validator("name")
    @classmethod
    def _name_suits_files(cls, name: str) -> str:
        letters = name.replace("_", "").replace("-", "")
        if not (letters.isascii() and letters.isalnum() and len(name) <= 40):
            raise ValueError("it names files, so use up to 40 of A to Z, digits, _ and -")
        return name

    @field_validator("task", mode="before")
    @classmethod
    def _task_of_its_kind(cls, table: Any, info: ValidationInfo) -> Any:
        return _task_settings(table, info.context is STORED) if isinstance(table, dict) else table

    @field_validator("triggers")
    @classmethod
    def _codes_name_one_event_each(
        cls, triggers: dict[str, int], info: ValidationInfo
    ) -> dict[str, int]:
        if info.context is STORED:
            return triggers
        by_code: dict[int, str] = {}
        for label, code in triggers.items():
            _check_label(label)
            if by_code.setdefault(code, label) != label:
                raise ValueError(f"{by_code[code]} and {label} both send {code}; change one")
        return triggers

    @field_validator("cues")
    @classmethod
    def _cues_name_events(
        cls, cues: dict[str, Stimulus], info: ValidationInfo
    ) -> dict[str, Stimulus]:
        for label in () if info.context is STORED else cues:
            if label in (REWARD, "reward"):
                raise ValueError("the reward has a table of its own; write [reward]")
            _check_label(label)
        return cues

    @field_validator("questions", mode="before")
    @classmethod
    def _questions_start_from_the_shipped(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        merged = dict(tables)
        for name, table in tables.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or _NO_QUESTION_NAME.fullmatch(name):
                raise ValueError(
                    f"{name} cannot name a column of the answers; use small letters, digits and _, "
                    "with no _by or _seconds at the end, as in pain"
                )
            if name in SHIPPED_QUESTIONS and isinstance(table, dict):
                merged[name] = SHIPPED_QUESTIONS[name].model_dump() | table
        return merged

    @model_validator(mode="after")
    def _every_step_can_run(self, info: ValidationInfo) -> Self:
        if self.sham_seed is not None and not self.sham:
            raise ValueError("sham_seed allocates subjects to a sham, so sham must name its run")
        if self.withhold_on_emg and not self.imagined:
            raise ValueError("withhold_on_emg is for imagined tasks; set imagined = true as well")
        for index, step in enumerate(() if info.context is STORED else self.steps):
            known = SHIPPED_QUESTIONS | self.questions
            if unknown := next((name for name in step.questions if name not in known), None):
                raise ValueError(
                    f"step {index + 1} asks {unknown}, which has no table [questions.{unknown}] "
                    f"with its text. {suggest(unknown, known)}"
                )
            try:
                task = _task_settings(_overridden(self.task, step.task_changes))
            except ValidationError as error:
                raise _moved(error, ("steps", index, "task")) from None
            if self.imagined and not task.can_be_imagined:
                raise ValueError(f"the {task.kind} task needs the joystick; set imagined = false")
            if step.kind == "closed" and not set(task.output_types) & set(self.output_types):
                raise ValueError(
                    f"step {index + 1} is a closed-loop run of the {task.kind} task, which this "
                    'paradigm\'s decoders cannot drive; set its kind to "open"'
                )
        return self


def _check_label(label: str) -> None:
    tasks = TASKS.working().values()
    known = [*(label for task in tasks for label in task.settings_class.labels), *COMMON_LABELS]
    if label not in known:
        raise ValueError(f"no task has an event {label}. {suggest(label, known)}")


def _task_settings(table: dict[str, Any], stored: bool = False) -> TaskSettings:
    kind = table.get("kind")
    if stored and isinstance(kind, str):
        try:
            return TASKS[kind].settings_class.model_validate(table)
        except MegbciError:
            return MissingTask.model_validate(table)
    if not isinstance(kind, str) or kind not in TASKS:
        if kind is None and (near := get_close_matches("kind", list(table), n=1)):
            raise ValueError(f"{near[0]} is not a known key. Did you mean kind?")
        found = "kind is missing" if kind is None else f"there is no kind {kind}"
        raise ValueError(f"{found}. {suggest(str(kind or ''), TASKS)}")
    return TASKS[kind].settings_class.model_validate(table)


def _overridden(task: TaskSettings, overrides: dict[str, Any]) -> dict[str, Any]:
    """The task's table with a step's keys. Another kind of task keeps the keys that both have."""
    name = str(overrides.get("kind", task.kind))
    if isinstance(task, MissingTask) and name == task.kind:
        return task.model_dump() | overrides
    if name not in TASKS:
        return overrides
    kind = TASKS[name].settings_class
    fields = type(task).model_fields
    # A rest that is one trial here may be the span between trials there.
    unlike = {
        key
        for key, field in kind.model_fields.items()
        if key in fields and _shape(field.annotation) != _shape(fields[key].annotation)
    }
    if name == "resting" != task.kind:  # It needs longer, to read and to open the eyes.
        unlike |= {"lead_seconds", "tail_seconds"}
    table: dict[str, Any] = _merged(task.model_dump(exclude=unlike), overrides, kind)
    return table


def _shape(annotation: Any) -> Any:
    """What kind of container a key's value is. A duration counts as the number that it once was."""
    return None if annotation == Duration else get_origin(annotation)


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


def make_task(
    paradigm: Paradigm,
    step: int,
    seed: int,
    output_type: OutputType | None,
    revision: int = REVISION,
) -> Task:
    """The task of a run, driven by a decoder of `output_type`, or in open loop if that is None."""
    settings = paradigm.for_step(step).task
    make = at_revision(TASKS[settings.kind], revision)
    if output_type is not None and output_type not in settings.output_types:
        needed = " or ".join(settings.output_types)
        remedy = f"Train a {needed} recipe." if needed else "Run it in open loop."
        raise MegbciError(
            f"A {output_type} decoder cannot drive the {settings.kind} task. {remedy}"
        )
    setup = Setup(seed, paradigm.hand, paradigm.imagined, output_type, revision)
    task = make(settings, setup)
    has_reward = not paradigm.reward.is_empty or REWARD in paradigm.triggers
    stimuli = paradigm.cues | ({REWARD: paradigm.reward} if has_reward else {})
    if stimuli or paradigm.look != Look():
        return StagedTask(task, paradigm.look, stimuli, seed)
    return task
