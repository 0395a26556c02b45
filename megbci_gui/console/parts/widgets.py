"""Ready-styled widgets. All of them show text as it is, never as markup."""

import html
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from PyQt6.QtCore import QSize, Qt, pyqtSignal
from PyQt6.QtGui import QGuiApplication, QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QVBoxLayout,
    QWidget,
)

SIDEBAR_WIDTH = 300

# Some of PyQt's releases declare an optional argument of this as required.
new_signal: Callable[..., pyqtSignal] = pyqtSignal

T = TypeVar("T")
# In a row or column: None is empty space that stretches, and a pair gives an item's stretch.
Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


def present(value: T | None) -> T:
    """A value that Qt's signatures call optional, but that is always there."""
    assert value is not None
    return value


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """A label of plain text, so that users' text is never read as markup."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


def hint(text: str = "") -> QLabel:
    """A faint label that wraps."""
    return label(text, "hint", wrap=True)


def button(text: str, action: Callable[[], object], tip: str = "", role: str = "") -> QPushButton:
    """A button that calls `action`."""
    widget = QPushButton(text)
    widget.setProperty("role", role)
    set_tip(widget, tip)
    widget.clicked.connect(lambda: action())
    return widget


class _Combo(QComboBox):
    def wheelEvent(self, event: QWheelEvent | None) -> None:
        """Scrolling down a form must not change the settings that pass under the pointer."""
        present(event).ignore()

    def initStyleOption(self, option: QStyleOptionComboBox | None) -> None:
        """A choice that does not fit ends in an ellipsis, where Qt would cut it mid-letter."""
        super().initStyleOption(option)
        option = present(option)
        room = present(self.style()).subControlRect(
            QStyle.ComplexControl.CC_ComboBox, option, QStyle.SubControl.SC_ComboBoxEditField, self
        )
        option.currentText = self.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideRight, room.width()
        )


def combo(items: Iterable[str] = (), tip: str = "") -> QComboBox:
    """A drop-down list that a long item cannot widen."""
    widget = _Combo()
    widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    widget.setMinimumContentsLength(6)
    widget.addItems(items)
    set_tip(widget, tip)
    return widget


def tip_text(text: str) -> str:
    """Tool tips take anything that looks like HTML for HTML, so give them real HTML."""
    return f"<p>{html.escape(text)}</p>".replace("\n", "<br>") if text else ""


def set_tip(widget: QWidget, text: str) -> None:
    """Give a widget a tooltip of plain text."""
    widget.setToolTip(tip_text(text))


def set_tone(widget: QWidget, tone: str) -> None:
    """Colour a widget by one of the theme's `TONES`, or plainly by an empty string."""
    if widget.property("tone") != tone:
        widget.setProperty("tone", tone)
        style = present(widget.style())
        style.unpolish(widget)
        style.polish(widget)


def row(*items: Item, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    """Widgets and layouts side by side. A pair gives an item its stretch."""
    return _filled(QHBoxLayout(), items, margin, spacing)


def column(*items: Item, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    """Widgets and layouts from top to bottom. A pair gives an item its stretch."""
    return _filled(QVBoxLayout(), items, margin, spacing)


def _filled(box: QBoxLayout, items: Sequence[Item], margin: int, spacing: int) -> QBoxLayout:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(spacing)
    for item in items:
        content, stretch = item if isinstance(item, tuple) else (item, 0)
        if content is None:
            box.addStretch(1)
        elif isinstance(content, QLayout):
            box.addLayout(content, stretch)
        else:
            box.addWidget(content, stretch)
    return box


def named_rows(*rows: tuple[str, QLayout]) -> QLayout:
    """A form of labels and their fields."""
    form = QFormLayout()
    form.setContentsMargins(0, 0, 0, 0)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for name, content in rows:
        form.addRow(label(name), content)
    return form


def boxed(layout: QLayout, role: str = "", width: int | None = None) -> QFrame:
    """A layout in a frame, styled by its role."""
    frame = QFrame()
    frame.setProperty("role", role)
    frame.setLayout(layout)
    if width is not None:
        frame.setFixedWidth(width)
    return frame


def scrolling(content: QWidget) -> QScrollArea:
    """A widget in an area that scrolls."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setWidget(content)
    content.setAutoFillBackground(False)
    present(area.viewport()).setAutoFillBackground(False)
    return area


@contextmanager
def waiting() -> Iterator[None]:
    """Show the busy pointer during the moment that opening a file takes."""
    QGuiApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
    try:
        yield
    finally:
        QGuiApplication.restoreOverrideCursor()


class ElidedLabel(QLabel):
    """One line that is cut short rather than widening the window; its tip has the whole text."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("role", role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.show_text(text)

    def show_text(self, text: str) -> None:
        """Show one line, with the whole text as its tooltip."""
        if text != self.text():
            self.setText(" ".join(text.splitlines()))
            set_tip(self, text)

    def minimumSizeHint(self) -> QSize:
        return QSize(0, super().minimumSizeHint().height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


def menu_button(text: str) -> QPushButton:
    """A button with an empty menu."""
    widget = QPushButton(f"{text}  ")  # The spaces make room for its arrow.
    widget.setMenu(QMenu(widget))
    return widget
