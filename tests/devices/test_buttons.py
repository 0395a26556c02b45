from contextlib import closing

import mne
import numpy as np
import pytest

from megbci_gui import MegbciError
from megbci_gui.config.rig import Buttons
from megbci_gui.devices.buttons import ChannelButtons, SerialButtons
from megbci_gui.display.desk import EXPERIMENTER_KEYS, Desk
from tests.sources.streams import until


@pytest.mark.parametrize("resting", [0, 0x300])
def test_buttons_on_trigger_lines_are_read_whichever_way_they_rest(resting):
    info = mne.create_info(["STI101"], 1000.0, "stim")
    buttons = ChannelButtons(info, Buttons(kind="channel", channel="STI101"))
    states = [buttons.push(np.full((1, 200), resting ^ lines)) for lines in (0, 7, 0x100, 0x207, 0)]
    assert states == [0, 0, 1, 2, 0]


def test_a_serial_box_is_read_until_it_is_unplugged(terminal):
    with closing(SerialButtons(Buttons(kind="serial", port=str(terminal.path), keys="by"))) as box:
        terminal.write(b"y")
        assert until(box.read) == 2
        assert box.read() == 0
        terminal.unplug()
        with pytest.raises(MegbciError, match="button box"):
            until(box.read)


def test_the_experimenters_keys_pass_through_the_subjects_window_as_no_button():
    desk = Desk()
    desk.press("F8")
    assert (desk.typed(), desk.read()[1]) == (EXPERIMENTER_KEYS["F8"], 0)
