"""Load, copy and save paradigm and rig files, and find the shipped ones."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Literal

from megbci_gui.config.overrides import Table, apply_demo, apply_override
from megbci_gui.config.paradigm import RANDOM_SHAM, STIMULUS_KINDS, Paradigm
from megbci_gui.config.problems import validated
from megbci_gui.config.rig import Rig, is_simulator, is_stream
from megbci_gui.config.toml import read_toml, write_toml
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.folders import files_in
from megbci_gui.core.resources import shipped_folder, shipped_stimuli
from megbci_gui.core.settings import Settings

_Folder = Literal["paradigms", "rigs", "protocols"]
_STREAM_FILES = ("geometry_from", "calibration_file", "cross_talk_file")


def shipped_paradigms() -> list[str]:
    """The names of the paradigms that come with megbci."""
    return _shipped("paradigms")


def shipped_rigs() -> list[str]:
    """The names of the example rigs."""
    return _shipped("rigs")


def shipped_protocols() -> list[str]:
    """The names of the example protocols."""
    return _shipped("protocols")


def load_paradigm(
    name_or_path: str | Path, overrides: Sequence[str] = (), demo: bool = False
) -> Paradigm:
    """A shipped paradigm or a file, shortened if `demo`, then changed by each `KEY=VALUE`."""
    path = find_file(name_or_path, "paradigms")
    table = read_toml(path)
    resolve_paths(table, path)
    paradigm = validated(Paradigm, table, path.name)
    # Checked even when unused, so that a slip there is not left for the day of the demo.
    short = _demo_table(table, f"{path.name}, [demo]")
    if demo:
        _resolve_stimuli(short, path)
        table, paradigm = short, Paradigm.model_validate(short)
    for override in overrides:
        apply_override(table, override)
    if overrides:
        changes = ", ".join(override[:200] for override in overrides)
        paradigm = validated(Paradigm, table, f"{path.name} with {changes}")
    return paradigm


def load_rig(name_or_path: str | Path | None) -> Rig:
    """A shipped rig or a file; the simulator if None. Paths in a file start from its folder."""
    if name_or_path is None:
        return Rig()
    path = find_file(name_or_path, "rigs")
    table = read_toml(path)
    source = str(table.get("source"))
    if not (is_simulator(source) or is_stream(source) or source.lower() == "sim"):
        _resolve(table, "source", path)
    if isinstance(table.get("stream"), dict):
        for key in _STREAM_FILES:
            _resolve(table["stream"], key, path)
    return validated(Rig, table, path.name)


def copy_paradigm(name: str | Path, destination: str | Path) -> Path:
    """Copy a paradigm, comments and all, to a new file or into a folder."""
    return _copy(find_file(name, "paradigms"), Path(destination))


def copy_rig(name: str | Path, destination: str | Path) -> Path:
    """Copy a rig, comments and all, to a new file or into a folder."""
    return _copy(find_file(name, "rigs"), Path(destination))


def copy_protocol(name: str | Path, destination: str | Path) -> Path:
    """Copy a protocol, comments and all, to a new file or into a folder."""
    return _copy(find_file(name, "protocols"), Path(destination))


def _copy(source: Path, target: Path) -> Path:
    if target.is_dir():
        target /= source.name
    elif not target.suffix:
        target = target.with_suffix(".toml")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except OSError as error:
        raise MegbciError(
            f"Cannot create {target}: {error.strerror}. Choose another name or folder."
        ) from None
    return target


def save_settings(settings: Settings, path: str | Path) -> None:
    """Write a paradigm or rig. Saving over a file keeps its comments."""
    write_toml(settings.model_dump(mode="json", exclude_none=True), Path(path))


def _shipped(folder: _Folder) -> list[str]:
    return sorted(path.stem for path in files_in(shipped_folder(folder), "*.toml"))


def find_file(name_or_path: str | Path, folder: _Folder) -> Path:
    """A shipped file by its name, or the user's by its path."""
    name, path = str(name_or_path), Path(name_or_path)
    if name in _shipped(folder):
        return shipped_folder(folder) / f"{name}.toml"
    try:
        if path.exists():
            return path
        # Notepad adds .txt unasked, and Windows then hides it.
        near = [other for end in (".toml", ".txt") if (other := Path(name + end)).is_file()]
    except (OSError, ValueError):
        near = []
    if near:
        advice = f"Did you mean {near[0]}?"
    elif path.name == name and not path.suffix:
        advice = suggest(name, _shipped(folder))
    else:
        advice = f"Check the path, or use a shipped name: {', '.join(_shipped(folder))}."
    raise MegbciError(f"There is no {folder.removesuffix('s')} {name}. {advice}")


def _demo_table(table: Table, where: str) -> Table:
    short = deepcopy(table)
    try:
        apply_demo(short)
    except MegbciError as error:
        raise MegbciError(f"{where}: {error}") from None
    validated(Paradigm, short, where)
    return short


def resolve_paths(table: Table, file: Path) -> None:
    """Make the paths in a paradigm's table start from the folder of `file`."""
    if table.get("sham") != RANDOM_SHAM:
        _resolve(table, "sham", file)
    if isinstance(options := table.get("recipe_options"), dict):
        for key in options:
            if key.endswith("_file") or (key == "anatomy" and options[key] != "fsaverage"):
                _resolve(options, key, file)
    _resolve_stimuli(table, file)


def _resolve_stimuli(table: Table, file: Path) -> None:
    holders: list[Any] = [table.get("reward")]
    for key in ("steps", "cues", "questions"):
        many = table.get(key)
        holders += (
            many.values() if isinstance(many, dict) else many if isinstance(many, list) else ()
        )
    for holder in holders:
        for kind in STIMULUS_KINDS if isinstance(holder, dict) else ():
            if str(holder.get(kind)).strip() not in shipped_stimuli(kind):
                _resolve(holder, kind, file)


def _resolve(table: Table, key: str, file: Path) -> None:
    value = table.get(key)
    if isinstance(value, str) and value:
        table[key] = resolved_path(value, key, file)


def resolved_path(value: str, key: str, file: Path) -> str:
    """The path that `file` gives under `key`, made independent of the working folder."""
    if any(character < " " for character in value):
        raise MegbciError(
            f"{file.name}: {key} is {value!r}, where a backslash has become a control character. "
            "Put the path in single quotes, or write it with forward slashes."
        )
    path = Path.home() / value[2:] if value.startswith(("~/", "~\\")) else Path(value)
    return str(file.absolute().parent / path)
