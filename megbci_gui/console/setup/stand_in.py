"""A simulator or a recording offered as a scanner would offer it, for rehearsing."""

from collections.abc import Callable

from PyQt6.QtWidgets import QLineEdit, QSpinBox

from megbci_gui.config.rig import Rig
from megbci_gui.console.models import jobs
from megbci_gui.console.parts.dialogs import ask_recordings
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    button,
    column,
    combo,
    hint,
    label,
    named_rows,
    new_signal,
    row,
    set_tone,
)
from megbci_gui.runtime.jobs import RigJob

_PROTOCOLS = {"FieldTrip buffer": "fieldtrip", "LSL": "lsl"}
_ABOUT = (
    "Rehearse with no scanner. This offers a simulated person or a recording over the protocol "
    "that your scanner uses, until it is stopped or the console closes."
)


class StandInPanel(Page):
    source_wanted = new_signal(str)

    def __init__(self, rig: Callable[[], Rig]) -> None:
        super().__init__()
        self._rig = rig
        self.address = ""
        self.source = QLineEdit("sim:vectorview")
        self.source.setFixedWidth(320)
        browse = button("A recording…", lambda: ask_recordings(self, self._set_source))
        self.protocol = combo(_PROTOCOLS)
        self.protocol.setFixedWidth(160)
        self.port = QSpinBox()
        self.port.setRange(0, 65535)
        self.port.setValue(1972)
        self.port.setSpecialValueText("Any free one")
        self.port.setFixedWidth(160)
        self.protocol.currentIndexChanged.connect(lambda index: self.port.setEnabled(index == 0))
        self.job = self.job_bar(shown=False)
        self.job.progressed.connect(self._show_state)
        self.job.busy_changed.connect(lambda: self._show_state(""))
        self.start = button("", self._toggle, role="primary")
        self.use = button("Use as the rig's source", lambda: self.source_wanted.emit(self.address))
        self.state = label()
        settings = named_rows(
            ("Source", row(self.source, browse, None)),
            ("Protocol", row(self.protocol, None)),
            ("Port", row(self.port, None)),
        )
        actions = row(self.start, self.use, self.state, None, spacing=10)
        self.setLayout(column(hint(_ABOUT), settings, actions, None, margin=8, spacing=12))
        self._show_state("")

    def _set_source(self, path: object) -> None:
        self.source.setText(str(path))

    def _toggle(self) -> None:
        if self.job.busy:
            self.job.cancel()
            return
        protocol = _PROTOCOLS[self.protocol.currentText()]
        port = self.port.value() if self.port.isEnabled() else None
        with self.reporting():
            arguments = (self.source.text().strip(), protocol, port, self._rig())
            self.job.watch(lambda _: None, RigJob(jobs.serve, *arguments))

    def _show_state(self, address: str) -> None:
        self.address = address
        self.start.setText("Stop serving" if self.job.busy else "Start serving")
        self.use.setEnabled(bool(address))
        waiting = "Starting…" if self.job.busy else ""
        self.state.setText(f"● Serving at {address}" if address else waiting)
        set_tone(self.state, "good" if address else "idle")
