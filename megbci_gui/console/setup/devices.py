"""The streams, ports, joysticks and screens that were found."""

from pathlib import Path

from PyQt6.QtGui import QShowEvent

from megbci_gui.console.models.devices import Device, find_devices, simulators
from megbci_gui.console.parts.dialogs import ask_recordings
from megbci_gui.console.parts.lists import TextTable
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import button, column, new_signal, row
from megbci_gui.display.monitors import list_monitors
from megbci_gui.runtime.jobs import RigJob


class DevicesPanel(Page):
    chosen = new_signal(object)  # the settings that take a device into use

    def __init__(self) -> None:
        super().__init__()
        self.devices: list[Device] = []
        self.table = TextTable(("Kind", "Name", "Detail"))
        self.job = self.job_bar()
        self.search = button("Look again", self._search)
        self.use = button("Use in the rig", self._use, "Enter the selected device in the rig")
        self.use.setEnabled(False)
        self.table.itemSelectionChanged.connect(self._selected)
        self.table.itemDoubleClicked.connect(self.use.click)
        file = button(
            "Use a recording as the source…", lambda: ask_recordings(self, self._use_recording)
        )
        tools = row(self.use, self.search, None, file)
        self.setLayout(column((self.table, 1), self.job, tools, margin=8))

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self.devices:
            self._show([])
            self._search()

    def _search(self) -> None:
        self.job.watch(self._show, RigJob(find_devices))

    def _show(self, found: list[Device]) -> None:
        self.devices = [*found, *_screens(), *simulators()]
        self.table.clearSelection()
        self.table.set_rows([(item.kind, item.name, item.detail) for item in self.devices])

    def _selected(self) -> None:
        chosen = bool(self.table.selectedItems())
        self.use.setEnabled(chosen and bool(self.devices[self.table.currentRow()].settings))

    def _use(self) -> None:
        self.chosen.emit(self.devices[self.table.currentRow()].settings)

    def _use_recording(self, path: Path) -> None:
        self.chosen.emit({("source",): str(path)})


def _screens() -> list[Device]:
    return [
        Device(
            "Screen",
            f"{monitor.number}: {monitor.name}",
            "{} × {} pixels at {:.4g} Hz".format(*monitor.pixels, monitor.refresh_hz),
            {
                ("screen", "monitor"): monitor.number,
                ("screen", "refresh_hz"): round(monitor.refresh_hz, 2),
            },
        )
        for monitor in list_monitors()
    ]
