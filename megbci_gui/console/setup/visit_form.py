"""Who comes today, in a study with a protocol. There is nothing else to decide."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QLineEdit

from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    button,
    column,
    combo,
    hint,
    label,
    named_rows,
    new_signal,
    present,
    row,
    set_tone,
)
from megbci_gui.core.errors import MegbciError

if TYPE_CHECKING:
    from megbci_gui.config.protocol import Protocol
    from megbci_gui.storage.patients import Patient


class VisitForm(Page):
    changed = new_signal()

    def __init__(self) -> None:
        super().__init__()
        self._study = Path()
        self._protocol: Protocol | None = None
        self._patients: dict[str, Patient] = {}
        self.about_protocol = hint()
        self.patient = combo(tip="Only an enrolled patient can have a visit")
        self.patient.setPlaceholderText("Choose the patient")
        self.patient.currentIndexChanged.connect(self._offer)
        self.enrol = button("Enrol…", self._ask_enrolment, "Add a patient, and allocate them")
        self.about_patient = hint()
        self.visit = combo(
            tip="The visit that is due. Any other is a deviation, and needs a reason"
        )
        self.visit.currentIndexChanged.connect(self.changed)
        self.setLayout(
            column(
                self.about_protocol,
                label("Patient", "heading"),
                row((self.patient, 1), self.enrol),
                self.about_patient,
                label("Visit", "heading"),
                self.visit,
                spacing=4,
            )
        )

    @property
    def subject(self) -> str:
        """Raises `MegbciError` if nobody is chosen."""
        if not self.patient.currentText():
            raise MegbciError("No patient is chosen. Choose one, or enrol one.")
        return self.patient.currentText()

    @property
    def number(self) -> int | None:
        """The chosen visit's, from 1."""
        return self.visit.currentIndex() + 1 or None

    def show_study(self, study: Path, subject: str | None = None) -> None:
        """Read the study again, and choose this patient. Nobody is chosen unasked."""
        from megbci_gui.storage.patients import patients
        from megbci_gui.storage.protocols import require_protocol

        if subject is None and study == self._study:
            subject = self.patient.currentText()
        self._study, self._protocol, self._patients = study, None, {}
        with self.reporting():
            stored = require_protocol(study)
            self._protocol, self._patients = stored.protocol, patients(study)
            remark = ". This is a rehearsal." * stored.rehearsal
            self.about_protocol.setText(f"{stored.protocol.title}, version {stored.number}{remark}")
            set_tone(self.about_protocol, "warning" * stored.rehearsal)
        with QSignalBlocker(self.patient):
            self.patient.clear()
            self.patient.addItems(sorted(self._patients))
            self.patient.setCurrentIndex(self.patient.findText(subject or ""))
        self.enrol.setEnabled(self._protocol is not None)
        self._offer()

    def _offer(self) -> None:
        patient, protocol = self._patients.get(self.patient.currentText()), self._protocol
        with QSignalBlocker(self.visit):
            self.visit.clear()
            self.visit.setPlaceholderText("None")
            self.about_patient.setText("")
            if patient and protocol:
                self.visit.setPlaceholderText(patient.offer(protocol))
                self.visit.addItems(patient.visit_name(visit) for visit in protocol.schedule)
                due = None if patient.withdrawn else patient.next_visit(protocol)
                self.visit.setCurrentIndex(due.number - 1 if due else -1)
                self.about_patient.setText(
                    f"{patient.affected_hand.capitalize()} hand, {patient.hemisphere} hemisphere, "
                    f"language {patient.language}."
                )
        self.visit.setEnabled(patient is not None)
        self.changed.emit()

    def _ask_enrolment(self) -> None:
        dialog = EnrolmentDialog(self, self._study, present(self._protocol))
        dialog.enrolled.connect(self._take_enrolled)
        dialog.open()

    def _take_enrolled(self, subject: str) -> None:
        from megbci_gui.storage.patients import copy_to_participants

        self.show_study(self._study, subject)
        if fault := copy_to_participants(self._study):
            self.warn(fault)


class EnrolmentDialog(QDialog):
    """No side and no stratum is chosen beforehand, so that none is taken by haste."""

    enrolled = new_signal(str)

    def __init__(self, page: Page, study: Path, protocol: Protocol) -> None:
        from megbci_gui.config.protocol import PATIENT_FIELDS

        super().__init__(page)
        self._study = study
        self.setWindowTitle("Enrol a patient")
        self.finished.connect(self.deleteLater)
        self.subject, self.anatomy = QLineEdit(), QLineEdit()
        self.anatomy.setPlaceholderText("None, fsaverage, or a FreeSurfer subject's folder")
        choices = {"affected_hand": ("left", "right"), "hemisphere": ("left", "right")}
        strata = protocol.allocation.strata
        self._own_fields = [name for name in strata if name not in PATIENT_FIELDS]
        options = {**strata, **choices, "language": protocol.languages}
        self.boxes = {name: combo(options[name]) for name in (*PATIENT_FIELDS, *self._own_fields)}
        for box in self.boxes.values():
            box.setCurrentIndex(0 if box.count() == 1 else -1)
        self.problem = label(wrap=True)
        set_tone(self.problem, "error")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.confirm = present(buttons.addButton("Enrol", QDialogButtonBox.ButtonRole.AcceptRole))
        buttons.accepted.connect(self._enrol)
        buttons.rejected.connect(self.reject)
        rows = [(_title(name), row(box)) for name, box in self.boxes.items()]
        form = named_rows(("Patient ID", row(self.subject)), *rows, ("Anatomy", row(self.anatomy)))
        warning = hint("Enrolling takes the next place in the allocation, and cannot be undone.")
        self.setLayout(column(form, warning, self.problem, buttons, margin=12))
        self.setMinimumWidth(480)

    def _enrol(self) -> None:
        from megbci_gui.core.reasons import ReasonNeededError
        from megbci_gui.storage.patients import enrol

        given = {name: box.currentText() for name, box in self.boxes.items()}
        try:
            if empty := next((name for name, text in given.items() if not text), None):
                raise MegbciError(f"{_title(empty)} is not chosen.")
            patient = enrol(
                self._study,
                self.subject.text(),
                "left" if given["affected_hand"] == "left" else "right",
                "left" if given["hemisphere"] == "left" else "right",
                given["language"],
                self.anatomy.text().strip().strip('"'),
                {name: given[name] for name in self._own_fields},
            )
        except ReasonNeededError:
            self.problem.setText(
                "That ID is enrolled already. For a new patient, use a new one. A record is "
                "corrected with `megbci enrol`."
            )
        except MegbciError as error:
            self.problem.setText(str(error))
        else:
            self.enrolled.emit(patient.subject)
            self.accept()


def _title(name: str) -> str:
    return "Lesioned hemisphere" if name == "hemisphere" else name.replace("_", " ").capitalize()
