"""However a file that we parse is damaged, it opens or gives our own error, in little memory."""

import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from tests.storage.helpers import all_samples, write_run
from tests.storage.test_bci2000 import write_file

quick = settings(derandomize=True, deadline=None, database=None, max_examples=80)
NOISE = st.binary(max_size=4) | st.sampled_from(
    [b"99999999999", b"-1", b"1e999", b"\t", b"\n", b"0"]
)
DAMAGE = st.tuples(st.floats(0, 1), NOISE, st.integers(0, 4))


def check(path, damage, read):
    intact = path.read_bytes()
    place, noise, cut = damage
    at = round(place * len(intact))
    path.write_bytes(intact[:at] + noise + intact[at + cut :])
    tracemalloc.start()
    try:
        with suppress(MegbciError):
            read()
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()
        path.write_bytes(intact)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.fixture(scope="module")
def run(folder):
    return open_run(write_run(folder))


@quick
@given(DAMAGE)
def test_a_bci2000_file(folder, damage):
    path = write_file(folder / "run.dat")
    check(path, damage, lambda: all_samples(open_recording(path)))


@quick
@given(st.sampled_from(["manifest", "frames", "outputs"]), DAMAGE)
def test_a_runs_manifest_and_logs(run, part, damage):
    def read():
        opened = open_run(run.path)
        return list(opened.frames()), opened.outputs()

    check(getattr(run.paths, part), damage, read)
