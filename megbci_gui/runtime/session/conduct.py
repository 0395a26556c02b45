"""Holds a session to its protocol, and keeps the record of its visit."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from filelock import BaseFileLock, Timeout

from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.session.plan import Plan, RunSummary, StepState
from megbci_gui.storage.disk import file_lock
from megbci_gui.storage.history import read_mark
from megbci_gui.storage.layout import EMPTY_ROOM
from megbci_gui.storage.logbook import deviation, log, require_logbook
from megbci_gui.storage.patients import require_patient, store_visit
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.storage.study import subject_folder, writing_to


def check_within_protocol(plan: Plan) -> None:
    """Beside its visits, a study with a protocol takes only an empty room, or a patient's rest."""
    if plan.visit or not read_protocol(plan.study):
        return
    if plan.paradigm:
        raise MegbciError(
            f"{plan.study} follows a protocol, which decides what is run. Start the patient's "
            "visit with `megbci visit`, or choose another folder."
        )
    if plan.subject != EMPTY_ROOM:
        require_patient(plan.study, plan.subject)


class Conduct:
    """With no protocol it allows everything, and stores nothing.

    `starting` and `changing` give a context to act in. If the act is a deviation, the context
    needs a reason before it, and logs it afterwards.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._visit = plan, plan.visit
        self._record = plan.visit.record if plan.visit else None
        self._unlogged = list(plan.visit.deviations) if plan.visit else []
        self._lock: BaseFileLock | None = None

    def claim(self) -> None:
        """Refuse a patient who has a visit under way in another program. Ends with `release`."""
        if self._visit is None:
            return
        study, subject = self._plan.study, self._plan.subject
        if self._unlogged:
            require_logbook(study)
        with writing_to(study):
            self._lock = file_lock(subject_folder(study, subject) / ".visit.lock")
            try:
                self._lock.acquire(timeout=0)
            except Timeout:
                raise MegbciError(
                    f"sub-{subject} has a visit open in another megbci. Go on there, or close it."
                ) from None

    def release(self) -> None:
        if self._lock:
            self._lock.release()

    def remarks_on(self, run: RunSummary, earlier: Sequence[RunSummary]) -> list[str]:
        """What to tell of a run that has been saved after the visit's `earlier` ones."""
        same = (each for each in earlier if (each.step, each.ending) == (run.step, "complete"))
        if self._visit is None or all(read_mark(each.path) == "bad" for each in same):
            return []
        return [
            "Results count this step's first complete run, and not this one. To count this one, "
            "mark the earlier ones bad on the Study page."
        ]

    def steps_done(self, steps: Sequence[StepState]) -> list[StepState]:
        """The steps that a visit goes on after. A run's instructions are shown again."""
        done = set(self._record.done if self._record else ())
        for index in reversed(range(len(steps) - 1)):
            if steps[index].step.kind == "instructions" and index + 1 not in done:
                done.discard(index)
        return [steps[index] for index in sorted(done)]

    @contextmanager
    def starting(self, steps: Sequence[StepState], index: int, due: int | None) -> Iterator[None]:
        """For any step but the one that is `due`. Instructions can be shown at any time.

        A step that is started early skips those that were to come first.
        """
        state = steps[index]
        if self._visit is None or index == due or state.step.kind in ("instructions", "summary"):
            yield
            return
        is_early = due is not None and due < index and not state.is_over
        skipped = [each for each in steps[due:index] if is_early and not each.is_over]
        names = "; ".join(each.title or each.step.kind for each in skipped)
        what = f"is started early, which skips: {names}" if skipped else "is repeated"
        with self._deviating(f"Step {index + 1}, {state.title or state.step.kind}, {what}."):
            yield
        for each in skipped:
            each.state, each.detail = "done", "Skipped"

    def changing(
        self, before: FeedbackSettings, after: FeedbackSettings
    ) -> AbstractContextManager[None]:
        """For a change of the feedback settings."""
        allowed = self._visit.stored.protocol.assistant_may_change if self._visit else ()
        changes = [
            f"feedback.{key} changes from {value:g} to {getattr(after, key):g}."
            for key, value in before
            if value != getattr(after, key) and f"feedback.{key}" not in allowed
        ]
        return self._deviating(" ".join(changes)) if changes else nullcontext()

    def note_changes(self, before: FeedbackSettings, after: FeedbackSettings) -> None:
        """Remember which settings are the assistant's, and no longer the protocol's."""
        if self._record:
            changed = {key: value for key, value in after if value != getattr(before, key)}
            self._update(feedback=self._record.feedback | changed)

    def check_arming(self) -> None:
        """Refuse a decoder that is chosen by hand."""
        if self._visit:
            raise MegbciError("The protocol decides which decoder a patient has. Retrain it here.")

    def store(self, done: Sequence[int], decoder: Path | None, feedback: FeedbackSettings) -> None:
        """Keep how far the visit has come. The first time, log what was irregular in its plan."""
        if self._visit is None or self._record is None:
            return
        study, subject, number = self._plan.study, self._plan.subject, self._visit.stamp.visit
        self._update(
            done=tuple(sorted({*self._record.done, *done})),
            decoder=decoder and Path(os.path.relpath(decoder, study)).as_posix(),
            feedback={key: getattr(feedback, key) for key in self._record.feedback},
        )
        while self._unlogged:
            log(study, "deviation", self._unlogged[0], self._visit.reason, subject, number)
            del self._unlogged[0]
        store_visit(study, subject, number, self._record)

    def _update(self, **changes: object) -> None:
        assert self._record is not None
        self._record = self._record.model_copy(update=changes)

    def _deviating(self, text: str) -> AbstractContextManager[None]:
        if self._visit is None:
            return nullcontext()
        return deviation(self._plan.study, self._plan.subject, self._visit.stamp.visit, text)
