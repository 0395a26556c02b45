"""The study's report: its patients, primary outcome, blinding, deviations and artifacts."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from megbci_gui.analysis.drawing import SERIES, legend, row_of_axes
from megbci_gui.analysis.reporting.files import check_destination
from megbci_gui.analysis.reporting.methods import NOT_UPLOADED, feedback_form, schedule
from megbci_gui.analysis.reporting.page import Section, render
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.statistics import Estimate, mean_estimate
from megbci_gui.analysis.study.dictionary import RATING, Column, outcome_columns
from megbci_gui.analysis.study.outcome import changes
from megbci_gui.analysis.study.tidy import Tidy, measure_study
from megbci_gui.analysis.study.trials import Row, mean_of
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.storage.allocation import places
from megbci_gui.storage.blinding import folder_for_looks
from megbci_gui.storage.disk import explain_os_errors, write_whole
from megbci_gui.storage.history import stored_runs
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.logbook import Entry, read_logbook
from megbci_gui.storage.patients import STATES, patients
from megbci_gui.storage.protocols import StoredProtocol, read_protocol

_GUESSES = {1: "Own brain", 2: "Not own brain", 3: "Cannot tell", None: "No answer"}
_CHANGES = {"real": "Real feedback", "sham": "Sham", "real - sham": "Real less sham"}
_ARTIFACTS = {
    "emg_uv": "EMG, moving (µV)",
    "rest_emg_uv": "EMG, rest (µV)",
    "eog_uv": "EOG, moving (µV)",
    "rest_eog_uv": "EOG, rest (µV)",
    "head_moved_mm": "Head movement (mm)",
}
_MODEL = (
    "The model is linear in the sessions so far with each kind of feedback, as it was given. "
    "Each patient has their own start and slope (statsmodels' MixedLM, by REML). Intervals are "
    "95 %, by Student's t with the patients' degrees of freedom."
)


@dataclass(frozen=True)
class Written:
    """The files of `write_results`, and the changes in the primary outcome unless it is blind."""

    report: Path
    tables: dict[str, Path]
    changes: list[Estimate]
    answer: str
    notices: list[str]


def write_results(
    study: Path, folder: Path | None = None, progress: Progress = no_progress
) -> Written:
    """Write the tidy tables and the report, in place of earlier ones."""
    tidy = measure_study(study, progress)
    report = StudyReport(study, tidy, read_protocol(study))
    folder = folder or folder_for_looks(study) or study / DERIVATIVES / "results"
    page, sections = folder / "results.html", [Section.of(part) for part in report.parts()]
    title = report.stored.protocol.title if report.stored else study.resolve().name
    about = f"Sessions: {len(tidy.rows['sessions'])}. The tidy tables lie beside this page."
    with explain_os_errors(f"{folder} cannot be written to", "Name another folder with --out."):
        folder.mkdir(parents=True, exist_ok=True)
        check_destination(page)
        write_whole(page, render(title, about, tidy.simulated, tidy.notices, sections))
    tables: dict[str, Path] = {}
    for table in tidy.tables():
        table.save(tables.setdefault(table.title, folder / table.file_name))
    return Written(page, tables, *report.model, tidy.notices)


@dataclass(frozen=True)
class StudyReport:
    """With no protocol, only the parts that need none."""

    study: Path
    tidy: Tidy
    stored: StoredProtocol | None

    def parts(self) -> Iterator[Result]:
        """Each section, in order."""
        if self.stored:
            yield self._patients(self.stored)
            yield self._outcome(self.stored)
        if guesses := self._guesses():
            yield guesses
        yield self._deviations()
        yield self._artifacts()
        if self.stored:
            yield self._checklist(self.stored)
        if entries := self._entries("protocol", "unblinding", "look"):
            yield Result("Protocol and blind", tables=(_logged("Versions and looks", entries),))

    @cached_property
    def model(self) -> tuple[list[Estimate], str]:
        """The changes in the primary outcome, and a sentence that gives them or says why not."""
        if self.stored is None:
            return [], "The study has no protocol, so it has no primary outcome."
        if self.tidy.blind.holds:
            return [], "The arms are compared once the study is unblinded."
        n_in_course = self.stored.n_feedback_visits(period=1)
        try:
            found = changes(self.tidy.rows["sessions"], n_in_course)
        except MegbciError as error:
            return [], str(error)
        each = "; ".join(f"{_CHANGES[e.name].lower()}, {_with_interval(e, '+.3g')}" for e in found)
        label = "Simulated. " * self.tidy.simulated
        course = f"{n_in_course} session{'s' * (n_in_course != 1)} with feedback"
        if unit := self._measure.unit:
            course += ", in percentage points" if unit == "%" else f", in {unit}"
        return found, f"{label}The change over {course}: {each}."

    @property
    def _measure(self) -> Column:
        assert self.stored is not None
        measure = self.stored.protocol.outcome.measure
        return outcome_columns([measure.removeprefix(RATING)])[measure]

    def _group(self, row: Row) -> str:
        """A patient's arm, or their order of arms in a crossover."""
        subject = row["participant_id"].removeprefix("sub-")
        if self.tidy.blind.holds or subject not in self._arms:
            return "all"
        arm = self._arms[subject]
        return f"{arm} first" if self.stored and self.stored.protocol.is_crossover else arm

    @cached_property
    def _arms(self) -> dict[str, str]:
        return {subject: place.arm for subject, place in places(self.study).items()}

    def _entries(self, *kinds: str) -> list[Entry]:
        return [entry for entry in read_logbook(self.study) if entry.kind in kinds]

    def _patients(self, stored: StoredProtocol) -> Result:
        protocol, rows = stored.protocol, list[list[Cell]]()
        reasons = {entry.subject: entry.reason for entry in self._entries("withdrawal")}
        counts: dict[str, Counter[str]] = defaultdict(Counter)
        for subject, patient in patients(self.study).items():
            group, state = self._group({"participant_id": subject}), patient.state(protocol)
            counts[group][state] += 1
            arm = "hidden" if self.tidy.blind.holds else group
            reason = reasons.get(subject) if patient.withdrawn else None
            rows.append(
                [
                    *(f"sub-{subject}", arm, patient.affected_hand, patient.hemisphere),
                    *(f"{len(patient.completed)} of {len(protocol.schedule)}", state, reason),
                ]
            )
        flow: list[list[Cell]] = [
            [group, own.total(), *(own[state] for state in STATES)]
            for group, own in sorted(counts.items())
        ]
        n_completed = sum(own["completed"] for own in counts.values())
        columns = ("Patient", "Arm", "Hand", "Lesion", "Visits", "State", "Reason for withdrawal")
        tables = (
            Table("By arm", ("Arm", "Enrolled", *map(str.capitalize, STATES)), flow),
            Table("Patients", columns, rows),
        )
        caption = f"{len(rows)} enrolled, of whom {n_completed} completed every visit."
        return Result("Patients", caption, tables)

    def _outcome(self, stored: StoredProtocol) -> Result:
        outcome, column = stored.protocol.outcome, self._measure
        name = f"{column.title} ({column.unit})" if column.unit else column.title
        values = defaultdict(list)
        for row in self.tidy.rows["sessions"]:
            if row["primary_outcome"] is not None:
                values[self._group(row), row["visit"]].append(row["primary_outcome"])
        means = {key: mean_estimate(key[0], own) for key, own in sorted(values.items())}
        found, answer = self.model
        by_visit: list[list[Cell]] = [
            [group, visit, e.n, _with_interval(e)] for (group, visit), e in means.items()
        ]
        by_arm: list[list[Cell]] = [
            [_CHANGES[e.name], e.n, _with_interval(e, "+.3g"), e.p_value] for e in found
        ]
        tables = (
            Table("Change over a course", ("Under", "Patients", "Change (95 %)", "p"), by_arm),
            Table("By visit", ("Arm", "Visit", "Patients", "Mean (95 %)"), by_visit),
        )
        where = f", in the step “{outcome.step}”" * bool(outcome.step)
        return Result(
            "Primary outcome",
            " ".join([f"{name}{where}.", answer, _MODEL * bool(found)]),
            tuple(table for table in tables if table.rows),
            partial(_plot, means, name) if means else None,
            height=3.0,
        )

    def _guesses(self) -> Result | None:
        """Each patient's last guess, in each period, against the feedback that they had then."""
        asked = [row for row in self.tidy.rows["ratings"] if row["question"] == "arm_guess"]
        last = {(row["participant_id"], row["period"]): row["value"] for row in asked}
        if not last:
            return None
        counts: dict[str, Counter[int | None]] = defaultdict(Counter)
        for key, guess in last.items():
            own = (
                r for r in self.tidy.rows["sessions"] if (r["participant_id"], r["period"]) == key
            )
            given = {row["feedback"] for row in own} - {"none"}
            group = "mixed" if len(given) > 1 else next(iter(given), "none")
            counts["all" if self.tidy.blind.holds else group][guess] += 1
        rows: list[list[Cell]] = [
            [group, *(own[guess] for guess in _GUESSES)] for group, own in sorted(counts.items())
        ]
        caption = "Each patient's last answer to the question arm_guess."
        if "real" in counts and "sham" in counts:
            decided = [[counts[arm][guess] for guess in (1, 2)] for arm in ("real", "sham")]
            n_right, p_value = np.trace(decided), stats.fisher_exact(decided, "greater").pvalue
            caption += (
                f" Of the {np.sum(decided)} who made a guess, {n_right} were right. Fisher's exact "
                f"test of better guessing than chance gives p = {p_value:.2g}; with few patients, "
                "a large p does not show that the blind held."
            )
        table = Table("Guesses", ("Feedback given", *_GUESSES.values()), rows)
        return Result("Did patients guess their arm?", caption, (table,))

    def _deviations(self) -> Result:
        entries = self._entries("deviation")
        odd = [r for r in self.tidy.rows["runs"] if r["ending"] != "complete" or not r["counted"]]
        keys = ("participant_id", "visit", "run", "step", "ending", "mark")
        rows: list[list[Cell]] = [
            [*(run[key] for key in keys), "yes" if run["counted"] else "no"] for run in odd
        ]
        columns = ("Patient", "Visit", "Run", "Step", "Ending", "Mark", "Counted")
        tables = _logged("Deviations", entries), Table("Runs cut short or left out", columns, rows)
        caption = f"Deviations: {len(entries)}. Runs that were cut short or left out: {len(odd)}."
        return Result("Deviations", caption, tuple(table for table in tables if table.rows))

    def _artifacts(self) -> Result:
        runs: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
        for row in self.tidy.rows["runs"]:
            if row["counted"] and any(row[key] is not None for key in _ARTIFACTS):
                group = "all" if self.tidy.blind.holds else row["arm"] or "all"
                runs[group, row["kind"]][row["participant_id"]].append(row)
        rows: list[list[Cell]] = []
        for (group, kind), by_patient in sorted(runs.items()):
            means = ([mean_of(own, key) for own in by_patient.values()] for key in _ARTIFACTS)
            known = ([value for value in own if value is not None] for own in means)
            cells = (_with_interval(mean_estimate("", own)) if own else None for own in known)
            rows.append([group, kind, len(by_patient), *cells])
        table = Table("Artifacts", ("Arm", "Run", "Patients", *_ARTIFACTS.values()), rows)
        caption = "The mean over patients and its 95 % interval, by arm and by condition."
        return Result("Artifacts", caption, (table,))

    def _checklist(self, stored: StoredProtocol) -> Result:
        protocol = stored.protocol
        runs = [self.tidy.blind.seen(run) for run in stored_runs(self.study)]
        fed_back = [run for run in runs if run.header.protocol and run.header.gave_feedback]
        control = "A hand that moves at random, and succeeds as often as in the other arm."
        if stored.donors:
            control = f"Feedback yoked to {len(stored.donors)} donors' runs, taken in turn."
        has_control = len(set(protocol.allocation.arms)) > 1
        n_looks = len(self._entries("unblinding", "look"))
        blinding = f"The program hid the arms from the team. Unblindings and looks: {n_looks}."
        was_asked = any(row["question"] == "arm_guess" for row in self.tidy.rows["ratings"])
        guessed = "Patients' guesses are above. The team's were not asked for."
        rows: list[list[Cell]] = [
            ["2a", "Control group or condition", control if has_control else "None."],
            ["2b", "Blinding", blinding if protocol.blind else "The team was not blind."],
            ["2d", "Whether the blind held", guessed if was_asked else "Nobody was asked."],
            ["3e", "Artifacts by condition and group", "See Artifacts."],
            ["4b", "Reinforcement schedule", schedule(fed_back)],
            ["4c", "Feedback's form and content", feedback_form(fed_back[-1:])],
            ["5c", "Comparison with the control", self.model[1]],
            ["7a", "Open upload", NOT_UPLOADED],
        ]
        caption = (
            "The items of Ros et al. (2020) that the study answers. A session's report has those "
            "on processing and hardware."
        )
        table = Table("CRED-nf items", ("Item", "Topic", "In this study"), rows)
        return Result("CRED-nf checklist", caption, (table,))


def _logged(title: str, entries: Sequence[Entry]) -> Table:
    rows: list[list[Cell]] = [
        [e.time[:10], e.subject and f"sub-{e.subject}", e.visit, e.text, e.reason, e.user]
        for e in entries
    ]
    return Table(title, ("Date", "Patient", "Visit", "What", "Reason", "By"), rows)


def _with_interval(estimate: Estimate, form: str = ".3g") -> str:
    if estimate.low is None:
        return f"{estimate.value:{form}}"
    return f"{estimate.value:{form}} ({estimate.low:{form}} to {estimate.high:{form}})"


def _plot(means: dict[tuple[str, int], Estimate], name: str, figure: Figure) -> None:
    (axes,) = row_of_axes(figure, 1)
    for index, group in enumerate(dict.fromkeys(group for group, _ in means)):
        points = [
            (visit, e.value, e.low, e.high) for (own, visit), e in means.items() if own == group
        ]
        visits, values, low, high = np.array(points, dtype=float).T
        axes.plot(visits + 0.06 * index, values, "o-", color=SERIES[index], label=group)
        axes.vlines(visits + 0.06 * index, low, high, color=SERIES[index], alpha=0.6)
    axes.set(xlabel="Visit", ylabel=name)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(axes)
