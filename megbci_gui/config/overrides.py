"""Change keys of a paradigm's table, for `--set`, for `[demo]` and for a protocol."""

import tomllib
from collections.abc import Iterator
from typing import Any, get_args

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.parsing import DEEPEST, parse_toml, too_deep
from megbci_gui.config.problems import known_keys
from megbci_gui.config.steps import Step
from megbci_gui.core.errors import MegbciError, suggest

Table = dict[str, Any]
KeyPath = tuple[str, ...]

_STEP_KINDS = (*get_args(Step.model_fields["kind"].annotation), "calibration")
_MANY = ("steps", "cues", "questions")  # These hold many tables, so a bare key names none.
_STAGING = ("look", "page_words")


def apply_demo(table: Table) -> None:
    """Apply the table's own `[demo]` keys. Those of single steps go last, so that they hold."""
    changes = list(_flattened(table.get("demo", {})))
    for path, value in sorted(changes, key=lambda change: change[0][0] == "steps"):
        _assign(table, path, value)


def apply_keys(table: Table, keys: Table) -> None:
    """Apply a protocol's `set`. As in a paradigm, a step's own task keys hold in that step."""
    for path, value in _flattened(keys):
        path = _full_path(table, path)
        if path[0] == "task" and len(path) > 1:
            _put(table, path, value)
        else:
            _change(table, path, value)


def apply_override(table: Table, override: str) -> None:
    """Apply `KEY=VALUE`. The key is dotted, or bare where only one table has it."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise MegbciError(f"{override} is not KEY=VALUE. Write it as in hand=left.")
    _change(table, _full_path(table, tuple(key.split("."))), typed_value(text))


def full_key(table: Table, key: str) -> str:
    """The dotted key that a bare or dotted one means."""
    return ".".join(_full_path(table, tuple(key.strip().split("."))))


def _change(table: Table, path: KeyPath, value: Any) -> None:
    if path == ("recipe",) and value != table.get("recipe"):
        table["recipe_options"] = {}  # They were the other recipe's.
    _assign(table, path, value)


def typed_value(text: str) -> Any:
    """A TOML value; shells eat quotes, so anything else is text."""
    try:
        return parse_toml(f"value = {text}", f"The value {text:.24}...")["value"]
    except tomllib.TOMLDecodeError:
        return text
    except MegbciError:
        if text.startswith(("[", "{")):
            raise
        return text


def _full_path(table: Table, path: KeyPath) -> KeyPath:
    if len(path) > DEEPEST:
        raise too_deep(f"The key {'.'.join(path):.24}...")
    if path[0] in Paradigm.model_fields:
        return path
    keys = [key for key in known_keys(Paradigm, table["task"]["kind"]) if key[0] not in _MANY]
    matches = [key for key in keys if key[-len(path) :] == path and key != ("reward", *path)]
    # The task's key must go on meaning what it did before these tables had one of its name.
    matches = [key for key in matches if key[0] not in _STAGING] or matches
    if len(matches) == 1:
        return matches[0]
    advice = suggest(path[-1], [key[-1] for key in keys])
    if matches:
        advice = f"Write {' or '.join('.'.join(key) for key in matches)}."
    raise MegbciError(f"{'.'.join(path):.100} does not name one key of this paradigm. {advice}")


def _assign(table: Table, path: KeyPath, value: Any) -> None:
    if path == ("task",):
        raise MegbciError("task is a whole table. Set one of its keys, as in task.blocks=10.")
    if path[0] == "steps":
        for step in _chosen_steps(table["steps"], path):
            _put(step, path[2:], value)
        return
    _put(table, path, value)
    if path[0] == "task" and len(path) == 2 and path[1] != "kind":
        # Whoever sets a task's key means it for every run.
        for step in table["steps"]:
            if isinstance(step.get("task"), dict):
                step["task"].pop(path[1], None)


def _chosen_steps(steps: list[Table], path: KeyPath) -> list[Table]:
    if len(path) > 2 and path[1] in _STEP_KINDS:
        return [step for step in steps if _kind(step) == path[1]]
    if len(path) > 2 and path[1].isdecimal() and 1 <= float(path[1]) <= len(steps):
        return [steps[int(float(path[1])) - 1]]
    raise MegbciError(
        f"{'.'.join(path):.100} does not name a key of a step. Give the step's kind, or its number "
        f"from 1 to {len(steps)}, as in steps.closed.task.blocks."
    )


def _kind(step: Table) -> Any:
    return "calibration" if step.get("calibration") else step.get("kind")


def _put(table: Table, path: KeyPath, value: Any) -> None:
    for part in path[:-1]:
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise MegbciError(f"{part} is not a table, so it has no key {path[-1]}.")
    table[path[-1]] = value


def _flattened(table: Table, prefix: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, (*prefix, key))
        else:
            yield (*prefix, key), value
