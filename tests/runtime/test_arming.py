"""What the experimenter is told of a decoder before a run, and what the run then does."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hand import Hand
from megbci_gui import MegbciError, load_decoder, open_recording, save_decoder
from megbci_gui.analysis.reporting.verdict import verdict
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.models.status import readings
from megbci_gui.decoding.cautions import Caution, TrainedFor
from megbci_gui.decoding.evaluation import decode
from megbci_gui.runtime.replay.verify import verify
from megbci_gui.storage.runs import open_run
from tests.decoding.planted import with_data
from tests.runtime.driver import SOURCE, Driver, labels


@pytest.fixture
def armed(demo, tmp_path):
    """Gives a connected session with the demo's decoder armed."""
    drivers = []

    def connect(*overrides, source=SOURCE, **options):
        options = {"decoder": demo.decoder.path, "rig": Rig(source=source)} | options
        drivers.append(Driver(tmp_path / "study", *overrides, **options))
        return drivers[-1]

    yield connect
    for driver in drivers:
        driver.close()


def test_a_fitting_decoder_is_armed_with_its_forecast_and_no_warning(armed):
    driver = armed("recipe_options.side=both")
    assert len(driver.said("Simulated forecast: ")) == 1
    assert driver.said("The armed decoder") == []


@pytest.mark.parametrize(
    ("overrides", "options", "words"),
    [
        (["hand=left"], {}, "trained on the right hand, and this task uses the left"),
        (["imagined=true"], {}, "trained on executed movement, and this task is imagined"),
        (["recipe_options.erd_only=true"], {}, "not trained with this paradigm's erd_only"),
        ([], {"subject": "02"}, "that of sub-01, and this is sub-02"),
    ],
)
def test_arming_warns_of_a_mismatch_whatever_the_file_is_called(
    armed, demo, tmp_path, overrides, options, words
):
    path = save_decoder(demo.decoder.decoder, tmp_path / "renamed")
    assert len(armed(*overrides, decoder=path, **options).said(words)) == 1


def test_a_run_with_no_head_position_says_so_once_here_and_in_its_verdict(armed):
    driver = armed("blocks=1", source=f"{SOURCE},empty=true")
    run = driver.start("open").finish()
    assert len(driver.said("The head's position is unknown")) == 1
    found = verdict([run.recording], [run], None)
    assert "the head's position is missing" in found.caption
    assert sum("position is unknown" in text for text in found.warnings) == 1


def test_a_decoder_with_no_head_position_is_warned_of_as_its_run_starts(armed, demo, tmp_path):
    decoder = demo.decoder.decoder
    unplaced = replace(decoder, sensors=replace(decoder.sensors, dev_head_t=None))
    driver = armed(decoder=save_decoder(unplaced, tmp_path / "unplaced"))
    driver.start("closed").reach(1)
    assert len(driver.said("position in the decoder's training is unknown")) == 1


def test_a_decoder_that_does_not_say_whose_it_is_goes_by_its_files_name(armed, demo, tmp_path):
    path = save_decoder(
        replace(demo.decoder.decoder, trained_for=TrainedFor()), tmp_path / "sub-07_x"
    )
    assert armed(decoder=path).said("that of sub-07")


def test_an_older_decoders_hand_is_found_from_its_training_run(armed, demo, tmp_path):
    study = shutil.copytree(demo.runs[0].path.parents[2], tmp_path / "study")
    path = save_decoder(replace(demo.decoder.decoder, trained_for=None), study / "old.decoder")
    assert armed("hand=left", decoder=path).said("trained on the right hand")


@pytest.mark.parametrize("kind", ["chance", "slow", "control", "dropped trials"])
def test_a_warning_keeps_its_kind_in_the_file_and_is_stored_with_the_run(
    armed, demo, tmp_path, kind
):
    decoder = demo.decoder.decoder
    validation = replace(decoder.validation, warnings=(Caution("In any words.", kind),))
    path = save_decoder(replace(decoder, validation=validation), tmp_path / "warned")
    assert [caution.kind for caution in load_decoder(path).cautions] == [kind]
    driver = armed("blocks=1", decoder=path)
    assert driver.said("In any words.")
    assert "In any words." in driver.start("closed").finish().footer.alerts


def test_the_heads_distance_from_the_decoder_shows_from_connection_on(armed):
    driver = armed(source=f"{SOURCE},head_shift=12")
    driver.until(lambda: driver.status.head_moved_mm is not None)
    reading = readings(driver.status, 5.0)["Head"]
    assert (reading.text, reading.tone) == ("12.0 mm from decoder", "warning")


def test_movement_in_an_open_run_alerts_though_the_head_was_off_already(armed):
    driver = armed(source=f"{SOURCE},head_sink=20,head_shift_at=0.1,head_seconds=12")
    driver.until(lambda: driver.said("from the decoder's position"))
    driver.start("open").finish()
    assert len(driver.said("The head has moved")) == 2


def test_a_bad_channel_of_the_paradigm_is_listed_and_no_longer_read(armed, demo):
    name = demo.decoder.decoder.spec.channels[3]
    driver = armed("blocks=1", f"cleaning.bad_channels=['{name}']")
    assert driver.said(f"rebuilt from the others: {name}")
    run = driver.start("closed").finish()
    table = next(run.path.parent.glob("*_channels.tsv")).read_text("utf-8-sig")
    rows = [row.split("\t") for row in table.splitlines()]
    assert [row[0] for row in rows if row[rows[0].index("status")] == "bad"] == [name]
    data = run.recording.read(0, run.recording.n_samples)
    row = data[run.recording.info.ch_names.index(name)]
    row[1:] += 3 * row.std() * np.sin(0.2 * np.arange(1, len(row)))
    noisy = decode(demo.decoder.decoder, with_data(run.recording, data))
    values = [control.values for _, new in noisy for control in new]
    np.testing.assert_allclose(values, [output.values for output in run.outputs()], atol=1e-4)
    assert verify(run.path).differences == ()


def test_the_forecast_is_what_a_later_run_gives(armed, demo):
    forecast = demo.decoder.decoder.validation.forecast
    run = armed("blocks=8", source=f"{SOURCE},effect=2", seed=9).start("closed").finish()
    measures, point = run.footer.result.measures, forecast.at()
    assert point.share_of_grasps_closed == pytest.approx(
        measures["share_of_grasps_closed"], abs=0.15
    )
    times, closure = Hand.of(run).times, np.array([frame.closure for frame in run.frames()])
    first_motions = [
        times[1:][(np.diff(closure) > 0) & (times[1:] > cue)][0] - cue
        for cue, _ in Hand.of(run).spans("grasp")
    ]
    # The simulated person starts to move about 0.3 s after the cue.
    assert forecast.from_emg
    assert point.delay_seconds == pytest.approx(np.median(first_motions) - 0.3, abs=0.15)


@pytest.mark.parametrize("withholds", [False, True])
def test_emg_in_an_imagined_trial_alerts_marks_it_and_may_withhold_feedback(
    armed, demo, tmp_path, withholds
):
    """The source is a run of real movement, in step with the cues."""
    overrides = "imagined=true", "lead_seconds=1.75", f"withhold_on_emg={str(withholds).lower()}"
    driver = armed(*overrides, source=str(demo.runs[0].path))
    run = driver.start("closed").finish()
    events = [event for event in run.recording.events if event.trial is not None]
    assert {1, 3} <= {event.trial for event in events if event.label == "emg_over_limit"}
    assert driver.said("The EMG is above 20 µV")
    assert Hand.of(run).shut.any() != withholds
    assert not any(e.text.startswith("grasp") for e in run.recording.events if e.text)
    assert verify(run.path).differences == ()


def test_withholding_is_refused_where_it_would_do_nothing():
    with pytest.raises(MegbciError, match="set imagined = true"):
        load_paradigm("grasp_rest", ["withhold_on_emg=true"])


def test_true_imagery_raises_no_emg_alert_and_executed_movement_is_not_watched(armed, demo):
    run = armed("imagined=true", "withhold_on_emg=true").start("closed").finish()
    assert "emg_over_limit" not in labels(run) + labels(open_run(demo.runs[1].path))
    assert open_recording(run.path).paradigm.withhold_on_emg
