"""The engine, stepped by hand over a simulated run's samples."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from megbci_gui import open_recording, verify
from megbci_gui.core.control import Control
from megbci_gui.core.events import GAP, THRESHOLD
from megbci_gui.decoding.decoder import DecoderStream
from megbci_gui.runtime import messages
from megbci_gui.runtime.engine.engine import Engine
from megbci_gui.runtime.messages import Alert, Status, ViewData
from megbci_gui.runtime.shared_control import ControlState, SharedControl
from megbci_gui.sources.base import Block
from megbci_gui.storage.export import export_run
from megbci_gui.storage.runs import open_run


class Bench:
    """An engine that decodes and records, with no task."""

    def __init__(self, demo, study):
        run = open_run(demo.runs[1].path)
        self.sfreq = run.recording.sfreq
        self.data = run.recording.read(0, round(6 * self.sfreq))
        self.shared, self.replies, self.now = SharedControl(), [], 0.0
        rig = run.header.rig
        self.engine = Engine(run.recording.info, rig, self.shared, self.replies.append, False, 0.0)
        header = replace(run.header, paradigm=None)
        self.engine.handle(messages.StartRun(study, header, 60, demo.decoder.path), 0.0)

    def feed(self, data, size):
        for start in range(0, data.shape[1], size):
            block = data[:, start : start + size]
            self.now += block.shape[1] / self.sfreq
            self.engine.step(Block(block, self.now), self.now)
        return self

    def idle(self, seconds):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            self.engine.step(None, self.now)

    def finish(self):
        self.engine.close_run(messages.TaskEnded("stopped"))
        return export_run(self.of(messages.RunStarted)[0].journal)

    def of(self, kind):
        return [reply for reply in self.replies if isinstance(reply, kind)]

    @property
    def outputs(self):
        return [output for view in self.of(ViewData) for output in view.outputs]


@pytest.fixture
def bench(demo, tmp_path):
    made = []

    def make():
        made.append(Bench(demo, tmp_path))
        return made[-1]

    yield make
    for each in made:
        each.engine.close_run(messages.TaskEnded("stopped"))


def test_outputs_do_not_depend_on_block_size_and_equal_the_live_ones(bench, demo):
    run = open_run(demo.runs[1].path)
    # The bench has no task, so its threshold learns from no trial.
    learnt = next(event.sample for event in run.recording.events if event.label == THRESHOLD)
    live = [output for output in run.outputs() if output.sample < learnt]
    for size in (1, 7, 29, 1000):
        rig = bench()
        outputs = rig.feed(rig.data, size).outputs
        assert len(live) > 50
        assert outputs[: len(live)] == live


def test_later_samples_never_change_an_earlier_output(bench):
    plain, changed = bench(), bench()
    cut = plain.data.shape[1] // 2 + 3
    changed.data[:, cut:] *= 1.5
    pairs = zip(*(rig.feed(rig.data, 500).outputs for rig in (plain, changed)), strict=True)
    same = {ours.sample: ours == theirs for ours, theirs in pairs}
    assert all(equal for sample, equal in same.items() if sample < cut)
    assert not all(same.values())


def test_a_stall_freezes_feedback_alerts_within_a_second_and_is_marked(bench):
    rig = bench()
    half = rig.data.shape[1] // 2
    rig.feed(rig.data[:, :half], 30)
    assert rig.shared.read().control_at(rig.now) == rig.outputs[-1]
    rig.idle(0.3)
    assert rig.shared.read().control_at(rig.now) is None
    rig.idle(0.65)
    assert "No data" in rig.of(Alert)[-1].text
    assert not rig.of(Status)[-1].streaming
    rig.feed(rig.data[:, half:], 30)
    assert rig.shared.read().control_at(rig.now).sample > half
    path = rig.finish()
    assert [e.sample for e in open_recording(path).events if e.label == GAP] == [half]
    raw = mne.io.read_raw_fif(path, verbose="error")
    np.testing.assert_allclose(raw.get_data(), rig.data, rtol=1e-6)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0, 1e-3])
def test_a_broken_channel_is_flagged_and_feedback_stays_finite(bench, demo, fault):
    rig = bench()
    info = open_recording(demo.runs[0].path).info
    picks = mne.pick_types(info, meg=True, ref_meg=False)[::10]
    rig.data[picks, round(1.5 * rig.sfreq) :] = fault
    rig.feed(rig.data, 29)
    assert rig.outputs
    assert np.isfinite([output.values for output in rig.outputs]).all()
    flagged = {name for status in rig.of(Status) for name, _ in status.suspect_channels}
    assert flagged >= {info.ch_names[pick] for pick in picks}


@pytest.mark.parametrize("scale", [0.0, 1e-3, 1e3, np.nan])
def test_dead_or_absurd_sensors_are_no_signal_and_alert(bench, scale):
    rig = bench()
    half = rig.data.shape[1] // 2
    rig.feed(rig.data[:, :half], 29).feed(scale * rig.data[:, half : half + 300], 29)
    assert rig.shared.read().control_at(rig.now) is None
    assert any("Feedback is off, and the hand open" in alert.text for alert in rig.of(Alert))
    rig.feed(rig.data[:, half:], 29)
    assert rig.shared.read().control_at(rig.now) == rig.outputs[-1]


def test_a_decoder_that_crashes_leaves_no_output_live_and_the_recording_whole(bench, monkeypatch):
    rig = bench()
    half = rig.data.shape[1] // 2
    rig.feed(rig.data[:, :half], 29)
    assert rig.shared.read().control_at(rig.now) is not None
    monkeypatch.setattr(DecoderStream, "push", lambda *_: 1 / 0)
    rig.feed(rig.data[:, half:], 29)
    assert rig.shared.read().control_at(rig.now) is None
    assert any("The decoder failed" in alert.text for alert in rig.of(Alert))
    assert open_recording(rig.finish()).n_samples == rig.data.shape[1]


def test_a_half_written_control_value_is_never_read():
    shared = SharedControl()
    shared.post(ControlState(9.0, Control(1, (0.9, 0.1))))
    whole, before = shared.read(), bytes(shared._memory)
    shared.post(ControlState(9.0, Control(2, (0.2, 0.8))))
    after = bytes(shared._memory)
    for written in range(25, len(after), 4):
        shared._memory.raw = after[:written] + before[written:]
        assert shared.read() == whole


def test_a_closed_loop_with_a_gap_recomputes(demo, tmp_path, monkeypatch):
    from benchmarks.runs import simulate_run
    from megbci_gui.config.files import load_paradigm
    from megbci_gui.simulation.simulator import Simulator

    read = Simulator.read

    def lose_two_seconds(simulator, now):
        block = read(simulator, now)
        return None if 3 < now < 5 else block

    monkeypatch.setattr(Simulator, "read", lose_two_seconds)
    paradigm = load_paradigm("grasp_rest", ["blocks=2"])
    path = simulate_run(paradigm, tmp_path, "sim:ctf151", decoder_file=demo.decoder.path)
    run = open_run(path)
    assert [event.label for event in run.recording.events].count(GAP) == 1
    assert all(f.inputs.control is None for f in run.frames() if 3.4 < f.inputs.time < 4.6)
    assert verify(path).identical
