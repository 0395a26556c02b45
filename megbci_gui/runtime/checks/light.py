"""Flash the screen's patch with a trigger, and time its light on the photodiode's channel."""

from collections.abc import Callable, Sequence

import numpy as np

from megbci_gui.config.rig import Rig
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import suggest
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.devices.triggers import Pulser
from megbci_gui.display.screen import Display
from megbci_gui.runtime.checks.capture import Capture
from megbci_gui.runtime.checks.lines import Echoes
from megbci_gui.runtime.checks.result import (
    CheckResult,
    delay_figures,
    describe_delay,
    judged,
    skipped,
)
from megbci_gui.runtime.engine.timing import SampleClock
from megbci_gui.simulation.link import SimulatorLink
from megbci_gui.tasks.scene import Scene

LIGHT = "Light delay"

LONGEST_LIGHT_MS = 100.0
_SIMULATED_CHANNEL = "PHOTODIODE"
FLASHES = 10
LIT_SECONDS, _DARK_SECONDS = 0.08, 0.17
_LAST_LIGHT_SECONDS = 2.5
_LEAST_CONTRAST = 8.0  # in standard deviations of the dark


class Flasher:
    """Shows an empty scene with its patch lit or dark. `also` is called at each flash's flip."""

    def __init__(
        self,
        screen: Display,
        pulser: Pulser | None,
        person: SimulatorLink | None,
        also: Callable[[], None] = lambda: None,
    ) -> None:
        self.simulated = person is not None
        self._screen = screen
        self._pulser = pulser
        self._person = person
        self._also = also

    def darken(self, seconds: float) -> None:
        """Keep the patch dark for this long."""
        self._hold(False, seconds, lambda: None)

    def flash(self) -> float:
        """Light the patch once, with a trigger at its flip, and return the flip's time."""
        flip = self._hold(True, LIT_SECONDS, self._trigger)
        self.darken(_DARK_SECONDS)
        return flip

    def _trigger(self) -> None:
        if self._pulser:
            self._pulser.send(0xFF)  # Every line, so that one bad wire does not hide it.
        self._also()

    def _hold(self, patch: bool, seconds: float, on_flip: Callable[[], None]) -> float:
        first = flip = self._show(patch, on_flip)
        while flip < first + seconds:
            flip = self._show(patch, lambda: None)
        return first

    def _show(self, patch: bool, on_flip: Callable[[], None]) -> float:
        flip = self._screen.show(Scene(), patch, on_flip)
        if self._person:
            self._person.show(flip, Scene(), patch)
        return flip


def light_onsets(values: FloatArray, sfreq: float) -> IntArray:
    """The first sample of each flash in a photodiode's signal, shape (n,), that starts dark.

    The signal may rise or fall with light, and may flicker while lit, as a projector's does.
    """
    values = np.nan_to_num(values)
    dark = values[: max(2, round(_DARK_SECONDS * sfreq))]
    change = np.abs(values - np.median(dark))
    bright = np.percentile(change, 97)
    if bright <= _LEAST_CONTRAST * dark.std():
        return np.array([], dtype=int)
    lit = np.flatnonzero(change > bright / 2)
    return lit[np.diff(lit, prepend=-np.inf) > _DARK_SECONDS / 2 * sfreq]


def check_light(capture: Capture, flasher: Flasher, echoes: Echoes | None, rig: Rig) -> CheckResult:
    """The delay from trigger to light, and its spread."""
    name = rig.stream.photodiode_channel or (_SIMULATED_CHANNEL if flasher.simulated else None)
    if name is None:
        return skipped(LIGHT, "The rig names no photodiode in stream.photodiode_channel.")
    (row,) = match_channels([name], capture.info.ch_names)
    if row is None:
        advice = suggest(name, capture.info.ch_names)
        return judged(LIGHT, f"The stream has no channel {name}.", f"Acquire it. {advice}")
    if rig.screen.photodiode == "none" and not flasher.simulated:
        remedy = "Set screen.photodiode to the corner that the photodiode faces."
        return judged(LIGHT, "The screen shows no patch for the photodiode.", remedy)
    n_seen, delays, origin = time_flashes(capture, row, flasher, echoes)
    if n_seen != FLASHES:
        remedy = "Put the photodiode squarely on the patch, shade it, and check its amplifier."
        return judged(LIGHT, f"{name} saw {n_seen} flashes; {FLASHES} were shown.", remedy)
    return _judge(delays, origin, rig)


def time_flashes(
    capture: Capture, row: int, flasher: Flasher, echoes: Echoes | None
) -> tuple[int, FloatArray, str]:
    """Flash `FLASHES` times, and find what follows each on a channel.

    Gives the number found; if that is all, their delays in seconds; and what those count from.
    """
    flasher.darken(2 * _DARK_SECONDS)
    start = capture.n_samples
    flasher.darken(2 * _DARK_SECONDS)
    flips = [flasher.flash() for _ in range(FLASHES)]

    def lights() -> IntArray:
        values = capture.channel(row, start)
        return start + light_onsets(values, capture.sfreq) if len(values) else np.array([], int)

    def triggers() -> list[int]:
        return [echo.sample for echo in echoes.since(start)] if echoes else []

    def all_seen() -> bool:
        return len(lights()) >= FLASHES and (echoes is None or len(triggers()) >= FLASHES)

    capture.wait(_LAST_LIGHT_SECONDS, done=all_seen)
    seen, sent = lights(), triggers()
    if len(seen) != FLASHES:
        return len(seen), np.array([]), ""
    if len(sent) == FLASHES:
        return len(seen), (seen - sent) / capture.sfreq, "trigger"
    return len(seen), (seen - _samples_at(flips, capture)) / capture.sfreq, "flip"


def _samples_at(times: Sequence[float], capture: Capture) -> list[int]:
    clock = SampleClock(capture.sfreq)
    for arrival in capture.since(0):
        clock.observe(arrival.stop - 1, arrival.block.time)
    return [clock.sample_at(time) for time in times]


def _judge(seconds: FloatArray, origin: str, rig: Rig) -> CheckResult:
    figures = delay_figures(seconds.tolist())
    remedy = None
    if figures["spread_ms"] > 500 / rig.screen.refresh_hz:
        remedy = (
            "It varies by over half a frame. Use the screen full and unmirrored, with the "
            "graphics driver's vertical sync on."
        )
    elif abs(figures["median_ms"]) > LONGEST_LIGHT_MS and rig.triggers.kind in ("lsl", "fieldtrip"):
        remedy = (
            "Cues are stored that far from their light. The stream's time stamps probably leave "
            "out the scanner's own delay: wire the triggers to the scanner."
        )
    elif figures["median_ms"] < -1e3 / rig.screen.refresh_hz:
        remedy = "The light comes before its trigger. Look for a delay in the trigger's path."
    elif abs(figures["median_ms"]) > LONGEST_LIGHT_MS:
        remedy = (
            f"It should be within {LONGEST_LIGHT_MS:g} ms. Turn off the projector's scaling, "
            "keystone and picture enhancement."
        )
    return judged(LIGHT, f"From {origin} to light: {describe_delay(figures)}.", remedy, **figures)
