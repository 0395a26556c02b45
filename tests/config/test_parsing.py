"""Settings that would never finish parsing, and ordinary ones that only look like them."""

import tomllib

import mne
import numpy as np
import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from megbci_gui import MegbciError, open_recording
from megbci_gui.config.files import load_paradigm, load_rig, save_settings
from megbci_gui.config.parsing import parse_toml
from megbci_gui.config.protocol_files import load_protocol
from megbci_gui.config.rig import Rig
from megbci_gui.console.models.drafts import RigDraft
from tests.cli.commands import refusal

# After an invalid line, the parser itself would never come to the fault.
NEVER_PARSED = "?\n"
DEEP = "a" + ".a" * 100_000
FAULTS = {
    "inline key": (f"x = {{{DEEP} = 1}}", "nests more than"),
    "later inline key": (f"x = [1, {{b = '#', {DEEP} = 1}}]", "nests more than"),
    "quoted key": ("x = {" + "\"a\" .\t'=' . " * 50_000 + "a = 1}", "nests more than"),
    "after a quote": (f'x = ["""a"""", "\\"", {{{DEEP} = 1}}]', "nests more than"),
    "header": (f"[[{DEEP}]]", "nests more than"),
    "decimal": ("\n\nx = " + "9" * 5000, "over 200 characters at line 4"),
    "hexadecimal": ("x = 0x" + "f" * 5000, "over 200 characters"),
    "many tables": ("[[steps]]\n" * 30_000, "over 50,000 keys"),
}


@pytest.mark.parametrize("load", [load_paradigm, load_rig, load_protocol])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_file_is_refused_before_the_parser_sees_it(tmp_path, load, fault):
    text, message = FAULTS[fault]
    (path := tmp_path / "lab.toml").write_text(NEVER_PARSED + text)
    with pytest.raises(MegbciError, match=f"lab.toml .*{message}"):
        load(path)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (f"blocks={{{DEEP}=1}}", "nests more than"),
        (f"recipe_options.{DEEP}=1", "nests more than"),
        ("recipe_options.x=" + "[" * 300 + "]" * 300, "nests more than"),
        ("recipe_options.x=" + "{a=" * 5000, "nests more than"),
        (f"blocks=1\n{DEEP}=1", "whole number"),
        ("blocks=0x" + "f" * 5000, "whole number"),
        ("steps." + "1" * 5000 + ".title=a", "does not name a key of a step"),
    ],
    ids=range(7),
)
def test_an_override_gets_a_short_error(override, message):
    with pytest.raises(MegbciError, match=message) as caught:
        load_paradigm("grasp_rest", [override])
    assert len(str(caught.value)) < 500


def test_a_recipes_option_on_the_command_line_is_limited_too():
    assert "nests more than" in refusal("train", "run.fif", "--option", f"x={{{DEEP}=1}}")


def test_the_editor_refuses_a_number_that_could_not_be_shown_again():
    draft = RigDraft(Rig())
    field = next(field for field in draft.sections()[0].fields if field.key == ("mains_hz",))
    draft.enter(field, "0x" + "f" * 5000)
    assert "too long for a number" in draft.problem


def test_the_editor_saves_over_a_file_that_is_too_deep(tmp_path):
    (path := tmp_path / "lab.toml").write_text(
        "# Lost with the rest.\nx = {a" + ".a" * 20 + " = 1}"
    )
    save_settings(Rig(mains_hz=60), path)
    assert (load_rig(path).mains_hz, "Lost" in path.read_text()) == (60, False)


PIECES = ["a." * 40, "9" * 300, '"', '"""', "'", "'''", "\\", "#", "\n", " = ", "[" * 30, "é"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@given(TEXTS, TEXTS, st.booleans(), st.booleans())
def test_what_stands_in_text_or_comments_is_never_refused(key, text, literal, multiline):
    try:
        string = tomlkit.string(text, literal=literal, multiline=multiline).as_string()
        file = f"{tomlkit.key(f'{key} ').as_string()} = [{string}, {string}] # {text!r}\nb = 1.5"
        expected = tomllib.loads(file)
    except ValueError:  # Not every text can be written in every kind of string.
        return
    assert parse_toml(file, "x") == expected


def test_the_longest_paradigm_can_be_saved_and_read_again(tmp_path):
    paradigm = load_paradigm("grasp_rest", ["sham_seed=" + "9" * 39, "sham=random"])
    longest = paradigm.model_copy(update={"steps": (paradigm.steps * 1000)[:1000]})
    save_settings(longest, tmp_path / "long.toml")
    assert load_paradigm(tmp_path / "long.toml").steps == longest.steps


def test_a_json_sidecar_that_is_too_deep_is_named(tmp_path):
    raw = mne.io.RawArray(np.zeros((1, 100)), mne.create_info(["Cz"], 100.0, "eeg"))
    raw.save(path := tmp_path / "sub-01_task-rest_eeg.fif")
    path.with_suffix(".json").write_text("[" * 100_000)
    with pytest.raises(MegbciError, match=r"eeg\.json is not a JSON object"):
        open_recording(path)
