"""The paradigm's steps, each with its state and what came of it."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from PyQt6.QtCore import QModelIndex, QRect, QSize, Qt
from PyQt6.QtGui import QColor, QPainter
from PyQt6.QtWidgets import QListWidget, QStyle, QStyledItemDelegate, QStyleOptionViewItem

from megbci_gui.console.parts import theme
from megbci_gui.console.parts.lists import ItemList
from megbci_gui.console.parts.widgets import present, tip_text

if TYPE_CHECKING:
    from megbci_gui.console.models.session import ConsoleSession

_LOOKS = {
    "waiting": ("○", theme.MUTED),
    "next": ("○", theme.ACCENT),
    "running": ("▶", theme.ACCENT),
    "paused": ("‖", theme.WARNING),
    "saving": ("▶", theme.ACCENT),
    "done": ("✓", theme.GOOD),
    "stopped": ("■", theme.WARNING),
    "left out": ("⊘", theme.WARNING),
    "failed": ("✕", theme.ERROR),
}
_STATE = Qt.ItemDataRole.UserRole
_INDENT, _PADDING = 28, 6
_WRAPPED = Qt.TextFlag.TextWordWrap.value


class _StepPainter(QStyledItemDelegate):
    """A sign, the title, and under it the detail. An item's text holds both, a line each."""

    def __init__(self, steps: QListWidget) -> None:
        super().__init__(steps)
        self._steps = steps

    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex) -> QSize:
        room = QRect(0, 0, present(self._steps.viewport()).width() - _INDENT - _PADDING, 0)
        text = option.fontMetrics.boundingRect(room, _WRAPPED, index.data())
        return QSize(room.width(), text.height() + 2 * _PADDING)

    def paint(
        self, painter: QPainter | None, option: QStyleOptionViewItem, index: QModelIndex
    ) -> None:
        assert painter is not None
        state = index.data(_STATE)
        title, _, detail = index.data().partition("\n")
        if option.state & QStyle.StateFlag.State_Selected:
            painter.fillRect(option.rect, QColor(theme.RAISED))
        sign, colour = _LOOKS[state]
        painter.setPen(QColor(colour))
        painter.drawText(option.rect.adjusted(9, _PADDING, 0, 0), 0, sign)
        area = option.rect.adjusted(_INDENT, _PADDING, -_PADDING, 0)
        painter.setPen(QColor(theme.MUTED if state == "waiting" else theme.TEXT))
        area.setTop(present(painter.drawText(area, _WRAPPED, title)).bottom() + 1)
        painter.setPen(QColor(theme.ERROR if state == "failed" else theme.MUTED))
        painter.drawText(area, _WRAPPED, detail)


def _brief(detail: str) -> str:
    """A run's file by its number alone, and each figure on one line with its sign."""
    detail = re.sub(r"^sub-\S+_run-(\d+)\S*\.fif$", r"Saved as run \1", detail)
    return re.sub(r" %|\bp [<=] ", lambda found: found[0].replace(" ", "\u00a0"), detail)


class StepList(ItemList):
    def __init__(self) -> None:
        super().__init__("The paradigm's steps will be listed here.")
        self.setItemDelegate(_StepPainter(self))
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setWordWrap(True)  # So that a change of width measures the rows again.
        self.setMinimumHeight(90)
        self._followed: int | None = None

    def show_steps(self, session: ConsoleSession) -> None:
        """Show each step's state. The selection follows the step last started."""
        if self.count() != len(session.steps):
            self.clear()
            self.addItems([""] * len(session.steps))
        for index, step in enumerate(session.steps):
            is_next = index == session.next_step and step.state == "waiting"
            item = present(self.item(index))
            run = session.run_of.get(index) if step.state in ("done", "stopped") else None
            state = "left out" if run and not session.chosen[run.path] else step.state
            item.setData(_STATE, "next" if is_next else state)
            item.setText(f"{step.title or step.step.kind}\n{_brief(step.detail)}".strip())
            item.setToolTip(tip_text(step.detail))
        if session.current is not None and session.current != self._followed:
            self.setCurrentRow(session.current)
        self._followed = session.current
