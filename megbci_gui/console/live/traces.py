"""Traces of the chosen sensors, with EMG, EOG, ECG and the triggers."""

from typing import Any

import numpy as np
from PyQt6.QtCore import Qt

from megbci_gui.console.live.scrolling import RIGHT_WIDTH, ScrollingPlot
from megbci_gui.console.models.live import Lane, LiveModel
from megbci_gui.console.models.scales import SteadyLimit, short_number
from megbci_gui.console.models.sensors import unit_of
from megbci_gui.console.models.spectra import finite_mean
from megbci_gui.console.parts import theme
from megbci_gui.core.types import FloatArray

_COLOURS = {"emg": theme.SERIES[1], "eog": theme.GOOD, "ecg": theme.SERIES[3], "stim": theme.TEXT}
_HALF_LANE = 0.42


class Traces(ScrollingPlot):
    def __init__(self) -> None:
        super().__init__("")
        self.lanes: list[Lane] = []
        self.curves: list[Any] = []
        self._limits: list[SteadyLimit] = []
        self._ranges: list[str] = []
        self.showAxis("right")
        for side in ("left", "right"):
            axis = self.getAxis(side)
            axis.setPen(theme.BORDER)
            axis.setTextPen(theme.MUTED)
            axis.setStyle(tickLength=0)
            axis.setTicks([[]])
        self.getAxis("right").setWidth(RIGHT_WIDTH)

    def redraw(self, model: LiveModel) -> None:
        if (lanes := model.lanes()) != self.lanes:
            self._lay_out(lanes)
        self.mark_cues(model.history)
        if not lanes:
            return
        picks = np.array([lane.pick for lane in lanes])
        times, extremes = model.history.envelope(picks, n_bins=max(50, self.width() // 2))
        ranges = [self._draw(i, times, values) for i, values in enumerate(extremes)]
        if ranges != self._ranges:
            self._ranges = ranges
            self.getAxis("right").setTicks([[(-i, text) for i, text in enumerate(ranges)]])

    def _draw(self, index: int, times: FloatArray, values: FloatArray) -> str:
        """Fit a trace to its lane, and say what the lane spans."""
        lane = self.lanes[index]
        unit, factor = unit_of(lane.kind)
        if lane.kind == "stim":
            top = float(np.abs(values[np.isfinite(values)]).max(initial=1))
            heights, span = 2 * values / top - 1, f"0 to {top:.0f}"
        else:
            centred = factor * (values - finite_mean(values, axis=0)).astype(float)
            limit = self._limits[index].follow(centred)
            heights, span = centred / limit, f"±{short_number(limit)} {unit}"
        self.curves[index].setData(times, _HALF_LANE * heights.clip(-1.5, 1.5) - index)
        return span

    def _lay_out(self, lanes: list[Lane]) -> None:
        for curve in self.curves:
            self.removeItem(curve)
        self.lanes = lanes
        self.curves = [self.line(_COLOURS.get(lane.kind, theme.ACCENT)) for lane in lanes]
        self._limits = [SteadyLimit() for _ in lanes]
        axis, metrics = self.getAxis("left"), self.fontMetrics()
        room = int(axis.fixedWidth) - 10
        names = [metrics.elidedText(lane.name, Qt.TextElideMode.ElideRight, room) for lane in lanes]
        axis.setTicks([[(-i, name) for i, name in enumerate(names)]])
        self.setYRange(0.5 - max(1, len(lanes)), 0.5, padding=0)
