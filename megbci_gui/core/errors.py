"""The errors and notices that users see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any

_notices: ContextVar[list[str] | None] = ContextVar("notices", default=None)


class MegbciError(Exception):
    """Raised for invalid input. Its message names the value, the rule and the fix."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all when none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def notice(text: str) -> None:
    """Tell the user something beside the result, through the nearest `collect_notices`."""
    if (collected := _notices.get()) is not None and text not in collected:
        collected.append(text)


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Gather this thread's notices in the list that is yielded."""
    token = _notices.set(collected := list[str]())
    try:
        yield collected
    finally:
        _notices.reset(token)


@contextmanager
def device_errors(device: str) -> Iterator[None]:
    """Turn whatever a device's driver raises into a `MegbciError`. It may be a plug-in's."""
    try:
        yield
    except MegbciError:
        raise
    except Exception as error:
        raise MegbciError(
            f"The {device} has failed ({error!r}). Check its cable and its power."
        ) from error


def check_type(name: str, value: object, kind: Any, wanted: str) -> None:
    """Raises `MegbciError` unless a user's argument is of this kind, which `wanted` describes."""
    if not isinstance(value, kind):
        raise MegbciError(f"{name} is {value!r:.60}; it must be {wanted}.")
