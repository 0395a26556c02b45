"""Cleaned epochs for analysis, from the same path and trials as training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.design import Context, Design
from megbci_gui.decoding.pooling import Pool, pool_recordings
from megbci_gui.decoding.repair import fit_repair
from megbci_gui.decoding.trials import Anchor, Classes, Trial, find_trials
from megbci_gui.decoding.windows import Extractor, WindowStream, chunk_size, stream_events
from megbci_gui.dsp.filters import butterworth
from megbci_gui.storage.recording import Recording


@dataclass(frozen=True)
class Epoch:
    """`data` has shape (n_channels, n_times). `run` is an index into the recordings."""

    run: int
    trial: Trial
    data: FloatArray


class CleanEpochs:
    """Yields an `Epoch` for each sound trial, reading the recordings afresh each time.

    The window is cut to what an epochs file holds: see `times`. With a `rate`, the signal is
    low-passed causally at a third of it and thinned. `picks` index `pool.info`.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        tmin: float,
        tmax: float,
        *,
        anchor: Anchor = "cue",
        classes: Classes | None = None,
        pool: Pool | None = None,
        picks: IntArray | None = None,
        rate: float | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self.pool = pool or pool_recordings(recordings)
        self.trials = [find_trials(recording, classes) for recording in recordings]
        info = self.pool.info
        context = Context(recordings, info, self.trials, {}, ("epoch",), self.pool.cleaning)
        picks = brain_picks(info) if picks is None else picks
        self.design: Design = context.per_trial(picks, anchor, tmin, tmax, rate)
        self._recordings, self._progress = recordings, progress
        self._repair = fit_repair(recordings, self.pool.inputs(self.design.channels))

    @property
    def times(self) -> FloatArray:
        return window_times(self.design)

    def __iter__(self) -> Iterator[Epoch]:
        design, cleaning = self.design, self.pool.cleaning
        sos = butterworth(design.sfreq, None, design.rate / 3) if design.step > 1 else None
        for run, recording in enumerate(self._recordings):
            sound = {trial.number: trial for trial in self.trials[run] if not trial.dropped}
            extractor = Extractor(design, sos)
            stream = WindowStream(design, extractor, cleaning, self._repair, recording.info, True)
            for event in stream_events(design, recording, list(sound.values())):
                stream.mark(event)
            for start, data in recording.chunks(chunk_size(recording)):
                done = (run + start / recording.n_samples) / len(self._recordings)
                self._progress(done, f"Reading {recording.path.name}")
                for _, number, signal in stream.push(data):
                    if number is not None and signal is not None:
                        yield Epoch(run, sound[number], signal)


def window_times(design: Design) -> FloatArray:
    """The time of each sample of a trial's window, in seconds from its anchor."""
    return (design.after - 1 - design.step * np.arange(design.n_times)[::-1]) / design.sfreq
