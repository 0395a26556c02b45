"""What a study holds, in words: its subjects, their sessions, runs and notes."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from megbci_gui.analysis.reporting.verdict import decoder_name
from megbci_gui.config.protocol import Protocol, Visit
from megbci_gui.core.events import NOTE
from megbci_gui.runtime.session.plan import RunSummary
from megbci_gui.storage import history
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.events import read_events
from megbci_gui.storage.layout import EMPTY_ROOM
from megbci_gui.storage.logbook import read_logbook
from megbci_gui.storage.patients import Patient, patients
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.storage.runs import StoredRun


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
    runs, blind, people = history.stored_runs(study), Blind.of(study), history.participants(study)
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
        about = _listed(fields)
        subjects.append(
            StudyLine((f"sub-{subject}", "", "", "", "", about), subject, None, fields, days)
        )
    return subjects


@dataclass(frozen=True)
class GridCell:
    state: str = ""  # complete, irregular, unfinished, missed or due
    about: str = ""


@dataclass(frozen=True)
class GridRow:
    subject: str
    state: str
    fields: str
    cells: list[GridCell]

    @property
    def needs_a_look(self) -> bool:
        return any(cell.state in ("irregular", "unfinished", "missed") for cell in self.cells)


@dataclass(frozen=True)
class Grid:
    """Patients against visits; with no protocol, subjects against their sessions."""

    visits: list[str]
    rows: list[GridRow]
    has_protocol: bool


def read_grid(study: Path) -> Grid:
    """The Study page's overview. It holds no result, so it is the same whatever the arms."""
    sessions: dict[str, dict[str, list[StoredRun]]] = defaultdict(lambda: defaultdict(list))
    for run in history.stored_runs(study):
        sessions[run.header.subject][history.session_of(run)].append(run)
    sessions.pop(EMPTY_ROOM, None)
    people, stored, rows = history.participants(study), read_protocol(study), []
    if stored is None:
        most = max(map(len, sessions.values()), default=0)
        for subject, own in sorted(sessions.items()):
            cells = [_session_cell(f"Session {label}", runs, []) for label, runs in own.items()]
            cells += [GridCell()] * (most - len(cells))
            rows.append(GridRow(subject, "", _listed(people.get(subject, {})), cells))
        return Grid([str(number + 1) for number in range(most)], rows, False)
    protocol, deviations = stored.protocol, defaultdict(list)
    for entry in read_logbook(study):
        if entry.kind == "deviation":
            deviations[entry.subject, entry.visit].append(f"{entry.text} Reason: {entry.reason}")
    for subject, patient in sorted(patients(study).items()):
        cells = []
        for visit in protocol.schedule:
            runs, remarks = sessions[subject][visit.session], deviations[subject, str(visit.number)]
            cells.append(_visit_cell(protocol, patient, visit, runs, remarks))
        fields = _listed(people.get(subject, {}) | patient.columns)
        rows.append(GridRow(subject, patient.state(protocol), fields, cells))
    titles = [f"{visit.number}\n{visit.settings.phase}" for visit in protocol.schedule]
    return Grid(titles, rows, True)


def _visit_cell(
    protocol: Protocol, patient: Patient, visit: Visit, runs: list[StoredRun], remarks: list[str]
) -> GridCell:
    if record := patient.visits.get(visit.number):
        cell = _session_cell(f"{visit.title}, {_time(record.began)}", runs, remarks)
        if record.hand != patient.affected_hand:
            return GridCell("missed", f"{cell.about}\nIt used the wrong hand, and does not count.")
        return cell if record.is_complete else GridCell("unfinished", cell.about)
    if visit.number < max(patient.visits, default=0):
        return GridCell("missed", visit.title)
    is_due = not patient.withdrawn and visit == patient.next_visit(protocol)
    return GridCell("due" * is_due, visit.title)


def _session_cell(title: str, runs: list[StoredRun], remarks: list[str]) -> GridCell:
    faults = [f"A run was {r.footer.ending}." for r in runs if r.footer.ending != "complete"]
    faults += ["A run is marked bad." for run in runs if history.read_mark(run.path) == "bad"]
    lines = [title, f"Runs: {len(runs)}", *faults, *remarks]
    return GridCell("irregular" if faults or remarks else "complete", "\n".join(lines))


def _listed(fields: dict[str, str]) -> str:
    return ", ".join(f"{name}: {value}" for name, value in fields.items())


def _note(time: str, text: str, subject: str, fields: dict[str, str]) -> StudyLine:
    return StudyLine(("Note", time, "", "", "", text), subject, None, fields)


def _time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M}"
