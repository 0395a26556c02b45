import os
import shutil
from contextlib import contextmanager

import pytest

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.export import recover
from megbci_gui.storage.journal.writer import JournalWriter
from megbci_gui.storage.layout import subject_label
from megbci_gui.storage.study import check_room, decoder_path, list_runs, report_path
from tests.storage.helpers import header, small_info, write_journal, write_run


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("P_01", "P01"),
        ("Müller", "Muller"),
        ("Mu\N{COMBINING DIAERESIS}ller", "Muller"),
        ("Søren Weiß", "SorenWeiss"),
        ("../x", "x"),
        ("C:\\..\\x", "Cx"),
    ],
)
def test_a_subject_id_becomes_a_label_with_a_notice_and_stays_in_the_study(tmp_path, typed, label):
    stored, notice = subject_label(typed)
    assert stored == label
    assert f"sub-{label}" in notice
    study = tmp_path / "study"
    assert write_journal(study, subject=typed).parent.parent.name == f"sub-{label}"
    assert decoder_path(study, typed, "../a").parent == study / f"derivatives/megbci/sub-{label}"
    assert list(tmp_path.iterdir()) == [study]


@pytest.mark.parametrize("typed", ["P01", " P01 ", "sub-P01"])
def test_a_valid_label_needs_no_notice(typed):
    assert subject_label(typed) == ("P01", None)


@pytest.mark.parametrize("typed", ["", "..", "山田1", "x" * 33])
def test_an_id_that_would_lose_its_meaning_is_refused(typed):
    with pytest.raises(MegbciError, match="such as P01"):
        subject_label(typed)


def test_subjects_that_differ_only_in_case_are_refused(tmp_path):
    write_journal(tmp_path, subject="P01")
    with pytest.raises(MegbciError, match="Type P01 if you mean the same"):
        write_journal(tmp_path, subject="p01")


@pytest.mark.parametrize(
    ("name", "label"), [("Yes/No (été)", "yesnoete"), ("../up", "up"), ("把握", "unnamed")]
)
def test_task_names_become_bids_labels(tmp_path, name, label):
    assert write_journal(tmp_path, task_name=name).parent.name == f"sub-01_task-{label}_run-01"


def test_run_numbers_go_on_from_other_tools_files(tmp_path):
    (tmp_path / "sub-01/meg/sub-01_task-grasprest_run-007_meg.ds").mkdir(parents=True)
    assert write_run(tmp_path).name == "sub-01_task-grasprest_run-08_meg.fif"


def test_decoders_and_reports_always_get_new_names(tmp_path):
    paths = [decoder_path(tmp_path, "01", "grasp-lda") for _ in range(2)]
    paths += [report_path(tmp_path, "01") for _ in range(2)]
    assert len(set(paths)) == 4
    assert all(path.exists() for path in paths)


def test_runs_are_listed_in_the_order_recorded_from_any_folder(tmp_path):
    study = tmp_path / "study"
    subjects_and_tasks = [("02", "b"), ("01", "z"), ("01", "a")]
    runs = [write_run(study, subject=s, task_name=task) for s, task in subjects_and_tasks]
    write_journal(study)
    assert list_runs(study) == list_runs(tmp_path) == runs
    assert list_runs(study / "sub-01") == list_runs(study / "derivatives/megbci/sub-01") == runs[1:]
    assert list_runs(tmp_path / "elsewhere") == []
    with pytest.raises(MegbciError, match="not a folder"):
        recover(tmp_path / "elsewhere")


def test_a_labs_own_description_and_participants_are_kept(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "Ours"}', "utf-8")
    (tmp_path / "participants.tsv").write_text("participant_id\tÂge\r\nsub-07\t31", "utf-16")
    write_run(tmp_path)
    write_run(tmp_path)
    assert (tmp_path / "dataset_description.json").read_text("utf-8") == '{"Name": "Ours"}'
    participants = (tmp_path / "participants.tsv").read_text("utf-8")
    assert participants == "participant_id\tÂge\nsub-07\t31\nsub-01\tn/a\n"


def test_a_spoilt_participants_table_is_left_alone_and_completed_once_mended(tmp_path):
    table, text = tmp_path / "participants.tsv", "participant_id\ttown\nsub-00\tTübingen\n"
    table.write_bytes(text.encode("cp1252"))
    assert write_run(tmp_path, subject="01").exists()
    assert table.read_bytes() == text.encode("cp1252")
    table.write_bytes(text.encode())
    write_run(tmp_path, subject="02")
    assert table.read_text("utf-8") == f"{text}sub-01\tn/a\nsub-02\tn/a\n"


def test_a_run_needs_room_for_its_journal_and_its_fif(tmp_path):
    info = small_info(sfreq=100_000.0)
    seconds_that_fill = shutil.disk_usage(tmp_path).free / (4 * 4 * 100_000)
    check_room(tmp_path / "new/study", info, 0.1 * seconds_that_fill)
    with pytest.raises(MegbciError, match=r"MB free.*needs .* MB"):
        check_room(tmp_path / "new/study", info, 0.7 * seconds_that_fill)
    assert not list(tmp_path.iterdir())


@contextmanager
def read_only(folder):
    folder.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or 65534)  # Permissions do not bind root.
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_read_only_study_is_refused_before_the_run(tmp_path):
    info, run = small_info(), header()
    with read_only(tmp_path):
        with pytest.raises(MegbciError, match="cannot be written to: Permission denied"):
            check_room(tmp_path, info, 1)
        with pytest.raises(MegbciError, match="cannot be written to: Permission denied"):
            JournalWriter(tmp_path, run, info)


def test_a_file_is_refused_as_a_study_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(MegbciError, match="cannot be written to"):
        check_room(tmp_path / "file", small_info(), 1)
