"""From a real LSL outlet that loses samples, through the engine and the disk, to the trials."""

import time
import uuid
from contextlib import closing

from mne_lsl.lsl import local_clock
from numpy.testing import assert_array_equal

from megbci_gui.config.rig import Rig
from megbci_gui.decoding.training.trials import find_trials
from megbci_gui.runtime import messages
from megbci_gui.runtime.engine.engine import Engine
from megbci_gui.runtime.messages import Alert
from megbci_gui.runtime.shared_control import SharedControl
from megbci_gui.runtime.sources import open_source
from megbci_gui.storage.export import export_run
from megbci_gui.storage.manifest import RunHeader
from megbci_gui.storage.reading import open_recording
from tests.sources.streams import ramp, read_blocks
from tests.sources.test_lsl_stream import make_outlet, push


def test_lost_samples_and_a_clock_that_steps_back_are_shown_stored_and_left_out(tmp_path):
    name = f"test-{uuid.uuid4().hex}"
    outlet = make_outlet(name, ["C3", "C4", "TRIGGER"], "EEG")
    data = ramp(3, 0, 5000)
    data[2] = 0
    for cue in range(100, 5000, 1000):
        data[2, cue : cue + 10] = 7
    rig, replies = Rig(source=f"lsl://{name}"), []
    with closing(open_source(rig, 0)) as source:
        engine = Engine(
            source.info, rig, SharedControl(), replies.append, False, time.perf_counter()
        )
        header = RunHeader("01", "rest", "open", rig, rig.source, False)
        engine.handle(messages.StartRun(tmp_path, header, 60, None), time.perf_counter())
        now = local_clock()
        for start, stop, jump in [(0, 1300, 0), (1300, 3300, 0.2), (3300, 5000, -60)]:
            push(outlet, data[:, start:stop], now + start / 1000 + jump)
        for block in read_blocks(source, 5000):
            engine.step(block, time.perf_counter())
        engine.close_run(messages.TaskEnded("stopped"))

    shown = " ".join(reply.text for reply in replies if isinstance(reply, Alert))
    (started,) = (reply for reply in replies if isinstance(reply, messages.RunStarted))
    recording = open_recording(export_run(started.journal))
    gaps = {event.sample: event.text for event in recording.events if event.label == "gap"}
    for sample, words in [(1300, "200 samples were lost"), (3300, "clock stepped back")]:
        assert words in shown
        assert words in gaps.pop(sample)
    assert not gaps
    assert_array_equal(recording.read(0, 5000), data)
    assert [bool(trial.dropped) for trial in find_trials(recording)] == [0, 1, 0, 1, 0]
