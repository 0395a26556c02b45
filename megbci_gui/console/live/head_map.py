"""The live head map, where sensors are also chosen and marked bad."""

from functools import partial

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QFrame, QMenu

from megbci_gui.console.live.head import Head
from megbci_gui.console.models.live import BANDS_HZ, LiveModel, MapMode
from megbci_gui.console.parts.colour_bar import ColourBar
from megbci_gui.console.parts.widgets import ElidedLabel, column, combo, new_signal, row

_MODES: dict[str, MapMode] = {
    "Trials: ERD": "erd",
    "Trials: r²": "r2",
    "Now: change": "change",
    "Now: band power": "power",
    "Now: field": "field",
}


class HeadMap(QFrame):
    changed = new_signal()
    bads_changed = new_signal(frozenset)

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._model: LiveModel | None = None
        self.mode = combo(_MODES, "The contrast over the trials so far, or the last second")
        self.band = combo(BANDS_HZ, "Frequency band")
        self.sensors = combo(tip="Type of sensor. Gradiometer pairs are combined.")
        self.head = Head()
        self.bar = ColourBar()
        self._hint = ElidedLabel(role="hint")
        choices = row((self.mode, 9), (self.band, 7), (self.sensors, 9), spacing=4)
        picture = row((self.head, 1), self.bar, spacing=0)
        self.setLayout(column(choices, (picture, 1), self._hint, margin=6, spacing=2))
        for choice in (self.mode, self.band):
            choice.currentIndexChanged.connect(self.changed)
        self.sensors.activated.connect(self._choose_group)
        self.head.site_clicked.connect(self._choose_site)
        self.head.site_menu_requested.connect(self._offer_bads)

    def redraw(self, model: LiveModel) -> None:
        """Draw the model's map, in the chosen mode and band."""
        if model is not self._model:
            self._model = model
            self.sensors.clear()
            self.sensors.addItems(group.title for group in model.groups)
        group, mode = model.group, _MODES[self.mode.currentText()]
        values, scale = model.head_map(mode, BANDS_HZ[self.band.currentText()])
        self.band.setEnabled(mode != "field")
        self.head.set_group(group)
        self.head.mark(*map(group.sites_of, (set(model.chosen), model.bads, model.suspects)))
        self.head.show_values(values, scale)
        self.bar.set_scale(scale)
        text = "Click: choose · Shift: add · Right-click: mark bad"
        if mode in ("erd", "r2"):
            text = f"{model.averages.n_trials} trials; what chance could explain is faded"
        self._hint.show_text(
            text if group.placed else "No sensor positions: they are in file order"
        )

    def _choose_group(self, index: int) -> None:
        if self._model is not None:
            self._model.group = self._model.groups[index]
            self.changed.emit()

    def _choose_site(self, site: int, add: bool) -> None:
        assert self._model is not None
        self._model.choose(site, add)
        self.changed.emit()

    def _offer_bads(self, site: int, place: QPoint) -> None:
        assert self._model is not None
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for name in self._model.group.names_at(site):
            text = f"Mark {name} {'good' if name in self._model.bads else 'bad'}"
            menu.addAction(text.replace("&", "&&"), partial(self._toggle_bad, name))
        menu.popup(place)

    def _toggle_bad(self, name: str) -> None:
        assert self._model is not None
        self._model.bads ^= {name}
        self.bads_changed.emit(self._model.bads)
        self.changed.emit()
