"""A session trains while its run goes on and is saved, and gets the decoder that `train` gives."""

import threading
from contextlib import closing

import mne
import numpy as np
import pytest

from benchmarks.runs import simulate_run
from megbci_gui import MegbciError, load_decoder, open_recording, train
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Step
from megbci_gui.config.rig import Rig, Stream
from megbci_gui.console.models import work as console_work
from megbci_gui.console.models.training import Training as Form
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.types import no_progress
from megbci_gui.decoding.files import decoder_bytes
from megbci_gui.decoding.training.fit import Training
from megbci_gui.runtime.session import work
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.session import Session
from megbci_gui.runtime.session.states import Activity, Phase
from megbci_gui.runtime.session.training import HeadStart
from megbci_gui.storage.recording import Recording
from tests.cli.commands import facts
from tests.decoding.planted import direction_run, grasp_run, samples, with_data, with_events
from tests.runtime.driver import Driver


def trained_in_session(study, paradigm, rig, steps, bads=()):
    """Each step starts as soon as it can, and a last one that is never taken spares the report."""
    paradigm = paradigm.model_copy(update={"steps": (*steps, Step(kind="closed"))})
    with closing(Session(Plan(paradigm, rig, study, fast=True))) as session:
        session.set_bads(bads)
        while session.armed is None:
            assert session.fault is None
            if session.ready and session.can_start(session.next_step):
                session.start()
            if session.working:
                threading.Event().wait(0.01)
            session.poll()
    return session.runs[-1].path, session.armed.path


def test_the_session_the_command_and_the_console_give_one_decoder(tmp_path):
    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    calibration = {
        "ch_names": [name.replace(" ", "") for name in helmet["ch_names"]],
        "locs": np.array([channel["loc"] for channel in helmet["chs"]]),
        "imb_cals": [[1.02] if k == "mag" else [0.02] * 3 for k in helmet.get_channel_types()],
    }
    mne.preprocessing.write_fine_calibration(site_file := tmp_path / "sss_cal.dat", calibration)
    rig = Rig(source="sim:vectorview", stream=Stream(calibration_file=str(site_file)))
    settings = ["blocks=3", "recipe=grasp-lda", "recipe_options.low_hz=13", "cleaning.sss=true"]
    looks = Step(kind="open", calibration=True, task={"kind": "eye_calibration"})
    steps = looks, Step(kind="open"), Step(kind="train")
    study = tmp_path / "study"
    run, of_session = trained_in_session(study, load_paradigm("grasp_rest", settings), rig, steps)
    facts("train", run, "--recipe", "grasp-lda", "--out", of_command := tmp_path / "typed.decoder")
    of_console = console_work.train([run], "grasp-lda", study, Form(), None, (), no_progress)
    assert of_session.read_bytes() == of_command.read_bytes() == of_console.read_bytes()
    decoder = load_decoder(of_session)
    assert decoder.pipeline.options.low_hz == 13
    assert decoder.cleaning.projectors is not None  # of the eye calibration
    of_raw = train(mne.io.read_raw_fif(run, verbose="error"), "grasp-lda")
    np.testing.assert_array_equal(of_raw.model.coef_, decoder.model.coef_)
    # A later sitting has no calibration of its own, and takes none from this one.
    later = simulate_run(load_paradigm("grasp_rest", ["blocks=3"]), study)
    assert train(later, "grasp-lda").cleaning.projectors is None
    site_file.unlink()
    without = train(run, "grasp-lda")
    assert any(site_file.name in notice for notice in without.validation.notices)
    assert not np.array_equal(without.model.coef_, decoder.model.coef_)


def test_training_that_began_with_a_long_run_gives_the_decoder_of_the_saved_run(
    tmp_path, monkeypatch
):
    take, taken = HeadStart.take, []
    monkeypatch.setattr(HeadStart, "take", lambda *both: taken.append(take(*both)) or taken[-1])
    paradigm = load_paradigm("grasp_rest", ["blocks=36", "recipe=grasp-lda"])
    steps, rig = (Step(kind="open"), Step(kind="train")), Rig(source="sim:ctf151")
    run, decoder = trained_in_session(tmp_path, paradigm, rig, steps, bads=["MLC23"])
    assert open_recording(run).raw.duration > 150
    assert taken[0] is not None
    assert decoder.read_bytes() == decoder_bytes(train(run, "grasp-lda"))


@pytest.mark.parametrize("late_news", [(), (Event(9000, GAP, 50),)], ids=["plain", "a late gap"])
@pytest.mark.parametrize("recipe", ["grasp-lda", "direction-rlda"])
def test_reading_ahead_spares_the_samples_and_changes_no_bit(recipe, late_news, monkeypatch):
    monkeypatch.setattr("megbci_gui.decoding.stream.windows._CHUNK_VALUES", 14_000)
    run = grasp_run(blocks=40) if "grasp" in recipe else direction_run(per_class=17)
    so_far = with_data(run, samples(run)[:, :36_000])
    so_far = Recording(run.path, so_far.raw, tuple(e for e in run.events if e.sample < 36_000))
    run, training, readers = with_events(run, *late_news), Training(recipe), {}
    training.read_ahead([so_far], readers, no_progress)
    begun = dict(readers)
    assert decoder_bytes(training.fit([run], readers=readers)) == decoder_bytes(train(run, recipe))
    assert begun
    assert (readers == begun) == (not late_news)


def test_features_of_another_cleaning_are_not_taken_up(monkeypatch):
    monkeypatch.setattr("megbci_gui.decoding.stream.windows._CHUNK_VALUES", 14_000)
    run, readers = grasp_run(), {}
    Training("grasp-lda", cleaning={"notch_harmonics": 1}).read_ahead([run], readers, no_progress)
    decoder = Training("grasp-lda").fit([run], readers=readers)
    assert decoder_bytes(decoder) == decoder_bytes(train(run, "grasp-lda"))


def test_a_decoder_is_armed_while_its_run_is_still_being_saved(tmp_path, monkeypatch):
    may_save, save_run = threading.Event(), work.save_run
    monkeypatch.setattr(work, "save_run", lambda **given: may_save.wait() and save_run(**given))
    with closing(Driver(tmp_path, "blocks=4")) as driver:
        session = driver.start("open").session
        try:
            driver.until(lambda: session.saving)
            driver.start("train").until(lambda: session.armed or session.fault)
            assert (session.fault, session.runs) == (None, [])
            with pytest.raises(MegbciError, match="still under way"):  # No run before it is safe.
                driver.start("closed")
        finally:
            may_save.set()
        assert session.armed.decoder.trained_on == (driver.finish().path.name,)


def test_a_bad_channel_that_is_marked_after_the_run_is_left_out_all_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("megbci_gui.runtime.session.session.SURVEY_SECONDS", 0)
    with closing(Driver(tmp_path, "blocks=4")) as driver:
        driver.start("open").finish()
        driver.session.set_bads(["MLC23"])
        driver.start("train").until(lambda: driver.session.armed or driver.session.fault)
        assert "MLC23" in driver.session.info["ch_names"]
        assert "MLC23" not in driver.session.armed.decoder.spec.channels


def test_no_run_is_recorded_but_through_its_opening():
    opening = Activity().then(Activity(Phase.OPENING))
    assert opening.then(Activity(Phase.RECORDING)).phase is Phase.RECORDING
    with pytest.raises(AssertionError, match="cannot become"):
        Activity(Phase.TRAINING).then(Activity(Phase.RECORDING))
