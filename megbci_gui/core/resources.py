"""Folders that ship with the package."""

from pathlib import Path
from typing import Literal

from megbci_gui.core.folders import files_in

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: Literal["paradigms", "rigs", "protocols", "assets", "docs"]) -> Path:
    """The folder inside an installed package, or beside the package in a checkout."""
    inside = _PACKAGE / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def shipped_stimuli(kind: Literal["picture", "sound"]) -> dict[str, Path]:
    """The pictures or the sounds that come with megbci, by name."""
    pattern = "*.png" if kind == "picture" else "*.wav"
    return {file.stem: file for file in files_in(shipped_folder("assets") / "stimuli", pattern)}
