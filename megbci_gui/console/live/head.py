"""Values at sensors, drawn on a head seen from above."""

import numpy as np
from PyQt6.QtCore import QPoint, QPointF, QRectF, Qt
from PyQt6.QtGui import (
    QColor,
    QImage,
    QMouseEvent,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QPen,
    QPixmap,
    QPolygonF,
    QResizeEvent,
)
from PyQt6.QtWidgets import QWidget

from megbci_gui.console.models.interpolation import PIXELS, covered_outline, spline_matrix
from megbci_gui.console.models.scales import Scale
from megbci_gui.console.models.sensors import SensorGroup
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.colour_bar import colour_list
from megbci_gui.console.parts.widgets import new_signal, set_tip
from megbci_gui.core.types import BoolArray, FloatArray

_MARGIN = 0.09  # How far the colours reach beyond the outer sensors, in head radii.
_NOSE = 1.14
_FEWEST_TO_INTERPOLATE = 8
_CLICK_PIXELS = 14


class Head(QWidget):
    """A head map. All but the colours is drawn once, on a mask that lies over them."""

    site_clicked = new_signal(int, bool)  # whether Ctrl or Shift was held
    site_menu_requested = new_signal(int, QPoint)

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(120, 120)
        self.setMouseTracking(True)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._group: SensorGroup | None = None
        self._marks: tuple[frozenset[int], ...] = (frozenset(),) * 3
        self._spline: tuple[bytes, FloatArray] | None = None
        self._image: QImage | None = None
        self._discs: dict[int, int] = {}
        self._mask: QPixmap | None = None
        self._reach = _NOSE

        self._blank: BoolArray | None = None

    def set_group(self, group: SensorGroup | None) -> None:
        """Lay out a group of sensors."""
        if group is self._group:
            return
        self._group, self._spline, self._image, self._mask = group, None, None, None
        self._discs, self._blank = {}, None
        extent = 0.0 if group is None else float(np.abs(group.positions).max())
        self._reach = max(_NOSE, extent + _MARGIN) + 0.02
        self.update()

    def mark(self, chosen: frozenset[int], bad: frozenset[int], suspect: frozenset[int]) -> None:
        """Dot the chosen sites, cross out the bad ones and ring the suspect ones."""
        if (chosen, bad, suspect) != self._marks:
            self._marks, self._mask = (chosen, bad, suspect), None
            self.update()

    def show_values(self, values: FloatArray, scale: Scale, masked: bool = False) -> None:
        """Colour the head by a value for each site. NaN is filled in, or blank if `masked`."""
        assert self._group is not None
        known = np.isfinite(values)
        if masked:
            self._blank, self._mask = ~known, None
        levels = (values[known] - scale.low) * (255 / (scale.high - scale.low))
        table = colour_list(scale.signed)
        if self._image is None:
            self._mask = None  # It has no window for the colours, or has the old discs on it.
        self._image, self._discs = None, {}
        if self._group.placed and known.sum() >= _FEWEST_TO_INTERPOLATE:
            if self._spline is None or self._spline[0] != known.tobytes():
                matrix = spline_matrix(self._group.positions[known], self._reach)
                self._spline = (known.tobytes(), matrix)
            # Limiting a wild sensor keeps its ripples off the rest of the head.
            pixels = self._spline[1] @ levels.clip(-128, 384).astype(np.float32)
            data = pixels.clip(0, 255).astype(np.uint8).tobytes()
            indexed = QImage(data, PIXELS, PIXELS, PIXELS, QImage.Format.Format_Indexed8)
            indexed.setColorTable(table)
            self._image = indexed.convertToFormat(QImage.Format.Format_RGB32)
        else:
            colours = [table[level] for level in levels.clip(0, 255).astype(int)]
            self._discs = dict(zip(np.flatnonzero(known).tolist(), colours, strict=True))
            self._mask = None
        self.update()

    def point(self, x: float, y: float) -> QPointF:
        """The pixel of a position on the head."""
        return QPointF(self.width() / 2 + x * self._radius, self.height() / 2 - y * self._radius)

    def place_of(self, site: int) -> QPointF:
        """A site's place in the widget, in pixels."""
        assert self._group is not None
        return self.point(*self._group.positions[site])

    def site_at(self, place: QPointF) -> int | None:
        """The site under a place in the widget, if there is one."""
        if self._group is None:
            return None
        offset = place - self.point(0, 0)
        pixels = self._group.positions * self._radius - (offset.x(), -offset.y())
        distances = np.linalg.norm(pixels, axis=1)
        reach = max(_CLICK_PIXELS, self._disc_radius if self._discs else 0)
        return int(distances.argmin()) if distances.min() <= reach else None

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is None or (site := self.site_at(event.position())) is None:
            return
        if event.button() == Qt.MouseButton.RightButton:
            self.site_menu_requested.emit(site, event.globalPosition().toPoint())
        else:
            self.site_clicked.emit(site, event.modifiers() != Qt.KeyboardModifier.NoModifier)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self._group is not None:
            site = self.site_at(event.position())
            set_tip(self, "" if site is None else ", ".join(self._group.names_at(site)))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._mask = None

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self._mask is None or self._mask.devicePixelRatio() != self.devicePixelRatioF():
            self._mask = self._draw_mask()
        with QPainter(self) as painter:
            if self._image is not None:
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                painter.drawImage(self._square(self._reach), self._image)
            painter.drawPixmap(0, 0, self._mask)

    @property
    def _radius(self) -> float:
        """Of the head, in pixels."""
        return min(self.width(), self.height()) / (2 * self._reach)

    @property
    def _disc_radius(self) -> float:
        assert self._group is not None
        if self._group.placed:
            return 0.06 * self._radius
        return min(0.3, 0.8 / float(np.ceil(np.sqrt(len(self._group.positions))))) * self._radius

    def _square(self, half: float) -> QRectF:
        return QRectF(self.point(-half, half), self.point(half, -half))

    def _draw_mask(self) -> QPixmap:
        ratio = self.devicePixelRatioF()
        mask = QPixmap(self.size() * ratio)
        mask.setDevicePixelRatio(ratio)
        mask.fill(Qt.GlobalColor.transparent)
        with QPainter(mask) as painter:
            painter.fillRect(self.rect(), QColor(theme.PANEL))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(self.font())
            if self._group is not None and self._image is not None:
                self._cut_window(painter, self._group)
            if self._group is None or self._group.placed:
                self._draw_outline(painter)
            for site in range(0 if self._group is None else len(self._group.positions)):
                self._draw_site(painter, site)
        return mask

    def _cut_window(self, painter: QPainter, group: SensorGroup) -> None:
        outline = covered_outline(group.positions, _MARGIN)
        path = QPainterPath()
        path.addPolygon(QPolygonF([self.point(x, y) for x, y in outline]))
        if self._blank is not None and self._blank.any():
            apart = np.linalg.norm(group.positions[:, None] - group.positions, axis=2)
            used = QPainterPath()
            used.setFillRule(Qt.FillRule.WindingFill)
            for site in np.flatnonzero(~self._blank).tolist():
                radius = 0.72 * np.sort(apart[site])[1:4].mean() * self._radius
                used.addEllipse(self.place_of(site), radius, radius)
            path = used
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Clear)
        painter.fillPath(path, Qt.GlobalColor.black)
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_SourceOver)

    def _draw_outline(self, painter: QPainter) -> None:
        painter.setPen(QPen(QColor(theme.MUTED), 1.3))
        painter.drawEllipse(self._square(1))
        nose = ((-0.13, 0.99), (0, _NOSE), (0.13, 0.99))
        painter.drawPolyline(QPolygonF([self.point(x, y) for x, y in nose]))
        for side, letter in ((-1, "L"), (1, "R")):
            ear = QRectF(self.point(side - 0.08, 0.17), self.point(side + 0.08, -0.17))
            painter.drawArc(ear.translated(-side * 0.01 * self._radius, 0), -side * 1440, 2880)
            corner = self.point(side * 0.92 * self._reach, 0.85 * self._reach)
            painter.drawText(corner + QPointF(-4, 4), letter)

    def _draw_site(self, painter: QPainter, site: int) -> None:
        chosen, bad, suspect = (site in marks for marks in self._marks)
        place = self.place_of(site)
        painter.setPen(Qt.PenStyle.NoPen)
        if site in self._discs:
            painter.setBrush(QColor(self._discs[site]))
            painter.drawEllipse(place, self._disc_radius, self._disc_radius)
        if bad:
            painter.setPen(QPen(QColor(theme.ERROR), 2))
            for slope in (QPointF(4, 4), QPointF(4, -4)):
                painter.drawLine(place - slope, place + slope)
            return
        size = (2.5 if chosen else 1.0) * min(1.0, self._radius / 110)
        painter.setBrush(QColor("white") if chosen else theme.faded(theme.TEXT, 0.55))
        if chosen:
            painter.setPen(QPen(QColor(theme.WINDOW), 1))
        painter.drawEllipse(place, size, size)
        if suspect:
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.setPen(QPen(QColor(theme.ERROR), 1.6))
            painter.drawEllipse(place, 5.5, 5.5)
