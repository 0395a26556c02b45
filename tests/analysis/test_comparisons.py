"""MEG against EEG, other subjects' data, sources on an anatomy, and the report's verdict."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

from megbci_gui import open_recording, train, write_report
from megbci_gui.analysis.drawing import ColourScale
from megbci_gui.analysis.figures import AnalysisOptions, analyse
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.storage.history import write_mark
from tests.analysis import planted


def accuracies(result):
    return {tuple(row[:2]): row[2] for row in result.tables[0].rows}


def test_eeg_of_noise_is_at_chance_beside_meg_that_tells_directions(reaches, tmp_path):
    raw = mne.io.read_raw_fif(reaches, preload=True, verbose="error")
    noise = 1e-5 * np.random.default_rng(0).standard_normal((4, raw.n_times))
    eeg = mne.io.RawArray(
        noise, mne.create_info(["C3", "C4", "C1", "C2"], 250, "eeg"), verbose="error"
    )
    raw.add_channels([eeg], force_update_info=True).save(tmp_path / "both_raw.fif")
    found = accuracies(analyse("meg_eeg", [tmp_path / "both_raw.fif"]))
    assert found["MEG", "direction-auto"] > 60 > 45 > found["EEG", "direction-auto"]


def test_other_subjects_help_only_if_they_are_alike(write_grasps):
    gains = {"a": 0.3, "b": 0.3, "c": 3.0}
    paths = [
        write_grasps(8, gain, seed=n, name=name) for n, (name, gain) in enumerate(gains.items())
    ]
    alike, unlike = (accuracies(analyse("other_subjects", pair)) for pair in (paths[:2], paths[1:]))
    assert alike["araw", "the others"] > 90
    assert unlike["craw", "own data"] > 90 > 60 > unlike["craw", "the others"]


def test_direction_is_decoded_from_the_source_that_carries_it(reaches, tmp_path):
    raw = mne.io.read_raw_fif(reaches, preload=True, verbose="error")
    course = raw.get_data(planted.TUNED)[0] / planted.TUNED_PEAK
    data = np.outer(planted.dipole_field(raw.info), 2e-8 * course)
    data += np.random.default_rng(1).permuted(raw.get_data() - raw.get_data().mean(), axis=1) / 2
    mne.io.RawArray(data, raw.info, verbose="error").set_annotations(raw.annotations).save(
        tmp_path / "a_raw.fif"
    )
    decoder = train([open_recording(tmp_path / "a_raw.fif")], "direction-source")
    assert decoder.validation.score.beats_chance
    assert np.linalg.norm(decoder.state["positions_"][0, 0] - planted.SOURCE) < 0.015


def test_sources_are_drawn_over_the_mri_and_a_click_picks_a_virtual_sensor(reaches, real_data):
    options = AnalysisOptions(anatomy=str(real_data / "anatomy"))
    result, figure = analyse("sam", [reaches], options=options), Figure()
    result.draw(figure)
    mri, sources = (image.get_array() for image in figure.axes[0].images)
    assert mri.shape == tuple(5 * n for n in sources.shape)
    assert 0.2 < (mri > 0.2).mean() < 0.9
    places = np.array(result.recipe_options["virtual_channels_mm"])
    deepest = min(result.tables[0].rows, key=lambda row: sum(row[3:]))  # over all four classes
    assert np.linalg.norm(deepest[:3] - 1e3 * planted.SOURCE) < 15
    y, x = np.argwhere(np.isfinite(sources.filled(np.nan)))[0]
    edited = result.clicked(figure.axes[0], x, y).recipe_options
    assert (abs(len(edited["virtual_channels_mm"]) - len(places)), edited["anatomy"]) == (
        1,
        options.anatomy,
    )


def test_no_bar_of_percent_change_goes_below_minus_100():
    scale = ColourScale.percent("", np.array([-40.0, 350.0]))
    assert (scale.low, scale.extend) == (-100, "max")
    assert ColourScale.percent("", np.array([-40.0, 10.0])).low == pytest.approx(-40)


def test_the_report_opens_with_a_verdict_and_ends_with_its_methods(tmp_path):
    plan = Plan(load_paradigm("grasp_rest", demo=True), Rig(source="sim:ctf151,effect=2"), tmp_path)
    demo = run_unattended(replace(plan, fast=True))
    page = demo.report.read_text("utf-8")
    top = page[: page.index("<nav>")]
    assert "The session worked" in top
    assert demo.decoder.path.name in top
    assert "151 magnetometers or axial gradiometers were simulated at 625 Hz" in page
    assert "CRED-nf" in page
    write_mark(closed := demo.runs[1].path, "bad")
    top = write_report(closed).read_text("utf-8").partition("<nav>")[0]
    assert "The session worked" not in top
    assert "marked bad" in top
