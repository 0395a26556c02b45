import shutil

import numpy as np
import pytest

import megbci_gui
from megbci_gui import MegbciError, verify
from megbci_gui.runtime.messages import ScreenView, ViewData
from megbci_gui.runtime.replay.player import Replay
from megbci_gui.storage.runs import StoredRun, open_run
from megbci_gui.storage.study import list_runs


@pytest.fixture
def closed_run(demo, tmp_path):
    """A copy of the closed-loop run, in a study that has moved."""
    path = demo.runs[1].path
    study = path.parents[2]
    shutil.copytree(study, tmp_path / "moved étude")
    return open_run(tmp_path / "moved étude" / path.relative_to(study))


def play(replay, until, size=500):
    updates = []
    while replay.position < until:
        updates += replay.advance(min(size, until - replay.position))
    return updates


def of(kind, updates):
    return [update for update in updates if isinstance(update, kind)]


def test_both_runs_recompute_bit_for_bit(demo, closed_run):
    opened, closed = verify(demo.runs[0].path), verify(closed_run.path)
    assert (opened.differences, closed.differences) == ((), ())
    assert closed.n_outputs == len(closed_run.outputs()) > 100
    assert closed.n_frames == closed_run.footer.timing["frames"]


def flip_a_bit(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)


def drop_last_row(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))


TAMPERINGS = {
    "samples": lambda run: flip_a_bit(run.path, run.path.stat().st_size // 2),
    "events": lambda run: drop_last_row(run.paths.raw_file("events.tsv")),
    "outputs": lambda run: drop_last_row(run.paths.outputs),
    "frames": lambda run: drop_last_row(run.paths.frames),
    "decoder": lambda run: flip_a_bit(run.paths.decoder, 100),
    "missing": lambda run: run.paths.outputs.unlink(),
}


@pytest.mark.parametrize("part", TAMPERINGS)
def test_a_tampered_run_fails(closed_run, part):
    TAMPERINGS[part](closed_run)
    assert not verify(closed_run.path).identical


def change_cell(path, column, value):
    header, *rows = (line.split("\t") for line in path.read_text().splitlines())
    rows[len(rows) // 2][header.index(column)] = value
    path.write_text("".join("\t".join(row) + "\n" for row in (header, *rows)))


@pytest.mark.parametrize(
    ("log", "column", "value", "complaint"),
    [
        ("outputs", "values", "0.25,0.75", "decoder outputs differ"),
        ("frames", "digest", "1", "scenes differ"),
        ("frames", "control_values", "0.25,0.75", "control value"),
    ],
)
def test_recomputing_exposes_what_forged_checksums_would_hide(
    closed_run, monkeypatch, log, column, value, complaint
):
    change_cell(getattr(closed_run.paths, log), column, value)
    monkeypatch.setattr(StoredRun, "tampering", lambda run: [])
    assert complaint in " ".join(verify(closed_run.path).differences)


def test_a_external_file_verifies_only_with_a_decoder(demo, tmp_path):
    alone = shutil.copy(demo.runs[1].path, tmp_path / "alone_raw.fif")
    with pytest.raises(MegbciError, match="--decoder"):
        verify(alone)
    verdict = verify(alone, demo.decoder.path)
    assert verdict.identical
    assert verdict.n_outputs > 100


def test_replay_gives_every_sample_event_and_output_once(demo):
    replay = Replay(demo.runs[1].path, demo.decoder.path)
    recording = replay.recording
    views = of(ViewData, play(replay, recording.n_samples, 777))
    np.testing.assert_array_equal(np.hstack([v.data for v in views]), recording.raw.get_data())
    assert tuple(event for view in views for event in view.events) == recording.events
    assert [output for view in views for output in view.outputs] == replay.run.outputs()
    assert [output for view in views for output in view.other_outputs] == replay.run.outputs()


def test_the_screen_after_a_seek_is_the_one_that_was_shown(demo):
    replay = Replay(demo.runs[1].path)
    frames = list(replay.run.frames())
    for frame in (frames[-200], frames[300], frames[900]):
        replay.seek(frame.sample)
        assert of(ScreenView, play(replay, frame.sample + 1))[-1].scene.digest() == frame.digest


def test_a_real_persons_signal_moves_the_hand(real_data, tmp_path):
    runs = [real_data / "fist-eeg" / f"S001R{number:02}.edf" for number in (3, 7, 11)]
    classes = {"rest": ["T0"], "grasp": ["T1", "T2"]}
    training = [megbci_gui.open_recording(path) for path in runs[:2]]
    decoder = megbci_gui.train(training, "grasp-auto", classes=classes)
    replay = Replay(runs[2], megbci_gui.save_decoder(decoder, tmp_path / "d"))
    closures = {"T0": [], "T1": [], "T2": []}
    for event in replay.recording.events:
        end = min(event.sample + event.duration, replay.recording.n_samples)
        scene = of(ScreenView, play(replay, end))[-1].scene
        closures[event.label].append(scene.find("hand").closure)
    assert np.mean(closures["T1"] + closures["T2"]) > np.mean(closures["T0"]) + 0.15
    assert np.mean(closures["T0"]) < 0.1


def test_a_second_decoder_of_another_kind_is_refused(demo, tmp_path):
    recording = megbci_gui.open_recording(demo.runs[0].path)
    classes = {"a": ["rest"], "b": ["grasp"]}
    other = megbci_gui.train([recording], "grasp-lda", classes=classes)
    with pytest.raises(MegbciError, match="same kind"):
        Replay(demo.runs[1].path, megbci_gui.save_decoder(other, tmp_path / "other"))


def test_a_damaged_run_does_not_hide_the_others(closed_run):
    closed_run.paths.manifest.write_text("{")
    damaged, sound = list_runs(closed_run.paths.study)
    assert verify(sound).identical
    with pytest.raises(MegbciError, match=r"manifest\.json is damaged"):
        verify(damaged)
