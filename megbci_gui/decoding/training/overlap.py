"""Find out which windows share samples, also among epochs that were cut from one signal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.storage.recording import Recording

_FAR = 2**32  # samples between signals that have nothing in common
_PROBE_LENGTH = 8
_TOLERANCE = 1e-3  # of a probe's size
_LEAST_CORRELATION = 0.5

# The second epoch starts so many samples after the first.
_Link = tuple[int, int, int]


def timeline(recordings: Sequence[Recording], runs: IntArray, samples: IntArray) -> IntArray:
    """Samples of these runs on one clock, on which two times are equal only for the same sample.

    Epochs are put back where they were cut from. All arrays have shape (n,).
    """
    times, free = np.zeros(len(samples), np.int64), 0
    for run, recording in enumerate(recordings):
        rows = runs == run
        epochs, offsets = np.divmod(samples[rows], recording.epoch_length or recording.n_samples)
        starts = _epoch_starts(recording) if recording.epoch_length else np.zeros(1, np.int64)
        times[rows] = free + starts[epochs] + offsets
        free += int(starts.max()) + 2 * _FAR
    return times


def distinct_share(starts: IntArray, stops: IntArray) -> float:
    """The length that these spans cover together, over the sum of their lengths."""
    order = np.argsort(starts)
    starts, stops = starts[order], stops[order]
    reached = np.maximum.accumulate(stops)
    repeated = np.minimum(reached[:-1], stops[1:]) - starts[1:]
    return float(1 - repeated.clip(0).sum() / (stops - starts).sum())


def _epoch_starts(recording: Recording) -> IntArray:
    """Where each epoch begins, shape (n_epochs,). Unrelated epochs lie far apart."""
    steps = _signatures(recording)
    neighbours = defaultdict(list)
    for first, second, lag in (*_repeated_samples(steps), *_near_events(recording, steps)):
        neighbours[first].append((second, lag))
        neighbours[second].append((first, -lag))
    starts: dict[int, int] = {}
    for epoch in range(len(steps)):
        reached = [(epoch, epoch * _FAR)]
        while reached:
            index, start = reached.pop()
            if index not in starts:
                starts[index] = start
                reached += [(other, start + lag) for other, lag in neighbours[index]]
    return np.array([starts[epoch] for epoch in range(len(steps))], np.int64)


def _signatures(recording: Recording) -> FloatArray:
    """A fixed mix of the sensors' steps, which no baseline alters; (n_epochs, n_times - 1)."""
    picks = brain_picks(recording.info)
    weights = np.random.default_rng(0).standard_normal(len(picks))
    mixed = [
        weights @ np.nan_to_num(data[picks], posinf=0, neginf=0) for _, data in recording.chunks()
    ]
    return np.diff(np.concatenate(mixed).reshape(-1, recording.epoch_length or 1))


def _repeated_samples(steps: FloatArray) -> Iterator[_Link]:
    """Epochs that begin with a stretch of another, whatever their events say."""
    n_epochs, n_times = steps.shape
    heads = steps[:, : max(n_times - _PROBE_LENGTH + 1, 0)]
    order = np.argsort(heads, axis=None)
    ordered = heads.ravel()[order]
    for second in range(n_epochs):
        probe = steps[second, :_PROBE_LENGTH]
        if len(np.unique(probe)) < _PROBE_LENGTH:  # A flat stretch would match anywhere.
            continue
        tolerance = _TOLERANCE * np.abs(probe).max()
        low, high = np.searchsorted(ordered, [probe[0] - tolerance, probe[0] + tolerance])
        epochs, lags = np.unravel_index(order[low:high], heads.shape)
        stretches = steps[epochs[:, None], lags[:, None] + np.arange(_PROBE_LENGTH)]
        same = (np.abs(stretches - probe) <= tolerance).all(axis=1) & (epochs != second)
        for first, lag in zip(epochs[same].tolist(), lags[same].tolist(), strict=True):
            if _are_alike(steps[first, lag:], steps[second, : n_times - lag]):
                yield first, second, lag


def _near_events(recording: Recording, steps: FloatArray) -> Iterator[_Link]:
    """Epochs that overlap by their events, as those that were filtered or resampled still do.

    Events are often made up, so the signal must bear them out.
    """
    order, n_times = np.argsort(recording.epoch_origins).tolist(), steps.shape[1]
    links, ends, beginnings = [], [], []
    for first, second in pairwise(order):
        lag = recording.epoch_origins[second] - recording.epoch_origins[first]
        if lag < n_times:
            links.append((first, second, lag))
            ends.append(steps[first, lag:])
            beginnings.append(steps[second, : n_times - lag])
    if links and _are_alike(np.concatenate(ends), np.concatenate(beginnings)):
        yield from links


def _are_alike(first: FloatArray, second: FloatArray) -> bool:
    sizes = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(first @ second > _LEAST_CORRELATION * sizes)
