"""Who is measured, where the data go, and how the steps are run."""

from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QLineEdit, QSpinBox, QWidget

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.parts.dialogs import ask_decoder, ask_folder
from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.parts.widgets import (
    button,
    column,
    hint,
    label,
    named_rows,
    new_signal,
    row,
    set_tip,
    set_tone,
)
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.layout import RunPaths, subject_label


class VisitForm(QWidget):
    """The study and the subject. Its `options` are for the page to place."""

    study_changed = new_signal()

    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self.folder = QLineEdit(preferences.text("study", str(Path.home() / "megbci-study")))
        self._announced = self.folder.text()
        self.folder.editingFinished.connect(self._announce)
        self.browse = button("Choose…", lambda: ask_folder(self, "Study folder", self.set_study))
        self.subject = QLineEdit(preferences.text("subject", "01"))
        self.subject.textChanged.connect(self.describe_subject)
        self.about_subject = hint()
        self.setLayout(
            column(
                label("Study folder", "heading"),
                row((self.folder, 1), self.browse),
                label("Subject", "heading"),
                self.subject,
                self.about_subject,
                spacing=4,
            )
        )
        self._make_options()
        self.describe_subject()

    def _make_options(self) -> None:
        self.autorun = QCheckBox("Start each step by itself")
        self.headless = QCheckBox("Rehearse with no subject's screen")
        self.fast = QCheckBox("Rehearse faster than real time")
        set_tip(self.fast, "For a simulator or a recording. It opens no subject's screen.")
        self.seed = QSpinBox()
        self.seed.setRange(0, 2**31 - 1)
        set_tip(self.seed, "Decides the order of the trials, and all else that is random")
        self.decoder = QLineEdit()
        self.decoder.setPlaceholderText("None")
        set_tip(self.decoder, "A decoder file that is armed from the start")
        browse = button("Open…", lambda: ask_decoder(self, self._set_decoder))
        rows = named_rows(("Seed", row(self.seed)), ("Decoder", row((self.decoder, 1), browse)))
        self.options = column(self.autorun, self.headless, self.fast, rows)

    @property
    def study(self) -> Path:
        return _typed_path(self.folder.text())

    def set_study(self, study: Path) -> None:
        self.folder.setText(str(study))
        self._announce()

    def plan(self, paradigm: Paradigm | None, rig: Rig) -> Plan:
        if not self.folder.text().strip():
            raise MegbciError("No study folder is named. Choose one for the recordings to go in.")
        decoder = _typed_path(self.decoder.text()) if self.decoder.text().strip() else None
        return Plan(
            paradigm,
            rig,
            self.study,
            self.subject.text(),
            self.seed.value(),
            headless=self.headless.isChecked() or self.fast.isChecked(),
            fast=self.fast.isChecked(),
            decoder=decoder if paradigm else None,
        )

    def show_plan(self, plan: Plan) -> None:
        self.subject.setText(plan.subject)
        self.seed.setValue(plan.seed)
        self.headless.setChecked(plan.headless)
        self.fast.setChecked(plan.fast)
        self.decoder.setText(str(plan.decoder or ""))
        self.set_study(plan.study)

    def remember(self) -> None:
        self._preferences.store("study", str(self.study.absolute()))
        self._preferences.store("subject", self.subject.text())

    def describe_subject(self) -> None:
        """Say how the ID will be stored, and whether the study knows it already."""
        try:
            name, notice = subject_label(self.subject.text())
            folder = RunPaths(self.study, f"sub-{name}").folder.parent
            n_runs = sum(1 for _ in folder.glob("sub-*_run-*"))
        except (MegbciError, OSError) as error:
            text, tone = str(error), "error"
        else:
            known = f"Has {n_runs} run{'s' * (n_runs > 1)} in this study; new ones are added."
            text, tone = notice or (known if n_runs else "New to this study."), ""
        self.about_subject.setText(text)
        set_tone(self.about_subject, tone)
        set_tone(self.subject, tone)

    def _set_decoder(self, path: Path) -> None:
        self.decoder.setText(str(path))

    def _announce(self) -> None:
        if self.folder.text() != self._announced:
            self._announced = self.folder.text()
            self.describe_subject()
            self.study_changed.emit()


def _typed_path(text: str) -> Path:
    """Windows puts quotes around a copied path."""
    text = text.strip().strip('"')
    return Path.home() / text[2:] if text.startswith(("~/", "~\\")) else Path(text)
