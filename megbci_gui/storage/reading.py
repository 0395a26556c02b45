"""Open any recording: a run of ours, a journal, or another program's file."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias, cast

import mne
import numpy as np

from megbci_gui.core.channels import is_simulated
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.folders import files_in, is_clutter
from megbci_gui.core.text import shortened
from megbci_gui.sources.triggers import Channels
from megbci_gui.storage.disk import as_path, explain_os_errors
from megbci_gui.storage.events import annotated_events, marks_bad_data, with_gaps
from megbci_gui.storage.external.bci2000 import STIMULUS_CHANNEL
from megbci_gui.storage.external.channel_events import (
    channel_gaps,
    trigger_events,
    unmarked_triggers,
)
from megbci_gui.storage.external.epochs import read_epochs
from megbci_gui.storage.external.head_coils import complete_head_coils
from megbci_gui.storage.external.matlab import read_fieldtrip
from megbci_gui.storage.external.movement import with_movement
from megbci_gui.storage.external.sidecars import (
    apply_channels_table,
    apply_line_frequency,
    listed_events,
    listed_units,
)
from megbci_gui.storage.external.signals import in_si_units, retype
from megbci_gui.storage.external.vendors import is_fif, main_file, read_raw, reading
from megbci_gui.storage.external.xdf import is_xdf, read_xdf
from megbci_gui.storage.journal.reader import open_journal
from megbci_gui.storage.recording import LazyRaw, Recording
from megbci_gui.storage.runs import StoredRun, open_run

OneRecording: TypeAlias = Recording | mne.io.BaseRaw | mne.BaseEpochs | str | os.PathLike[str]
Data: TypeAlias = OneRecording | Sequence[OneRecording]

_LONGER_WORD = re.compile(r"[Bb]ad[a-z]")


def open_recording(
    path: Data,
    trigger_mask: int | None = None,
    *,
    movement: Sequence[str] | None = None,
    trigger_channel: Channels = None,
) -> Recording:
    """Open a recording with its events. Samples stay on disk wherever the format allows.

    Parameters
    ----------
    path : path | BIDSPath | Raw | Epochs
        One recording. An object is read as it is now, and is not changed.
    trigger_mask : int, optional
        The trigger lines that carry the codes.
    movement : pair of str, optional
        The channels that hold position. They then stand for the joystick, and feed no decoder.
    trigger_channel : str | list of str, optional
        The channel that carries the codes, or one for each line. Neither this nor the mask
        changes the events of a task that megbci ran.

    Returns
    -------
    Recording
    """
    given, *others = listed(path)
    if others:
        raise MegbciError(f"{len(others) + 1} recordings are given. Open one at a time.")
    if isinstance(given, Recording):
        recording = given
    elif isinstance(given, Path):
        recording = _open(given, trigger_mask, trigger_channel)
        if is_fif(given) and recording.path.name != given.name:
            notice = f"{given.name} is a part of {recording.path.name}, which is read whole."
            recording = replace(recording, part=given, notices=(*recording.notices, notice))
    else:
        recording = _in_memory(given, trigger_mask, trigger_channel)
    return recording if movement is None else with_movement(recording, movement)


def open_recordings(data: Data) -> list[Recording]:
    """As `open_recording`, for one or several."""
    return [open_recording(each) for each in listed(data)]


def listed(data: Data) -> list[Recording | mne.io.BaseRaw | mne.BaseEpochs | Path]:
    """Whatever a user gave for recordings, in a list. Raises `MegbciError` if one is none."""
    kinds = Recording, mne.io.BaseRaw, mne.BaseEpochs
    several = isinstance(data, Iterable) and not isinstance(data, (*kinds, str, bytes, np.ndarray))
    found = []
    for each in cast(Iterable[object], data) if several else [data]:
        if not isinstance(each, (*kinds, str, os.PathLike)):
            raise MegbciError(
                f"A recording is given as {type(each).__name__}. It must be an mne.io.Raw, an "
                "mne.Epochs, a path or a BIDSPath, alone or in a list."
            )
        found.append(each if isinstance(each, kinds) else as_path(each, "The recording"))
    if not found:
        raise MegbciError("There is no recording in the list. Name at least one.")
    # A pattern such as *.fif also finds what macOS keeps beside each file.
    kept = [each for each in found if not (isinstance(each, Path) and is_clutter(each.name))]
    return kept or found


def run_behind(given: object) -> StoredRun | None:
    """The run of ours that a Raw was read from, if there is one."""
    files = [Path(file) for file in getattr(given, "filenames", ()) if file]
    return open_run(files[0]) if files else None


def _in_memory(
    given: mne.io.BaseRaw | mne.BaseEpochs, mask: int | None, channel: Channels
) -> Recording:
    """It may have been filtered or cropped, so it has a path that leads to no file."""
    is_raw = isinstance(given, mne.io.BaseRaw)
    file = given.filenames[0] if is_raw else given.filename
    path = Path(os.sep, "in memory", str(id(given)), Path(file or type(given).__name__).name)
    if is_raw:
        read = partial(given.get_data, None, verbose="error")
        raw = LazyRaw(given.info, given.n_times, read, path)
        recording = Recording(path, raw, tuple(with_gaps(annotated_events(given))))
    elif not len(given.events):
        raise MegbciError("The epochs are empty. Look at their drop_log, or select other events.")
    else:
        recording = read_epochs(path, given if given.preload else _loaded(given, path))
    recording = _completed(recording, {}, mask, channel)
    run = run_behind(given)
    if run is None:
        return recording
    stored = run.recording
    recording = replace(recording, paradigm=stored.paradigm, rig=stored.rig, run_file=run.path)
    if (given.first_samp, given.n_times, recording.sfreq) != (0, stored.n_samples, stored.sfreq):
        return recording
    return replace(recording, joystick=stored.joystick, cursor=stored.cursor)


def _loaded(epochs: mne.BaseEpochs, path: Path) -> mne.BaseEpochs:
    """A copy without the epochs that MNE rejects, which it knows only once it has read them."""
    with reading(path):
        return epochs.copy().load_data()


def _open(path: Path, mask: int | None, channel: Channels) -> Recording:
    with explain_os_errors(f"{path} cannot be read", "Check its name and permissions."):
        _check_exists(path)
        if path.suffix == ".journal":
            return open_journal(path)
        if run := open_run(path):
            return _own_recording(run, mask, channel)
        return _completed(*_read_samples(main_file(path)), mask, channel)


def _check_exists(path: Path) -> None:
    if not path.exists():
        names = (
            [file.name for file in files_in(path.parent, f"*{path.suffix}")] if path.suffix else []
        )
        hint = suggest(path.name, names) if 0 < len(names) <= 20 else "Check the path."
        raise MegbciError(f"The recording {path} does not exist. {hint}")
    if is_clutter(path.name):
        raise MegbciError(
            f"{path} holds the operating system's notes on a file, and is no recording. "
            "Name the recording itself."
        )
    if path.is_file() and not path.stat().st_size:
        raise MegbciError(f"{path} is empty. Copy the recording again.")


def _own_recording(run: StoredRun, mask: int | None, channel: Channels) -> Recording:
    recording = run.recording
    in_data_set = run.paths.brainvision or run.path
    notices = [*recording.notices, *apply_channels_table(recording.raw, in_data_set)]
    # The FIF's own events have another origin, so these were added to it afterwards.
    added = [event for event in annotated_events(recording.raw) if event.origin == "file"]
    events = _with_bad_spans(list(recording.events), added)
    if (mask is not None or channel) and recording.paradigm is None:
        channel = channel or run.header.rig.stream.trigger_channel
        events = [event for event in events if event.origin != "trigger"]
        events += trigger_events(recording.raw, mask, channel, notices)
    return _with_events_inside(replace(recording, events=tuple(events), notices=tuple(notices)))


def _completed(
    recording: Recording, units: dict[str, str], mask: int | None, channel: Channels
) -> Recording:
    """Another program's recording with its channels' types, SI units and all of its events."""
    path, raw, notices = recording.path, recording.raw, list(recording.notices)
    apply_line_frequency(raw, path)
    with reading(path):
        notices += retype(raw, units, stores_types=is_fif(path) or not path.suffix)
        if recording.epoch_length is None:
            notices += apply_channels_table(raw, path)
        beside, scaled = listed_units(path), path.suffix.lower() != ".mat"
        recording = in_si_units(replace(recording, notices=tuple(notices)), units, beside, scaled)
        if not recording.epoch_length:
            notices = list(recording.notices)
            events = _continuous_events(recording, mask, channel, notices)
            recording = replace(recording, events=tuple(events))
            recording = replace(recording, notices=(*notices, *complete_head_coils(recording)))
    return replace(_with_events_inside(recording), simulated=is_simulated(recording.info))


def _read_samples(path: Path) -> tuple[Recording, dict[str, str]]:
    """The recording with the events that its format holds, and any units that the file names."""
    if is_xdf(path):
        return read_xdf(path), {}
    if path.suffix.lower() == ".mat":
        with reading(path) as notices:
            raw, units = read_fieldtrip(path)
        if isinstance(raw, mne.BaseEpochs):
            return read_epochs(path, raw), units
    else:
        try:
            raw, units, notices = read_raw(path)
        except MegbciError as refusal:
            return _epochs_or_raise(path, refusal), {}
    events = with_gaps(annotated_events(raw))
    return Recording(path, raw, tuple(events), notices=tuple(notices)), units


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
    recording: Recording, mask: int | None, channel: Channels, notices: list[str]
) -> list[Event]:
    raw, annotated = recording.raw, list(recording.events)
    gaps, asked = channel_gaps(raw), mask is not None or bool(channel)
    if not asked and (table := listed_events(raw, recording.path, notices)) is not None:
        events = _with_bad_spans(with_gaps(table), annotated)
        return _merged(events, [e for e in annotated if e.label == GAP] + gaps)
    # The annotations of BCI2000's states, and of a run of ours, already cover the trigger channel.
    covered = STIMULUS_CHANNEL in raw.ch_names or (
        is_fif(recording.path) and any(event.origin != "file" for event in annotated)
    )
    codes = [] if covered and not asked else trigger_events(raw, mask, channel, notices)
    if not (codes or channel or any(e.label != GAP and not marks_bad_data(e) for e in annotated)):
        codes = unmarked_triggers(raw, mask, notices)
    return _merged(annotated, gaps + codes)


def _with_bad_spans(table: list[Event], annotated: list[Event]) -> list[Event]:
    """A table that marks no bad data leaves that to the recording's annotations."""
    if any(map(marks_bad_data, table)):
        return table
    return table + list(filter(marks_bad_data, annotated))


def _merged(events: list[Event], others: list[Event]) -> list[Event]:
    known = {(event.sample, event.label) for event in events}
    return events + [event for event in others if (event.sample, event.label) not in known]


def _from_the_start(event: Event) -> Event:
    """A bad span that begins before the first sample still spoils those that it covers."""
    end = event.sample + event.duration
    is_cut = event.sample < 0 < end and (marks_bad_data(event) or event.label == GAP)
    return replace(event, sample=0, duration=end) if is_cut else event


def _with_events_inside(recording: Recording) -> Recording:
    events = map(_from_the_start, recording.events)
    inside = [event for event in events if 0 <= event.sample < recording.n_samples]
    notices = recording.notices
    words = {e.label for e in inside if marks_bad_data(e) and _LONGER_WORD.match(e.label)}
    if words and not recording.epoch_length:
        notices += (
            f"{shortened(sorted(words))} is taken for a mark of bad data, as in MNE is any label "
            "that begins with bad. If it is a class, rename it.",
        )
    outside = len(recording.events) - len(inside)
    if outside:
        notices += (f"{outside} events lie outside the recorded samples, and are left out.",)
    inside.sort(key=lambda event: event.sample)
    return replace(recording, events=tuple(inside), notices=notices)
