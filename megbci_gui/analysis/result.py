"""What an analysis gives: a caption, tables, and a way to draw them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from megbci_gui.storage.disk import explain_os_errors
from megbci_gui.storage.layout import without_accents
from megbci_gui.storage.tables import format_table, guarded, tidy_cell

Cell = str | int | float | None

# Sizes only: colours are left to the caller, so that a figure suits a dark window and a page.
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Finding a place for each title costs as much as the rest of the layout.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # A label is the user's text, dollar signs and all.
}


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. A column's name ends in its unit."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def file_name(self) -> str:
        words = re.findall(r"[a-z0-9]+", without_accents(self.title).lower())
        return f"{'-'.join(words)[:80] or 'table'}.tsv"

    def cells(self) -> list[list[str]]:
        """The rows as people read them."""
        return [[_shown(cell) for cell in row] for row in self.rows]

    def tsv(self) -> bytes:
        """The table as a file in which no text can run as a formula."""
        rows = ([_exported(cell) for cell in row] for row in self.rows)
        text = format_table([_exported(column) for column in self.columns], rows)
        # Without the mark, Excel reads accents in a legacy code page.
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")

    def save(self, path: Path) -> None:
        """Write the table as TSV."""
        with explain_os_errors(f"{path} cannot be written", "Choose another folder."):
            path.write_bytes(self.tsv())


@dataclass(frozen=True)
class Result:
    """It holds no matplotlib object, so it can come from another process."""

    title: str
    caption: str = ""
    tables: tuple[Table, ...] = ()
    plot: Callable[[Figure], None] | None = None
    height: float = 3.4  # in inches, on a page 10 wide
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    edit: Callable[[Axes, float, float], Result | None] | None = None
    recipe_options: dict[str, Any] = field(default_factory=dict)

    def draw(self, figure: Figure) -> None:
        """Clear the figure and draw on it."""
        figure.clear()
        figure.set_layout_engine("constrained")
        if self.plot is not None:
            with rc_context(STYLE):
                self.plot(figure)

    def as_simulated(self) -> Result:
        """The result labelled as the simulator's, in its caption and in its tables' titles."""
        tables = tuple(replace(table, title=f"{table.title}, simulated") for table in self.tables)
        return replace(self, caption=f"Simulated. {self.caption}", tables=tables, simulated=True)

    def clicked(self, axes: Axes | None, x: float | None, y: float | None) -> Result | None:
        """The result after a click at these data coordinates, or None if nothing changes."""
        if self.edit is None or axes is None or x is None or y is None:
            return None
        edited = self.edit(axes, x, y)
        return edited.as_simulated() if edited and self.simulated else edited


def _shown(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if not math.isfinite(cell):
        return ""
    return f"{cell:.0f}" if cell == round(cell) or abs(cell) >= 1000 else f"{cell:.3g}"


def _exported(cell: Cell) -> str:
    if isinstance(cell, str):
        return guarded(tidy_cell(cell))
    if cell is None or not math.isfinite(cell):
        return ""
    return str(cell) if isinstance(cell, int) else f"{cell:.6g}"
