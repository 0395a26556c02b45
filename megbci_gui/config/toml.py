"""Read and write TOML, with advice on the slips that people make in it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from megbci_gui.config.parsing import parse_toml
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.open_files import cause, move
from megbci_gui.core.text import read_text

_SLIPS = (
    (r"^```", "Remove the lines of backticks, which came with the text when it was copied."),
    (r"[“”„‘’]", 'Use straight quotes (").'),
    ("[\u00a0\u202f\u200b]", "It holds a special space, as pasted from a page; type it again."),
    (r'=\s*"[^"]*\\', "Put a path with backslashes in single quotes: 'C:\\data'."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 2.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[\d.]+\s*[^\W\d_]", "Write a number with no unit, and text in quotes."),
    (r"=\s*(?!true\b|false\b)[^\W\d]", "Put text in quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """A settings file as plain data. Raises `MegbciError` if it is not TOML."""
    text = read_text(path, legacy=True)
    try:
        table = parse_toml(text, path.name)
    except tomllib.TOMLDecodeError as error:
        raise MegbciError(f"{path.name} is not valid TOML: {_explained(error, text)}") from None
    if not json.dumps(table, ensure_ascii=False, default=str).isascii():
        read_text(path)  # Refuses a legacy code page, which is harmless only in comments.
    if not table:
        raise MegbciError(f"{path.name} has no settings in it. Start from a shipped file.")
    return table


def write_toml(table: dict[str, Any], path: Path) -> None:
    """Write `table`, keeping the comments and layout of a file that is already there."""
    try:
        text = read_text(path, legacy=True)
        parse_toml(text, path.name)  # tomlkit's own limits come too late.
        document = tomlkit.parse(text)
    except (MegbciError, ValueError):
        document = tomlkit.document()
    _update(document, table)
    draft = path.with_name(f"{path.name}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(tomlkit.dumps(document), encoding="utf-8")
        move(draft, path)
    except OSError as error:
        raise MegbciError(f"Cannot save {path}: {cause(error)}. Choose another place.") from None


def _update(old: Any, new: dict[str, Any]) -> None:
    for key in [key for key in old if key not in new]:
        del old[key]
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _update(old[key], value)
        elif _same_length_tables(old.get(key), value):
            for old_entry, new_entry in zip(old[key], value, strict=True):
                _update(old_entry, new_entry)
        elif old.get(key) != value and value != {}:
            old[key] = value


def _same_length_tables(old: Any, new: Any) -> bool:
    lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    return lists and all(isinstance(entry, dict) for entry in (*old, *new))


def _explained(error: ValueError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.rstrip("\n").split("\n")[-1] if not place else text.split("\n")[int(place[1]) - 1]
    line = line.strip(" \t")[:120]
    advice = next((advice for pattern, advice in _SLIPS if re.search(pattern, line)), "")
    if re.search("overwrite|twice", str(error)):
        advice = "It is given twice; remove one."
    return f"{error}. The line is: {line}\n{advice}".rstrip()
