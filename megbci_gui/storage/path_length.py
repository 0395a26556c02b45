"""Find out before a run whether the paths that it is saved under would be too long."""

import errno
import shutil
import sys
import uuid
from pathlib import Path

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.layout import RunPaths, bids_label
from megbci_gui.storage.study import nearest_existing

_WINDOWS_LIMIT = 259  # unless long paths are turned on. No system allows fewer.
_FILE_SYSTEM_KEY = r"SYSTEM\CurrentControlSet\Control\FileSystem"
_LONGEST_ENDING = "split-01_meg.fif"
_NAME_LENGTH = 100
# Windows says of a long path that it was not found, or is not valid.
_TOO_LONG = (errno.ENAMETOOLONG, errno.ENOENT, errno.EINVAL)


def check_path_length(study: Path, subject: str, session: str | None, task_name: str) -> None:
    """Refuse a study in which a run with these labels could be recorded, but not saved."""
    entities = {"sub": subject, "ses": session, "task": bids_label(task_name, "unnamed")}
    stem = "".join(f"{key}-{label}_" for key, label in entities.items() if label) + "run-100"
    paths = RunPaths(study.resolve(), stem)
    length = _length(paths.staging / f"{stem}_{_LONGEST_ENDING}")
    if length <= _WINDOWS_LIMIT:
        return
    if _has_windows_limit(paths.study) or _is_refused(nearest_existing(paths.study), length):
        raise MegbciError(
            f"Runs could not be saved in {paths.study}: their paths would have {length} "
            "characters, which this computer refuses. Choose a folder with a shorter path, or "
            f"shorter labels. Windows allows {_WINDOWS_LIMIT}, unless long paths are turned on."
        )


def _length(path: Path) -> int:
    """As Windows counts it, where a rare letter takes two places."""
    return len(str(path).encode("utf-16-le", "surrogatepass")) // 2


def _has_windows_limit(study: Path) -> bool:
    if sys.platform == "win32" and not study.drive.startswith("\\\\?\\"):
        import winreg

        try:
            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _FILE_SYSTEM_KEY) as key:
                return not winreg.QueryValueEx(key, "LongPathsEnabled")[0]
        except OSError:
            return True
    return False


def _is_refused(folder: Path, length: int) -> bool:
    """Try it, since a drive may have a limit of its own."""
    top = probe = folder / f".megbci-{uuid.uuid4().hex[:8]}"
    while length - _length(probe) > 2 * _NAME_LENGTH:
        probe /= "x" * _NAME_LENGTH
    probe /= "x" * (length - _length(probe) - 1)
    try:
        probe.parent.mkdir(parents=True)
        probe.touch()
    except OSError as error:  # Any other fault of the folder is for `check_room` to name.
        return error.errno in _TOO_LONG and folder.is_dir()
    finally:
        shutil.rmtree(top, ignore_errors=True)
    return False
