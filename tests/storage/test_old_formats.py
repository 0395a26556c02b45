"""Files that earlier releases wrote. Never write them again: add a folder for each new version.

`v1` holds three channels of a simulated closed loop, once as a run and once as the journal of a
recorder that was killed after 1500 samples.
"""

import shutil
import struct
import zlib
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from megbci_gui.storage.export import recover
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.storage.helpers import all_samples

V1 = Path(__file__).parent / "fixtures" / "v1"
FIF = V1 / "sub-01/meg/sub-01_task-grasprest_run-01_meg.fif"
JOURNAL = V1 / "derivatives/megbci/sub-01/sub-01_task-grasprest_run-02/run.journal"


@pytest.fixture(scope="module")
def samples():
    return mne.io.read_raw_fif(FIF, verbose="error").get_data()


def test_a_version_1_run_opens_whole(samples):
    run = open_run(FIF)
    recording = run.recording
    assert run.tampering() == []
    assert (recording.sfreq, recording.raw.ch_names) == (625, ["MLC21", "MRC21", "UPPT001"])
    assert_array_equal(all_samples(recording), samples)
    cues = [(e.sample, e.label, e.duration, e.code) for e in recording.events if e.code]
    assert cues == [(1428, "grasp", 1875, 1), (3303, "rest", 1250, 2)]
    assert (recording.simulated, recording.paradigm.task.grasp_seconds) == (True, 3.0)
    assert (run.header.loop, run.footer.ending, run.footer.result.score.n) == (
        "closed",
        "complete",
        2,
    )
    assert (len(list(run.frames())), len(run.outputs())) == (481, 166)
    assert run.outputs()[0].values == (0.9997893757988205, 0.00021062420117941316)


def test_a_version_1_journal_opens_and_is_recovered(tmp_path, samples):
    assert_array_equal(all_samples(open_recording(JOURNAL)), samples[:, :1500])
    study = shutil.copytree(V1, tmp_path / "study")
    (fif,) = recover(study)
    run = open_run(fif)
    assert (run.footer.ending, run.tampering(), len(list_runs(study))) == ("interrupted", [], 2)
    assert_array_equal(all_samples(run.recording), samples[:, :1500])
    assert [event.label for event in run.recording.events] == ["grasp", "aborted"]
    assert run.outputs() == [output for output in open_run(FIF).outputs() if output.sample < 1500]


def test_the_journal_can_be_read_from_its_description_in_the_manual(samples):
    content = JOURNAL.read_bytes()
    assert content[:20] == b"megbci journal\r\n\1\0\0\0"
    position, kinds, blocks = 20, [], []
    while position + 28 <= len(content):
        marker, kind, first, length, crc, own_crc = struct.unpack_from(
            "<4s4sQIII", content, position
        )
        payload = content[position + 28 : position + 28 + length]
        assert (marker, crc) == (b"MJ\xa5\xff", zlib.crc32(payload))
        assert own_crc == zlib.crc32(content[position : position + 24])
        if kind == b"DATA":
            assert first == sum(map(len, blocks))
            blocks.append(np.frombuffer(payload, "<f4").reshape(-1, 3))
        kinds.append(kind)
        position += 28 + length
    assert kinds[:2] == [b"OPEN", b"INFO"]
    assert_array_equal(np.vstack(blocks).T, samples[:, :1500])
