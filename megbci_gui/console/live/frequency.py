"""The scrolling spectrogram, its average around the cues, and the spectra."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QComboBox, QFrame

from megbci_gui.console.live.scrolling import RIGHT_WIDTH, ScrollingPlot
from megbci_gui.console.models.averages import TIMES
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.models.scales import Scale, short_number
from megbci_gui.console.models.spectra import finite_mean
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.colour_bar import ColourBar
from megbci_gui.console.parts.plots import Overlay, Plot
from megbci_gui.console.parts.widgets import ElidedLabel, boxed, combo, row
from megbci_gui.core.types import FloatArray

_RANGES_HZ = {
    f"{low}–{high} Hz": (low, high) for low, high in ((0, 50), (0, 100), (50, 100), (0, 200))
}
_ALL_CLASSES = "All classes"


def _range_box(plot: Plot) -> QComboBox:
    box = combo(_RANGES_HZ, "The frequencies shown")
    box.setMinimumWidth(92)
    box.currentTextChanged.connect(lambda name: plot.setYRange(*_RANGES_HZ[name], padding=0))
    plot.setYRange(*_RANGES_HZ[box.currentText()], padding=0)
    return box


def _paint(image: Any, change: FloatArray, scale: Scale) -> None:
    levels = (np.nan_to_num(change).clip(scale.low, scale.high) - scale.low) / (2 * scale.high)
    image.setImage((255 * levels).astype(np.uint8), autoLevels=False)


def _choice_text(model: LiveModel) -> str:
    chosen = model.chosen
    if len(chosen) > 3:
        return f"Mean of the {len(chosen)} channels dotted on the head map"
    return ", ".join(chosen) or "Click a sensor on the head map"


class Spectrogram(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.plot = ScrollingPlot("Hz")
        self.range = _range_box(self.plot)
        self.plot.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        self.image = pg.ImageItem(lut=theme.colour_table(signed=True))
        self.plot.addItem(self.image)
        self._content: object = None
        self.bar = ColourBar()
        self._about = ElidedLabel(role="hint")
        self.caption = boxed(row((self._about, 1), self.range))
        self.bar.setFixedWidth(RIGHT_WIDTH)
        self.setLayout(row((self.plot, 1), self.bar, spacing=0))

    def redraw(self, model: LiveModel) -> None:
        """Draw the chosen sensors' recent spectra, if they have changed."""
        spectra, history = model.spectra, model.history
        # Between two windows the picture only moves.
        if (content := (model, spectra.stop, model.chosen)) != self._content:
            self._content = content
            change, scale = model.spectrogram()
            _paint(self.image, change, scale)
            self.bar.set_scale(scale)
        n_freqs, n_windows = self.image.image.shape
        # Each column is drawn at the middle of its window, so that it lines up with the cues.
        right = (spectra.stop + (spectra.hop - spectra.window) / 2 - history.stop) / history.sfreq
        width, step = n_windows * spectra.hop / history.sfreq, spectra.freqs[1]
        self.image.setRect(QRectF(right - width, -step / 2, width, step * n_freqs))
        self.plot.mark_cues(history)
        self._about.show_text(_choice_text(model))


class TrialAverage(QFrame):
    """The spectrogram of the chosen sensors, averaged over the trials so far."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.plot = Plot("Time from the cue (s)", "Hz")
        self.plot.setXRange(TIMES[0], TIMES[-1], padding=0)
        self.plot.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        self.image = pg.ImageItem(lut=theme.colour_table(signed=True))
        self.plot.addItem(self.image)
        self.plot.addItem(pg.InfiniteLine(0, pen=theme.TEXT))
        self.bar = ColourBar()
        self.range = _range_box(self.plot)
        self.classes = combo([_ALL_CLASSES], "The class shown here and in the head map's contrast")
        self.caption = boxed(row((self.classes, 1), (self.range, 1), spacing=4))
        self._content: object = None
        self.setLayout(row((self.plot, 1), self.bar, spacing=0))

    def redraw(self, model: LiveModel) -> None:
        """Draw the cue-locked average of the chosen class."""
        names = [_ALL_CLASSES, *model.averages.classes]
        if names != [self.classes.itemText(index) for index in range(self.classes.count())]:
            chosen = self.classes.currentText()
            self.classes.clear()
            self.classes.addItems(names)
            self.classes.setCurrentText(chosen)
        model.shown_class = self.classes.currentText() if self.classes.currentIndex() else None
        content = model, model.averages.revision, model.chosen, model.shown_class
        if content == self._content:
            return
        self._content, (change, scale) = content, model.trial_average()
        self.bar.set_scale(scale)
        self.image.setVisible(change is not None)
        if change is not None:
            _paint(self.image, change, scale)
            step, hop = model.spectra.freqs[1], TIMES[1] - TIMES[0]
            area = QRectF(TIMES[0] - hop / 2, -step / 2, hop * len(TIMES), step * len(change))
            self.image.setRect(area)


class Spectrum(QFrame):
    """Every good sensor, the mean of the chosen ones, and the empty room's median."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.plot = Plot("Frequency (Hz)")
        self.sensors = Overlay(theme.ACCENT)
        self.plot.addItem(self.sensors)
        self.curve = self.plot.line(theme.TEXT)
        self.room = self.plot.line(theme.WARNING)
        self.caption = ElidedLabel(role="hint")
        self._range = (0.0, 0, 0)
        self._content: object = None
        self.setLayout(row(self.plot))

    def redraw(self, model: LiveModel) -> None:
        """Draw all sensors' spectra, against the empty room."""
        if (content := (model, model.spectra.stop, model.chosen, model.bads)) == self._content:
            return
        self._content, freqs = content, model.spectra.freqs[1:]
        amplitude = model.spectrum()[:, 1:]
        with np.errstate(all="ignore"):
            decades = np.log10(np.where((amplitude > 0) & (amplitude < np.inf), amplitude, np.nan))
        self.plot.name_axis("left", f"{model.group.unit}/√Hz")
        if not (known := decades[np.isfinite(decades)]).size or len(freqs) < 2:
            return
        self.curve.setData(freqs, finite_mean(decades[model.group.among(set(model.chosen))], 0))
        least, most = np.percentile(known, [0.5, 99.9]).tolist()
        room = model.empty_room_spectrum()
        self.room.setVisible(room is not None)
        if room is not None:
            self.room.setData(room[0][1:], np.log10(np.maximum(room[1][1:], 1e-30)))
        empty = "Amber: empty room" if room else "The study has no empty room yet"
        self.caption.show_text(f"Blue: every sensor · White: the chosen · {empty}")
        self._fit(float(freqs[-1]), least - 0.1, most)
        _, low, high = self._range
        spans = np.sort(np.stack([decades[:, :-1], decades[:, 1:]], axis=-1))
        self.sensors.draw(spans, QRectF(freqs[0], low, freqs[-1] - freqs[0], high - low), 160, 6)

    def _fit(self, top_hz: float, least: float, most: float) -> None:
        """Span whole decades, and keep them for as long as they serve."""
        old_hz, low, high = self._range
        if top_hz == old_hz and low <= least < low + 1.5 and high - 1.5 < most <= high:
            return
        low, high = int(np.floor(least)), int(np.floor(most)) + 1
        self._range = (top_hz, low, high)
        self.plot.setRange(xRange=(0, top_hz), yRange=(low, high), padding=0)
        ticks = [(power, short_number(10.0**power)) for power in range(low, high + 1)]
        self.plot.getAxis("left").setTicks([ticks])
