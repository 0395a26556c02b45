"""List a folder without what operating systems leave in it."""

from pathlib import Path

_CLUTTER = frozenset({".ds_store", "thumbs.db", "desktop.ini"})


def is_clutter(name: str) -> bool:
    """On a shared or foreign disk, macOS puts a `._NAME` beside each file, with the same ending."""
    return name.startswith("._") or name.lower() in _CLUTTER


def files_in(folder: Path, pattern: str = "*") -> list[Path]:
    """What matches a glob pattern, by name."""
    return sorted(path for path in folder.glob(pattern) if not is_clutter(path.name))
