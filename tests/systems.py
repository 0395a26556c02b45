"""Which system the tests run on, and what Windows does that the others do not."""

import ctypes
import errno
import os
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

IS_WINDOWS = sys.platform == "win32"
IS_WINE = IS_WINDOWS and hasattr(ctypes.windll.ntdll, "wine_get_version")


@contextmanager
def held_open(path):
    """Keep a file open, as Excel or a virus scanner does. Elsewhere, refuse as Windows would."""

    def refusing(change):
        def attempt(*names, **options):
            if any(Path(name).resolve() == path.resolve() for name in names):
                raise PermissionError(errno.EACCES, "Access is denied", str(names[0]))
            return change(*names, **options)

        return attempt

    changes = {name: refusing(getattr(os, name)) for name in ("rename", "replace", "unlink")}
    with path.open("rb") if IS_WINDOWS else patch.multiple(os, **changes):
        yield
