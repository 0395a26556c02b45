"""Parse TOML from anyone, in a time that grows only with its length."""

import re
import tomllib
from typing import Any

from megbci_gui.core.errors import MegbciError

DEEPEST = 16
LONGEST_WORD = 200
_MOST_PARTS = 50_000
# None of these backtracks. A string that is never closed matches too, so it is read only once.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{DEEPEST}}}")
_LONG_WORD = re.compile(rf"\b\w{{{LONGEST_WORD + 1}}}", re.ASCII)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """TOML as plain data. Raises `TOMLDecodeError` if it is not TOML.

    What is too deep or too large to be settings gets a `MegbciError` that starts with `name`.
    """
    # A string may be a part of a key, so it leaves a letter.
    code = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if _DEEP_KEY.search(code):  # The parser's time grows with the square of a key's length.
        raise too_deep(name)
    if word := _LONG_WORD.search(code):
        line = code.count("\n", 0, word.start()) + 1
        raise MegbciError(
            f"{name} has a number or key of over {LONGEST_WORD} characters at line {line} "
            f"({word[0]:.12}...). Shorten it, or put it in quotes if it is text."
        )
    if sum(map(code.count, "=.[{")) > _MOST_PARTS:
        raise MegbciError(
            f"{name} has over {_MOST_PARTS:,} keys, tables and values. Is it the right file?"
        )
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep(name) from None
    if _is_deeper(table, DEEPEST):
        raise too_deep(name)
    return table


def too_deep(name: str) -> MegbciError:
    """The error for a file, key or value with too many levels."""
    return MegbciError(f"{name} nests more than {DEEPEST} deep. Settings need only a few levels.")


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(entry, levels - 1) for entry in inner)
