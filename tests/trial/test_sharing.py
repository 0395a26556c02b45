"""A shared copy of runs that have real scanners' headers."""

import mne
import mne_bids
import numpy as np
import pytest

from megbci_gui.storage.history import stored_runs
from tests.cli.commands import facts


@pytest.mark.parametrize(
    "name",
    [
        "real-fields/vectorview_empty_room_raw.fif",
        "real-fields/ctf151_somatosensory_raw.fif",
        "vendors/sample_audvis_trunc_raw_sss.fif",
        "vendors/test.sqd",
        "vendors/testdata_ctf_short_discontinuous.ds",
        "fist-eeg/S001R01.edf",
        "finger-ecog/S1_raw.fif",
    ],
)
def test_the_copy_has_the_samples_and_none_of_the_headers_dates(real_data, tmp_path, name):
    study, out = tmp_path / "study", tmp_path / "copy"
    facts("record", "--source", real_data / name, "--seconds", 0.25, "--fast", "--out", study)
    facts("share", study, out)
    (path,) = mne_bids.find_matching_paths(out, extensions=[".fif", ".vhdr"])
    copy = mne_bids.read_raw_bids(path, verbose="error")
    raw = mne.io.read_raw_fif(stored_runs(study)[0].path, verbose="error")
    np.testing.assert_allclose(copy.get_data("data"), raw.get_data("data"), rtol=1e-6)
    assert copy.info["meas_date"].year <= 1925
    assert [record["date"][0] for record in copy.info["proc_history"] if record["date"][0]] == []
    assert (copy.info["meas_id"] or {"secs": 0})["secs"] <= 0
