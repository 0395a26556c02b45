"""Fixtures and settings for every test."""

import os
from pathlib import Path

import pytest

# Set before the libraries load, and inherited by every process that a test starts.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which may not be shipped."""
    folder = os.environ.get("MEGBCI_TEST_DATA")
    if not folder:
        pytest.skip("MEGBCI_TEST_DATA does not name a folder of real recordings")
    return Path(folder)
