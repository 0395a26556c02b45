"""What a lab adds without forking: its own estimator, and an installed plug-in."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import megbci_gui as megbci
from benchmarks.runs import simulate_run
from megbci_gui.config.files import load_paradigm
from megbci_gui.storage.decoder_archive import pack, unpack
from megbci_gui.storage.runs import open_run
from tests.cli.commands import facts, refusal
from tests.decoding.planted import direction_run, grasp_run

EXAMPLES = Path(__file__).parents[1] / "examples"


def python(*arguments, path=None):
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_csp_and_an_svm_from_another_process_drive_the_hand(demo, tmp_path):
    python(EXAMPLES / "own_estimator.py", demo.runs[0].path, tmp_path / "svm.decoder")
    assert facts("evaluate", tmp_path / "svm.decoder", demo.runs[1].path)["score"] > 0.8
    paradigm = load_paradigm("grasp_rest", ["blocks=3"])
    run = simulate_run(paradigm, tmp_path, "sim:ctf151,effect=2", 5, tmp_path / "svm.decoder")
    assert open_run(run).footer.result.hits.value > 0.8
    assert megbci.verify(run).identical


def test_mne_alone_finds_the_erd_over_the_left_hand_area(demo):
    sensor, depth = (
        python(EXAMPLES / "erd_with_mne.py", demo.runs[0].path).splitlines()[-1].split(":")
    )
    assert sensor.startswith(("MLC", "MLP", "MLT", "MZC"))
    assert float(depth.strip(" %")) < -30


def test_a_pyriemann_pipeline_answers_once_a_trial_and_is_the_same_when_loaded(tmp_path):
    estimator = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    decoder, later = megbci.train([direction_run()], estimator), [direction_run(1, per_class=3)]
    loaded = megbci.load_decoder(megbci.save_decoder(decoder, tmp_path / "riemann"))
    result = megbci.evaluate(loaded, later)
    assert (len(result.predictions), result.score.beats_chance) == (12, True)
    assert result.predictions == megbci.evaluate(decoder, later).predictions


def log_variance(windows):
    return np.log(windows.var(axis=2))


def test_a_labs_own_function_is_loaded_only_on_the_users_word(tmp_path):
    estimator = make_pipeline(FunctionTransformer(log_variance), LinearDiscriminantAnalysis())
    path = megbci.save_decoder(megbci.train([grasp_run()], estimator), tmp_path / "own")
    name = f"{__name__}.log_variance"
    with pytest.raises(megbci.MegbciError, match=f"--trust {name}"):
        megbci.load_decoder(path)
    assert megbci.load_decoder(path, trusted=[name]).outputs == ("rest", "grasp")


@pytest.mark.parametrize("function", ["os.system", "mne.utils.run_subprocess"])
def test_a_strangers_file_that_names_a_command_runner_is_refused(tmp_path, function):
    import pkgutil

    import skops.io

    estimator = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    path = megbci.save_decoder(megbci.train([direction_run()], estimator), tmp_path / "sound")
    document, arrays = unpack(path)
    content = skops.io.dumps(FunctionTransformer(pkgutil.resolve_name(function)))
    arrays["model/skops_"] = np.frombuffer(content, np.uint8)
    (tmp_path / "strange").write_bytes(pack(document.decode(), arrays))
    with pytest.raises(megbci.MegbciError, match="could run any code"):
        megbci.load_decoder(tmp_path / "strange")


class Dice(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        return np.random.default_rng().dirichlet(np.ones(len(self.classes_)), len(X))


def test_the_rehearsal_catches_an_estimator_that_does_not_repeat_itself():
    with pytest.raises(megbci.MegbciError, match="other answers after it is saved"):
        megbci.train([direction_run()], Dice())


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    """The example, built and installed into a folder of its own."""
    folder = tmp_path_factory.mktemp("plugin")
    python(
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "-t",
        folder,
        EXAMPLES / "plugin",
    )
    return folder


def test_a_plugins_task_recipe_and_triggers_run_and_its_run_opens_without_it(plugin, tmp_path):
    codes, rig = tmp_path / "codes.txt", tmp_path / "rig.toml"
    rig.write_text(
        f"source = 'sim:ctf151'\n[triggers]\nkind = 'textfile'\naddress = '{codes}'", "utf-8"
    )
    run = ("-m", "megbci_gui", "run", EXAMPLES / "plugin/lamp.toml", "--out", tmp_path / "study")
    result = json.loads(python(*run, "--source", "sim:ctf151", "--fast", "--json", path=plugin))
    closed = result["runs"][1]
    assert (result["decoder"]["outputs"], closed["trials"]) == (["off", "on"], 12)
    assert "Identical" in python(
        "-m", "megbci_gui", "replay", closed["path"], "--verify", path=plugin
    )

    described = facts("info", closed["path"])  # This process lacks the plug-in.
    assert {event["label"] for event in described["events"]} >= {"on", "off"}
    assert "megbci-lamp 1.0" in " ".join(described["notices"])
    assert "lamp" in refusal("replay", closed["path"], "--verify")

    short = ("--set", "rounds=1", "--set", "lead_seconds=0.2", "--set", "tail_seconds=0.1")
    paradigm = (EXAMPLES / "plugin/lamp.toml").read_text().partition('[[steps]]\nkind = "train"')[0]
    (tmp_path / "open.toml").write_text(paradigm)
    live = ("--rig", rig, "--source", "hum://", "--headless", "--out", tmp_path / "live", "--json")
    result = json.loads(python(*run[:3], tmp_path / "open.toml", *short, *live, path=plugin))
    assert sorted(code for code in codes.read_text().split() if code != "0") == ["1", "2"]
    assert facts("info", result["runs"][0]["path"])["channels"] == {"eeg": 2}


def test_a_plugins_joystick_is_calibrated_and_its_orthosis_keeps_the_rigs_limits(
    plugin, demo, tmp_path
):
    commands, rig = tmp_path / "orthosis.txt", tmp_path / "rig.toml"
    rig.write_text(
        "source = 'sim:ctf151'\n[joystick]\nkind = 'circling'\nlow = [-2, -2]\nhigh = [2, 2]\n"
        f"dead_zone = 0\n[orthosis]\nkind = 'textfile'\nport = '{commands}'\nclosure_limit = 0.6",
        "utf-8",
    )
    (tmp_path / "closed.toml").write_text(
        "name = 'own'\nrecipe = 'grasp-auto'\n[task]\nkind = 'grasp'\nblocks = 2\n"
        "[feedback]\nassistance = 1\n[[steps]]\nkind = 'closed'"
    )
    run = ("-m", "megbci_gui", "run", tmp_path / "closed.toml", "--rig", rig, "--headless")
    run += ("--decoder", demo.decoder.path, "--out", tmp_path / "study", "--json")
    stored = open_run(json.loads(python(*run, path=plugin))["runs"][0]["path"])
    assert [np.hypot(*f.inputs.joystick) for f in stored.frames()][-1] == pytest.approx(0.5)
    assert stored.header.plugins == dict.fromkeys(["circling", "textfile"], "megbci-lamp 1.0")
    lines = commands.read_text().split()
    closures = np.array([0.0 if line == "open" else float(line) for line in lines])
    assert (closures.max(), lines[-1]) == (0.6, "open")
    assert np.diff(closures).max() <= 0.051
