"""PsychoPy and pyparallel run for real; only the kernel's ioctl, or the Windows DLL, is faked."""

import errno
import os
import sys
from contextlib import closing

import pytest

from megbci_gui.config.rig import Triggers
from megbci_gui.core.errors import MegbciError
from megbci_gui.devices.parallel import ParallelPort
from megbci_gui.devices.triggers import Pulser, open_port


class Kernel:
    def __init__(self, ppdev):
        self.ppdev = ppdev
        self.pins = []
        self.claimed = self.printer_module_loaded = False

    def ioctl(self, descriptor, request, argument=None):
        if request == self.ppdev.PPCLAIM:
            if self.printer_module_loaded:
                raise OSError(errno.ENXIO, os.strerror(errno.ENXIO))
            self.claimed = True
        elif request == self.ppdev.PPRELEASE:
            self.claimed = False
        elif request == self.ppdev.PPWDATA:
            self.pins.append(argument[0])


@pytest.fixture
def device(tmp_path):
    if sys.platform != "linux":
        pytest.skip("only Linux has the ppdev driver")
    (tmp_path / "parport0").touch()
    return Triggers(kind="parallel", address=str(tmp_path / "parport0"))


@pytest.fixture
def kernel(device, monkeypatch):
    from parallel import parallelppdev

    fake = Kernel(parallelppdev)
    monkeypatch.setattr(parallelppdev, "fcntl", fake)
    return fake


def test_pulses_reach_the_pins_and_the_port_is_released_at_0(kernel, device):
    with closing(Pulser(open_port(device), 1)) as pulser:
        assert kernel.claimed
        assert set(kernel.pins) == {0}
        kernel.pins.clear()
        pulser.send(255)
        pulser.send(255)
    assert kernel.pins == [255, 0, 255, 0, 0]
    assert not kernel.claimed


def test_a_port_held_by_the_printer_module_names_it(kernel, device):
    kernel.printer_module_loaded = True
    with pytest.raises(MegbciError, match="sudo rmmod lp"):
        open_port(device)


def test_what_is_missing_or_no_parallel_port_is_refused(device):
    with pytest.raises(MegbciError, match="not a parallel port"):
        open_port(device)
    with pytest.raises(MegbciError, match=r"does not exist.*modprobe ppdev"):
        ParallelPort(f"{device.address}1")


@pytest.mark.parametrize(
    ("platform", "address", "fix"),
    [
        ("linux", "0x378", "/dev/parport0"),
        ("win32", "LPT1", "such as 0x378"),
        ("win32", "0x20", "such as 0x378"),
        ("darwin", "0x378", "serial trigger box"),
    ],
)
def test_an_address_from_another_system_is_refused(platform, address, fix):
    with pytest.raises(MegbciError, match=fix):
        ParallelPort(address, platform)


def test_windows_without_its_driver_names_the_dll(monkeypatch):
    monkeypatch.setattr("psychopy.parallel.ParallelPort", None)
    with pytest.raises(MegbciError, match=r"inpoutx64\.dll"):
        ParallelPort("0x378", "win32")
