"""Checks of what stands around the scanner: the screen, the joystick, the orthosis and the disk."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from megbci_gui.config import rig
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import Point
from megbci_gui.devices.buttons import ChannelButtons, SerialButtons
from megbci_gui.devices.joystick import CalibratedJoystick, calibrated
from megbci_gui.devices.orthosis import LINE_SECONDS, GuardedOrthosis
from megbci_gui.display.screen import SubjectScreen
from megbci_gui.runtime.checks.capture import Capture
from megbci_gui.runtime.checks.result import CheckResult, judged, refused, skipped
from megbci_gui.simulation.link import SimulatorLink
from megbci_gui.storage.study import bytes_per_second, check_room
from megbci_gui.tasks.scene import HandPicture, Scene

SCREEN, JOYSTICK, ORTHOSIS, DISK = "Screen", "Joystick", "Orthosis", "Disk"

BUTTONS = "Button box"
_SCREEN_SECONDS = 3.0
_SETTLING_FRAMES = 20
_REFRESH_TOLERANCE = 0.03
_MOST_DROPPED = 0.02
_FURTHEST_AT_REST = 0.15
_LONGEST_RUN_SECONDS = 20 * 60
_USUAL_CHANNELS, _USUAL_SFREQ = 320, 1000.0


def check_screen(screen: SubjectScreen, settings: rig.Screen, rehearsal: bool) -> CheckResult:
    """Time the flips of a hand that opens and closes, the hardest picture that a task draws."""
    flips: list[float] = []
    while (
        len(flips) < _SETTLING_FRAMES + 2 or flips[-1] < flips[_SETTLING_FRAMES] + _SCREEN_SECONDS
    ):
        closure = 0.5 - 0.5 * math.cos(math.pi * len(flips) / settings.refresh_hz)
        scene = Scene((HandPicture("hand", (0.0, 0.0), 10.0, closure, "right"),))
        flips.append(screen.show(scene, False, lambda: None))
    result = judge_flips(flips[_SETTLING_FRAMES:], settings.refresh_hz, screen.notice)
    if screen.synchronised or result.outcome == "fail":
        return result
    # A timer paces such a screen, so its flips look regular whenever the light comes.
    detail = (
        f"It has no vertical sync, so light follows a trigger by a varying time. {result.detail}"
    )
    if rehearsal:
        return replace(result, outcome="skip", detail=detail)
    remedy = (
        'Use the screen full, with screen.painter = "psychopy", and turn on vertical sync in the '
        "graphics driver."
    )
    return replace(result, outcome="fail", detail=detail, remedy=remedy)


def judge_flips(flips: Sequence[float], stated_hz: float, notice: str) -> CheckResult:
    """Judge the flips' times, shape (n,) in seconds, against the stated refresh rate."""
    intervals = np.diff(flips)
    period = float(np.median(intervals))
    dropped = int(np.maximum(np.round(intervals / period) - 1, 0).sum())
    n_frames = len(intervals) + dropped
    remedy = None
    if abs(period * stated_hz - 1) > _REFRESH_TOLERANCE:
        remedy = (
            f"screen.refresh_hz is {stated_hz:g}. Set it to the monitor's rate; if it is that "
            "already, drawing is too slow, so install the graphics card's own driver."
        )
    elif dropped > _MOST_DROPPED * n_frames:
        remedy = "Close other programs, set screen.full_screen, and turn off power saving."
    detail = f"{1 / period:.1f} Hz; {dropped} of {n_frames} frames dropped. {notice}".strip()
    return judged(SCREEN, detail, remedy, refresh_hz=1 / period, dropped=dropped, frames=n_frames)


def check_joystick(
    settings: rig.Joystick, capture: Capture | None, person: SimulatorLink | None
) -> CheckResult:
    """Whether the joystick is there, and rests near its centre."""
    try:
        match settings.kind:
            case kind if kind in rig.JOYSTICKS:
                with closing(CalibratedJoystick(settings)) as joystick:
                    time.sleep(0.2)  # Its axes read 0 until its first report.
                    return _judge_rest(joystick.name, joystick.read()[0])
            case "channels" if capture:
                return _judge_rest(" and ".join(settings.channels), _analog_rest(settings, capture))
            case "channels":
                return skipped(JOYSTICK, "It needs the stream.")
            case "simulator" if person:
                return _judge_rest("The simulated joystick", person.joystick()[0])
            case "desk":
                return skipped(JOYSTICK, "The mouse and keyboard stand in for it.")
    except MegbciError as error:
        return refused(JOYSTICK, error)
    return skipped(JOYSTICK, "The rig has none.")


def _analog_rest(settings: rig.Joystick, capture: Capture) -> Point:
    names, readings = capture.info.ch_names, []
    for name, row in zip(settings.channels, match_channels(settings.channels, names), strict=True):
        if row is None:
            raise MegbciError(f"The stream has no channel {name}. {suggest(name, names)}")
        values = capture.channel(row)
        if not np.ptp(values) > 0:  # A converter with anything on it has some noise.
            raise MegbciError(f"{name} is flat. Check the joystick's cable and its power.")
        readings.append(float(np.median(values)))
    return calibrated(settings, (readings[0], readings[1]))


def _judge_rest(title: str, position: Point) -> CheckResult:
    x, y = position
    off_centre = math.hypot(x, y) > _FURTHEST_AT_REST
    remedy = "Let go of it during the check. If nobody held it, calibrate it in the console."
    detail = f"{title}: at rest at x {x:.2f}, y {y:.2f}."
    return judged(JOYSTICK, detail, remedy if off_centre else None, x=x, y=y)


def check_buttons(settings: rig.Buttons, info: mne.Info | None) -> CheckResult:
    """Whether the button box's port or channel is there."""
    try:
        if settings.kind == "serial":
            SerialButtons(settings).close()
            return judged(BUTTONS, f"{settings.port} opens.", None)
        if settings.kind == "channel" and info is not None:
            ChannelButtons(info, settings)
            return judged(BUTTONS, f"The stream has {settings.channel}.", None)
    except MegbciError as error:
        return refused(BUTTONS, error)
    reasons = {"channel": "It needs the stream.", "keyboard": "A keyboard needs no check."}
    return skipped(BUTTONS, reasons.get(settings.kind, "The rig has none."))


def check_orthosis(settings: rig.Orthosis) -> CheckResult:
    """It is only ever told to open, since a hand may be in it."""
    if not settings.is_present:
        return skipped(ORTHOSIS, "The rig has none.")
    try:
        with closing(GuardedOrthosis(settings)) as orthosis:
            time.sleep(4 * LINE_SECONDS)
    except MegbciError as error:
        return refused(ORTHOSIS, error)
    if orthosis.error:
        return refused(ORTHOSIS, orthosis.error)
    name = settings.port or settings.kind
    return judged(ORTHOSIS, f"{name} takes commands, and was told to open.", None)


def check_disk(study: Path, info: mne.Info | None) -> CheckResult:
    """Whether the study's disk can be written to, and has room for a long run."""
    info = info or mne.create_info(_USUAL_CHANNELS, _USUAL_SFREQ)
    try:
        free = check_room(study, info, _LONGEST_RUN_SECONDS)
    except MegbciError as error:
        return refused(DISK, error)
    hours = free / bytes_per_second(info) / 3600
    detail = f"{free / 1e9:,.1f} GB free for {study}: about {hours:,.1f} hours of recording."
    return judged(DISK, detail, None, free_gb=free / 1e9, hours=hours)
