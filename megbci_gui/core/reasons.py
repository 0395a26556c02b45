"""The reason for what must be explained, on its way from the user to the study's logbook."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from megbci_gui.core.errors import MegbciError

_reason: ContextVar[str] = ContextVar("reason", default="")


class ReasonNeededError(MegbciError):
    """What was asked for is allowed only with a reason. Nothing has been done."""


@contextmanager
def because(reason: str | None) -> Iterator[None]:
    """Give the reason for whatever needs one meanwhile, in this thread."""
    token = _reason.set((reason or "").strip())
    try:
        yield
    finally:
        _reason.reset(token)


def given_reason(needed_for: str = "") -> str:
    """The reason in force. Raises `ReasonNeededError` if there is none and it is `needed_for`."""
    if needed_for and not _reason.get():
        raise ReasonNeededError(f"{needed_for} That needs a reason, which goes into the logbook.")
    return _reason.get()
