"""A subject's answers, as BIDS keeps behaviour: a table and its description under `beh`."""

import itertools
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.text import read_text
from megbci_gui.storage.disk import write_whole
from megbci_gui.storage.layout import bids_label
from megbci_gui.storage.study import editing, subject_folder
from megbci_gui.storage.tables import format_table, read_table
from megbci_gui.tasks.rating import Answer, Question

_WHO = {"subject": "By buttons or joystick", "experimenter": "Entered at the console"}
_ABOUT = {
    "acq_time": {"Description": "When the first question was asked."},
    "after_run": {"Description": "The session's latest run at that time."},
}


@dataclass
class RatingFile:
    """One rating step's table: a single row, with three columns for each question.

    `visit` is as in a run's header, and `began` is a time in ISO 8601.
    """

    study: Path
    subject: str
    session: str | None
    task_name: str
    questions: Mapping[str, Question]
    title: str
    visit: str
    began: str
    after_run: str | None
    simulated: bool
    path: Path | None = None  # from the first answer on

    def write(self, answers: Sequence[Answer]) -> None:
        """Store the answers so far. Raises `MegbciError` if the study cannot be written to."""
        cells: dict[str, object] = {"acq_time": self.began, "after_run": self.after_run}
        given = {answer.name: answer for answer in answers if answer.value is not None}
        for name in self.questions:
            answer = given.get(name)
            cells[name] = answer and answer.value
            cells[f"{name}_seconds"] = answer and f"{answer.seconds:.2f}"
            cells[f"{name}_by"] = answer and answer.by
        with editing(self.study):
            subject_folder(self.study, self.subject)
            path = self.path = self.path or self._free_path()
            description = json.dumps(self._description(), indent=2, ensure_ascii=False)
            write_whole(path.with_suffix(".json"), description + "\n")
            write_whole(path, format_table(list(cells), [list(cells.values())]))

    def _free_path(self) -> Path:
        entities = [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]
        folder = self.study.joinpath(*entities, "beh")
        folder.mkdir(parents=True, exist_ok=True)
        stem = "_".join([*entities, f"task-{bids_label(self.task_name, 'unnamed').lower()}"])
        paths = (folder / f"{stem}_run-{number:02}_beh.tsv" for number in itertools.count(1))
        return next(path for path in paths if not any(folder.glob(f"{path.stem}.*")))

    def _description(self) -> dict[str, object]:
        content: dict[str, object] = {
            "TaskName": self.task_name,
            "TaskDescription": self.title or "Rating",
            "Visit": self.visit,
            "Simulated": self.simulated,
            **_ABOUT,
        }
        for name, question in self.questions.items():
            levels = {str(value): question.describe(value) for value in question.levels}
            content[name] = {"Description": question.text, "Levels": levels}
            content[f"{name}_seconds"] = {"Description": "The time taken to answer.", "Units": "s"}
            content[f"{name}_by"] = {"Description": "Who entered the answer.", "Levels": _WHO}
        return content


@dataclass(frozen=True)
class StoredAnswer:
    step: str  # its title
    after_run: str | None
    question: str
    answer: str | None  # in words
    by: str | None
    simulated: bool
    name: str
    value: int | None


def read_ratings(
    study: Path, subject: str, session: str | None, visit: str
) -> tuple[list[StoredAnswer], list[str]]:
    """A session's answers in order, and a sentence for each table that cannot be read.

    In a study with no session labels they are those of one `visit`.
    """
    folder = study.joinpath(f"sub-{subject}", f"ses-{session}" if session else "", "beh")
    answers, problems = [], []
    for path in sorted(folder.glob("sub-*_beh.tsv")):
        try:
            about = _read_description(path.with_suffix(".json"))
            if "Visit" in about and (session or about["Visit"] == visit):
                answers += _read_answers(path, about)
        except MegbciError as error:
            problems.append(str(error))
    return answers, problems


def _read_description(path: Path) -> dict[str, Any]:
    """Empty beside a table that another program wrote without one."""
    if not path.exists():
        return {}
    with suppress(ValueError, RecursionError):
        if isinstance(about := json.loads(read_text(path, legacy=True)), dict):
            return about
    raise MegbciError(f"{path} is damaged. Restore it from a backup.")


def _read_answers(path: Path, about: dict[str, Any]) -> list[StoredAnswer]:
    answers = []
    for _, cells in read_table(path, "acq_time"):
        for name in (name for name in about if f"{name}_by" in about):
            value = cells.get(name)
            answers.append(
                StoredAnswer(
                    about.get("TaskDescription", ""),
                    cells.get("after_run"),
                    about[name].get("Description", name),
                    about[name].get("Levels", {}).get(value, value),
                    cells.get(f"{name}_by"),
                    bool(about.get("Simulated")),
                    name,
                    int(value) if value and value.removeprefix("-").isdecimal() else None,
                )
            )
    return answers
