import time

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from megbci_gui.core.events import Event
from megbci_gui.sources.advice import block_advice
from megbci_gui.sources.file import FileSource
from tests.sources.streams import joined, markers_of, ramp, read_blocks


def recording(n_samples):
    info = mne.create_info(2, 1000.0, "eeg")
    raw = mne.io.RawArray(ramp(2, 0, n_samples), info, first_samp=700, verbose="error")
    return raw.set_annotations(mne.Annotations([0.0, 0.058], 0, ["rest", "grasp"]))


@pytest.mark.parametrize("block", [1, 29, 1500])
def test_every_sample_and_annotation_comes_once_and_never_early(block):
    events = [Event(0, "rest"), Event(58, "grasp")]
    source, blocks = FileSource(recording(3000), block, events), []
    for seconds in np.arange(0, 3.01, 0.0167):
        if due := source.read_until(seconds):
            assert due.time == pytest.approx(due.data[0, -1] / 1000)
            assert min(seconds, 2.999) - block / 1000 < due.time <= seconds + 1e-9
            blocks.append(due)
    assert_array_equal(joined(blocks), ramp(2, 0, 3000))
    assert markers_of(blocks) == [(0, "rest"), (58, "grasp")]
    with pytest.raises(EOFError):
        source.read_until(10)


@pytest.mark.parametrize("sfreq", [50.0, 100.0, 160.0, 1017.25, 5000.0])
def test_a_sample_waits_under_8_ms_for_its_block_at_any_rate(sfreq):
    raw = mne.io.RawArray(ramp(2, 0, 600), mne.create_info(2, sfreq, "eeg"), verbose="error")
    source = FileSource(raw)
    blocks = [due for sample in range(600) if (due := source.read_until(sample / sfreq))]
    assert max(block.time - block.data[0, 0] / sfreq for block in blocks) < 0.008
    assert len(blocks) <= 250 * 600 / sfreq + 1


def test_playing_is_no_faster_than_real_time():
    source = FileSource(recording(200))
    started = time.perf_counter()
    blocks = read_blocks(source, 200)
    assert started + 0.199 <= blocks[-1].time <= time.perf_counter() + 1e-3
    assert_array_equal(joined(blocks), ramp(2, 0, 200))
    with pytest.raises(EOFError):
        source.read(1)


def test_long_blocks_are_met_with_the_setting_that_cures_them():
    assert block_advice("fieldtrip://scanner", 0.029) is None
    assert "1000 ms" in block_advice("fieldtrip://scanner", 1.0)
    assert "--chunksize 29" in block_advice("fieldtrip://scanner", 1.0)
    assert "chunk size" in block_advice("lsl://MEG", 0.25)
