"""Tab-separated tables: written plainly, and read as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.text import read_bytes, read_text

MISSING = "n/a"
_MISSING_SPELLINGS = frozenset({"", MISSING, "#n/a"})
_MAX_TABLE_BYTES = 256 * 2**20
_SEPARATORS = "\t;,"
_MOST_LINES_IN_A_CELL = 20
# A spreadsheet runs a cell that starts with one of these, in their full-width forms too.
_FORMULA = re.compile(r"'*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+([.,]\d+)?")


def format_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Rows as tab-separated text, under a header."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([MISSING if cell in (None, "") else cell for cell in row] for row in rows)
    return text.getvalue()


def tidy_cell(text: str) -> str:
    """`text` as a table gives it back: on one line, without outer spaces, empty if missing."""
    text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    text = re.sub(r"[\x00-\x1f\x7f\x85\xa0\u2028\u2029]+", " ", text).strip()
    return "" if text.lower() in _MISSING_SPELLINGS else text


def guarded(text: str) -> str:
    """`text` with an apostrophe before it, if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unguarded(cell: str) -> str:
    """The text that `guarded` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_table(path: Path, key: str) -> list[tuple[int, dict[str, str]]]:
    """The line number and the filled cells of each row, under lower-case column names.

    The header is the first line that names the column `key`. It also shows the separator.
    """
    lines = read_text(path, _MAX_TABLE_BYTES, legacy=True).split("\n")
    try:
        start, separator, columns = _find_header(lines, key, path)
        rows = []
        for number, line in _records(lines, start, separator):
            cells = _cells(line, separator)
            if any(cells[len(columns) :]):
                raise MegbciError(
                    f"Line {number} of {path} has more cells than the header has columns. "
                    "Save the table with tabs between its columns."
                )
            if any(cells) and not line.startswith("#") and _column_names(cells) != columns:
                rows.append((number, {c: v for c, v in zip(columns, cells, strict=False) if v}))
    except csv.Error as error:
        raise MegbciError(f"{path} is not a table ({error}). Save it as plain text.") from error
    return rows


def read_rows(path: Path, key: str) -> list[dict[str, str]]:
    """The rows of a table that `with_rows` keeps, as they were typed; none if it is missing."""
    rows = read_table(path, key) if path.exists() else []
    return [{name: unguarded(text) for name, text in cells.items()} for _, cells in rows]


def with_rows(path: Path, key: str, rows: Sequence[Mapping[str, str]]) -> bytes:
    """The content of the table at `path`, if there is one, with these cells set in it.

    Each row is found by its `key` cell, or added. All else stays as it is: titles, comments,
    other cells and, since nothing says which it is, a legacy code page.
    """
    lines = _lines_to_edit(path, rows) if path.exists() else [key]
    start, separator, columns = _find_header(lines, key, path)
    new = [name for name in dict.fromkeys(c for row in rows for c in row) if name not in columns]
    names, wanted = columns + new, {row[key]: row for row in rows}

    def joined(cells: Sequence[str]) -> str:
        return format_table(cells, []).removesuffix("\n")

    def filled(cells: list[str], row: Mapping[str, str]) -> str:
        cells = (cells + [MISSING if name else "" for name in names[len(cells) :]])[: len(names)]
        for name, text in row.items():
            cells[names.index(name)] = guarded(tidy_cell(text)) or MISSING
        return joined(cells)

    edited = [*lines[: start - 1], joined(_raw_cells(lines[start - 1], separator) + new)]
    for _, record in _records(lines, start, separator):
        cells = dict(zip(columns, _cells(record, separator), strict=False))
        row = wanted.pop(cells.get(key, ""), {})
        is_row = any(cells.values()) and not record.startswith("#")
        if is_row and (row or new or separator != "\t"):
            record = filled(_raw_cells(record, separator)[: len(columns)], row)
        edited.append(record)
    edited += [filled([], row) for row in wanted.values()]
    return "".join(f"{line}\n" for line in edited).encode(errors="surrogateescape")


def _lines_to_edit(path: Path, rows: Sequence[Mapping[str, str]]) -> list[str]:
    """In a legacy code page, each byte beyond ASCII is carried along unread."""
    try:
        text = read_text(path, _MAX_TABLE_BYTES)
    except MegbciError:
        data = read_bytes(path, _MAX_TABLE_BYTES)
        if b"\0" in data or not all(text.isascii() for row in rows for text in row.values()):
            raise
        text = re.sub(r"\r\n?", "\n", data.decode("ascii", "surrogateescape"))
    return text.rstrip("\n").split("\n")


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, str]]:
    """The rows from `start` on with their line numbers.

    A spreadsheet quotes a cell that holds line breaks. BIDS tools leave quotes unescaped, so a
    quote that closes only past a separator is a lone one, and must not swallow rows.
    """
    inside = rf'(?:[^"{separator}]|"")*'
    opens = re.compile(rf'(?:^|{separator})"{inside}$')
    closes = re.compile(rf'\n{inside}"(?={separator}|\n|$)')
    while start < len(lines):
        number, line = start + 1, lines[start]
        start += 1
        while '"' in line and opens.search(line):
            following = lines[start : start + _MOST_LINES_IN_A_CELL]
            if not (rest := closes.match("\n".join(["", *following]))):
                break
            count = rest[0].count("\n")
            line, start = "\n".join([line, *following[:count]]), start + count
        yield number, line


def _cells(line: str, separator: str) -> list[str]:
    return [tidy_cell(cell) for cell in _raw_cells(line, separator)]


def _raw_cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator), [])


def _column_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[ -]+", "_", cell.lower()) for cell in cells]


def _find_header(lines: list[str], key: str, path: Path) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:20], start=1):
        for separator in _SEPARATORS:
            columns = _column_names(_cells(line, separator))
            if key not in columns:
                continue
            if twice := next((name for name in columns if name and columns.count(name) > 1), None):
                raise MegbciError(f"{path} has two columns named {twice}. Rename or remove one.")
            return number, separator, columns
    raise MegbciError(
        f"{path} has no column named {key}. Its first line must name the columns, "
        "with tabs between them."
    )
