"""pyqtgraph plots in the console's style."""

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor

from megbci_gui.console.parts import theme
from megbci_gui.core.types import FloatArray


class Curve(pg.PlotCurveItem):
    """A curve that claims its whole plot, which spares a search of its data at every change."""

    def boundingRect(self) -> QRectF:  # noqa: N802
        view = self.getViewBox()
        return QRectF() if view is None else QRectF(view.viewRect())


class Plot(pg.PlotWidget):
    """A plot with named axes, whose ranges the view sets and the mouse cannot upset."""

    def __init__(self, x_label: str, y_label: str = "") -> None:
        super().__init__(enableMenu=False)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.disableAutoRange()
        self.setMinimumSize(160, 90)
        self.plotItem.layout.setContentsMargins(4, 8, 14, 6)
        for side, text in (("bottom", x_label), ("left", y_label)):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(theme.BORDER)
            axis.setTextPen(theme.MUTED)
            axis.setStyle(maxTickLevel=1, tickLength=3, hideOverlappingLabels=False)
            self.name_axis(side, text)

    def name_axis(self, side: str, text: str) -> None:
        """Label an axis with plain text."""
        axis, escaped = self.getAxis(side), html.escape(text)
        if axis.labelText != escaped:
            axis.setLabel(escaped, color=theme.MUTED)

    def line(self, colour: str, **pen: Any) -> Any:
        """Add an empty curve, which breaks at NaN."""
        curve = Curve(pen=pg.mkPen(colour, **pen), connect="finite")
        self.addItem(curve, ignoreBounds=True)
        return curve

    def chance_line(self) -> Any:
        """Add a dashed horizontal line."""
        line = pg.InfiniteLine(angle=0, pen=pg.mkPen(theme.MUTED, dash=[4, 4]))
        self.addItem(line)
        return line


class Overlay(pg.ImageItem):
    """Hundreds of traces at once, as an image that is brighter where more of them pass."""

    def __init__(self, colour: str) -> None:
        table = np.tile(QColor(colour).getRgb(), (256, 1))
        table[:, 3] = np.r_[0, np.linspace(70, 255, 255)]
        super().__init__(lut=table.astype(np.uint8))

    def draw(self, spans: FloatArray, area: QRectF, n_rows: int, step: int) -> None:
        """`spans`, shape (n_traces, n_columns, 2), are the lowest and highest y in each column.

        Each trace adds `step` of 255 to the brightness.
        """
        n_columns = spans.shape[1]
        with np.errstate(invalid="ignore", over="ignore"):
            rows = ((spans - area.top()) * (n_rows / area.height())).clip(0, n_rows - 1)
            rows[np.isnan(rows[..., 0] + rows[..., 1])] = n_rows  # beyond the picture
        cells = rows.astype(np.int32) + (n_rows + 2) * np.arange(n_columns, dtype=np.int32)[:, None]
        size = (n_rows + 2) * n_columns
        edges = np.bincount(cells[..., 0].ravel(), minlength=size)
        edges[1:] -= np.bincount(cells[..., 1].ravel(), minlength=size)[:-1]
        counts = edges.cumsum().reshape(n_columns, -1)[:, :n_rows]
        self.setImage(np.minimum(step * counts, 255).astype(np.uint8).T.copy(), autoLevels=False)
        self.setRect(area)
