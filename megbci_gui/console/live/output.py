"""The decoder's output against the cue."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QFrame

from megbci_gui.console.live.scrolling import RIGHT_WIDTH, ScrollingPlot
from megbci_gui.console.models.history import History
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.models.scales import short_number
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.plots import Curve
from megbci_gui.console.parts.widgets import ElidedLabel, boxed, label, row
from megbci_gui.core.control import OUTPUT_NAMES, Control

_NONE = "No decoder is running"


class _Series:
    """One decoder's outputs: lines, or a dot for each trial."""

    def __init__(self, plot: ScrollingPlot, second: bool) -> None:
        self._plot = plot
        self._second = second
        self.items: dict[int, Any] = {}

    def lay_out(self, shown: Sequence[int]) -> None:
        for item in self.items.values():
            self._plot.removeItem(item)
        self.items = {}
        for index in shown:
            colour = theme.SERIES[index % len(theme.SERIES)]
            if self._second and len(shown) == 1:
                colour = theme.TEXT
            line = Curve(
                pen=pg.mkPen(colour, dash=[3, 3] if self._second else None), antialias=True
            )
            dots = pg.ScatterPlotItem(pen=colour, brush=None if self._second else colour)
            dots.setSize(11 if self._second else 7)
            self.items[index] = pg.ItemGroup()
            for part in (line, dots):
                self.items[index].addItem(part)
            self._plot.addItem(self.items[index])

    def draw(self, outputs: Sequence[Control], history: History) -> None:
        per_trial = bool(outputs) and outputs[-1].trial is not None
        for index, item in self.items.items():
            fitting = [output for output in outputs if index < len(output.values)]
            times = history.seconds_ago([output.sample for output in fitting])
            values = np.array([output.values[index] for output in fitting])
            line, dots = item.childItems()
            line.setVisible(not per_trial)
            dots.setVisible(per_trial)
            (dots if per_trial else line).setData(times, values)


class DecoderOutput(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.plot = ScrollingPlot("", RIGHT_WIDTH)
        self._middle = self.plot.chance_line()
        self.first = _Series(self.plot, second=False)
        self.second = _Series(self.plot, second=True)
        self._names: tuple[str, ...] = ()
        self._keys = [label() for _ in theme.SERIES]
        for key, colour in zip(self._keys, theme.SERIES, strict=True):
            key.setStyleSheet(f"color: {colour}")
            key.hide()
        self.remark = ElidedLabel(_NONE, "hint")
        self.caption = boxed(row(*self._keys, (self.remark, 1), spacing=10))
        self.setLayout(row(self.plot))
        self._lay_out(())

    def redraw(self, model: LiveModel) -> None:
        """Draw the recent outputs against the cues."""
        history = model.history
        if model.output_names != self._names:
            self._lay_out(model.output_names)
        self.first.draw(history.outputs, history)
        self.second.draw(history.other_outputs, history)
        self.plot.mark_cues(history, shaded=model.cue_names or self._names)
        if model.hides_outputs:
            self.remark.show_text("Hidden, to keep the study blind")
        elif len(model.decoder_names) > 1:
            self.remark.show_text("Solid: {} · Dashed or hollow: {}".format(*model.decoder_names))
        else:
            running = history.outputs or model.decoder_names
            self.remark.show_text("".join(model.decoder_names) if running else _NONE)

    def _lay_out(self, names: tuple[str, ...]) -> None:
        self._names = names
        axes = names == OUTPUT_NAMES["velocity"]
        # The second of two probabilities says it all.
        shown = [1] if len(names) == 2 and not axes else list(range(len(names)))
        for series in (self.first, self.second):
            series.lay_out(shown)
        for index, key in enumerate(self._keys):
            key.setVisible(index in shown)
            key.setText(f"● {names[index][:12]}" if index in shown else "")
        self.plot.name_axis("left", "Joystick units" if axes else "Probability")
        self.plot.setYRange(-1.5 if axes else 0, 1.5 if axes else 1, padding=0.04)
        ticks = (-1, 0, 1) if axes else (0, 0.5, 1)
        self.plot.getAxis("left").setTicks([[(tick, short_number(tick)) for tick in ticks]])
        self._middle.setValue(0 if axes else 1 / max(2, len(names)))
