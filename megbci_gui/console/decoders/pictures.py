"""A score against chance, and a confusion matrix."""

from collections.abc import Sequence

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QWidget

from megbci_gui.console.parts import theme
from megbci_gui.core.scores import Score
from megbci_gui.core.types import IntArray

_CENTRE = Qt.AlignmentFlag.AlignCenter
_LINE = 16  # pixels for a line of text
_LARGEST_CELL = 90


def score_tone(score: Score) -> str:
    """The colour role of a score: good if it beats chance."""
    return "good" if score.beats_chance else "warning"


class IntervalBar(QWidget):
    """A dot at the score on a bar as long as its interval, and a tick at chance."""

    def __init__(self, score: Score | None = None, labelled: bool = False) -> None:
        super().__init__()
        self.score = score
        self._labelled = labelled
        self.setMinimumSize(120, 20 + _LINE * labelled)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def set_score(self, score: Score) -> None:
        self.score = score
        self.update()

    def x_of(self, value: float) -> float:
        """A score's place along the bar, in pixels."""
        least = -0.25 if self.score is not None and self.score.metric == "r" else 0.0
        return 6 + (self.width() - 12) * float(np.clip((value - least) / (1 - least), 0, 1))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (score := self.score) is None:
            return
        y, colour = (self.height() - _LINE * self._labelled) / 2, theme.TONES[score_tone(score)]
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for start, end, pen in (
                (-1.0, 1.0, QPen(QColor(theme.BORDER), 2)),
                (score.low, score.high, QPen(theme.faded(colour, 0.55), 7)),
            ):
                pen.setCapStyle(Qt.PenCapStyle.FlatCap)
                painter.setPen(pen)
                painter.drawLine(QPointF(self.x_of(start), y), QPointF(self.x_of(end), y))
            chance = self.x_of(score.chance)
            painter.setPen(QPen(QColor(theme.MUTED), 1.5))
            painter.drawLine(QPointF(chance, y - 8), QPointF(chance, y + 8))
            if self._labelled:
                painter.drawText(QRectF(chance - 30, y + 8, 60, _LINE), _CENTRE, "chance")
                below = QRectF(0, y + 8, self.width(), _LINE)
                painter.drawText(below, Qt.AlignmentFlag.AlignRight, "perfect")
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(colour))
            painter.drawEllipse(QPointF(self.x_of(score.value), y), 5, 5)


class Confusion(QWidget):
    """What was decoded, in percent of each true class."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(150, 100)
        self.shares = np.empty((0, 0))
        self._names: Sequence[str] = ()

    def set_counts(self, counts: IntArray, names: Sequence[str]) -> None:
        """`counts` has a row for each true class, and a column for each decoded one."""
        self.shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        self._names = names
        self.setMinimumWidth(min(260, max(150, 64 + 37 * len(names))))
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if not (n := len(self._names)):
            return
        left = _LINE + 8 + min(70, max(map(self.fontMetrics().horizontalAdvance, self._names)))
        wide = min(_LARGEST_CELL, (self.width() - left) / n)
        high = min(wide, (self.height() - 2 * _LINE) / n)
        with QPainter(self) as painter:
            painter.translate(
                (self.width() + left - n * wide) / 2, (self.height() + 2 * _LINE - n * high) / 2
            )
            self._draw_names(painter, left, wide, high)
            for (y, x), share in np.ndenumerate(self.shares):
                cell = QRectF(x * wide, y * high, wide - 1, high - 1)
                painter.fillRect(cell, theme.faded(theme.ACCENT, 0.06 + 0.94 * float(share)))
                painter.setPen(QColor(theme.WINDOW if share > 0.55 else theme.TEXT))
                painter.drawText(cell, _CENTRE, f"{100 * share:.0f}" if wide > 22 else "")

    def _draw_names(self, painter: QPainter, left: float, wide: float, high: float) -> None:
        def fitted(name: str, width: float) -> str:
            return self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, int(width))

        n = len(self._names)
        for index, name in enumerate(self._names):
            painter.drawText(QRectF(index * wide, -_LINE, wide, _LINE), _CENTRE, fitted(name, wide))
            beside = QRectF(-left, index * high, left - 5, high)
            right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            painter.drawText(beside, right, fitted(name, 72))
        painter.setPen(QColor(theme.MUTED))
        painter.drawText(QRectF(-60, -2 * _LINE, n * wide + 120, _LINE), _CENTRE, "Decoded (%)")
        painter.save()
        painter.rotate(-90)
        painter.drawText(QRectF(-n * high, -left, n * high, _LINE), _CENTRE, "True")
        painter.restore()
