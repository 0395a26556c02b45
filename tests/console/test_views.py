"""The live views answer the experimenter's questions."""

import mne
import numpy as np
import pytest
from PyQt6.QtCore import QPointF, Qt
from scipy.stats import ttest_ind

from benchmarks.runs import simulate_run
from megbci_gui import open_recording
from megbci_gui.config.files import load_paradigm
from megbci_gui.console.decoders.pattern import PatternMap
from megbci_gui.console.live.traces import BUTTERFLY, STACKED, Traces
from megbci_gui.console.models.averages import TIMES, contrast
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.models.spectra import mean_spectra
from megbci_gui.console.parts import theme
from megbci_gui.core.events import Event
from megbci_gui.runtime.messages import ViewData
from tests.console.test_live_model import BAND, SFREQ, by_name, eeg_model, feed, rhythm
from tests.decoding.planted import recording_of


@pytest.mark.parametrize("effect", [1, 0])
def test_ten_trials_show_the_motor_area_and_nothing_without_a_signal(tmp_path, effect):
    paradigm = load_paradigm("grasp_rest", ["blocks=5", "tail_seconds=2"])
    run = open_recording(simulate_run(paradigm, tmp_path, f"sim:vectorview,effect={effect}", 3))
    model = LiveModel(run.info, "right")
    feed(model, run.read(0, run.n_samples), run.events, block=500)
    values, scale = model.head_map("erd", BAND)
    assert (model.averages.n_trials, scale.unit) == (10, "% from rest")
    motor = sorted(model.group.sites_of(set(model.chosen)))
    if effect:
        assert values.argmin() in motor
        assert (values[motor] < -30).sum() >= 2
    else:
        assert (np.abs(values) > 25).sum() <= 2


def test_the_contrast_is_as_certain_as_scipys_t_test():
    active, rest = np.exp(np.random.default_rng(0).normal(size=(2, 8, 50)))
    change, r_squared, certainty = contrast(active, rest)
    t, p = ttest_ind(np.log(active), np.log(rest))
    np.testing.assert_allclose(r_squared, np.sign(t) * t**2 / (t**2 + 14))
    np.testing.assert_allclose(certainty, np.minimum(np.log(p) / np.log(0.005), 1) ** 2)
    np.testing.assert_allclose(change, 100 * (active.mean(0) / rest.mean(0) - 1))


def test_a_gamma_burst_stands_after_the_cue_in_the_trial_average():
    data, cues = (
        rhythm(30, hz=74),
        [Event(n * SFREQ, "left", SFREQ, trial=n) for n in range(2, 26, 5)],
    )
    for cue in cues:
        data[0, cue.sample + SFREQ // 4 : cue.sample + 3 * SFREQ // 2] *= 1.2
    model = eeg_model()
    feed(model, data, cues)
    (course,) = model.trial_average()[0][model.spectra.freqs == 74]
    assert np.interp([-0.5, 0.8, 2.5], TIMES, course) == pytest.approx([0, 44, 0], abs=0.5)
    assert by_name(model, model.head_map("erd", (62, 87))[0])["C3"] == pytest.approx(44, abs=1)


def test_the_empty_room_is_matched_by_name_in_the_same_unit():
    noise = 2e-6 * np.random.default_rng(0).standard_normal((4, 60 * SFREQ))
    model = eeg_model()
    model.empty_room = mean_spectra(recording_of(noise, (), names=["c4", "C3.."]))
    assert np.median(model.empty_room_spectrum()[1]) == pytest.approx(
        2 / np.sqrt(SFREQ / 2), rel=0.05
    )


@pytest.mark.parametrize("mode", [STACKED, BUTTERFLY])
def test_a_click_on_a_trace_marks_that_sensor_bad(qtbot, mode):
    model = LiveModel(mne.channels.read_meg_canonical_info("neuromag"))
    data = 1e-12 * np.random.default_rng(0).standard_normal((306, 8000))
    name = model.group.names[3]
    data[model.group.picks[3], 4000:] += 1e-10
    model.push(ViewData(0, data))
    view = Traces()
    qtbot.addWidget(view)
    view.resize(700, 500)
    view.show()
    view.mode.setCurrentText(mode)
    view.redraw(model)
    lane = next(n for n, rows in enumerate(model.group.regions.values()) if 3 in rows)
    place = QPointF(-1, -3 if mode == STACKED else 0.62 - lane)
    qtbot.wait(50)
    pixel = view.plot.mapFromScene(view.plot.plotItem.vb.mapViewToScene(place))
    with qtbot.waitSignal(view.bads_changed) as marked:
        qtbot.mouseClick(view.plot.viewport(), Qt.MouseButton.LeftButton, pos=pixel)
    assert marked.args == [{name}]
    assert sum(map(len, model.group.regions.values())) == 204


def test_sensors_that_a_decoder_does_not_read_are_blank_beside_the_whole_head(qtbot, demo):
    decoder, view = demo.decoder.decoder, PatternMap()
    qtbot.addWidget(view)
    view.resize(700, 300)
    view.show()
    view.show_pattern(decoder.validation.pattern, decoder.validation.head_pattern, decoder.info)

    def is_painted(head, x):
        return head.grab().toImage().pixelColor(head.point(x, 0.07).toPoint()).name() != theme.PANEL

    assert [[is_painted(head, x) for x in (-0.5, 1.25)] for head in view.heads] == [
        [True, False],
        [True, True],
    ]
    whole = decoder.validation.head_pattern
    assert whole.channels[whole.values.argmax()] in decoder.spec.channels
