"""The parallel port, through PsychoPy."""

import errno
import sys
from contextlib import suppress
from typing import Any

from megbci_gui.config.rig import Triggers
from megbci_gui.core.errors import MegbciError

_NO_WINDOWS_DRIVER = (
    "Its driver is missing. Put inpoutx64.dll in C:\\Windows\\System32, and run its "
    "InstallDriver.exe once as an administrator."
)


def _linux_remedy(error: Exception) -> str:
    if isinstance(error, ImportError):
        return "Its driver is missing. Run `pip install pyparallel`."
    if isinstance(error, FileNotFoundError):
        return "It does not exist. Run `sudo modprobe ppdev`, and look for /dev/parport*."
    if isinstance(error, PermissionError):
        return "You may not use it. Run `sudo usermod -aG lp $USER`, then log in again."
    if getattr(error, "errno", None) == errno.ENOTTY:
        return "It is not a parallel port. Look for /dev/parport*; USB printer cables will not do."
    return (
        "The printer module `lp`, or another program, holds it. Run `sudo rmmod lp` and "
        "`sudo modprobe ppdev`."
    )


def _check_address(address: str, platform: str) -> str | int:
    if platform == "win32":
        with suppress(ValueError):
            if address.lower().startswith("0x") and 0x100 <= int(address, 16) <= 0xFFFF:
                return int(address, 16)
        raise MegbciError(
            f"The parallel port's address is {address}; on Windows it must be the start of the "
            "port's I/O range in Device Manager, such as 0x378."
        )
    if platform != "linux":
        raise MegbciError("macOS has no parallel ports. Use a serial trigger box.")
    if not address.startswith("/"):
        raise MegbciError(
            f"The parallel port's address is {address}; on Linux it must be a device, such as "
            "/dev/parport0."
        )
    return address


class ParallelPort:
    """Pins 2 to 9 carry bits 0 to 7."""

    def __init__(self, address: str, platform: str = sys.platform) -> None:
        checked = _check_address(address, platform)
        from psychopy import parallel  # Slow to import, and few rigs need it.

        refusal = f"Cannot open the parallel port {address}."
        if parallel.ParallelPort is None:
            raise MegbciError(f"{refusal} {_NO_WINDOWS_DRIVER}")
        try:
            self._driver: Any = parallel.ParallelPort(checked)
            # Without its driver, the library loads and then ignores every write.
            is_open = getattr(getattr(self._driver, "port", None), "IsInpOutDriverOpen", None)
            if platform == "win32" and is_open and not is_open():
                raise OSError("the driver did not open")
            self._driver.setData(0)
        except (OSError, ImportError, AttributeError) as error:
            remedy = _NO_WINDOWS_DRIVER if platform == "win32" else _linux_remedy(error)
            raise MegbciError(f"{refusal} {remedy}") from error

    def write(self, code: int) -> None:
        """Put a code, from 0 to 255, on the data lines."""
        self._driver.setData(code)

    def close(self) -> None:
        """Leave the lines at 0."""
        # The driver has no close: it releases the port when the last reference goes.
        driver, self._driver = self._driver, None
        if driver is not None:
            driver.setData(0)


def open_parallel_port(settings: Triggers) -> ParallelPort:
    """The port at `triggers.address`."""
    return ParallelPort(settings.address)
