"""Whole runs on a scanner whose header says nothing of its coils, and whose coils fail."""

import uuid
from contextlib import closing

import mne
import numpy as np
import pytest

from benchmarks.runs import simulate_run
from megbci_gui import evaluate, load_decoder, open_recording, train
from megbci_gui.analysis.reporting.head import head_doubts
from megbci_gui.analysis.reporting.signal import _faults
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig, Stream
from megbci_gui.console.models.status import readings
from megbci_gui.core.events import GAP, HEAD, HEAD_LABELS, HEAD_LOST
from megbci_gui.core.types import no_progress
from megbci_gui.decoding.evaluation import decode
from megbci_gui.decoding.stream.bad_channels import CoilRemover
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.dsp.head_mapping import logged_position
from megbci_gui.dsp.hpi_frequencies import coil_frequencies, store_coil_frequencies
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.runtime.sources import open_source
from megbci_gui.simulation.helmets import HPI_HZ
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.sources.advice import stream_cautions
from megbci_gui.storage.external.head_coils import with_late_coils
from megbci_gui.storage.runs import open_run
from tests.dsp.cleaning_helpers import fit, pushed
from tests.dsp.test_hpi import RealCoils, positions_in
from tests.rigs.bench import checked, served
from tests.runtime.driver import Driver
from tests.simulation.bench import as_raw
from tests.sources.streams import read_blocks, until

COILS = "sim:vectorview,hpi=true"
SEATED = head_position(Simulator("sim:vectorview", 0).info)


def record(rig, study, seconds, **options):
    summary = run_unattended(Plan(None, rig, study, record_seconds=seconds, fast=True, **options))
    assert summary.failure is None
    return open_run(summary.runs[0].path)


def head_log(run):
    return [event for event in run.recording.events if event.label in HEAD_LABELS]


def said(run, words):
    return [alert for alert in run.footer.alerts if words in alert]


def with_real_coils(raw, real_data, until_seconds=np.inf):
    """A copy with the fields of four real coils, of which its header says nothing."""
    waves = RealCoils(real_data).fields @ np.sin(2 * np.pi * np.outer(HPI_HZ, raw.times))
    waves *= raw.times < until_seconds
    return raw.copy().apply_function(lambda x: x + waves, "meg", channel_wise=False)


def grasp_run(study):
    """The path of a simulated run with no coils, and its Raw."""
    path = simulate_run(load_paradigm("grasp_rest", ["blocks=8"]), study, "sim:vectorview,effect=2")
    return path, mne.io.read_raw_fif(path, preload=True, verbose="error")


def test_the_simulators_header_is_as_poor_as_a_live_one():
    info = Simulator(COILS, 0).info
    assert (info["hpi_meas"], info["hpi_subsystem"]["ncoil"]) == ([], 5)
    assert distance_mm(head_position(info), SEATED) > 5


@pytest.mark.parametrize("named", [(), (293, 307, 314, 321, 328), (154, 158, 162)])
def test_a_run_stores_the_coils_that_ran_so_that_mne_can_follow_the_head(tmp_path, named):
    source = f"{COILS},head_shift=8,head_shift_at=1.5,head_nod=3,head_seconds=0.1"
    run = record(Rig(source=source, stream=Stream(coil_frequencies=named)), tmp_path, 3)
    raw = mne.io.read_raw_fif(run.path, preload=True, verbose="error")
    assert tuple(mne.chpi.get_chpi_info(raw.info, verbose="error")[0]) == HPI_HZ
    assert distance_mm(head_position(raw.info), SEATED) < 1
    assert stream_cautions(raw.info) == said(run, "Suspect") == []
    with mne.use_log_level("error"):
        amplitudes = mne.chpi.compute_chpi_amplitudes(raw, tmin=2.4, t_step_min=1)
        places = mne.chpi.compute_chpi_locs(raw.info, amplitudes)
        theirs = positions_in(mne.chpi.compute_head_pos(raw.info, places))[-1]
    ours = logged_position(head_log(run)[-1].text)
    assert distance_mm(ours, theirs) < 1 < 8 < distance_mm(ours, SEATED)
    wave = np.exp(2j * np.pi * np.outer(raw.times[-500:], HPI_HZ))
    before, after = raw.get_data("meg"), pushed(fit(raw, follow_head=False), raw)
    assert np.abs(after[:, -500:] @ wave).max() < 0.1 * np.abs(before[:, -500:] @ wave).max()


@pytest.mark.parametrize("protocol", ["fieldtrip", "lsl"])
def test_a_stop_and_go_neither_ends_the_fit_nor_logs_the_headers_position(protocol):
    spec = f"{COILS},stopped=14-15,head_shift=8,head_shift_at=17"
    with (
        served(spec, protocol, source=f"lsl://test-{uuid.uuid4().hex}") as rig,
        closing(open_source(rig, 0)) as source,
    ):
        tracker, places, gaps = HeadTracker(source.info), [], 0
        assert tuple(coil_frequencies(source.info)) == HPI_HZ

        def follow():
            nonlocal gaps
            for block in read_blocks(source, 1):
                gaps += bool(block.gap)
                tracker.push(block)
            tracker.fit_coils()
            places.append(distance_mm(tracker.dev_head_t, SEATED))
            return places[-1] > 7.5

        until(follow)
    assert gaps == 1
    assert sum(mm > 1 for mm in places) < 20  # only while the window holds the slide
    assert places[-1] == pytest.approx(8, abs=0.5)


def test_a_restart_in_mid_run_logs_only_what_the_coils_measure(tmp_path):
    source = f"{COILS},stopped=2-3,coils_off=2-6,head_shift=8,head_shift_at=4"
    run = record(Rig(source=source), tmp_path, 8)
    lost, found = head_log(run)
    assert [event.label for event in run.recording.events] == [GAP, HEAD_LOST, HEAD]
    assert lost.text == "the head coils are off"
    slid = head_position(Simulator("sim:vectorview,head_shift=8", 0).info)
    assert distance_mm(logged_position(found.text), slid) < 1


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        (f"{COILS},coils_off=3-9", "coils are off"),
        ("sim:vectorview,coils_off=2-9", "stopped sending"),
        ("sim:ctf151,coils_off=3-9", "coils are off"),
        ("sim:ctf151,loose_coil=3-9", "may be loose"),
    ],
)
def test_a_head_that_is_no_longer_followed_is_not_shown_as_current(tmp_path, source, problem):
    stream = Stream(coil_frequencies=HPI_HZ if "vectorview" in source else (100,))
    with closing(Driver(tmp_path, rig=Rig(source=source, stream=stream))) as driver:
        driver.until(lambda: driver.status.head_moved_mm is not None)
        driver.session.rig.guide_to(SEATED)
        driver.until(lambda: driver.session.rig.guide)
        driver.until(lambda: driver.said("not being followed"))
        assert problem in driver.said("not being followed")[0]
        assert (driver.status.head, driver.session.rig.guide) == (None, None)
        assert readings(driver.status, 5)["Head"].text == "not followed"
        driver.start("open").until(lambda: driver.said("followed again"))
        assert driver.status.head_moved_mm < 1
        driver.session.stop()
        run = driver.finish()
    assert [event.label for event in head_log(run)] == [HEAD_LOST, HEAD]
    assert said(run, "not being followed")
    assert not driver.said("has moved")
    assert problem in head_doubts([run.recording], [], None).position[0]


def test_a_run_that_begins_after_a_brief_measurement_of_the_coils_has_lost_nothing(tmp_path):
    with closing(Driver(tmp_path, rig=Rig(source=f"{COILS},coils_off=2-999"))) as driver:
        driver.until(lambda: driver.status.head_lost)
        driver.start("open").reach(1)
        driver.session.stop()
        run = driver.finish()
    assert (head_log(run), len(said(run, "not being followed"))) == ([], 1)
    assert distance_mm(head_position(run.recording.info), SEATED) < 1


@pytest.mark.parametrize("stream", [{"coil_frequencies": HPI_HZ}, {"position_stream": "head"}])
def test_coils_that_the_rig_expects_are_missed_if_they_never_start(tmp_path, stream):
    source = f"{COILS},coils_off=0-999"
    with closing(Driver(tmp_path, rig=Rig(source=source, stream=Stream(**stream)))) as driver:
        driver.until(lambda: driver.status.head_lost)
        driver.start("open").reach(1)
        driver.session.stop()
        run = driver.finish()
    assert [event.label for event in head_log(run)] == [HEAD_LOST]
    assert len(said(run, "not being followed")) == 1
    unexpected = record(Rig(source=source), tmp_path, 4)
    assert head_log(unexpected) == said(unexpected, "not being followed") == []


@pytest.mark.parametrize("named", [(), HPI_HZ, (*HPI_HZ, 328)])
def test_a_run_stores_the_fit_of_coils_that_started_after_connecting(tmp_path, named):
    rig = Rig(source=f"{COILS},coils_off=0-1.5", stream=Stream(coil_frequencies=named))
    with closing(Driver(tmp_path, rig=rig)) as driver:
        for seconds in (5, 1):  # The coils start, and are found, in the first run.
            driver.until(lambda: not driver.status.recording)
            driver.start("open").reach(seconds)
            driver.session.stop()
            info = mne.io.read_info(driver.finish().path, verbose="error")
    stored = info["hpi_results"][-1]
    assert distance_mm(stored["coord_trans"]["trans"], SEATED) < 1
    assert len(stored["dig_points"]) == len(coil_frequencies(info))


def test_an_empty_room_misses_no_coils(tmp_path):
    rig = Rig(stream=Stream(coil_frequencies=HPI_HZ, position_stream="head"))
    run = record(rig, tmp_path, 4, subject="emptyroom")
    assert head_log(run) == said(run, "not being followed") == []


@pytest.mark.parametrize("stream", [Stream(), Stream(coil_frequencies=HPI_HZ)])
def test_a_decoders_position_is_the_first_that_late_coils_measured(tmp_path, stream):
    paradigm = load_paradigm("grasp_rest", ["blocks=6"])
    rig = Rig(source=f"{COILS},coils_off=0-15", stream=stream)
    with closing(Driver.of(Plan(paradigm, rig, tmp_path, fast=True))) as driver:
        recording = open_recording(driver.start("open").finish().path)
    assert distance_mm(train(recording, "grasp-lda").dev_head_t, SEATED) < 1
    assert distance_mm(head_position(recording.info), SEATED) > 5  # The run is as it was stored.


def test_a_movement_is_not_taken_for_the_start_of_a_run_whose_position_was_known(tmp_path):
    run = record(Rig(source=f"{COILS},head_shift=8,head_shift_at=2,head_seconds=0.1"), tmp_path, 4)
    assert distance_mm(logged_position(head_log(run)[0].text), SEATED) > 2
    assert distance_mm(head_position(with_late_coils(run.recording).info), SEATED) < 1


def test_late_coils_are_logged_even_if_they_bear_out_the_header(tmp_path, monkeypatch):
    monkeypatch.setattr("megbci_gui.runtime.engine.recorder.STEP_MM", 10)  # It is 7 mm off.
    run = record(Rig(source=f"{COILS},coils_off=0-2.2"), tmp_path, 7)
    assert [event.label for event in head_log(run)] == [HEAD]


@pytest.mark.parametrize("running", [HPI_HZ, ()])
def test_real_coils_are_found_in_a_maxwell_filtered_copy(real_data, running):
    raw = as_raw(Simulator("sim:vectorview", 0), 3)
    if running:
        raw = with_real_coils(raw, real_data)
    filtered = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04), verbose="error")
    assert tuple(coil_frequencies(open_recording(filtered).info)) == running


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_stop_and_go_makes_no_sensor_suspect(tmp_path, seed):
    run = record(Rig(source="sim:vectorview,stopped=4-6"), tmp_path, 12, seed=seed)
    assert GAP in [event.label for event in run.recording.events]
    assert said(run, "Suspect") == []
    assert _faults(run.recording, no_progress) == {}


def test_the_rigs_coils_below_the_searchs_reach_are_kept(monkeypatch):
    named = (55, 65, 76, 83)
    monkeypatch.setattr("megbci_gui.simulation.ongoing.HPI_HZ", named)
    simulator = Simulator(COILS, 0)
    tracker = HeadTracker(simulator.info, frequencies=named)
    tracker.push(simulator.read(1.1))
    tracker.fit_coils()
    assert distance_mm(tracker.dev_head_t, SEATED) < 1


def test_a_loose_coil_in_another_programs_recording_is_told_of(demo):
    raw = as_raw(Simulator("sim:ctf151,loose_coil=2-99", 0), 5)
    notices = evaluate(load_decoder(demo.decoder.path), raw).notices
    assert any("may be loose" in notice for notice in notices)


def test_coils_that_start_in_mid_run_are_followed_and_their_frequencies_named(tmp_path):
    run = record(Rig(source=f"{COILS},coils_off=0-2.2"), tmp_path, 7)
    assert said(run, "coil_frequencies = [293, 307, 314, 321]")
    assert distance_mm(logged_position(head_log(run)[0].text), SEATED) < 1
    assert not said(run, "Suspect")
    rig = Rig(source=f"{COILS},coils_off=0-2.2", stream=Stream(coil_frequencies=HPI_HZ))
    run = record(rig, tmp_path, 7)
    assert tuple(coil_frequencies(run.recording.info)) == HPI_HZ
    assert not said(run, "Head coils started")


def test_coils_that_were_never_digitised_are_notched_and_said_not_to_be_followed(tmp_path):
    raw = as_raw(Simulator(COILS, 0), 4)
    with raw.info._unlock():
        raw.info["dig"] = None
    raw.save(tmp_path / "raw.fif", verbose="error")
    run = record(Rig(source=str(tmp_path / "raw.fif")), tmp_path / "study", 3.5)
    assert tuple(coil_frequencies(run.recording.info)) == HPI_HZ
    assert said(run, "where the head coils were digitised")


@pytest.mark.parametrize(
    ("source", "named", "outcome", "words"),
    [
        (COILS, (), "pass", "293, 307, 314, 321 Hz"),
        (f"{COILS},coils_off=0-999", HPI_HZ, "fail", "No head coils"),
        ("sim:ctf151,loose_coil=0-999", (), "fail", "may be loose"),
    ],
)
def test_the_rig_check_knows_the_coils(tmp_path, source, named, outcome, words):
    results = checked(Rig(source=source, stream=Stream(coil_frequencies=named)), tmp_path)
    assert results["Channels"].outcome == "pass"
    head = results["Head position"]
    assert (head.outcome, words in head.detail) == (outcome, True)


def test_a_decoder_works_with_real_coils_on_or_off_whichever_it_was_trained_with(
    tmp_path, real_data
):
    _, off = grasp_run(tmp_path)
    on = with_real_coils(off, real_data)
    stopping = with_real_coils(off, real_data, until_seconds=20)
    store_coil_frequencies(stopping.info, HPI_HZ)
    for trained_on, used_on in [(on, stopping), (on, off), (off, on)]:
        decoder, recording = train(trained_on, "grasp-lda"), open_recording(used_on)
        outputs = [each for _, new in decode(decoder, recording, feedback=True) for each in new]
        assert np.mean([output.no_signal for output in outputs]) < 0.02


def test_a_run_that_was_stored_without_its_coils_frequencies_trains_and_scores_as_any_other(
    tmp_path, real_data
):
    path, off = grasp_run(tmp_path)
    raw = with_real_coils(off, real_data)
    raw.save(path, overwrite=True, verbose="error")
    assert not coil_frequencies(open_recording(path).info).size  # Its replay stays as it was live.
    decoder, live = train(path, "grasp-lda"), open_recording(raw)
    outputs = [each for _, new in decode(decoder, live, feedback=True) for each in new]
    assert np.mean([output.no_signal for output in outputs]) < 0.02
    stored, searched = (evaluate(decoder, each).predictions for each in (path, live))
    np.testing.assert_allclose([p.values for p in stored], [p.values for p in searched], atol=1e-3)
    stored, searched = (decoder.predict_proba(each) for each in (path, live))
    np.testing.assert_allclose(stored, searched, rtol=1e-3)


@pytest.mark.parametrize("size", [1, 16, 500])
def test_the_coils_are_removed_and_faults_are_not_whatever_the_blocks(size):
    info = mne.create_info(3, 1000.0, "mag")
    store_coil_frequencies(info, HPI_HZ)
    data = np.tile(np.sin(2 * np.pi * 307 * np.arange(500) / 1000), (3, 1))
    data[1, 400:], data[2, 300:350] = 0.5, np.nan
    remover = CoilRemover.of(info)
    clean = np.hstack(
        [remover.push(data[:, start : start + size]) for start in range(0, 500, size)]
    )
    np.testing.assert_array_equal(clean, CoilRemover.of(info).push(data))
    assert np.abs(clean[0, 300:]).max() < 1e-3
    assert (set(clean[1, 402:]), np.isnan(clean[2]).sum()) == ({0.5}, 50)


def test_data_that_maxwell_filtering_has_moved_are_not_moved_again(tmp_path):
    paradigm = load_paradigm("pentagon", ["draw_seconds=10"])
    first, later = (
        mne.io.read_raw_fif(simulate_run(paradigm, tmp_path, spec, seed), verbose="error")
        for seed, spec in enumerate(["sim:ctf151", "sim:ctf151,head_shift=15,head_shift_at=4"])
    )
    with mne.use_log_level("error"):
        later = mne.preprocessing.maxwell_filter(
            later, origin=(0, 0, 0.04), destination=first.info["dev_head_t"], bad_condition="ignore"
        )
    decoder = train(first, "trajectory-auto")
    fixed = train(first, "trajectory-auto", cleaning={"follow_head": False})
    result = evaluate(decoder, later)
    assert result.score.value == pytest.approx(evaluate(fixed, later).score.value, abs=1e-3)
    assert any("Maxwell" in notice for notice in open_recording(later).notices)
    later.save(tmp_path / "sss_raw.fif", verbose="error")
    assert head_log(record(Rig(source=str(tmp_path / "sss_raw.fif")), tmp_path / "again", 6)) == []
