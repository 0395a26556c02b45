"""What a visit has gathered so far, and the orders that follow from it."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne

from megbci_gui.core.channels import match_channels
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import Loop
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.files import load_decoder
from megbci_gui.runtime.messages import StartRun, StartTask
from megbci_gui.runtime.replay.screens import donor_trials
from megbci_gui.runtime.session.plan import (
    Plan,
    RunSummary,
    StepState,
    TrainedDecoder,
    check_decoder,
)
from megbci_gui.storage.layout import subject_label
from megbci_gui.storage.manifest import RunFooter, RunHeader
from megbci_gui.storage.study import check_room
from megbci_gui.tasks.settings import REVISION

# Keeps the trial orders of different seeds apart, however many runs a visit has.
_SEEDS_PER_VISIT = 1000


class Visit:
    def __init__(self, plan: Plan) -> None:
        self.runs: list[RunSummary] = []
        self.decoders: list[TrainedDecoder] = []
        self.armed: TrainedDecoder | None = None
        self.report: Path | None = None
        self.bads: tuple[str, ...] = ()
        self._plan = plan
        self._subject, notice = subject_label(plan.subject)
        self.notices = [notice] if notice else []
        self._name = datetime.now(UTC).isoformat(timespec="milliseconds")
        self._training_runs: list[Path] = []
        self._n_tasks = 0
        if plan.decoder:
            self.arm(plan.decoder, None)

    def check_source(self, info: mne.Info) -> None:
        """Refuse now what would otherwise fail only after the first run."""
        check_room(self._plan.study, info, 0)
        if self.armed:
            self.armed.decoder.start(info)
        if paradigm := self._plan.paradigm:
            names = paradigm.cleaning.bad_channels
            for name, pick in zip(names, match_channels(names, info["ch_names"]), strict=True):
                if pick is None:
                    raise MegbciError(
                        f"bad_channels names {name}, which this source lacks. "
                        f"{suggest(name, info['ch_names'])}"
                    )

    def arm(self, path: Path, info: mne.Info | None) -> None:
        if self._plan.paradigm is None:
            raise MegbciError("A recording with no task has no use for a decoder.")
        known = next((trained for trained in self.decoders if trained.path == path), None)
        trained = known or TrainedDecoder(path, load_decoder(path))
        check_decoder(self._plan.paradigm, trained.decoder, path)
        if info is not None:
            trained.decoder.start(info)
        if known is None:
            self.decoders.append(trained)
        self.armed = trained

    def task_order(
        self, index: int, state: StepState, feedback_settings: FeedbackSettings
    ) -> StartTask | None:
        if self._plan.paradigm is None:
            return None
        output_type, sham = None, self._plan.paradigm.sham
        if state.step.kind == "closed":
            if self.armed is None:
                raise MegbciError("No decoder is armed. Train one, or choose one, first.")
            output_type = self.armed.decoder.output_type
        self._n_tasks += 1
        seed = self._plan.seed * _SEEDS_PER_VISIT + self._n_tasks
        donors = donor_trials(Path(sham), output_type) if sham and output_type else ()
        return StartTask(
            self._plan.paradigm, index, seed, output_type, feedback_settings, state.records, donors
        )

    def run_order(self, task: StartTask | None, seconds: float, simulated: bool) -> StartRun:
        plan = self._plan
        closed = bool(task and task.output_type)
        header = RunHeader(
            subject=self._subject,
            task_name=task.paradigm.name if task else "rest",
            loop="closed" if closed else "open",
            rig=plan.rig,
            source=plan.rig.source,
            simulated=simulated,
            paradigm=plan.paradigm,
            step=task.step if task else 0,
            seed=task.seed if task else 0,
            visit=self._name,
            sham=task.paradigm.sham if task and closed else None,
            revision=REVISION,
        )
        decoder_file = self.armed.path if closed and self.armed else None
        return StartRun(plan.study, header, seconds, decoder_file)

    def add_run(self, path: Path, state: StepState, footer: RunFooter) -> None:
        closed = state.step.kind == "closed"
        sham = bool(closed and self._plan.paradigm and self._plan.paradigm.sham)
        loop: Loop = "closed" if closed else "open"
        self.runs.append(RunSummary.of(path, loop, footer, sham))
        if not state.step.calibration:
            self._training_runs.append(path)

    def training(self, recipe: str) -> dict[str, Any]:
        """The arguments of `train_for_subject`, for all the runs so far."""
        plan = self._plan
        assert plan.paradigm
        if not self._training_runs:
            raise MegbciError("There is no run to train on yet. Record an open-loop run first.")
        return {
            "paths": list(self._training_runs),
            "recipe": recipe,
            "study": plan.study,
            "subject": self._subject,
            "options": plan.paradigm.recipe_options if recipe == plan.paradigm.recipe else {},
            "bads": self.bads,
            "calibration_file": plan.rig.stream.calibration_file,
            "cross_talk_file": plan.rig.stream.cross_talk_file,
            "seed": plan.seed,
        }

    def add_decoder(self, path: Path, arm: bool) -> Decoder:
        trained = TrainedDecoder(path, load_decoder(path))
        self.decoders.append(trained)
        if arm:
            self.armed = trained
        return trained.decoder

    def reporting(self) -> dict[str, Any]:
        """The arguments of `write_report`."""
        paths = [run.path for run in self.runs]
        return {"paths": paths, "decoder_file": self.armed and self.armed.path}

    def add_report(self, path: Path) -> None:
        self.report = path
