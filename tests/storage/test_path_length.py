import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.session import Session
from megbci_gui.storage import samples as fif_samples
from megbci_gui.storage.export import export_run
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.path_length import check_path_length
from tests.storage.helpers import samples, write_journal
from tests.systems import IS_WINDOWS, IS_WINE

LABELS = {"subject": "P01", "session": "02", "task_name": "grasp_rest"}


def folder_of(length, top):
    """A folder under `top` whose path has this many characters."""
    while length - len(str(top)) > 100:
        top /= "d" * 50
    return top / ("e" * (length - len(str(top)) - 1))


def is_accepted(study):
    try:
        check_path_length(study, **LABELS)
    except MegbciError:
        return False
    return True


@pytest.fixture
def longest(tmp_path):
    """The length of the longest study folder that is accepted, against the system's own limit."""
    low, high = len(str(tmp_path)) + 2, 5000
    if is_accepted(folder_of(high, tmp_path)):
        pytest.skip("this Windows has long paths turned on")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_accepted(folder_of(middle, tmp_path)) else (low, middle)
    assert not list(tmp_path.iterdir())
    return low


def test_the_check_refuses_what_cannot_be_saved_and_little_more(tmp_path, longest, monkeypatch):
    monkeypatch.setattr(fif_samples, "SPLIT_BYTES", 2**20 + 60_000)  # Parts have longer names.
    fits, too_long = (
        write_journal(folder_of(length, tmp_path), samples(0, 8000), **LABELS)
        for length in (longest, longest + 10)
    )
    fif = export_run(fits)
    assert "split-01" in fif.name
    if IS_WINDOWS:
        assert 250 < len(str(RunPaths.of_fif(fif).staging / fif.name)) < 260
    if not IS_WINE:  # which does not enforce the limit
        with pytest.raises(MegbciError, match="cannot be saved"):
            export_run(too_long)


def test_a_session_is_refused_before_it_records(tmp_path, longest):
    paradigm = load_paradigm(LABELS["task_name"])
    study, rig = folder_of(longest + 1, tmp_path), Rig(source="sim:ctf151")
    plan = Plan(paradigm, rig, study, LABELS["subject"], fast=True, session=LABELS["session"])
    with pytest.raises(MegbciError, match=r"would have \d+ characters.*shorter path"):
        Session(plan).close()
    assert not list(tmp_path.iterdir())
