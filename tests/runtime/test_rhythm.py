"""Neurofeedback with no classifier, and the control value as an LSL stream."""

import uuid
from contextlib import closing

import numpy as np
import pytest
from mne_lsl.lsl import StreamInlet, resolve_streams

from benchmarks.runs import simulate_run
from megbci_gui import open_recording, save_decoder, train, verify
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.simulation.anatomy import position
from megbci_gui.storage.runs import open_run
from tests.runtime.test_session import SOURCE, Driver

SHORT = ["blocks=8", "lead_seconds=3", "rest_seconds=[1, 1]"]


@pytest.fixture(scope="module")
def screening(tmp_path_factory):
    study = tmp_path_factory.mktemp("rhythm")
    return open_recording(simulate_run(load_paradigm("rhythm", SHORT), study, SOURCE, 1))


@pytest.mark.parametrize(("display", "effect"), [("bar", 2), ("cursor", 2), ("cursor", 0)])
def test_the_rhythm_reaches_its_targets_only_with_a_signal(screening, tmp_path, display, effect):
    decoder = save_decoder(train([screening], "rhythm-power"), tmp_path / "decoder")
    paradigm = load_paradigm("rhythm", [*SHORT, f"display={display}"])
    run = open_run(simulate_run(paradigm, tmp_path, f"sim:ctf151,effect={effect}", 2, decoder))
    assert run.footer.result.hits.beats_chance == bool(effect)
    assert verify(run.path).identical


def test_the_place_is_found_in_the_left_hand_area_or_given_by_hand(screening):
    found = train([screening], "rhythm-power", options={"space": "source"}).state["chosen_"][0]
    assert np.linalg.norm(found - position("motor", "left")) < 0.02
    names = [name for name in screening.info["ch_names"] if name.startswith("MLC")][:2]
    given = train([screening], "rhythm-power", options={"channels": names, "band_hz": [9, 12]})
    assert "9 to 12 Hz power at MLC" in " ".join(given.validation.notices)
    assert list(given.spec.channels) == names


def test_a_labs_own_program_gets_the_control_value_and_the_events(demo, tmp_path):
    name = f"megbci-{uuid.uuid4().hex}"
    rig = Rig(source=SOURCE, publish_lsl=name)
    options = {"rig": rig, "decoder": demo.decoder.path, "fast": False, "headless": True}
    with closing(Driver(tmp_path, "blocks=1", **options)) as driver:
        inlets = [StreamInlet(resolve_streams(30, n)[0]) for n in (name, f"{name}-events")]
        for inlet in inlets:
            inlet.open_stream(30)
        run = driver.start("closed").finish()
        (values, _), (events, _) = (inlet.pull_chunk(1, 5000) for inlet in inlets)
    stored = np.float32([output.values[1] for output in run.outputs()])
    sent = values[np.isfinite(values[:, 1]), 1].astype(np.float32)
    assert len(sent) > 20
    assert np.isin(sent, stored).all()
    assert [row[0] for row in events if row[0] in ("grasp", "rest")] == ["grasp", "rest"]
