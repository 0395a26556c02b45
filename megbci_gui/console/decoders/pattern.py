"""Where on the head a decoder finds its signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtWidgets import QWidget

from megbci_gui.console.live.head import Head
from megbci_gui.console.models.scales import Scale, round_up
from megbci_gui.console.models.sensors import SensorGroup, sensor_groups
from megbci_gui.console.parts.colour_bar import ColourBar
from megbci_gui.console.parts.widgets import ElidedLabel, boxed, column, combo, row, set_tip

if TYPE_CHECKING:
    import mne

    from megbci_gui.decoding.results import Pattern


class PatternMap(QWidget):
    """The pattern on the sensors that the decoder reads, and that of the whole head beside it."""

    def __init__(self) -> None:
        super().__init__()
        self._groups: list[SensorGroup] = []
        self._patterns: list[Pattern] = []
        self.heads, self.bars = (Head(), Head()), (ColourBar(), ColourBar())
        self.captions = (
            ElidedLabel("Sensors that it reads", "hint"),
            ElidedLabel("Whole head", "hint"),
        )
        self.sensors = combo(tip="Type of sensor")
        self.sensors.activated.connect(self._draw)
        self._panels = []
        for head, bar, caption in zip(self.heads, self.bars, self.captions, strict=True):
            head.setMinimumSize(80, 80)
            bar.setFixedWidth(42)
            self._panels.append(boxed(column(caption, (row((head, 1), bar, spacing=0), 1))))
        pictures = row(*((panel, 1) for panel in self._panels), spacing=0)
        self.setLayout(column((pictures, 1), self.sensors, spacing=0))

    def show_pattern(self, pattern: Pattern, whole: Pattern | None, info: mne.Info) -> None:
        """Show the decoder's own pattern, beside that over the whole head if there is one."""
        self._patterns = [pattern, whole] if whole else [pattern]
        self._groups = [g for g in sensor_groups(info) if g.among(set(pattern.channels)).any()]
        self._panels[1].setVisible(whole is not None)
        self.sensors.clear()
        self.sensors.addItems(group.title for group in self._groups)
        self.sensors.setVisible(len(self._groups) > 1)
        for head in self.heads:
            head.set_group(None)
        if self._groups:
            self._draw(0)

    def _draw(self, index: int) -> None:
        group = self._groups[index]
        for pattern, head, bar in zip(self._patterns, self.heads, self.bars, strict=False):
            known = dict(zip(pattern.channels, pattern.values.tolist(), strict=True))
            values = group.site_means(np.array([known.get(name, np.nan) for name in group.names]))
            largest = float(np.nanmax(np.abs(values), initial=0))
            step = 2 * round_up(largest / 10)
            top = max(1, np.ceil(largest / step)) * step
            scale = Scale(-top if (values < 0).any() else 0, top, "")
            head.set_group(group)
            head.show_values(values, scale, masked=True)
            bar.set_scale(scale)
            set_tip(bar, pattern.label)
