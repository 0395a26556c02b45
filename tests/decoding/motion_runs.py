"""Short simulated sessions, each made once, for the tests of the motion and yes/no recipes."""

import numpy as np

from benchmarks.runs import simulate_run
from megbci_gui.config.files import load_paradigm
from megbci_gui.core.events import GAP, Event
from megbci_gui.decoding.files import save_decoder
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run


class Visit:
    def __init__(self, study, name, overrides=(), source="sim:ctf151"):
        self._study, self._source = study, source
        self._paradigm = load_paradigm(name, overrides, demo=True)
        self.recording = open_recording(simulate_run(self._paradigm, study, source, seed=1))

    def closed_loop(self, decoder):
        """A later run, with other noise, whose feedback comes from the decoder's file."""
        file = save_decoder(decoder, self._study / f"{decoder.recipe}.megbci")
        return open_run(simulate_run(self._paradigm, self._study, self._source, 2, file))


def streamed(decoder, recording, data, size, gap=None):
    stream = decoder.start(recording.info)
    for event in (*recording.events, *([Event(gap, GAP)] if gap else [])):
        stream.mark(event)
    blocks = np.split(data.astype(np.float32), range(size, data.shape[1], size), axis=1)
    return [control for block in blocks for control in stream.push(block)]


def assert_causal_and_blind_to_blocks(decoder, recording, n_samples, gap):
    data = recording.read(0, n_samples)
    controls = streamed(decoder, recording, data, 1000, gap)
    assert len(controls) >= 2
    assert streamed(decoder, recording, data, 7, gap) == controls
    n_kept = len(controls) // 2
    data[:, controls[n_kept - 1].sample + 1 :] *= 2
    changed = streamed(decoder, recording, data, 1000, gap)
    assert changed[:n_kept] == controls[:n_kept]
    assert changed[n_kept:] != controls[n_kept:]
