"""An experiment under way, with what the console keeps track of beside it."""

from dataclasses import replace
from pathlib import Path

from megbci_gui.console.models.guidance import guidance, training_step
from megbci_gui.console.models.live import LiveModel
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.messages import Alert, ScreenView, Status, Update
from megbci_gui.runtime.session.plan import Plan, Summary
from megbci_gui.tasks.base import TaskProgress


class Visit:
    """With `autorun`, each step starts by itself until one fails or is stopped."""

    def __init__(self, plan: Plan, autorun: bool = False) -> None:
        from megbci_gui.runtime.session.session import Session

        self.plan = plan
        self.experiment = Session(plan)
        self.autorun = autorun
        self.live: LiveModel | None = None
        self.progress: TaskProgress | None = None
        self.run_of: dict[int, Path] = {}  # each step's latest run
        self.task_runs: list[Path] = []  # all but calibrations
        self._status = Status()
        self._n_runs = 0
        self._report: Path | None = None
        self._n_reported = 0
        self._last_step = 0
        self._refit_due = False

    @property
    def step_kind(self) -> str | None:
        current = self.experiment.current
        return None if current is None else self.experiment.steps[current].step.kind

    @property
    def has_screen(self) -> bool:
        return self.plan.paradigm is not None and not (self.plan.headless or self.plan.fast)

    @property
    def report_due(self) -> bool:
        """Whether the task has been run, and the last run is in no report."""
        has_task = self.plan.paradigm is not None and bool(self.task_runs)
        return has_task and self._n_reported < self._n_runs

    @property
    def recording(self) -> bool:
        return self.experiment.journal is not None

    @property
    def gathers_training_data(self) -> bool:
        current = self.experiment.current
        if current is None or self.plan.paradigm is None:
            return False
        step = self.experiment.steps[current].step
        return step.kind == "open" and not step.calibration

    @property
    def armed(self) -> Path | None:
        return None if self.experiment.armed is None else self.experiment.armed.path

    @property
    def over(self) -> bool:
        """Whether nothing is under way, and nothing is left that could start."""
        experiment = self.experiment
        if experiment.current is not None or experiment.working:
            return False
        return self.failure is not None or experiment.next_step is None

    @property
    def failure(self) -> str | None:
        return self.experiment.fault

    @property
    def suspects(self) -> dict[str, str]:
        """The flagged channels that are not yet marked bad, and what is wrong with each."""
        bads = frozenset() if self.live is None else self.live.bads
        return {name: why for name, why in self._status.suspect_channels if name not in bads}

    @property
    def can_refit(self) -> bool:
        return self.armed is not None and training_step(self.experiment) is not None

    def poll(self) -> list[Update]:
        self._note_step()
        updates = self.experiment.poll()
        self._note_files()
        self._follow(updates)
        try:
            self._start_what_is_due()
        except MegbciError as error:
            self.autorun = False
            updates.append(Alert("error", str(error)))
        return updates

    def close(self) -> Summary:
        """Save any run under way, and let go of the rig."""
        from megbci_gui.runtime.session.unattended import STOPPED

        finished = self.experiment.next_step is None
        self._note_step()
        self.experiment.close()
        self._note_files()
        failure = self.failure or (None if finished else STOPPED)
        return replace(self.experiment.summary(), failure=failure)

    def stop(self) -> None:
        self.autorun = False
        self.experiment.stop()

    def retrain(self) -> None:
        self.experiment.start(training_step(self.experiment))

    def set_bads(self, names: frozenset[str]) -> None:
        assert self.live is not None
        self.live.bads = names
        self.experiment.set_bads(sorted(names))

    def drop_suspects(self) -> None:
        """Mark the flagged channels bad, and refit the decoder as soon as nothing is running."""
        assert self.live is not None
        self.set_bads(self.live.bads.union(self.suspects))
        self._refit_due = self.can_refit

    def _follow(self, updates: list[Update]) -> None:
        experiment = self.experiment
        if self.live is None and experiment.info is not None:
            self.live = self._live_model()
        if self.live is not None and experiment.armed is not None:
            self.live.output_names = tuple(experiment.armed.decoder.outputs)
        for update in updates:
            if isinstance(update, Status):
                self._status = update
            elif isinstance(update, ScreenView):
                self.progress = update.progress
        if experiment.current is None:
            self.progress = None

    def _note_step(self) -> None:
        if self.experiment.current is not None:
            self._last_step = self.experiment.current

    def _note_files(self) -> None:
        experiment = self.experiment
        if len(experiment.runs) > self._n_runs:
            self._n_runs = len(experiment.runs)
            self.run_of[self._last_step] = experiment.runs[-1].path
            if not experiment.steps[self._last_step].step.calibration:
                self.task_runs.append(experiment.runs[-1].path)
        if experiment.report != self._report:
            self._report, self._n_reported = experiment.report, self._n_runs

    def _live_model(self) -> LiveModel:
        paradigm = self.plan.paradigm
        hand = None if paradigm is None else paradigm.hand
        live = LiveModel(self.experiment.info, hand, self.plan.rig.stream.trigger_channel)
        if paradigm is not None:
            live.bads |= set(paradigm.cleaning.bad_channels)
        return live

    def _start_what_is_due(self) -> None:
        advice = guidance(self.experiment)
        if self._refit_due and advice.idle:
            self._refit_due = False
            self.retrain()
        elif self.autorun and advice.action == "start" and self.failure is None:
            self.experiment.start()
