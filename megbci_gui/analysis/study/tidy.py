"""A study as tidy tables, with a row for each trial, run, session and answer."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from megbci_gui.analysis.reporting.runs import short_name
from megbci_gui.analysis.result import Table
from megbci_gui.analysis.study.dictionary import BANDS, ERD, RATING, TABLES, Columns, rating_columns
from megbci_gui.analysis.study.trials import Row, mean_of, subject_pool, trial_rows
from megbci_gui.config.protocol import Arm, Outcome, Visits, arm_in
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress, opposite, part_of
from megbci_gui.decoding.training.pooling import Pool
from megbci_gui.storage.allocation import places
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.history import missing_runs, read_mark, session_of, stored_runs
from megbci_gui.storage.layout import EMPTY_ROOM
from megbci_gui.storage.patients import allocation_fault, find_patient
from megbci_gui.storage.protocols import read_protocol, require_protocol
from megbci_gui.storage.ratings import read_ratings
from megbci_gui.storage.runs import StoredRun

BLIND_NOTICE = "The study is blind, so arms and own hits are left out; see `megbci unblind`."


@dataclass
class Tidy:
    """Rows by the name of their table. A session's row also has `n_real` and `n_sham`.

    Those count the sessions with such feedback that came before its primary outcome.
    """

    blind: Blind
    rows: dict[str, list[Row]] = field(default_factory=lambda: {name: [] for name in TABLES})
    notices: list[str] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return any(row["simulated"] for row in self.rows["runs"])

    def columns(self, name: str) -> Columns:
        """A table's columns. That of the sessions has one for each question that was asked."""
        questions = (row["question"] for row in self.rows["ratings"] if name == "sessions")
        return TABLES[name] | rating_columns(questions)

    def tables(self) -> list[Table]:
        """The four tables and their dictionary, each titled as its file is named."""
        tables = [table_of(name, self.rows[name], list(self.columns(name))) for name in TABLES]
        entries = [
            [name, key, column.unit, column.meaning]
            for name in TABLES
            for key, column in self.columns(name).items()
        ]
        return [*tables, Table("dictionary", ("table", "column", "unit", "meaning"), entries)]


def table_of(title: str, rows: Sequence[Row], columns: Sequence[str]) -> Table:
    """Rows as a table for R, which reads TRUE and FALSE."""
    cells = ([row.get(key) for key in columns] for row in rows)
    shown = [[str(c).upper() if isinstance(c, bool) else c for c in row] for row in cells]
    return Table(title, columns, shown)


def runs_by_subject(study: Path, blind: Blind) -> dict[str, list[StoredRun]]:
    """Each subject's runs as the blind lets them be seen. Raises `MegbciError` for none at all."""
    found = defaultdict(list)
    for run in stored_runs(study):
        if run.header.subject != EMPTY_ROOM:
            found[run.header.subject].append(blind.seen(run))
    if not found:
        advice = "Hold a visit first." if read_protocol(study) else "Name a study's folder."
        advice = " ".join(missing_runs(study)) or advice
        raise MegbciError(f"{study} holds no finished run. {advice}")
    return dict(sorted(found.items()))


def feedback_given(runs: Sequence[StoredRun]) -> str | None:
    """What these runs really gave: real, sham, mixed or none. None if that is hidden."""
    if any(run.is_hidden and run.header.gave_feedback for run in runs):
        return None
    given = {run.header.feedback for run in runs if run.header.feedback}
    return "mixed" if len(given) > 1 else next(iter(given), "none")


def measure_study(study: Path, progress: Progress = no_progress) -> Tidy:
    """Measure every trial of a study. While it is blind, nothing shows an arm."""
    tidy, stored, allocated = Tidy(Blind.of(study)), read_protocol(study), places(study)
    subjects = runs_by_subject(study, tidy.blind)
    tidy.notices += [BLIND_NOTICE] * tidy.blind.holds + missing_runs(study)
    if fault := allocation_fault(study):
        tidy.notices.append(fault)
    for index, (subject, runs) in enumerate(subjects.items()):
        if stored and not (runs := [run for run in runs if run.header.protocol]):
            continue
        place = None if tidy.blind.hides(subject) else allocated.get(subject)
        course = _Course(tidy, runs, place.arm if place else None)
        course.measure(part_of(progress, index / len(subjects), (index + 1) / len(subjects)))
    return tidy


@dataclass(frozen=True)
class _Session:
    """A visit also has its `settings` and `outcome`, from its own version of the protocol."""

    label: str
    number: int
    began: datetime
    runs: list[StoredRun]
    settings: Visits | None = None
    outcome: Outcome | None = None


class _Course:
    """Adds one subject's rows."""

    def __init__(self, tidy: Tidy, runs: Sequence[StoredRun], arm: Arm | None) -> None:
        self._tidy, self._runs, self._arm = tidy, runs, arm
        self._study, self._subject = runs[0].paths.study, runs[0].header.subject
        self._patient = find_patient(self._study, self._subject)
        self._pools: dict[str, Pool] = {}

    def measure(self, progress: Progress) -> None:
        sessions = self._sessions()
        for index, session in enumerate(sessions):
            progress(index / len(sessions), f"Measuring sub-{self._subject}")
            settings = session.settings
            who = {
                "participant_id": f"sub-{self._subject}",
                "session": session.label,
                "visit": session.number,
                "phase": settings and settings.phase,
                "period": settings and settings.period,
                "arm": self._arm and arm_in(settings.period if settings else 1, self._arm),
                "simulated": any(run.header.simulated for run in session.runs or self._runs),
            }
            self._add_session(who, session)

    def _sessions(self) -> list[_Session]:
        """A patient's visits include those with no run, at which they only answered questions."""
        runs = defaultdict(list)
        for run in self._runs:
            runs[session_of(run)].append(run)
        if self._patient is None:
            numbered = enumerate(runs.items(), start=1)
            return [_Session(label, n, own[0].started, own) for n, (label, own) in numbered]
        begun = {
            run.header.protocol.visit: (run.header.protocol.version, run.started)
            for run in reversed(self._runs)
            if run.header.protocol
        }
        begun |= {n: (record.protocol, record.began) for n, record in self._patient.visits.items()}
        sessions = []
        for number, (version, began) in sorted(begun.items()):
            protocol = require_protocol(self._study, version).protocol
            visit = protocol.schedule[number - 1]
            label = visit.session
            sessions.append(
                _Session(label, number, began, runs[label], visit.settings, protocol.outcome)
            )
        return sessions

    def _add_session(self, who: Row, session: _Session) -> None:
        runs = usable = session.runs
        if self._patient and runs != (usable := [*filter(self._patient.follows_protocol, runs)]):
            self._tidy.notices.append(
                f"Visit {session.number} of sub-{self._subject} has runs from before their hand "
                "was corrected. Those are not counted."
            )
        counted = _counted(usable)
        trials = {run.path: self._add_run(who, run, run in counted) for run in runs}
        answers = self._add_answers(who, runs)

        def figures(runs: Sequence[StoredRun], answers: Sequence[Row]) -> Row:
            given = {
                f"{RATING}{a['question']}": a["value"] for a in answers if a["value"] is not None
            }
            return _totals(runs, [row for run in runs for row in trials[run.path]]) | given

        row = who | figures(counted, answers)
        row |= {"date": session.began.astimezone().date().isoformat(), "n_runs": len(counted)}
        row["feedback"] = feedback_given(runs)
        if who["arm"] and row["feedback"] not in (who["arm"], "none"):
            self._tidy.notices.append(
                f"{who['participant_id']} is in the {who['arm']} arm, but session "
                f"{who['session']} gave {row['feedback']} feedback. It counts as it was given."
            )
        if outcome := session.outcome:
            own = [run for run in counted if outcome.step in ("", _step_title(run))]
            asked = [answer for answer in answers if outcome.step in ("", answer["step"])]
            row["primary_outcome"] = figures(own, asked).get(outcome.measure)
            measured = max((run.started for run in own or runs), default=session.began)
            for kind in ("real", "sham"):
                given = (
                    r for r in self._runs if r.header.feedback == kind and r.started <= measured
                )
                row[f"n_{kind}"] = len({session_of(run) for run in given})
        self._tidy.rows["sessions"].append(row)

    def _add_run(self, who: Row, run: StoredRun, is_counted: bool) -> list[Row]:
        header = run.header
        about = who | {
            "run": short_name(run.path.name),
            "step": _step_title(run),
            "kind": header.purpose.partition(",")[0],
            "feedback": feedback_given([run]),
            "counted": is_counted,
        }
        try:
            trials = [about | row for row in self._trials(run)]
        except MegbciError as error:
            self._tidy.notices.append(f"{run.paths.stem} is not measured. {error}")
            trials = []
        facts = {"ending": run.footer.ending, "mark": read_mark(run.path)}
        version = {"protocol_version": header.protocol and header.protocol.version}
        self._tidy.rows["trials"] += trials
        self._tidy.rows["runs"].append(about | facts | version | _totals([run], trials))
        return trials

    def _trials(self, run: StoredRun) -> list[Row]:
        paradigm = run.header.step_paradigm
        if paradigm is None or not paradigm.task.output_types:
            return []
        if (name := run.header.task_name) not in self._pools:
            alike = [each for each in self._runs if each.header.task_name == name]
            usable = [each for each in alike if read_mark(each.path) != "bad"] or alike
            self._pools[name] = subject_pool(usable, self._tidy.notices)
        lesioned = self._patient.hemisphere if self._patient else opposite(paradigm.hand)
        return trial_rows(run, self._pools[name], lesioned)

    def _add_answers(self, who: Row, runs: Sequence[StoredRun]) -> list[Row]:
        label, rows = runs[0].header.session if runs else who["session"], []
        for began in {""} if label else dict.fromkeys(run.header.visit for run in runs):
            answers, faults = read_ratings(self._study, self._subject, label, began)
            self._tidy.notices += faults
            rows += [
                who
                | {"step": a.step, "after_run": a.after_run and short_name(a.after_run)}
                | {"question": a.name, "value": a.value, "answer": a.answer, "entered_by": a.by}
                for a in answers
            ]
        self._tidy.rows["ratings"] += rows
        return rows


def _step_title(run: StoredRun) -> str:
    paradigm = run.header.paradigm
    return paradigm.steps[run.header.step].title if paradigm else ""


def _counted(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """A visit's step counts once, so that repeating it until it looks good changes nothing."""
    good = [run for run in runs if read_mark(run.path) != "bad"]
    if not any(run.header.protocol for run in runs):
        return good
    best: dict[int, StoredRun] = {}
    complete = [run for run in good if run.footer.ending == "complete"]
    for run in (*complete, *sorted(good, key=lambda run: -run.n_samples)):
        best.setdefault(run.header.step, run)
    return [run for run in good if run in best.values()]


def _totals(runs: Sequence[StoredRun], trials: Sequence[Row]) -> Row:
    sound = [trial for trial in trials if not trial["dropped"]]
    rests = [trial for trial in sound if trial["trial_type"] == "rest"]
    moving = [trial for trial in sound if trial["trial_type"] != "rest"]
    row: Row = {key: mean_of(moving, key) for key in (*ERD, "emg_uv", "eog_uv")}
    row |= {f"rest_{key}": mean_of(rests, key) for key in ("emg_uv", "eog_uv")}
    for band in BANDS:
        lesioned, other = (row[f"{band}_erd_{side}"] for side in ("ipsilesional", "contralesional"))
        if lesioned and other:
            row[f"{band}_laterality"] = (other - lesioned) / (abs(other) + abs(lesioned))
    row["head_offset_mm"] = mean_of(trials, "head_offset_mm")
    moved = (trial["head_moved_mm"] for trial in trials)
    row["head_moved_mm"] = max((mm for mm in moved if mm is not None), default=None)
    return row | _hits([run for run in runs if run.header.loop == "closed"], trials)


def _hits(runs: Sequence[StoredRun], trials: Sequence[Row]) -> Row:
    if not runs:
        return {}
    outcomes = [(run, outcome) for run in runs for outcome in run.shown_outcomes()]
    row: Row = {"trials": len(outcomes)}
    if any(run.header.gave_feedback for run in runs):
        row["shown_hits"] = sum(
            outcome.is_hit for run, outcome in outcomes if run.header.gave_feedback
        )
    if own := [trial["own_hit"] for trial in trials if trial["own_hit"] is not None]:
        row |= {"own_hits": sum(own), "own_hit_rate": 100 * sum(own) / len(own)}
    measures = [run.footer.result.measures for run in runs if run.footer.result]
    if n_trials := sum(each.get("trials", 0) for each in measures):
        helped = sum(each["assistance"] * each.get("trials", 0) for each in measures)
        row["assistance"] = 100 * helped / n_trials
    return row
