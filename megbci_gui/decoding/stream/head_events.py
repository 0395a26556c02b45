"""The head's movements in a recording, as the events that a stream of windows is told."""

from collections.abc import Iterator, Sequence

from megbci_gui.core.channels import is_maxwell_filtered
from megbci_gui.core.errors import notice
from megbci_gui.core.events import HEAD, HEAD_LABELS, HEAD_LOST, Event
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.dsp.head_mapping import STEP_MM, head_event
from megbci_gui.dsp.hpi import COILS_OFF, PATIENCE_SECONDS, CoilFitter
from megbci_gui.dsp.hpi_frequencies import coil_frequencies, may_have_coils
from megbci_gui.sources.head_position import CtfCoils
from megbci_gui.storage.recording import Recording

_HEAD_SECONDS = 1.0


def with_head_events(
    events: Sequence[Event], recording: Recording, cleaning: CleaningModel
) -> list[Event]:
    """`events`, with the head's movements: those that were logged, or else those of its coils."""
    for event in events:
        if event.label == HEAD_LOST:
            _tell_of_loss(recording, event.text or "its coils failed")
    if recording.logs_head:
        return list(events)
    if is_maxwell_filtered(recording.info):  # It may have moved the head to a fixed place.
        return [event for event in events if event.label not in HEAD_LABELS]
    is_logged = any(event.label == HEAD for event in recording.events)
    if cleaning.head is None or recording.epoch_length or is_logged:
        return list(events)
    return [*events, *_movements(recording)]


def _movements(recording: Recording) -> Iterator[Event]:
    """An event for each place to which the recording's coils say that the head moved."""
    info = recording.info
    coils: CtfCoils | CoilFitter | None = CtfCoils.of(info)
    if coils is None and coil_frequencies(info).size and may_have_coils(info):
        coils = CoilFitter(info)
    if coils is None:
        return
    length = 1 if isinstance(coils, CtfCoils) else coils.n_samples
    last, has_run, n_failed = head_position(info), False, 0
    for stop in range(length, recording.n_samples, round(_HEAD_SECONDS * recording.sfreq) or 1):
        data = recording.read(stop - length, stop)
        if isinstance(coils, CtfCoils):
            position = coils.locate(data[:, -1])
        else:
            position = coils.fit(data[coils.picks])
        problem = coils.problem or COILS_OFF
        has_run |= position is not None or problem != COILS_OFF
        n_failed = n_failed + 1 if has_run and position is None else 0
        if n_failed > PATIENCE_SECONDS / _HEAD_SECONDS:
            _tell_of_loss(recording, problem)
        if position is not None and (last is None or distance_mm(position, last) > STEP_MM):
            yield head_event(stop, last := position)


def _tell_of_loss(recording: Recording, reason: str) -> None:
    notice(f"In {recording.path.name} the head is not followed throughout: {reason}.")
