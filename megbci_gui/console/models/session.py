"""A session with somebody at the console: live views, steps that start by themselves, refits."""

from dataclasses import replace
from pathlib import Path

from megbci_gui.console.models.guidance import Guidance
from megbci_gui.console.models.live import LiveModel
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.reasons import because
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.geometry import head_position
from megbci_gui.runtime.messages import (
    Alert,
    KeyPressed,
    KeysHeld,
    ScreenView,
    Status,
    Update,
    ViewData,
)
from megbci_gui.runtime.session.orders import is_chosen
from megbci_gui.runtime.session.plan import Plan, RunSummary, Summary
from megbci_gui.runtime.session.session import Session
from megbci_gui.runtime.session.unattended import STOPPED
from megbci_gui.simulation.options import is_keyboard_subject
from megbci_gui.storage.history import session_of, stored_runs, write_mark
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.reading import open_recording
from megbci_gui.tasks.base import TaskProgress


class ConsoleSession(Session):
    """With `autorun`, each step starts by itself until one fails or is stopped."""

    def __init__(self, plan: Plan, autorun: bool = False) -> None:
        self.autorun = autorun
        self.live: LiveModel | None = None
        self.progress: TaskProgress | None = None
        self.run_of: dict[int, RunSummary] = {}  # each step's latest run
        self.chosen: dict[Path, bool] = {}  # whether training takes each run
        self.suggested: int | None = None  # the step to repeat, when none is left
        self.has_keyboard_subject = is_keyboard_subject(plan.rig.source)
        self.held_keys = 0  # that subject's buttons, as the console sees them
        self._status = Status()
        self._n_reported = 0
        self._refit_due = False
        super().__init__(plan)
        self._n_runs = self._n_reported = len(self.runs)
        self.read_marks()

    @property
    def step_kind(self) -> str | None:
        return None if self.current is None else self.steps[self.current].step.kind

    @property
    def has_screen(self) -> bool:
        return not (self.plan.headless or self.plan.fast)

    @property
    def task_runs(self) -> list[Path]:
        """The runs that are chosen for training."""
        return [run.path for run in self.runs if self.chosen.get(run.path) and not run.calibration]

    @property
    def report_due(self) -> bool:
        """Whether the task has been run, and the last run is in no report."""
        has_task = self.plan.paradigm is not None and not all(r.calibration for r in self.runs)
        return has_task and self._n_reported < len(self.runs)

    @property
    def recording(self) -> bool:
        return self.journal is not None

    @property
    def journal(self) -> Path | None:
        return self.activity.journal

    @property
    def gathers_training_data(self) -> bool:
        if self.current is None or self.plan.paradigm is None:
            return False
        step = self.steps[self.current].step
        return step.kind == "open" and not step.calibration

    @property
    def armed_path(self) -> Path | None:
        return self.armed.path if self.armed else None

    @property
    def over(self) -> bool:
        """Whether nothing is under way, and nothing is left that could start."""
        if self.current is not None or self.working:
            return False
        return self.fault is not None or self.next_step is None

    @property
    def suspects(self) -> dict[str, str]:
        """The flagged channels that are not yet marked bad, and what is wrong with each."""
        bads = frozenset() if self.live is None else self.live.bads
        return {name: why for name, why in self._status.suspect_channels if name not in bads}

    @property
    def can_refit(self) -> bool:
        return self.armed is not None and self.training_step is not None

    @property
    def knows_the_head(self) -> bool:
        return bool(self._status.head)

    @property
    def training_step(self) -> int | None:
        """The step that retrains on all the data so far, once there are any."""
        steps = [i for i, state in enumerate(self.steps) if state.step.kind == "train"]
        return steps[0] if steps and self.runs else None

    def guidance(self) -> Guidance:
        """What the experimenter should do next."""
        if self.current is not None:
            return self._guidance_during(self.current)
        if self.failure is not None:
            return Guidance("set up", "Back to set-up")
        if not self.ready:
            return Guidance("wait", "Connecting…")
        if self.next_step is not None:
            return Guidance("start", f"Start: {self.steps[self.next_step].title}", idle=True)
        if self.suggested is not None:
            return Guidance("start", f"Repeat: {self.steps[self.suggested].title}", idle=True)
        if self.runs and not self.blind:
            return Guidance("replay", "Replay the last run", idle=True)
        return Guidance("set up", "Back to set-up", idle=True)

    def _guidance_during(self, index: int) -> Guidance:
        step = self.steps[index]
        if step.state == "paused":
            return Guidance("resume", "Resume", can_stop=True)
        if self.prompt and self.prompt.options:
            return Guidance("wait", "Waiting for the answer…", can_stop=True)
        if self.prompt:
            whose = "Go on for the subject" if self.prompt.waits_for == "button" else "Go on"
            return Guidance("go on", whose, can_stop=True)
        following = self.next_step
        if following is not None and self.ready and self.can_start(following):
            return Guidance("start", f"Start: {self.steps[following].title}")
        if step.state == "saving":
            return Guidance("wait", "Saving the run…")
        if step.step.kind == "train":
            return Guidance("wait", "Training…", can_stop=True)
        if step.step.is_page:
            what = "instructions" if step.step.kind == "instructions" else f"the {step.step.kind}"
            return Guidance("wait", f"Showing {what}…", can_stop=True)
        return Guidance("wait", "Recording…", can_pause=True, can_stop=True)

    def poll(self) -> list[Update]:
        updates = super().poll()
        if len(self.runs) > self._n_runs:
            self._n_runs, self.run_of[self.runs[-1].step] = len(self.runs), self.runs[-1]
            self.read_marks()
        if self._closed:
            return updates
        self._follow(updates)
        try:
            self._start_what_is_due()
        except MegbciError as error:
            self.autorun = False
            updates.append(Alert("error", str(error)))
        if self.blind:  # Beside the subject's screen, the decoder's output would give a sham away.
            return [replace(u, outputs=()) if isinstance(u, ViewData) else u for u in updates]
        return updates

    def start(self, index: int | None = None) -> None:
        super().start(self.suggested if index is None and self.next_step is None else index)
        assert self.current is not None
        self.suggested = None
        if self.steps[self.current].records and self.live:
            self.live.averages.clear()
        elif self.step_kind == "train":  # A new decoder is there to be used.
            closed = (i for i, state in enumerate(self.steps) if state.step.kind == "closed")
            self.suggested = next((i for i in closed if i > self.current), None)

    def finish(self) -> Summary:
        """Save any run under way, and let go of the rig."""
        finished = self.next_step is None
        self.close()
        return replace(self.summary(), failure=self.fault or (None if finished else STOPPED))

    def stop(self) -> None:
        self.autorun = False
        super().stop()

    def press(self, key: str) -> None:
        """Pass on a key of the subject's button box that was typed into the console."""
        self.rig.tell_presenter(KeyPressed(key))

    def hold_keys(self, buttons: int) -> None:
        """Pass on the buttons that a subject at the keyboard is holding in the console."""
        if buttons != self.held_keys:
            self.held_keys = buttons
            self.rig.tell_presenter(KeysHeld(buttons))

    def retrain(self) -> None:
        """Start a training step on the chosen runs."""
        self.start(self.training_step)

    def mark_bad(self, names: frozenset[str]) -> None:
        """Replace the set of bad channels."""
        assert self.live is not None
        self.live.bads = names
        self.set_bads(sorted(names))

    def drop_suspects(self) -> None:
        """Mark the flagged channels bad, and refit the decoder as soon as nothing is running."""
        assert self.live is not None
        self.mark_bad(self.live.bads.union(self.suspects))
        self._refit_due = self.can_refit

    def toggle_mark(self, run: RunSummary) -> None:
        """Take a run out of training, or put it back."""
        write_mark(run.path, "bad" if self.chosen[run.path] else "good")
        self.read_marks()

    def read_marks(self) -> None:
        """Read from the study which runs are chosen for training."""
        self.chosen = {run.path: is_chosen(run, self.runs) for run in self.runs}

    def head_targets(self) -> dict[str, FloatArray | Path]:
        """Where the head can be guided to, by name: a position, or the run that began there."""
        targets: dict[str, FloatArray | Path] = {}
        if self.armed and self.armed.decoder.dev_head_t is not None:
            targets["As in the decoder's training"] = self.armed.decoder.dev_head_t
        for run in stored_runs(self.plan.study, self.plan.subject):
            targets.setdefault(f"As at the start of session {session_of(run)}", run.path)
        for own in self.runs[1:]:
            paths = RunPaths.of_fif(own.path)
            targets[f"As at the start of {paths.stem if paths else own.path.name}"] = own.path
        return targets

    def guide_head(self, target: FloatArray | Path | None) -> None:
        """Guide the head to a run's position, or to a 4 x 4 device-to-head transform."""
        if isinstance(target, Path):
            name, target = target.name, head_position(open_recording(target).info)
            if target is None:
                raise MegbciError(f"{name} has no head position. Choose another run.")
        self.rig.guide_to(target)

    def _add_report(self, path: Path) -> None:
        super()._add_report(path)
        self._n_reported = len(self.runs)

    def _follow(self, updates: list[Update]) -> None:
        if self.live is None and self.info is not None:
            paradigm, trigger = self.plan.paradigm, self.plan.rig.stream.trigger_channel
            self.live = LiveModel(self.info, paradigm.hand if paradigm else None, trigger)
            self.live.bads |= {*self.bads, *(paradigm.cleaning.bad_channels if paradigm else ())}
        if self.live is not None and self.armed is not None:
            self.live.output_names = tuple(self.armed.decoder.outputs)
            self.live.hides_outputs = self.blind
        for update in updates:
            if isinstance(update, Status):
                self._status = update
            elif isinstance(update, ScreenView):
                self.progress = None if update.prompt else update.progress
        if self.current is None:
            self.progress = None

    def _start_what_is_due(self) -> None:
        if self._refit_due and self.guidance().idle:
            self._refit_due = False
            with because("Channels were marked bad."):
                self.retrain()
        elif self.autorun and self.ready and self.can_start(self.next_step) and not self.fault:
            self.start()
