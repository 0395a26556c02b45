"""A colour bar with its limits and unit."""

from functools import cache

import numpy as np
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from megbci_gui.console.models.scales import Scale, short_number
from megbci_gui.console.parts import theme


@cache
def colour_list(signed: bool) -> list[int]:
    """The theme's colour table as an indexed QImage takes it."""
    return [QColor(*rgb).rgb() for rgb in theme.colour_table(signed).tolist()]


class ColourBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.scale: Scale | None = None
        self.setFixedWidth(66)

    def set_scale(self, scale: Scale | None) -> None:
        if scale != self.scale:
            self.scale = scale
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.scale is None:
            return
        height = min(self.height() - 44, 190)
        bar = QRectF(2, (self.height() - height) / 2, 9, height)
        levels = np.arange(255, -1, -1, dtype=np.uint8).tobytes()
        image = QImage(levels, 1, 256, 1, QImage.Format.Format_Indexed8)
        image.setColorTable(colour_list(self.scale.signed))
        with QPainter(self) as painter:
            painter.drawImage(bar, image)
            painter.setPen(QColor(theme.MUTED))
            for share in (0.0, 0.5, 1.0):
                value = self.scale.low + share * (self.scale.high - self.scale.low)
                box = QRectF(bar.right() + 3, bar.bottom() - share * height - 8, 40, 16)
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, short_number(value))
            painter.translate(50, self.height())
            painter.rotate(-90)
            along = QRectF(0, 0, self.height(), 16)
            painter.drawText(along, Qt.AlignmentFlag.AlignCenter, self.scale.unit)
