"""Draw scenes with Qt: the console's mirror, replay, and the subject's screen without OpenGL."""

import sys
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from PyQt6.QtCore import QPointF, QRectF, QSize, Qt
from PyQt6.QtGui import QColor, QFont, QImage, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QWidget

from megbci_gui.config.rig import Screen
from megbci_gui.core.types import Point
from megbci_gui.display.geometry import (
    cross_bars,
    picture_sides,
    usual_height_degrees,
    width_degrees,
    wrap_degrees,
)
from megbci_gui.display.hand import POSE_HEIGHT, POSE_WIDTH, pose_number, pose_pixels
from megbci_gui.storage.stimuli import Files, picture_pixels
from megbci_gui.tasks import palette
from megbci_gui.tasks.scene import (
    Circle,
    Cross,
    HandPicture,
    Item,
    Line,
    Picture,
    Polygon,
    Scene,
    Text,
)

# Text is laid out at one size and then scaled, so that lines break alike in every window.
_FONT_PIXELS = 64
_CENTRED = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap | Qt.TextFlag.TextDontClip


class SceneWidget(QWidget):
    """What the subject sees on the rig's `screen`, scaled to fit.

    `pictures` are the files that its scenes may name.
    """

    def __init__(self, screen: Screen, pictures: Files | None = None) -> None:
        super().__init__()
        self.scene = Scene()
        self._screen = screen
        self._pictures = {name: _halvings(file) for name, file in (pictures or {}).items()}
        self._signs = (1, 1)  # Only the subject's own window is mirrored.
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setAccessibleName("The subject's screen")

    def set_scene(self, scene: Scene) -> None:
        """Show a scene, repainting only if it differs."""
        if scene != self.scene:
            self.scene = scene
            self.update()

    def pixels_per_degree(self) -> float:
        """The scale at which the subject's picture fits this widget."""
        across = self.width() / width_degrees(self._screen)
        return min(across, self.height() / usual_height_degrees(self._screen))

    def sizeHint(self) -> QSize:
        return QSize(320, 240)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(self.scene.background))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.translate(self.width() / 2, self.height() / 2)
            painter.scale(self.pixels_per_degree(), -self.pixels_per_degree())
            painter.scale(*self._signs)
            painter.translate(*self.scene.offset)
            for item in self.scene.items:
                painter.save()
                self._paint(painter, item)
                painter.restore()

    def _paint(self, painter: QPainter, item: Item) -> None:
        match item:
            case Circle():
                _prepare(painter, item.colour, item.line_width)
                painter.drawEllipse(QPointF(*item.centre), item.radius, item.radius)
            case Polygon():
                _prepare(painter, item.colour)
                painter.drawPolygon(_polygon(item.points))
            case Cross():
                _prepare(painter, item.colour)
                for bar in cross_bars(item):
                    painter.drawPolygon(_polygon(bar))
            case Line():
                _paint_line(painter, item)
            case Text():
                _paint_text(painter, item, wrap_degrees(self._screen, self.scene.offset))
            case HandPicture():
                _paint_hand(painter, item, round(item.height * self.pixels_per_degree()))
            case Picture():
                self._paint_picture(painter, item)

    def _paint_picture(self, painter: QPainter, picture: Picture) -> None:
        if (copies := self._pictures.get(picture.file)) is None:  # The study has lost its file.
            name = Text(picture.name, picture.file, picture.centre, 0.6, palette.RED)
            _paint_text(painter, name, width_degrees(self._screen))
            return
        width, height = picture_sides(picture.size, copies[0].width(), copies[0].height())
        pixels_high = height * self.pixels_per_degree() * self.devicePixelRatioF()
        image = next((copy for copy in copies if copy.height() <= 2 * pixels_high), copies[-1])
        painter.translate(*picture.centre)
        painter.scale(1, -1)
        painter.drawImage(QRectF(-width / 2, -height / 2, width, height), image)


def _prepare(painter: QPainter, colour: str, line_width: float = 0.0) -> None:
    """Set the painter to stroke, or with no width to fill."""
    if line_width:
        pen = QPen(QColor(colour), line_width)
        pen.setCapStyle(Qt.PenCapStyle.FlatCap)
        pen.setJoinStyle(Qt.PenJoinStyle.MiterJoin)
        painter.setPen(pen)
    else:
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colour))


def _polygon(points: Iterable[Point]) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in points])


def _paint_line(painter: QPainter, line: Line) -> None:
    _prepare(painter, line.colour, line.width)
    painter.setOpacity(line.opacity)
    if len(line.points) > 3 and line.points[0] == line.points[-1]:
        painter.drawPolygon(_polygon(line.points[:-1]))
    else:
        painter.drawPolyline(_polygon(line.points))


def _paint_text(painter: QPainter, text: Text, wrap: float) -> None:
    font = QFont(painter.font())
    if sys.platform == "win32":
        font.setFamilies(["Arial", "Liberation Sans"])  # PsychoPy's there, and its twin in Wine
    font.setPixelSize(_FONT_PIXELS)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    scale = text.height / _FONT_PIXELS
    painter.setFont(font)
    painter.setPen(QColor(text.colour))
    painter.translate(*text.centre)
    painter.scale(scale, -scale)
    side = wrap / scale
    painter.drawText(QRectF(-side / 2, -side / 2, side, side), _CENTRED, text.text)


def _paint_hand(painter: QPainter, hand: HandPicture, pixels_high: int) -> None:
    width = hand.height * POSE_WIDTH / POSE_HEIGHT
    painter.translate(*hand.centre)
    painter.scale(1 if hand.side == "right" else -1, -1)
    pixels_high = min(max(2 * pixels_high, 1), POSE_HEIGHT)
    place = QRectF(-width / 2, -hand.height / 2, width, hand.height)
    painter.drawImage(place, _pose_image(pose_number(hand.closure), pixels_high))


@lru_cache(maxsize=4)
def _pose_image(pose: int, pixels_high: int) -> QImage:
    return _shrunk(_image(pose_pixels(pose)), pixels_high)


def _halvings(file: bytes) -> list[QImage]:
    """A picture at ever smaller sizes, so that no frame has to wait for it to be shrunk."""
    copies = [_image(picture_pixels(file))]
    while min(copies[-1].width(), copies[-1].height()) >= 16:
        copies.append(_shrunk(copies[-1], copies[-1].height() // 2))
    return copies


def _image(rgba: NDArray[np.uint8]) -> QImage:
    pixels, (high, wide, _) = rgba.tobytes(), rgba.shape
    image = QImage(pixels, wide, high, QImage.Format.Format_RGBA8888)
    return image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)


def _shrunk(image: QImage, pixels_high: int) -> QImage:
    """Shrunk beforehand, since the painter's own filter is jagged below half size."""
    return image.scaledToHeight(pixels_high, Qt.TransformationMode.SmoothTransformation)
