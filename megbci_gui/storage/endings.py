"""Make a run's events agree with where its samples end."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from megbci_gui.core.events import HIT, MISS, SPOILING_LABELS, Event

_OUTCOMES = SPOILING_LABELS | {HIT, MISS}


def final_events(events: Sequence[Event], n_samples: int, interrupted: bool) -> list[Event]:
    """The events in order and inside the recording, with unfinished trials marked `aborted`."""
    if interrupted:
        events = [event for event in events if event.sample < n_samples]
        events += _abortions(events, n_samples)
    return sorted((_inside(event, n_samples - 1) for event in events), key=lambda e: e.sample)


def _inside(event: Event, last: int) -> Event:
    # The frames of a run's first and last moments can be dated just outside its samples.
    sample = min(max(event.sample, 0), last)
    return replace(event, sample=sample, duration=min(event.duration, last - sample))


def _abortions(events: Sequence[Event], n_samples: int) -> list[Event]:
    trials: dict[int, list[Event]] = defaultdict(list)
    for event in events:
        if event.trial is not None:
            trials[event.trial].append(event)
    newest = max(trials, key=lambda trial: min(e.sample for e in trials[trial]), default=None)
    abortions = []
    for trial, own in trials.items():
        end = max(event.sample + max(event.duration - 1, 0) for event in own)
        # The screen may have died before the samples did, so the newest trial is never trusted.
        if (trial == newest or end >= n_samples) and _OUTCOMES.isdisjoint(e.label for e in own):
            text = "the run was interrupted"
            abortions.append(Event(end, "aborted", trial=trial, origin="clock", text=text))
    return abortions
