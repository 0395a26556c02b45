"""Whether more blocks would still help, answered while the subject is in the chair."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg

from megbci_gui.console.models import jobs
from megbci_gui.console.models.scales import round_up
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.plots import Plot
from megbci_gui.console.parts.widgets import boxed, column, label, row, set_tone

if TYPE_CHECKING:
    from megbci_gui.analysis.enough import Enough
    from megbci_gui.console.models.session import ConsoleSession

_EVERY_SECONDS = 15.0
# An estimate that is still running when the run ends would hold up its saving.
_LAST_SECONDS = 8.0
_TONES = {"wait": "idle", "more": "info", "enough": "good", "no signal": "warning"}
_HIDDEN = "The study is blind, so the scores of a decoder are hidden."
_WAITING = "During an open-loop run, this says when more blocks have stopped helping."


class EnoughDataView(Page):
    def __init__(self) -> None:
        super().__init__()
        self.enough: Enough | None = None
        self.advice = label(wrap=True)
        self.learning = Plot("Blocks used for training", "Accuracy (%)")
        self.modulation = Plot("Blocks so far", "Modulation (%)")
        self._low, self._high = pg.PlotCurveItem(), pg.PlotCurveItem()
        band = pg.FillBetweenItem(self._low, self._high, theme.faded(theme.ACCENT, 0.2))
        self.learning.addItem(band)
        self._chance = self.learning.chance_line()
        self.curve = self.learning.line(theme.ACCENT, width=2)
        self._sufficient = pg.InfiniteLine(pen=theme.GOOD)
        self.learning.addItem(self._sufficient)
        self.modulation.chance_line()
        self._depth_curve = self.modulation.line(theme.SERIES[1], width=2)
        self.job = self.job_bar(shown=False)
        self.job.failed.disconnect()  # It is only advice, so its failure is no cause for an alert.
        self.job.failed.connect(lambda text: self._advise(text, "idle"))
        plots = row((self.learning, 3), (self.modulation, 2))
        self.setLayout(row(boxed(column(self.advice, (plots, 1), margin=6, spacing=0), "panel")))
        self.reset()

    def reset(self) -> None:
        """Forget the last run's curve."""
        self.job.cancel()
        self.enough = None
        self._journal: Path | None = None
        self._unjudged = False  # the last run, as a whole
        self._due = 0.0
        self._advise(_WAITING, "idle")
        for curve in (self._low, self._high, self.curve, self._depth_curve):
            curve.setData([], [])
        self.modulation.show()
        self._chance.hide()
        self._sufficient.hide()
        self.learning.setRange(xRange=(0, 10), yRange=(0, 100), padding=0.02)
        self.modulation.setRange(xRange=(0, 10), yRange=(-50, 50), padding=0.02)

    def follow(self, session: ConsoleSession) -> None:
        """Keep up with the training run under way, and judge it once more when it is saved."""
        if session.blind:
            self._advise(_HIDDEN, "idle")
            return
        journal = session.journal if session.gathers_training_data else None
        if journal != self._journal:
            self.job.cancel()
            if journal is not None:
                self.reset()
            self._journal, self._unjudged = journal, True
            self._due = time.monotonic() + _EVERY_SECONDS
        if self.job.busy:
            return
        if journal is not None:
            left = 0.0 if session.progress is None else session.progress.seconds_left
            if time.monotonic() >= self._due and left > _LAST_SECONDS:
                self._due = time.monotonic() + _EVERY_SECONDS
                self.job.run(self.show_enough, jobs.enough, journal)
        elif self._unjudged and session.step_kind != "open":
            self._unjudged = False
            if session.current is None and session.runs:
                self.job.run(self.show_enough, jobs.enough, session.runs[-1].path)

    def show_enough(self, enough: Enough) -> None:
        """Draw the learning curve and its advice."""
        self.enough = enough
        self._advise(enough.advice, _TONES[enough.verdict])
        factor, floor = (1, -0.2) if enough.metric == "r" else (100, 0)
        unit = enough.unit.capitalize()
        self.learning.name_axis("left", "Correlation r" if factor == 1 else "Accuracy (%)")
        self.learning.name_axis("bottom", f"{unit} used for training")
        self.modulation.name_axis("bottom", f"{unit} so far")
        for curve, values in (
            (self._low, enough.low),
            (self._high, enough.high),
            (self.curve, enough.scores),
        ):
            curve.setData(np.asarray(enough.blocks, float), factor * np.asarray(values, float))
        self._chance.setValue(factor * enough.chance)
        self._chance.setVisible(bool(len(enough.scores)))
        self._sufficient.setValue(enough.sufficient or 0)
        self._sufficient.setVisible(enough.sufficient is not None)
        self._depth_curve.setData(
            np.asarray(enough.depth_blocks, float), np.asarray(enough.depth, float)
        )
        self.modulation.setVisible(bool(len(enough.depth)) or enough.verdict == "wait")
        blocks = (0, max(10, *enough.blocks, *enough.depth_blocks, 0))
        deepest = round_up(max([10, *np.abs(np.nan_to_num(enough.depth))]))
        self.learning.setRange(xRange=blocks, yRange=(floor, factor), padding=0.02)
        self.modulation.setRange(xRange=blocks, yRange=(-deepest, deepest), padding=0.02)

    def _advise(self, text: str, tone: str) -> None:
        self.advice.setText(f"{theme.SIGNS[tone]} {text}")
        set_tone(self.advice, tone)
