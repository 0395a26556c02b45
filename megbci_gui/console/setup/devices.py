"""The streams, ports, joysticks and screens that were found."""

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QGuiApplication, QShowEvent

from megbci_gui.console.models.devices import Device, find_devices
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import Table, button, column, row


class DevicesPanel(Page):
    chosen = pyqtSignal(Device)

    def __init__(self) -> None:
        super().__init__()
        self.devices: list[Device] = []
        self.table = Table(("Kind", "Name", "Detail"))
        self.job = self.job_bar()
        self.search = button("Look again", self._search)
        self.use = button("Use in the rig", self._use, "Enter the selected device in the rig")
        self.use.setEnabled(False)
        self.table.itemSelectionChanged.connect(self._selected)
        self.table.itemDoubleClicked.connect(self.use.click)
        self.setLayout(column((self.table, 1), self.job, row(self.use, self.search, None), margin=8))

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self.devices:
            self._show([])
            self._search()

    def _search(self) -> None:
        self.job.run(self._show, find_devices)

    def _show(self, found: list[Device]) -> None:
        self.devices = [*_screens(), *found]
        self.table.clearSelection()
        self.table.set_rows([(item.kind, item.name, item.detail) for item in self.devices])

    def _selected(self) -> None:
        chosen = bool(self.table.selectedItems())
        self.use.setEnabled(chosen and bool(self.devices[self.table.currentRow()].settings))

    def _use(self) -> None:
        self.chosen.emit(self.devices[self.table.currentRow()])


def _screens() -> list[Device]:
    devices = []
    for number, screen in enumerate(QGuiApplication.screens()):
        size, rate = screen.size() * screen.devicePixelRatio(), round(screen.refreshRate(), 2)
        detail = f"{size.width()} × {size.height()} pixels at {rate:g} Hz"
        values = {"monitor": number, "refresh_hz": rate}
        name = f"{number}: {screen.name()}"
        devices.append(Device("Screen", name, detail, {("screen", k): v for k, v in values.items()}))
    return devices
