"""The paradigm's steps, each with its state and what came of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QListWidget

from megbci_gui.console.parts import theme
from megbci_gui.console.parts.widgets import present, tip_text

if TYPE_CHECKING:
    from megbci_gui.runtime.experiment import Experiment

_LOOKS = {
    "waiting": ("○", theme.MUTED),
    "next": ("○", theme.TEXT),
    "running": ("▶", theme.ACCENT),
    "paused": ("‖", theme.WARNING),
    "saving": ("▶", theme.ACCENT),
    "done": ("✓", theme.TEXT),
    "failed": ("✕", theme.ERROR),
}


class StepList(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setMinimumHeight(90)
        self._followed: int | None = None

    def show_steps(self, experiment: Experiment) -> None:
        """Show each step's state. The selection follows the step last started."""
        if self.count() != len(experiment.steps):
            self.clear()
            self.addItems([""] * len(experiment.steps))
        for index, step in enumerate(experiment.steps):
            is_next = index == experiment.next_step and step.state == "waiting"
            sign, colour = _LOOKS["next" if is_next else step.state]
            text = f"{sign}  {step.title}\n{step.detail}".strip()
            item = present(self.item(index))
            item.setForeground(QColor(colour))
            if item.text() != text:
                item.setText(text)
                item.setToolTip(tip_text(step.detail))
        if experiment.current is not None and experiment.current != self._followed:
            self.setCurrentRow(experiment.current)
        self._followed = experiment.current
