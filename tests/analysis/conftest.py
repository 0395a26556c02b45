import pytest

from tests.analysis import planted


@pytest.fixture(scope="session")
def reaches(tmp_path_factory):
    return planted.reaches(tmp_path_factory.mktemp("planted") / "reaches_raw.fif")


@pytest.fixture
def write_grasps(tmp_path):
    def write(*arguments, name="grasps", **options):
        return planted.save(tmp_path / f"{name}_raw.fif", *planted.grasps(*arguments, **options))

    return write
