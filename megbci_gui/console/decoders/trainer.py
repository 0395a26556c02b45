"""Training one or several recipes on ticked recordings, in the background."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QDialog, QListWidgetItem

from megbci_gui.console.models import jobs
from megbci_gui.console.models.training import TrainingDraft
from megbci_gui.console.parts.classes import ClassesBox
from megbci_gui.console.parts.form import SettingsForm
from megbci_gui.console.parts.library import Library, RecordingList
from megbci_gui.console.parts.lists import ItemList
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    SIDEBAR_WIDTH,
    ElidedLabel,
    button,
    column,
    label,
    named_rows,
    new_signal,
    present,
    row,
    tip_text,
)
from megbci_gui.decoding.recipes import RECIPES


class Trainer(Page):
    trained = new_signal(Path)

    def __init__(self, library: Library) -> None:
        super().__init__()
        self.setFixedWidth(SIDEBAR_WIDTH)
        self._library = library
        self._queue: list[Callable[[], None]] = []
        self.draft = TrainingDraft()
        self.recordings = RecordingList(library, ticks=True)
        self.recipes = ItemList(role="dense")
        self.classes = ClassesBox(self.recordings)
        self._state = ElidedLabel("As usual", "hint")
        self.settings = button("Change…", self._edit_settings, "Cleaning, and the recipes' options")
        self.train = button("", self._train, role="primary")
        self.job = self.job_bar()
        options = named_rows(
            ("Classes", row(self.classes)), ("Settings", row((self._state, 1), self.settings))
        )
        recipes = column(label("Recipes: tick several to compare them", "heading"), self.recipes)
        self.setLayout(column((self.recordings, 2), (recipes, 3), options, self.job, self.train))
        self.job.failed.connect(self._next)  # One recipe's failure should not cost the others.
        self.job.cancel_button.clicked.connect(self._queue.clear)
        self.job.busy_changed.connect(self._show_readiness)
        self.recordings.ticks_changed.connect(self._suggest_recipe)
        self.recipes.itemChanged.connect(self._show_readiness)
        self._show_readiness()

    @property
    def _items(self) -> list[QListWidgetItem]:
        return [present(self.recipes.item(index)) for index in range(self.recipes.count())]

    @property
    def ticked_recipes(self) -> list[str]:
        return [item.text() for item in self._items if item.checkState() == Qt.CheckState.Checked]

    def prepare(self, recordings: list[Path], options: dict[str, Any]) -> None:
        """Tick these recordings, and give `options` to the recipes that take them."""
        takers = [
            n
            for n, r in RECIPES.working().items()
            if options.keys() <= r.Options.model_fields.keys()
        ]
        self.draft.assign({("options", n, k): v for n in takers for k, v in options.items()})
        self.recordings.tick(recordings)
        shown = [
            item.text() for item in self._items if not item.isHidden() and item.text() in takers
        ]
        self._tick_recipes(sorted(shown or takers, key=lambda name: "auto" not in name)[:1])
        self._show_readiness()

    def _tick_recipes(self, names: list[str]) -> None:
        for item in self._items:
            name = item.text()
            item.setCheckState(Qt.CheckState.Checked if name in names else Qt.CheckState.Unchecked)
            if name in names:
                self.recipes.scrollToItem(item)

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self.recipes.count():  # Only now, since listing them imports them.
            with self.reporting():
                for name, recipe in RECIPES.working().items():
                    item = QListWidgetItem(name, self.recipes)
                    item.setCheckState(Qt.CheckState.Unchecked)
                    item.setToolTip(tip_text(recipe.summary))
            self._suggest_recipe()

    def _suggest_recipe(self) -> None:
        with self.reporting():
            fitting = jobs.output_types(self.recordings.ticked)
            for item in self._items:
                item.setHidden(bool(fitting) and RECIPES[item.text()].output_type not in fitting)
                if item.isHidden():
                    item.setCheckState(Qt.CheckState.Unchecked)
        session = self._library.session
        if not self.ticked_recipes and session is not None and session.plan.paradigm is not None:
            self._tick_recipes([session.plan.paradigm.recipe])
        self._show_readiness()

    def _show_readiness(self) -> None:
        n_recordings, n_recipes = len(self.recordings.ticked), len(self.ticked_recipes)
        if not n_recordings:
            self.train.setText("Tick the recordings to train on")
        elif not n_recipes:
            self.train.setText("Tick a recipe")
        else:
            self.train.setText("Train" if n_recipes == 1 else f"Train {n_recipes} recipes")
        self.train.setEnabled(bool(n_recordings and n_recipes) and not self.job.busy)
        self._state.show_text(
            self.draft.problem or ("Changed" if self.draft.changed else "As usual")
        )

    def _edit_settings(self) -> None:
        self.draft.recipes = list(
            dict.fromkeys([*self.ticked_recipes, *self.draft.table.get("options", ())])
        )
        dialog, form = QDialog(self), SettingsForm()
        dialog.setWindowTitle("Training settings")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        form.set_draft(self.draft)
        done = button("Done", dialog.accept, role="primary")
        done.setDefault(True)
        usual = button("Back to the usual settings", lambda: self._reset_settings(dialog))
        dialog.setLayout(column((form, 1), row(usual, None, done), margin=12))
        dialog.resize(940, 480)
        dialog.finished.connect(self._show_readiness)
        dialog.open()

    def _reset_settings(self, dialog: QDialog) -> None:
        self.draft = TrainingDraft()
        dialog.accept()

    def _train(self) -> None:
        library, paths = self._library, self.recordings.ticked
        of_session = library.session is not None and not set(paths).isdisjoint(
            library.session_runs()
        )
        bads = present(library.session).bads if of_session else ()
        with self.reporting():
            rest = (library.study, self.draft.settings(), self.classes.value, bads)
            self._queue[:] = [
                partial(self.job.run, self._done, jobs.train, paths, recipe, *rest)
                for recipe in self.ticked_recipes
            ]
            self._next()

    def _next(self) -> None:
        if self._queue:
            self._queue.pop(0)()

    def _done(self, path: Path) -> None:
        self.trained.emit(path)
        self._next()
