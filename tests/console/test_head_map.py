"""The head map's pixels, on real helmets and caps."""

import mne
import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMenu
from scipy.interpolate import RBFInterpolator

from megbci_gui.console.live.head import Head
from megbci_gui.console.live.head_map import HeadMap
from megbci_gui.console.models.interpolation import PIXELS, spline_matrix
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.models.scales import Scale
from megbci_gui.console.models.sensors import sensor_groups
from megbci_gui.runtime.messages import ViewData
from megbci_gui.storage.reading import open_recording
from tests.console.hands import choose

NEUROMAG = "vendors/sample_audvis_trunc_raw_sss.fif"
EMPTY_ROOM = "vendors/test_move_anon_erm_raw.fif"
CTF = "vendors/testdata_ctf_short_discontinuous.ds"
EDF = "fist-eeg/S001R03.edf"


def hot_spot(qtbot, group, lit):
    """Where the map is yellow when the `lit` channels are high: -1 to 1, right and up positive."""
    head = Head()
    qtbot.addWidget(head)
    head.resize(200, 200)
    head.set_group(group)
    head.show_values(group.site_means(np.array(lit, dtype=float)), Scale(0, 1, ""))
    image = head.grab().toImage().scaled(50, 50)
    colours = np.array([[image.pixelColor(x, y).getRgb() for x in range(50)] for y in range(50)])
    y, x = np.nonzero((colours[..., 0] > 190) & (colours[..., 2] < 70))
    return x.mean() / 25 - 1, 1 - y.mean() / 25


def assert_regions(qtbot, group, left, right, front, back):
    left, right, front, back = (hot_spot(qtbot, group, lit) for lit in (left, right, front, back))
    assert left[0] < -0.35 < 0.35 < right[0]
    assert back[1] < -0.35 < 0.3 < front[1]
    assert max(abs(front[0]), abs(back[0])) < 0.15


@pytest.mark.parametrize("name", [NEUROMAG, EMPTY_ROOM])
def test_neuromag_regions_appear_where_the_maker_says(qtbot, real_data, name):
    for group in sensor_groups(open_recording(real_data / name).info)[:2]:
        regions = ("Left-temporal", "Right-temporal", "frontal", "occipital")
        selections = [mne.read_vectorview_selection(region) for region in regions]
        wanted = [{name.replace(" ", "") for name in names} for names in selections]
        lit = [[name.replace(" ", "") in names for name in group.names] for names in wanted]
        assert len(group.positions) == 102
        assert_regions(qtbot, group, *lit)


def test_ctf_regions_appear_where_their_names_say(qtbot, real_data):
    group = sensor_groups(open_recording(real_data / CTF).info)[0]
    starts = ("MLT", "MRT", ("MLF", "MRF"), ("MLO", "MRO"))
    assert all(name.startswith("M") for name in group.names)  # No reference sensors.
    assert_regions(qtbot, group, *([n.startswith(s) for n in group.names] for s in starts))


def test_dotted_edf_electrodes_appear_where_the_10_20_system_says(qtbot, real_data):
    (group,) = sensor_groups(open_recording(real_data / EDF).info)
    starts = (("C3", "C5", "T7"), ("C4", "C6", "T8"), ("FP", "AF"), ("O", "PO"))
    assert len(group.positions) == 64
    assert_regions(qtbot, group, *([n.upper().startswith(s) for n in group.names] for s in starts))


def test_the_image_is_scipys_thin_plate_spline():
    rng = np.random.default_rng(0)
    positions, values = rng.uniform(-1, 1, (40, 2)), rng.standard_normal(40)
    ticks = np.linspace(-1, 1, 2 * PIXELS + 1)[1::2]
    pixels = [(x, y) for y in ticks[::-1] for x in ticks]
    expected = RBFInterpolator(positions, values, kernel="thin_plate_spline")(pixels)
    np.testing.assert_allclose(spline_matrix(positions, 1.0) @ values, expected, atol=1e-4)


@pytest.mark.parametrize("names", [["C3", "C4", "Cz", "Pz"], ["one", "two", "three", "four"]])
def test_clicks_choose_sensors_and_mark_them_bad_with_or_without_positions(qtbot, names):
    model = LiveModel(mne.create_info(names, 100.0, "eeg"))
    model.push(ViewData(0, np.random.default_rng(0).standard_normal((4, 300))))
    view = HeadMap()
    qtbot.addWidget(view)
    view.resize(400, 400)
    view.show()
    view.redraw(model)

    def click(index, which=Qt.MouseButton.LeftButton, keys=Qt.KeyboardModifier.NoModifier):
        place = view.head.place_of(model.group.site_of[index]).toPoint()
        qtbot.mouseClick(view.head, which, keys, place)

    click(1)
    assert model.chosen == [names[1]]
    click(3, keys=Qt.KeyboardModifier.ControlModifier)
    assert model.chosen == [names[3], names[1]]
    click(1, Qt.MouseButton.RightButton)
    menu = view.findChild(QMenu)
    with qtbot.waitSignal(view.bads_changed) as marked:
        choose(qtbot, menu, menu.actions()[0])
    assert marked.args == [{names[1]}]
    assert model.chosen == [names[3]]
