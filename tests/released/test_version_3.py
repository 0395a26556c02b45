"""What commit b5e1877 stored and offered. Never write `v3.tar.xz` again.

It holds a decoder of every recipe that runs on eight sensors, simulated closed-loop runs, a journal
that was cut short, and two installed plug-ins: the example, and recipes that use every hook.
"""

import json
import shutil
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import megbci_gui
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.core import registry
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.storage.export import recover
from tests.released.archives import check_bit_for_bit, check_replay, names_in, unpacked

ARCHIVE = Path(__file__).with_name("v3.tar.xz")
NAMES = names_in(ARCHIVE)
RUNS = [name for name in NAMES if name.endswith("_meg.fif")]
DECODERS = [name for name in NAMES if name.startswith("decoders/") and name.endswith(".decoder")]
ROUNDING_WHEN_RECORDED = 2319930223


def forget_plugins():
    registry._installed.cache_clear()
    registry._entries.cache_clear()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The archive, with its plug-ins installed."""
    folder = unpacked(ARCHIVE, tmp_path_factory.mktemp("v3"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "plugins")
        forget_plugins()
        yield folder
    forget_plugins()
    for module in ("megbci_lamp", "megbci_hooks"):
        sys.modules.pop(module, None)


def test_the_archive_is_whole():
    assert (len(RUNS), len(DECODERS)) == (9, 20)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_its_scenes_score_and_outputs_again(stored, name):
    assert check_replay(stored / name) > 250


@pytest.mark.parametrize("name", RUNS)
def test_a_run_verifies_bit_for_bit(stored, name):
    check_bit_for_bit(stored / name, ROUNDING_WHEN_RECORDED)


@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder_gives_what_it_gave(stored, name):
    expected = json.loads((stored / "decoders/outputs.json").read_text())[Path(name).name]
    recording = megbci_gui.open_recording(stored / "decoders/signal_raw.fif")
    found = megbci_gui.evaluate(megbci_gui.load_decoder(stored / name), [recording]).predictions
    assert len(found) == expected["n"]
    assert_allclose([[p.sample, *p.values] for p in found[-3:]], expected["last"], 1e-3, 1e-4)


def test_a_journal_is_recovered_and_replays(stored, tmp_path):
    (fif,) = recover(shutil.copytree(stored / "killed", tmp_path / "study"))
    assert megbci_gui.open_recording(fif).n_samples > 4000
    check_bit_for_bit(fif, ROUNDING_WHEN_RECORDED)


def test_the_example_plugin_trains_and_closes_the_loop(stored, tmp_path):
    paradigm = load_paradigm(stored / "plugins/lamp.toml", ["rounds=3"])
    summary = run_unattended(Plan(paradigm, Rig(source="sim:ctf151"), tmp_path, fast=True))
    assert (summary.failure, summary.decoder.decoder.outputs) == (None, ("off", "on"))
    assert summary.runs[1].result.measures["trials"] == 6
    assert megbci_gui.verify(summary.runs[1].path).identical


@pytest.mark.parametrize(
    "recipe", ["hooks-hop", "hooks-trial", "hooks-estimator", "hooks-template"]
)
def test_a_recipe_that_uses_every_hook_still_trains(stored, demo, recipe):
    runs = [megbci_gui.open_recording(run.path) for run in demo.runs]
    bads = [name for name in runs[0].info["ch_names"] if not name.startswith(("MLC", "MRC", "E"))]
    decoder = megbci_gui.train(runs[:1], recipe, bads=bads)
    assert decoder.validation.n_trials == 24
    assert megbci_gui.evaluate(decoder, runs[1:]).score.n >= 10
    if recipe == "hooks-hop":
        assert decoder.validation.pattern.label == "Our own"
        assert "plain" in decoder.validation.extra_scores
        assert set(decoder.pipeline.reference) == {"usual", "lean", "rate"}


def test_a_regressor_with_its_own_folds_and_score_still_trains(stored):
    run = megbci_gui.open_recording(next(stored.glob("study/**/*pentagon*_meg.fif")))
    validation = megbci_gui.train([run], "hooks-regressor").validation
    assert (validation.score.metric, validation.true.shape[1]) == ("accuracy", 2)
