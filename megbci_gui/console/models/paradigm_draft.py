"""A paradigm while it is being edited: its fields depend on its task, recipe and steps."""

from dataclasses import replace
from functools import partial
from typing import Any

from megbci_gui.config.paradigm import Cleaning, Paradigm
from megbci_gui.config.steps import Step
from megbci_gui.console.models.drafts import Draft, FormSection
from megbci_gui.console.models.fields import Field, Key, fields_of
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.decoding.recipes import RECIPES, check_options
from megbci_gui.tasks.scripted import TASKS

NEW_STEPS: dict[str, dict[str, Any]] = {
    "Instructions": {"kind": "instructions", "text": "Keep still."},
    "Open-loop run": {"kind": "open"},
    "Train the decoder": {"kind": "train"},
    "Closed-loop run": {"kind": "closed"},
}
_STEP_KEYS = {
    "instructions": ("title", "text", "imagined_text", "seconds"),
    "open": ("title", "calibration"),
    "train": ("title",),
    "closed": ("title",),
}
_KIND = ("task", "kind")
_KIND_HELP = "Another task resets the timings, codes and recipe. Rewrite the instructions too."
_TRIGGER_NOTE = "The code that each event sends, from 1 to 255. One with none is still recorded."
_OVERRIDE_NOTE = "Grey values come from the task. Type over one to change it in this step alone."


def option_fields(recipe: str, key: Key) -> list[Field]:
    """A recipe's options, each of which may be left at its default."""
    fields = fields_of(RECIPES[recipe].Options, key) if recipe in RECIPES else []
    return [field.as_override(field.default) for field in fields]


class ParadigmDraft(Draft[Paradigm]):
    noun = "Paradigm"

    def settings(self) -> Paradigm:
        paradigm = super().settings()
        if paradigm.recipe_options:
            check_options(paradigm.recipe, paradigm.recipe_options)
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
            FormSection("Task and timings", [field for field in task if "words" not in field.key]),
            FormSection("The subject's words", [field for field in task if "words" in field.key]),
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
        self._set_steps([*steps[:index], {"title": title, **NEW_STEPS[title]}, *steps[index:]])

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
        self.table["task"], self.table["demo"] = {"kind": kind}, {}
        self.table["imagined"] &= settings.can_be_imagined
        for step in self.table["steps"]:
            if "kind" not in step.get("task", ()):
                step["task"] = {}
        labels = [field.label for field in self._trigger_fields(known_only=True)]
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
        return str(self.lookup(("steps", index, "task", "kind")) or self.table["task"]["kind"])

    def _trigger_fields(self, known_only: bool = False) -> list[Field]:
        kinds = [self.table["task"]["kind"], *map(self._step_kind, range(self.n_steps))]
        labels = [label for kind in kinds for label in TASKS[kind].settings_class.labels]
        return [
            Field(
                ("triggers", label), "value", f"Sent at each {label}.", optional=True, label=label
            )
            for label in dict.fromkeys(
                [*labels, *(() if known_only else self.table.get("triggers", ()))]
            )
        ]

    def _step_section(self, index: int) -> FormSection:
        step, key = self.table["steps"][index], ("steps", index)
        fields = [f for f in fields_of(Step, key) if f.key[-1] in _STEP_KEYS[step["kind"]]]
        if runs_the_task := step["kind"] in ("open", "closed"):
            for field in self._task_fields(self._step_kind(index), (*key, "task")):
                inherited = self.lookup(field.key[len(key) :])
                fields.append(field.as_override(field.default if inherited is None else inherited))
        title = f"Step {index + 1}: {step.get('title') or step['kind']}"
        return FormSection(title, fields, note=_OVERRIDE_NOTE if runs_the_task else "")
