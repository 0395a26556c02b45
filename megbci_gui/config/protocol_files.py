"""Load a protocol file, with the paradigm of each of its visits in each of its languages."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from megbci_gui.config import files
from megbci_gui.config.overrides import apply_keys, full_key
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.problems import known_keys, validated
from megbci_gui.config.protocol import FIXED_KEYS, Protocol, Visits
from megbci_gui.config.toml import read_toml
from megbci_gui.config.translation import translated_tables
from megbci_gui.core.errors import MegbciError, suggest


@dataclass(frozen=True)
class ProtocolFile:
    """`paradigms` holds, for each language, a paradigm for each of the protocol's `visits`."""

    path: Path
    protocol: Protocol
    paradigms: dict[str, tuple[Paradigm, ...]]


def load_protocol(name_or_path: str | Path) -> ProtocolFile:
    """A shipped protocol or a file. Paths in a file start from its folder."""
    path = files.find_file(name_or_path, "protocols")
    protocol = validated(Protocol, read_toml(path), path.name)
    own = tuple(
        _visit_paradigm(protocol, visits, path, f"{path.name}, visits.{number}")
        for number, visits in enumerate(protocol.visits, start=1)
    )
    changeable = tuple(_whole_key(key, own, path) for key in protocol.assistant_may_change)
    donors = tuple(files.resolved_path(name, "sham.donors", path) for name in protocol.sham.donors)
    sham = protocol.sham.model_copy(update={"donors": donors})
    protocol = protocol.model_copy(update={"assistant_may_change": changeable, "sham": sham})
    others = {
        language: _in_language(own, protocol, language, path) for language in protocol.translations
    }
    return ProtocolFile(path, protocol, {protocol.language: own, **others})


def _visit_paradigm(protocol: Protocol, visits: Visits, path: Path, where: str) -> Paradigm:
    name = visits.paradigm or protocol.paradigm
    if name not in files.shipped_paradigms() and (Path(name).suffix or Path(name).name != name):
        name = files.resolved_path(name, "paradigm", path)
    table = files.load_paradigm(name).model_dump(mode="json", exclude={"demo"})
    table["steps"] = deepcopy(list(visits.steps)) or table["steps"]
    for keys in (protocol.set, visits.set):
        try:
            if fixed := [key for key in keys if key in FIXED_KEYS]:
                raise MegbciError(f"{fixed[0]} belongs to the study or the patient. Remove it.")
            apply_keys(table, keys)
        except MegbciError as error:
            raise MegbciError(f"{where}, set: {error}") from None
    table |= {"sham": None, "sham_seed": None, "blind": False}
    return _checked(table, path, where)


def _checked(table: dict[str, Any], path: Path, where: str) -> Paradigm:
    files.resolve_paths(table, path)
    return validated(Paradigm, table, where)


def _in_language(
    paradigms: tuple[Paradigm, ...], protocol: Protocol, language: str, path: Path
) -> tuple[Paradigm, ...]:
    where = f"{path.name}, translations.{language}"
    try:
        tables = translated_tables(paradigms, protocol.translations[language])
    except MegbciError as error:
        raise MegbciError(f"{where}: {error}") from None
    return tuple(_checked(table, path, where) for table in tables)


def _whole_key(key: str, paradigms: tuple[Paradigm, ...], path: Path) -> str:
    """A key of `assistant_may_change` in its dotted form."""
    known = {".".join(each) for own in paradigms for each in known_keys(Paradigm, own.task.kind)}
    try:
        whole = full_key(paradigms[0].model_dump(), key)
    except MegbciError:
        whole = key
    if whole not in known and not whole.startswith(("steps.", "recipe_options.")):
        raise MegbciError(
            f"{path.name}: assistant_may_change names {key}, which is no key of the paradigm. "
            f"{suggest(key, known)}"
        )
    return whole
