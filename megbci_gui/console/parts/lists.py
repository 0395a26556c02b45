"""Lists and tables that say what would fill them while they are empty."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import QAbstractItemView, QListWidget, QTableWidget, QTableWidgetItem

from megbci_gui.console.parts.widgets import present, tip_text


def _say_if_empty(view: QAbstractItemView, text: str) -> None:
    if not present(view.model()).rowCount():
        area = present(view.viewport())
        with QPainter(area) as painter:
            painter.setPen(view.palette().placeholderText().color())
            centred = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(area.rect().adjusted(16, 0, -16, 0), centred, text)


class ItemList(QListWidget):
    """A list that says `empty` while it has nothing else to show."""

    def __init__(self, empty: str = "", role: str = "") -> None:
        super().__init__()
        self._empty = empty
        self.setProperty("role", role)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.ensurePolished()  # Or rows that are added before it shows get no padding.

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        _say_if_empty(self, self._empty)


class TextTable(QTableWidget):
    """Rows of text that are chosen whole and cannot be edited."""

    def __init__(self, columns: Sequence[str] = (), empty: str = "", wrap: bool = False) -> None:
        super().__init__()
        self._empty = empty
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QTableWidget.ScrollMode.ScrollPerPixel)
        self.setShowGrid(False)
        self.setWordWrap(wrap)
        self.setVerticalScrollMode(QTableWidget.ScrollMode.ScrollPerPixel)
        present(self.verticalHeader()).hide()
        present(self.verticalHeader()).setDefaultSectionSize(24)
        header = present(self.horizontalHeader())
        header.setStretchLastSection(True)
        header.setHighlightSections(False)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.set_columns(columns)

    def set_columns(self, columns: Sequence[str]) -> None:
        self.setColumnCount(len(columns))
        self.setHorizontalHeaderLabels(columns)
        self._fit_columns()

    def set_rows(self, rows: Sequence[Sequence[str]]) -> None:
        """Replace the rows. Cells are plain text."""
        self.setRowCount(len(rows))
        for y, cells in enumerate(rows):
            for x, text in enumerate(cells):
                item = QTableWidgetItem(text)
                item.setToolTip(tip_text(text))
                self.setItem(y, x, item)
        self._fit_columns()

    def cell(self, y: int, x: int) -> QTableWidgetItem:
        return present(self.item(y, x))

    def _fit_columns(self) -> None:
        for x in range(self.columnCount() - 1):
            self.resizeColumnToContents(x)
        self._fit_rows()

    def _fit_rows(self) -> None:
        for y in range(self.rowCount() if self.wordWrap() else 0):
            self.setRowHeight(y, self.sizeHintForRow(y) + 10)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        _say_if_empty(self, self._empty)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._fit_rows()
