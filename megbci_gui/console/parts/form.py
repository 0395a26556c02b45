"""A form over a draft of settings, with each setting's unit and help."""

from functools import partial
from typing import Any

from PyQt6.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QLineEdit,
    QPlainTextEdit,
    QWidget,
)

from megbci_gui.console.models.drafts import Draft
from megbci_gui.console.models.fields import Field, Key
from megbci_gui.console.parts.dialogs import ask_file
from megbci_gui.console.parts.lists import ItemList
from megbci_gui.console.parts.widgets import (
    column,
    combo,
    hint,
    label,
    menu_button,
    new_signal,
    present,
    row,
    scrolling,
    set_tip,
    set_tone,
    waiting,
)

_BOX_WIDTH = 190


class FieldGrid(QWidget):
    """Rows of name, box, unit and help. Every keystroke goes to the draft and is judged there."""

    edited = new_signal(Field)

    def __init__(self, draft: Draft[Any], fields: list[Field]) -> None:
        super().__init__()
        self._draft = draft
        self.editors: dict[Key, QWidget] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 6, 0)
        grid.setColumnStretch(3, 1)
        grid.setColumnMinimumWidth(0, 110)
        grid.setColumnMinimumWidth(2, 44)
        for index, field in enumerate(fields):
            editor = self.editors[field.key] = self._editor(field)
            editor.setAccessibleName(field.title)
            set_tip(editor, field.help)
            grid.addWidget(label(field.title), index, 0)
            if field.kind == "paragraph":
                grid.addWidget(editor, index, 1, 1, 3)
                continue
            editor.setFixedWidth(_BOX_WIDTH)
            grid.addWidget(editor, index, 1)
            beside = self._chooser(field, editor) if field.shipped_files else label(field.unit)
            grid.addWidget(beside, index, 2)
            repeated = index > 0 and fields[index - 1].help == field.help
            if not repeated:
                grid.addWidget(hint(field.help), index, 3)
        grid.setRowStretch(len(fields), 1)
        self._mark_fault()

    def _editor(self, field: Field) -> QWidget:
        value, enter = self._draft.shown(field), partial(self._enter, field)
        if field.kind == "flag":
            flag = QCheckBox()
            flag.setMinimumHeight(24)
            flag.setChecked(bool(value))
            flag.toggled.connect(enter)
            return flag
        if field.kind == "choice":
            entries = ("",) * field.optional + field.choices
            usual = f"({field.text(field.default) or 'not set'})"
            choice = combo(entry or usual for entry in entries)
            choice.setCurrentIndex(entries.index(value) if value in entries else -1)
            choice.currentIndexChanged.connect(lambda index: enter(entries[index]))
            return choice
        if field.kind == "paragraph":
            paragraph = QPlainTextEdit(str(value))
            paragraph.setFixedHeight(110)
            paragraph.setPlaceholderText(field.text(field.default) if field.optional else "")
            paragraph.setTabChangesFocus(True)
            paragraph.textChanged.connect(lambda: enter(paragraph.toPlainText()))
            return paragraph
        line = QLineEdit(str(value))
        line.setCursorPosition(0)
        line.setPlaceholderText(field.text(field.default) if field.optional else "")
        line.textEdited.connect(enter)
        return line

    def _chooser(self, field: Field, line: QWidget) -> QWidget:
        """A menu of the shipped pictures or sounds, and a way to a file of the lab's own."""

        def choose(name: object) -> None:
            assert isinstance(line, QLineEdit)
            line.setText(str(name))
            self._enter(field, str(name))

        chooser = menu_button("Choose")
        menu = present(chooser.menu())
        menu.addAction("A file…", lambda: ask_file(self, f"Choose a {field.key[-1]}", choose))
        menu.addSeparator()
        for name in field.shipped_files:
            menu.addAction(name, partial(choose, name))
        return chooser

    def _enter(self, field: Field, entry: str | bool) -> None:
        self._draft.enter(field, entry)
        self._mark_fault()
        self.edited.emit(field)

    def _mark_fault(self) -> None:
        for key, editor in self.editors.items():
            set_tone(editor, "error" if key in self._draft.faulty else "")


class SettingsForm(QWidget):
    """A list of sections, and the fields of the one that is chosen."""

    edited = new_signal()

    def __init__(self) -> None:
        super().__init__()
        self.draft: Draft[Any] | None = None
        self.grid: FieldGrid | None = None
        self.sections = ItemList()
        self.sections.setFixedWidth(210)
        self.sections.currentRowChanged.connect(self._show_section)
        self._area = scrolling(QWidget())
        self._note = label(wrap=True)
        self.problem = label(wrap=True)
        set_tone(self.problem, "error")
        self.setLayout(
            column(
                (row(self.sections, (column(self._note, (self._area, 1)), 1), spacing=14), 1),
                self.problem,
            )
        )

    def set_draft(self, draft: Draft[Any], section: int = 0) -> None:
        """Edit another draft, starting at this section."""
        self.draft = draft
        self.sections.clear()
        self.sections.addItems(part.title for part in draft.sections())
        self.sections.setCurrentRow(min(max(section, 0), self.sections.count() - 1))
        self._show_problem()

    def reload(self, section: int | None = None) -> None:
        """Show a draft that was changed from outside the form."""
        assert self.draft is not None
        self.set_draft(self.draft, self.sections.currentRow() if section is None else section)
        self.edited.emit()

    def _show_section(self, index: int) -> None:
        if self.draft is None or index < 0:
            return
        # The old grid may be the one whose signal brought us here, so it must outlive the call.
        if (old := self._area.takeWidget()) is not None:
            old.setParent(self)
            old.deleteLater()
        section = self.draft.sections()[index]
        self._note.setText(section.note)
        self._note.setVisible(bool(section.note))
        with waiting():
            self.grid = FieldGrid(self.draft, section.fields)
        self.grid.edited.connect(self._edited)
        self._area.setWidget(self.grid)
        self.grid.setAutoFillBackground(False)

    def _edited(self, field: Field) -> None:
        assert self.draft is not None
        if self.draft.reshapes(field):
            self.reload()
        else:
            for index, section in enumerate(self.draft.sections()):
                present(self.sections.item(index)).setText(section.title)
            self._show_problem()
            self.edited.emit()

    def _show_problem(self) -> None:
        assert self.draft is not None
        self.problem.setText(f"✕ {self.draft.problem}" if self.draft.problem else "")
        self.problem.setVisible(bool(self.draft.problem))
