"""The scrolling spectrogram and the spectrum of the chosen sensors."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QFrame

from megbci_gui.console.live.scrolling import RIGHT_WIDTH, ScrollingPlot
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.models.scales import Scale, short_number
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.colour_bar import ColourBar
from megbci_gui.console.parts.plots import Plot
from megbci_gui.console.parts.widgets import ElidedLabel, row
from megbci_gui.core.types import FloatArray

_SPECTROGRAM_TOP_HZ = 50.0
_SPECTRUM_TOP_HZ = 200.0


def _choice_text(model: LiveModel) -> str:
    chosen = model.chosen
    if len(chosen) > 3:
        return f"Mean of the {len(chosen)} channels dotted on the head map"
    return ", ".join(chosen) or "Click a sensor on the head map"


class Spectrogram(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.plot = ScrollingPlot("Frequency (Hz)")
        self.plot.setYRange(0, _SPECTROGRAM_TOP_HZ, padding=0)
        self.plot.getAxis("left").setTickSpacing(20, 10)
        self.plot.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        self.image = pg.ImageItem(lut=theme.colour_table(signed=True))
        self.plot.addItem(self.image)
        self._content: object = None
        self.bar = ColourBar()
        self.caption = ElidedLabel(role="hint")
        self.bar.setFixedWidth(RIGHT_WIDTH)
        self.setLayout(row((self.plot, 1), self.bar, spacing=0))

    def redraw(self, model: LiveModel) -> None:
        spectra, history = model.spectra, model.history
        # Between two windows the picture only moves.
        if (content := (model, spectra.stop, model.chosen)) != self._content:
            self._content = content
            self._paint(*model.spectrogram())
        n_freqs, n_windows = self.image.image.shape
        # Each column is drawn at the middle of its window, so that it lines up with the cues.
        right = (spectra.stop + (spectra.hop - spectra.window) / 2 - history.stop) / history.sfreq
        width, step = n_windows * spectra.hop / history.sfreq, spectra.freqs[1]
        self.image.setRect(QRectF(right - width, -step / 2, width, step * n_freqs))
        self.plot.mark_cues(history)
        self.caption.show_text(_choice_text(model))

    def _paint(self, change: FloatArray, scale: Scale) -> None:
        levels = (np.nan_to_num(change).clip(scale.low, scale.high) - scale.low) / (2 * scale.high)
        self.image.setImage((255 * levels).astype(np.uint8), autoLevels=False)
        self.bar.set_scale(scale)


class Spectrum(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.plot = Plot("Frequency (Hz)")
        self.curve = self.plot.line(theme.ACCENT)
        self.caption = ElidedLabel(role="hint")
        self._range = (0.0, 0, 0)
        self.setLayout(row(self.plot))

    def redraw(self, model: LiveModel) -> None:
        freqs, amplitude = model.spectrum()
        shown = (freqs <= _SPECTRUM_TOP_HZ) & (amplitude > 0) & np.isfinite(amplitude)
        decades = np.log10(amplitude[shown])
        self.curve.setData(freqs[shown], decades)
        self.plot.name_axis("left", f"{model.group.unit}/√Hz")
        self.caption.show_text(_choice_text(model))
        if decades.size:
            top_hz = min(_SPECTRUM_TOP_HZ, model.history.sfreq / 2)
            self._fit(top_hz, float(decades.min()), float(decades.max()))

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
