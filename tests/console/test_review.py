"""An analyst's journey through other labs' files, by clicks and keys."""

import csv
from pathlib import Path

import mne
import numpy as np
import pytest
from PyQt6.QtCore import Qt
from scipy.signal import spectrogram

from megbci_gui.console.parts.classes import ClassesDialog
from megbci_gui.decoding.files import load_decoder


def open_file(hands, path):
    hands.press("Open a file…")
    hands.file(path)


def test_an_external_recording_is_trained_on_tested_replayed_and_analysed(
    hands, external_file, tmp_path, browser
):
    page, replay = hands.console.decoders, hands.console.replay
    trainer = page.trainer
    hands.tab("Decoders")
    open_file(hands, external_file("first", 1))
    hands.click(trainer.classes.edit)
    dialog = hands.shown(ClassesDialog)
    hands.type(dialog.boxes["still"].lineEdit(), "rest")
    hands.type(dialog.boxes["fist"].lineEdit(), "grasp")
    hands.press("Use these classes")
    for recipe in ("grasp-lda", "grasp-auto"):
        hands.item(trainer.recipes, recipe, on_tick=True)
    hands.press("Train 2 recipes")
    hands.wait(lambda: len(page.entries) == 2)
    assert {page.table.cell(y, 2).text() for y in range(2)} == {"grasp-lda", "grasp-auto"}
    assert all(entry.decoder.outputs == ("rest", "grasp") for entry in page.entries)

    open_file(hands, external_file("second", 2))
    hands.item(trainer.recordings.list, "first", on_tick=True)
    hands.row(page.table, 0)
    assert page.card.decoder is page.entries[0].decoder
    hands.press("Test on the ticked")
    hands.press("Export predictions…")
    hands.file(tmp_path / "predictions.tsv")
    with (tmp_path / "predictions.tsv").open(newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    settled = [row for row in rows if int(row["sample"]) % 400 > 250]
    truth = ["rest" if int(row["sample"]) % 800 < 400 else "grasp" for row in settled]
    assert np.mean([row["predicted"] for row in settled] == np.array(truth)) > 0.9
    assert "% on second_raw.fif" in page.table.cell(0, 5).text()
    hands.press("Save a copy…")
    hands.file(tmp_path / "mine.decoder")
    assert load_decoder(tmp_path / "mine.decoder").recipe == page.entries[0].decoder.recipe

    hands.press("Replay with it")
    hands.wait(lambda: replay.playback is not None and replay.playback.live.history.outputs)
    assert "hand" in {item.name for item in replay.views.mirror.scene.items}
    hands.press("Load a decoder…")
    hands.file(page.entries[1].path)
    history = replay.playback.live.history
    hands.wait(lambda: history.outputs and history.other_outputs)
    assert history.outputs[-1].values != history.other_outputs[-1].values
    assert set(replay.playback.live.decoder_names) == {"grasplda_01", "graspauto_01"}
    analyse_and_report(hands, tmp_path, browser)
    assert hands.errors == []


def analyse_and_report(hands, tmp_path, browser):
    page = hands.console.analyses
    hands.tab("Analyses")
    hands.item(page.recordings.list, "first", on_tick=True)
    hands.wait(lambda: page.obstacles)
    hands.item(page.list, "Trajector")
    assert "does not fit" in page.view.placeholder.text()
    hands.item(page.list, "Evoked")
    hands.wait(lambda: page.view.result is not None)
    assert page.view.canvas.figure.axes
    hands.press("Save the figure…")
    hands.file(tmp_path / "figure.svg")
    assert "<svg" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    table = page.view.result.tables[0]
    hands.tab(table.title, page.view.tabs)
    hands.press("Export as TSV…")
    hands.file(tmp_path / "table.tsv")
    lines = (tmp_path / "table.tsv").read_text(encoding="utf-8-sig").splitlines()
    assert (lines[0].split("\t"), len(lines)) == (list(table.columns), 1 + len(table.rows))
    hands.press("Write the report")
    hands.wait(lambda: browser)
    assert "first_raw.fif" in Path(browser[0]).read_text(encoding="utf-8")


def test_training_can_be_cancelled_and_leaves_no_file(hands, external_file, tmp_path):
    trainer = hands.console.decoders.trainer
    hands.tab("Decoders")
    open_file(hands, external_file("first", 1))
    for recipe in ("grasp-lda", "grasp-auto"):
        hands.item(trainer.recipes, recipe, on_tick=True)
    hands.press("Train 2 recipes")
    hands.press("Cancel")
    assert trainer.train.isEnabled()
    assert not trainer.job.busy
    assert not list(tmp_path.rglob("*.decoder"))


def test_a_file_that_is_no_recording_or_no_decoder_gives_a_message(hands, external_file, tmp_path):
    (tmp_path / "notes.txt").write_text("not a recording")
    hands.tab("Replay")
    open_file(hands, tmp_path / "notes.txt")
    hands.wait(lambda: hands.errors)
    open_file(hands, external_file("first", 1))
    hands.press("Load a decoder…")
    hands.file(tmp_path / "notes.txt")
    assert [("notes.txt" in error) for error in hands.errors] == [True, True]
    position = hands.console.replay.playback.position
    hands.wait(lambda: hands.console.replay.playback.position > position)
    assert hands.console.replay.recordings.list.count() == 1


@pytest.mark.parametrize(
    ("name", "chosen", "factor"),
    [
        ("vendors/sample_audvis_trunc_raw_sss.fif", "", 1e13),
        ("vendors/test_move_anon_erm_raw.fif", "", 1e13),
        ("vendors/testdata_ctf_short_discontinuous.ds", "BadChannels", 1e15),
        ("fist-eeg/S001R11.edf", "", 1e6),
    ],
)
def test_real_files_replay_with_the_band_power_that_scipy_finds(
    hands, real_data, name, chosen, factor
):
    page = hands.console.replay
    hands.tab("Replay")
    open_file(hands, real_data / name / chosen)
    hands.wait(lambda: page.playback is not None and page.playback.seconds >= 0.9)
    if page.playback.playing:
        hands.key(Qt.Key.Key_Space)
    hands.select(page.views.head_map.mode, "Now: band power")
    hands.wait(lambda: page.views.head_map.bar.scale.unit.endswith("/√Hz"))
    model = page.playback.live
    values, _ = model.head_map("power", (8, 30))

    options = {"allow_maxshield": "yes"} if name.endswith(".fif") else {}
    raw = mne.io.read_raw(real_data / name, verbose="error", **options)
    hop, window = model.spectra.hop, model.spectra.window
    start = model.spectra.stop - window - hop * min(5, (model.spectra.stop - window) // hop)
    data = raw.get_data(model.group.picks, start, model.spectra.stop, verbose="error")
    freqs, _, power = spectrogram(data, raw.info["sfreq"], "hann", window, window - hop)
    expected = power[:, (freqs >= 8) & (freqs <= 30)].mean(axis=(1, 2))
    expected[model.group.among(model.bads)] = np.nan
    np.testing.assert_allclose(values, factor * np.sqrt(model.group.site_means(expected)), 0.02)
    assert model.group.placed
    assert hands.errors == []
