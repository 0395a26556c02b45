"""Paradigm and rig files as people save them, mistype them and pass them around."""

import codecs
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from megbci_gui.config.files import (
    copy_paradigm,
    copy_rig,
    load_paradigm,
    load_rig,
    save_settings,
    shipped_paradigms,
    shipped_rigs,
)
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.problems import known_keys
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.resources import shipped_folder

FIXTURES = Path(__file__).with_name("fixtures")
GRASP = (shipped_folder("paradigms") / "grasp_rest.toml").read_text(encoding="utf-8")
both_kinds = pytest.mark.parametrize(
    ("name", "load"), [("paradigm_v1.toml", load_paradigm), ("rig_v1.toml", load_rig)]
)
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
}


def refusal(load, path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(MegbciError) as caught:
        load(path)
    assert path.name in str(caught.value)
    return str(caught.value)


def holds(loaded, written):
    if isinstance(written, dict):
        return all(holds(loaded[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(loaded) == len(written) and all(map(holds, loaded, written))
    return loaded == written


@both_kinds
def test_version_1_files_keep_every_value(name, load):
    written = tomllib.loads((FIXTURES / name).read_text(encoding="utf-8"))
    assert holds(load(FIXTURES / name).model_dump(mode="json"), written)


@both_kinds
@pytest.mark.parametrize("form", SAVED_AS)
def test_the_encoding_and_line_ends_change_nothing(tmp_path, name, load, form):
    path = tmp_path / "mön fichier.TOML"
    path.write_bytes(SAVED_AS[form]((FIXTURES / name).read_text(encoding="utf-8")))
    assert load(path) == load(FIXTURES / name)


@both_kinds
def test_a_legacy_code_page_is_refused_with_its_line(tmp_path, name, load):
    text = (FIXTURES / name).read_text(encoding="utf-8")
    line = next(n for n, line in enumerate(text.splitlines(), 1) if not line.isascii())
    message = refusal(load, tmp_path / name, text.encode("cp1252"))
    assert f"line {line} " in message
    assert "UTF-8" in message


@both_kinds
@pytest.mark.parametrize("comment", ["in µV".encode("cp1252"), "表示".encode("shift_jis")])
def test_a_legacy_code_page_is_harmless_in_a_comment(tmp_path, name, load, comment):
    plain = (FIXTURES / name).read_text(encoding="utf-8").encode("ascii", "ignore")
    (path := tmp_path / name).write_bytes(plain)
    expected = load(path)
    path.write_bytes(b"# " + comment + b"\n" + plain)
    assert load(path) == expected


@both_kinds
def test_a_later_version_asks_for_an_upgrade(tmp_path, name, load):
    text = (FIXTURES / name).read_text(encoding="utf-8")
    message = refusal(load, tmp_path / name, text.replace("version = 1", "version = 2\nnew = 1"))
    assert "Upgrade megbci" in message
    assert "new" not in message.removeprefix(name)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("grasp_seconds", "grasp_secs", "Did you mean grasp_seconds?"),
        ("grasp_seconds", "Grasp_Seconds", "Did you mean grasp_seconds?"),
        ("[feedback]", "[Feedback]", "Did you mean feedback?"),
        ("[task]", "[Task]", "Did you mean task?"),
        ('kind = "grasp"', 'Kind = "grasp"', "Did you mean kind?"),
        ("paused =", "pasued =", "Did you mean paused?"),
        ("seconds = 12", "secnds = 12", "steps.1.secnds is not a known key. Did you mean seconds?"),
        ("gain = 1.0", 'hand = "left"', "It belongs at the top"),
        ("imagined = false", "gain = 2", "It belongs under [feedback]"),
        ('hand = "right"', 'hand = "Right"', "it must be 'left' or 'right'"),
        ('hand = "right"', "hand = right", "Put text in quotes"),
        ('hand = "right"', "hand = “right”", "straight quotes"),
        ("version = 1", 'version = "1"', "no quotes"),
        ("version = 1", "```toml", "backticks"),
        ("imagined = false", "imagined = False", "lower case"),
        ("grasp_seconds = 3.0", "grasp_seconds = 3,5", "with a point"),
        ("grasp_seconds = 3.0", "grasp_seconds = 3 s", "no unit"),
        ("grasp_seconds = 3.0", "grasp_seconds =\u00a03", "special space"),
        ("grasp_seconds = 3.0", "rest_seconds = 3.0", "given twice"),
        ("imagined = false", 'sham = "C:\\data\\run.fif"', "single quotes"),
        ("imagined = false", 'sham = "C:\\temp\\run.fif"', "single quotes"),
        ("steps.closed.task.blocks", "steps.closed.task.block", "[demo]"),
    ],
)
def test_a_slip_is_named_with_its_fix(tmp_path, right, wrong, message):
    assert message in refusal(load_paradigm, tmp_path / "my.toml", GRASP.replace(right, wrong))


def test_a_misspelt_rig_key_gets_a_suggestion(tmp_path):
    message = refusal(load_rig, tmp_path / "lab.toml", "[screen]\ndistance = 60\n")
    assert "Did you mean distance_cm?" in message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no settings"),
        (b"PK\x03\x04\0\0\0", "not a text file"),
        (b"#" * (2**20 + 1), "larger than the limit"),
        (b"a = " + b"[" * 5000, "nests more than"),
        (b"a" + b".a" * 100_000 + b" = 1", "nests more than"),
    ],
    ids=["empty", "binary", "huge", "deep list", "deep key"],
)
def test_what_is_no_paradigm_is_refused(tmp_path, content, message):
    assert message in refusal(load_paradigm, tmp_path / "x.toml", content)


def test_code_in_a_paradigm_stays_text(tmp_path):
    witness = tmp_path / "ran"
    code = f"__import__('pathlib').Path('{witness.as_posix()}').touch()"
    for right in ("3.0", '"grasp"'):
        refusal(load_paradigm, tmp_path / "x.toml", GRASP.replace(right, f'"{code}"'))
    with pytest.raises(MegbciError):
        load_paradigm("grasp_rest", [f"blocks={code}"])
    assert load_paradigm("grasp_rest", [f"words.score={code}"]).task.words.score == code
    assert not witness.exists()


KEYS = [".".join(key) for key in known_keys(Paradigm, "center_out")]
KEYS = [key.replace("steps.", "steps.2.") for key in KEYS] + ["steps.2.task.kind", "demo.task"]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "grasp", "open", "é"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["kind", "task", "words", "steps"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(changes=st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=1, max_size=2))
def test_any_value_at_any_key_loads_or_gives_our_own_error(changes):
    overrides = [f"{key}={tomlkit.item([0, value]).as_string()[4:-1]}" for key, value in changes]
    with suppress(MegbciError):
        paradigm = load_paradigm("center_out", overrides)
        assert Paradigm.model_validate(paradigm.model_dump()) == paradigm


@pytest.mark.parametrize("name", shipped_paradigms())
def test_a_saved_paradigm_loads_the_same(tmp_path, name):
    paradigm = load_paradigm(name)
    save_settings(paradigm, tmp_path / "new.toml")
    assert load_paradigm(tmp_path / "new.toml") == paradigm


def test_saving_over_a_copy_keeps_its_comments(tmp_path):
    path = copy_paradigm("center_out", tmp_path)
    changed = load_paradigm(path, ["attempts=2", "steps.1.text=Größer\nals"])
    save_settings(changed, path)
    assert load_paradigm(path) == changed
    assert "attempts = 2  # a failed trial comes again" in path.read_text(encoding="utf-8")


def test_a_copy_never_overwrites(tmp_path):
    path = copy_rig(shipped_rigs()[0], tmp_path / "lab")
    assert (path.name, load_rig(path).name) == ("lab.toml", load_rig(shipped_rigs()[0]).name)
    with pytest.raises(MegbciError, match="Choose another name"):
        copy_paradigm("pentagon", path)


def test_paths_start_from_the_files_folder(tmp_path):
    (tmp_path / "lab.toml").write_text('source = "data/run.fif"')
    assert Path(load_rig(tmp_path / "lab.toml").source) == tmp_path / "data" / "run.fif"


def test_a_missing_paradigm_gets_the_nearest_name(tmp_path):
    with pytest.raises(MegbciError, match="Did you mean center_out"):
        load_paradigm("centre_out")
    (tmp_path / "my.toml.txt").write_text(GRASP, encoding="utf-8")
    with pytest.raises(MegbciError, match=r"Did you mean .*my\.toml\.txt"):
        load_paradigm(tmp_path / "my.toml")
