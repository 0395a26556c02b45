"""A finished run of ours, with all that is needed to replay it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import mne

from megbci_gui.config.paradigm import make_task
from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import HIT, MISS, Event
from megbci_gui.storage.brainvision import brainvision_checksum
from megbci_gui.storage.decoder_archive import stored_output_type
from megbci_gui.storage.events import annotated_events, read_events
from megbci_gui.storage.external.vendors import read_raw
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.logs import read_cursor, read_frames, read_joystick, read_outputs
from megbci_gui.storage.manifest import (
    FrameRecord,
    events_checksum,
    file_checksum,
    read_manifest,
    stored_settings_checksum,
)
from megbci_gui.storage.recording import JoystickTrace, Recording
from megbci_gui.storage.samples import samples_checksum
from megbci_gui.storage.tables import guarded
from megbci_gui.tasks.base import Task


class ShownOutcome(NamedTuple):
    trial: int
    label: str  # of its cue
    is_hit: bool


class StoredRun:
    """A run as it was recorded: its `recording` has the bad channels that the engine began with."""

    def __init__(self, paths: RunPaths) -> None:
        self._manifest = read_manifest(paths.manifest)
        self.paths = paths.with_fif(self._manifest.parts[0])
        self.path = self.paths.fif_folder / self._manifest.parts[0]
        self.started = self._manifest.started
        self.n_samples = self._manifest.n_samples
        self.header = self._manifest.header
        self.footer = self._manifest.footer
        self.decoder_file = paths.decoder if self._manifest.checksums.decoder else None
        self.is_hidden = False  # by the study's blind, which has taken out its arm and its result

    @property
    def seconds(self) -> float:
        """How long the subject's screen ran, or 0 with no task. It opens no samples."""
        return self.footer.timing.get("frames", 0) / self.header.rig.screen.refresh_hz

    @cached_property
    def recording(self) -> Recording:
        raw, _, raw_notices = read_raw(self.path)
        events, notices = self._events(raw)
        if self.footer.ending == "interrupted":
            notices.append("This run was interrupted.")
        return Recording(
            self.path,
            raw,
            tuple(events),
            paradigm=self.header.step_paradigm,
            joystick=self._trace(read_joystick, notices),
            cursor=self._trace(read_cursor, []) if self.decoder_file else None,
            rig=self.header.rig,
            simulated=self.header.simulated,
            logs_head=self.header.logs_head,
            protected=self.header.protected,
            notices=(*raw_notices, *notices, *self.header.missing_plugins),
        )

    def shown_outcomes(self) -> list[ShownOutcome]:
        """Each trial that ended in a hit or a miss, as the subject saw it. It opens no samples."""
        try:  # Only the labels are wanted, so any sampling rate will do.
            events, _ = read_events(self.paths.raw_file("events.tsv"), 1000.0)
        except MegbciError:  # A spoilt table must not keep the subject waiting.
            return []
        cues = {event.trial: event.label for event in reversed(events) if event.duration}
        return [
            ShownOutcome(event.trial, cues.get(event.trial, ""), event.label == HIT)
            for event in events
            if event.label in (HIT, MISS) and event.trial is not None
        ]

    def rebuild_task(self) -> Task:
        """The run's task as it was before its first frame."""
        header = self.header
        if header.paradigm is None:
            raise MegbciError(f"{self.path.name} was recorded with no task, so it has no screen.")
        if missing := header.missing_plugins:
            raise MegbciError(missing[0])
        output_type = stored_output_type(self.decoder_file) if self.decoder_file else None
        return make_task(header.paradigm, header.step, header.seed, output_type, header.revision)

    def frames(self) -> Iterator[FrameRecord]:
        """Each frame of the subject's screen, in order."""
        return read_frames(self.paths.frames)

    def outputs(self) -> list[Control]:
        """Each output of the decoder, in order."""
        return read_outputs(self.paths.outputs)

    def tampering(self) -> list[str]:
        """A sentence for each part of the run that is not as it was saved."""
        stored, paths = self._manifest.checksums, self.paths
        changes = self._changes_to_recording()
        if stored_settings_checksum(paths.manifest) != stored.settings:
            changes.append(f"The settings or the result in {paths.manifest.name} have changed.")
        for path, checksum in (
            (paths.frames, stored.frames),
            (paths.outputs, stored.outputs),
            (paths.decoder, stored.decoder),
        ):
            if checksum and not path.exists():
                changes.append(f"{path.name} is missing.")
            elif checksum and file_checksum(path) != checksum:
                changes.append(f"{path.name} has changed.")
        return changes

    def _changes_to_recording(self) -> list[str]:
        stored, changes = self._manifest.checksums, []
        try:
            raw, _, _ = read_raw(self.path)
            if samples_checksum(raw) != stored.samples:
                changes.append(f"The samples in {self.path.name} have changed.")
            changes += self._changes_to_copy(raw.info)
            events, doubts = self._events(raw)
        except MegbciError as error:
            return [*changes, str(error)]
        # Earlier releases stored a note as it was, so its first apostrophe may be its own.
        as_written = [replace(event, text=guarded(event.text)) for event in events]
        if doubts or stored.events not in map(events_checksum, (events, as_written)):
            changes.append(f"The events in {self.paths.raw_file('events.tsv').name} have changed.")
        return changes

    def _changes_to_copy(self, info: mne.Info) -> list[str]:
        if (header := self.paths.brainvision) is None:
            return []
        samples = header.with_suffix(".eeg")
        if missing := [path for path in (header, samples) if not path.exists()]:
            return [f"{path.name} is missing." for path in missing]
        is_same = brainvision_checksum(header, info) == self._manifest.checksums.samples
        return [] if is_same else [f"The samples in {samples.name} have changed."]

    def _events(self, raw: mne.io.BaseRaw) -> tuple[list[Event], list[str]]:
        table = self.paths.raw_file("events.tsv")
        if table.exists():
            return read_events(table, raw.info["sfreq"])
        events = annotated_events(raw)
        notice = f"{table.name} is missing, so the events come from the FIF file."
        return events, [notice] if events else []

    def _trace(
        self, read: Callable[[Path], JoystickTrace | None], notices: list[str]
    ) -> JoystickTrace | None:
        try:
            return read(self.paths.frames)
        except MegbciError as error:  # The samples and events are of use without it.
            notices.append(str(error))
            return None


def open_run(path: Path) -> StoredRun | None:
    """The run that a FIF file belongs to, or None if megbci did not record it in this study."""
    paths = RunPaths.of_fif(Path(path))
    if paths is None or not paths.manifest.exists():
        return None
    # EEG that another system recorded at the same time has the same stem.
    run = StoredRun(paths)
    return run if run.paths.datatype == paths.datatype else None
