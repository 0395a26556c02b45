import mne
import numpy as np
import pytest
from mne.transforms import rotation, translation

from megbci_gui.dsp.geometry import distance_mm
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.sources.base import Block
from megbci_gui.sources.head_position import COIL_CHANNELS

SEATED = translation(0.0, 0.01, 0.04)
COILS = np.array([[0.07, 0.07, -0.24], [-0.05, 0.05, -0.24], [0.05, -0.05, -0.24]])


def info_with(dev_head_t, names=("MEG0111",)):
    info = mne.create_info(list(names), 1000.0)
    info["dev_head_t"] = None if dev_head_t is None else mne.Transform("meg", "head", dev_head_t)
    return info


def test_a_slide_and_a_nod_are_both_movement():
    assert distance_mm(SEATED, translation(0.003, 0.004) @ SEATED) == pytest.approx(5)
    # The vertex, 13 cm above the line through the ears, swings along a chord.
    assert distance_mm(SEATED, rotation(x=0.1) @ SEATED) == pytest.approx(260 * np.sin(0.05))


def test_starting_positions_are_compared_where_nothing_else_is_known():
    tracker = HeadTracker(info_with(translation(z=0.006) @ SEATED), SEATED)
    assert tracker.moved_mm == pytest.approx(6)


@pytest.mark.parametrize(("now", "trained"), [(None, SEATED), (np.eye(4), SEATED), (SEATED, None)])
def test_a_head_that_was_never_localised_gives_no_distance(now, trained):
    assert HeadTracker(info_with(now), trained).moved_mm is None


def test_ctfs_coils_are_followed_and_a_failed_fit_keeps_the_last_position():
    tracker = HeadTracker(info_with(None, [f"{name}-4304" for name in COIL_CHANNELS]))
    moved = []
    for coils in (0 * COILS, COILS, np.add(COILS, [0, 0.003, -0.004]), COILS * np.nan, COILS * 1e6):
        tracker.push(Block(coils.reshape(9, 1), 0.0))
        moved.append(tracker.moved_mm)
    assert moved == [None, 0, *[pytest.approx(5)] * 3]
