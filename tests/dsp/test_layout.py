import mne
import numpy as np
import pytest
from mne.channels.layout import _find_topomap_coords

from megbci_gui.core.channels import brain_picks, require_channels
from megbci_gui.dsp.layout import sensor_positions, sensor_sites, sensorimotor_picks


def names(info, picks):
    return [info["ch_names"][pick] for pick in picks]


@pytest.mark.parametrize("vendor", ["neuromag", "empty_room", "ctf", "4d", "kit"])
def test_maps_agree_with_mne_on_real_helmets(read_vendor, vendor):
    info = read_vendor(vendor).info
    picks = brain_picks(info)
    positions = sensor_positions(info, picks)
    reference = mne.channels.find_layout(info, "meg") if vendor == "kit" else None
    if reference is None:
        expected = np.array([info["chs"][pick]["loc"][:2] for pick in picks])
    else:
        expected = reference.pos[[reference.names.index(n) for n in names(info, picks)], :2]
    drawn = _find_topomap_coords(info, picks, ignore_overlap=True, sphere=(0, 0, 0, 0.095))
    np.testing.assert_allclose(0.095 * positions, drawn, atol=1e-6)
    for axis in (0, 1):
        assert np.corrcoef(positions[:, axis], expected[:, axis])[0, 1] > 0.9
    for side, sign in (("left", -1), ("right", 1)):
        chosen, notice = sensorimotor_picks(info, side)
        x, y = sensor_positions(info, chosen).mean(axis=0)
        assert notice is None
        assert 0.35 < sign * x < 0.8
        assert abs(y) < 0.4


def test_ctf_sensors_over_the_left_hand_area_are_named_left_central(read_vendor):
    info = read_vendor("ctf").info
    chosen = names(info, sensorimotor_picks(info, "left")[0])
    assert not any(name.startswith("MR") or name[2] == "O" for name in chosen)
    assert sum(name.startswith("MLC") for name in chosen) >= 20


def test_a_turned_device_frame_gives_the_same_map(helmet):
    picks, turned = brain_picks(helmet), helmet.copy()
    quarter_turn = mne.transforms.rotation(z=np.pi / 2)
    for channel in turned["chs"]:
        channel["loc"][:3] = quarter_turn[:3, :3] @ channel["loc"][:3]
    position = helmet["dev_head_t"]["trans"] @ quarter_turn.T
    turned["dev_head_t"] = mne.Transform("meg", "head", position)
    expected = sensor_positions(helmet, picks)
    np.testing.assert_allclose(sensor_positions(turned, picks), expected, atol=1e-6)


def test_vectorview_has_36_gradiometers_a_side_less_the_bad_ones(helmet):
    left, _ = sensorimotor_picks(helmet, "left")
    assert set(helmet.get_channel_types(left)) == {"grad"}
    assert {"MEG 0432", "MEG 0433", "MEG 0442"} <= set(names(helmet, left))
    assert [len(site) for site in sensor_sites(helmet, left)] == [2] * 18
    assert len(sensorimotor_picks(helmet, "both")[0]) == 72
    helmet["bads"] = ["MEG 0432"]
    assert len(sensorimotor_picks(helmet, "left")[0]) == 35


def test_electrodes_are_placed_by_their_names():
    info = mne.create_info(["C3..", "EEG C4-Ref", "Cz", "Fpz.", "T3", "Aux"], 160, "eeg")
    c3, c4, cz, fpz, t3, aux = sensor_positions(info, np.arange(6))
    assert t3[0] < c3[0] < 0 < c4[0]
    np.testing.assert_allclose(cz, 0, atol=1e-3)
    assert fpz[1] > 0.6
    assert np.isnan(aux).all()
    assert names(info, sensorimotor_picks(info, "left")[0]) == ["C3..", "Cz"]


def test_unplaced_channels_are_all_used_with_a_notice():
    info = mne.create_info(10, 400, "mag")
    picks, notice = sensorimotor_picks(info, "left")
    assert picks.tolist() == list(range(10))
    assert "all 10" in notice
    assert sensor_positions(info, picks) is None


def test_ctf_sensors_renamed_and_reordered_keep_their_places(read_vendor):
    raw = read_vendor("ctf").pick("mag", verbose="error")
    other = raw.copy().reorder_channels(raw.ch_names[::-1])
    other.rename_channels(lambda name: name.partition("-")[0])
    picks = require_channels(raw.ch_names, other.ch_names)
    expected = sensor_positions(raw.info, np.arange(len(picks)))
    np.testing.assert_allclose(sensor_positions(other.info, picks), expected, atol=1e-9)
