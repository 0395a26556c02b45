"""Patients against visits, at a glance."""

from __future__ import annotations

from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QWidget

from megbci_gui.console.parts import theme
from megbci_gui.console.parts.lists import TextTable
from megbci_gui.console.parts.widgets import column, combo, hint, label, present, row, tip_text

if TYPE_CHECKING:
    from megbci_gui.console.models.study import Grid, GridRow

_ANY_STATE = "Any state"
_LOOKS = {
    "complete": ("✓", theme.GOOD),
    "irregular": ("▲", theme.WARNING),
    "unfinished": ("◐", theme.WARNING),
    "missed": ("✕", theme.ERROR),
    "due": ("○", theme.ACCENT),
    "": ("·", theme.DISABLED),
}
_KEY = "✓ complete    ▲ with a deviation or a bad run    ◐ unfinished    ✕ missed    ○ due"
_N_BEFORE_VISITS = 2


class VisitGrid(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._rows: list[GridRow] = []
        self.search = QLineEdit()
        self.search.setPlaceholderText("Filter by ID or field, such as affected_hand=left")
        self.search.setClearButtonEnabled(True)
        self.state = combo([_ANY_STATE])
        self.state.setMinimumWidth(170)
        self.irregular = QCheckBox("Only those that need a look")
        self.table = TextTable(("Patient", "State"), "Nobody is in this study yet.")
        self.count = label(role="hint")
        self.search.textChanged.connect(self._filter)
        self.state.currentTextChanged.connect(self._filter)
        self.irregular.toggled.connect(self._filter)
        self.tools = row(hint(_KEY), None)
        self.tools.setStretch(0, 10)
        filters = row((self.search, 1), self.state, self.irregular, self.count)
        self.setLayout(column(filters, (self.table, 1), self.tools))

    @property
    def chosen(self) -> str | None:
        """The selected patient."""
        rows = {item.row() for item in self.table.selectedItems()}
        return self._rows[min(rows)].subject if rows else None

    def show_grid(self, grid: Grid) -> None:
        self._rows = grid.rows
        self.table.clearSelection()
        self.table.set_columns(("Patient", "State", *grid.visits, "Fields"))
        self.table.set_rows(
            [
                (f"sub-{r.subject}", r.state, *(_LOOKS[c.state][0] for c in r.cells), r.fields)
                for r in grid.rows
            ]
        )
        for x in range(_N_BEFORE_VISITS, _N_BEFORE_VISITS + len(grid.visits)):
            present(self.table.horizontalHeaderItem(x)).setTextAlignment(
                Qt.AlignmentFlag.AlignCenter
            )
        for y, own in enumerate(grid.rows):
            for x, cell in enumerate(own.cells, start=_N_BEFORE_VISITS):
                item = self.table.cell(y, x)
                item.setForeground(QColor(_LOOKS[cell.state][1]))
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                item.setToolTip(tip_text(cell.about))
        for state in dict.fromkeys(own.state for own in grid.rows):
            if state and self.state.findText(state) < 0:
                self.state.addItem(state)
        self._filter()

    def _filter(self) -> None:
        words, n_shown = self.search.text().lower().split(), 0
        for y, own in enumerate(self._rows):
            text = f"sub-{own.subject} {own.fields}".lower().replace(": ", "=")
            is_shown = (
                all(word in text for word in words)
                and self.state.currentText() in (_ANY_STATE, own.state)
                and (own.needs_a_look or not self.irregular.isChecked())
            )
            self.table.setRowHidden(y, not is_shown)
            n_shown += is_shown
        self.count.setText(f"{n_shown} of {len(self._rows)}")
