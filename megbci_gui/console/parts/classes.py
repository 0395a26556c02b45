"""Which of a recording's event labels make which class."""

from collections import Counter

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QDialog, QWidget

from megbci_gui.console.models import jobs
from megbci_gui.console.models.jobs import Classes
from megbci_gui.console.parts.library import RecordingList
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    ElidedLabel,
    boxed,
    button,
    column,
    combo,
    hint,
    named_rows,
    new_signal,
    present,
    row,
    scrolling,
)
from megbci_gui.core.control import OUTPUT_NAMES

_KNOWN = (*OUTPUT_NAMES["grasp"], *OUTPUT_NAMES["direction"], *OUTPUT_NAMES["yesno"])
_MOST_LABELS = 60
_ABOUT = (
    "Give each kind of event a class, or leave it out. Several can share a class. "
    "A decoder moves the hand if its classes are rest and grasp."
)


class ClassesBox(Page):
    """Shows the classes, and offers the labels of the ticked recordings to change them."""

    changed = new_signal()

    def __init__(self, recordings: RecordingList) -> None:
        super().__init__()
        self._recordings = recordings
        self.summary = ElidedLabel(role="hint")
        self.edit = button("Choose…", self._read_labels, "For files from other systems")
        self._job = self.job_bar(shown=False)
        self.setLayout(row((self.summary, 1), self.edit))
        recordings.ticks_changed.connect(self._show)
        recordings.library.changed.connect(self._show)
        self._show()

    @property
    def value(self) -> Classes | None:
        """None where the labels are to be the classes."""
        return self._recordings.library.classes_for(self._recordings.ticked)

    def _show(self) -> None:
        classes = self.value or {}
        parts = (f"{name} = {', '.join(labels)}" for name, labels in classes.items())
        self.summary.show_text("; ".join(parts) or "As labelled")
        self.edit.setEnabled(bool(self._recordings.ticked))

    def _read_labels(self) -> None:
        ticked = self._recordings.ticked
        self._job.read(self._ask, lambda: jobs.count_labels(ticked))

    def _ask(self, counts: Counter[str]) -> None:
        if not counts:
            self.complain("The ticked recordings have no events to make classes of.")
            return
        dialog = ClassesDialog(self, counts, self.value or {})
        dialog.accepted.connect(lambda: self._choose(dialog.classes()))
        dialog.open()

    def _choose(self, classes: Classes) -> None:
        self._recordings.library.set_classes(self._recordings.ticked, classes)
        self.changed.emit()


class ClassesDialog(QDialog):
    def __init__(self, parent: QWidget, counts: Counter[str], classes: Classes) -> None:
        super().__init__(parent)
        self.setWindowTitle("Classes")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        class_of = {label: name for name, labels in classes.items() for label in labels}
        self.boxes: dict[str, QComboBox] = {}
        for label in sorted(label for label, _ in counts.most_common(_MOST_LABELS)):
            box = self.boxes[label] = combo(dict.fromkeys(["", *_KNOWN, label]))
            box.setEditable(True)
            box.setEditText(class_of.get(label, ""))
            present(box.lineEdit()).setPlaceholderText("Left out")
        rows = ((f"{name}  ({counts[name]} events)", row(box)) for name, box in self.boxes.items())
        self.use = button("Use these classes", self.accept, role="primary")
        self.use.setDefault(True)
        buttons = row(button("Cancel", self.reject), None, self.use)
        labels = scrolling(boxed(named_rows(*rows)))
        self.setLayout(column(hint(_ABOUT), (labels, 1), buttons, margin=12, spacing=10))
        self.resize(400, min(520, 150 + 32 * len(self.boxes)))

    def classes(self) -> Classes:
        """Each class's event labels, as chosen."""
        classes: dict[str, list[str]] = {}
        for label, box in self.boxes.items():
            if name := box.currentText().strip():
                classes.setdefault(name, []).append(label)
        return dict(classes)
