"""Who is measured, where the data go, and how the steps are run."""

from contextlib import suppress
from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QSpinBox, QWidget

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.parts.dialogs import ask_decoder, ask_folder
from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.parts.widgets import (
    boxed,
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
from megbci_gui.storage.layout import DERIVATIVES, RunPaths, subject_label


class SessionForm(QWidget):
    """The study and the subject. Its `options` are for the page to place."""

    study_changed = new_signal()

    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self._offers = True  # until a plan is given
        self.folder = QLineEdit(preferences.text("study", str(Path.home() / "megbci-study")))
        self._announced = self.folder.text()
        self.folder.editingFinished.connect(self._announce)
        self.browse = button("Choose…", lambda: ask_folder(self, "Study folder", self.set_study))
        self.subject = QLineEdit(preferences.text("subject", "01"))
        self.subject.textChanged.connect(self._change_subject)
        self.session = QLineEdit()
        self.session.setPlaceholderText("None")
        set_tip(self.session, "The BIDS session. The next one is offered; leave it empty for none.")
        self.about_subject = hint()
        titles = row((label("Subject", "heading"), 1), (label("Session", "heading"), 1))
        fields = row((self.subject, 1), (self.session, 1))
        who = boxed(column(titles, fields, self.about_subject, spacing=4))
        folder = row((self.folder, 1), self.browse)
        self.setLayout(column(label("Study folder", "heading"), folder, who, spacing=4))
        self.free_choices: list[QWidget] = [who]  # which a protocol makes instead
        self._make_options()
        QTimer.singleShot(0, self._offer_unless_given)
        self.describe_subject()

    def _make_options(self) -> None:
        self.autorun = QCheckBox("Start each step by itself")
        self.continues = QCheckBox("Continue with the last decoder")
        set_tip(
            self.continues, "Skip the open-loop run and training, and take up the last settings"
        )
        self.checks = QCheckBox("Check it first, with a short run")
        set_tip(self.checks, "If it no longer works, recalibrate it with the earlier days' runs")
        self.checks.setChecked(True)
        self.checks.setEnabled(False)
        self.continues.toggled.connect(self.checks.setEnabled)
        self.headless = QCheckBox("Rehearse with no subject's screen")
        self.fast = QCheckBox("Rehearse faster than real time")
        set_tip(self.fast, "For a simulator or a recording. It opens no subject's screen.")
        self.seed = QSpinBox()
        self.seed.setRange(-1, 2**31 - 1)
        self.seed.setValue(-1)
        self.seed.setSpecialValueText("A new one for each run")
        set_tip(self.seed, "Decides the order of the trials, and all else that is random")
        self.decoder = QLineEdit()
        self.decoder.setPlaceholderText("None")
        set_tip(self.decoder, "A decoder file that is armed from the start")
        browse = button("Open…", lambda: ask_decoder(self, self._set_decoder))
        rows = named_rows(
            ("Random seed", row(self.seed)), ("Decoder file", row((self.decoder, 1), browse))
        )
        last = boxed(rows)
        self.free_choices += [self.continues, self.checks, last]
        self.options = column(
            self.continues, self.checks, self.autorun, self.headless, self.fast, last, spacing=4
        )

    @property
    def study(self) -> Path:
        return _typed_path(self.folder.text())

    def set_study(self, study: Path) -> None:
        self.folder.setText(str(study))
        self._announce()

    def plan(self, paradigm: Paradigm | None, rig: Rig) -> Plan:
        """The plan that the form describes. Raises `MegbciError` for a field that is wrong."""
        if not self.folder.text().strip():
            raise MegbciError("No study folder is named. Choose one for the recordings to go in.")
        decoder = _typed_path(self.decoder.text()) if self.decoder.text().strip() else None
        return Plan(
            paradigm,
            rig,
            self.study,
            self.subject.text(),
            self.seed.value() if self.seed.value() >= 0 else None,
            headless=self.headless.isChecked() or self.fast.isChecked(),
            fast=self.fast.isChecked(),
            decoder=decoder if paradigm else None,
            session=self.session.text().strip() or None,
            restore=paradigm is not None,
        )

    def show_plan(self, plan: Plan) -> None:
        """Fill the form from a plan."""
        self._offers = False
        self.subject.setText(plan.subject)
        self.seed.setValue(-1 if plan.seed is None else plan.seed)
        self.headless.setChecked(plan.headless)
        self.fast.setChecked(plan.fast)
        self.decoder.setText(str(plan.decoder or ""))
        self.set_study(plan.study)
        self.session.setText(plan.session or "")

    def remember(self) -> None:
        """Store the study and the subject for the next start."""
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

    def offer_session(self) -> None:
        """Fill in the subject's next session."""
        label = "01"
        with suppress(MegbciError, OSError):
            subject = subject_label(self.subject.text())[0]
            if (self.study / DERIVATIVES / f"sub-{subject}").is_dir():
                from megbci_gui.storage.history import next_session  # Slow, so only if needed.

                label = next_session(self.study, subject)
        self.session.setText(label)

    def _offer_unless_given(self) -> None:
        if self._offers:
            self.offer_session()

    def forget_subject(self) -> None:
        """Drop all that was chosen for one subject alone."""
        self.decoder.clear()
        self.continues.setChecked(False)

    def _change_subject(self) -> None:
        self.forget_subject()
        self.describe_subject()
        self.offer_session()

    def _set_decoder(self, path: Path) -> None:
        self.decoder.setText(str(path))

    def _announce(self) -> None:
        if self.folder.text() != self._announced:
            self._announced = self.folder.text()
            self.describe_subject()
            self.offer_session()
            self.study_changed.emit()


def _typed_path(text: str) -> Path:
    """Windows puts quotes around a copied path."""
    text = text.strip().strip('"')
    return Path.home() / text[2:] if text.startswith(("~/", "~\\")) else Path(text)
