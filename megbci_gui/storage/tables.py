"""Tab-separated tables: written plainly, and read as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.text import read_text

MISSING = "n/a"
_MISSING_SPELLINGS = frozenset({"", MISSING, "#n/a"})
_MAX_TABLE_BYTES = 256 * 2**20
_SEPARATORS = "\t;,"
_MOST_LINES_IN_A_CELL = 20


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


def read_table(path: Path, key: str) -> list[tuple[int, dict[str, str]]]:
    """The line number and the filled cells of each row, under lower-case column names.

    The header is the first line that names the column `key`. It also shows the separator.
    """
    lines = _lines(path, legacy=True)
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


def with_rows(path: Path, key: str, rows: Iterable[Mapping[str, str]]) -> str:
    """The text of the table at `path`, if there is one, with these cells set in it.

    Each row is found by its `key` cell, or added. All other cells and columns stay as they are.
    """
    # Strictly Unicode, since a wrong guess at the code page would be written back.
    columns = _find_header(_lines(path), key, path, as_written=True)[2] if path.exists() else [key]
    old = read_table(path, key) if path.exists() else []
    table = [cells for _, cells in old]
    for row in rows:
        columns += [name for name in row if name not in _column_names(columns)]
        found = next((cells for cells in table if cells.get(key) == row[key]), None)
        if found is None:
            table.append(found := {})
        found.update({name: tidy_cell(text) for name, text in row.items()})
    columns = [name for name in columns if name]
    return format_table(
        columns, ([row.get(name) for name in _column_names(columns)] for row in table)
    )


def _lines(path: Path, legacy: bool = False) -> list[str]:
    return read_text(path, _MAX_TABLE_BYTES, legacy).split("\n")


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, str]]:
    """The rows from `start` on with their line numbers, each made one line.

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
            line, start = " ".join([line, *following[:count]]), start + count
        yield number, line


def _cells(line: str, separator: str) -> list[str]:
    return [tidy_cell(cell) for cell in next(csv.reader([line], delimiter=separator), [])]


def _column_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[ -]+", "_", cell.lower()) for cell in cells]


def _find_header(
    lines: list[str], key: str, path: Path, as_written: bool = False
) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:20], start=1):
        for separator in _SEPARATORS:
            columns = _column_names(_cells(line, separator))
            if key not in columns:
                continue
            if twice := next((name for name in columns if name and columns.count(name) > 1), None):
                raise MegbciError(f"{path} has two columns named {twice}. Rename or remove one.")
            return number, separator, _cells(line, separator) if as_written else columns
    raise MegbciError(
        f"{path} has no column named {key}. Its first line must name the columns, "
        "with tabs between them."
    )
