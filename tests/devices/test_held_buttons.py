"""A button that is down while megbci connects, or while its box is unplugged."""

from contextlib import closing

import mne
import numpy as np
import pytest

from megbci_gui import MegbciError
from megbci_gui.config.rig import Buttons
from megbci_gui.devices.buttons import ChannelButtons, SerialButtons
from megbci_gui.display.desk import Desk
from tests.sources.streams import until


def read(spans, resting, bits=(8, 9), block=20, **settings):
    """The readings in each span of (buttons down, seconds), from 0.1 s into it."""
    info = mne.create_info(["STI101"], 1000.0, "stim")
    box = ChannelButtons(info, Buttons(kind="channel", channel="STI101", bits=bits, **settings))
    readings = []
    for down, seconds in spans:
        samples = np.full((1, block), resting ^ (down << 8) | 5, float)
        states = [box.push(samples) for _ in range(round(1000 * seconds / block))]
        readings.append(set(states[100 // block :]))
    return readings


@pytest.mark.parametrize("resting", [0, 0x300])
@pytest.mark.parametrize("held", [1, 2])
@pytest.mark.parametrize("block", [1, 20])
def test_a_held_button_is_right_as_soon_as_it_is_let_go(resting, held, block):
    spans = [(held, 3), (0, 0.5), (1, 0.2), (0, 0.2), (2, 0.2), (0, 0.2)]
    assert read(spans, resting, block=block) == [{0}, {0}, {1}, {0}, {2}, {0}]


@pytest.mark.parametrize(
    ("resting", "bits", "held"),
    [(0, (8, 9), 3), (0x300, (8, 9), 3), (0, (8,), 1), (0x100, (8,), 1)],
)
def test_if_every_button_was_held_they_are_right_after_as_long_a_rest(resting, bits, held):
    spans = [(held, 2), (0, 2.1), (0, 1), (1, 0.3), (0, 0.3)]
    assert read(spans, resting, bits)[2:] == [{0}, {1}, {0}]


def test_a_long_press_is_not_taken_for_rest():
    assert read([(0, 5), (1, 30), (0, 1)], 0) == [{0}, {1}, {0}]


def test_lines_that_rest_differently_are_learnt():
    spans = [(0, 5), (1, 0.2), (0, 0.5), (0, 1), (1, 0.2), (0, 1), (2, 0.2), (0, 1)]
    assert read(spans, 0x200)[3:] == [{0}, {1}, {0}, {2}, {0}]


def test_lines_that_have_long_rested_differently_read_their_first_press():
    assert read([(0, 20), (1, 1), (0, 1)], 0x200) == [{0}, {1}, {0}]


@pytest.mark.parametrize(("resting", "high"), [(0, ()), (0x200, (9,)), (0x300, (8, 9))])
def test_with_the_resting_levels_in_the_rig_every_reading_is_right(resting, high):
    spans = [(3, 2), (0, 0.2), (1, 30), (0, 0.2)]
    assert read(spans, resting, high_at_rest=high) == [{3}, {0}, {1}, {0}]


def test_a_serial_button_does_not_stay_down_once_its_box_is_unplugged(terminal):
    settings = Buttons(kind="serial", port=str(terminal.path), keys="")
    with closing(SerialButtons(settings)) as box:
        terminal.write(b"\x01")
        assert until(box.read) == 1
        terminal.unplug()
        with pytest.raises(MegbciError, match="button box"):
            until(lambda: box.read() is None)
        terminal.plug()
        assert box.read() == 0


def test_a_key_that_repeats_while_it_is_held_is_one_press():
    desk = Desk()
    for _ in range(2):
        desk.type_once("b")
        desk.type_once("b")
        desk.release("")
    assert desk.typed() == "bb"
