"""Whether windows can open here."""

import os
import sys

import click


def has_display() -> bool:
    if sys.platform in ("win32", "darwin"):
        return True
    return any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))


def require_display(remedy: str) -> None:
    if not has_display():
        raise click.ClickException(f"There is no display to open a window on. {remedy}")
