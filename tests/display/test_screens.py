"""Both painters in real windows, judged by the pixels that the X server holds."""

import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageGrab
from scipy import ndimage

from megbci_gui.display.desk import Desk
from megbci_gui.display.hand import hand_poses
from megbci_gui.display.pacing import keeps_pace
from megbci_gui.tasks.scene import Circle, HandPicture, Line, Picture, Scene, Text
from tests.systems import IS_WINDOWS
from tests.tasks.bench import WAYS, start

PIXELS_PER_DEGREE = 800 / 40 * 70 * math.tan(math.radians(1))
RIG = {"width_cm": 40, "distance_cm": 70, "photodiode": "bottom_right", "refresh_hz": 30}


@pytest.fixture(scope="module")
def screens(remote_screen):
    """PsychoPy where there is OpenGL, and Qt, chosen unasked, where there is none."""
    return {
        "psychopy": remote_screen(full_screen=True, **RIG),
        "qt": remote_screen(opengl=False, full_screen=True, **RIG),
    }


@pytest.fixture(params=["psychopy", "qt"])
def screen(request, screens):
    return screens[request.param]


def centre_of(mask):
    row, column = ndimage.center_of_mass(mask)
    return (column - 399.5) / PIXELS_PER_DEGREE, (299.5 - row) / PIXELS_PER_DEGREE


def test_qt_stands_in_only_where_opengl_is_missing(screens):
    assert screens["psychopy"].greeting["painter"] == "PsychopyScreen"
    assert screens["qt"].greeting["painter"] == "QtScreen"
    assert "Install an OpenGL driver" in screens["qt"].greeting["notice"]


@pytest.mark.skipif(not IS_WINDOWS, reason="only Windows has an execution state")
def test_windows_is_asked_to_keep_the_display_on(screen):
    assert screen.greeting["awake"]


def test_sizes_and_places_are_in_degrees_and_colours_are_exact(screen):
    picture = screen.picture(Scene((Circle("target", (6.0, 3.0), 2.0, "#3d8bfd"),), "#101010"))
    disc = picture[..., 2] > 135
    assert centre_of(disc) == pytest.approx((6, 3), abs=0.05)
    assert math.sqrt(disc.sum() / math.pi) / PIXELS_PER_DEGREE == pytest.approx(2, abs=0.03)
    assert list(np.median(picture[disc], axis=0)) == [0x3D, 0x8B, 0xFD]
    assert list(picture[0, 0]) == [16, 16, 16]


def test_an_empty_scene_is_black_and_the_patch_lights_its_corner(screen):
    assert not screen.picture(Scene()).any()
    lit = screen.picture(Scene(), patch=True)[..., 0] == 255
    assert lit[-48:, -48:].all()
    assert lit.sum() == pytest.approx((2 * PIXELS_PER_DEGREE) ** 2, rel=0.05)


def test_lines_fade_and_may_stand_still_or_turn_back(screen):
    lines = (
        Line("trace", ((-4.0, 0.0), (4.0, 0.0), (4.0, 0.0)), 1.0, "#ffffff", 0.4),
        Line("trace", ((0.0, 5.0), (0.0, 5.0)), 0.1, "#ffffff"),
        Line("trace", ((0.0, 3.0), (1.0, 3.0), (0.0, 3.0)), 0.1, "#ffffff"),
    )
    picture = screen.picture(Scene(lines))
    assert picture[300, 400, 0] == pytest.approx(102, abs=2)
    assert not picture[330:].any()


def test_long_text_in_any_script_wraps_around_the_centre(screen):
    text = Text("message", "Schließen Sie die Hand. Сожмите руку. " * 3, (0.0, 2.0), 0.9)
    rows, columns = np.nonzero(screen.picture(Scene((text,)))[..., 0])
    assert 10 < columns.min() < columns.max() < 790
    assert (columns.min() + columns.max()) / 2 == pytest.approx(400, abs=10)
    assert (rows.min() + rows.max()) / 2 == pytest.approx(300 - 2 * PIXELS_PER_DEGREE, abs=6)


def test_the_left_hand_mirrors_the_right_and_a_fist_is_lower(screen):
    def hand(closure, side):
        scene = Scene((HandPicture("hand", (0.0, 0.0), 11.0, closure, side),))
        return screen.picture(scene)[..., 0] > 60

    right, left, fist = hand(0, "right"), hand(0, "left"), hand(1, "right")
    assert (right != left[:, ::-1]).sum() < 0.03 * right.sum()
    assert ndimage.label(right[215])[1] >= 3  # fingers
    assert np.nonzero(right)[1].max() - 400 > 400 - np.nonzero(right)[1].min()  # the thumb
    assert np.nonzero(fist)[0].min() > np.nonzero(right)[0].min() + 3 * PIXELS_PER_DEGREE


def test_the_hand_closes_in_small_steps():
    cover = np.array(hand_poses())[:, ::4, ::4, 3] > 127
    changed = (cover[1:] != cover[:-1]).sum(axis=(1, 2)) / cover[0].sum()
    assert 0 < changed.min() <= changed.max() < 0.06


def scenes_of_every_paradigm():
    for kind, output_type, moment, seconds in (
        ("grasp", "grasp", ["grasp"], 0.5),
        ("center_out", "velocity", WAYS, 0.5),
        ("center_out_free", None, ["timeout"], 0.1),
        ("pentagon", "trajectory", ["draw"], 5),
        ("yes_no", "yesno", ["timeout"], 0.1),
        ("yes_no", None, ["go"], 0.1),
    ):
        bench = start(kind, output_type)
        bench.next(*moment)
        for _ in range(round(60 * seconds)):
            bench.decode(0.5 * math.cos(bench.time), 0.5 * math.sin(bench.time))
            bench.step()
        yield bench.scene


def test_both_painters_draw_every_paradigm_alike(screens):
    for scene in scenes_of_every_paradigm():
        ours, theirs = (screen.picture(scene).max(axis=2) > 30 for screen in screens.values())
        for one, other in ((ours, theirs), (theirs, ours)):
            near = ndimage.maximum_filter(other, 9)
            assert (one & near).sum() > 0.98 * one.sum() > 500


def test_frames_are_paced_without_vsync_and_each_calls_back_once_after_its_flip(screen):
    shown = screen.show(Scene(), frames=30)
    flips, calls = np.array(shown["flips"]), np.array(shown["calls"])
    assert flips[-1] - flips[0] > 20 / RIG["refresh_hz"]
    assert (flips <= calls).all()
    assert (calls[:-1] < flips[1:]).all()


@pytest.mark.parametrize(("flip_hz", "locked"), [(59.94, True), (144, False), (50, False)])
def test_vsync_is_told_from_the_times_of_flips(flip_hz, locked):
    flips = [n / flip_hz for n in range(30) if n != 7]
    assert keeps_pace(flips, 60) == locked


@pytest.mark.skipif(not shutil.which("xdotool"), reason="needs xdotool, which only X11 has")
def test_mouse_and_keyboard_stand_in_for_the_joystick_and_no_key_closes_the_window(screen):
    x, y = round(400 + 4 * PIXELS_PER_DEGREE), round(300 - 2 * PIXELS_PER_DEGREE)
    for action, expected in (
        (f"mousemove {x} {y}", [0.5, 0.25, 0]),
        ("mousedown 3", [0.5, 0.25, 2]),
        ("mouseup 3 key Escape", [0.5, 0.25, 0]),
        ("keydown Left keydown space", [-0.75, 0, 1]),
        ("keyup Left keyup space", [0, 0, 0]),
        ("key 1", [0, 0, 1]),
    ):
        assert screen.desk_after(*action.split(), expected=expected) == expected


@pytest.mark.parametrize("painter", ["psychopy", "qt"])
def test_a_window_has_the_rigs_size_and_a_small_picture_gets_a_notice(remote_screen, painter):
    screen = remote_screen(painter=painter, window_pixels=(400, 150))
    assert screen.picture(Scene(background="#ffffff"))[..., 0].sum() == 255 * 400 * 150
    assert "12° high" in screen.greeting["notice"]


def test_what_cannot_be_had_is_refused(remote_screen):
    assert "screen.monitor is 1" in remote_screen(painter="qt", monitor=1).greeting["error"]
    assert 'painter = "qt"' in remote_screen(opengl=False, painter="psychopy").greeting["error"]


def run_python(code, display):
    hidden = ("WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    env = {key: value for key, value in os.environ.items() if key not in hidden}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=env | {"DISPLAY": display}, capture_output=True, text=True)


def test_qt_starts_after_opencv_and_lists_the_monitor(screens):
    code = "import cv2; from megbci_gui.display.monitors import *; print(list_monitors()[0].pixels)"
    pixels = ImageGrab.grab().size if IS_WINDOWS else (800, 600)
    assert run_python(code, screens["qt"].display).stdout == f"{pixels}\n"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_qt_gives_our_error_and_does_not_abort():
    ended = run_python("from megbci_gui.display.qt_app import *; qt_application()", "")
    assert ended.returncode == 1
    assert "MegbciError: There is no display" in ended.stderr


@pytest.fixture(scope="module", params=["psychopy", "qt"])
def with_pictures(request, remote_screen, tmp_path_factory):
    """A screen with a picture twice as wide as high: red above, and clear and blue below."""
    pixels = np.zeros((100, 200, 4), np.uint8)
    pixels[:50], pixels[50:, :100], pixels[50:, 100:] = (
        (255, 0, 0, 255),
        (0, 255, 0, 0),
        (0, 0, 255, 255),
    )
    Image.fromarray(pixels).save(file := tmp_path_factory.mktemp("pictures") / "flag.png")
    return remote_screen(painter=request.param, full_screen=True, pictures=[file], **RIG)


def test_a_picture_is_upright_in_proportion_and_clear_where_its_file_is(with_pictures):
    picture = with_pictures.picture(Scene((Picture("picture", "flag.png", (2.0, 3.0), 6.0),)))
    red, blue = picture[..., 0] > 127, picture[..., 2] > 127
    assert (*centre_of(red), *centre_of(blue)) == pytest.approx((2, 3.75, 3.5, 2.25), abs=0.06)
    assert red.sum() / PIXELS_PER_DEGREE**2 == pytest.approx(6 * 1.5, rel=0.04)
    assert picture[..., 1].max() < 10


def test_an_offset_moves_everything_but_the_photodiodes_patch(with_pictures):
    items = (
        Picture("picture", "flag.png", (0.0, 4.0), 3.0),
        Text("message", "Open", (0.0, 0.0), 1.0),
        Circle("target", (0.0, -4.0), 1.0, "#ffffff"),
        HandPicture("hand", (0.0, 0.0), 5.0, 0.0, "right"),
    )
    for item in items:
        still, moved = (
            with_pictures.picture(Scene((item,), offset=at)) for at in ((0, 0), (5, -2))
        )
        shift = np.subtract(centre_of(moved[..., 0] > 60), centre_of(still[..., 0] > 60))
        assert shift == pytest.approx((5, -2), abs=0.08)
    assert with_pictures.picture(Scene(offset=(5, -2)), patch=True)[-48:, -48:].all()
    long = Text("message", "Close your hand. " * 9, (0.0, 0.0), 0.9)
    assert not with_pictures.picture(Scene((long,), offset=(8, 0)))[:, -4:].any()


def test_the_rest_cross_stands_out_on_the_closed_fist(screen):
    bench = start("grasp", "grasp")
    bench.decode(0.0, 1.0)
    bench.next("rest")
    assert bench.sees("hand").closure == 1
    column = screen.picture(bench.scene)[300:340, round(400 - 0.4 * PIXELS_PER_DEGREE)].max(axis=1)
    cross, border, skin = column[0], column[5:15].max(), column[25:].max()
    assert (cross, border) == (0x9A, 0)
    assert skin > 100


def test_text_that_runs_from_right_to_left_starts_on_the_top_line(screen):
    text = Text("message", "שלום " * 14 + "יייי " * 14, (0.0, 0.0), 1.5)
    ink = screen.picture(Scene((text,)))[..., 0] > 127
    lines, n_lines = ndimage.label(ndimage.maximum_filter1d(ink.any(axis=1), 5))
    assert n_lines > 2
    assert (lines == 1).sum() > 1.3 * (lines == n_lines).sum()  # The last letter is the smallest.


def test_a_held_key_stays_down_when_a_frame_falls_within_one_of_its_repeats():
    desk, readings = Desk(), []
    for change in (desk.press, desk.release, desk.press, desk.release, str):
        change("space")
        readings.append(desk.read()[1])
    assert readings == [1, 1, 1, 1, 0]
