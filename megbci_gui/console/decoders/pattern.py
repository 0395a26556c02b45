"""Where on the head a decoder finds its signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtWidgets import QWidget

from megbci_gui.console.live.head import Head
from megbci_gui.console.models.scales import Scale, round_up
from megbci_gui.console.models.sensors import SensorGroup, sensor_groups
from megbci_gui.console.parts.colour_bar import ColourBar
from megbci_gui.console.parts.widgets import ElidedLabel, column, combo, row

if TYPE_CHECKING:
    import mne

    from megbci_gui.decoding.results import Pattern


class PatternMap(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._groups: list[SensorGroup] = []
        self._values: dict[str, float] = {}
        self.head = Head()
        self.head.setMinimumSize(90, 90)
        self.bar = ColourBar()
        self.caption = ElidedLabel(role="hint")
        self.sensors = combo(tip="Type of sensor")
        self.sensors.setFixedWidth(124)
        self.sensors.activated.connect(self._draw)
        picture = row((self.head, 1), self.bar, spacing=0)
        self.setLayout(column(row((self.caption, 1), self.sensors), (picture, 1), spacing=0))

    def show_pattern(self, pattern: Pattern, info: mne.Info) -> None:
        self._values = dict(zip(pattern.channels, pattern.values.tolist(), strict=True))
        self._groups = [group for group in sensor_groups(info) if group.among(self._values).any()]
        self.caption.show_text(pattern.label[:1].upper() + pattern.label[1:])
        self.sensors.clear()
        self.sensors.addItems(group.title for group in self._groups)
        self.sensors.setVisible(len(self._groups) > 1)
        self.head.set_group(None)
        if self._groups:
            self._draw(0)

    def _draw(self, index: int) -> None:
        group = self._groups[index]
        # A sensor that the decoder leaves out counts for nothing in it.
        values = group.site_means(np.array([self._values.get(name, 0.0) for name in group.names]))
        largest = float(np.nanmax(values, initial=0))
        step = 2 * round_up(largest / 10)
        scale = Scale(0, max(1, np.ceil(largest / step)) * step, "Pattern")
        self.head.set_group(group)
        self.head.show_values(values, scale)
        self.bar.set_scale(scale)
