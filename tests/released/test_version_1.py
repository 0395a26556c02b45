"""What commit 03671d8 stored. Never write `v1.tar.xz` again: add an archive for each new version.

It holds that commit's paradigms and rigs, a decoder of every recipe with its last outputs, a
closed-loop run of every task, and the journal of a recorder that was killed. All are simulated, on
eight sensors. The first grasp run has a pause, flat sensors and a change of gain; the second is
its sham.
"""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import megbci_gui
from benchmarks.runs import simulate_run
from megbci_gui.config.files import load_paradigm, load_rig
from megbci_gui.runtime.replay.verify import _audit
from megbci_gui.storage.export import recover
from megbci_gui.storage.runs import open_run
from tests.released.archives import (
    check_bit_for_bit,
    check_replay,
    decoded,
    names_in,
    unpacked,
)

ARCHIVE = Path(__file__).with_name("v1.tar.xz")
NAMES = names_in(ARCHIVE)
RUNS = [name for name in NAMES if name.endswith("_meg.fif")]
DECODERS = [name for name in NAMES if name.startswith("decoders/") and name.endswith(".decoder")]
ROUNDING_WHEN_RECORDED = 2319930223


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpacked(ARCHIVE, tmp_path_factory.mktemp("v1"))


def test_the_archive_holds_every_task_and_recipe():
    assert (len(RUNS), len(DECODERS)) == (8, 12)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_its_scenes_score_and_outputs_again(stored, name):
    assert check_replay(stored / name) > 250


@pytest.mark.parametrize("name", RUNS)
def test_a_run_verifies_bit_for_bit(stored, name):
    check_bit_for_bit(stored / name, ROUNDING_WHEN_RECORDED)


@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder_gives_what_it_gave_also_when_saved_again(stored, tmp_path, name):
    expected = json.loads((stored / "decoders/outputs.json").read_text())[Path(name).name]
    recording = megbci_gui.open_recording(stored / expected["run"])
    outputs = decoded(stored / name, recording)
    assert len(outputs) == expected["n"]
    assert_allclose(outputs[-3:], expected["last"], rtol=1e-3, atol=1e-4)
    again = megbci_gui.save_decoder(megbci_gui.load_decoder(stored / name), tmp_path / "again")
    assert decoded(again, recording) == outputs


def test_a_journal_is_recovered_and_replays(stored, tmp_path):
    (fif,) = recover(shutil.copytree(stored / "killed", tmp_path / "study"))
    found = _audit(run := open_run(fif))
    assert (found.tampering, found.differences, run.footer.ending) == ([], [], "interrupted")
    whole = open_run(next(stored.glob("study/**/*grasprest_run-01_meg.fif")))
    assert found.n_frames > 250
    assert list(run.frames()) == list(whole.frames())[: found.n_frames]
    assert len({row.count("\t") for row in run.paths.frames.read_text().splitlines()}) == 1


def test_the_runs_of_a_study_make_a_report(stored, tmp_path):
    runs = sorted(stored.glob("study/**/*grasprest*_meg.fif"))
    page = megbci_gui.write_report(runs, out=tmp_path / "report.html").read_text("utf-8")
    assert "sham" in page
    assert "grasprest 01" in page


@pytest.mark.parametrize("name", [n for n in NAMES if n.startswith("paradigms/")])
def test_a_paradigm_file_opens_and_runs(stored, tmp_path, name):
    paradigm = load_paradigm(stored / name, demo=True)
    assert paradigm.name == Path(name).stem
    if paradigm.name == "grasp_rest":
        short = load_paradigm(stored / name, ["task.blocks=1"])
        events = megbci_gui.open_recording(simulate_run(short, tmp_path, "sim:ctf151")).events
        assert [(event.label, event.code) for event in events] == [("grasp", 1), ("rest", 2)]


@pytest.mark.parametrize("name", [n for n in NAMES if n.startswith("rigs/")])
def test_a_rig_file_opens(stored, name):
    assert f'"{load_rig(stored / name).source}"' in (stored / name).read_text()
