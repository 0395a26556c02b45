"""Store a protocol in a study, or amend it, after checking that every visit of it can be run."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path

from megbci_gui.analysis.study.dictionary import RATING, outcome_columns
from megbci_gui.config.paradigm import Paradigm, StimulusKind
from megbci_gui.config.protocol import Protocol
from megbci_gui.config.protocol_files import ProtocolFile, load_protocol
from megbci_gui.config.rig import Rig
from megbci_gui.config.steps import Step
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.reasons import given_reason
from megbci_gui.core.resources import shipped_stimuli
from megbci_gui.core.text import shortened
from megbci_gui.decoding.recipes import find_recipe
from megbci_gui.runtime.replay.screens import donor_trials
from megbci_gui.runtime.session.arms import (
    DONOR_FILE,
    check_random_sham,
    donor_runs,
)
from megbci_gui.runtime.session.checks import plan_steps
from megbci_gui.runtime.session.memory import without_training
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.allocation import places
from megbci_gui.storage.disk import write_whole
from megbci_gui.storage.logbook import log, require_logbook
from megbci_gui.storage.patients import patients
from megbci_gui.storage.protocols import StoredProtocol, name_for, read_protocol, store_version
from megbci_gui.storage.stimuli import read_stimuli
from megbci_gui.storage.study import editing


def adopt(study: Path, name_or_path: str | Path, rehearsal: bool = False) -> StoredProtocol:
    """Store a protocol file as the study's next version. An amendment needs a reason.

    In a `rehearsal`, visits run on the simulator too, and need no time between them.
    """
    loaded, old = load_protocol(name_or_path), read_protocol(study)
    protocol = loaded.protocol
    if old is None and places(study):
        raise MegbciError(f"{study} has allocated subjects with no protocol. Use a new folder.")
    if old and rehearsal and not old.rehearsal:
        raise MegbciError(f"{study} is no rehearsal, and cannot become one. Use a new folder.")
    _check_visits(loaded)
    _check_outcome(loaded)
    files: dict[str, bytes] = {}
    paradigms = {
        language: tuple(_with_own_files(paradigm, files) for paradigm in own)
        for language, own in loaded.paradigms.items()
    }
    if old and _donors_are_gone(old, protocol):
        donors = old.donors
    else:
        donors = tuple(_donors(loaded, files))
    seed = protocol.allocation.seed
    new = StoredProtocol(
        number=old.number + 1 if old else 1,
        stored=datetime.now(UTC),
        rehearsal=old.rehearsal if old else rehearsal,
        seed=seed if seed is not None else old.seed if old else secrets.randbits(48),
        protocol=protocol,
        paradigms=paradigms,
        donors=donors,
    )
    text, reason = f"Version 1 is stored: {protocol.title}.", given_reason()
    if old:
        _check_amendment(study, old, new)
        text = f"Version {new.number} changes {shortened(_changes(old, new), 12)}."
        reason = given_reason(text)
    require_logbook(study)
    with editing(study):
        for name, content in files.items():
            (study / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(study / name, content)
        store_version(study, new, loaded.path.read_bytes())
    log(study, "protocol", text, reason)
    return new


def donor_caution(stored: StoredProtocol) -> str | None:
    """A warning, if a blind patient would be shown one donor's run twice."""
    most = max(stored.n_feedback_visits(period) for period in (1, 2))
    if stored.protocol.blind and 0 < len(stored.donors) < most:
        return (
            f"sham.donors gives {len(stored.donors)} runs for {most} visits with feedback. A score "
            "that comes back can give the arm away. Name more, or none for random feedback."
        )
    return None


def _check_visits(loaded: ProtocolFile) -> None:
    protocol, has_decoder = loaded.protocol, False
    for index, paradigm in enumerate(loaded.paradigms[protocol.language]):
        wanted = protocol.visits[index].decoder
        try:
            if wanted != "train" and not has_decoder:
                raise MegbciError(f'decoder is "{wanted}", but no earlier visit trains one.')
            kinds = [step.kind for step in paradigm.steps]
            if wanted != "train":
                paradigm = _without_training(paradigm, wanted, protocol.outcome.step)
            elif "closed" in kinds and "train" not in kinds[: kinds.index("closed")]:
                raise MegbciError(
                    'a closed step comes before any train step. Add one, or set decoder = "keep".'
                )
            plan_steps(Plan(paradigm, Rig(), Path(), decoder=Path()))
            _check_control(protocol, paradigm)
        except MegbciError as error:
            raise MegbciError(f"{loaded.path.name}, visits.{index + 1}: {error}") from None
        has_decoder |= "train" in kinds


def _without_training(paradigm: Paradigm, wanted: str, outcome_step: str) -> Paradigm:
    shorter = without_training(paradigm, wanted == "check")
    before, after = ({step.title for step in each.steps} for each in (paradigm, shorter))
    if outcome_step and outcome_step in before - after:
        raise MegbciError(
            f'decoder = "{wanted}" drops the step {outcome_step}, which measures the outcome. '
            "Move it behind the closed step."
        )
    return shorter


def _check_control(protocol: Protocol, paradigm: Paradigm) -> None:
    if "sham" in protocol.allocation.arms and not protocol.sham.donors:
        check_random_sham(paradigm)
    has_side = "side" in find_recipe(paradigm.recipe).Options.model_fields
    if protocol.decode_from != "recipe" and not has_side:
        raise MegbciError(f"{paradigm.recipe} cannot keep to one hemisphere. Remove decode_from.")


def _check_outcome(loaded: ProtocolFile) -> None:
    outcome, name = loaded.protocol.outcome, loaded.path.name
    steps = [step for own in loaded.paradigms[loaded.protocol.language] for step in own.steps]
    columns = outcome_columns(question for step in steps for question in step.questions)
    if outcome.measure not in columns:
        advice = suggest(outcome.measure, columns)
        raise MegbciError(
            f"{name}: outcome.measure is {outcome.measure}, which is unknown. {advice}"
        )
    titles = [step.title for step in steps if step.title and (step.records or step.questions)]
    if outcome.step and outcome.step not in titles:
        advice = suggest(outcome.step, titles)
        raise MegbciError(f"{name}: outcome.step is {outcome.step}, which no visit has. {advice}")
    if not any(
        _measures(step, outcome.measure) for step in steps if outcome.step in ("", step.title)
    ):
        where = f"the step {outcome.step}" if outcome.step else "any step"
        raise MegbciError(
            f"{name}: outcome.measure is {outcome.measure}, which cannot be had from {where}. Hits "
            "need a closed step, a rating needs its question, and the rest need a run of the task."
        )


def _measures(step: Step, measure: str) -> bool:
    if measure.startswith(RATING):
        return measure.removeprefix(RATING) in step.questions
    kinds = ("closed",) if measure == "own_hit_rate" else ("open", "closed")
    return step.kind in kinds and not step.is_aside


def _with_own_files(paradigm: Paradigm, files: dict[str, bytes]) -> Paradigm:
    """The paradigm with the lab's pictures and sounds named as the study will keep them."""
    read_stimuli(paradigm, {})

    def kept(kind: StimulusKind, name: str) -> str:
        if name in shipped_stimuli(kind):
            return name
        path = Path(name).expanduser()
        content = path.read_bytes()
        files[stored := name_for(content, path.name)] = content
        return stored

    return paradigm.with_stimulus_files(kept)


def _donors_are_gone(old: StoredProtocol, protocol: Protocol) -> bool:
    """Whether it names the donors that the study has copied, and some are no longer there."""
    names = protocol.sham.donors
    return names == old.protocol.sham.donors and not all(Path(name).exists() for name in names)


def _donors(loaded: ProtocolFile, files: dict[str, bytes]) -> Iterator[str]:
    protocol = loaded.protocol
    fed_back = (own for own in loaded.paradigms[protocol.language] if own.feedback_steps)
    output_types = {find_recipe(paradigm.recipe).output_type for paradigm in fed_back}
    if missing := [name for name in protocol.sham.donors if not Path(name).exists()]:
        raise MegbciError(
            f"{loaded.path.name}: sham.donors names {missing[0]}, which does not exist. Name a "
            "closed-loop run, or a folder of them."
        )
    paths = [path for name in protocol.sham.donors for path in donor_runs(name)]
    for number, path in enumerate(paths, start=1):
        for output_type in output_types:  # A donor has one, so it refuses any second.
            content = DONOR_FILE.dump_json(donor_trials(path, output_type))
            files[name := name_for(content, f"donor-{number:02}.json")] = content
            yield name
    if len(paths) == 1 and protocol.blind:
        raise MegbciError(
            f"{loaded.path.name}: sham.donors gives one run, whose score would come back at every "
            "visit and give the arm away. Name several, or none for random feedback."
        )


def _check_amendment(study: Path, old: StoredProtocol, new: StoredProtocol) -> None:
    enrolled, before, after = patients(study).values(), old.protocol, new.protocol
    for key in ("blind", "allocation", "outcome.measure") if enrolled else ():
        if attrgetter(key)(before) != attrgetter(key)(after):
            raise MegbciError(
                f"{key} cannot be amended once a patient is enrolled. Put it back as in version "
                f"{old.number}." + " To lift the blind, use `megbci unblind`." * (key == "blind")
            )
    for patient in enrolled:
        if patient.language not in after.languages:
            raise MegbciError(
                f"sub-{patient.subject} needs the language {patient.language}. Keep it."
            )
    n_begun = max((number for patient in enrolled for number in patient.visits), default=0)
    then, now = (
        [(visit.settings.phase, visit.settings.period) for visit in each.schedule[:n_begun]]
        for each in (before, after)
    )
    if then != now:
        raise MegbciError(
            f"Patients have come as far as visit {n_begun}, so the visits up to there must keep "
            "their numbers, phases and periods. Add or remove only later ones."
        )


def _changes(old: StoredProtocol, new: StoredProtocol) -> list[str]:
    """The keys that differ, in the protocol or in the paradigms that it names."""
    keys = [key for key, value in new.protocol if value != getattr(old.protocol, key)]
    if not keys:
        keys += ["the paradigm"] * (old.paradigms != new.paradigms)
        keys += ["the donors"] * (old.donors != new.donors)
    if not keys:
        raise MegbciError(f"The study already has this protocol, as version {old.number}.")
    return keys
