"""What a recording leaves unsaid about its head coils."""

from megbci_gui.core.channels import is_maxwell_filtered
from megbci_gui.core.events import HEAD
from megbci_gui.dsp.hpi_frequencies import (
    SEARCH_SECONDS,
    coil_frequencies,
    find_coil_frequencies,
    may_have_coils,
    store_coil_frequencies,
)
from megbci_gui.dsp.magnetic_dipoles import DipoleLocator
from megbci_gui.sources.head_position import has_coil_channels
from megbci_gui.storage.recording import Recording

_SEARCHED_AT = (0.5, 0.1, 0.9)  # shares of the recording


def complete_head_coils(recording: Recording) -> list[str]:
    """Add the coils' frequencies to an Info that was saved from a live header. Gives notices."""
    info = recording.info
    tells_of_head = has_coil_channels(info) or any(e.label == HEAD for e in recording.events)
    if is_maxwell_filtered(info) and tells_of_head:
        return [
            "It has been through Maxwell filtering, which may have moved the head already, so "
            "megbci follows no movement within it. That is right if the filter was given head_pos."
        ]
    _search(recording)
    return []


def complete_own_head_coils(recording: Recording) -> None:
    """The same for a run of ours, which lacks coils that were unknown at its start.

    Opening a run does not do this, since its replay must give what it gave live.
    """
    if recording.rig is not None and not recording.epoch_length:
        _search(recording)


def _search(recording: Recording) -> None:
    info, n_samples = recording.info, round(SEARCH_SECONDS * recording.sfreq)
    spare = recording.n_samples - n_samples
    if spare < 0 or coil_frequencies(info).size or not may_have_coils(info):
        return
    locator = DipoleLocator(info)
    for start in (round(share * spare) for share in _SEARCHED_AT):
        window = recording.read(start, start + n_samples)[locator.picks]
        if (found := find_coil_frequencies(locator, window, recording.sfreq)).size:
            store_coil_frequencies(info, found)
            return
