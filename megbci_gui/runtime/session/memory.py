"""What a restart of the program, or a subject's next session, takes up."""

from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.steps import Step
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.folders import files_in
from megbci_gui.core.types import Hand
from megbci_gui.runtime.session.plan import Plan, RunSummary, StepState
from megbci_gui.storage.decoder_archive import stored_output_type
from megbci_gui.storage.history import LastSettings, read_mark, session_of, stored_runs
from megbci_gui.storage.layout import DERIVATIVES, subject_label
from megbci_gui.storage.patients import require_patient
from megbci_gui.storage.runs import StoredRun
from megbci_gui.tasks.instructions import Results, Tally
from megbci_gui.tasks.settings import bounds


class Remembered(NamedTuple):
    bads: tuple[str, ...] = ()
    decoder: Path | None = None
    feedback: FeedbackSettings | None = None


@dataclass(frozen=True)
class SubjectMemory:
    """A subject's settings for the plan's paradigm, as the study holds them."""

    plan: Plan

    def todays_runs(self) -> list[RunSummary]:
        """The runs that this session already has."""
        runs = stored_runs(self.plan.study, self.plan.subject)
        own = [r for r in runs if (session_of(r), r.header.task_name) == (self._day, self._name)]
        if self.plan.visit:
            patient = require_patient(self.plan.study, self.plan.subject)
            own = [run for run in own if patient.follows_protocol(run)]
        return [RunSummary.of(run) for run in own]

    def todays_settings(self) -> Remembered:
        """Those that this session left, if it was the subject's last."""
        last = LastSettings.load(self.plan.study, self.plan.subject)
        if last.session != self._day:
            return Remembered()
        if self._name not in last.decoders:
            return Remembered(last.bads)
        decoder = self.plan.study / last.decoders[self._name]
        return Remembered(last.bads, decoder, last.feedback.get(self._name))

    def last_used(self) -> Remembered:
        """The decoder and the feedback settings that the subject last had, on any day."""
        study, subject, paradigm = self.plan.study, self.plan.subject, self.plan.paradigm
        assert paradigm is not None
        last = LastSettings.load(study, subject)
        runs = [r for r in stored_runs(study, subject) if r.header.task_name == self._name]
        runs = [run for run in runs if run.decoder_file]
        feedback = last.feedback.get(self._name)
        if feedback is None and runs:  # Version 1 kept them in its frames alone.
            feedback = next((f.inputs.feedback_settings for f in deque(runs[-1].frames(), 1)), None)
        trained = files_in(study / DERIVATIVES / f"sub-{subject}", "*.decoder")
        candidates = sorted(trained, key=lambda path: path.stat().st_mtime)
        candidates += [run.paths.decoder for run in runs[-1:]]
        if self._name in last.decoders:
            candidates.append(study / last.decoders[self._name])
        for path in reversed(candidates):
            with suppress(MegbciError):
                if stored_output_type(path) in paradigm.output_types:
                    return Remembered((), path, feedback)
        return Remembered(feedback=feedback)

    def results(self) -> Results:
        """The hits that the subject has been shown in this paradigm, so alike in both arms."""
        days: dict[str, Tally] = {}
        last_run = None
        for run in stored_runs(self.plan.study, self.plan.subject):
            tally = _shown_tally(run) if run.header.task_name == self._name else None
            if tally:
                before = days.get(session_of(run), Tally(0, 0))
                days[session_of(run)] = Tally(
                    before.hits + tally.hits, before.trials + tally.trials
                )
                last_run = tally if session_of(run) == self._day else last_run
        today = days.pop(self._day, None)
        numbered: list[tuple[int | None, Tally]] = list(enumerate(days.values(), start=1))
        return Results(last_run, tuple([*numbered, (None, today)] if today else numbered))

    def last_hand(self) -> Hand | None:
        """The hand of the subject's latest run of a task like this paradigm's."""
        assert self.plan.paradigm is not None
        wanted = set(self.plan.paradigm.output_types)
        runs = reversed(stored_runs(self.plan.study, self.plan.subject))
        paradigms = (run.header.step_paradigm for run in runs)
        return next((p.hand for p in paradigms if p and wanted & set(p.output_types)), None)

    def store(self, settings: Remembered) -> None:
        """Keep the settings."""
        study, subject = self.plan.study, self.plan.subject
        last = LastSettings.load(study, subject)
        decoders, feedback = dict(last.decoders), dict(last.feedback)
        if settings.decoder and settings.feedback:
            path = settings.decoder.resolve()
            if path.is_relative_to(study.resolve()):
                path = path.relative_to(study.resolve())
            decoders[self._name], feedback[self._name] = path.as_posix(), settings.feedback
        now = LastSettings(
            session=self._day, bads=settings.bads, decoders=decoders, feedback=feedback
        )
        now.save(study, subject)

    @property
    def _name(self) -> str:
        return self.plan.paradigm.name if self.plan.paradigm else ""

    @property
    def _day(self) -> str:
        return self.plan.session or datetime.now().astimezone().date().isoformat()


def _shown_tally(run: StoredRun) -> Tally | None:
    if not run.header.gave_feedback:
        return None
    with suppress(MegbciError):  # A spoilt table must not keep the subject waiting.
        if read_mark(run.path) == "bad":
            return None
    outcomes = run.shown_outcomes()
    # A hand that never moved would get every rest of the grasp task, and so half of the hits.
    if any(outcome.label == "grasp" for outcome in outcomes):
        outcomes = [outcome for outcome in outcomes if outcome.label != "rest"]
    return Tally(sum(outcome.is_hit for outcome in outcomes), len(outcomes)) if outcomes else None


def continued(plan: Plan, check: bool = False, kept: Collection[str] = ()) -> Plan:
    """The plan with the subject's last decoder, hand and feedback settings, and no training.

    `kept` names the feedback settings, or `hand`, that the paradigm decides all the same. For
    `check`, see `without_training`.
    """
    assert plan.paradigm is not None
    paradigm, subject = plan.paradigm, subject_label(plan.subject)[0]
    memory = SubjectMemory(replace(plan, subject=subject))
    _, decoder, feedback = memory.last_used()
    decoder = plan.decoder or decoder
    if decoder is None:
        raise MegbciError(
            f"{plan.study} holds no decoder of sub-{subject} for {paradigm.name}, so there is "
            "nothing to continue from. Check the subject and the folder, or run a whole "
            "session first, without --continue."
        )
    own = {name: value for name, value in paradigm.feedback if name in kept}
    feedback = (feedback or paradigm.feedback).model_copy(update=own)
    hand = paradigm.hand if "hand" in kept else memory.last_hand() or paradigm.hand
    paradigm = without_training(paradigm, check)
    paradigm = paradigm.model_copy(update={"feedback": feedback, "hand": hand})
    return replace(plan, paradigm=paradigm, decoder=decoder, checks_decoder=check)


def without_training(paradigm: Paradigm, check: bool = False) -> Paradigm:
    """The paradigm less its training, and the open-loop runs that only lead up to that.

    The task's instructions stay, and so does every run after the first in closed loop. With
    `check`, a short run tests the decoder first, and a recalibration is offered if it fails.
    """
    kinds = [step.kind for step in paradigm.steps]
    if "closed" not in kinds:
        raise MegbciError(f"{paradigm.name} has no closed-loop step to continue with. Add one.")
    first_closed = kinds.index("closed")
    steps: list[Step] = []
    place = None  # of the check
    for index, step in enumerate(paradigm.steps):
        if step.kind == "open" and "train" in kinds[index:first_closed]:
            while step.calibration and steps and steps[-1].kind == "instructions":
                steps.pop()  # They tell of a run that is not held.
            place = len(steps) if place is None and not step.calibration else place
        elif step.kind != "train":
            steps.append(step)
    if check:
        task = paradigm.task
        short = {key: min(size, *bounds(getattr(task, key))) for key, size in task.short.items()}
        latest = [step.kind for step in steps].index("closed")
        place = latest if place is None else min(place, latest)
        steps[place:place] = [
            Step(kind="open", title="Check the decoder", task=short),
            Step(kind="train", title="Recalibrate, with earlier days"),
        ]
    return paradigm.model_copy(update={"steps": tuple(steps)})


def steps_done(
    steps: Sequence[StepState], runs: Sequence[RunSummary], has_decoder: bool
) -> Sequence[StepState]:
    """The steps that a restart need not repeat: up to the training, or else up to its run."""
    has_run = any(r.loop == "open" and r.ending == "complete" and not r.calibration for r in runs)
    if has_decoder or has_run:
        reached = "train" if has_decoder else "open"
        for index, state in enumerate(steps):
            if state.step.kind == reached and not state.step.calibration:
                return steps[: index + 1]
    return ()
