"""What a study holds, in words: its subjects, their sessions, runs and notes."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from megbci_gui.analysis.reporting.verdict import decoder_name
from megbci_gui.core.events import NOTE
from megbci_gui.runtime.session.plan import RunSummary
from megbci_gui.storage import history
from megbci_gui.storage.events import read_events


@dataclass
class StudyLine:
    """A subject, a session, a run or a note. `cells` stand under the Study page's columns."""

    cells: tuple[str, ...]
    subject: str
    run: Path | None = None
    fields: dict[str, str] = field(default_factory=dict)  # of the subject
    below: list["StudyLine"] = field(default_factory=list)


def read_study(study: Path) -> list[StudyLine]:
    """The lines of the Study page."""
    runs, blind, people = (
        history.stored_runs(study),
        history.is_blind(study),
        history.participants(study),
    )
    subjects = []
    for subject in sorted({*people, *(run.header.subject for run in runs)}):
        fields, sessions = people.get(subject, {}), dict[str, list[StudyLine]]()
        for run in (run for run in runs if run.header.subject == subject):
            summary, table = RunSummary.of(run, blind), run.paths.raw_file("events.tsv")
            result = summary.headline if summary.result or summary.shown else ""
            loop = "transfer" if summary.transfer else f"{summary.loop} loop"
            kind = summary.calibration or f"{loop}{', sham' * summary.sham}"
            cells = (
                run.paths.stem.partition("_task-")[2],
                _time(run.started),
                f"{kind}, {summary.ending}",
            )
            rest = history.read_mark(run.path) or "", decoder_name(run) or "", result
            line = StudyLine((*cells, *rest), subject, run.path, fields)
            # Only the notes' text is wanted, so any sampling rate will do.
            events = read_events(table, 1000.0)[0] if table.exists() else []
            line.below = [_note("", e.text, subject, fields) for e in events if e.label == NOTE]
            sessions.setdefault(history.session_of(run), []).append(line)
        for note in history.read_notes(study, subject):
            when = datetime.fromisoformat(note["time"]).astimezone()
            own = sessions.setdefault(note.get("session", when.date().isoformat()), [])
            own.append(_note(_time(when), note.get("text", ""), subject, fields))
        days = [
            StudyLine((f"Session {label}",), subject, None, fields, own)
            for label, own in sessions.items()
        ]
        about = ", ".join(f"{name}: {value}" for name, value in fields.items())
        subjects.append(
            StudyLine((f"sub-{subject}", "", "", "", "", about), subject, None, fields, days)
        )
    return subjects


def _note(time: str, text: str, subject: str, fields: dict[str, str]) -> StudyLine:
    return StudyLine(("Note", time, "", "", "", text), subject, None, fields)


def _time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M}"
