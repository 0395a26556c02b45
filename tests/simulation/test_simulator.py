import mne
import numpy as np
import pytest

from megbci_gui.simulation.mind import Briefing
from megbci_gui.simulation.scanner import Wire
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.tasks.scene import Scene
from tests.simulation.bench import BLANK, CUE, as_raw, grasp_scene, reach_scene, record


def band_power(raw, picks, start, stop, band=(8, 28)):
    """Mean power in a band from `start` to `stop` seconds into each six."""
    data = mne.filter.filter_data(raw.get_data(picks), raw.info["sfreq"], *band, verbose="error")
    return np.mean(data[:, (start <= raw.times % 6) & (raw.times % 6 < stop)] ** 2, axis=1)


def run_frames(spec, read_every):
    simulator = Simulator(spec, 3)
    simulator.hear(Briefing(kind="grasp"))
    blocks = []
    for frame in range(301):
        time = frame / 60
        simulator.show(time, grasp_scene(time), frame % 50 == 0)
        simulator.set_trigger(time, frame % 7)
        if frame % read_every == 0:
            simulator.joystick(time)
            blocks.append(simulator.read(time))
    return np.hstack([block.data for block in blocks if block])


def test_samples_do_not_depend_on_how_reads_are_cut():
    whole = run_frames("sim:ctf151", 300)
    for read_every in (1, 20):
        np.testing.assert_array_equal(run_frames("sim:ctf151", read_every), whole)


@pytest.mark.parametrize("block", [1, 7, 1500])
def test_samples_do_not_depend_on_the_block_length(block):
    usual, other = (run_frames(f"sim:ctf151,block={n}", 1)[:, :3000] for n in (29, block))
    assert np.all(np.abs(other - usual) <= 1e-6 * np.abs(usual).max(axis=1, keepdims=True))


def test_another_seed_gives_other_noise():
    one, other = (record("sim:ctf151", 4, seed).get_data("meg") for seed in (1, 2))
    assert abs(np.corrcoef(np.diff(one).ravel(), np.diff(other).ravel())[0, 1]) < 0.05


def test_blocks_are_whole_and_stamped_with_their_last_sample():
    simulator = Simulator("sim:vectorview", 0)
    assert simulator.read(0.027) is None
    assert simulator.read(0.028).data.shape == (315, 29)
    block = simulator.read(0.1)
    assert (block.data.shape[1], block.time) == (58, 0.086)


@pytest.mark.parametrize(("hand", "side"), [("right", -1), ("left", 1)])
def test_power_drops_opposite_the_hand_and_then_rebounds(hand, side):
    # With the same seed, these two differ only by what the task does.
    raw, idle = (record(f"sim:vectorview,effect={effect}", 12, hand=hand) for effect in (1, 0))
    change = band_power(raw, "grad", 1.5, 4) / band_power(idle, "grad", 1.5, 4)
    grads = mne.pick_types(raw.info, meg="grad")
    x, _, z = np.array([raw.info["chs"][pick]["loc"][:3] for pick in grads]).T
    opposite, same = (np.mean(1 - change[sign * side * x > 0.02]) for sign in (1, -1))
    assert opposite > 1.5 * same > 0
    assert side * x[change.argmin()] > 0.02
    assert z[change.argmin()] > 0.05
    after, usual = (band_power(each, "grad", 4.5, 5.2, (17, 28)) for each in (raw, idle))
    assert (after / usual).max() > 1.2
    assert side * x[(after / usual).argmax()] > 0


@pytest.mark.parametrize(("imagined", "busy"), [(False, [True, False]), (True, [False, False])])
def test_only_the_arm_that_really_moves_has_emg(imagined, busy):
    raw = record("sim:ctf151", 4, hand="left", imagined=imagined)
    before, during = (
        raw.get_data(["EMG_LEFT", "EMG_RIGHT"], tmin=start, tmax=start + 1).std(axis=1)
        for start in (0, 2)
    )
    assert (during > 1.5 * before).tolist() == busy


@pytest.mark.parametrize("kind", ["grasp", "center_out", "eye_calibration"])
def test_with_no_effect_the_task_leaves_no_trace_in_the_sensors(kind):
    busy = Scene((*CUE.items, *reach_scene(6).items))
    doing, resting = (
        record("sim:ctf151,effect=0", 2, scene_at=lambda _, shown=scene: shown, kind=kind)
        for scene in (busy, BLANK)
    )
    np.testing.assert_array_equal(doing.get_data("meg"), resting.get_data("meg"))
    assert not np.array_equal(doing.get_data(["emg", "eog"]), resting.get_data(["emg", "eog"]))


def test_trigger_codes_tell_the_brain_nothing():
    plain, coded = Simulator("sim:ctf151", 0), Simulator("sim:ctf151", 0)
    coded.set_trigger(0.2, 9)
    np.testing.assert_array_equal(*(as_raw(s, 1).get_data("meg") for s in (plain, coded)))


def test_injected_delays_appear_in_the_stream():
    simulator = Simulator("sim:vectorview,trigger_delay=5,light_delay=21,stream_delay=32", 0)
    simulator.set_trigger(0.1, 200)
    simulator.show(0.1, BLANK, True)
    simulator.set_trigger(0.11, 0)
    simulator.show(0.15, BLANK, False)
    assert simulator.read(0.059) is None
    raw = as_raw(simulator, 0.322)
    assert raw.n_times == 290
    assert mne.find_events(raw, verbose="error").tolist() == [[105, 0, 200]]
    assert np.flatnonzero(raw.get_data("PHOTODIODE")[0] > 0.5).tolist() == list(range(121, 171))


@pytest.mark.parametrize(
    ("fault", "seen"),
    [
        ("stuck_high=3", [8, 9, 10, 11, 12]),
        ("stuck_low=0+2", [0, 0, 2, 2, 0]),
        ("swapped=0+2", [0, 4, 2, 6, 1]),
    ],
)
def test_a_faulty_cable_changes_the_codes(fault, seen):
    simulator = Simulator(f"sim:ctf151,{fault}", 0)
    for code in range(1, 5):
        simulator.set_trigger(0.08 * code, code)
    assert as_raw(simulator, 0.5).get_data("stim")[0, 25:250:50].tolist() == seen


def test_a_pulse_reported_late_still_arrives():
    wire = Wire(1000, 0)
    wire.take(100)
    wire.set(0.05, 7)
    wire.set(0.06, 0)
    assert wire.take(8).tolist() == [7, 7, 7, 7, 7, 0, 0, 0]
