"""Fixtures and settings for every test."""

import gc
import os
from pathlib import Path

import pytest

# Set before the libraries load, and inherited by every process that a test starts.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(50_000)  # as the `megbci` command does


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which may not be shipped."""
    folder = os.environ.get("MEGBCI_TEST_DATA")
    if not folder:
        pytest.skip("MEGBCI_TEST_DATA does not name a folder of real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The summary of a short simulated grasp experiment. Tests must not change its files."""
    from megbci_gui.config.files import load_paradigm
    from megbci_gui.config.rig import Rig
    from megbci_gui.runtime.session.plan import Plan
    from megbci_gui.runtime.session.unattended import run_unattended

    paradigm = load_paradigm("grasp_rest", demo=True)
    study = tmp_path_factory.mktemp("demo") / "study"
    summary = run_unattended(Plan(paradigm, Rig(source="sim:ctf151,effect=2"), study, fast=True))
    assert summary.failure is None
    return summary
