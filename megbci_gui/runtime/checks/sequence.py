"""Open each part of a rig in turn, and run the checks that it allows."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import mne

from megbci_gui.config.rig import Rig, is_stream
from megbci_gui.core.channels import is_simulated
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.devices.triggers import Pulser, open_port
from megbci_gui.display.screen import SubjectScreen
from megbci_gui.runtime.checks import equipment, light, lines, sound, stream
from megbci_gui.runtime.checks.capture import Capture
from megbci_gui.runtime.checks.result import CheckResult, judged, refused, skipped
from megbci_gui.runtime.presenter.hardware import NoScreen, has_trigger_port
from megbci_gui.runtime.sources import describe, open_source
from megbci_gui.simulation.link import SimulatorLink

NAMES = (
    *(stream.RATE, stream.BLOCKS, stream.CHANNELS, stream.HEAD, lines.LINES, lines.ECHO),
    *(equipment.SCREEN, light.LIGHT, sound.SOUND, equipment.JOYSTICK, equipment.BUTTONS),
    *(equipment.ORTHOSIS, equipment.DISK),
)

_LISTENING_SECONDS = 2.5
_FEWEST_BLOCKS = 5
# The reading thread must not hold the interpreter long enough to move what is being timed.
_SWITCH_SECONDS = 0.0003


def check_rig(
    rig: Rig,
    study: Path | str | None = None,
    headless: bool = False,
    progress: Progress = no_progress,
) -> list[CheckResult]:
    """Pass, fail or skip each part of a rig, and measure its delays. A fault never raises.

    It sends triggers and, unless `headless`, flashes the subject's screen. `study` is the folder
    whose disk is checked: the working folder if None.
    """
    with ExitStack() as exits:
        exits.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        bench = _Bench(rig, headless, progress, exits)
        found = {result.name: result for result in bench.results()}
    found[equipment.BUTTONS] = equipment.check_buttons(rig.buttons, bench.info)
    found[equipment.ORTHOSIS] = equipment.check_orthosis(rig.orthosis)
    found[equipment.DISK] = equipment.check_disk(Path(study or Path.cwd()), bench.info)
    progress(1.0, "Checked")
    return [found.get(name) or skipped(name, "It needs the stream.") for name in NAMES]


class _Bench:
    """The parts that have opened so far. `exits` closes them, with the trigger lines at 0."""

    def __init__(self, rig: Rig, headless: bool, progress: Progress, exits: ExitStack) -> None:
        self.info: mne.Info | None = None
        self._rig = rig
        self._headless = headless
        self._progress = progress
        self._exits = exits
        self._pulser: Pulser | None = None
        self._echoes: lines.Echoes | None = None
        self._person: SimulatorLink | None = None
        self._screen: SubjectScreen | None = None

    def results(self) -> Iterator[CheckResult]:
        self._progress(0.0, "Connecting")
        # First, so that the source finds a stream of our markers as it connects.
        yield from self._open_port()
        with ExitStack() as streaming:
            capture = None
            try:
                capture = self._listen(streaming)
            except MegbciError as error:
                yield refused(stream.RATE, error)
            if capture:
                yield from self._check_triggers(capture)
                yield from self._check_stream(capture)
            yield equipment.check_joystick(self._rig.joystick, capture, self._person)
            yield from self._open_screen()
            if capture:
                yield self._check_light(capture)
                self._progress(0.78, "Playing sounds")
                yield sound.check_sound(capture, self._flasher, self._echoes, self._rig)
        # With the stream closed, for in a run the screen has a process to itself.
        if self._screen:
            self._progress(0.85, "Timing the screen")
            rehearsal = self._person is not None and not self._rig.screen.full_screen
            yield equipment.check_screen(self._screen, self._rig.screen, rehearsal)

    def _open_port(self) -> Iterator[CheckResult]:
        if has_trigger_port(self._rig):
            try:
                pulser = Pulser(open_port(self._rig.triggers), self._rig.triggers.pulse_ms)
                self._pulser = self._exits.enter_context(closing(pulser))
            except MegbciError as error:
                yield refused(lines.LINES, error)
                yield skipped(lines.ECHO, "It needs the trigger port.")

    def _listen(self, streaming: ExitStack) -> Capture:
        source = streaming.enter_context(closing(open_source(self._rig, seed=0)))
        self.info = source.info
        if (port := describe(source, self._rig).simulator_port) is not None:
            self._seat_person(port)
        capture = streaming.enter_context(closing(Capture(source)))
        self._progress(0.1, "Listening to the stream")
        capture.wait(_LISTENING_SECONDS)
        capture.wait(2 * _LISTENING_SECONDS, done=lambda: len(capture.arrivals) >= _FEWEST_BLOCKS)
        if not capture.n_samples:
            raise MegbciError(
                f"{self._rig.source} sends no samples. Start the acquisition, and leave it "
                "running during the check."
            )
        return capture

    def _seat_person(self, port: int) -> None:
        self._person = self._exits.enter_context(closing(SimulatorLink(port)))
        if self._rig.triggers.kind == "simulator":
            pulser = Pulser(self._person, self._rig.triggers.pulse_ms)
            self._pulser = self._exits.enter_context(closing(pulser))

    def _check_stream(self, capture: Capture) -> Iterator[CheckResult]:
        yield stream.check_rate(capture, self._rig)
        yield stream.check_blocks(capture, self._rig)
        yield stream.check_channels(capture, self._rig)
        yield stream.check_head(capture, self._rig)

    def _check_triggers(self, capture: Capture) -> Iterator[CheckResult]:
        def progress(fraction: float, activity: str) -> None:
            self._progress(0.3 + 0.3 * fraction, activity)

        if self._pulser:
            try:
                self._echoes = lines.Echoes(capture, self._rig)
            except MegbciError as error:
                yield refused(lines.LINES, error)
                yield skipped(lines.ECHO, "It needs the trigger channel.")
            else:
                yield from lines.check_lines(
                    capture, self._echoes, self._pulser, self._rig, progress
                )
        elif not has_trigger_port(self._rig):
            yield _without_triggers(self._rig, capture.info)
            yield skipped(lines.ECHO, "No triggers are sent.")

    def _open_screen(self) -> Iterator[CheckResult]:
        if self._headless:
            yield skipped(equipment.SCREEN, "The check ran with no screen.")
            return
        from megbci_gui.display.screen import open_screen

        self._progress(0.6, "Opening the subject's screen")
        try:
            self._screen = self._exits.enter_context(closing(open_screen(self._rig.screen)))
        except MegbciError as error:
            yield refused(equipment.SCREEN, error)

    def _check_light(self, capture: Capture) -> CheckResult:
        if not (self._screen or self._person):
            return skipped(light.LIGHT, "It needs the screen.")
        self._progress(0.7, "Flashing the screen")
        return light.check_light(capture, self._flasher(), self._echoes, self._rig)

    def _flasher(self, also: Callable[[], None] = lambda: None) -> light.Flasher:
        # A simulated photodiode sees the patch whether or not it is drawn.
        screen = self._screen or NoScreen(self._rig.screen.refresh_hz)
        return light.Flasher(screen, self._pulser, self._person, also)


def _without_triggers(rig: Rig, info: mne.Info) -> CheckResult:
    if rig.triggers.kind == "none" or not is_stream(rig.source):
        return skipped(lines.LINES, "No triggers are sent, so cues are placed by the clock.")
    if is_simulated(info):
        return judged(
            lines.LINES,
            f"The served simulator does not answer on port {rig.simulator_port}.",
            "Run `megbci serve` on this computer, with the same simulator_port in its rig.",
        )
    return judged(
        lines.LINES,
        'triggers.kind is "simulator", but the stream does not come from one.',
        'Set triggers.kind to the port that is wired to the scanner, or to "none".',
    )
