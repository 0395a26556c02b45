"""The fields of a form, read from a settings model, and their values as text."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from megbci_gui.config.parsing import LONGEST_WORD
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.resources import shipped_stimuli
from megbci_gui.tasks.settings import Duration

Key = tuple[str | int, ...]
Kind = Literal["flag", "choice", "text", "paragraph", "value", "time", "list", "numbers", "rows"]

_UNITS = {
    "degrees_per_second": "°/s",
    "per_second": "/s",
    "seconds": "s",
    "ms": "ms",
    "degrees": "°",
    "hz": "Hz",
    "cm": "cm",
    "mm": "mm",
    "uv": "µV",
    "pixels": "pixels",
}
_ABBREVIATIONS = re.compile(r"\b(ssp|sss|ctf|eog|emg|eeg|ecg|sam|fft|csp|lsl|ar|hfc|bem)\b")
_PARAGRAPHS = ("text", "imagined_text")
# Keys whose own words say too little.
_PLAIN_WORDS = {
    "lead_seconds": "Quiet time at the start",
    "tail_seconds": "Quiet time at the end",
    "grasp_seconds": "Length of a grasp",
    "rest_seconds": "Length of a rest",
    "close_seconds": "Time for the hand to close",
    "unscored_seconds": "Unscored time after a cue",
    "hold_seconds": "Time to hold the target",
    "steer_seconds": "Time limit for steering",
    "glide_seconds": "Time of the cursor's glide",
    "cue_seconds": "Length of the cue",
    "cross_degrees": "Size of the cross",
    "hand_degrees": "Size of the hand",
    "target_degrees": "Size of a target",
    "distance_degrees": "Distance to a target",
    "blocks": "Number of blocks",
    "imagined": "Imagined movement",
    "kind": "Type",
    "sham": "Run that gives the sham",
    "blind": "Blind console",
    "ssp": "Projectors (SSP)",
    "sss": "Maxwell filter (SSS)",
    "heartbeat": "Remove the heartbeat",
    "paused": "Word for a pause",
    "score": "Word for the score",
    "take_break": "Words for a break",
    "break_seconds": "Length of a break",
    "until": "Stays until",
    "text_scale": "Size of text",
    "picture_degrees": "Size of the picture",
}
_ANSWERS = ("no", "yes")


@dataclass(frozen=True)
class Field:
    """One setting. `key` leads to it through the tables of its file."""

    key: Key
    kind: Kind
    help: str = ""
    choices: tuple[str, ...] = ()
    optional: bool = False  # an empty box leaves it out
    default: Any = None
    label: str = ""  # in place of the title that the key gives

    @property
    def unit(self) -> str:
        return _UNITS.get(self._suffix, "")

    @property
    def title(self) -> str:
        name = str(self.key[-1])
        words = (name.removesuffix(self._suffix) or "duration").replace("_", " ").strip()
        words = _ABBREVIATIONS.sub(lambda match: match[0].upper(), words)
        words = _PLAIN_WORDS.get(name, words)
        return self.label or words[:1].upper() + words[1:]

    @property
    def shipped_files(self) -> tuple[str, ...]:
        """The shipped names that it takes in place of a path, if it is a picture or a sound."""
        name = self.key[-1]
        if self.kind != "text" or name not in ("picture", "sound") or self.key[0] == "task":
            return ()
        return tuple(shipped_stimuli("picture" if name == "picture" else "sound"))

    @property
    def _suffix(self) -> str:
        return next((end for end in _UNITS if f"_{self.key[-1]}".endswith(f"_{end}")), "")

    def text(self, value: Any) -> str:
        """A value as it stands in the field's box."""
        if value is None:
            return ""
        if isinstance(value, bool):
            return _ANSWERS[value]
        if isinstance(value, list | tuple):
            separator = "; " if self.kind == "rows" else ", "
            items = (_quoted(item) if isinstance(item, str) else item for item in value)
            return separator.join(Field(self.key, "list").text(item) for item in items)
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    def value(self, text: str) -> Any:
        """The box's text as a value. The settings model judges and converts it afterwards."""
        if not text.strip() and self.optional:
            return None
        if self.kind == "list":
            return _items(text, ",")
        if self.kind == "time":
            return self._time(text.strip())
        if self.kind == "numbers":
            return self._numbers(text)
        if self.kind == "rows":
            return [self._numbers(part) for part in _items(text, ";")]
        if self.choices == _ANSWERS:
            return text == _ANSWERS[True]
        return _number(self, text.strip()) if self.kind == "value" else text

    def as_override(self, inherited: Any) -> "Field":
        """The field for a value that may be left out, so that `inherited` holds."""
        if self.kind == "flag":
            return replace(self, kind="choice", choices=_ANSWERS, optional=True, default=inherited)
        return replace(self, optional=True, default=inherited)

    def _time(self, text: str) -> float | list[float]:
        """One time, or a range. `2,5` may be either, since half the world writes decimals so."""
        if re.search(r"\d,\d", text):
            raise MegbciError(
                f"{self.title} is “{text}”; it must be a number with a point, as in 2.5, or a "
                "range with a space after its comma, as in 2, 5."
            )
        times = [
            _number(self, part.strip())
            for part in re.split(r",|to|–|(?<=[\d ])-", text.strip("[]"))
        ]
        return times[0] if len(times) == 1 else times

    def _numbers(self, text: str) -> list[float]:
        return [_number(self, item) for item in _items(text, ",")]


def _items(text: str, separator: str) -> list[str]:
    """An item that holds the separator stands in double quotes, as in a spreadsheet's file."""
    items = next(
        csv.reader([" ".join(text.splitlines())], delimiter=separator, skipinitialspace=True)
    )
    return [item.strip() for item in items if item.strip()]


def _quoted(item: str) -> str:
    return '"{}"'.format(item.replace('"', '""')) if "," in item or '"' in item else item


def _number(field: Field, text: str) -> float:
    if len(text) > LONGEST_WORD:
        raise MegbciError(f"{field.title} is “{text:.12}...”, which is too long for a number.")
    for read in (int, lambda digits: int(digits, 0), float):
        try:
            return float(read(text)) if read is float else int(read(text))
        except ValueError:
            continue
    several = ", or several with commas between them" if field.kind == "numbers" else ""
    raise MegbciError(f"{field.title} is “{text}”; it must be a number, such as 2 or 0.5{several}.")


def fields_of(model: type[BaseModel], key: Key = (), skip: tuple[str, ...] = ()) -> list[Field]:
    """The model's own plain settings, and those of the models inside it."""
    return list(_fields(model, key, skip))


def _fields(model: type[BaseModel], key: Key, skip: tuple[str, ...]) -> Iterator[Field]:
    for name, info in model.model_fields.items():
        annotation, optional = _unwrap(info.annotation)
        if name in skip:
            continue
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield from _fields(annotation, (*key, name), ())
        elif get_origin(annotation) is dict:
            for entry, default in (_default(info) or {}).items():
                kind = _kind(entry, _unwrap(get_args(annotation)[1])[0])
                yield Field((*key, name, entry), kind, _help(info), default=default, label=entry)
        else:
            kind = _kind(name, annotation)
            choices = tuple(map(str, get_args(annotation))) if kind == "choice" else ()
            if callable(info.json_schema_extra):  # It lists the plug-ins that can be named.
                schema: dict[str, Any] = {}
                info.json_schema_extra(schema)
                kind, choices = "choice", tuple(schema["enum"])
            yield Field((*key, name), kind, _help(info), choices, optional, _default(info))


def _help(info: FieldInfo) -> str:
    return " ".join((info.description or "").replace("`", "").split())


def _default(info: FieldInfo) -> Any:
    return None if info.is_required() else info.get_default(call_default_factory=True)


def _unwrap(annotation: Any) -> tuple[Any, bool]:
    """The type without its constraints, and whether None is allowed too."""
    if get_origin(annotation) is Annotated:
        return _unwrap(get_args(annotation)[0])
    if annotation != Duration and get_origin(annotation) in (Union, UnionType):
        options = get_args(annotation)
        return _unwrap(next(o for o in options if o is not NoneType))[0], NoneType in options
    return annotation, False


def _kind(name: str, annotation: Any) -> Kind:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation == Duration or (name.endswith("seconds") and annotation == tuple[float, float]):
        return "time"
    if annotation is bool:
        return "flag"
    if origin is Literal:
        return "choice" if isinstance(arguments[0], str) else "value"
    if origin in (tuple, list):
        inner = _kind(name, _unwrap(arguments[0])[0])
        return "numbers" if inner == "value" else "rows" if inner == "numbers" else "list"
    if annotation in (str, Path):
        return "paragraph" if name in _PARAGRAPHS else "text"
    return "value"
