"""What a session asks of the engine, the presenter and the training job."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from megbci_gui.config.rig import JOYSTICKS, ORTHOSES, TRIGGER_OUTPUTS, is_simulator, source_scheme
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.recipes import RECIPES
from megbci_gui.runtime.messages import Alert, StartRun, StartTask
from megbci_gui.runtime.session.arms import Assignment, assign
from megbci_gui.runtime.session.checks import arming_cautions
from megbci_gui.runtime.session.conduct import check_within_protocol
from megbci_gui.runtime.session.memory import SubjectMemory
from megbci_gui.runtime.session.plan import Plan, RunSummary, TrainedDecoder
from megbci_gui.runtime.sources import SOURCES
from megbci_gui.simulation.options import parse_spec
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.history import read_mark, stored_runs
from megbci_gui.storage.layout import EMPTY_ROOM, session_label, subject_label
from megbci_gui.storage.manifest import RunHeader
from megbci_gui.storage.path_length import check_path_length
from megbci_gui.storage.patients import patients
from megbci_gui.storage.ratings import RatingFile
from megbci_gui.storage.stimuli import read_stimuli
from megbci_gui.storage.study import check_labels
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import REVISION

# Keeps the trial orders of different seeds apart, however many runs a session has.
_SEEDS_PER_SESSION = 1000
_EARLIER_RUNS = 3  # that a recalibration pools, so that it stays quick


def for_today(plan: Plan) -> tuple[Plan, Assignment, list[Alert]]:
    """The plan with its BIDS labels, hand and stimuli; the subject's arm; and what to tell."""
    subject, notice = subject_label(plan.subject)
    session = plan.session
    if subject == EMPTY_ROOM and plan.paradigm is None:
        session = session or f"{datetime.now().astimezone():%Y%m%d}"
        # With nobody there, no head coils are missed.
        no_coils = {"coil_frequencies": (), "position_stream": None}
        stream = plan.rig.stream.model_copy(update=no_coils)
        plan = replace(plan, rig=plan.rig.model_copy(update={"stream": stream}))
    session, other = session_label(session) if session is not None else (None, None)
    plan = replace(plan, subject=subject, session=session)
    task_name = plan.paradigm.name if plan.paradigm else _idle_name(plan)
    check_path_length(plan.study, subject, session, task_name)
    check_labels(plan.study, subject, session)
    check_within_protocol(plan)
    plan, assignment, warnings = assign(plan)
    paradigm, stimuli = read_stimuli(plan.paradigm, plan.stimuli) if plan.paradigm else (None, {})
    alerts = [Alert("info", text) for text in (notice, other) if text]
    alerts += [Alert("warning", text) for text in warnings]
    return replace(plan, paradigm=paradigm, stimuli=stimuli), assignment, alerts


def _idle_name(plan: Plan) -> str:
    """The BIDS task of a run that has none."""
    return "noise" if plan.subject == EMPTY_ROOM else "rest"


def derived_seed(plan: Plan) -> int:
    """A seed from the subject, the session and the number of the subject's next run."""
    number = len(stored_runs(plan.study, plan.subject)) + 1
    return zlib.crc32(f"{plan.subject}/{plan.session or ''}/{number}".encode()) >> 1


def with_simulated_past(plan: Plan) -> Plan:
    """The plan for a backend: a simulator gets its seed, and what its person has practised."""
    if not is_simulator(plan.rig.source):
        return plan
    runs, source = stored_runs(plan.study, plan.subject), plan.rig.source
    try:
        options = parse_spec(source)[1]
    except MegbciError:
        return plan  # The engine reports it, like any source that cannot open.
    if plan.visit and not options.model_fields_set & {"person", "day"}:
        number = list(patients(plan.study)).index(plan.subject) + 1
        source += f",person={number},day={plan.visit.stamp.visit}"
        options = parse_spec(source)[1]
    practised = [run for run in runs if run.header.feedback == "real"]
    if options.learns and practised and "practice" not in options.model_fields_set:
        source += f",practice={sum(run.seconds for run in practised) / 60:.2f}"
    if plan.subject == EMPTY_ROOM and "empty" not in options.model_fields_set:
        source += ",empty=true"
    seed = plan.seed
    if seed is None:
        seed = derived_seed(plan) if runs or plan.session or plan.subject != "01" else 0
    return replace(plan, seed=seed, rig=plan.rig.model_copy(update={"source": source}))


def task_order(
    plan: Plan, index: int, n_tasks: int, armed: TrainedDecoder | None, feedback: FeedbackSettings
) -> StartTask:
    """The order for a step, which is the session's task number `n_tasks`."""
    paradigm, output_type = plan.paradigm, None
    assert paradigm is not None
    step = paradigm.steps[index]
    if step.kind == "closed":
        if armed is None:
            raise MegbciError("No decoder is armed. Train one, or choose one, first.")
        output_type = armed.decoder.output_type
    seed = derived_seed(plan) if plan.seed is None else plan.seed * _SEEDS_PER_SESSION + n_tasks
    order = StartTask(paradigm, index, seed, output_type, feedback, step.records)
    return (
        replace(order, results=SubjectMemory(plan).results()) if step.kind == "summary" else order
    )


def with_sham(task: StartTask, assignment: Assignment, runs: Sequence[RunSummary]) -> StartTask:
    """The order with what the subject's arm is shown, after these runs of the session."""
    paradigm = task.paradigm.for_step(task.step)
    if task.output_type is None or paradigm.task.hides_feedback:
        return task
    n_earlier = sum(run.loop == "closed" and not run.transfer for run in runs)
    donor = assignment.sham(task, n_earlier)
    return replace(task, sham=donor.trials, donor=donor.name) if donor else task


def run_order(
    plan: Plan,
    task: StartTask | None,
    seconds: float,
    simulated: bool,
    armed: TrainedDecoder | None,
    began: str,
    bads: Sequence[str] = (),
    blind: bool = False,
) -> StartRun:
    """The order that starts a recording, with the header that it will store."""
    armed = armed if task and task.output_type else None
    parts = (
        (TASKS, task.paradigm.for_step(task.step).task.kind if task else ""),
        (RECIPES, armed.decoder.recipe if armed else ""),
        (SOURCES, source_scheme(plan.rig.source)),
        (TRIGGER_OUTPUTS, plan.rig.triggers.kind),
        (JOYSTICKS, plan.rig.joystick.kind),
        (ORTHOSES, plan.rig.orthosis.kind),
    )
    header = RunHeader(
        subject=plan.subject,
        task_name=task.paradigm.name if task else _idle_name(plan),
        loop="closed" if armed else "open",
        rig=plan.rig,
        source=plan.rig.source,
        simulated=simulated,
        paradigm=plan.paradigm,
        step=task.step if task else 0,
        seed=task.seed if task else 0,
        visit=began,
        sham=task.donor if task and task.sham else None,
        revision=REVISION,
        session=plan.session,
        decoder=armed.path.name if armed else None,
        plugins={name: found for known, name in parts if (found := known.plugin_of(name))},
        blind=blind,
        protocol=plan.visit.stamp if plan.visit else None,
    )
    if armed is None:
        return StartRun(plan.study, header, seconds)
    cautions = tuple(arming_cautions(plan, armed, bads))
    return StartRun(plan.study, header, seconds, armed.path, cautions)


def rating_file(
    plan: Plan, index: int, runs: Sequence[RunSummary], visit: str, simulated: bool
) -> RatingFile | None:
    """Where a step's answers will go, if it asks any questions after these runs."""
    assert plan.paradigm is not None
    step = plan.paradigm.steps[index]
    if not step.questions:
        return None
    return RatingFile(
        plan.study,
        plan.subject,
        plan.session,
        plan.paradigm.name,
        plan.paradigm.questions_of(step),
        step.title,
        visit,
        began=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}Z",
        after_run=runs[-1].path.name if runs else None,
        simulated=simulated,
    )


def is_chosen(run: RunSummary, runs: Sequence[RunSummary]) -> bool:
    """Whether training takes a run. Unless it is marked, a run that was repeated is left out."""
    if mark := read_mark(run.path):
        return mark == "good"
    later = runs[runs.index(run) + 1 :]
    return run.ending == "complete" or not any(other.step == run.step for other in later)


def training_runs(plan: Plan, runs: Sequence[RunSummary]) -> list[Path]:
    """The runs to train on: today's first, so that today's head position is the decoder's."""
    chosen = [run for run in runs if is_chosen(run, runs)]
    paths = [run.path for run in chosen if not run.calibration]
    if not paths:
        fault = (
            "Every run is marked bad. Mark one good"
            if runs and not chosen
            else "There is no run to train on yet. Record an open-loop run first"
        )
        raise MegbciError(f"{fault}.")
    if plan.checks_decoder and plan.paradigm:
        stored = (
            r
            for r in stored_runs(plan.study, plan.subject)
            if (own := r.header.paradigm)
            and (r.header.task_name, own.hand) == (plan.paradigm.name, plan.paradigm.hand)
        )
        blind = Blind.of(plan.study)
        others = [
            RunSummary.of(run, blind) for run in stored if all(run.path != r.path for r in runs)
        ]
        usable = [run for run in others if not run.calibration and is_chosen(run, others)]
        paths += [run.path for run in usable[-_EARLIER_RUNS:]]
    return paths + [run.path for run in chosen if run.calibration == "eye_calibration"][-1:]
