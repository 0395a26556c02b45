import errno
import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from megbci_gui.storage.export import export_run, recover
from megbci_gui.storage.journal import writer
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.storage.helpers import (
    COMPLETE,
    EVENTS,
    all_samples,
    header,
    samples,
    small_info,
    write_journal,
)
from tests.systems import IS_WINDOWS


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(role, study):
            command = [sys.executable, "-m", "tests.storage.victim", role, str(study)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def messages(process):
    return map(json.loads, process.stdout)


def test_a_killed_recorder_loses_at_most_its_last_second(tmp_path, start):
    recorder = start("record", tmp_path)
    next(count for count in messages(recorder) if count >= 1500)
    assert recover(tmp_path) == []
    recorder.kill()
    handed_over = max(messages(recorder), default=1500)
    recorder.wait()

    (run,) = map(open_run, recover(tmp_path))
    n_samples = run.recording.n_samples
    assert n_samples >= handed_over - 1000
    assert_array_equal(all_samples(run.recording), samples(0, n_samples))
    assert run.footer.ending == "interrupted"
    *cues, last = run.recording.events
    assert (last.label, last.trial) == ("aborted", cues[-1].trial)
    assert [cue.label for cue in cues] == ["grasp"] * len(cues)


def test_finishing_can_be_killed_before_any_of_its_steps(tmp_path, start):
    write_journal(tmp_path / "study")
    killer = start("finish_and_die", tmp_path / "study")
    studies = [Path(study) for study in messages(killer)]
    assert killer.wait() == 0
    assert len(studies) > 25
    for study in studies:
        for visible in study.glob("sub-01/meg/*.fif"):
            assert open_run(visible).tampering() == []
        recover(study)
        (fif,) = list_runs(study)
        assert_array_equal(mne.io.read_raw_fif(fif, verbose="error").get_data(), samples(0, 1000))
        assert open_recording(fif).events == EVENTS
        assert len(list(fif.parent.iterdir())) == 6
        assert (study / "participants.tsv").read_text("utf-8") == "participant_id\nsub-01\n"
        assert not [*study.rglob("*.journal"), *study.rglob("*.draft"), *study.rglob("new")]


def test_two_instances_on_one_study_never_overwrite_each_other(tmp_path, start):
    racers = {mark: start("race", tmp_path) for mark in (100, 200)}
    assert [next(messages(racer)) for racer in racers.values()] == ["ready"] * 2
    for mark, racer in racers.items():
        print(mark, file=racer.stdin, flush=True)
    runs = [run for racer in racers.values() for run in messages(racer)]
    assert [racer.wait() for racer in racers.values()] == [0, 0]
    assert len(list_runs(tmp_path)) == len(runs) == 6
    for first, fif in runs:
        assert_array_equal(all_samples(open_recording(fif)), samples(first, first + 1000))


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no limit on a process's file sizes")
def test_a_full_disk_is_reported_and_costs_only_what_memory_cannot_hold(tmp_path, start):
    brief, long, lasting, refusal = messages(start("fill_disk", tmp_path))
    assert all("Free some space" in while_full for _, while_full, _ in (brief, long, lasting))

    assert brief[2] is None
    assert_array_equal(all_samples(open_recording(export_run(Path(brief[0])))), samples(0, 1100))

    recording = open_recording(export_run(Path(long[0])))
    first_lost, first_after = (event.sample for event in recording.events if event.label == "gap")
    assert f"did not take {1000 - first_lost} samples" in long[2]
    expected = samples(0, 1100)
    expected[:, first_lost:first_after] = np.nan
    assert first_lost >= 500
    assert_array_equal(all_samples(recording), expected)

    assert "what was written before opens" in lasting[2]
    assert "What was written is kept" in refusal
    assert_array_equal(all_samples(open_recording(lasting[0])), samples(0, 300))
    (run,) = map(open_run, recover(tmp_path))
    assert (run.footer.ending, run.recording.n_samples) == ("interrupted", 300)


def test_a_failed_sync_is_not_forgotten_when_a_later_one_succeeds(tmp_path, monkeypatch):
    journal, calls = writer.JournalWriter(tmp_path, header(), small_info()), []

    def sync(descriptor):
        calls.append(descriptor)
        if len(calls) == 1:
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(writer, "sync", sync)
    journal.write_samples(samples(0, 100))
    while len(calls) < 2:
        time.sleep(0.05)
    journal.close(COMPLETE)
    assert "Input/output error" in journal.error
