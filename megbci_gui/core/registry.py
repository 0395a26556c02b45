"""Find tasks, recipes, sources and devices by their entry points, ours among them."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeVar

from megbci_gui.core.errors import MegbciError, suggest

T = TypeVar("T")
_PACKAGE = "megbci_gui"
_PROJECT_FILE = Path(__file__).resolve().parents[2] / "pyproject.toml"


class Registry(Mapping[str, T]):
    """The objects of one entry-point group, each imported when it is first asked for."""

    def __init__(self, group: str, noun: str) -> None:
        self._group, self._noun = group, noun

    def __iter__(self) -> Iterator[str]:
        return iter(_entries(self._group))

    def __len__(self) -> int:
        return len(_entries(self._group))

    def __contains__(self, name: object) -> bool:
        return name in _entries(self._group)

    def __getitem__(self, name: str) -> T:
        """Raises `MegbciError` for a name that is unknown, or whose plug-in fails to import."""
        if (entry := _entries(self._group).get(name)) is None:
            raise MegbciError(
                f"There is no {self._noun} {name}. {suggest(name, self)} If it is a plug-in's, "
                "install that plug-in."
            )
        try:
            found: T = entry.load()
        except Exception as error:  # Another package's code can fail in any way.
            raise MegbciError(
                f"The {self._noun} {name} cannot be imported from {entry.value} ({error!r}). "
                "Mend or reinstall its package."
            ) from error
        return found

    def working(self) -> dict[str, T]:
        """All that can be imported, so that one broken plug-in stops nothing else."""
        found = {}
        for name in self:
            with suppress(MegbciError):
                found[name] = self[name]
        return found

    def plugin_of(self, name: str) -> str | None:
        """The package and version that supply `name`, unless they are ours."""
        entry = _entries(self._group).get(name)
        if entry is None or entry.dist is None or _is_ours(entry):
            return None
        return f"{entry.dist.name} {entry.dist.version}"


def _is_ours(entry: EntryPoint) -> bool:
    return entry.module.partition(".")[0] == _PACKAGE


@cache
def _installed() -> Any:
    return entry_points()


@cache
def _entries(group: str) -> dict[str, EntryPoint]:
    """Ours come first, and no plug-in can take one of their names."""
    found = _installed().select(group=group)
    ours = {entry.name: entry for entry in found if _is_ours(entry)}
    # In a checkout, the project file is newer than what was installed from it.
    with suppress(OSError, ValueError, KeyError):
        listed = tomllib.loads(_PROJECT_FILE.read_text("utf-8"))["project"]["entry-points"][group]
        if all(value.startswith(f"{_PACKAGE}.") for value in listed.values()):
            ours = {name: EntryPoint(name, value, group) for name, value in listed.items()}
    return ours | {e.name: e for e in found if e.name not in ours and not _is_ours(e)}
