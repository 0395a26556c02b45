"""The plan of a patient's visit, made from the protocol and from what the study holds of them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from megbci_gui.config.overrides import apply_override, full_key
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.problems import validated
from megbci_gui.config.protocol import FIXED_KEYS, Protocol, Visit
from megbci_gui.config.rig import is_simulator
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.reasons import given_reason
from megbci_gui.core.types import Hand, opposite
from megbci_gui.decoding.recipes import find_recipe
from megbci_gui.runtime.session.memory import without_training
from megbci_gui.runtime.session.plan import Plan, VisitPlan
from megbci_gui.storage.export import recover
from megbci_gui.storage.history import stored_runs
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.manifest import ProtocolStamp
from megbci_gui.storage.patients import Patient, VisitRecord, require_patient
from megbci_gui.storage.protocols import StoredProtocol, require_protocol
from megbci_gui.storage.runs import StoredRun

NO_REHEARSAL = (
    "A patient's visit needs the scanner and the subject's screen. Choose the scanner's rig. To "
    "practise, store the protocol in another folder with --rehearsal."
)
# An unfinished visit that goes on after this long is no longer one sitting.
_LONGEST_VISIT = timedelta(hours=8)


def plan_visit(
    plan: Plan, number: int | None = None, overrides: Sequence[str] = (), repeat: int | None = None
) -> Plan:
    """The plan of the subject's next visit, or of the rest of an unfinished one.

    `plan` gives the study, the subject and the rig. Another visit's `number`, `overrides` that the
    protocol does not allow, and a step to `repeat` (from 1) are deviations. So is the wrong day.
    A deviation raises `ReasonNeededError`, unless a reason is given with `because`.
    """
    study, stored = plan.study, require_protocol(plan.study)
    patient = require_patient(study, plan.subject)
    source = plan.rig.source
    is_practice = is_simulator(source) or Path(source).exists() or plan.headless or plan.fast
    if is_practice and not stored.rehearsal:
        raise MegbciError(NO_REHEARSAL)
    recover(study / DERIVATIVES / f"sub-{patient.subject}")
    number, deviations = _choose_visit(stored.protocol, patient, number, repeat)
    earlier = patient.visits.get(number)
    if earlier and earlier.hand != patient.affected_hand:
        if repeat is not None:
            raise MegbciError(
                f"Visit {number} was held with the {earlier.hand} hand. Hold it again as a whole, "
                f"with --number {number}."
            )
        deviations.append(f"Visit {number} starts again, with the {patient.affected_hand} hand.")
        earlier = None
    stored = require_protocol(study, earlier.protocol) if earlier else stored
    protocol, visit = stored.protocol, stored.protocol.schedule[number - 1]
    runs = [run for run in stored_runs(study, patient.subject) if patient.follows_protocol(run)]
    if not stored.rehearsal:
        deviations += _timing(protocol, patient, number)

    paradigm = _for_patient(stored.paradigm(study, visit, patient.language), protocol, patient)
    paradigm = _faded(paradigm, visit, runs)
    record = earlier or _new_record(stored, patient, paradigm)
    paradigm, record, forbidden = _overridden(paradigm, record, protocol, patient, overrides)
    deviations += [f"{text} is not among the assistant's settings." for text in forbidden]
    decoder, wanted = record.decoder, "train" if record.trains_anew else visit.settings.decoder
    if wanted != "train":
        paradigm = without_training(paradigm, check=wanted == "check")
        decoder = decoder or _last_decoder(patient, record, number)
    done = {*record.done, *_steps_with_runs(runs, number)}
    if repeat is not None:
        deviations.append(_repeated(paradigm, visit, done, repeat))
        done.remove(repeat - 1)
    record = record.model_copy(update={"n_steps": len(paradigm.steps), "done": tuple(sorted(done))})
    reason = given_reason(" ".join(deviations))
    stamp = ProtocolStamp(stored.number, number, visit.settings.phase, visit.settings.period)
    return replace(
        plan,
        paradigm=paradigm,
        subject=patient.subject,
        session=visit.session,
        decoder=study / decoder if decoder else None,
        restore=True,
        checks_decoder=wanted == "check",
        visit=VisitPlan(visit.title, stamp, record, stored, tuple(deviations), reason),
    )


def _choose_visit(
    protocol: Protocol, patient: Patient, number: int | None, repeat: int | None
) -> tuple[int, list[str]]:
    """The visit's number, and what is irregular in the choice."""
    name, total = f"sub-{patient.subject}", len(protocol.schedule)
    due = patient.next_visit(protocol)
    if number is None and repeat is not None:
        number = max(patient.visits, default=1)
    if number is None and due is None:
        raise MegbciError(f"{name} has had the last of the {total} visits.")
    if (number := number or (due.number if due else 0)) > total:
        raise MegbciError(f"There is no visit {number}: the protocol has {total}.")
    deviations = [f"Visit {number} is held though {name} has withdrawn."] * patient.withdrawn
    if repeat is None:
        if number in patient.completed:
            raise MegbciError(
                f"Visit {number} of {name} is complete. One of its steps can be done again, with "
                "--repeat."
            )
        if due is None or number != due.number:
            instead = f", where visit {due.number} is due" if due else ", after the last"
            deviations.append(f"Visit {number} is held out of turn{instead}.")
    return number, deviations


def _new_record(stored: StoredProtocol, patient: Patient, paradigm: Paradigm) -> VisitRecord:
    """After the hand or the hemisphere has been corrected, a visit that can train does so."""
    hand, side = patient.affected_hand, _decoded_side(stored.protocol, patient)
    trained = {(each.hand, each.side) for each in patient.visits.values() if each.decoder}
    can_train = any(step.kind == "train" for step in paradigm.steps)
    return VisitRecord(
        protocol=stored.number,
        began=datetime.now(UTC),
        n_steps=0,
        hand=hand,
        side=side,
        trains_anew=can_train and bool(trained) and (hand, side) not in trained,
    )


def _decoded_side(protocol: Protocol, patient: Patient) -> Hand | None:
    sides = {"lesioned": patient.hemisphere, "intact": opposite(patient.hemisphere)}
    return sides.get(protocol.decode_from)


def _timing(protocol: Protocol, patient: Patient, number: int) -> list[str]:
    now = datetime.now(UTC)
    if record := patient.visits.get(number):
        hours = (now - record.began) / timedelta(hours=1)
        is_late = now - record.began > _LONGEST_VISIT
        return [f"Visit {number} goes on {hours:.0f} hours after it began."] * is_late
    if not patient.visits:
        return []
    hours = (now - max(each.began for each in patient.visits.values())) / timedelta(hours=1)
    least = protocol.hours_between_visits
    text = f"Visit {number} starts {hours:.1f} hours after the last; the protocol wants {least:g}."
    return [text] * (hours < least)


def _for_patient(paradigm: Paradigm, protocol: Protocol, patient: Patient) -> Paradigm:
    options, known = dict(paradigm.recipe_options), find_recipe(paradigm.recipe).Options
    if side := _decoded_side(protocol, patient):
        options["side"] = side
    if patient.anatomy and "anatomy" in known.model_fields:
        options["anatomy"] = patient.anatomy
    return paradigm.model_copy(update={"hand": patient.affected_hand, "recipe_options": options})


def _faded(paradigm: Paradigm, visit: Visit, runs: Sequence[StoredRun]) -> Paradigm:
    """The assistance is counted down from the stored runs, so no crash can reset it."""
    if not paradigm.feedback.fade_trials:
        return paradigm
    n_trials = sum(
        len(run.shown_outcomes())
        for run in runs
        if run.header.gave_feedback
        and run.header.protocol
        and run.header.protocol.period == visit.settings.period
    )
    return paradigm.model_copy(update={"feedback": paradigm.feedback.going_on_from(n_trials)})


def _overridden(
    paradigm: Paradigm,
    record: VisitRecord,
    protocol: Protocol,
    patient: Patient,
    overrides: Sequence[str],
) -> tuple[Paradigm, VisitRecord, list[str]]:
    """With the assistant's changes, old and new; and those new ones that need a reason.

    The feedback settings that an assistant may change stay as they left them at the last visit.
    """
    table, allowed = paradigm.model_dump(mode="json"), protocol.assistant_may_change
    feedback, others, forbidden = dict(record.feedback), list(record.overrides), []
    if not record.n_steps and patient.visits:
        last = max(patient.visits.values(), key=lambda each: each.began).feedback
        feedback = {key: value for key, value in last.items() if f"feedback.{key}" in allowed}
    table["feedback"] |= feedback
    for text in (*record.overrides, *overrides):
        apply_override(table, text)
    for text in overrides:
        key = full_key(table, text.partition("=")[0])
        if key in (*FIXED_KEYS, "name", "steps", "feedback") or key.endswith("kind"):
            raise MegbciError(
                f"{key} cannot be changed in a visit: it belongs to the study or the patient. "
                "Amend the protocol, or correct the patient's enrolment."
            )
        forbidden += [text] * (key not in allowed)
        if (name := key.removeprefix("feedback.")) in FeedbackSettings.model_fields:
            feedback[name] = table["feedback"][name]
        else:
            others.append(text)
    paradigm = validated(Paradigm, table, f"The visit with {', '.join(overrides)}")
    changes = {"feedback": {key: getattr(paradigm.feedback, key) for key in feedback}}
    return paradigm, record.model_copy(update=changes | {"overrides": tuple(others)}), forbidden


def _last_decoder(patient: Patient, today: VisitRecord, number: int) -> str:
    """That of the patient's latest visit, whatever else has been trained in the study."""
    for record in sorted(patient.visits.values(), key=lambda each: each.began, reverse=True):
        if record.decoder and (record.hand, record.side) == (today.hand, today.side):
            return record.decoder
    side = f" and the {today.side} hemisphere" if today.side else ""
    raise MegbciError(
        f"Visit {number} needs the last decoder of sub-{patient.subject}, and no visit has trained "
        f"one for the {today.hand} hand{side}. Hold such a visit first."
    )


def _steps_with_runs(runs: Sequence[StoredRun], number: int) -> set[int]:
    """A crash may have come between saving a run and noting its step."""
    return {
        run.header.step
        for run in runs
        if run.header.protocol
        and run.header.protocol.visit == number
        and run.footer.ending == "complete"
    }


def _repeated(paradigm: Paradigm, visit: Visit, done: set[int], repeat: int) -> str:
    titles = {n + 1: paradigm.steps[n].title or paradigm.steps[n].kind for n in sorted(done)}
    if repeat not in titles:
        listed = "; ".join(f"{number}, {title}" for number, title in titles.items()) or "none"
        raise MegbciError(
            f"Step {repeat} of visit {visit.number} has not been done. Those that have: {listed}."
        )
    return f"Step {repeat}, {titles[repeat]}, is repeated."
