"""Real recordings from four makers, and a helmet that needs no files."""

import mne
import numpy as np
import pytest


@pytest.fixture(scope="session")
def read_vendor(real_data):
    folder = real_data / "vendors"
    readers = {
        "empty_room": lambda: mne.io.read_raw_fif(
            folder / "test_move_anon_erm_raw.fif", allow_maxshield="yes"
        ),
        "neuromag": lambda: mne.io.read_raw_fif(folder / "sample_audvis_trunc_raw_sss.fif"),
        "ctf": lambda: mne.io.read_raw_ctf(
            folder / "testdata_ctf_short_discontinuous.ds", system_clock="ignore"
        ),
        "4d": lambda: mne.io.read_raw_bti(
            *(folder / "4d" / f"test_{part}_linux" for part in ("pdf", "config", "hs"))
        ),
        "kit": lambda: mne.io.read_raw_kit(folder / "test.sqd"),
    }

    def read(name):
        with mne.use_log_level("error"):
            return readers[name]().load_data()

    return read


@pytest.fixture
def helmet():
    info = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    position = np.eye(4)
    position[2, 3] = 0.045
    info["dev_head_t"] = mne.Transform("meg", "head", position)
    return info


@pytest.fixture
def rng():
    return np.random.default_rng(0)
