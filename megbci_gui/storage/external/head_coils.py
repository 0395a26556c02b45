"""What a recording leaves unsaid about its head coils."""

from copy import copy
from dataclasses import replace

import mne

from megbci_gui.core.channels import is_maxwell_filtered
from megbci_gui.core.events import HEAD
from megbci_gui.dsp.head_mapping import logged_position
from megbci_gui.dsp.hpi_frequencies import (
    SEARCH_SECONDS,
    coil_frequencies,
    find_coil_frequencies,
    may_show_coils,
    store_coil_frequencies,
)
from megbci_gui.dsp.magnetic_dipoles import DipoleLocator
from megbci_gui.sources.advice import forget_head_notes, is_head_unchecked
from megbci_gui.sources.head_position import has_coil_channels
from megbci_gui.storage.recording import Recording

_SEARCHED_AT = (0.5, 0.1, 0.9)  # shares of the recording


def complete_head_coils(recording: Recording) -> list[str]:
    """Add the coils' frequencies to an Info that was saved from a live header. Gives notices."""
    info = recording.info
    _add_frequencies(recording)
    tells_of_head = has_coil_channels(info) or any(e.label == HEAD for e in recording.events)
    if is_maxwell_filtered(info) and tells_of_head:
        return [
            "It has been through Maxwell filtering, which may have moved the head already, so "
            "megbci follows no movement within it. That is right if the filter was given head_pos."
        ]
    return []


def with_late_coils(recording: Recording) -> Recording:
    """A run of ours, with the frequencies and first position of coils that started after it did.

    Opening a run does not add them, since its replay must give what it gave live.
    """
    if recording.rig is None or recording.epoch_length:
        return recording
    raw = copy(recording.raw)
    raw.info = info = recording.info.copy()
    recording = replace(recording, raw=raw)
    _add_frequencies(recording)
    logged = [event.text or "" for event in recording.events if event.label == HEAD]
    first = logged_position(logged[0]) if logged else None
    if first is not None and is_head_unchecked(info) and not is_maxwell_filtered(info):
        info["dev_head_t"] = mne.Transform("meg", "head", first)
        forget_head_notes(info)
    return recording


def _add_frequencies(recording: Recording) -> None:
    info, n_samples = recording.info, round(SEARCH_SECONDS * recording.sfreq)
    spare = recording.n_samples - n_samples
    if spare < 0 or coil_frequencies(info).size or not may_show_coils(info):
        return
    locator = DipoleLocator(info)
    for start in (round(share * spare) for share in _SEARCHED_AT):
        window = recording.read(start, start + n_samples)[locator.picks]
        found = find_coil_frequencies(locator, window, recording.sfreq, is_maxwell_filtered(info))
        if found.size:
            store_coil_frequencies(info, found)
            return
