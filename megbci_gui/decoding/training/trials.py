"""Gather a recording's events into trials, and give each its class."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from megbci_gui.core import events as labels
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import Event
from megbci_gui.storage.events import marks_bad_data
from megbci_gui.storage.recording import Recording

# The name of each class, and the labels of the cues that belong to it.
Classes = Mapping[str, Sequence[str]]
Anchor = Literal["cue", "go", "onset"]

_STAGES = {
    *(labels.GO, labels.ONSET, labels.OFFSET, labels.HIT, labels.MISS, "stop"),
    *(labels.FORCED_OPEN, labels.EMG_OVER_LIMIT, labels.HAND_CLOSED, labels.REWARD),
}
_REMARKS = {
    *(labels.GAP, labels.NOTE, labels.PAUSE, labels.RESUME, labels.BREAK),
    *labels.DECODER_LABELS,
}
_BREAKS = labels.GAP, "marked bad"
_MAX_CLASSES = 32
_SHORTEST_TRIAL_SECONDS = 2.0
# 800 and 781 are the GDF codes for a trial's end and for the start of feedback.
_END_MARKER = re.compile(
    r"(?<![a-z])(end|stop|rest|relax|pause|break|iti|offset)(?![a-z])|^800$", re.I
)
_INNER_MARKER = re.compile(r"feedback|response|button|key|beep|sync|^781$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Trial:
    """One trial, in samples of its recording. It lasts from `cue` to `stop - 1`.

    `label` is its class, or None where that is unknown. `dropped` is the reason why it is unfit
    for training and scores, if there is one.
    """

    number: int
    label: str | None
    cue: int
    stop: int
    go: int | None = None
    onset: int | None = None
    offset: int | None = None
    dropped: str | None = None
    outcome: int | None = None  # the sample of its hit or miss
    bad_spans: tuple[tuple[int, int], ...] = ()  # left out, though the trial is kept

    def at(self, anchor: Anchor) -> int | None:
        """The sample of one of its moments, if it had that moment."""
        return {"cue": self.cue, "go": self.go, "onset": self.onset}[anchor]

    def drop(self, reason: str | None) -> "Trial":
        """The trial with this reason to drop it, unless it has an earlier one."""
        return replace(self, dropped=self.dropped or reason)


def as_classes(given: Any) -> Classes | None:
    """A user's `classes`, in which one label needs no list, and a code no quotes."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise MegbciError(
            f"classes is {given!r:.60}; it must give each class's labels, as in "
            '{"rest": ["T0"], "grasp": ["T1", "T2"]}.'
        )
    return {str(name): [str(each) for each in _listed(own)] for name, own in given.items()}


def is_cue(event: Event) -> bool:
    """Whether an event's label can name a class."""
    if event.trial is not None:
        return event.label not in _STAGES | _REMARKS | labels.SPOILING_LABELS
    return event.label not in _REMARKS and not marks_bad_data(event)


def find_trials(recording: Recording, classes: Classes | None = None) -> list[Trial]:
    """The trials of these classes in order, dropped ones included. By default a label is a class.

    In another program's file every cue is a trial, and stands for `go` and `onset` too.
    """
    groups = _groups(recording)
    names = {label: name for name, members in (classes or {}).items() for label in members}
    starts = [group[0].sample for group in groups]
    if groups and groups[0][0].trial is None:
        markers = [group[0] for group in groups]
        wanted = names if classes is not None else {e.label for e in markers if not _is_aside(e)}
        groups = [group for group in groups if group[0].label in wanted]
        ending = {*wanted, *ending_markers(recording, wanted)}
        starts = [event.sample for event in markers if event.label in ending]
    breaks = _breaks(recording)
    trials, following = [], 0
    for index, group in enumerate(groups):
        while following < len(starts) and starts[following] <= group[0].sample:
            following += 1
        end = starts[following] if following < len(starts) else recording.n_samples
        trial = _trial(index, group, end, recording.n_samples)
        if classes is not None and trial.label is not None:
            if trial.label not in names:
                continue
            trial = replace(trial, label=names[trial.label])
        trials.append(trial.drop(_break_within(breaks, group[0].sample, trial.stop)))
    return trials


def ending_markers(recording: Recording, cues: Collection[str]) -> list[str]:
    """The other markers of an external file that end a trial whose cue has no duration.

    They are those whose names say so. Failing that, it is the first that follows nearly every
    cue once, late enough not to be a response or the start of feedback.
    """
    events = [event for event in recording.events if event.trial is None and is_cue(event)]
    n_trials, start, delays = 0, None, defaultdict(list)
    for event in events:
        if event.label in cues:
            n_trials, start = n_trials + 1, event.sample
        elif start is not None and not _is_aside(event):
            delays[event.label].append((event.sample - start) / recording.sfreq)
    if named := [label for label in delays if _END_MARKER.search(label)]:
        return named
    # Another class, as when two of four are chosen, follows only some of the cues.
    others = [label for label in delays if not _INNER_MARKER.search(label)]
    late = [label for label in others if min(delays[label]) >= _SHORTEST_TRIAL_SECONDS]
    regular = [label for label in others if 0.8 * n_trials <= len(delays[label]) <= n_trials]
    usual = [label for label in regular if np.median(delays[label]) >= _SHORTEST_TRIAL_SECONDS]
    return list(dict.fromkeys([*usual, *late]))


def _is_aside(event: Event) -> bool:
    """Whether it is a code from a second port, such as that of the buttons."""
    return event.origin == "trigger" and "/" in event.label


def relabelled(recording: Recording, classes: Classes | None) -> Recording:
    """The recording with each event labelled as `classes` names it.

    A label there may also be a cell of any column of `events.tsv`, as `VALUE` or `COLUMN/VALUE`,
    and may end in `@TEXT` to hold only in files whose names contain that text.
    """
    own = {event.label for event in recording.events}
    wanted = {}
    for member in (label for members in (classes or {}).values() for label in members):
        label, at, text = member.rpartition("@")
        if at and text in recording.path.name and member not in own:
            wanted[label] = member
        elif member not in own:
            wanted.setdefault(member, member)

    def label_of(event: Event) -> str:
        if _is_break(event, recording):
            return event.label
        names = (event.label, *(alias for alias in event.aliases if alias not in own))
        return next((wanted[name] for name in names if name in wanted), event.label)

    events = tuple(replace(event, label=label_of(event)) for event in recording.events)
    return replace(recording, events=events) if wanted else recording


def find_movements(recording: Recording, classes: Classes | None = None) -> list[Trial]:
    """As `find_trials`, for decoders of continuous movement: a break costs only its own samples.

    Another program's file with movement channels and no events is one trial.
    """
    trials = find_trials(recording, classes)
    if not trials and recording.movement and not classes:
        trials = [Trial(0, "movement", 0, recording.n_samples)]
    spans = tuple((e.sample, e.sample + e.duration) for e in _breaks(recording))
    return [
        replace(t, bad_spans=spans, dropped=None if t.dropped in _BREAKS else t.dropped)
        for t in trials
    ]


def choose_classes(
    recordings: Sequence[Recording], usual: Sequence[str], given: Classes | None
) -> dict[str, tuple[str, ...]]:
    """The classes to train on: those given, else the recipe's `usual`, else the files' labels."""
    found = cue_labels(recordings)
    if not found:
        raise MegbciError(
            f"{recordings[0].path.name} has no events, so no trials to train on. "
            "Choose a recording of a task."
        )
    is_ours = any(event.trial is not None for each in recordings for event in each.events)
    if given:
        classes = _checked(given, found)
    elif usual and (is_ours or set(usual) <= set(found)):
        if not set(usual) & set(found):
            raise MegbciError(
                f"This recipe tells {', '.join(usual)} apart, but the trials are of "
                f"{', '.join(found)}. Choose a recipe of the run's own type, or name the "
                "classes with --class NAME=LABEL."
            )
        classes = {name: (name,) for name in usual}
    else:
        aside = {event.label for each in recordings for event in each.events if _is_aside(event)}
        classes = {label: (label,) for label in found if label not in aside}
    if not 2 <= len(classes) <= _MAX_CLASSES:
        raise MegbciError(
            f"A decoder tells 2 to {_MAX_CLASSES} classes apart, not {len(classes)} "
            f"({', '.join(list(classes)[:8])}). Name each with --class NAME=LABEL."
        )
    # A task reads a decoder's values by their place.
    orders = (order for order in (usual, *OUTPUT_NAMES.values()) if set(order) == set(classes))
    return {name: classes[name] for name in next(orders, classes)}


def _listed(labels: Any) -> Iterable[Any]:
    return labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]


def cue_labels(recordings: Iterable[Recording]) -> list[str]:
    """The labels that the recordings' cues have, sorted."""
    found = set()
    for recording in recordings:
        for event in (event for group in _groups(recording) for event in group):
            if is_cue(event) or (recording.epoch_length and not _is_break(event, recording)):
                found.add(event.label)
    return sorted(found)


def _checked(given: Classes, found: Sequence[str]) -> dict[str, tuple[str, ...]]:
    owners: dict[str, str] = {}
    for name, members in given.items():
        for label in members:
            if label not in found and marks_bad_data(Event(0, label)):
                raise MegbciError(
                    f"The label {label}, given for the class {name}, marks bad data, as in MNE "
                    "does any that begins with bad or edge. Rename it in the recording or, if it "
                    "is a cell of a table, write COLUMN/VALUE."
                )
            if label not in found:
                raise MegbciError(
                    f"No trial has the label {label}, given for the class {name}. "
                    f"{suggest(label, found)}"
                )
            if owners.setdefault(label, name) != name:
                raise MegbciError(
                    f"The label {label} is given for both {owners[label]} and {name}. "
                    "Give it to one class only."
                )
    return {name: tuple(members) for name, members in given.items()}


def _groups(recording: Recording) -> list[list[Event]]:
    """The events of each trial, all in order of time."""
    events = sorted(recording.events, key=lambda event: event.sample)
    by_trial = defaultdict(list)
    for event in events:
        if event.trial is not None:
            by_trial[event.trial].append(event)
    if by_trial:
        return list(by_trial.values())
    return [[event] for event in events if recording.epoch_length or is_cue(event)]


def _trial(index: int, group: list[Event], next_start: int, n_samples: int) -> Trial:
    first = group[0]
    if first.trial is None:
        # A pulse of one sample says when a trial starts, and not how long it is.
        stop = min(first.sample + first.duration, n_samples) if first.duration > 1 else next_start
        return Trial(index, first.label, first.sample, stop, first.sample, first.sample)
    cue = next(filter(is_cue, group), None)
    moments = {event.label: event.sample for event in reversed(group)}
    spoiled = next((e.label for e in group if e.label in labels.SPOILING_LABELS), None)
    start = (cue or first).sample
    stop = start + cue.duration if cue and cue.duration else group[-1].sample + 1
    return Trial(
        first.trial,
        cue.label if cue else None,
        start,
        max(min(stop, next_start), start + 1),
        moments.get(labels.GO),
        moments.get(labels.ONSET),
        moments.get(labels.OFFSET),
        spoiled or (None if cue else "no class"),
        moments.get(labels.HIT, moments.get(labels.MISS)),
    )


def _breaks(recording: Recording) -> list[Event]:
    return [event for event in recording.events if _is_break(event, recording)]


def _is_break(event: Event, recording: Recording) -> bool:
    if recording.epoch_length:  # An epoch's label is no annotation, so "bad" can be a class.
        return event.label.lower().startswith(("bad_", "bad "))
    return event.label == labels.GAP or marks_bad_data(event)


def _break_within(breaks: Iterable[Event], start: int, stop: int) -> str | None:
    for event in breaks:
        if event.sample < stop and event.sample + event.duration > start:
            return _BREAKS[event.label != labels.GAP]
    return None
