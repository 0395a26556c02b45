"""Traces of the sensors, over EMG, EOG, ECG, the triggers and the joystick."""

from collections import defaultdict
from itertools import groupby
from statistics import fmean
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QMouseEvent, QWheelEvent
from PyQt6.QtWidgets import QFrame, QScrollBar

from megbci_gui.console.live.scrolling import RIGHT_WIDTH, ScrollingPlot
from megbci_gui.console.models.live import Lane, LiveModel
from megbci_gui.console.models.scales import SteadyLimit, short_number
from megbci_gui.console.models.sensors import unit_of
from megbci_gui.console.models.spectra import finite_mean
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.plots import Overlay
from megbci_gui.console.parts.widgets import ElidedLabel, boxed, combo, new_signal, present, row
from megbci_gui.core.types import FloatArray

_COLOURS = {"emg": theme.SERIES[1], "eog": theme.GOOD, "ecg": theme.SERIES[3], "stim": theme.TEXT}
_MODES = CHOSEN, STACKED, BUTTERFLY = "Chosen sensors", "All, stacked", "All, by region"
_HALF_LANE, _LANE_PIXELS, _BAR_WIDTH = 0.42, 12, 10
_MOST_FLAGGED = 6  # drawn apart in the butterfly


class _TracePlot(ScrollingPlot):
    clicked = new_signal(float, float)  # seconds from now, and the height in lanes

    def mousePressEvent(self, event: QMouseEvent) -> None:
        place = self.plotItem.vb.mapSceneToView(QPointF(self.mapToScene(event.pos())))
        self.clicked.emit(place.x(), place.y())

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Traces(QFrame):
    """Lane n lies at height -n. A click on a sensor's trace marks it bad, or good again."""

    changed = new_signal()
    bads_changed = new_signal(frozenset)

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.lanes: list[Lane] = []
        self.curves: list[Any] = []
        self.plot = _TracePlot("")
        self.butterfly = Overlay(theme.ACCENT)
        self.plot.addItem(self.butterfly)
        self._flagged = [self.plot.line(theme.ERROR) for _ in range(_MOST_FLAGGED)]
        self.joystick = [self.plot.line(colour) for colour in theme.SERIES[4:6]]
        self.mode = combo(_MODES, "Which sensors are drawn")
        self.mode.setMinimumWidth(124)
        self.mode.setCurrentText(BUTTERFLY)
        self._hint = ElidedLabel("Click a trace to mark it bad", "hint")
        self.caption = boxed(row((self._hint, 1), self.mode))
        self.scroll_bar = QScrollBar()
        self._model: LiveModel | None = None
        self._limits = defaultdict[str, SteadyLimit](SteadyLimit)
        self._layout: object = None
        self._ranges: list[str] = []
        # What a click may hit: names, times, and heights of shape (n_names, n_times, 2).
        self._drawn: tuple[list[str], FloatArray, FloatArray] = [], np.empty(0), np.empty(0)
        self.plot.showAxis("right")
        for side in ("left", "right"):
            axis = self.plot.getAxis(side)
            axis.setPen(theme.BORDER)
            axis.setTextPen(theme.MUTED)
            axis.setStyle(tickLength=0)
            axis.setTicks([[]])
        self.plot.getAxis("right").setWidth(RIGHT_WIDTH - _BAR_WIDTH)
        self.setLayout(row((self.plot, 1), self.scroll_bar, spacing=0))
        self.mode.currentIndexChanged.connect(self.changed)
        self.scroll_bar.valueChanged.connect(self.changed)
        self.plot.clicked.connect(self._click)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        self.scroll_bar.setValue(self.scroll_bar.value() - present(event).angleDelta().y() // 40)

    def redraw(self, model: LiveModel) -> None:
        """Draw the recent signal of the lanes in view."""
        self._model, group, mode = model, model.group, self.mode.currentText()
        room = max(self.plot.height() // _LANE_PIXELS - len(model.other_lanes) - 4, 2)
        self.scroll_bar.setRange(0, max(len(group.names) - room, 0) * (mode == STACKED))
        self.scroll_bar.setPageStep(room)
        self.scroll_bar.setEnabled(mode == STACKED)
        first = None if mode == CHOSEN else self.scroll_bar.value()
        lanes = model.lanes(first, room * (mode == STACKED))
        regions = list(group.regions) if mode == BUTTERFLY else []
        if (layout := (lanes, regions, model.bads, model.suspects)) != self._layout:
            self._layout = layout
            self._lay_out(model, lanes, regions)
        self.plot.mark_cues(model.history)
        times, spans = model.history.envelope(np.array([lane.pick for lane in lanes], dtype=int))
        if not times.size:
            return
        heights, ranges = self._fitted(spans, [lane.kind for lane in lanes])
        heights -= len(regions) + np.arange(len(lanes))[:, None, None]
        for curve, own in zip(self.curves, heights, strict=True):
            curve.setData(times.repeat(2), own.ravel())
        n_sensors = len(lanes) - len(model.other_lanes)
        self._drawn = [lane.name for lane in lanes[:n_sensors]], times, heights[:n_sensors]
        if regions:
            ranges = [self._draw_butterfly(model)] * len(regions) + ranges
        samples, *axes = np.reshape(model.history.joystick, (-1, 3)).T
        for curve, values in zip(self.joystick, axes, strict=True):
            curve.setData(model.history.seconds_ago(samples), _HALF_LANE * values - len(ranges))
        if ranges != self._ranges:
            self._ranges = ranges
            alike = groupby(range(len(ranges)), ranges.__getitem__)
            ticks = [(-fmean(indices), text) for text, indices in alike]
            self.plot.getAxis("right").setTicks([[*ticks, (0.2 - len(ranges), "x, y ±1")]])

    def _fitted(self, spans: FloatArray, kinds: list[str]) -> tuple[FloatArray, list[str]]:
        """Heights within a lane, on one scale for each type, and what each lane spans."""
        heights, texts = np.empty_like(spans), {}
        for kind in dict.fromkeys(kinds):
            rows, (unit, factor) = np.equal(kinds, kind), unit_of(kind)
            own = spans[rows]
            with np.errstate(all="ignore"):
                if kind == "stim":
                    top = float(np.abs(own[np.isfinite(own)]).max(initial=1))
                    own, texts[kind] = 2 * own / top - 1, f"0 to {top:.0f}"
                else:
                    own -= finite_mean(own.reshape(len(own), -1), axis=1)[:, None, None]
                    limit = self._limits[kind].follow(factor * own[:, :: 1 + len(own) // 8])
                    own, texts[kind] = own * (factor / limit), f"±{short_number(limit)} {unit}"
            heights[rows] = _HALF_LANE * own.clip(-1.5, 1.5)
        return heights, [texts[kind] for kind in kinds]

    def _draw_butterfly(self, model: LiveModel) -> str:
        group = model.group
        times, spans = model.history.envelope(group.picks)
        heights, ranges = self._fitted(spans, [group.kind] * len(spans))
        for lane, rows in enumerate(group.regions.values()):
            heights[rows] -= lane
        self._drawn, flagged = (
            (list(group.names), times, heights),
            group.among(model.bads | model.suspects),
        )
        n_lanes = len(group.regions)
        area = QRectF(times[0], 0.35 - n_lanes, -times[0], n_lanes + 0.3)
        self.butterfly.draw(
            heights[~flagged], area, 24 * n_lanes, max(1, 200 * n_lanes // len(spans))
        )
        for curve, own in zip(self._flagged, heights[flagged], strict=False):
            curve.setData(times.repeat(2), own.ravel())
        return ranges[0]

    def _lay_out(self, model: LiveModel, lanes: list[Lane], regions: list[str]) -> None:
        for curve in self.curves:
            self.plot.removeItem(curve)
        for curve in self._flagged:
            curve.setData([], [])
        flagged = model.bads | model.suspects
        colours = (
            theme.ERROR if n.name in flagged else _COLOURS.get(n.kind, theme.ACCENT) for n in lanes
        )
        self.lanes, self.curves, self._ranges = lanes, [self.plot.line(c) for c in colours], []
        self.butterfly.setVisible(bool(regions))
        axis, metrics = self.plot.getAxis("left"), self.fontMetrics()
        names = [*regions, *("✕ " * (n.name in model.bads) + n.name for n in lanes), "Joystick"]
        room = int(axis.fixedWidth) - 6
        elided = (metrics.elidedText(name, Qt.TextElideMode.ElideRight, room) for name in names)
        axis.setTicks([[(-index, name) for index, name in enumerate(elided)]])
        self.plot.setYRange(0.5 - len(names), 0.5, padding=0)

    def _click(self, seconds: float, height: float) -> None:
        names, times, heights = self._drawn
        if (
            self._model is None
            or not names
            or height < -len(self._ranges) + len(self._model.other_lanes) + 0.5
        ):
            return
        column = heights[:, np.abs(times - seconds).argmin()]
        if self.mode.currentText() == BUTTERFLY:
            distances = np.nan_to_num(np.abs(column - height).min(axis=1), nan=np.inf)
            name = names[int(distances.argmin())]
        else:
            name = names[int(np.clip(round(-height), 0, len(names) - 1))]
        self._model.bads ^= {name}
        self._hint.show_text(f"{name} is marked {'bad' if name in self._model.bads else 'good'}")
        self.bads_changed.emit(self._model.bads)
        self.changed.emit()
