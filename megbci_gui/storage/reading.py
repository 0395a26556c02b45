"""Open any recording: a run of ours, a journal, or another program's file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne

from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.simulated import is_simulated
from megbci_gui.storage.annotations import annotated_events, with_gaps
from megbci_gui.storage.disk import explain_os_errors
from megbci_gui.storage.events_table import read_events
from megbci_gui.storage.foreign.bci2000 import STIMULUS_CHANNEL
from megbci_gui.storage.foreign.channel_events import clock_gaps, trigger_events
from megbci_gui.storage.foreign.epochs import read_epochs
from megbci_gui.storage.foreign.movement import with_movement
from megbci_gui.storage.foreign.sidecars import (
    apply_channels_table,
    apply_line_frequency,
    find_sidecar,
)
from megbci_gui.storage.foreign.vendors import is_fif, main_file, read_raw, reading
from megbci_gui.storage.foreign.xdf import is_xdf, read_xdf
from megbci_gui.storage.journal_reader import open_journal
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun, open_run


def open_recording(
    path: Path | str, trigger_mask: int | None = None, *, movement: Sequence[str] | None = None
) -> Recording:
    """A recording with its events. Samples stay on disk wherever the format allows.

    `trigger_mask` picks the lines of the trigger channel that carry codes. It does not change
    the events of a task that megbci ran, which were decoded with the rig's mask. `movement` names
    the two channels that hold position, which then stand for the joystick and feed no decoder.
    """
    recording = _open(Path(path).expanduser(), trigger_mask)
    return recording if movement is None else with_movement(recording, movement)


def _open(path: Path, trigger_mask: int | None) -> Recording:
    with explain_os_errors(f"{path} cannot be read", "Check its name and permissions."):
        _check_exists(path)
        if path.suffix == ".journal":
            return open_journal(path)
        if run := open_run(path):
            return _own_recording(run, trigger_mask)
        recording = _foreign_recording(main_file(path), trigger_mask)
    return replace(_with_events_inside(recording), simulated=is_simulated(recording.info))


def _check_exists(path: Path) -> None:
    if not path.exists():
        names = [file.name for file in path.parent.glob(f"*{path.suffix}")] if path.suffix else []
        hint = suggest(path.name, names) if 0 < len(names) <= 20 else "Check the path."
        raise MegbciError(f"The recording {path} does not exist. {hint}")
    if path.is_file() and not path.stat().st_size:
        raise MegbciError(f"{path} is empty. Copy the recording again.")


def _own_recording(run: StoredRun, mask: int | None) -> Recording:
    recording = run.recording
    doubts = apply_channels_table(recording.raw, run.path)
    recording = replace(recording, notices=(*recording.notices, *doubts))
    if mask is not None and recording.paradigm is None:
        others = [event for event in recording.events if event.origin != "trigger"]
        codes = trigger_events(recording.raw, mask, run.header.rig.stream.trigger_channel)
        recording = replace(recording, events=(*others, *codes))
    return _with_events_inside(recording)


def _foreign_recording(path: Path, mask: int | None) -> Recording:
    if is_xdf(path):
        recording = read_xdf(path)
        return replace(recording, events=(*recording.events, *trigger_events(recording.raw, mask)))
    try:
        raw, notices = read_raw(path)
    except MegbciError as refusal:
        return _epochs_or_raise(path, refusal)
    apply_line_frequency(raw, path)
    with reading(path):
        notices += apply_channels_table(raw, path)
        events = _continuous_events(raw, path, mask, notices)
    return Recording(path, raw, tuple(events), notices=tuple(notices))


def _epochs_or_raise(path: Path, refusal: MegbciError) -> Recording:
    """Epochs share their extensions with continuous files, and are not always named as such."""
    if not is_fif(path) and path.suffix.lower() != ".set":
        raise refusal
    try:
        return read_epochs(path)
    except MegbciError:
        if "epo." in path.name:
            raise
    raise refusal


def _continuous_events(
    raw: mne.io.BaseRaw, path: Path, mask: int | None, notices: list[str]
) -> list[Event]:
    annotated = with_gaps(annotated_events(raw))
    gaps = clock_gaps(raw) if path.suffix.lower() == ".ds" else []
    table = find_sidecar(path, "events.tsv")
    if table is not None and mask is None:
        listed, doubts = read_events(table, raw.info["sfreq"])
        notices += doubts
        return _merged(with_gaps(listed), [e for e in annotated if e.label == GAP] + gaps)
    # The annotations of BCI2000's states, and of a run of ours, already cover the trigger channel.
    covered = STIMULUS_CHANNEL in raw.ch_names or any(e.origin != "file" for e in annotated)
    return _merged(
        annotated, gaps + ([] if covered and mask is None else trigger_events(raw, mask))
    )


def _merged(events: list[Event], others: list[Event]) -> list[Event]:
    known = {(event.sample, event.label) for event in events}
    return events + [event for event in others if (event.sample, event.label) not in known]


def _with_events_inside(recording: Recording) -> Recording:
    inside = [event for event in recording.events if 0 <= event.sample < recording.n_samples]
    notices = recording.notices
    if outside := len(recording.events) - len(inside):
        notices += (f"{outside} events lie outside the recorded samples, and are left out.",)
    inside.sort(key=lambda event: event.sample)
    return replace(recording, events=tuple(inside), notices=notices)
