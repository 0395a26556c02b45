"""Choosing a paradigm or rig, editing it in a form, and saving it as a file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Generic

from PyQt6.QtWidgets import QPushButton

from megbci_gui.config import files
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.models.drafts import Draft, RigDraft, SettingsT
from megbci_gui.console.models.fields import Key
from megbci_gui.console.models.paradigm_draft import NEW_STEPS, ParadigmDraft
from megbci_gui.console.parts.dialogs import ask_new_file, ask_settings, confirm
from megbci_gui.console.parts.form import SettingsForm
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.parts.widgets import (
    ElidedLabel,
    button,
    column,
    combo,
    menu_button,
    new_signal,
    present,
    row,
    set_tone,
)

_SIMULATOR = "simulator"
_GIVEN = "(from the command line)"


class Editor(Page, Generic[SettingsT]):
    """The form. Its `choice` and `open` widgets are for the page to place."""

    changed = new_signal()
    draft: Draft[SettingsT]

    def __init__(self, noun: str, shipped: list[str], preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self.noun = noun
        self._given: SettingsT | None = None
        self.origin: str | Path = shipped[0]  # a shipped name, or a file
        self._origins: list[str | Path] = list(shipped)
        self.choice = combo(shipped)
        self.choice.activated.connect(lambda index: self._offer(self._origins[index]))
        title = f"Open a {noun}"
        self.open = button("Open…", lambda: ask_settings(self, title, self._offer), title)
        self.form = SettingsForm()
        self.form.edited.connect(self._show_state)
        self.state = ElidedLabel(role="hint")
        self.save = button("Save", self._save_in_place, "Save the changes to this file")
        self.copy = button("Save a copy…", self._ask_copy, f"Make a {noun} file of your own")
        self.tools = row()
        foot = row(self.tools, (self.state, 1), self.save, self.copy, spacing=8)
        self.setLayout(column((self.form, 1), foot, margin=8))

    def _read(self, origin: str | Path) -> SettingsT:
        raise NotImplementedError

    def _make_draft(self, settings: SettingsT) -> Draft[SettingsT]:
        raise NotImplementedError

    def _copy_comments(self, path: Path) -> None:
        """Start a new file as a copy of the chosen one."""
        raise NotImplementedError

    def restore(self) -> None:
        """Choose what was chosen last time or, if that is gone, the first shipped one."""
        self.choose(self.origin)
        remembered = self._preferences.text(self.noun)
        if remembered in self._origins:
            self.choose(remembered)
        elif remembered:
            with self.reporting():
                self.choose(Path(remembered))

    def choose(self, origin: str | Path) -> None:
        """Load a shipped name or a file. Raises `MegbciError` for a bad one."""
        settings = self._given if origin == _GIVEN else self._read(origin)
        assert settings is not None
        self.draft = self._make_draft(settings)
        self._set_origin(origin)
        self.form.set_draft(self.draft)
        self._show_state()

    def show_settings(self, settings: SettingsT) -> None:
        """Show settings that came from no file that we know of."""
        self._given = settings
        self.choose(_GIVEN)

    def assign(self, values: dict[Key, object]) -> None:
        """Change some settings, and show the first of them."""
        self.draft.assign(values)
        self.form.reload(self.draft.section_of(next(iter(values))))

    def _offer(self, origin: str | Path) -> None:
        def load() -> None:
            with self.reporting():
                self.choose(origin)
                self._remember()

        self._set_origin(self.origin)  # The list shows the old choice until the new has loaded.
        if self.draft.changed:
            question = f"The {self.noun} has changes that are not saved."
            confirm(self, question, "Discard the changes", "Keep editing", load)
        else:
            load()

    def _set_origin(self, origin: str | Path) -> None:
        self.origin = origin.absolute() if isinstance(origin, Path) else origin
        if self.origin not in self._origins:
            self._origins.append(self.origin)
            self.choice.addItem(origin.name if isinstance(origin, Path) else origin)
        self.choice.setCurrentIndex(self._origins.index(self.origin))

    def _remember(self) -> None:
        if self.origin != _GIVEN:
            self._preferences.store(self.noun, str(self.origin))

    def _show_state(self) -> None:
        own, changed = isinstance(self.origin, Path), self.draft.changed
        if self.draft.problem:
            self.state.show_text("")
        elif changed:
            self.state.show_text("Changed. The next experiment uses this, saved or not.")
        else:
            self.state.show_text(
                str(self.origin) if own else "Save a copy to have a file of your own."
            )
        set_tone(self.state, "warning" if changed else "")
        self.save.setEnabled(own and changed and not self.draft.problem)
        self.copy.setEnabled(not self.draft.problem)
        self.changed.emit()

    def _save_in_place(self) -> None:
        self.saving(self._save)(Path(self.origin))

    def _ask_copy(self) -> None:
        name = f"my_{self.draft.table['name']}.toml"
        ask_new_file(self, f"Save a copy of the {self.noun}", name, self.saving(self._save))

    def _save(self, path: Path) -> None:
        settings = self.draft.settings()
        if isinstance(self.origin, Path):
            has_file = self.origin.exists()
        else:
            has_file = self.origin not in (_GIVEN, _SIMULATOR)
        if has_file and not path.exists():
            self._copy_comments(path)
        files.save_settings(settings, path)
        self.draft.mark_saved()
        self._set_origin(path)
        self._remember()
        self._show_state()


class RigEditor(Editor[Rig]):
    def __init__(self, preferences: Preferences) -> None:
        super().__init__("rig", [_SIMULATOR, *files.shipped_rigs()], preferences)

    def _read(self, origin: str | Path) -> Rig:
        return files.load_rig(None if origin == _SIMULATOR else origin)

    def _make_draft(self, settings: Rig) -> RigDraft:
        return RigDraft(settings)

    def _copy_comments(self, path: Path) -> None:
        files.copy_rig(self.origin, path)


class ParadigmEditor(Editor[Paradigm]):
    draft: ParadigmDraft

    def __init__(self, preferences: Preferences) -> None:
        first = "grasp_rest"
        super().__init__(
            "paradigm", sorted(files.shipped_paradigms(), key=first.__ne__), preferences
        )
        self.add = menu_button("Add a step")
        for title in NEW_STEPS:
            present(self.add.menu()).addAction(title, partial(self._add, title))
        self.remove = self._step_button("Remove", self._remove, "Remove the selected step")
        self.earlier = self._step_button("↑", partial(self._move, -1), "Move the step earlier")
        self.later = self._step_button("↓", partial(self._move, 1), "Move the step later")
        for tool in (self.add, self.remove, self.earlier, self.later):
            self.tools.addWidget(tool)
        self.form.sections.currentRowChanged.connect(self._show_step_tools)

    def _read(self, origin: str | Path) -> Paradigm:
        return files.load_paradigm(origin)

    def _make_draft(self, settings: Paradigm) -> ParadigmDraft:
        return ParadigmDraft(settings)

    def _copy_comments(self, path: Path) -> None:
        files.copy_paradigm(self.origin, path)

    @property
    def _step(self) -> int:
        """The selected step; below 0 if another section is selected."""
        return self.form.sections.currentRow() - self.draft.first_step_section

    def _step_button(self, text: str, change: Callable[[], int], tip: str) -> QPushButton:
        return button(text, lambda: self._show_step(change()), tip)

    def _show_step(self, index: int) -> None:
        self.form.reload(self.draft.first_step_section + index)

    def _add(self, title: str) -> None:
        index = self._step + 1 if self._step >= 0 else self.draft.n_steps
        self.draft.add_step(index, title)
        self._show_step(index)

    def _remove(self) -> int:
        step = self._step
        self.draft.remove_step(step)
        return step

    def _move(self, by: int) -> int:
        step = self._step
        self.draft.move_step(step, step + by)
        return step + by

    def _show_step_tools(self) -> None:
        step, n_steps = self._step, self.draft.n_steps
        self.remove.setEnabled(step >= 0 and n_steps > 1)
        self.earlier.setEnabled(step > 0)
        self.later.setEnabled(0 <= step < n_steps - 1)
