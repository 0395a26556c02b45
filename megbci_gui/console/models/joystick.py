"""Calibrating a joystick, whether it is a device of its own or on two channels of the stream."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Literal

from megbci_gui.config.rig import JOYSTICKS, Joystick, Rig
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point
from megbci_gui.devices.joystick import CalibratedJoystick, calibrate, calibrated

if TYPE_CHECKING:
    from megbci_gui.sources.base import Source

Stage = Literal["rest", "circle", "test"]

_READINGS_AT_REST = 25


class _ChannelJoystick:
    """Connects in the background, since a scanner may take seconds to answer."""

    def __init__(self, rig: Rig) -> None:
        from megbci_gui.runtime.sources import open_source

        self._names = rig.joystick.channels
        pool = ThreadPoolExecutor(1)
        self._source = pool.submit(open_source, rig, 0)
        pool.shutdown(wait=False)

    def read_raw(self) -> Point | None:
        if not self._source.done():
            return None
        source = self._source.result()
        block = source.read(0)
        if block is None:
            return None
        x, y = block.data[self._picks(source), -1]
        return float(x), float(y)

    def close(self) -> None:
        def close_source(opening: Future[Source]) -> None:
            if opening.exception() is None:
                opening.result().close()

        self._source.add_done_callback(close_source)

    def _picks(self, source: Source) -> list[int]:
        picks = match_channels(self._names, source.info["ch_names"])
        if None in picks:
            missing = self._names[picks.index(None)]
            raise MegbciError(f"The stream has no channel {missing}. Mend joystick.channels.")
        return [pick for pick in picks if pick is not None]


class Calibration:
    """Call `read` often and `advance` at each of the experimenter's clicks."""

    def __init__(self, rig: Rig) -> None:
        self.settings: Joystick = rig.joystick
        if self.settings.kind not in (*JOYSTICKS, "channels"):
            raise MegbciError(
                f"The rig's joystick is of kind {self.settings.kind}, which needs no calibration. "
                "Set its kind to sdl or channels first."
            )
        is_wired = self.settings.kind == "channels"
        self._device = _ChannelJoystick(rig) if is_wired else CalibratedJoystick(self.settings)
        self.restart()

    def restart(self) -> None:
        """Forget the readings, and start again from rest."""
        self.stage: Stage = "rest"
        self.at_rest: list[Point] = []
        self.circling: list[Point] = []

    @property
    def can_advance(self) -> bool:
        return len(self.at_rest) == _READINGS_AT_REST

    def read(self) -> Point | None:
        """The newest position in joystick units, if there is one."""
        raw = self._device.read_raw()
        if raw is None:
            return None
        if self.stage == "rest":
            self.at_rest = [*self.at_rest, raw][-_READINGS_AT_REST:]
        elif self.stage == "circle":
            self.circling.append(raw)
        return calibrated(self.settings, raw)

    def advance(self) -> None:
        """Go from rest to circling, or from circling to the finished settings."""
        if self.stage == "rest":
            self.stage = "circle"
        else:
            self.settings = calibrate(self.settings, self.at_rest, self.circling)
            self.stage = "test"

    def flip(self, axis: str, flipped: bool) -> None:
        """Reverse the axis `x` or `y`."""
        self.settings = self.settings.model_copy(update={f"flip_{axis}": flipped})

    def close(self) -> None:
        self._device.close()
