"""The question that the subject is being asked, for the experimenter to answer in their place."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QPushButton, QSizePolicy

from megbci_gui.console.parts.widgets import button, column, hint, label, new_signal, row
from megbci_gui.tasks.pages import Prompt

_HINT = "If the subject cannot press, click the answer that they give."


class AnswerBar(QFrame):
    """It shows only while a question is up."""

    answered = new_signal(object)  # the option's index, or None for no answer

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.question = label(role="heading", wrap=True)
        self.options: list[QPushButton] = []
        self._row = row()
        self._shown: Prompt | None = None
        self.setLayout(column(self.question, self._row, hint(_HINT), margin=8))
        self.hide()

    def show_prompt(self, prompt: Prompt | None) -> None:
        """Show a question with a button for each answer; or hide, for any other prompt."""
        prompt = replace(prompt, is_overdue=False) if prompt and prompt.options else None
        if prompt == self._shown:
            return
        self._shown = prompt
        for old in self.options:
            old.hide()
            old.deleteLater()
        self.options = []
        self.setVisible(prompt is not None)
        if prompt is None:
            return
        self.question.setText(prompt.text)
        for index, text in (*enumerate(prompt.options), (None, "No answer")):
            option = button(text.replace("&", "&&"), partial(self.answered.emit, index), text)
            # A long answer must not widen the window, and a stray key must not give one.
            option.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            option.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            self._row.addWidget(option, 4 + len(text))
            self.options.append(option)
