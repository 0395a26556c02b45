import hashlib
import json
import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.config.files import load_paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.core.scores import Score
from megbci_gui.storage import disk
from megbci_gui.storage import samples as fif_samples
from megbci_gui.storage.export import export_run, recover
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.journal.writer import JournalWriter
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from megbci_gui.tasks.base import TaskResult
from tests.storage.helpers import (
    COMPLETE,
    EVENTS,
    FRAMES,
    OUTPUTS,
    all_samples,
    header,
    samples,
    sidecar,
    small_info,
    write_journal,
    write_run,
)

INTERRUPTED = RunFooter("interrupted")


def test_a_run_gives_back_all_that_was_recorded_after_its_study_has_moved(tmp_path):
    decoder = tmp_path / "trained.decoder"
    decoder.write_bytes(b"weights")
    score = Score("accuracy", np.float64(0.75), 0.5, 0.4, 0.9, 0.04, np.int64(12), True)
    footer = RunFooter("stopped", TaskResult(score, {"hits": 9.0}), ("C3",), {"delay_ms": 4.5})
    paradigm = load_paradigm("grasp_rest")
    fif = write_run(tmp_path / "a", footer=footer, decoder_file=decoder, paradigm=paradigm, step=1)
    assert fif == tmp_path / "a/sub-01/meg/sub-01_task-grasprest_run-01_meg.fif"
    decoder.unlink()
    moved = (tmp_path / "a").rename(tmp_path / "étude déplacée [2]")

    (run,) = map(open_run, list_runs(moved))
    assert_array_equal(all_samples(run.recording), samples(0, 1000))
    assert run.recording.events == EVENTS
    assert run.recording.paradigm == paradigm.for_step(1)
    assert (list(run.frames()), run.outputs()) == (FRAMES, OUTPUTS)
    assert (run.header, run.footer) == (header(paradigm=paradigm, step=1), footer)
    assert run.decoder_file.read_bytes() == b"weights"
    assert run.tampering() == []
    assert sorted(path.name for path in run.paths.folder.iterdir()) == [
        "frames.tsv",
        "manifest.json",
        "outputs.tsv",
        "run.decoder",
    ]


def test_channels_marked_bad_count_for_analysis_but_not_for_replay(tmp_path):
    fif = write_run(tmp_path, footer=RunFooter("complete", bads=("C3",)))
    assert open_recording(fif).info["bads"] == ["C3"]
    assert open_run(fif).recording.info["bads"] == []


def test_a_mark_in_the_channels_table_counts_or_gets_a_notice(tmp_path):
    fif = write_run(tmp_path)
    rows = ["name\tstatus", "MEG0111\tBad.", "MEG0112\tnoisy", "C3\tｂａｄ", "C33\tbad", "C4\tgood"]
    sidecar(fif, "channels.tsv").write_text("\n".join(rows), "utf-8")
    recording = open_recording(fif)
    assert recording.info["bads"] == ["MEG0111", "C3"]
    assert [notice.split()[-1] for notice in recording.notices] == ["MEG0112.", "C33."]


def test_a_measure_that_is_not_a_number_is_stored_as_valid_json(tmp_path):
    run = open_run(write_run(tmp_path, footer=RunFooter("complete", timing={"delay_ms": np.nan})))
    json.loads(run.paths.manifest.read_text("utf-8"), parse_constant=pytest.fail)
    assert np.isnan(run.footer.timing["delay_ms"])
    assert run.tampering() == []


def test_mne_finds_codes_1_to_255_exactly(tmp_path):
    info = mne.create_info(["C3", "STI101"], 1000.0, ["eeg", "stim"])
    info["chs"][1].update(cal=0.37, range=3.1e-4)
    data = np.zeros((2, 2560), np.float32)
    data[1] = np.kron(np.arange(256), [1] * 5 + [0] * 5)
    raw = mne.io.read_raw_fif(write_run(tmp_path, data, storable_info(info)), verbose="warning")
    found = mne.find_events(raw, verbose="warning")
    assert found[:, [0, 2]].tolist() == [[10 * code, code] for code in range(1, 256)]


def test_a_recording_with_no_task_is_decoded_again_under_a_mask(tmp_path):
    data = samples(0, 1000)
    data[-1, 50:60] = 0x103
    fif = write_run(tmp_path, data, events=[Event(50, "3", code=3, origin="trigger"), EVENTS[3]])
    assert [event.label for event in open_recording(fif, 0xFFFF).events] == ["259", "note"]


def test_samples_that_are_not_numbers_are_kept(tmp_path):
    data = samples(0, 1000)
    data[0, 10:500] = np.nan
    data[1, :3] = np.inf, -np.inf, np.finfo(np.float32).smallest_subnormal
    expected = data.astype(float)
    data.view(np.uint32)[0, 10] = 0xFF80_0001  # a signalling NaN
    run = open_run(write_run(tmp_path, data))
    assert_array_equal(all_samples(run.recording), expected)
    assert run.tampering() == []


@pytest.mark.parametrize(
    "name",
    [
        "vendors/test_move_anon_erm_raw.fif",
        "vendors/sample_audvis_trunc_raw_sss.fif",
        "vendors/testdata_ctf_short_discontinuous.ds",
        "vendors/4d",
        "vendors/test.sqd",
        "fist-eeg/S001R03.edf",
        "wrist-meg/S1-train-epo.fif",
        "xdf/minimal.xdf",
    ],
)
def test_plain_mne_reads_the_same_bits_and_geometry_that_the_engine_had(real_data, tmp_path, name):
    source = open_recording(real_data / name)
    live = storable_info(source.info)
    data = source.read(0, min(source.n_samples, 300)).astype(np.float32)
    raw = mne.io.read_raw_fif(write_run(tmp_path, data, live, events=()), verbose="warning")
    assert_array_equal(raw.get_data(), data)
    assert raw.ch_names == source.raw.ch_names
    assert raw.get_channel_types() == source.raw.get_channel_types()
    for key in ("chs", "sfreq", "dev_head_t", "dig", "projs", "comps", "bads", "proc_history"):
        assert mne.utils.object_diff(raw.info[key], live[key]) == "", key
    assert ("active shielding" in (raw.info["description"] or "")) == ("erm" in name)


def test_ctf_compensation_still_works_on_a_saved_run(real_data, tmp_path):
    folder = real_data / "vendors/testdata_ctf_short_discontinuous.ds"
    source = mne.io.read_raw_ctf(folder, verbose="error").crop(tmax=0.1)
    source.apply_gradient_compensation(1, verbose="error")
    fif = write_run(tmp_path, source.get_data().astype(np.float32), storable_info(source.info))
    raw = mne.io.read_raw_fif(fif, verbose="warning")
    assert raw.compensation_grade == 1
    before = raw.get_data("meg")
    ours, theirs = (
        r.apply_gradient_compensation(3, "error").get_data("meg") for r in (raw, source)
    )
    assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs - before).max())


def test_odd_channel_names_and_rates_are_settled_before_recording(tmp_path):
    names = ["Fühler", "Fuhler", "脳", "a name of far more than 15 letters"]
    live = storable_info(mne.create_info(names, 1000.012, "eeg"))
    stored = open_recording(write_run(tmp_path, info=live))
    assert stored.raw.ch_names == live.ch_names == ["Fuhler_", "Fuhler", "_", names[3]]
    assert stored.sfreq == live["sfreq"]
    assert stored.events == EVENTS


def test_a_long_run_is_split_under_bids_names(tmp_path, monkeypatch):
    monkeypatch.setattr(fif_samples, "SPLIT_BYTES", 2**20 + 60_000)
    fif = write_run(tmp_path, samples(0, 8000))
    parts = sorted(fif.parent.glob("*.fif"))
    assert [part.name for part in parts] == [
        f"sub-01_task-grasprest_run-01_split-0{number}_meg.fif" for number in (1, 2, 3)
    ]
    assert list_runs(tmp_path) == [fif] == parts[:1]
    assert_array_equal(mne.io.read_raw_fif(fif, verbose="warning").get_data(), samples(0, 8000))
    assert open_recording(parts[1]).events == EVENTS
    assert open_run(fif).tampering() == []


def test_a_fif_file_copied_alone_keeps_its_events(tmp_path):
    events = (*EVENTS, Event(800, "gap", origin="clock", text="lost: 200 samples"))
    data = samples(0, 1000)
    data[-1, 400:410] = 2
    copy = shutil.copy(write_run(tmp_path / "study", data, events=events), tmp_path / "copy.fif")
    assert open_run(copy) is None
    assert open_recording(copy).events == events
    raw = mne.io.read_raw_fif(copy, verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 0.25, preload=True, verbose="error")
    assert epochs.drop_log[3] == ("BAD_gap",)


LABELS = ["вправо", "握る", "R&D &lt; Müller", "\U0001f44d"]


@pytest.mark.parametrize("labels", [LABELS[:1], LABELS[:3], LABELS])
def test_labels_in_any_script_come_back_from_the_fif_file_alone(tmp_path, labels):
    events = tuple(Event(10 * n, label, origin="marker") for n, label in enumerate(labels))
    copy = shutil.copy(write_run(tmp_path / "study", events=events), tmp_path / "copy_raw.fif")
    assert list(mne.read_annotations(copy).description) == labels
    assert open_recording(copy).events == events


def test_labels_that_mne_left_as_codes_are_spelt_out(tmp_path):
    raw = mne.io.RawArray(samples(0, 100), small_info(), verbose="error")
    raw.set_annotations(mne.Annotations([0.01, 0.02, 0.03], 0, LABELS[:3]))
    raw.save(tmp_path / "raw.fif", verbose="error")
    assert [event.label for event in open_recording(tmp_path / "raw.fif").events] == LABELS[:3]


def test_no_label_or_note_can_break_the_table_or_blank_the_samples(tmp_path):
    events = [
        Event(0, "BAD_ACQ_SKIP", 1000, origin="marker"),
        Event(5, "", origin="marker"),
        Event(6, 'a:b"c', origin="marker"),
        Event(7, "note", origin="clock", text='"two\r\nlines\tand a tab \ud83d'),
    ]
    recording = open_recording(write_run(tmp_path, events=events))
    assert_array_equal(all_samples(recording), samples(0, 1000))
    assert [event.label for event in recording.events] == ["BAD_ACQ_SKIP", "event", 'a:b"c', "note"]
    assert recording.events[3].text == '"two lines and a tab ?'


@pytest.mark.parametrize(
    ("footer", "n_samples", "extra", "aborted"),
    [
        (INTERRUPTED, 550, [], [(549, 1)]),
        (INTERRUPTED, 1000, [], [(989, 2)]),
        (INTERRUPTED, 800, [Event(790, "hit", trial=2, origin="clock")], []),
        (INTERRUPTED, 800, [Event(805, "hit", trial=2, origin="clock")], [(799, 2)]),
        (RunFooter("stopped"), 800, [Event(805, "aborted", trial=2, origin="clock")], [(799, 2)]),
        (COMPLETE, 1000, [], []),
    ],
)
def test_a_trial_that_did_not_finish_is_marked(tmp_path, footer, n_samples, extra, aborted):
    fif = write_run(tmp_path, samples(0, n_samples), events=[*EVENTS, *extra], footer=footer)
    events = open_recording(fif).events
    assert [(event.sample, event.trial) for event in events if event.label == "aborted"] == aborted
    assert json.loads(sidecar(fif, "meg.json").read_text("utf-8"))["RunEnding"] == footer.ending


def test_a_file_that_is_in_the_way_is_never_replaced(tmp_path):
    journal = write_journal(tmp_path)
    other = tmp_path / "sub-01/meg/sub-01_task-grasprest_run-01_meg.fif"
    other.parent.mkdir(parents=True)
    other.write_bytes(b"someone's data")
    with pytest.raises(MegbciError, match=r"in the way.*What was written is kept"):
        export_run(journal)
    assert other.read_bytes() == b"someone's data"
    other.unlink()
    assert recover(tmp_path) == [other]


def test_the_hidden_files_of_macos_do_not_keep_a_run_from_being_saved(tmp_path):
    journal = write_journal(tmp_path)
    (tmp_path / "sub-01/meg").mkdir(parents=True)

    def browse(fraction, activity):
        for folder in (tmp_path / "sub-01/meg", *journal.parent.glob("new")):
            (folder / ".DS_Store").touch()

    assert open_run(export_run(journal, browse)).tampering() == []


def test_the_journal_stays_if_the_fif_reads_back_differently(tmp_path):
    journal, activities = write_journal(tmp_path), []

    def flip_a_bit(fraction, activity):
        activities.append(activity)
        if activities.count("Checking the run") == 1:
            (fif,) = tmp_path.rglob("*.fif")
            content = bytearray(fif.read_bytes())
            content[len(content) // 2] ^= 1
            fif.write_bytes(content)

    with pytest.raises(MegbciError, match="samples read back differ"):
        export_run(journal, flip_a_bit)
    assert not list(tmp_path.rglob("*.fif"))
    assert_array_equal(all_samples(open_recording(export_run(journal))), samples(0, 1000))


def test_a_wide_run_of_many_buffers_is_saved_whole_and_its_journal_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_LARGE_BYTES", 0)
    data = samples(0, 2500, 300)
    journal = write_journal(tmp_path, data, storable_info(mne.create_info(300, 1000.0, "eeg")))
    run = open_run(export_run(journal))
    assert not journal.exists()
    assert_array_equal(mne.io.read_raw_fif(run.path, verbose="warning").get_data(), data)
    names = "".join(f"{number}\n" for number in range(300))
    content = np.float32(1000).tobytes() + names.encode() + data.T.tobytes()
    manifest = json.loads(run.paths.manifest.read_text("utf-8"))
    assert manifest["checksums"]["samples"] == hashlib.sha256(content).hexdigest()
    assert run.tampering() == []


@pytest.mark.parametrize(("fmt", "cal"), [("double", 1.0), ("single", 0.5)])
def test_the_same_samples_filed_another_way_are_not_tampering(tmp_path, fmt, cal):
    fif = write_run(tmp_path)
    raw = mne.io.read_raw_fif(fif, preload=True, verbose="error")
    raw.info["chs"][0]["cal"] = cal
    raw.save(fif, fmt=fmt, overwrite=True, verbose="error")
    assert open_run(fif).tampering() == []


def test_finishing_reports_rising_progress_and_can_be_repeated(tmp_path):
    journal, fractions = write_journal(tmp_path, samples(0, 5000)), []
    fif = export_run(journal, lambda fraction, activity: fractions.append(fraction))
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert export_run(journal) == fif


def test_recovery_passes_over_live_and_empty_journals_and_names_broken_ones(tmp_path):
    live = JournalWriter(tmp_path, header(), small_info())
    live.write_samples(samples(0, 10))
    live.flush()
    empty = write_journal(tmp_path, samples(0, 0))
    broken = write_journal(tmp_path)
    broken.write_bytes(broken.read_bytes().replace(b"grasp_rest", b"grasp-rest"))
    write_journal(tmp_path, footer=INTERRUPTED)

    with pytest.raises(MegbciError, match=r"(?s)header in .*run-03.* damaged.*Recovered .*run-04"):
        recover(tmp_path)
    assert (live.path.exists(), empty.exists(), broken.exists()) == (True, False, True)
    with pytest.raises(MegbciError, match="still being recorded"):
        export_run(live.path)
    live.close(COMPLETE)
    broken.unlink()
    assert [fif.name for fif in recover(tmp_path)] == ["sub-01_task-grasprest_run-01_meg.fif"]


def change_sample(run):
    raw = mne.io.read_raw_fif(run.path, preload=True, verbose="error")
    raw[0, 500] = np.nextafter(np.float32(raw[0, 500][0]), np.float32(1))
    raw.save(run.path, overwrite=True, verbose="error")


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    ("tamper", "named"),
    [
        (change_sample, "samples in"),
        (lambda run: run.path.write_bytes(run.path.read_bytes()[:-4000]), "cannot be read"),
        (lambda run: edit(sidecar(run.path, "events.tsv"), b"grasp", b"rest"), "events in"),
        (lambda run: edit(sidecar(run.path, "events.tsv"), b"0.45\t", b"0.46\t"), "events in"),
        (lambda run: edit(sidecar(run.path, "events.tsv"), b"\t450", b"\t490"), "events in"),
        (lambda run: sidecar(run.path, "events.tsv").unlink(), "events in"),
        (lambda run: edit(run.paths.frames, b"0.7", b"0.8"), "frames.tsv has changed"),
        (lambda run: edit(run.paths.outputs, b"0.9", b"0.8"), "outputs.tsv has changed"),
        (lambda run: run.paths.outputs.unlink(), "outputs.tsv is missing"),
        (lambda run: edit(run.decoder_file, b"weights", b"Weights"), "run.decoder has changed"),
        (lambda run: edit(run.paths.manifest, b'"complete"', b'"stopped"'), "manifest.json"),
    ],
)
def test_tampering_is_found_and_named(tmp_path, tamper, named):
    (tmp_path / "decoder").write_bytes(b"weights")
    fif = write_run(tmp_path, decoder_file=tmp_path / "decoder")
    tamper(open_run(fif))
    (change,) = open_run(fif).tampering()
    assert named in change


def test_a_manifest_from_a_later_release_or_a_damaged_one_is_refused(tmp_path):
    run = open_run(write_run(tmp_path))
    manifest = json.loads(run.paths.manifest.read_text("utf-8"))
    for change, message in [({"version": 4}, "version 4.*Upgrade"), ({"parts": ["../x"]}, "parts")]:
        run.paths.manifest.write_text(json.dumps(manifest | change), "utf-8")
        with pytest.raises(MegbciError, match=message):
            open_run(run.path)


def test_a_run_whose_frame_log_is_damaged_can_still_be_analysed(tmp_path):
    run = open_run(write_run(tmp_path, events=[replace(EVENTS[0], sample=-3)]))
    edit(run.paths.frames, b"\n17\t", b"\nseventeen\t")
    assert "Row 2" in run.recording.notices[0]
    assert run.recording.events[0].sample == 0
    with pytest.raises(MegbciError, match=r"Row 2 of .*frames\.tsv"):
        list(run.frames())
