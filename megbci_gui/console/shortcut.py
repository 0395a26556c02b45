"""A shortcut that opens the console with no terminal."""

import re
import sys
from pathlib import Path

from PyQt6.QtCore import QDir, QSize, QStandardPaths
from PyQt6.QtGui import QImageReader

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.resources import shipped_folder

# With -P, a script in the folder that it starts in cannot stand in for a library.
_ARGUMENTS = "-P -m megbci_gui.cli.windowed"
_DESCRIPTION = "Run MEG brain-computer-interface experiments"


def make_shortcut(folder: Path | None = None) -> Path:
    """Write a shortcut to this installation into `folder`, or onto the desktop."""
    if sys.platform == "darwin":
        raise MegbciError("On macOS, make an application in Automator that runs megbci-console.")
    desktop = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DesktopLocation)
    folder = (folder or Path(desktop)).expanduser().absolute()
    if not folder.is_dir():
        raise MegbciError(f"{folder} is not a folder. Name the one that is to hold the shortcut.")
    return _write_link(folder) if sys.platform == "win32" else _write_desktop_entry(folder)


def _write_link(folder: Path) -> Path:
    import pythoncom
    from win32com.shell import shell

    path = folder / "megbci.lnk"
    link = pythoncom.CoCreateInstance(
        shell.CLSID_ShellLink, None, pythoncom.CLSCTX_INPROC_SERVER, shell.IID_IShellLink
    )
    link.SetPath(str(Path(sys.executable).with_name("pythonw.exe")))
    link.SetArguments(_ARGUMENTS)
    link.SetWorkingDirectory(str(Path.home()))
    link.SetDescription(_DESCRIPTION)
    link.SetIconLocation(str(_windows_icon()), 0)
    try:
        link.QueryInterface(pythoncom.IID_IPersistFile).Save(str(path), 0)
    except pythoncom.com_error as error:
        raise MegbciError(f"Cannot write {path}: {error.strerror} Name another folder.") from None
    return path


def _windows_icon() -> Path:
    """A copy of our icon in Windows' format. Without it the shortcut still works."""
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    QDir(data).mkpath("megbci")
    path = Path(data, "megbci", "icon.ico")
    reader = QImageReader(str(shipped_folder("assets") / "icon.svg"))
    reader.setScaledSize(QSize(256, 256))
    reader.read().save(str(path))
    return path


def _write_desktop_entry(folder: Path) -> Path:
    path = folder / "megbci.desktop"
    # The format escapes a quoted argument once as a shell would, and once more as a value.
    python = re.sub(r'["`$\\]', r"\\\g<0>", sys.executable).replace("\\", "\\\\").replace("%", "%%")
    entry = {
        "Type": "Application",
        "Name": "megbci",
        "Comment": _DESCRIPTION,
        "Exec": f'"{python}" {_ARGUMENTS}',
        "Path": Path.home(),
        "Icon": shipped_folder("assets") / "icon.svg",
        "Terminal": "false",
    }
    lines = "".join(f"{key}={value}\n" for key, value in entry.items())
    path.write_text(f"[Desktop Entry]\n{lines}", encoding="utf-8")
    path.chmod(0o755)
    return path
