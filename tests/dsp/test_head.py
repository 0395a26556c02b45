"""Head movement and anatomy, against MNE's forward models, coil fits and beamformer."""

import mne
import numpy as np
import pytest

from benchmarks.runs import simulate_run
from megbci_gui import evaluate, open_recording, save_decoder, train, verify
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.channels import brain_picks
from megbci_gui.dsp.cleaning import fit_cleaning
from megbci_gui.dsp.head_mapping import head_event
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.storage.runs import open_run
from megbci_gui.tasks.guide import HeadOffset
from tests.dsp.cleaning_helpers import fit, pushed

PLACES = np.array([[-0.04, 0.01, 0.09], [0.035, 0.0, 0.095], [0.0, -0.05, 0.06]])


def forward(info, bem=None, trans=None, places=PLACES):
    with mne.use_log_level("error"):
        if trans is not None:
            places = mne.transforms.apply_trans(trans, places)
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": 0 * places + (0, 0, 1)})
        bem = bem or mne.make_sphere_model((0, 0, 0.04), head_radius=None)
        return mne.make_forward_solution(info, trans, space, bem, eeg=False)


def moved(info, transform):
    info = info.copy()
    info["dev_head_t"] = mne.Transform("meg", "head", transform @ info["dev_head_t"]["trans"])
    return info


@pytest.mark.parametrize("helmet", ["vectorview", "ctf275", "ctf151", "magnes248"])
def test_a_moved_heads_fields_are_mapped_to_those_of_the_still_head(helmet):
    info = Simulator(f"sim:{helmet}", 0).info
    info = mne.pick_info(info, brain_picks(info))
    later = moved(
        info, mne.transforms.translation(0.008, 0, 0.005) @ mne.transforms.rotation(x=0.04)
    )
    still, shifted = (np.pad(forward(i)["sol"]["data"], ((0, 0), (1, 0))) for i in (info, later))
    model = fit_cleaning(Cleaning(), info, list, 60)
    mapped = model.start(later).push(shifted)
    assert np.linalg.norm(shifted - still) > 0.2 * np.linalg.norm(still)
    assert np.linalg.norm(mapped - still) < 0.06 * np.linalg.norm(still)


def head_moves(mm):
    """A smooth field before and after cleaning, when the head is logged as `mm` lower halfway."""
    info = Simulator("sim:ctf151", 0).info
    info = mne.pick_info(info, brain_picks(info))
    field = np.outer(forward(info)["sol"]["data"][:, 1], np.linspace(0, 1, 200))
    cleaner = fit_cleaning(Cleaning(), info, list, 60).start(info)
    position = mne.transforms.translation(0, 0, mm / 1e3) @ info["dev_head_t"]["trans"]
    cleaner.head_mapper.mark(head_event(100, position))
    return field, cleaner.push(field.copy())


def test_a_head_beyond_40_mm_is_not_followed():
    field, near = head_moves(38)
    assert np.abs(near - field).max() > 0.1 * np.abs(field).max()
    np.testing.assert_array_equal(head_moves(42)[1], field)


def test_a_new_head_matrix_puts_no_step_into_the_signal():
    steps = np.linalg.norm(np.diff(head_moves(15)[1]), axis=0)
    assert steps[99] == pytest.approx(steps[150])
    assert steps[150] != pytest.approx(steps[50], rel=0.05)


def test_a_slide_in_mid_run_is_logged_compensated_and_replays_exactly(tmp_path):
    paradigm = load_paradigm("pentagon", ["draw_seconds=20"])
    first = open_recording(simulate_run(paradigm, tmp_path, "sim:ctf275", 1))
    decoder = save_decoder(train([first], "trajectory-auto"), tmp_path / "decoder")
    path = simulate_run(paradigm, tmp_path, "sim:ctf275,head_shift=15,head_shift_at=6", 2, decoder)
    run = open_run(path)
    assert any(event.label == "head_position" for event in run.recording.events)
    assert verify(path).identical
    fixed = train([first], "trajectory-auto", cleaning=Cleaning(follow_head=False))
    assert run.footer.result.score.value > evaluate(fixed, [run.recording]).score.value + 0.1


def test_the_guide_tells_the_subject_the_way_back():
    target = mne.transforms.translation(0, 0, 0.04)
    # A head that moves to the right finds the sensors further to its left.
    offset = HeadOffset.between(mne.transforms.translation(-0.006, 0, 0.005) @ target, target)
    assert offset.advice() == ["Move 6 mm left", "Move 5 mm up"]
    assert HeadOffset.between(target, target).advice() == []


def test_homogeneous_field_correction_is_mnes(helmet):
    info = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))
    for channel in info["chs"]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    raw = mne.io.RawArray(
        1e-12 * np.random.default_rng(0).normal(size=(102, 50)), info, verbose="error"
    )
    theirs = raw.copy().add_proj(
        mne.preprocessing.compute_proj_hfc(info, verbose="error"), verbose="error"
    )
    np.testing.assert_allclose(
        pushed(fit(raw), raw), theirs.apply_proj(verbose="error").get_data(), atol=1e-17
    )
