from contextlib import ExitStack, closing

import numpy as np
import pytest
from pydantic import ValidationError

from megbci_gui.config.rig import Joystick
from megbci_gui.core.errors import MegbciError
from megbci_gui.devices.joystick import CalibratedJoystick, calibrate, calibrated, list_joysticks
from tests.devices.virtual_joystick import VirtualJoystick


@pytest.fixture
def plug():
    with ExitStack() as stack:
        yield lambda name: stack.enter_context(closing(VirtualJoystick(name)))


def opened(name, **settings):
    return closing(CalibratedJoystick(Joystick(kind="sdl", name=name, dead_zone=0, **settings)))


def test_the_chosen_one_of_two_works_in_two_runs_in_a_row(plug):
    other, chosen = plug("Virtual gamepad"), plug("Virtual Tethyx")
    assert {"Virtual gamepad", "Virtual Tethyx"} <= set(list_joysticks())
    other.move(-1, -1)
    for right, down in [(0.5, 0.25), (-0.25, -1)]:
        with opened("tethyx") as joystick:
            chosen.move(right, down)
            assert joystick.read()[0] == pytest.approx((right, -down), abs=1e-4)


def test_only_the_rigs_buttons_count(plug):
    stick = plug("Virtual 932")
    with opened("Virtual 932") as joystick:
        stick.press(2)
        assert joystick.read()[1] == 0
        stick.press(1)
        assert joystick.read()[1] == 0b10


def test_twins_need_a_number(plug):
    _, second = plug("Virtual twin"), plug("Virtual twin")
    with pytest.raises(MegbciError, match=r"2 joysticks fit.*joystick\.number"):
        opened("twin")
    with opened("twin", number=1) as joystick:
        second.move(1, 0)
        assert joystick.read()[0] == (1, 0)


def test_unplugging_is_reported_until_the_same_joystick_is_back(plug):
    stick = plug("Virtual Tethyx")
    with opened("Virtual") as joystick:
        stick.close()
        plug("Virtual gamepad")
        for complaint in ("was unplugged", "is not plugged in"):
            with pytest.raises(MegbciError, match=f"Virtual Tethyx {complaint}"):
                joystick.read()
        plug("Virtual Tethyx").move(0, 1)
        assert joystick.read()[0] == (0, -1)


def test_a_wrong_name_or_axis_says_what_there_is(plug):
    plug("Virtual Tethyx")
    with pytest.raises(MegbciError, match=r"Thrustmaster is not plugged in.*Virtual Tethyx"):
        opened("Thrustmaster")
    with pytest.raises(MegbciError, match="has 2 axes"):
        opened("Virtual Tethyx", axes=(0, 2))


def test_calibration_maps_a_lopsided_analog_stick_onto_the_unit_range():
    angles = np.linspace(0, 2 * np.pi, 41)
    rim = list(zip(2.5 + 2 * np.cos(angles), 2 + np.sin(angles), strict=True))
    settings = calibrate(Joystick(dead_zone=0), [(2.0, 2.2), (2.01, 2.2), (1.99, 2.2)], rim)
    readings = {(2, 2.2): (0, 0), (4.5, 2.2): (1, 0), (1.25, 1): (-0.5, -1), (9, 2.6): (1, 0.5)}
    for volts, expected in readings.items():
        assert calibrated(settings, volts) == pytest.approx(expected)


def test_calibration_refuses_a_stick_that_was_not_moved_all_round():
    with pytest.raises(MegbciError, match="y went from 0 to 1"):
        calibrate(Joystick(), [(0, 0)], [(-1, 0), (1, 0), (0, 1)])


def test_the_dead_zone_is_still_and_is_left_without_a_jump():
    settings = Joystick(dead_zone=0.2, flip_y=True)
    assert calibrated(settings, (0.1, 0.1)) == calibrated(settings, (np.nan, 1)) == (0, 0)
    assert calibrated(settings, (0.2001, 0)) == pytest.approx((0, 0), abs=1e-3)
    assert calibrated(settings, (0, 0.6)) == pytest.approx((0, -0.5))
    assert calibrated(settings, (1, 1)) == (1, -1)


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValidationError, match="must name two"):
        Joystick(kind="channels", channels=("MISC001",))
    with pytest.raises(ValidationError, match="use flip_x"):
        Joystick(low=(1, -1), high=(-1, 1))
