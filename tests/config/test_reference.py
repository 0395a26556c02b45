"""docs/paradigms.md says what the models and the shipped files say."""

import json
import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from megbci_gui.config.files import load_paradigm, shipped_paradigms
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.steps import Step
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.resources import shipped_stimuli
from megbci_gui.tasks.pages import PageWords
from megbci_gui.tasks.rating import SHIPPED_QUESTIONS, Question
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import TaskSettings
from megbci_gui.tasks.staging import Look, Stimulus

MANUAL = Path(__file__).parents[2] / "docs" / "paradigms.md"
MODELS = {
    "Top level": Paradigm,
    "`[[steps]]`": Step,
    "`[feedback]`": FeedbackSettings,
    "`[cues.EVENT]` and `[reward]`": Stimulus,
    "`[look]`": Look,
    "`[questions.NAME]`": Question,
    "`[page_words]`": PageWords,
    "`[task]`": TaskSettings,
    **{f"`{kind}`": task.settings_class for kind, task in TASKS.items()},
}


def one_line(field):
    return " ".join(field.description.split())


def key_rows(model, prefix=""):
    for key, field in model.model_fields.items():
        if key == "words":
            yield from key_rows(type(field.default), "words.")
        elif field.description and not isinstance(field.default, BaseModel):
            default = field.get_default(call_default_factory=True)
            shown = "required" if field.is_required() else f"`{json.dumps(default)}`"
            yield f"| `{prefix}{key}` | {shown.replace('`null`', 'none')} | {one_line(field)} |"


def key_table(model):
    """The model's rows, less those that all tasks share."""
    is_task = issubclass(model, TaskSettings) and model is not TaskSettings
    shared = list(key_rows(TaskSettings)) if is_task else []
    rows = [row for row in key_rows(model) if row not in shared]
    return [row for row in rows if not (is_task and row.startswith("| `kind`"))]


def code_table():
    users = {}
    for name in shipped_paradigms():
        for label, code in load_paradigm(name).triggers.items():
            users.setdefault((code, label), []).append(f"`{name}`")
    return [f"| {n} | `{label}` | {', '.join(users[n, label])} |" for n, label in sorted(users)]


def written_rows(heading):
    sections = re.split(r"(?m)^#+ (.*)\n", MANUAL.read_text(encoding="utf-8"))
    return re.findall(r"(?m)^\| [`\d].*", sections[sections.index(heading) + 1])


@pytest.mark.parametrize("heading", MODELS)
def test_each_key_is_listed_with_its_default(heading):
    assert written_rows(heading) == key_table(MODELS[heading])


def test_the_trigger_codes_are_the_shipped_ones():
    assert written_rows("Trigger codes") == code_table()


def test_every_paradigm_and_event_is_described():
    assert sorted(row.split("`")[1] for row in written_rows("Paradigms")) == shipped_paradigms()
    described = set(re.findall(r"`(.+?)`", " ".join(written_rows("Events"))))
    assert {label for task in TASKS.values() for label in task.settings_class.labels} <= described


def test_the_example_is_a_paradigm(tmp_path):
    example = re.search(r"(?s)```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"))[1]
    (tmp_path / "example.toml").write_text(example, encoding="utf-8")
    assert load_paradigm(tmp_path / "example.toml").task.words.paused == "Kurze Pause"


def test_the_examples_for_patients_are_parts_of_a_paradigm_and_the_shipped_names_are_listed(
    tmp_path,
):
    page = MANUAL.with_name("patients.md").read_text(encoding="utf-8")
    start = "name = 'own'\nrecipe = 'grasp-auto'\n[task]\nkind = 'grasp'\n"
    (tmp_path / "own.toml").write_text(start + "".join(re.findall(r"(?s)```toml\n(.*?)```", page)))
    assert len(load_paradigm(tmp_path / "own.toml").steps) == 5
    for kind in ("picture", "sound"):
        [row] = re.findall(rf"(?m)^\| {kind.title()}s \|.*", page)
        assert set(re.findall(r"`(\w+)`", row)) == set(shipped_stimuli(kind))
    assert all(f"| `{name}` |" in page for name in SHIPPED_QUESTIONS)
