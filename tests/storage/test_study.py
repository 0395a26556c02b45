import os
import shutil
from contextlib import contextmanager

import pytest

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.storage import history
from megbci_gui.storage.events import format_events, read_events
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
    (tmp_path / "participants.tsv").write_bytes(
        "participant_id\tÂge\r\nsub-07\t31".encode("utf-16")
    )
    write_run(tmp_path)
    write_run(tmp_path)
    assert (tmp_path / "dataset_description.json").read_text("utf-8") == '{"Name": "Ours"}'
    participants = (tmp_path / "participants.tsv").read_text("utf-8")
    assert participants == "participant_id\tÂge\nsub-07\t31\nsub-01\tn/a\n"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp1250"])
def test_adding_a_subject_keeps_every_byte_of_participants(tmp_path, encoding):
    table = tmp_path / "participants.tsv"
    text = (
        "Our study, 2026\nparticipant_id\ttown\t\n# withdrawn:\tsub-03\n\n"
        'sub-00\tTübingen\tcall first\nsub-09\t"two\nlines"\t\n'
    )
    table.write_bytes(text.encode(encoding))
    write_run(tmp_path, subject="01")
    assert table.read_bytes() == f"{text}sub-01\tn/a\t\n".encode(encoding)
    history.set_participant(tmp_path, "00", {"age": "61"})
    assert table.read_bytes().decode(encoding) == (
        "Our study, 2026\nparticipant_id\ttown\t\tage\n# withdrawn:\tsub-03\n\n"
        'sub-00\tTübingen\tcall first\t61\nsub-09\t"two\nlines"\t\tn/a\nsub-01\tn/a\t\tn/a\n'
    )


def test_accents_are_not_written_into_an_unknown_code_page(tmp_path):
    table, content = tmp_path / "participants.tsv", "participant_id\ttown\nsub-00\tTübingen\n"
    table.write_bytes(content.encode("cp1252"))
    with pytest.raises(MegbciError, match="UTF-8"):
        history.set_participant(tmp_path, "00", {"town": "Köln"})
    assert table.read_bytes() == content.encode("cp1252")


def test_a_spoilt_participants_table_is_told_of_and_completed_once_mended(tmp_path):
    table, text = tmp_path / "participants.tsv", "participant_id\ttown\nsub-00\tUlm\n"
    table.write_text(text.replace("participant_id", "who"))
    assert write_run(tmp_path, subject="01").exists()
    assert "no column named participant_id" in history.listing_fault(tmp_path)
    table.write_text(text)
    write_run(tmp_path, subject="02")
    assert table.read_text("utf-8") == f"{text}sub-01\tn/a\nsub-02\tn/a\n"
    assert history.listing_fault(tmp_path) is None


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-tired", "@SUM(A1)", "'=as typed", "＝1"])
def test_no_note_or_field_is_stored_as_a_formula(tmp_path, text):
    history.add_note(tmp_path, "01", None, text)
    history.set_participant(tmp_path, "01", {"group": text, "change": "-3.5"})
    events = tmp_path / "events.tsv"
    events.write_text(format_events([Event(0, "note", origin="clock", text=text)], 100.0), "utf-8")
    tables = list(tmp_path.rglob("*.tsv"))
    assert [f"\t'{text}" in table.read_text("utf-8") for table in tables] == [True] * 3
    assert "\t-3.5" in (tmp_path / "participants.tsv").read_text("utf-8")
    assert history.read_notes(tmp_path, "01")[0]["text"] == text
    assert history.participants(tmp_path)["01"]["group"] == text
    assert read_events(events, 100.0)[0][0].text == text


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


@pytest.mark.skipif(os.name != "posix", reason="Windows has no POSIX permissions")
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
