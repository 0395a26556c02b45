import mne
import numpy as np
import pytest
from mne._fiff import write
from mne.io.constants import FIFF
from mne.preprocessing import maxwell_filter
from scipy.sparse import csc_array

from megbci_gui.core.errors import MegbciError
from tests.dsp.cleaning_helpers import assert_close, fit, pushed, reloaded


@pytest.fixture
def raw(read_vendor):
    """The real empty room, given the real subject's head position and shape."""
    raw, subject = read_vendor("empty_room").pick("meg"), read_vendor("neuromag").info
    raw.info["dev_head_t"] = subject["dev_head_t"]
    with raw.info._unlock():
        raw.info["dig"] = subject["dig"]
    raw.info["bads"] = ["MEG2443"]
    return raw


@pytest.fixture
def site_files(raw, tmp_path, rng):
    """A made-up fine calibration and a lopsided cross-talk matrix, in MEGIN's formats."""
    is_magnetometer = np.array(raw.get_channel_types()) == "mag"
    calibration = {
        "ch_names": raw.ch_names,
        "locs": np.array([channel["loc"] for channel in raw.info["chs"]]),
        "imb_cals": [
            rng.normal(1, 0.01, 1) if m else rng.normal(0, 0.01, 3) for m in is_magnetometer
        ],
    }
    mne.preprocessing.write_fine_calibration(tmp_path / "sss_cal.dat", calibration)
    decoupler = np.eye(306) + np.diag(rng.normal(0, 0.01, 303), 3)
    with write.start_and_end_file(tmp_path / "ct_sparse.fif") as file:
        write.start_block(file, FIFF.FIFFB_DATA_CORRECTION)
        write.write_string(file, FIFF.FIFF_COMMENT, "cross-talk compensation matrix")
        write.write_string(file, FIFF.FIFF_CREATOR, "test")
        write.write_int(file, FIFF.FIFF_MEAS_DATE, [0, 0])
        write.start_block(file, FIFF.FIFFB_CHANNEL_DECOUPLER)
        write.write_float_sparse(file, FIFF.FIFF_DECOUPLER_MATRIX, csc_array(decoupler))
        write.write_name_list(file, FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST, raw.ch_names)
        write.end_block(file, FIFF.FIFFB_CHANNEL_DECOUPLER)
        write.end_block(file, FIFF.FIFFB_DATA_CORRECTION)
    return tmp_path / "sss_cal.dat", tmp_path / "ct_sparse.fif"


def moved(raw):
    shift = mne.transforms.translation(0.004, -0.006, 0.003) @ mne.transforms.rotation(z=0.05)
    raw = raw.copy()
    raw.info["dev_head_t"] = mne.Transform("meg", "head", shift @ raw.info["dev_head_t"]["trans"])
    return raw


def by_mne(raw, model, **options):
    return maxwell_filter(raw, verbose="error", **options).get_data(list(model.ch_names))


def test_sss_equals_maxwell_filter(raw):
    model = fit(raw, sss=True)
    expected = by_mne(raw, model)
    assert "MEG2443" not in model.ch_names
    assert_close(pushed(model, raw), expected)
    assert_close(pushed(model, raw, model.ch_names[10:46]), expected[10:46])


def test_sss_with_no_head_position_works_in_the_device_frame(read_vendor):
    raw = read_vendor("empty_room")
    model = fit(raw, sss=True)
    assert_close(pushed(model, raw), by_mne(raw, model, coord_frame="meg", origin=model.sss.origin))
    assert np.linalg.norm(model.sss.origin) < 0.025
    assert "cannot realign" in model.notices[0]


def test_a_stored_model_realigns_a_moved_head_without_the_sites_files(raw, site_files):
    model, later = reloaded(fit(raw, site_files, sss=True)), moved(raw)
    options = dict(zip(("calibration", "cross_talk"), site_files, strict=True))
    same_place = by_mne(raw, model, **options)
    realigned = by_mne(later, model, destination=raw.info["dev_head_t"], **options)
    for file in site_files:
        file.unlink()
    assert_close(pushed(model, raw), same_place)
    assert_close(pushed(model, later), realigned)


def test_calibration_and_cross_talk_carried_by_the_recording_are_used(raw, site_files):
    options = dict(zip(("calibration", "cross_talk"), site_files, strict=True))
    record = maxwell_filter(raw, verbose="error", **options).info["proc_history"][0]["max_info"]
    with raw.info._unlock():
        raw.info["fine_calibration"], raw.info["cross_talk"] = record["sss_cal"], record["sss_ctc"]
    model, later = fit(raw, sss=True), moved(raw)
    assert_close(pushed(model, later), by_mne(later, model, destination=raw.info["dev_head_t"]))


def test_sss_is_not_applied_twice(read_vendor):
    assert "already" in fit(read_vendor("neuromag"), sss=True).notices[0]


@pytest.mark.parametrize("which", [0, 1])
def test_a_wrong_site_file_is_named(raw, site_files, which):
    site_files[which].write_text("not what it should be\n")
    with pytest.raises(MegbciError, match=site_files[which].name):
        fit(raw, site_files, sss=True)
