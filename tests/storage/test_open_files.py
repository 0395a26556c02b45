"""Files that a virus scanner opens for a moment, or a spreadsheet for good."""

import errno
from contextlib import ExitStack, chdir
from types import SimpleNamespace

import mne
import pytest
from numpy.testing import assert_array_equal

from megbci_gui.config.toml import write_toml
from megbci_gui.core import open_files
from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.export import as_exported, export_run, recover
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.history import add_note, read_mark, read_notes, write_mark
from megbci_gui.storage.journal.reader import Journal
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.storage.helpers import samples, write_journal, write_run
from tests.systems import IS_WINDOWS, held_open


@pytest.fixture
def scan(monkeypatch):
    """Holds a file open until megbci has waited for it."""
    with ExitStack() as scanner:
        waits = []

        def sleep(seconds):
            waits.append(seconds)
            scanner.close()

        monkeypatch.setattr(open_files, "time", SimpleNamespace(sleep=sleep))
        yield lambda path: scanner.enter_context(held_open(path))
    assert waits


@pytest.fixture
def no_waiting(monkeypatch):
    monkeypatch.setattr(open_files, "_PAUSES_SECONDS", (0,))


@pytest.mark.parametrize("name", ["*.fif", "run.journal"])
def test_a_run_is_saved_while_its_new_files_are_scanned(tmp_path, scan, name):
    journal, scanned = write_journal(tmp_path), []

    def scan_once_staged(fraction, activity):
        if not scanned and (found := list(journal.parent.rglob(name))):
            scanned.append(scan(found[0]))

    assert open_run(export_run(journal, scan_once_staged)).tampering() == []
    assert not journal.exists()


def test_a_settings_file_is_saved_while_it_is_scanned(tmp_path, scan):
    write_toml({"name": "old"}, path := tmp_path / "rig.toml")
    scan(path)
    write_toml({"name": "new"}, path)
    assert path.read_text("utf-8") == 'name = "new"\n'


def test_a_header_is_converted_while_its_temporary_file_is_scanned(tmp_path, monkeypatch):
    folder = tmp_path / "temporary"
    folder.mkdir()
    (folder / "scanned").touch()
    monkeypatch.setattr("tempfile.mkdtemp", lambda *_: str(folder))
    with held_open(folder / "scanned"), chdir(folder):  # Files are removed by their bare names.
        assert storable_info(mne.create_info(["C3"], 250.0, "eeg"))["ch_names"] == ["C3"]
    assert (folder / "scanned").exists()


def test_a_table_that_stays_open_is_kept_whole_and_named(tmp_path, no_waiting):
    add_note(tmp_path, "01", None, "first")
    [table] = tmp_path.rglob("*_notes.tsv")
    with held_open(table), pytest.raises(MegbciError) as refused:
        add_note(tmp_path, "01", None, "second")
    assert ("If sub-01_notes.tsv is open in Excel" in str(refused.value)) is IS_WINDOWS
    assert [note["text"] for note in read_notes(tmp_path, "01")] == ["first"]
    assert list(table.parent.iterdir()) == [table]


def test_a_run_is_saved_while_the_table_of_runs_stays_open(tmp_path, no_waiting):
    first = write_run(tmp_path)
    with held_open(tmp_path / "sub-01/sub-01_scans.tsv"):
        second = write_run(tmp_path)
    assert list_runs(tmp_path) == [first, second]
    write_mark(second, "bad")
    assert read_mark(second) == "bad"


def test_a_journal_that_stays_open_is_saved_and_removed_later(tmp_path, no_waiting):
    journal = write_journal(tmp_path)
    with held_open(journal):
        fif = export_run(journal)
    assert (open_run(fif).tampering(), journal.exists()) == ([], True)
    assert (recover(tmp_path), journal.exists()) == ([fif], False)


def test_training_reads_on_from_the_run_while_its_journal_is_being_removed(tmp_path, monkeypatch):
    def being_removed(start, stop):
        raise PermissionError(errno.EACCES, "Permission denied")

    journal = Journal(write_journal(tmp_path))
    early = as_exported(journal, RunPaths.of_folder(journal.path.parent), ())
    monkeypatch.setattr(journal, "read", being_removed)
    with pytest.raises(MegbciError, match="Permission denied"):
        early.read(0, 10)
    export_run(journal.path)
    assert_array_equal(early.read(0, 10), samples(0, 10))
