"""One subject's session: the sequence of steps, over an engine and a presenter.

`states.py` names its phases. Orders and replies move it between them; `poll` ends those of jobs.
"""

import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne

from megbci_gui.analysis.report import write_report
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Loop
from megbci_gui.decoding.files import load_decoder, write_decoder
from megbci_gui.decoding.stream.bad_channels import SURVEY_SECONDS
from megbci_gui.runtime import messages
from megbci_gui.runtime.jobs import (
    CANCELLED,
    Job,
    ProcessJob,
    ThreadJob,
    dismiss_workers,
    prepare_worker,
)
from megbci_gui.runtime.messages import Alert, ScreenView, Status, Update, ViewData
from megbci_gui.runtime.session import work
from megbci_gui.runtime.session.checks import (
    arming_cautions,
    check_decoder,
    check_source,
    plan_steps,
    staging_cautions,
)
from megbci_gui.runtime.session.conduct import Conduct
from megbci_gui.runtime.session.log import SessionLog
from megbci_gui.runtime.session.memory import Remembered, SubjectMemory, steps_done
from megbci_gui.runtime.session.orders import (
    for_today,
    rating_file,
    run_order,
    task_order,
    with_sham,
)
from megbci_gui.runtime.session.plan import (
    Plan,
    RunSummary,
    State,
    Summary,
    TrainedDecoder,
)
from megbci_gui.runtime.session.rig import RigLink
from megbci_gui.runtime.session.states import Activity, Phase, Saving
from megbci_gui.runtime.session.training import HeadStart, TrainingOrder, train_on_runs
from megbci_gui.storage.allocation import store_place
from megbci_gui.storage.bids import datatype_of
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.history import add_note, listing_fault
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.stimuli import store_stimuli
from megbci_gui.storage.study import decoder_path, editing, nearest_existing
from megbci_gui.tasks.pages import Prompt
from megbci_gui.tasks.rating import Answer

# Saving a long run takes two cores for seconds. Its samples are safe in the journal meanwhile.
_TRAINING_FIRST_SECONDS = 5.0
_NO_TRIGGERS = (
    "No triggers go out: the rig sends them to the simulator, and none is listening. Cues are "
    "placed by the fitted clock. To send triggers, name a port under [triggers] in a rig file."
)


class Session:
    """Call `poll` often and `close` once. Only `close` waits, and nothing waits for `poll`."""

    def __init__(self, plan: Plan) -> None:
        self.steps = plan_steps(plan)
        self.plan, self._assignment, alerts = for_today(plan)
        self._conduct = Conduct(self.plan)
        self.blind, paradigm = self._assignment.blind, plan.paradigm
        self.log = SessionLog(self.plan)
        self.runs: list[RunSummary] = []
        self.decoders: list[TrainedDecoder] = []
        self.armed: TrainedDecoder | None = None
        self.report: Path | None = None
        self.bads: tuple[str, ...] = ()
        self.feedback_settings = paradigm.feedback if paradigm else FeedbackSettings()
        self.failure: str | None = None
        self.orthosis_fault: str | None = None  # while it holds the run paused
        self.prompt: Prompt | None = None  # what the page that is up waits for
        self.activity = Activity()
        self.saving: Saving | None = None
        self._head_start = HeadStart()
        self._began = datetime.now(UTC).isoformat(timespec="milliseconds")
        self._n_tasks = 0
        self._updates: list[Update] = [*alerts]
        self._updates += [Alert("warning", text) for text in staging_cautions(self.plan)]
        self._closed = False
        if plan.restore:
            self._restore()
        if plan.decoder and not self.armed:
            self._arm(plan.decoder)
        self._conduct.claim()
        self._open_rig()

    @property
    def info(self) -> mne.Info | None:
        return self.rig.connected.info if self.rig.connected else None

    @property
    def ready(self) -> bool:
        return self.rig.ready

    @property
    def current(self) -> int | None:
        """The step under way or, if there is none, that whose run is being saved."""
        if self.activity.step is None and self.saving:
            return self.saving.run.step
        return self.activity.step

    @property
    def working(self) -> bool:
        """Whether a run is being saved, a decoder trained or the report written."""
        return bool(self.activity.job or self.saving)

    @property
    def next_step(self) -> int | None:
        left = [index for index, state in enumerate(self.steps) if not state.is_over]
        if self.saving and self.saving.run.ending == "complete" and self.saving.run.step in left:
            left.remove(self.saving.run.step)
        return min(left, default=None)

    @property
    def fault(self) -> str | None:
        """Why the rig or a step has failed, if one has."""
        failed = (state.detail for state in self.steps if state.state == "failed")
        return self.failure or next(failed, None)

    def summary(self) -> Summary:
        """The runs, the armed decoder, the report and any failure so far."""
        return Summary(tuple(self.runs), self.armed, self.report, self.failure)

    def can_start(self, index: int | None) -> bool:
        """Whether what is under way leaves room for this step."""
        if index is None or self.activity.step is not None:
            return False
        if self.saving:
            is_plain = (self.saving.run.loop, self.saving.run.ending) == ("open", "complete")
            return is_plain and not (self.steps[index].records or self.plan.checks_decoder)
        return True

    def poll(self) -> list[Update]:
        """Move on, and return what there is to show."""
        # Virtual time stands still during a job, so that a seed always gives the same session.
        if not (self.plan.fast and self.working):
            self._take(self.rig.poll())
        is_training = self._head_start.poll() or self.activity.phase is Phase.TRAINING
        saving = self.saving
        if saving and saving.job:
            if self._has_ended(saving.job, saving.run.step):
                self._on_saved(saving, saving.job)
        elif saving and not (is_training and time.monotonic() < saving.due):
            self.saving = replace(saving, job=self._job(work.save_run, journal=saving.journal))
        if self.activity.job and self._has_ended(self.activity.job, self.activity.step):
            self._on_job_ended(self.activity.job)
        updates, self._updates = self._updates, []
        for update in updates:
            if isinstance(update, Alert):
                self.log.write(update.level, update.text, update.traceback)
        return updates

    def start(self, index: int | None = None) -> None:
        """Start or repeat a step, by default the next. In a visit, any other needs a reason."""
        index = self.next_step if index is None else index
        if index is None or not self.can_start(index):
            raise MegbciError("No step can start: all are done, or one is still under way.")
        state = self.steps[index]
        if state.step.kind != "train" and not self.ready:
            raise MegbciError(self.failure or "The source and the screen are not ready yet.")
        with self._conduct.starting(self.steps, index, self.next_step):
            self._become_idle()  # Only a report can be under way, and it will be out of date.
            if state.step.kind == "train":
                order = TrainingOrder.of(self.plan, self._runs_so_far, self.bads)
                job = self._head_start.take(order) or self._job(train_on_runs, order=order)
                self._enter(Activity(Phase.TRAINING, index, job=job))
            else:
                self._present(index)
            self.log.write("info", f"Step {index + 1} starts: {state.title or state.step.kind}")
            state.state, state.detail, state.progress = "running", "", 0.0

    def pause(self) -> None:
        """Pause the task. The recording goes on, and the hand opens."""
        self._set_paused(True)

    def resume(self) -> None:
        """Go on after a pause, repeating the trial that it cut."""
        self._set_paused(False)

    def toggle_pause(self) -> None:
        """Pause or resume the step under way."""
        if self.current is not None:
            self._set_paused(self.steps[self.current].state != "paused")

    def stop(self) -> None:
        """End the run early and save it, or cancel training."""
        match self.activity.phase:
            case Phase.TRAINING:
                self._end_step("waiting", CANCELLED)
            case Phase.OPENING:
                self.activity = replace(self.activity, task=None)
                self.rig.tell_engine(messages.Stop())
            case Phase.RECORDING if not self.plan.paradigm:
                self.rig.tell_engine(messages.Stop())
            case Phase.RECORDING | Phase.INSTRUCTING:
                self.rig.tell_presenter(messages.Stop())

    def go_on(self, option: int | None = None) -> None:
        """Leave a page that waits; or answer its question for the subject, with None passing."""
        if self.prompt and self.activity.step is not None:
            self.rig.tell_presenter(messages.Entry(self.activity.step, self.prompt.number, option))

    def note(self, text: str) -> None:
        """Store a note at this moment of the run or, between runs, with the subject."""
        if self.activity.phase is Phase.RECORDING:
            self.rig.note(text)
        else:
            add_note(self.plan.study, self.plan.subject, self.plan.session, text)

    def set_feedback_settings(self, feedback_settings: FeedbackSettings) -> None:
        """Change the feedback at once."""
        with self._conduct.changing(self.feedback_settings, feedback_settings):
            self._conduct.note_changes(self.feedback_settings, feedback_settings)
            self.feedback_settings = feedback_settings
            self._change_waiting_task(feedback_settings=feedback_settings)
            self.rig.tell_presenter(feedback_settings)

    def set_bads(self, names: Iterable[str]) -> None:
        """Mark channels bad in the runs to come, and leave them out of training."""
        self.bads = tuple(names)
        self._remember()
        self.rig.tell_engine(messages.MarkBad(self.bads))
        self._begin_training_early()

    def arm(self, path: Path) -> None:
        """Choose the decoder of the next closed-loop run."""
        self._conduct.check_arming()
        self._take_up(path)

    def close(self) -> None:
        """Stop, save the run under way, and leave no process behind."""
        self._closed = True
        self._close_rig()
        self._head_start.drop()
        if self.activity.step is not None:
            self._end_step("done" if self.activity.phase is Phase.CHECKING else "waiting")
        self._become_idle()
        while self.saving:
            time.sleep(0.02)
            self._updates = self.poll()
        dismiss_workers()
        self._conduct.release()
        self._updates = self.poll()  # so that the last alerts reach the log

    # The decoder, and what is remembered of it

    def _take_up(self, path: Path) -> None:
        self._arm(path, self.info)
        self._remember()
        self._compare_head()

    def _arm(self, path: Path, source: mne.Info | None = None) -> None:
        if self.plan.paradigm is None:
            raise MegbciError("A recording with no task has no use for a decoder.")
        known = next((trained for trained in self.decoders if trained.path == path), None)
        trained = known or TrainedDecoder(path, load_decoder(path), self.blind)
        check_decoder(self.plan.paradigm, trained.decoder, path)
        if source is not None:
            trained.decoder.start(source)
        if known is None:
            self.decoders.append(trained)
        self.armed = trained
        self._updates += [
            Alert("warning", t) for t in arming_cautions(self.plan, trained, self.bads)
        ]
        if forecast := trained.forecast:
            self._updates.append(Alert("info", forecast.summary(self.feedback_settings.bias)))

    def _compare_head(self) -> None:
        if self.armed:
            self.rig.tell_engine(messages.CompareHead(self.armed.decoder.dev_head_t))

    def _remember(self) -> None:
        decoder = self.armed.path if self.armed else None
        try:
            settings = Remembered(self.bads, decoder, self.feedback_settings)
            SubjectMemory(self.plan).store(settings)
        except MegbciError as error:
            self._updates.append(Alert("warning", f"The settings are not stored. {error}"))

    def _store_visit(self) -> None:
        # A run that the program's closing cut short is offered again.
        done = [
            index
            for index, state in enumerate(self.steps)
            if state.state == "done" or (state.is_over and not self._closed)
        ]
        decoder = self.armed.path if self.armed else None
        try:
            self._conduct.store(done, decoder, self.feedback_settings)
        except MegbciError as error:
            self._updates.append(Alert("error", f"The visit's record is not stored. {error}"))

    def _restore(self) -> None:
        memory, is_visit = SubjectMemory(self.plan), self.plan.visit is not None
        self.runs = memory.todays_runs()
        try:
            self.bads, decoder, feedback_settings = memory.todays_settings()
            if decoder and self.runs and not is_visit:  # A visit's plan has its own.
                self.feedback_settings = feedback_settings or self.feedback_settings
                self._arm(decoder)
        except MegbciError as error:
            self._updates.append(Alert("warning", f"The last settings are not restored. {error}"))
        done = steps_done(self.steps, self.runs, self.armed is not None)
        for state in self._conduct.steps_done(self.steps) if is_visit else done:
            state.state, state.detail, state.progress = "done", "Done before the restart", 1.0
        if self.runs or self.bads:
            decoder = self.armed.path if self.armed else self.plan.decoder
            name = f"the decoder {decoder.name}" if decoder else "no decoder"
            kept = f"{len(self.runs)} runs, {len(self.bads)} bad channels and {name}"
            self._updates.append(Alert("info", f"This session goes on: {kept}."))

    # Training, which begins with its run so that the subject need not wait for it

    @property
    def _is_long_run(self) -> bool:
        """Whether the run under way outlasts the survey, and so has something to read ahead."""
        return self.activity.seconds > SURVEY_SECONDS

    def _begin_training_early(self) -> None:
        step, journal = self.activity.step, self.activity.journal
        if step is None or journal is None or self.plan.checks_decoder:
            return
        kinds = [state.step.kind for state in self.steps[step:] if not state.step.is_page]
        if kinds[:2] == ["open", "train"] and (self._is_long_run or not self.plan.fast):
            runs = [*self.runs, self._run_to_be(step, journal, "complete")]
            with suppress(MegbciError):  # It will come up again, when training is asked for.
                self._head_start.begin(TrainingOrder.of(self.plan, runs, self.bads))
            if not self.plan.fast:
                prepare_worker()  # to save the run

    @property
    def _runs_so_far(self) -> list[RunSummary]:
        return [*self.runs, self.saving.run] if self.saving else self.runs

    def _run_to_be(self, step: int, journal: Path, ending: str) -> RunSummary:
        paths, state = RunPaths.of_folder(journal.parent), self.steps[step]
        assert paths is not None
        calibration = None
        if self.plan.paradigm and state.step.is_aside:
            calibration = self.plan.paradigm.for_step(step).task.kind
        loop: Loop = "closed" if state.step.kind == "closed" else "open"
        if self.rig.connected:
            paths = replace(paths, datatype=datatype_of(self.rig.connected.info))
        return RunSummary(paths.fif(), loop, ending=ending, step=step, calibration=calibration)

    # The rig

    def _open_rig(self) -> None:
        self.rig = RigLink(self.plan)
        self.rig.tell_engine(messages.MarkBad(self.bads))
        self._compare_head()

    def _close_rig(self) -> None:
        self._take(self.rig.close())
        if self.activity.phase is Phase.RECORDING:  # The engine died with its journal open.
            self._save("interrupted")
        elif self.activity.phase in (Phase.INSTRUCTING, Phase.OPENING):
            self._end_step("waiting")

    def _present(self, index: int) -> None:
        plan, task, seconds = self.plan, None, self.plan.record_seconds
        assert self.rig.connected
        if plan.paradigm:
            task = task_order(plan, index, self._n_tasks + 1, self.armed, self.feedback_settings)
            task = with_sham(task, self._assignment, self.runs)
            self._n_tasks += 1
        store_stimuli(plan.study, plan.stimuli)
        self.rig.guide_to(None)
        simulated = self.rig.connected.simulated
        if task and not task.recorded:
            rating = rating_file(plan, index, self._runs_so_far, self._began, simulated)
            self._enter(Activity(Phase.INSTRUCTING, index, rating=rating))
            self.rig.tell_presenter(task)
            return
        if task:
            whole_task = make_task(task.paradigm, index, task.seed, task.output_type)
            seconds = whole_task.progress().seconds_left
        order = run_order(
            plan, task, seconds, simulated, self.armed, self._began, self.bads, self.blind
        )
        self._head_start.drop()
        self._enter(Activity(Phase.OPENING, index, task, seconds))
        self.rig.tell_engine(order)

    def _change_waiting_task(self, **changes: Any) -> None:
        if self.activity.task:  # The presenter has not been given it yet.
            self.activity = replace(self.activity, task=replace(self.activity.task, **changes))

    def _set_paused(self, paused: bool) -> None:
        step = self.activity.step
        if step is not None and self.plan.paradigm and not self.activity.job:
            self._change_waiting_task(paused=paused)
            self.rig.tell_presenter(messages.SetPaused(paused))
            self.orthosis_fault = None
            self.steps[step].state = "paused" if paused else "running"

    def _take(self, replies: list[messages.Reply]) -> None:
        for reply in replies:
            if isinstance(reply, ViewData | ScreenView | Status | Alert):
                self._updates.append(self._observe(reply))
            else:
                self._react(reply)
        failures = [reply for reply in replies if isinstance(reply, messages.Failed)]
        if failures and self.rig.is_open:
            self._fail(failures[0])

    def _observe(self, update: Update) -> Update:
        """Follow a run's progress, and add the disk's to the engine's status."""
        if self.activity.phase is Phase.RECORDING and self.activity.step is not None:
            state = self.steps[self.activity.step]
            if isinstance(update, Status) and update.recording and not self.plan.paradigm:
                state.progress = min(1.0, update.recorded_seconds / self.plan.record_seconds)
            elif isinstance(update, ScreenView) and update.progress:
                done, total = update.progress.trials_done, update.progress.trials_total
                state.progress, state.detail = done / max(total, 1), f"{done} of {total} trials"
        if isinstance(update, ScreenView) and self.activity.phase is Phase.INSTRUCTING:
            self.prompt = update.prompt
        if isinstance(update, Status):
            with suppress(OSError):
                folder = nearest_existing(self.plan.study)
                return replace(update, disk_free_bytes=shutil.disk_usage(folder).free)
        return update

    def _react(self, reply: messages.Reply) -> None:
        phase, step = self.activity.phase, self.activity.step
        match reply:
            case messages.Connected() if self.rig.is_open:
                self._on_connected(reply)
            case messages.RunStarted(journal):
                task = self.activity.task
                self._enter(Activity(Phase.RECORDING, step, None, self.activity.seconds, journal))
                self.log.open()
                self._store_visit()
                if not self._store_place():
                    self.rig.tell_engine(messages.Stop())
                elif task and self.rig.is_open:
                    self.rig.tell_presenter(task)
                    self._begin_training_early()
            case messages.RunRefused(reason):
                self._end_step("failed", reason)
            case messages.RunClosed(footer):
                self._save(footer.ending)
            case messages.ExperimenterKey("F5") if self.prompt and not self.prompt.options:
                self.go_on()
            case messages.ExperimenterKey("F6"):
                self.toggle_pause()
            case messages.ExperimenterKey("F8"):
                self.stop()
            case messages.Answered(answers):
                self._store_answers(answers)
            case messages.InstructionsEnded(cut) if phase is Phase.INSTRUCTING and step is not None:
                self._end_step("stopped" if cut else "done", self.steps[step].detail)
            case messages.PausedByFault(reason, orthosis) if step is not None:
                self.orthosis_fault = reason if orthosis else None
                self.steps[step].state = "paused"
                self._updates.append(Alert("error", f"Paused. {reason}"))

    def _store_place(self) -> bool:
        """A place in the allocation is taken by a run that has begun, and by nothing less."""
        try:
            if self._assignment.place:
                with editing(self.plan.study):
                    store_place(self.plan.study, self.plan.subject, self._assignment.place)
        except MegbciError as error:
            self.failure = f"The run is stopped, since its subject cannot be allocated. {error}"
            self._updates.append(Alert("error", self.failure))
            return False
        self._assignment = replace(self._assignment, place=None)
        return True

    def _store_answers(self, answers: Sequence[Answer]) -> None:
        rating, step = self.activity.rating, self.activity.step
        if rating is None or step is None:
            return
        given = [f"{a.name}: {'none' if a.value is None else a.value}" for a in answers]
        self.steps[step].detail = ", ".join(given)
        try:
            rating.write(answers)
        except MegbciError as error:
            text = f"The answers are not stored, so note them down: {', '.join(given)}. {error}"
            self._updates.append(Alert("error", text))

    def _on_connected(self, connected: messages.Connected) -> None:
        if not self.plan.fast:
            prepare_worker()
        unwired = self.plan.rig.triggers.kind == "simulator" and not connected.sends_triggers
        if unwired and self.plan.paradigm:
            self._updates.append(Alert("warning", _NO_TRIGGERS))
        try:
            check_source(self.plan, self.armed, connected.info)
        except MegbciError as error:
            self._fail(messages.Failed(str(error)))

    def _fail(self, failed: messages.Failed) -> None:
        restart = failed.crashed and self.ready and not self.plan.headless
        if failed.crashed:
            self.log.open()
        self._close_rig()
        if restart:
            self._open_rig()
            text = f"{failed.reason} What was recorded is kept; the rig is starting again."
            self._updates.append(Alert("error", text, failed.traceback))
        else:
            self.failure = failed.reason
            self._updates += [Alert("error", failed.reason, failed.traceback), Status()]

    # From one phase to the next

    def _enter(self, activity: Activity) -> None:
        self.activity, self.prompt = self.activity.then(activity), None

    def _become_idle(self) -> None:
        if self.activity.job:
            self.activity.job.cancel()
        if self.activity.phase is not Phase.IDLE:
            self._enter(Activity())

    def _save(self, ending: str) -> None:
        step, journal = self.activity.step, self.activity.journal
        assert step is not None
        assert journal is not None
        due = time.monotonic() + _TRAINING_FIRST_SECONDS * self._is_long_run
        self._become_idle()
        if ending == "interrupted":  # Its journal may never be closed.
            self._head_start.drop()
        run = self._run_to_be(step, journal, ending)
        self.saving = Saving(run, journal, self.steps[step].progress, due)
        self.steps[step].state = "saving"

    def _on_saved(self, saving: Saving, job: Job) -> None:
        self.saving, step, error = None, saving.run.step, job.error
        if error is not None:
            self._head_start.drop()
            if self.activity.phase is Phase.TRAINING:  # Its journal may never be closed.
                self._end_step("waiting")
            if saving.journal.exists():
                error += f" The journal is kept: finish it with `megbci recover {self.plan.study}`."
            self._set_outcome(step, "failed", error)
            return
        stored = open_run(job.result)
        assert stored is not None
        run = RunSummary.of(stored, Blind(self.blind))
        self._updates += [Alert("info", text) for text in self._conduct.remarks_on(run, self.runs)]
        self.runs.append(run)
        if fault := listing_fault(self.plan.study):
            self._updates.append(Alert("warning", fault))
        if stored.header.gave_feedback and self.feedback_settings.fade_trials:
            n_trials = len(stored.shown_outcomes())
            self.feedback_settings = self.feedback_settings.going_on_from(n_trials)
        if self.armed:
            self._remember()
        if run.result and run.result.never_decoded:
            never = " or ".join(run.result.never_decoded)
            self._updates.append(Alert("warning", f"The decoder never chose {never}. Retrain it."))
        is_check = [state.step.kind for state in self.steps[step : step + 2]] == ["open", "train"]
        if saving.run.ending == "interrupted":
            text = f"The run was interrupted, and is saved as {run.path.name}."
            self._set_outcome(step, "failed", text)
        elif self.plan.checks_decoder and is_check and self.armed and not self._closed:
            files = {"run": run.path, "decoder": self.armed.path}
            check = self._job(work.check_decoder_on, blind=self.blind, **files)
            self._enter(Activity(Phase.CHECKING, step, job=check))
        elif saving.run.ending == "stopped":
            self._set_outcome(step, "stopped", f"Stopped early. {run.headline}", saving.share_done)
        else:
            self._set_outcome(step, "done", run.headline)

    def _on_job_ended(self, job: Job) -> None:
        match self.activity.phase, job.error:
            case Phase.REPORTING, None:
                self._become_idle()
                self._add_report(job.result)
            case Phase.REPORTING, _:
                self._become_idle()
                self._updates.append(Alert("error", f"The report was not written. {job.error}"))
            case Phase.TRAINING, None:
                self._on_trained(job.result)
            case Phase.CHECKING, None:
                works, text = job.result
                for later in self.steps:
                    if later.step.kind == "train":
                        later.state, later.detail = (
                            ("done", "Not needed") if works else ("waiting", "")
                        )
                self._updates.append(Alert("info" if works else "warning", text))
                self._end_step("done", text)
            case _:
                self._end_step("failed", f"{job.error} The recordings are kept.")

    def _on_trained(self, content: bytes) -> None:
        plan = self.plan
        assert plan.paradigm is not None
        try:
            path = write_decoder(
                content, decoder_path(plan.study, plan.subject, plan.paradigm.recipe)
            )
            self.decoders.append(trained := TrainedDecoder(path, load_decoder(path), self.blind))
            self._updates += [Alert("info", text) for text in trained.decoder.validation.notices]
            self._take_up(path)
        except MegbciError as error:
            self._end_step("failed", f"{error} The recordings are kept.")
        else:
            self._end_step("done", trained.headline)

    def _add_report(self, path: Path) -> None:
        self.report = path

    def _end_step(self, outcome: State, detail: str = "") -> None:
        step = self.activity.step
        self._become_idle()
        if step is not None:
            self._set_outcome(step, outcome, detail)

    def _set_outcome(self, step: int, outcome: State, detail: str, share: float = 0.0) -> None:
        state = self.steps[step]
        state.state, state.detail = outcome, detail
        state.progress = 1.0 if outcome == "done" else share
        self.log.write("info", f"The step is {outcome}. {detail}")
        if outcome == "failed":
            self._updates.append(Alert("error", detail))
        if state.is_over:
            self._store_visit()
        is_over = self.current is None and self.next_step is None and self.plan.paradigm
        if is_over and self.runs and not self._closed:
            self._start_report()

    def _start_report(self) -> None:
        paths, decoder = [run.path for run in self.runs], self.armed and self.armed.path
        job = self._job(write_report, paths=paths, decoder_file=decoder)
        self._enter(Activity(Phase.REPORTING, job=job))

    def _job(self, function: Callable[..., object], **arguments: object) -> Job:
        return (ThreadJob if self.plan.fast else ProcessJob)(function, **arguments)

    def _has_ended(self, job: Job, step: int | None) -> bool:
        """Poll a job, and show its progress on its step."""
        ended = job.poll()
        if step is not None and job.activity:
            self.steps[step].progress, self.steps[step].detail = job.fraction, job.activity
        if ended and job.traceback:
            self.log.write("error", "A job failed.", job.traceback)
        return ended
