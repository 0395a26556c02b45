"""What a lab's own game or robot gets over LSL."""

import uuid
from contextlib import closing

import numpy as np
import pytest
from mne_lsl.lsl import StreamInlet, local_clock, resolve_streams

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig, Triggers
from megbci_gui.devices.triggers import Pulser, open_port
from megbci_gui.runtime.presenter.hardware import Hardware
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.tasks.grasp import GraspTask
from megbci_gui.tasks.scene import Circle, Scene
from tests.runtime.driver import SOURCE, Driver


def inlet_of(name):
    inlet = StreamInlet(resolve_streams(30, name)[0])
    inlet.open_stream(30)
    return inlet


def test_a_movement_is_stamped_when_it_happened_and_not_when_it_was_recognised(tmp_path):
    name = f"megbci-{uuid.uuid4().hex}"
    paradigm = load_paradigm("center_out", ["trials_per_target=1"])
    plan = Plan(paradigm, Rig(source=SOURCE, publish_lsl=name), tmp_path, fast=True)
    with closing(Driver.of(plan)) as driver:
        events, frames = inlet_of(f"{name}-events"), inlet_of(name)
        driver.session.start([step.title for step in paradigm.steps].index("Open-loop run"))
        run = driver.finish().recording
        labels, stamps = events.pull_chunk(1, 5000)
        values, _ = frames.pull_chunk(1, 20_000)
    # Both ends of a movement are sent in one frame, so only their stamps can tell them apart.
    sent = {end: stamps[[row == [end] for row in labels]] for end in ("onset", "offset")}
    stored = {end: np.array([e.sample for e in run.events if e.label == end]) for end in sent}
    seconds = (stored["offset"] - stored["onset"]) / run.info["sfreq"]
    assert seconds.min() > 0.05
    assert sent["offset"] - sent["onset"] == pytest.approx(seconds, abs=0.005)
    assert np.isfinite(values[:, -2:]).any()


def test_the_cursor_is_not_published_while_the_signal_is_lost(demo, tmp_path, monkeypatch):
    published = []
    monkeypatch.setattr(Hardware, "publish", lambda self, *frame: published.append(frame))
    rig = Rig(source=f"{SOURCE},gain_drop=5-9,dropped_gain=0")
    with closing(Driver(tmp_path, rig=rig, decoder=demo.decoder.path)) as driver:
        cursor = Scene((Circle("cursor", (1.0, 2.0), 0.3, "#ffffff"),))
        monkeypatch.setattr(GraspTask, "_scene", lambda self, label: cursor)
        frames = list(driver.start("closed").finish().frames())
    assert sum(bool(frame.cursor) and frame.inputs.control is None for frame in frames) > 60
    assert {place for values, _, place, _ in published if values is None} == {None}
    assert (1.0, 2.0) in {place for _, _, place, _ in published}


def test_a_second_marker_in_a_frame_does_not_wait_for_the_first_ones_pulse():
    name = f"megbci-{uuid.uuid4().hex}"
    with closing(Pulser(open_port(Triggers(kind="lsl", address=name)), 200)) as pulser:
        inlet = inlet_of(name)
        pulser.send(1)
        pulser.send(2)
        sent = local_clock()
        (first, _), (second, stamp) = inlet.pull_sample(10), inlet.pull_sample(10)
    assert (first, second) == (["1"], ["2"])
    assert stamp <= sent
