"""pyqtgraph plots in the console's style."""

import html
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QRectF

from megbci_gui.console.parts import theme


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
