"""Play a recording through a decoder's live stream."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from megbci_gui.core.channels import match_channels
from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.design import Design
from megbci_gui.decoding.trials import Classes, Trial, find_movements, find_trials, relabelled
from megbci_gui.decoding.windows import check_rate, chunk_size, stream_events
from megbci_gui.storage.recording import Recording


def decode(
    decoder: Decoder, recording: Recording, block: int | None = None, classes: Classes | None = None
) -> Iterator[tuple[int, list[Control]]]:
    """For each block of samples in turn, how many are done and the new outputs.

    A run of ours gives the outputs that it gave live.
    """
    check_rate(decoder.design.sfreq, recording.sfreq, recording.path.name)
    _check_epochs(decoder.design, recording)
    _check_movement(decoder.design, recording)
    stream = decoder.start(recording.info)
    recording = relabelled(recording, {**decoder.design.classes, **(classes or {})})
    if recording.paradigm:
        events = list(filter(reaches_decoder, recording.events))
    else:
        events = stream_events(decoder.design, recording, known_trials(decoder, recording, classes))
    for event in events:
        stream.mark(event)
    for start, data in recording.chunks(block or chunk_size(recording)):
        yield start + data.shape[1], stream.push(data)


def reaches_decoder(event: Event) -> bool:
    """In a run of ours, a decoder hears of gaps and trials, and not of other programs' markers."""
    return event.trial is not None or (event.label == GAP and event.origin == "clock")


def known_trials(decoder: Decoder, recording: Recording, classes: Classes | None) -> list[Trial]:
    """The recording's trials. One whose label the decoder does not know has no class."""
    if not decoder.method.classifies:
        return find_movements(recording, classes) if recording.joystick else []
    known = {**decoder.design.classes, **(classes or {})}
    names = {name: name for name in known}
    for source in (decoder.design.classes, classes or {}):
        names |= {label: name for name, members in source.items() for label in members}
    recording = relabelled(recording, known)
    trials = [replace(t, label=names.get(t.label or "")) for t in find_trials(recording)]
    if recording.epoch_length or recording.paradigm:
        return trials
    # Beside known cues, a continuous file's other events are button presses and the like.
    members = {name: [label for label in names if names[label] == name] for name in known}
    return find_trials(recording, members) or trials


def _check_movement(design: Design, recording: Recording) -> None:
    picks = match_channels(recording.movement, design.channels)
    if read := [design.channels[pick] for pick in picks if pick is not None]:
        raise MegbciError(
            f"{read[0]} feeds the decoder, so it cannot also be the movement to score it on. "
            "Train with the same --movement."
        )


def _check_epochs(design: Design, recording: Recording) -> None:
    if not (length := recording.epoch_length):
        return
    zero = recording.events[0].sample % length
    start, stop = (-design.before, design.after) if design.anchor else (-zero, design.before - zero)
    if start < -zero or stop > length - zero:
        times = np.array([start, stop, -zero, length - zero]) / design.sfreq
        raise MegbciError(
            f"The decoder reads from {times[0]:g} to {times[1]:g} s, but the epochs of "
            f"{recording.path.name} last from {times[2]:g} to {times[3]:g} s. Cut longer epochs, "
            "or train on epochs of this length."
        )
