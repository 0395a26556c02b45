"""Turn what people type into BIDS labels."""

import re
import unicodedata

from megbci_gui.core.errors import MegbciError

# With the subject, the task and a study folder, a path must fit in Windows' 260 characters.
MAX_LABEL_LENGTH = 32

# Letters that Unicode does not split into a plain letter and an accent.
_PLAIN_SPELLINGS = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
    | {"đ": "d", "Đ": "D", "ð": "d", "Ð": "D", "þ": "th", "Þ": "Th", "ı": "i", "µ": "u"}
)


def without_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.translate(_PLAIN_SPELLINGS))
    return "".join(sign for sign in decomposed if not unicodedata.combining(sign))


def bids_label(text: str, fallback: str) -> str:
    """The plain letters and digits of `text`, or `fallback` if it has none."""
    return re.sub(r"[^A-Za-z0-9]", "", without_accents(text))[:MAX_LABEL_LENGTH] or fallback


def subject_label(text: str) -> tuple[str, str | None]:
    """The label under which a subject is stored, and a notice if it differs from `text`."""
    return _entity_label(text, "subject ID", "sub", "P01")


def session_label(text: str) -> tuple[str, str | None]:
    """As `subject_label`, for a session."""
    return _entity_label(text, "session", "ses", "01")


def _entity_label(text: str, what: str, key: str, example: str) -> tuple[str, str | None]:
    typed = text.strip().removeprefix(f"{key}-")
    label = "".join(sign for sign in without_accents(typed) if sign.isalnum())
    # Dropping letters or cutting the label short could put two people in one folder.
    if not label or not label.isascii() or len(label) > MAX_LABEL_LENGTH:
        raise MegbciError(
            f"The {what} {text!r} cannot be stored: a BIDS label has 1 to {MAX_LABEL_LENGTH} "
            f"letters (A to Z) and digits. Use one such as {example}."
        )
    if label == typed:
        return label, None
    return label, (
        f"The {what} {text!r} is stored as {key}-{label}, "
        "because a BIDS label holds only letters (A to Z) and digits."
    )
