"""Commands for a whole study: from `protocol` and `enrol` to `results` and `share`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from megbci_gui.cli.output import (
    PATH,
    Outcome,
    may_unblind,
    progress_bar,
    reporting,
    tell,
    with_reason,
)

if TYPE_CHECKING:
    from megbci_gui.core.types import Hand

_SIDE = click.Choice(["left", "right"], case_sensitive=False)
_study_argument = click.argument("study", type=PATH, callback=lambda _, __, path: path.expanduser())


@click.command()
@_study_argument
@click.argument("file", required=False)
@click.option("--rehearsal", is_flag=True, help="For practice: visits may run on the simulator.")
@reporting
@with_reason
def protocol(study: Path, file: str | None, rehearsal: bool) -> Outcome:
    """Store a protocol in a study, amend it, or show it.

    FILE is a shipped name or the path of a protocol file. An amendment needs --reason.
    """
    from megbci_gui.runtime.adoption import adopt, donor_caution
    from megbci_gui.storage.protocols import require_protocol

    stored = adopt(study, file, rehearsal) if file else require_protocol(study)
    if caution := donor_caution(stored):
        tell(caution, "warning")
    own = stored.protocol
    visits = [visit.title for visit in own.schedule]
    remarks = ", blind" * own.blind + ", as a rehearsal" * stored.rehearsal
    facts = {"title": own.title, "version": stored.number, "visits": visits, "blind": own.blind}
    lines = [f"{own.title}: version {stored.number}{remarks}", *(f"  {title}" for title in visits)]
    return Outcome(facts | {"rehearsal": stored.rehearsal}, lines)


def _fields(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{wrong[0]} is not NAME=VALUE, as in severity=mild.")
    return {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in texts)}


@click.command()
@_study_argument
@click.argument("patient")
@click.option("--hand", type=_SIDE, required=True, help="The affected hand.")
@click.option("--hemisphere", type=_SIDE, help="The lesioned one. By default, opposite the hand.")
@click.option("--language", metavar="NAME", help="One of the protocol's. By default, its own.")
@click.option("--anatomy", metavar="DIR", help="A FreeSurfer subject's folder, or fsaverage.")
@click.option(
    "--field",
    "fields",
    multiple=True,
    callback=_fields,
    metavar="NAME=VALUE",
    help="A column of participants.tsv, such as one of the protocol's strata.",
)
@reporting
@with_reason
def enrol(study: Path, patient: str, hand: "Hand", **more: Any) -> Outcome:
    """Enrol a patient, and allocate them to an arm.

    For a patient who is enrolled it corrects the record, which needs --reason. The arm stays.
    """
    from megbci_gui.storage import patients

    enrolled = patients.enrol(study, patient, hand, **more)
    for warning in filter(None, (enrolled.hand_caution, patients.copy_to_participants(study))):
        tell(warning, "warning")
    about = ", ".join(f"{name}: {value}" for name, value in enrolled.columns.items())
    facts = {"subject": enrolled.subject, **enrolled.columns}
    return Outcome(facts, [f"sub-{enrolled.subject} is enrolled ({about})."])


@click.command()
@_study_argument
@click.argument("patient")
@click.option("--undo", is_flag=True, help="Take a patient who has withdrawn back, in their arm.")
@reporting
@with_reason
def withdraw(study: Path, patient: str, undo: bool) -> Outcome:
    """End a patient's visits, with a --reason. Their data stay."""
    from megbci_gui.storage import patients

    subject = (patients.readmit if undo else patients.withdraw)(study, patient).subject
    now = "is in the study again" if undo else "has withdrawn"
    return Outcome({"subject": subject}, [f"sub-{subject} {now}."])


@click.command("patients")
@_study_argument
@reporting
def list_patients(study: Path) -> Outcome:
    """List the patients, and the visit that each is due for."""
    from megbci_gui.storage.patients import patients
    from megbci_gui.storage.protocols import require_protocol

    own, rows, lines = require_protocol(study).protocol, [], []
    for subject, patient in patients(study).items():
        due = None if patient.withdrawn else patient.next_visit(own)
        row = {
            "subject": subject,
            "state": patient.state(own),
            "completed_visits": patient.completed,
        }
        rows.append({"fields": patient.columns, "next_visit": due and due.number} | row)
        lines.append(f"sub-{subject}, {patient.affected_hand} hand: {patient.offer(own)}")
    return Outcome({"patients": rows}, lines or ["Nobody is enrolled yet."])


@click.command()
@_study_argument
@click.option("--patient", metavar="ID", help="Only this patient, as in an emergency.")
@click.option("--all", "everybody", is_flag=True, help="The whole study, once it is over.")
@reporting
@with_reason
def unblind(study: Path, patient: str | None, everybody: bool) -> Outcome:
    """Lift the blind for good, with a --reason, and show the arms."""
    from megbci_gui.storage import blinding
    from megbci_gui.storage.layout import subject_label

    if (patient is not None) == everybody:
        raise click.UsageError("Give either --patient ID or --all.")
    arms = blinding.unblind(study, None if patient is None else subject_label(patient)[0])
    return Outcome({"arms": arms}, [f"sub-{subject}: {arm}" for subject, arm in arms.items()])


@click.command()
@_study_argument
@click.option("--out", type=PATH, metavar="DIR", help="Where to write the report and the tables.")
@reporting
@may_unblind
def results(study: Path, out: Path | None) -> Outcome:
    """Write a study's report, and tidy tables of its trials, runs and sessions."""
    from megbci_gui.analysis.study.report import write_results

    with progress_bar() as progress:
        written = write_results(study, out, progress)
    for notice in written.notices:
        tell(notice)
    lines = [written.answer, f"Report: {written.report}", f"Tables: {written.report.parent}"]
    return Outcome(asdict(written), lines)


@click.command()
@_study_argument
@click.argument("out", type=PATH, metavar="DIR")
@click.option(
    "--field", "fields", multiple=True, metavar="NAME", help="Keep this column of participants.tsv."
)
@reporting
@may_unblind
def share(study: Path, out: Path, fields: tuple[str, ...]) -> Outcome:
    """Write an anonymised BIDS copy of a study into a new folder."""
    from megbci_gui.analysis.study import sharing

    with progress_bar() as progress:
        key, notices = sharing.share(study, out.expanduser(), fields, progress)
    for notice in notices:
        tell(notice)
    lines = [f"Copy: {out}", f"The key to its labels stays in the study: {key}"]
    return Outcome({"copy": out, "key": key, "notices": notices}, lines)


@click.command("progress")
@_study_argument
@click.option("--out", type=PATH, metavar="DIR", help="Where to write the report and the table.")
@reporting
@may_unblind
def study_progress(study: Path, out: Path | None) -> Outcome:
    """Follow each subject of a study from session to session."""
    from megbci_gui.analysis.study.progress import measure_progress
    from megbci_gui.analysis.study.progress_page import progress_result, write_progress
    from megbci_gui.storage.blinding import folder_for_looks
    from megbci_gui.storage.layout import DERIVATIVES
    from megbci_gui.storage.protocols import read_protocol

    with progress_bar() as progress:
        found = measure_progress(study, progress)
    # With no protocol, scripts expect the files in one place, with --unblind or without.
    apart = folder_for_looks(study) if read_protocol(study) else None
    folder = out or apart or study / DERIVATIVES
    page, table = write_progress(found, folder, study.resolve().name)
    for notice in found.notices:
        tell(notice)
    lines = [*map(_session_line, found.sessions), progress_result(found).caption]
    facts = asdict(found) | {"report": page, "table": table}
    return Outcome(facts, [*lines, f"Report: {page}", f"Table: {table}"])


def _session_line(row: dict[str, Any]) -> str:
    figures = {
        "modulation_depth": "depth {modulation_depth:.1f} % "
        "({modulation_depth_low:.1f} to {modulation_depth_high:.1f})",
        "hits": "{hits} of {closed_loop_trials} hits",
        "false_closures_per_minute": "{false_closures_per_minute:.1f} false closures a minute",
        "head_offset_mm": "head {head_offset_mm:.1f} mm from its first place",
    }
    known = [text.format(**row) for key, text in figures.items() if row[key] is not None]
    known += ["assisted"] * bool(row["assistance"]) + ["sham"] * (row["arm"] == "sham")
    return f"sub-{row['subject']}, session {row['session']}: {'; '.join(known) or 'no trials'}"


COMMANDS = (protocol, enrol, withdraw, list_patients, unblind, study_progress, results, share)
