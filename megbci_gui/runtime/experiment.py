"""One subject's visit: the sequence of steps, over an engine and a presenter."""

import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne

from megbci_gui.analysis.report import write_report
from megbci_gui.config.build import make_task
from megbci_gui.core.control import Tuning
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime import protocol, work
from megbci_gui.runtime.jobs import CANCELLED, Job, ThreadJob, dismiss_workers, prepare_worker
from megbci_gui.runtime.messages import Alert, ScreenView, Status, Update, ViewData
from megbci_gui.runtime.plan import Plan, RunSummary, Summary, TrainedDecoder
from megbci_gui.runtime.stage import LiveStage, Stage
from megbci_gui.runtime.steps import State, StepState, check_recipe, plan_steps
from megbci_gui.runtime.virtual import VirtualStage
from megbci_gui.runtime.visit import Visit
from megbci_gui.storage.records import RunFooter
from megbci_gui.storage.study import nearest_existing

_NO_TRIGGERS = (
    "No triggers go out: the rig sends them to the simulator, and none is listening. Cues are "
    "placed by the fitted clock. To send triggers, name a port under [triggers] in a rig file."
)


class Experiment:
    """Call `poll` often and `close` once. Only `close` waits, and nothing waits for `poll`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.steps = plan_steps(plan)
        self.current: int | None = None
        self.failure: str | None = None
        self.orthosis_fault: str | None = None  # while it holds the run paused
        self.journal: Path | None = None  # of the run under way
        self.tuning = plan.paradigm.feedback if plan.paradigm else Tuning()
        self._visit = Visit(plan)
        self._updates: list[Update] = [Alert("info", text) for text in self._visit.notices]
        self._task: protocol.StartTask | None = None  # waits for its run to start
        self._job: tuple[Job | ThreadJob, Callable[[Path], None]] | None = None
        self._closed = False
        self._open_stage()

    @property
    def info(self) -> mne.Info | None:
        return self._connected.info if self._connected else None

    @property
    def ready(self) -> bool:
        return self._stage is not None and self._connected is not None and self._presenter_ready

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
        if self._stage and not (self.plan.fast and self._job):
            self._take(self._stage.poll())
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
        elif self._stage and (self._task or not self.plan.paradigm):
            self._task = None
            self._stage.tell_engine(protocol.Stop())
        elif self._stage:
            self._stage.tell_presenter(protocol.Stop())

    def note(self, text: str) -> None:
        """Store a note at this moment of the run."""
        if self._stage is None or self.journal is None:
            raise MegbciError("A note is stored with a run, and none is being recorded.")
        self._stage.tell_engine(protocol.Note(text, self._stage.now()))

    def set_tuning(self, tuning: Tuning) -> None:
        self.tuning = tuning
        if self._task:
            self._task = replace(self._task, tuning=tuning)
        if self._stage:
            self._stage.tell_presenter(tuning)

    def set_bads(self, names: Iterable[str]) -> None:
        """Mark channels bad in the runs to come, and leave them out of training."""
        self._visit.bads = tuple(names)
        if self._stage:
            self._stage.tell_engine(protocol.MarkBad(self._visit.bads))

    def arm(self, path: Path) -> None:
        """Choose the decoder of the next closed-loop run."""
        self._visit.arm(path, self.info)

    def close(self) -> None:
        """Stop, save the run under way, and leave no process behind."""
        self._closed = True
        self._close_stage()
        while self.current is not None and self.steps[self.current].state == "saving":
            self._poll_job()
            time.sleep(0.02)
        self._drop_job()
        dismiss_workers()

    def _open_stage(self) -> None:
        self._connected: protocol.Connected | None = None
        self._presenter_ready = self.plan.paradigm is None
        self._stage: Stage | None = (VirtualStage if self.plan.fast else LiveStage)(self.plan)
        self.set_bads(self._visit.bads)

    def _close_stage(self) -> None:
        stage, self._stage, self._task = self._stage, None, None
        if stage is None:
            return
        self._take(stage.close())
        if self.journal:  # The engine died with its journal open.
            self._save(RunFooter("interrupted"))
        elif self.current is not None and self._job is None:
            self._end_step("waiting")

    def _present(self, index: int, state: StepState) -> None:
        assert self._stage
        assert self._connected
        task = self._visit.task_order(index, state, self.tuning)
        if task and not task.recorded:
            self._stage.tell_presenter(task)
            return
        seconds = self.plan.record_seconds
        if task:
            seconds = (
                make_task(task.paradigm, index, task.seed, task.family).progress().seconds_left
            )
        self._task = task
        self._stage.tell_engine(self._visit.run_order(task, seconds, self._connected.simulated))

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
        if self._stage and self.current is not None and self.plan.paradigm and not self._job:
            if self._task:  # The presenter has not been given it yet.
                self._task = replace(self._task, paused=paused)
            self._stage.tell_presenter(protocol.SetPaused(paused))
            self.orthosis_fault = None
            self.steps[self.current].state = "paused" if paused else "running"

    def _take(self, replies: list[protocol.Reply]) -> None:
        for reply in replies:
            if isinstance(reply, ViewData | ScreenView | Status | Alert):
                self._updates.append(self._observe(reply))
            elif not isinstance(reply, protocol.Failed):
                self._react(reply)
        failures = [reply for reply in replies if isinstance(reply, protocol.Failed)]
        if failures and self._stage:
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

    def _react(self, reply: protocol.Reply) -> None:
        match reply:
            case protocol.Connected():
                self._on_connected(reply)
            case protocol.PresenterReady():
                self._presenter_ready = True
            case protocol.RunStarted(journal):
                self.journal = journal
                task, self._task = self._task, None
                if task and self._stage:
                    self._stage.tell_presenter(task)
            case protocol.RunRefused(reason):
                self._task = None
                self._end_step("failed", reason)
            case protocol.RunClosed(footer):
                self._save(footer)
            case protocol.InstructionsEnded():
                self._end_step("done")
            case protocol.PausedByFault(reason, orthosis) if self.current is not None:
                self.orthosis_fault = reason if orthosis else None
                self.steps[self.current].state = "paused"
                self._updates.append(Alert("error", f"Paused. {reason}"))

    def _on_connected(self, connected: protocol.Connected) -> None:
        self._connected = connected
        if not self.plan.fast:
            prepare_worker()
        if self._stage and connected.simulator_port is not None:
            self._stage.tell_presenter(protocol.FollowSimulator(connected.simulator_port))
        unwired = self.plan.rig.triggers.kind == "simulator" and not connected.sends_triggers
        if unwired and self.plan.paradigm:
            self._updates.append(Alert("warning", _NO_TRIGGERS))
        try:
            self._visit.check_source(connected.info)
        except MegbciError as error:
            self._fail(protocol.Failed(str(error)))

    def _fail(self, failed: protocol.Failed) -> None:
        restart = failed.crashed and self.ready and not self.plan.headless
        self._close_stage()
        if restart:
            self._open_stage()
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
