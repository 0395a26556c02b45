import mne
import numpy as np
import pytest
from scipy.signal import welch
from scipy.spatial.distance import cdist

from megbci_gui.simulation import anatomy
from megbci_gui.simulation.gains import free_space_fields
from megbci_gui.simulation.helmets import make_info
from megbci_gui.simulation.options import HELMETS
from megbci_gui.simulation.simulator import Simulator
from tests.simulation.bench import as_raw, gains_of, record


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def vectorview():
    return record("sim:vectorview", 12, mains_hz=50)


def sensors_of(info):
    return mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=False))


def positions_of(info):
    return np.array([channel["loc"][:3] for channel in sensors_of(info)["chs"]])


def density(data, sfreq):
    """The median channel's amplitude per root hertz, at 0, 1, 2... Hz."""
    return np.sqrt(np.median(welch(data, sfreq, nperseg=round(sfreq))[1], axis=0))


@pytest.mark.parametrize(
    ("helmet", "n_sensors", "sfreq"),
    [
        ("vectorview", 306, 1000),
        ("ctf275", 274, 600),
        ("ctf151", 151, 625),
        ("magnes248", 248, 1017.25),
    ],
)
def test_each_system_survives_a_fif_file(helmet, n_sensors, sfreq, tmp_path):
    as_raw(Simulator(f"sim:{helmet}", 0), 0.2).save(tmp_path / "sim_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "sim_raw.fif")
    assert (len(positions_of(raw.info)), raw.info["sfreq"]) == (n_sensors, sfreq)
    assert {"ecg", "eog", "emg", "stim", "misc"} < set(raw.get_channel_types())
    assert raw.info["description"].startswith("megbci simulator")
    assert ("approximate" in raw.info["description"]) == (helmet == "magnes248")
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(raw.info)
    np.testing.assert_allclose([radius, *centre], [0.09, 0, 0, 0.04], atol=1e-4)


@pytest.mark.parametrize("helmet", HELMETS)
def test_the_head_fits_in_the_helmet(helmet):
    info = make_info(helmet, 0)
    in_head = mne.transforms.apply_trans(info["dev_head_t"], positions_of(info))
    gaps = np.linalg.norm(in_head - anatomy.CENTRE, axis=1) - anatomy.SCALP_RADIUS
    assert 0.01 < gaps.min() < 0.025


def test_the_approximate_magnes_helmet_lies_on_a_real_one(real_data):
    folder = real_data / "vendors/4d"
    files = [folder / f"test_{name}_linux" for name in ("pdf", "config", "hs")]
    real = sensors_of(mne.io.read_raw_bti(*files).info)
    ours = sensors_of(make_info("magnes248", 0))
    distances = cdist(positions_of(real), positions_of(ours))
    assert np.median(distances.min(axis=1)) < 0.012
    real_normals, normals = (np.array([c["loc"][9:] for c in i["chs"]]) for i in (real, ours))
    assert np.median(np.sum(real_normals * normals[distances.argmin(axis=1)], axis=1)) > 0.98


def test_mne_fits_the_motor_dipole_where_it_is_said_to_be():
    field = 50e-9 * gains_of("vectorview").rhythms[:, :1]
    info = sensors_of(make_info("vectorview", 0))
    sphere = mne.make_sphere_model(anatomy.CENTRE, anatomy.SCALP_RADIUS)
    dipole, _ = mne.fit_dipole(mne.EvokedArray(field, info), mne.make_ad_hoc_cov(info), sphere)
    np.testing.assert_allclose(dipole.pos[0], anatomy.position("motor", "left"), atol=1e-3)
    assert dipole.amplitude[0] == pytest.approx(50e-9, rel=0.03)


@pytest.mark.parametrize("helmet", ["vectorview", "ctf151"])
def test_a_far_magnet_gives_the_field_of_mnes_full_coil_model(helmet):
    sensors = sensors_of(make_info(helmet, 0))
    magnet = anatomy.Dipoles(anatomy.HEART[None], np.array([[1.0, 2.0, 3.0]]))
    coils = mne.forward._create_meg_coils(sensors["chs"], "accurate", sensors["dev_head_t"])
    expected = magnet.moments @ mne.forward._magnetic_dipole_field_vec(magnet.positions, coils)
    error = free_space_fields(sensors, magnet).T - expected
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(expected)


def test_the_spectrum_has_true_units_a_slope_alpha_and_the_mains(vectorview):
    grads = 1e13 * density(vectorview.get_data("grad"), 1000)  # fT/cm per root hertz
    mags = 1e15 * density(vectorview.get_data("mag"), 1000)
    assert 2.5 < grads[400] < 4
    assert grads[2] > grads[6] > grads[35] > grads[120]
    assert 8 < grads[10] < 30
    assert grads[10] > 1.1 * grads[7]
    assert mags[50] > 3 * mags[45]
    assert mags[150] > 2 * mags[145]


def test_sss_removes_the_room_and_keeps_the_brain(vectorview):
    cleaned = mne.preprocessing.maxwell_filter(vectorview, origin=anatomy.CENTRE)
    before, after = (density(raw.get_data("mag"), 1000) for raw in (vectorview, cleaned))
    assert after[1] < 0.15 * before[1]
    assert after[50] < 1.3 * after[45]
    assert after[10] == pytest.approx(before[10], rel=0.15)


def test_mne_finds_the_heartbeat_in_the_ecg_and_in_the_sensors():
    raw = record("sim:vectorview", 60)
    beats, _, per_minute = mne.preprocessing.find_ecg_events(raw)
    assert 55 < per_minute < 75
    raw.filter(5, 35, picks="mag")
    at_beats = raw.get_data("mag")[:, beats[:, 0]].mean(axis=1)
    heart = gains_of("vectorview").heart[mne.pick_types(raw.info, meg="mag")]
    fitted = heart @ np.linalg.lstsq(heart, at_beats)[0]
    assert np.corrcoef(at_beats, fitted)[0, 1] > 0.8


def test_blinks_show_in_the_eog_and_in_front():
    raw = record("sim:ctf151", 60)
    eog = raw.get_data("VEOG")[0]
    assert 200e-6 < eog.max() < 300e-6
    strongest = np.abs(raw.get_data("meg")[:, eog > 200e-6].mean(axis=1)).argmax()
    assert positions_of(raw.info)[strongest, 1] > 0.05


def test_mne_reads_the_head_shift_from_the_ctf_coil_channels():
    raw = record("sim:ctf151,head_shift=8,head_shift_at=0.4", 1)
    coils = mne.chpi.extract_chpi_locs_ctf(raw)
    assert coils["times"].tolist() == [0, 0.4]
    before, after = mne.transforms.apply_trans(raw.info["dev_head_t"], coils["rrs"])
    fiducials = [anatomy.FIDUCIALS[name] for name in ("lpa", "nasion", "rpa")]
    np.testing.assert_allclose(before, fiducials, atol=1e-4)
    np.testing.assert_allclose(after - before, [[0.008, 0, 0]] * 3, atol=1e-4)


def test_the_fields_move_with_the_head():
    still, moving, moved = (
        record(f"sim:ctf151{options}", 1)
        for options in ("", ",head_shift=8,head_shift_at=0.4", ",head_shift=8")
    )
    expected = np.hstack([still.get_data("meg")[:, :250], moved.get_data("meg")[:, 250:]])
    np.testing.assert_allclose(moving.get_data("meg"), expected, rtol=0, atol=1e-17)
    assert np.std(moved.get_data("meg") - still.get_data("meg")) > 3e-14
    assert moved.info["dev_head_t"]["trans"][0, 3] == pytest.approx(-0.008)


def test_a_vectorview_stream_reports_the_head_position():
    simulator = Simulator("sim:vectorview,head_shift=8,head_shift_at=1", 0)
    np.testing.assert_array_equal(
        simulator.read(0.5).dev_head_t, simulator.info["dev_head_t"]["trans"]
    )
    assert simulator.read(2).dev_head_t[0, 3] == pytest.approx(-0.008)
