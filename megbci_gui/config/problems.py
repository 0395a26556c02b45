"""Turn what pydantic finds into messages that name the value, the rule and the fix."""

import json
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import TaskSettings

ModelT = TypeVar("ModelT", bound=BaseModel)
Location = tuple[str | int, ...]

_MOST_PROBLEMS = 8
_RULES = {
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than": "it must be below {lt:g}",
    "less_than_equal": "it must be at most {le:.10g}",
    "literal_error": "it must be {expected}",
    "value_error": "{error}",
    "int_from_float": "it must be a whole number",
    "int_parsing": "it must be a whole number",
    "int_type": "it must be a whole number",
    "float_parsing": "it must be a number, such as 2.5, with no unit",
    "float_type": "it must be one number, such as 2.5",
    "bool_parsing": "it must be true or false",
    "bool_type": "it must be true or false",
    "string_type": "it must be text in quotes",
    "tuple_type": "it must be a list in square brackets",
    "dict_type": "it must be a table of keys",
    "model_type": "it must be a table of keys",
    "too_short": "it must have at least {min_length} entries",
    "too_long": "it must have at most {max_length} entries",
}


def validated(model_class: type[ModelT], data: Any, where: str) -> ModelT:
    """`data` as a model, or a MegbciError with one line per problem, each starting `where`."""
    try:
        model = model_class.model_validate(data)
    except ValidationError as error:
        causes = _causes(error.errors())[:_MOST_PROBLEMS]  # Finding the nearest key is slow.
        problems = [_describe(item, model_class, data) for item in causes]
    else:
        problems = list(_booleans_as_numbers(data, model, ()))
    if problems:
        raise MegbciError("\n".join(f"{where}: {text}" for text in problems[:_MOST_PROBLEMS]))
    return model


def known_keys(model: type[BaseModel], task_kind: Any = None) -> Iterator[tuple[str, ...]]:
    """The path of every key and table in a model, outer ones first."""
    yield from ((key,) for key in model.model_fields)
    for key, field in model.model_fields.items():
        for inner in (field.annotation, *get_args(field.annotation)):
            if inner is TaskSettings and str(task_kind) in TASKS:
                inner = TASKS[task_kind].settings_class
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from ((key, *path) for path in known_keys(inner))


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Misspelt keys first, and no list called too short only because its entries are wrong."""
    parents = {error["loc"][:depth] for error in errors for depth in range(len(error["loc"]))}
    causes = [e for e in errors if not (e["type"] == "too_short" and e["loc"] in parents)]
    if versions := [error for error in causes if error["loc"] == ("version",)]:
        return versions  # The rest may be right in that version.
    return sorted(causes, key=lambda error: error["type"] != "extra_forbidden")


def _describe(error: ErrorDetails, model: type[BaseModel], data: Any) -> str:
    name, value = _dotted(error["loc"]), error["input"]
    if error["type"] == "extra_forbidden":
        return f"{name} is not a known key. {_nearest_key(error['loc'], model, data)}"
    if name == "version" and isinstance(value, int) and value > 1:
        return f"version is {value}, from a later release. Upgrade megbci to read this file."
    if name == "version" and value == "1":
        return 'version is "1"; write it with no quotes.'
    if error["type"] == "missing":
        return f"{name} is missing; add it."
    template = _RULES.get(error["type"])
    rule = template.format(**error.get("ctx", {})) if template else error["msg"].lower()
    rule += "" if rule.endswith((".", "?")) else "."
    if error["type"] == "value_error" and isinstance(value, dict):
        return f"in {name}, {rule}" if name else rule
    return f"{name or 'the content'} is {_shown(value)}; {rule}"


def _nearest_key(location: Location, model: type[BaseModel], data: Any) -> str:
    *table, key = (part for part in location if isinstance(part, str))
    kind = _lookup(data, ("task", "kind"))
    if table[:2] == ["steps", "task"]:
        table, kind = table[1:], _lookup(data, (*location[:3], "kind")) or kind
    if table[:1] in (["cues"], ["questions"]):  # The next part is the user's own name.
        table = table[:1]
    paths = list(known_keys(model, kind))
    siblings = [path[-1] for path in paths if list(path[:-1]) == table]
    homes = [path[:-1] for path in paths if path[-1] == key]
    if homes and not get_close_matches(key.lower(), siblings, cutoff=0.8):
        home = f"under [{'.'.join(homes[0])}]" if homes[0] else "at the top, before any [table]"
        if table == ["steps"] and homes[0] == ("task",):
            return f"In a step, write task.{key}."
        return f"It belongs {home}."
    return suggest(key, siblings)


def _booleans_as_numbers(data: Any, value: Any, location: Location) -> Iterator[str]:
    """Pydantic reads `true` as 1, which nobody who writes `blocks = true` means."""
    if isinstance(data, bool) and not isinstance(value, bool):
        yield f"{_dotted(location)} is {_shown(data)}; it must be a number."
    elif isinstance(data, dict) and isinstance(value, BaseModel | dict):
        for key, inner in value.items() if isinstance(value, dict) else value:
            yield from _booleans_as_numbers(data.get(key), inner, (*location, key))
    elif isinstance(data, list) and isinstance(value, tuple):
        for index, pair in enumerate(zip(data, value, strict=False)):
            yield from _booleans_as_numbers(*pair, (*location, index))


def _lookup(data: Any, location: Location) -> Any:
    try:
        for part in location:
            data = data[part]
    except (LookupError, TypeError):
        return None
    return data


def _dotted(location: Location) -> str:
    """A key as `--set` takes it; list entries count from 1."""
    return ".".join(str(part + 1) if isinstance(part, int) else part[:100] for part in location)


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."
