"""Find out which windows share samples, also among epochs or copies that came from one signal.

A *piece* is an epoch, or a continuous recording's stretch between two gaps or joins.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from megbci_gui.core.channels import brain_picks, match_channels
from megbci_gui.core.events import GAP
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.storage.recording import Recording

_FAR = 2**32  # samples between signals that have nothing in common
_N_MIXES = 12
_EXACT_LENGTH, _EXACT_TOLERANCE = 8, 1e-3  # samples, and a share of their size
_LAG_SECONDS = 0.025  # Changes over this time hold the rhythms, which most filters leave.
_PROBE_POINTS, _SCREENED_PROBES, _PLACES_AT_ONCE = 32, 64, 4096
# Agreement is the mean product of two signals' signs: 0 by chance, and 1 for a copy.
_LEAST_AGREEMENT = 0.3
_SHARED_MIXES = 2.5  # so many may agree because all trials hold the same response or rhythm

# The second piece starts so many samples after the first.
_Link = tuple[int, int, int]


def timeline(recordings: Sequence[Recording], runs: IntArray, samples: IntArray) -> IntArray:
    """Samples of these runs on one clock, on which two times are equal only for the same sample.

    Pieces are put back where they were cut from. All arrays have shape (n,).
    """
    offsets = np.cumsum([0, *(each.n_samples for each in recordings)])
    own_firsts = [_piece_firsts(each) for each in recordings]
    firsts = np.concatenate([own + at for own, at in zip(own_firsts, offsets, strict=False)])
    is_apart = [
        (own == 0) | bool(r.epoch_length) for own, r in zip(own_firsts, recordings, strict=True)
    ]
    starts = firsts + _FAR * np.cumsum(np.concatenate(is_apart))
    if len(firsts) > 1 and not all(map(_is_as_recorded, recordings)):
        starts = _placed(starts, _links(recordings, firsts))
    joined = offsets[runs] + samples
    pieces = np.searchsorted(firsts, joined, "right") - 1
    times: IntArray = starts[pieces] + joined - firsts[pieces]
    return times


def distinct_share(starts: IntArray, stops: IntArray) -> float:
    """The length that these spans cover together, over the sum of their lengths.

    Both arrays are in samples, shape (n,).
    """
    order = np.argsort(starts)
    starts, stops = starts[order], stops[order]
    reached = np.maximum.accumulate(stops)
    repeated = np.minimum(reached[:-1], stops[1:]) - starts[1:]
    return float(1 - repeated.clip(0).sum() / (stops - starts).sum())


def _is_as_recorded(recording: Recording) -> bool:
    """Whether it is a run of ours in its own file, which nobody has cut or joined."""
    return bool(recording.paradigm and (recording.journal or recording.path.exists()))


def _piece_firsts(recording: Recording) -> IntArray:
    if recording.epoch_length:
        return np.arange(0, recording.n_samples, recording.epoch_length, dtype=np.int64)
    gaps = [e.sample for e in recording.events if e.label == GAP and e.sample < recording.n_samples]
    return np.unique(np.array([0, *gaps], np.int64))


def _placed(starts: IntArray, links: Iterator[_Link]) -> IntArray:
    """The pieces' starts, with each that is linked to an earlier one moved to its place by that.

    They are in samples, shape (n_pieces,).
    """
    neighbours = defaultdict(list)
    for first, second, lag in links:
        neighbours[first].append((second, lag))
        neighbours[second].append((first, -lag))
    placed: dict[int, int] = {}
    for reached in (deque([pair]) for pair in enumerate(starts.tolist())):
        while reached:
            piece, start = reached.popleft()  # Nearest first, since each lag is rounded.
            if piece not in placed:
                placed[piece] = start
                reached += [(other, start + lag) for other, lag in neighbours[piece]]
    return np.array([placed[piece] for piece in range(len(starts))], np.int64)


def _links(recordings: Sequence[Recording], firsts: IntArray) -> Iterator[_Link]:
    """`firsts` has each piece's first sample in the joined recordings, shape (n_pieces,)."""
    pieces = np.split(_mixes(recordings), firsts[1:], axis=1)
    signs = _signs(pieces, max(round(_LAG_SECONDS * recordings[0].sfreq), 1))
    if not len(signs[0]):
        return
    n_earlier = 0
    for recording in recordings:
        own = slice(n_earlier, n_earlier + len(_piece_firsts(recording)))
        if recording.epoch_length:
            exact = _exact_repeats(np.diff([piece[0] for piece in pieces[own]]))
            for first, second, lag in (*exact, *_near_events(recording.epoch_origins, signs[own])):
                yield n_earlier + first, n_earlier + second, lag
        n_earlier = own.stop
    yield from _likenesses(signs, recordings[0].sfreq)


def _mixes(recordings: Sequence[Recording]) -> FloatArray:
    """A few fixed mixes of the sensors, through all the recordings; (n_mixes, n_samples)."""
    info, mixed = recordings[0].info, []
    names = [info["ch_names"][pick] for pick in brain_picks(info)]
    weights = np.random.default_rng(0).standard_normal((_N_MIXES, len(names)))
    for recording in recordings:
        found = match_channels(names, recording.info["ch_names"])
        own = weights[:, np.array([pick is not None for pick in found], dtype=bool)]
        picks = [pick for pick in found if pick is not None]
        for _, data in recording.chunks(_PLACES_AT_ONCE):
            mixed.append(own @ np.nan_to_num(data[picks], posinf=0, neginf=0))
    return np.hstack(mixed)


def _signs(pieces: Sequence[FloatArray], lag: int) -> list[FloatArray]:
    """Whether each principal component of each piece rises or falls; (n_components, n_times).

    No baseline or scale alters that, and no blink or mains hum outweighs the rest.
    """
    changes = [piece[:, lag:] - piece[:, :-lag] for piece in pieces]
    variances, axes = np.linalg.eigh(sum(each @ each.T for each in changes))
    components = axes[:, variances > 1e-10 * variances[-1]].T
    return [np.sign(components @ each).astype(np.float32) for each in changes]


def _exact_repeats(steps: FloatArray) -> Iterator[_Link]:
    """Epochs that begin with even a few samples of another, from steps of (n_epochs, n_times)."""
    heads = steps[:, : max(steps.shape[1] - _EXACT_LENGTH + 1, 0)]
    order = np.argsort(heads, axis=None)
    ordered = heads.ravel()[order]
    for second, probe in enumerate(steps[:, :_EXACT_LENGTH]):
        if len(np.unique(probe)) < _EXACT_LENGTH:  # A flat stretch would match anywhere.
            continue
        tolerance = _EXACT_TOLERANCE * np.abs(probe).max()
        low, high = np.searchsorted(ordered, [probe[0] - tolerance, probe[0] + tolerance])
        epochs, lags = np.unravel_index(order[low:high], heads.shape)
        stretches = steps[epochs[:, None], lags[:, None] + np.arange(_EXACT_LENGTH)]
        same = (np.abs(stretches - probe) <= tolerance).all(axis=1) & (epochs != second)
        for first, lag in zip(epochs[same].tolist(), lags[same].tolist(), strict=True):
            shared = steps[first, lag:]
            if np.allclose(shared, steps[second, : len(shared)], 0.1, 10 * tolerance):
                yield first, second, lag


def _near_events(origins: Sequence[int], signs: Sequence[FloatArray]) -> Iterator[_Link]:
    """Epochs that overlap by their events. Those are often made up, so the signals must agree.

    `origins` are in samples, and each epoch's signs have shape (n_components, n_times).
    """
    links, products = [], []
    for first, second in pairwise(np.argsort(origins).tolist()):
        lag = origins[second] - origins[first]
        shared = signs[first][:, lag:]
        if shared.size:
            links.append((first, second, lag))
            products.append(shared * signs[second][:, : shared.shape[1]])
    if links and np.hstack(products).mean() > _LEAST_AGREEMENT:
        yield from links


def _likenesses(signs: Sequence[FloatArray], sfreq: float) -> Iterator[_Link]:
    """Pieces whose early part is in another, however they were filtered or scaled since.

    Each piece's signs have shape (n_components, n_times).
    """
    lengths = np.array([each.shape[1] for each in signs])
    span = int(min(np.median(lengths) / 4, sfreq))
    if span < _EXACT_LENGTH:
        return
    points = np.unique(np.linspace(0, span - 1, _PROBE_POINTS).astype(int))
    probed = np.flatnonzero(lengths >= 2 * span)
    probes = np.array([signs[piece][:, span // 2 + points] for piece in probed.tolist()])

    # Backwards in time a probe is as slow and as rhythmic, but is a copy of nothing.
    few = slice(None, None, ceil(len(probed) / _SCREENED_PROBES))
    by_chance = _best_places(probes[few, :, ::-1], signs, points)[0].max()
    least = max(_LEAST_AGREEMENT, _SHARED_MIXES / len(signs[0]), 1.5 * by_chance)
    for chosen in (few, slice(None)):  # Most data hold no copy, which a few probes show.
        agreement, places = _best_places(probes[chosen], signs, points)
        agreement[np.arange(len(agreement)), probed[chosen]] = 0
        if not (agreement > least).any():
            return
    for probe, piece in np.argwhere(agreement > least).tolist():
        yield piece, int(probed[probe]), int(places[probe, piece]) - span // 2


def _best_places(
    probes: FloatArray, signs: Sequence[FloatArray], points: IntArray
) -> tuple[FloatArray, IntArray]:
    """Each probe's highest agreement with each piece, and where; both (n_probes, n_pieces)."""
    weights = probes.reshape(len(probes), -1) / probes[0].size
    best, places = np.zeros((len(probes), len(signs))), np.zeros((len(probes), len(signs)), int)
    for index, piece in enumerate(signs):
        n_places = piece.shape[1] - points[-1]
        for first in range(0, n_places, _PLACES_AT_ONCE):
            tried = np.arange(first, min(first + _PLACES_AT_ONCE, n_places))
            agreement = weights @ piece[:, points[:, None] + tried].reshape(-1, len(tried))
            highest = agreement.max(axis=1)
            is_better = highest > best[:, index]
            best[is_better, index] = highest[is_better]
            places[is_better, index] = tried[agreement.argmax(axis=1)[is_better]]
    return best, places
