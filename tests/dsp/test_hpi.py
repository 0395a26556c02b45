"""MEGIN's head coils, with the fields of real coils and real head movements, against MNE."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import rotation, translation

from megbci_gui.dsp.geometry import distance_mm
from megbci_gui.dsp.hpi import COILS_OFF, CoilFitter
from megbci_gui.dsp.hpi_frequencies import (
    find_coil_frequencies,
    may_have_coils,
    store_coil_frequencies,
)
from megbci_gui.dsp.magnetic_dipoles import DipoleLocator
from megbci_gui.dsp.quality import ChannelMonitor
from megbci_gui.simulation.simulator import Simulator

USUAL = np.array([293.0, 307.0, 314.0, 321.0])


class RealCoils:
    """The fields of four real coils, over the simulator's brain, mains and noise."""

    def __init__(self, real_data):
        path = real_data / "real-fields/vectorview_coil_fit-info.fif"
        info = mne.io.read_info(path, verbose="error")
        self.info = mne.pick_info(info, mne.pick_types(info, meg=True))
        self.fields = np.array([coil["slopes"] for coil in info["hpi_meas"][0]["hpi_coils"]]).T
        self.background = Simulator("sim:vectorview", 0).read(4.1).data[:306, :4000].astype(float)
        with self.info._unlock():
            self.info.update(sfreq=1000.0, lowpass=330.0, line_freq=60.0, hpi_meas=[], projs=[])

    def signal(self, frequencies=USUAL, sfreq=1000.0, on=1.0):
        times = np.arange(self.background.shape[1]) / sfreq
        waves = np.sin(2 * np.pi * np.outer(frequencies, times) + np.arange(4)[:, None])
        return self.background + self.fields @ (on * waves)

    def fit(self, data, frequencies=USUAL):
        fitter = CoilFitter(self.info, np.array(frequencies))
        position = fitter.fit(data[:, : fitter.n_samples])
        return fitter.problem if position is None else position


@pytest.fixture(scope="module")
def real(real_data):
    return RealCoils(real_data)


@pytest.fixture(scope="module")
def still(real):
    return real.fit(real.signal())


def positions_in(head_pos):
    shifts, turns, _ = mne.chpi.head_pos_to_trans_rot_t(head_pos)
    return [np.block([[r, t[:, None]], [0, 0, 0, 1]]) for t, r in zip(shifts, turns, strict=True)]


@pytest.mark.parametrize(
    ("sfreq", "frequencies"),
    [
        (1000.0, USUAL),
        (600.615, [154, 158, 162, 166]),
        (1200.0, [83, 143, 203, 263]),
        (2000.0, [218.37, 225.2, 232.55, 241.8]),
    ],
)
def test_the_frequencies_are_found_beside_the_mains_and_a_whistling_sensor(
    real, sfreq, frequencies
):
    data = real.signal(frequencies, sfreq)[:, : round(sfreq)]
    data[100] += 3e-10 * np.sin(2 * np.pi * 111 * np.arange(data.shape[1]) / sfreq)
    data[7] = np.nan
    found = find_coil_frequencies(DipoleLocator(real.info), data, sfreq)
    np.testing.assert_allclose(found, frequencies, atol=0.02)


def test_no_coils_are_found_in_a_real_empty_room_nor_in_coils_that_are_just_starting(
    real, read_vendor
):
    raw = read_vendor("empty_room")
    locator = DipoleLocator(raw.info)
    assert not find_coil_frequencies(locator, raw.get_data(locator.picks), 1200.0).size
    starting = real.signal(on=np.arange(4000) > 600)[:, :1000]
    assert not find_coil_frequencies(DipoleLocator(real.info), starting, 1000.0).size


def test_the_harmonics_of_an_implanted_stimulator_are_no_coils(real):
    waves = np.sin(2 * np.pi * np.outer([130, 260, 390], np.arange(1000) / 1000)).sum(axis=0)
    data = real.background[:, :1000] + np.outer(real.fields[:, 0], waves)
    assert not find_coil_frequencies(DipoleLocator(real.info), data, 1000.0).size


def test_real_coils_are_located_where_the_scanner_located_them(real):
    fitter = CoilFitter(real.info, USUAL)
    fitter.fit(real.signal()[:, :200])
    ours, theirs = fitter.as_result(), real.info["hpi_results"][0]
    assert list(ours["order"]) == list(theirs["order"])
    for own, other in zip(ours["dig_points"], theirs["dig_points"], strict=True):
        assert np.linalg.norm(own["r"] - other["r"]) < 0.003
    # The scanner used three of the coils.
    assert distance_mm(ours["coord_trans"]["trans"], theirs["coord_trans"]["trans"]) < 4


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0, "wild"])
def test_a_faulty_sensor_beside_a_coil_does_not_stop_the_fit(real, still, rng, fault):
    data = real.signal()
    nearest = np.abs(real.fields).argmax(axis=0)
    data[nearest] = 1e-7 * rng.standard_normal(4000) if fault == "wild" else fault
    assert distance_mm(real.fit(data), still) < 1.5


@pytest.mark.parametrize("frequencies", [[*USUAL, 328], [286, *USUAL], USUAL[::-1]])
def test_five_frequencies_or_another_order_give_the_same_position(real, still, frequencies):
    assert distance_mm(real.fit(real.signal(), frequencies), still) < 0.1


def test_three_coils_do_and_two_or_none_are_told_apart(real, still):
    three, two = (real.signal(on=np.c_[on]) for on in ([1, 0, 1, 1], [1, 0, 0, 1]))
    assert distance_mm(real.fit(three), real.info["dev_head_t"]["trans"]) < 3
    assert real.fit(two) == "fewer than 3 head coils run"
    assert real.fit(real.background) == COILS_OFF
    assert "too few sensors" in real.fit(real.background * np.nan)


def with_mnes_coils(real, position, places=None):
    """The signal that MNE simulates for the coils, with the head at `position`."""
    info = real.info.copy()
    store_coil_frequencies(info, USUAL)
    coils = [point for point in info["dig"] if point["kind"] == FIFF.FIFFV_POINT_HPI]
    for coil, shift in (places or {}).items():
        coils[coil]["r"] = coils[coil]["r"] + shift
    info["dev_head_t"] = mne.Transform("meg", "head", position)
    raw = mne.io.RawArray(real.background[:, :200].copy(), info, verbose="error")
    return mne.simulation.add_chpi(raw, verbose="error").get_data()


def test_a_real_movement_is_followed(real, real_data):
    fitter = CoilFitter(real.info, USUAL)
    for position in positions_in(mne.chpi.read_head_pos(real_data / "real-fields/megin.pos"))[::6]:
        assert distance_mm(fitter.fit(with_mnes_coils(real, position)), position) < 1


@pytest.mark.parametrize(
    "pose",
    [
        translation(0, 0, 0.04),
        translation(0.01, -0.02, 0.02) @ rotation(x=-0.35),
        translation(0, 0.01, 0.02) @ rotation(z=0.6),
        translation(0, 0, 0.025) @ rotation(y=0.35, z=-0.4),
    ],
)
def test_the_fit_needs_no_starting_point(real, pose):
    position = pose @ real.info["dev_head_t"]["trans"]
    assert distance_mm(real.fit(with_mnes_coils(real, position)), position) < 2


def test_one_loose_coil_is_left_out_and_two_give_no_position(real):
    position, fitter = real.info["dev_head_t"]["trans"], CoilFitter(real.info, USUAL)
    fitter.fit(with_mnes_coils(real, position))
    one = with_mnes_coils(real, position, {0: (0, 0, -0.02)})
    assert distance_mm(fitter.fit(one), position) < 1
    two = with_mnes_coils(real, position, {0: (0, 0, -0.03), 2: (0.01, -0.025, -0.01)})
    assert (fitter.fit(two), "loose" in fitter.problem) == (None, True)


def test_three_coils_that_match_by_chance_do_not_overrule_four(real):
    position, fitter = real.info["dev_head_t"]["trans"], CoilFitter(real.info, USUAL)
    data = with_mnes_coils(real, position)
    fitter.fit(data)
    points = np.array([p["r"] for p in real.info["dig"] if p["kind"] == FIFF.FIFFV_POINT_HPI])
    # Each coil lies where the next was digitised, but for one that has fallen aside.
    shifts = dict(enumerate(np.roll(points, 1, axis=0) - points))
    shifts[0] = shifts[0] + (0, 0, -0.03)
    assert fitter.fit(with_mnes_coils(real, position, shifts)) is None


def test_a_coil_whose_field_is_no_dipoles_is_left_out(real, rng):
    data = real.signal()
    spoilt = 0.3 * real.fields[:, 0] * rng.standard_normal(306)
    data += np.outer(spoilt, np.sin(2 * np.pi * USUAL[0] * np.arange(4000) / 1000))
    fitter = CoilFitter(real.info, USUAL)
    fitter.fit(data[:, :200])
    assert list(fitter.as_result()["used"]) == [2, 3, 4]


def test_no_coils_are_sought_in_data_that_have_been_through_maxwell_filtering(real, read_vendor):
    assert may_have_coils(real.info)
    assert not may_have_coils(read_vendor("neuromag").info)


def test_coils_in_a_square_do_not_turn_the_head_round(real):
    square = 0.05 * np.array([[1, 1, 1.8], [-1, 1, 1.8], [-1, -1, 1.8], [1, -1, 1.8]]) + (
        0,
        0.02,
        0,
    )
    other = RealCoils.__new__(RealCoils)
    other.info, other.background = real.info.copy(), real.background
    points = [p for p in other.info["dig"] if p["kind"] == FIFF.FIFFV_POINT_HPI]
    for point, place in zip(points, square, strict=True):
        point["r"] = place
    position = real.info["dev_head_t"]["trans"]
    assert distance_mm(other.fit(with_mnes_coils(other, position)), position) < 1


def ever_suspected(info, data):
    monitor, suspects = ChannelMonitor(info), {}
    for start in range(0, data.shape[1], 29):
        monitor.push(data[:, start : start + 29])
        suspects |= monitor.suspects
    return suspects


@pytest.mark.parametrize("frequencies", [USUAL, [83, 143, 203, 263]])
@pytest.mark.parametrize(
    "span", [(0, 4000), (700, 2300), (1480, 3020), (1000, 3000), (999, 3001), (1498, 2502)]
)
def test_coils_that_run_start_or_stop_make_no_sensor_suspect(real, frequencies, span):
    on = (span[0] <= np.arange(4000)) & (np.arange(4000) < span[1])
    assert ever_suspected(real.info, real.signal(frequencies, on=on)) == {}


def test_a_coil_that_almost_touches_a_sensor_does_not_make_it_suspect():
    simulator = Simulator("sim:vectorview,hpi=true,head_shift=12", 0)
    assert ever_suspected(simulator.info, simulator.read(3).data) == {}


def test_faults_are_still_seen_while_the_coils_run(real, rng):
    data, names = real.signal(), real.info.ch_names
    beside_a_coil = np.abs(real.fields[:, 1]).argmax()
    data[beside_a_coil] += 1.5e-10 * rng.standard_normal(4000)  # 20 times the usual
    data[0] += 2e-9 * np.sin(2 * np.pi * 111 * np.arange(4000) / 1000)
    data[3, 1700:] += 1e-8
    data[6, 1999:] += 1e-8  # at a window's edge
    assert ever_suspected(real.info, data) == {
        names[beside_a_coil]: "noisy",
        names[0]: "noisy",
        names[3]: "jumping",
        names[6]: "jumping",
    }


def test_a_sensor_that_spikes_often_is_not_taken_for_a_coil(real):
    data = real.background.copy()
    data[3, ::150] += 2e-9
    assert ever_suspected(real.info, data[:, :500]) == {real.info.ch_names[3]: "jumping"}


def test_the_one_bad_sensor_of_real_averages_is_found(real_data):
    for evoked in mne.read_evokeds(real_data / "real-fields/vectorview-ave.fif.gz", verbose=False):
        evoked.pick("meg")
        assert ever_suspected(evoked.info, evoked.data) == {"MEG 2443": "noisy"}


def test_real_fields_and_a_real_room_make_no_sensor_suspect(real_data):
    # The first file joins two averages at sample 313, and the second rings from its resampling.
    for name, start in [("ctf151_somatosensory", 313), ("vectorview_empty_room", 10)]:
        raw = mne.io.read_raw_fif(real_data / f"real-fields/{name}_raw.fif", verbose="error")
        data = raw.get_data(start=start)
        assert ever_suspected(raw.info, np.hstack([data, data[:, ::-1]])) == {}
