"""Let MNE's readers pass over macOS's `._` files, and read text in a legacy code page.

They have no option for either, and an umlaut in a marker or an operator's name stops them. So the
few names by which they read text are replaced, in their own modules, while a header is read.
"""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import RLock
from typing import IO, Any
from unittest import mock

from mne.io.kit.constants import KIT

from megbci_gui.core.folders import is_clutter
from megbci_gui.core.limits import MAX_MESSAGE_BYTES
from megbci_gui.core.text import as_text, read_text

_ONE_AT_A_TIME = RLock()


def _open(file: str | Path, mode: str = "r", **options: Any) -> IO[Any]:
    if mode != "r" or options.get("encoding"):
        return Path(file).open(mode, **options)
    return io.StringIO(read_text(file, MAX_MESSAGE_BYTES, legacy=True))


def _listdir(folder: str) -> list[str]:
    return [path.name for path in Path(folder).iterdir() if not is_clutter(path.name)]


def _string(file: IO[bytes], n_bytes: int = 1, decode: bool = True) -> str | bytes:
    content = file.read(n_bytes).partition(b"\0")[0]
    return as_text(content) if decode else content


def _kit_name(file: IO[bytes], ch_type: int | None = None, n: int = 0) -> str | bytes:
    return _string(file, n if ch_type is None else KIT.CHANNEL_NAME_NCHAR[ch_type])


_STAND_INS = {
    "brainvision.brainvision.open": _open,
    "bti.bti.read_str": _string,
    "bti.read.read_str": _string,
    "cnt.cnt.read_str": _string,
    "ctf.eeg.listdir": _listdir,
    "ctf.eeg.open": _open,
    "ctf.info.open": _open,
    "ctf.markers.open": _open,
    "ctf.res4._read_string": _string,
    "kit.kit._read_name": _kit_name,
    "nicolet.nicolet.open": _open,
    "persyst.persyst.open": _open,
}


@contextmanager
def lenient_readers() -> Iterator[None]:
    """Within it, MNE opens such recordings."""
    with _ONE_AT_A_TIME, ExitStack() as patches:
        for name, stand_in in _STAND_INS.items():
            patches.enter_context(mock.patch(f"mne.io.{name}", stand_in, create=True))
        yield
