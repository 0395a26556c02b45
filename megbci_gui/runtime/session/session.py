"""One subject's visit: the sequence of steps, over an engine and a presenter."""

import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne

from megbci_gui.analysis.report import write_report
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime import messages
from megbci_gui.runtime.backends.processes import Backend, ProcessBackend
from megbci_gui.runtime.backends.virtual import VirtualBackend
from megbci_gui.runtime.jobs import CANCELLED, Job, ThreadJob, dismiss_workers, prepare_worker
from megbci_gui.runtime.messages import Alert, ScreenView, Status, Update, ViewData
from megbci_gui.runtime.session import work
from megbci_gui.runtime.session.plan import (
    Plan,
    RunSummary,
    State,
    StepState,
    Summary,
    TrainedDecoder,
    check_recipe,
    plan_steps,
)
from megbci_gui.runtime.session.progress import Visit
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.storage.study import nearest_existing

_NO_TRIGGERS = (
    "No triggers go out: the rig sends them to the simulator, and none is listening. Cues are "
    "placed by the fitted clock. To send triggers, name a port under [triggers] in a rig file."
)


class Session:
    """Call `poll` often and `close` once. Only `close` waits, and nothing waits for `poll`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.steps = plan_steps(plan)
        self.current: int | None = None
        self.failure: str | None = None
        self.orthosis_fault: str | None = None  # while it holds the run paused
        self.journal: Path | None = None  # of the run under way
        self.feedback_settings = plan.paradigm.feedback if plan.paradigm else FeedbackSettings()
        self._visit = Visit(plan)
        self._updates: list[Update] = [Alert("info", text) for text in self._visit.notices]
        self._task: messages.StartTask | None = None  # waits for its run to start
        self._job: tuple[Job | ThreadJob, Callable[[Path], None]] | None = None
        self._closed = False
        self._open_backend()

    @property
    def info(self) -> mne.Info | None:
        return self._connected.info if self._connected else None

    @property
    def ready(self) -> bool:
        return self._backend is not None and self._connected is not None and self._presenter_ready

    @property
    def working(self) -> bool:
        """Whether a run is being saved, a decoder trained or the report written."""
        return self._job is not None

    @property
    def next_step(self) -> int | None:
        return next((i for i, step in enumerate(self.steps) if step.state != "done"), None)

    @property
    def fault(self) -> str | None:
        """Why the rig or a step has failed, if one has."""
        failed = (state.detail for state in self.steps if state.state == "failed")
        return self.failure or next(failed, None)

    @property
    def runs(self) -> list[RunSummary]:
        return self._visit.runs

    @property
    def decoders(self) -> list[TrainedDecoder]:
        return self._visit.decoders

    @property
    def armed(self) -> TrainedDecoder | None:
        return self._visit.armed

    @property
    def bads(self) -> tuple[str, ...]:
        return self._visit.bads

    @property
    def report(self) -> Path | None:
        return self._visit.report

    def summary(self) -> Summary:
        return Summary(tuple(self.runs), self.armed, self.report, self.failure)

    def poll(self) -> list[Update]:
        """Move on, and return what there is to show."""
        # Virtual time stands still during a job, so that a seed always gives the same visit.
        if self._backend and not (self.plan.fast and self._job):
            self._take(self._backend.poll())
        self._poll_job()
        updates, self._updates = self._updates, []
        return updates

    def start(self, index: int | None = None, recipe: str | None = None) -> None:
        """Start or repeat a step, by default the next. Another `recipe` is trained, not armed."""
        index = self.next_step if index is None else index
        if index is None or self.current is not None:
            raise MegbciError("No step can start: all are done, or one is still under way.")
        state = self.steps[index]
        if state.step.kind != "train" and not self.ready:
            raise MegbciError(self.failure or "The source and the screen are not ready yet.")
        self._drop_job()  # Only a report can be under way, and it will be out of date.
        if state.step.kind == "train":
            self._train(recipe)
        else:
            self._present(index, state)
        self.current = index
        state.state, state.detail, state.progress = "running", "", 0.0

    def pause(self) -> None:
        self._set_paused(True)

    def resume(self) -> None:
        self._set_paused(False)

    def stop(self) -> None:
        """End the run early and save it, or cancel training."""
        if self.current is None or (state := self.steps[self.current]).state == "saving":
            return
        if state.step.kind == "train":
            self._drop_job()
            self._end_step("waiting", CANCELLED)
        elif self._backend and (self._task or not self.plan.paradigm):
            self._task = None
            self._backend.tell_engine(messages.Stop())
        elif self._backend:
            self._backend.tell_presenter(messages.Stop())

    def note(self, text: str) -> None:
        """Store a note at this moment of the run."""
        if self._backend is None or self.journal is None:
            raise MegbciError("A note is stored with a run, and none is being recorded.")
        self._backend.tell_engine(messages.Note(text, self._backend.now()))

    def set_feedback_settings(self, feedback_settings: FeedbackSettings) -> None:
        self.feedback_settings = feedback_settings
        if self._task:
            self._task = replace(self._task, feedback_settings=feedback_settings)
        if self._backend:
            self._backend.tell_presenter(feedback_settings)

    def set_bads(self, names: Iterable[str]) -> None:
        """Mark channels bad in the runs to come, and leave them out of training."""
        self._visit.bads = tuple(names)
        if self._backend:
            self._backend.tell_engine(messages.MarkBad(self._visit.bads))

    def arm(self, path: Path) -> None:
        """Choose the decoder of the next closed-loop run."""
        self._visit.arm(path, self.info)

    def close(self) -> None:
        """Stop, save the run under way, and leave no process behind."""
        self._closed = True
        self._close_backend()
        while self.current is not None and self.steps[self.current].state == "saving":
            self._poll_job()
            time.sleep(0.02)
        self._drop_job()
        dismiss_workers()

    def _open_backend(self) -> None:
        self._connected: messages.Connected | None = None
        self._presenter_ready = self.plan.paradigm is None
        self._backend: Backend | None = (VirtualBackend if self.plan.fast else ProcessBackend)(
            self.plan
        )
        self.set_bads(self._visit.bads)

    def _close_backend(self) -> None:
        backend, self._backend, self._task = self._backend, None, None
        if backend is None:
            return
        self._take(backend.close())
        if self.journal:  # The engine died with its journal open.
            self._save(RunFooter("interrupted"))
        elif self.current is not None and self._job is None:
            self._end_step("waiting")

    def _present(self, index: int, state: StepState) -> None:
        assert self._backend
        assert self._connected
        task = self._visit.task_order(index, state, self.feedback_settings)
        if task and not task.recorded:
            self._backend.tell_presenter(task)
            return
        seconds = self.plan.record_seconds
        if task:
            seconds = (
                make_task(task.paradigm, index, task.seed, task.output_type).progress().seconds_left
            )
        self._task = task
        self._backend.tell_engine(self._visit.run_order(task, seconds, self._connected.simulated))

    def _train(self, recipe: str | None) -> None:
        paradigm = self.plan.paradigm
        assert paradigm
        recipe = recipe or paradigm.recipe
        check_recipe(paradigm, recipe)

        def trained(path: Path) -> None:
            validation = self._visit.add_decoder(path, arm=recipe == paradigm.recipe).validation
            self._updates += [Alert("info", text) for text in validation.notices]
            self._updates += [Alert("warning", text) for text in validation.warnings]
            self._end_step("done", str(validation.score))

        self._start_job(trained, work.train_for_subject, **self._visit.training(recipe))

    def _set_paused(self, paused: bool) -> None:
        if self._backend and self.current is not None and self.plan.paradigm and not self._job:
            if self._task:  # The presenter has not been given it yet.
                self._task = replace(self._task, paused=paused)
            self._backend.tell_presenter(messages.SetPaused(paused))
            self.orthosis_fault = None
            self.steps[self.current].state = "paused" if paused else "running"

    def _take(self, replies: list[messages.Reply]) -> None:
        for reply in replies:
            if isinstance(reply, ViewData | ScreenView | Status | Alert):
                self._updates.append(self._observe(reply))
            elif not isinstance(reply, messages.Failed):
                self._react(reply)
        failures = [reply for reply in replies if isinstance(reply, messages.Failed)]
        if failures and self._backend:
            self._fail(failures[0])

    def _observe(self, update: Update) -> Update:
        state = None if self.current is None or self._job else self.steps[self.current]
        if isinstance(update, Status):
            if state and update.recording and not self.plan.paradigm:
                state.progress = min(1.0, update.recorded_seconds / self.plan.record_seconds)
            with suppress(OSError):
                folder = nearest_existing(self.plan.study)
                return replace(update, disk_free_bytes=shutil.disk_usage(folder).free)
        elif isinstance(update, ScreenView) and state and state.records and update.progress:
            done, total = update.progress.trials_done, update.progress.trials_total
            state.progress, state.detail = done / max(total, 1), f"{done} of {total} trials"
        return update

    def _react(self, reply: messages.Reply) -> None:
        match reply:
            case messages.Connected():
                self._on_connected(reply)
            case messages.PresenterReady():
                self._presenter_ready = True
            case messages.RunStarted(journal):
                self.journal = journal
                task, self._task = self._task, None
                if task and self._backend:
                    self._backend.tell_presenter(task)
            case messages.RunRefused(reason):
                self._task = None
                self._end_step("failed", reason)
            case messages.RunClosed(footer):
                self._save(footer)
            case messages.InstructionsEnded():
                self._end_step("done")
            case messages.PausedByFault(reason, orthosis) if self.current is not None:
                self.orthosis_fault = reason if orthosis else None
                self.steps[self.current].state = "paused"
                self._updates.append(Alert("error", f"Paused. {reason}"))

    def _on_connected(self, connected: messages.Connected) -> None:
        self._connected = connected
        if not self.plan.fast:
            prepare_worker()
        if self._backend and connected.simulator_port is not None:
            self._backend.tell_presenter(messages.FollowSimulator(connected.simulator_port))
        unwired = self.plan.rig.triggers.kind == "simulator" and not connected.sends_triggers
        if unwired and self.plan.paradigm:
            self._updates.append(Alert("warning", _NO_TRIGGERS))
        try:
            self._visit.check_source(connected.info)
        except MegbciError as error:
            self._fail(messages.Failed(str(error)))

    def _fail(self, failed: messages.Failed) -> None:
        restart = failed.crashed and self.ready and not self.plan.headless
        self._close_backend()
        if restart:
            self._open_backend()
            text = f"{failed.reason} What was recorded is kept; the rig is starting again."
            self._updates.append(Alert("error", text))
        else:
            self.failure = failed.reason
            self._updates += [Alert("error", failed.reason), Status()]

    def _save(self, footer: RunFooter) -> None:
        assert self.current is not None
        state = self.steps[self.current]
        journal, self.journal = self.journal, None

        def saved(path: Path) -> None:
            self._visit.add_run(path, state, footer)
            if footer.ending == "interrupted":
                self._end_step("failed", f"The run was interrupted, and is saved as {path.name}.")
            else:
                self._end_step("done", footer.result.headline if footer.result else path.name)

        state.state = "saving"
        self._start_job(saved, work.save_run, journal=journal)

    def _end_step(self, outcome: State, detail: str = "") -> None:
        if self.current is None:
            return
        state, self.current = self.steps[self.current], None
        state.state, state.detail, state.progress = outcome, detail, float(outcome == "done")
        if outcome == "failed":
            self._updates.append(Alert("error", detail))
        elif self.next_step is None and self.plan.paradigm and self.runs and not self._closed:
            self._start_job(self._visit.add_report, write_report, **self._visit.reporting())

    def _start_job(
        self, done: Callable[[Path], None], function: Callable[..., Path], **arguments: object
    ) -> None:
        self._job = (ThreadJob if self.plan.fast else Job)(function, **arguments), done

    def _drop_job(self) -> None:
        if self._job:
            self._job[0].cancel()
            self._job = None

    def _poll_job(self) -> None:
        if self._job is None:
            return
        job, done = self._job
        finished = job.poll()
        state = None if self.current is None else self.steps[self.current]
        if state:
            state.progress, state.detail = job.fraction, job.activity
        if not finished:
            return
        self._job = None
        if job.error is None:
            done(job.result)
        elif state is None:
            self._updates.append(Alert("error", f"The report was not written. {job.error}"))
        elif state.state == "saving":
            advice = f"The journal is kept: finish it with `megbci recover {self.plan.study}`."
            self._end_step("failed", f"{job.error} {advice}")
        else:
            self._end_step("failed", f"{job.error} The recordings are kept.")
