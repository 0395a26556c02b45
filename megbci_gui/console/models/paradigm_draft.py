"""A paradigm while it is being edited: its fields depend on its task, recipe and steps."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from megbci_gui.config.paradigm import COMMON_LABELS, Cleaning, Paradigm
from megbci_gui.config.steps import STEP_KEYS, Step
from megbci_gui.console.models.drafts import Draft, FormSection
from megbci_gui.console.models.fields import Field, Key, fields_of
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.events import BREAK, HAND_CLOSED
from megbci_gui.decoding.recipes import RECIPES, check_options
from megbci_gui.storage.stimuli import find_stimulus
from megbci_gui.tasks.pages import PageWords
from megbci_gui.tasks.rating import SHIPPED_QUESTIONS, Question
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.staging import Look, Stimulus

NEW_STEPS: dict[str, dict[str, Any]] = {
    "Instructions": {"kind": "instructions", "text": "Keep still."},
    "Open-loop run": {"kind": "open"},
    "Train the decoder": {"kind": "train"},
    "Closed-loop run": {"kind": "closed"},
    "Transfer run": {"kind": "closed", "task": {"show_feedback": False}},
    "Resting run": {"kind": "resting", "seconds": 60},
    "Rating": {"kind": "rating", "questions": ["fatigue", "effort"]},
    "Summary of results": {"kind": "summary"},
}
_KIND = ("task", "kind")
_FEEDBACK_KEYS = ("show_feedback", "delay_feedback")
_KIND_HELP = (
    "Another task resets the timings, codes, cues and recipe. Rewrite the instructions too."
)
_TRIGGER_NOTE = "The code that each event sends, from 1 to 255. One with none is still recorded."
_TIME_NOTE = "Any time may be a range, written as 2, 4. It is then drawn at random."
_CUE_NOTE = "The picture and the sound that come with each event. Give all classes one sound."
_REWARD_NOTE = "Given at each success in a run with feedback."
_QUESTION_NOTE = (
    f"The questions that the rating steps name. {', '.join(SHIPPED_QUESTIONS)} are shipped. For "
    "one of your own, add its name to a step first. Put a choice that has a comma in quotes."
)
_OVERRIDE_NOTE = "Grey values come from the task. Type over one to change it in this step alone."


def option_fields(recipe: str, key: Key) -> list[Field]:
    """A recipe's options, each of which may be left at its default."""
    fields = fields_of(RECIPES[recipe].Options, key) if recipe in RECIPES else []
    return [field.as_override(field.default) for field in fields]


def _named(name: str, field: Field, default: Any) -> Field:
    """The field of one among many tables, which may all be left out."""
    return replace(field.as_override(default), label=f"{name}: {field.title.lower()}")


class ParadigmDraft(Draft[Paradigm]):
    noun = "Paradigm"

    def settings(self) -> Paradigm:
        paradigm = super().settings()
        if paradigm.recipe_options:
            check_options(paradigm.recipe, paradigm.recipe_options)
        for named in paradigm.stimulus_files():
            find_stimulus(*named)
        return paradigm

    def sections(self) -> list[FormSection]:
        own = {field.key[0]: field for field in fields_of(Paradigm, skip=("steps",))}
        task = self._task_fields(self.table["task"]["kind"], ("task",))
        kinds = tuple(name for name, t in TASKS.working().items() if t.settings_class.output_types)
        kind = Field(
            _KIND, "choice", _KIND_HELP, tuple(sorted({*kinds, self.lookup(_KIND)})), label="Task"
        )
        sham = [own[name] for name in ("sham", "sham_seed", "blind")]
        options = partial(option_fields, self.table["recipe"], ("recipe_options",))
        return [
            FormSection(
                "General", [kind, *(own[name] for name in ("name", "title", "hand", "imagined"))]
            ),
            FormSection(
                "Task and timings",
                [field for field in task if "words" not in field.key],
                note=_TIME_NOTE,
            ),
            FormSection("The subject's words", [field for field in task if "words" in field.key]),
            FormSection("Words between runs", fields_of(PageWords, ("page_words",))),
            FormSection("Look", fields_of(Look, ("look",))),
            FormSection("Pictures and sounds", [], self._cue_fields, _CUE_NOTE),
            FormSection("Reward", fields_of(Stimulus, ("reward",)), note=_REWARD_NOTE),
            FormSection("Questions", [], self._question_fields, _QUESTION_NOTE),
            FormSection("Trigger codes", self._trigger_fields(), note=_TRIGGER_NOTE),
            FormSection("Cleaning", fields_of(Cleaning, ("cleaning",))),
            FormSection("Decoder", [], lambda: [self._recipe_field(own["recipe"]), *options()]),
            FormSection("Feedback", [*fields_of(FeedbackSettings, ("feedback",)), *sham]),
            *(self._step_section(index) for index in range(self.n_steps)),
        ]

    def reshapes(self, field: Field) -> bool:
        return field.key in (("recipe",), _KIND)

    def enter(self, field: Field, entry: str | bool) -> None:
        if field.key == _KIND:
            self._change_task(str(entry))
        if self.reshapes(field):  # The options were the other recipe's.
            self.table["recipe_options"] = {}
            self._forget_unread("recipe_options")
        super().enter(field, entry)

    @property
    def n_steps(self) -> int:
        return len(self.table["steps"])

    @property
    def first_step_section(self) -> int:
        return len(self.sections()) - self.n_steps

    def add_step(self, index: int, title: str) -> None:
        """Insert one of `NEW_STEPS` at `index`."""
        steps = self.table["steps"]
        self._set_steps(
            [*steps[:index], {"title": title, **deepcopy(NEW_STEPS[title])}, *steps[index:]]
        )

    def remove_step(self, index: int) -> None:
        self._set_steps([step for at, step in enumerate(self.table["steps"]) if at != index])

    def move_step(self, index: int, to: int) -> None:
        steps = list(self.table["steps"])
        steps.insert(to, steps.pop(index))
        self._set_steps(steps)

    def _change_task(self, kind: str) -> None:
        """Start from the new task's defaults, with a recipe and trigger codes that fit it."""
        settings = TASKS[kind].settings_class
        recipes = (
            n for n, r in RECIPES.working().items() if r.output_type in settings.output_types
        )
        self.table["recipe"] = min(
            recipes, key=lambda n: "auto" not in n, default=self.table["recipe"]
        )
        kept = {key: self.table["task"][key] for key in _FEEDBACK_KEYS if key in self.table["task"]}
        self.table["task"], self.table["demo"] = {"kind": kind, **kept}, {}
        self.table["imagined"] &= settings.can_be_imagined
        for step in self.table["steps"]:
            if "kind" not in step.get("task", ()):
                own = step.get("task", {}).items()  # A transfer run must stay one.
                step["task"] = {key: value for key, value in own if key in _FEEDBACK_KEYS}
        # A stimulator may hang on that code, so only the lab gives it one.
        labels = [label for label in self._labels() if label != HAND_CLOSED]
        cues = self.table.get("cues", {}).items()
        self.table["cues"] = {label: cue for label, cue in cues if label in (*labels, BREAK)}
        self.table["triggers"] = {label: code for code, label in enumerate(labels, start=1)}
        self._unread = {}

    def _set_steps(self, steps: list[dict[str, Any]]) -> None:
        self._forget_unread("steps")
        # The demo's keys for numbered steps would now reach other steps.
        by_step = self.lookup(("demo", "steps")) or {}
        self.assign({("demo", "steps", key): None for key in by_step if key.isdecimal()})
        self.assign({("steps",): steps})

    def _forget_unread(self, table: str) -> None:
        self._unread = {key: why for key, why in self._unread.items() if key[0] != table}

    def _recipe_field(self, field: Field) -> Field:
        output_types = TASKS[self.table["task"]["kind"]].settings_class.output_types
        fitting = [
            name for name, recipe in RECIPES.working().items() if recipe.output_type in output_types
        ]
        chosen = self.table["recipe"]
        summary = RECIPES[chosen].summary if chosen in RECIPES else field.help
        choices = tuple(dict.fromkeys([*fitting, chosen]))
        return replace(field, kind="choice", choices=choices, help=summary)

    def _task_fields(self, kind: str, key: Key) -> list[Field]:
        return fields_of(TASKS[kind].settings_class, key, skip=("kind",))

    def _step_kind(self, index: int) -> str:
        if self.table["steps"][index]["kind"] == "resting":
            return "resting"
        return str(self.lookup(("steps", index, "task", "kind")) or self.table["task"]["kind"])

    def _labels(self) -> list[str]:
        """The events of the steps' tasks."""
        kinds = [self.table["task"]["kind"], *map(self._step_kind, range(self.n_steps))]
        return list(
            dict.fromkeys(each for kind in kinds for each in TASKS[kind].settings_class.labels)
        )

    def _trigger_fields(self) -> list[Field]:
        return [
            Field(
                ("triggers", label), "value", f"Sent at each {label}.", optional=True, label=label
            )
            for label in dict.fromkeys(
                [*self._labels(), *COMMON_LABELS, *self.table.get("triggers", ())]
            )
        ]

    def _cue_fields(self) -> list[Field]:
        """The events that have a picture or a sound come first."""
        labels = dict.fromkeys([*self.table.get("cues", ()), *self._labels(), BREAK])
        return [
            _named(label, field, field.default)
            for label in labels
            for field in fields_of(Stimulus, ("cues", label))
        ]

    def _question_fields(self) -> list[Field]:
        asked = [name for step in self.table["steps"] for name in step.get("questions", ())]
        return [
            _named(
                name, field, getattr(SHIPPED_QUESTIONS.get(name), str(field.key[-1]), field.default)
            )
            for name in dict.fromkeys([*asked, *self.table.get("questions", ())])
            for field in fields_of(Question, ("questions", name))
        ]

    def _step_section(self, index: int) -> FormSection:
        step, key = self.table["steps"][index], ("steps", index)
        own = ("title", *STEP_KEYS[step["kind"]])
        fields = [field for field in fields_of(Step, key) if field.key[-1] in own]
        if runs_the_task := "task" in own:
            for field in self._task_fields(self._step_kind(index), (*key, "task")):
                inherited = self.lookup(field.key[len(key) :])
                fields.append(field.as_override(field.default if inherited is None else inherited))
        title = f"Step {index + 1}: {step.get('title') or step['kind']}"
        return FormSection(title, fields, note=_OVERRIDE_NOTE if runs_the_task else "")
