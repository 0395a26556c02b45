"""Read text files as editors and spreadsheets save them."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_SETTINGS_BYTES
from megbci_gui.core.open_files import patiently

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str, limit: int = MAX_SETTINGS_BYTES, legacy: bool = False) -> str:
    """The text of a Unicode file of at most `limit` bytes, with every line ending in `\\n`.

    A legacy code page is refused: nothing in such a file says which one it is, and a wrong guess
    would put the wrong words before the subject. With `legacy`, for other programs' tables, it is
    read as Western European.
    """
    path = Path(path)
    data = read_bytes(path, limit)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy and encoding == "utf-8" and b"\0" not in data:
            return _with_plain_line_ends(as_text(data))
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise MegbciError(
            f"{path.name}: line {line} is not {encoding.upper()} text (it has the byte "
            f"0x{data[error.start]:02X}); the file may be in a legacy code page (ANSI). "
            "Save it again with the encoding UTF-8."
        ) from None
    if "\0" in text:
        raise MegbciError(f"{path.name} is not a text file. Save it as plain text, in UTF-8.")
    return _with_plain_line_ends(text)


def as_text(data: bytes) -> str:
    """Another program's name or label: UTF-8 if it can be, or else Western European."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _with_plain_line_ends(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes. Raises `MegbciError` for any other."""
    try:
        if path.exists() and not path.is_file():
            raise MegbciError(f"{path} is not a file. Give the path of the file itself.")
        with patiently(lambda: path.open("rb")) as file:  # It may just be being replaced.
            data = file.read(limit + 1)
    except OSError as error:
        raise MegbciError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise MegbciError(
            f"{path.name} is larger than the limit of {limit:,} bytes. Is it the right file?"
        )
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Our files start with an ASCII character, so a zero beside it means UTF-16 with no mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def shortened(names: Sequence[str], most: int = 6) -> str:
    """The names in a list for people, which ends in a count if they are many."""
    listed = ", ".join(f"{name:.24}" for name in names[:most])
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed
