"""The patients of a study with a protocol: their enrolment, and how far their visits have come."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime

from megbci_gui.config.protocol import PATIENT_FIELDS, Protocol, Visit
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.reasons import given_reason
from megbci_gui.core.text import read_text, shortened
from megbci_gui.core.types import Hand, opposite
from megbci_gui.storage.allocation import Place, next_arm, places, store_place
from megbci_gui.storage.bids import update_table
from megbci_gui.storage.disk import write_whole
from megbci_gui.storage.history import check_field_names, stored_runs
from megbci_gui.storage.layout import DERIVATIVES, EMPTY_ROOM, subject_label
from megbci_gui.storage.logbook import deviation, log, require_logbook
from megbci_gui.storage.manifest import Document
from megbci_gui.storage.protocols import require_protocol
from megbci_gui.storage.runs import StoredRun
from megbci_gui.storage.study import check_labels, editing, subject_folder

STATES = ("not begun", "under way", "completed", "finished with gaps", "withdrawn")
_HOW_TO_RETURN = "To undo their withdrawal, use `megbci withdraw` with --undo."


class VisitRecord(Document):
    """A visit that has begun. It keeps the version of the protocol that it began under."""

    protocol: int
    began: AwareDatetime
    n_steps: int
    hand: Hand
    side: Hand | None = None  # the hemisphere that its decoder reads, if the protocol says
    trains_anew: bool = False  # in place of keeping a decoder that is for another hand or side
    done: tuple[int, ...] = ()  # the indices of its steps that are over
    decoder: str | None = None  # the one last armed, named from the study's folder
    overrides: tuple[str, ...] = ()  # as given to --set
    feedback: dict[str, float] = {}  # noqa: RUF012  those settings that the assistant changed

    @property
    def is_complete(self) -> bool:
        return len(self.done) >= self.n_steps


class Patient(Document):
    """`hemisphere` is the lesioned one. `fields` are the lab's own, strata among them."""

    format: Literal["megbci patient"] = "megbci patient"
    version: Literal[1] = 1
    subject: str
    enrolled: AwareDatetime
    affected_hand: Hand
    hemisphere: Hand
    language: str
    anatomy: str | None = None
    fields: dict[str, str] = {}  # noqa: RUF012  pydantic copies it
    withdrawn: bool = False
    visits: dict[int, VisitRecord] = {}  # noqa: RUF012

    @property
    def columns(self) -> dict[str, str]:
        """What `participants.tsv` says of them."""
        return {name: getattr(self, name) for name in PATIENT_FIELDS} | self.fields

    @property
    def completed(self) -> list[int]:
        """The numbers of their complete visits, less those that were held with the wrong hand."""
        return [
            number
            for number, record in sorted(self.visits.items())
            if record.is_complete and record.hand == self.affected_hand
        ]

    @property
    def hand_caution(self) -> str | None:
        """A warning that names the visits that were held with the wrong hand."""
        wrong = [str(n) for n, record in self.visits.items() if record.hand != self.affected_hand]
        if not wrong:
            return None
        return f"These visits used the other hand, and do not count: {', '.join(wrong)}."

    def follows_protocol(self, run: StoredRun) -> bool:
        """Whether a run of theirs is a visit's, with the hand that is now known as theirs."""
        paradigm = run.header.paradigm
        return bool(run.header.protocol and paradigm and paradigm.hand == self.affected_hand)

    def next_visit(self, protocol: Protocol) -> Visit | None:
        """The furthest visit that has begun if it is unfinished, and otherwise the one after it."""
        last = max(self.visits, default=0)
        index = last - 1 if last and not self.visits[last].is_complete else last
        return next(iter(protocol.schedule[index:]), None)

    def offer(self, protocol: Protocol) -> str:
        """What comes next for them, in words."""
        if self.withdrawn or (visit := self.next_visit(protocol)) is None:
            return self.state(protocol).capitalize()
        return self.visit_name(visit)

    def visit_name(self, visit: Visit) -> str:
        """A visit's title, and how far they have come with it."""
        if (record := self.visits.get(visit.number)) is None:
            return visit.title
        if record.hand != self.affected_hand:
            return f"{visit.title} (wrong hand)"
        return f"{visit.title} ({'complete' if record.is_complete else 'unfinished'})"

    def state(self, protocol: Protocol) -> str:
        """One of `STATES`."""
        if len(self.completed) == len(protocol.schedule):
            return "completed"
        if self.withdrawn:
            return "withdrawn"
        if self.next_visit(protocol) is None:
            return "finished with gaps"
        return "under way" if self.visits else "not begun"


def patients(study: Path) -> dict[str, Patient]:
    """The enrolled patients by label, in the order of enrolment."""
    found = map(_read, (study / DERIVATIVES).glob("sub-*/sub-*_patient.json"))
    return {each.subject: each for each in sorted(found, key=lambda each: each.enrolled)}


def find_patient(study: Path, subject: str) -> Patient | None:
    """A subject's record, if they are enrolled."""
    path = _file(study, subject)
    # A file system that ignores letter case finds another patient's.
    return found if path.exists() and (found := _read(path)).subject == subject else None


def require_patient(study: Path, typed: str) -> Patient:
    """The patient whose ID was typed. Raises `MegbciError` for one who is not enrolled."""
    subject = subject_label(typed)[0]
    if patient := find_patient(study, subject):
        return patient
    known = patients(study)
    advice = f"{suggest(subject, known)} " if known else ""
    raise MegbciError(
        f"sub-{subject} is not enrolled in {study}. {advice}Enrol a new patient first."
    )


def enrol(
    study: Path,
    typed: str,
    hand: Hand,
    hemisphere: Hand | None = None,
    language: str | None = None,
    anatomy: str | None = None,
    fields: Mapping[str, str] | None = None,
) -> Patient:
    """Enrol a patient and allocate them. For one who is enrolled, it corrects their record.

    By default the lesion is opposite the affected hand, and the language is the protocol's.
    """
    stored, subject = require_protocol(study), subject_label(typed)[0]
    check_labels(study, subject)
    old, protocol = find_patient(study, subject), stored.protocol
    keeps_side = old and old.affected_hand == hand
    patient = Patient(
        subject=subject,
        enrolled=datetime.now(UTC),
        affected_hand=hand,
        hemisphere=hemisphere or (old.hemisphere if old and keeps_side else opposite(hand)),
        language=language or (old.language if old else protocol.language),
        anatomy=_anatomy_folder(anatomy) if anatomy else old.anatomy if old else None,
        fields=(old.fields if old else {}) | dict(fields or {}),
    )
    patient, stratum = _checked(patient, protocol)
    if old:
        return _correct(study, old, patient)
    if subject == EMPTY_ROOM or any(run.header.paradigm for run in stored_runs(study, subject)):
        raise MegbciError(f"sub-{subject} has been used outside the protocol. Choose another ID.")
    require_logbook(study)
    with editing(study):
        if fault := allocation_fault(study):
            raise MegbciError(fault)
        if subject not in places(study):  # Otherwise an enrolment was cut off, and its arm holds.
            arm = next_arm(study, protocol.allocation, stored.seed, stratum)
            store_place(study, subject, Place(arm, protocol.blind, stratum))
        _write(study, patient)
    log(study, "enrolment", _described(patient), given_reason(), subject)
    copy_to_participants(study)
    return patient


def withdraw(study: Path, typed: str) -> Patient:
    """End a patient's visits. Their data and their place in the allocation stay."""
    patient = require_patient(study, typed)
    if patient.withdrawn:
        raise MegbciError(f"sub-{patient.subject} has already withdrawn. {_HOW_TO_RETURN}")
    if patient.state(require_protocol(study).protocol) == "completed":
        raise MegbciError(f"sub-{patient.subject} has completed every visit. Check the ID.")
    text = f"sub-{patient.subject} withdraws from the study."
    log(study, "withdrawal", text, given_reason(text), patient.subject)
    return _update(study, patient.subject, withdrawn=True)


def readmit(study: Path, typed: str) -> Patient:
    """Undo a withdrawal. The patient goes on where they were, in the same arm."""
    patient = require_patient(study, typed)
    if not patient.withdrawn:
        raise MegbciError(f"sub-{patient.subject} has not withdrawn. Check the ID.")
    text = f"sub-{patient.subject}, who had withdrawn, is in the study again."
    with deviation(study, patient.subject, None, text):
        return _update(study, patient.subject, withdrawn=False)


def allocation_fault(study: Path) -> str | None:
    """What is wrong, if an enrolled patient has no place in the allocation."""
    allocated = places(study)
    if lost := [f"sub-{subject}" for subject in patients(study) if subject not in allocated]:
        return f"allocation.tsv has lost {shortened(lost)}. Restore it from a backup."
    return None


def copy_to_participants(study: Path) -> str | None:
    """Bring `participants.tsv` up to date, for BIDS tools. Gives a warning if it cannot be."""
    rows = [{"participant_id": f"sub-{p.subject}", **p.columns} for p in patients(study).values()]
    try:
        with editing(study):
            update_table(study / "participants.tsv", rows)
    except MegbciError as error:
        return f"participants.tsv is not up to date. {error} The next enrolment tries again."
    return None


def store_visit(study: Path, subject: str, number: int, record: VisitRecord) -> None:
    """Keep how far a visit has come."""
    with editing(study):
        patient = _read(_file(study, subject))
        visits = patient.visits | {number: record}
        write_whole(_file(study, subject), patient.model_copy(update={"visits": visits}).to_json())


def _checked(patient: Patient, protocol: Protocol) -> tuple[Patient, str]:
    """The patient with their strata spelt as in the protocol, and the name of their stratum."""
    check_field_names(patient.fields)
    if taken := [name for name in patient.fields if name in (*PATIENT_FIELDS, "participant_id")]:
        raise MegbciError(f"{taken[0]} is not a field of the lab's own. Give it by its own option.")
    if patient.language not in protocol.languages:
        advice = suggest(patient.language, protocol.languages)
        raise MegbciError(f"The protocol has no language {patient.language}. {advice}")
    levels = {}
    for name, allowed in protocol.allocation.strata.items():
        given = patient.columns.get(name, "").strip()
        if not (level := next((each for each in allowed if each.lower() == given.lower()), None)):
            raise MegbciError(
                f"The protocol allocates by {name}, which is {given or 'not given'}. Give one of "
                f"{', '.join(allowed)}, as in {name}={allowed[0]}."
            )
        levels[name] = level
    fields = {name: levels.get(name, text) for name, text in patient.fields.items()}
    stratum = ", ".join(f"{name}={level}" for name, level in sorted(levels.items()))
    return patient.model_copy(update={"fields": fields}), stratum


def _anatomy_folder(name: str) -> str:
    if name == "fsaverage":
        return name
    if not (folder := Path(name).expanduser()).is_dir():
        raise MegbciError(
            f"The anatomy {name} is not a folder. Name a FreeSurfer subject's, or fsaverage."
        )
    return str(folder.absolute())


def _correct(study: Path, old: Patient, new: Patient) -> Patient:
    before, after = (each.columns | {"anatomy": each.anatomy or ""} for each in (old, new))
    changes = [
        f"{name} from {before.get(name) or 'none'} to {text}"
        for name, text in after.items()
        if before.get(name, "") != text
    ]
    if not changes:
        advice = _HOW_TO_RETURN if old.withdrawn else "For a new patient, use a new ID."
        raise MegbciError(f"sub-{old.subject} is already enrolled. {advice}")
    text = f"The record of sub-{old.subject}, who is enrolled, changes: {', '.join(changes)}."
    with deviation(study, old.subject, None, text):
        kept = new.model_dump(include={*PATIENT_FIELDS, "anatomy", "fields"})
        corrected = _update(study, old.subject, **kept)
    copy_to_participants(study)
    return corrected


def _described(patient: Patient) -> str:
    return f"Enrolled: {', '.join(f'{name} {text}' for name, text in patient.columns.items())}."


def _update(study: Path, subject: str, **changes: object) -> Patient:
    with editing(study):
        patient = _read(_file(study, subject)).model_copy(update=changes)
        _write(study, patient)
    return patient


def _write(study: Path, patient: Patient) -> None:
    subject_folder(study, patient.subject)
    write_whole(_file(study, patient.subject), patient.to_json())


def _file(study: Path, subject: str) -> Path:
    return study / DERIVATIVES / f"sub-{subject}" / f"sub-{subject}_patient.json"


def _read(path: Path) -> Patient:
    return Patient.from_json(read_text(path), path)
