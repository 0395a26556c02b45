"""The subject's hardware: screen, sound, trigger output, joystick, buttons and orthosis."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Protocol

from megbci_gui.config.rig import JOYSTICKS, Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point
from megbci_gui.devices.buttons import SerialButtons
from megbci_gui.devices.joystick import CalibratedJoystick, calibrated
from megbci_gui.devices.orthosis import GuardedOrthosis
from megbci_gui.devices.speaker import Speaker
from megbci_gui.devices.triggers import Pulser, open_port
from megbci_gui.display.desk import EXPERIMENTER_KEYS
from megbci_gui.display.pacing import Pacer
from megbci_gui.display.screen import Display
from megbci_gui.runtime.messages import Alert
from megbci_gui.simulation.hearing import pitch_hz
from megbci_gui.simulation.mind import Briefing
from megbci_gui.storage.stimuli import Clip
from megbci_gui.tasks.scene import Scene

_AT_REST: tuple[Point, int] = ((0.0, 0.0), 0)
# Long enough for a slow projector and any sampling rate.
_PATCH_SECONDS = 0.05


class SimulatedPerson(Protocol):
    def hear(self, briefing: Briefing) -> None:
        """Tell the person the task."""

    def play(self, time: float, seconds: float, pitch_hz: float) -> None:
        """Let the person hear a sound, from a time in seconds."""

    def use_desk(self, position: Point, buttons: int) -> None:
        """Pass on the mouse and keys of a real person, who may be standing in for them."""

    def show(self, time: float, scene: Scene, patch: bool) -> None:
        """Show the person a scene, at a time in seconds."""

    def joystick(self) -> tuple[Point, int]:
        """Where the person holds the joystick, and the buttons."""


class TriggerSender(Protocol):
    @property
    def error(self) -> str | None: ...

    def send(self, code: int) -> None:
        """Pulse a code, from 1 to 255."""


class NoScreen:
    """Keeps a screen's pace and draws nothing."""

    def __init__(self, refresh_hz: float) -> None:
        self._pacer = Pacer(refresh_hz)

    def wait(self) -> None:
        self._pacer.wait()

    def show(self, scene: Scene, patch: bool, on_flip: Callable[[], None]) -> float:
        """Keep the pace of a screen, and return the flip's time in seconds."""
        self._pacer.ready()
        flip = self._pacer.flipped()
        on_flip()
        return flip

    def desk(self) -> tuple[Point, int]:
        return _AT_REST

    def typed(self) -> str:
        return ""


class Hardware:
    """Opens the rig's devices, or refuses. `exits` closes them: lines to 0, orthosis open."""

    def __init__(
        self,
        rig: Rig,
        open_screen: Callable[[], Display],
        exits: ExitStack,
        outputs: Sequence[str],
        clips: Mapping[str, Clip],
        is_audible: bool,
    ) -> None:
        """`outputs` names the control value's parts, for an LSL stream of it.

        `clips` are the sounds that scenes may name. Unless `is_audible`, only a simulated person
        hears them.
        """
        self.sound_seconds = {name: clip.seconds for name, clip in clips.items()}
        self._pitches = {name: pitch_hz(clip.samples, clip.rate) for name, clip in clips.items()}
        self.silence: Alert | None = None  # why the sounds are not played, if they should be
        self.held_in_console = 0  # the desk's buttons, while that window has the focus
        self._rig = rig
        self._person: SimulatedPerson | None = None
        self._triggers: TriggerSender | None = None
        self._joystick = self._orthosis = None
        self._buttons = None
        self._input_error: str | None = None
        self._keys = self._n_forced_open = self._n_dropouts = 0
        self.experimenter_keys: list[str] = []  # those pressed since the last frame
        self._flip = self._patch_until = 0.0
        if has_trigger_port(rig):
            pulser = Pulser(open_port(rig.triggers), rig.triggers.pulse_ms)
            self._triggers = exits.enter_context(closing(pulser))
        if rig.joystick.kind in JOYSTICKS:
            self._joystick = exits.enter_context(closing(CalibratedJoystick(rig.joystick)))
        if rig.buttons.kind == "serial":
            self._buttons = exits.enter_context(closing(SerialButtons(rig.buttons)))
        if rig.orthosis.is_present:
            self._orthosis = exits.enter_context(closing(GuardedOrthosis(rig.orthosis)))
        self._speaker = self._open_speaker(clips, exits) if clips and is_audible else None
        self._outlet = None
        if rig.publish_lsl:
            from megbci_gui.sources.lsl.outlet import ControlOutlet  # Loads liblsl and MNE.

            self._outlet = exits.enter_context(closing(ControlOutlet(rig.publish_lsl, outputs)))
        self._screen = open_screen()

    def _open_speaker(self, clips: Mapping[str, Clip], exits: ExitStack) -> Speaker | None:
        try:
            return exits.enter_context(closing(Speaker(self._rig.sound, clips)))
        except MegbciError as error:
            if self._rig.sound.required:
                raise MegbciError(
                    f"The paradigm has sounds. {error} To rehearse in silence, set "
                    "sound.required = false in the rig."
                ) from error
            self.silence = Alert("warning", f"The paradigm's sounds are not played. {error}")
            return None

    @property
    def fault(self) -> str | None:
        """Why a device is not working, while it is not."""
        devices = self._orthosis, self._triggers, self._speaker
        errors = (device.error for device in devices if device)
        return next(filter(None, errors), self._input_error)

    @property
    def orthosis_failed(self) -> bool:
        return bool(self._orthosis and self._orthosis.error)

    def take_alerts(self) -> list[Alert]:
        """What has befallen the devices since the last call."""
        alerts = []
        if self._orthosis and self._orthosis.n_forced_open != self._n_forced_open:
            self._n_forced_open = self._orthosis.n_forced_open
            text = (
                f"The orthosis was closed for {self._rig.orthosis.longest_closed_seconds:g} s, its "
                "limit, so it has opened. It stays open until the virtual hand opens."
            )
            alerts.append(Alert("error", text))
        if self._speaker and self._speaker.n_dropouts != self._n_dropouts:
            self._n_dropouts = self._speaker.n_dropouts
            alerts.append(Alert("warning", "A sound broke up. Raise sound.buffer_ms in the rig."))
        return alerts

    def wait_for_frame(self) -> None:
        """Return as late as still leaves time to draw, so that the frame's inputs are fresh."""
        self._screen.wait()

    def seat(self, person: SimulatedPerson, their_trigger_cable: TriggerSender) -> None:
        """Put a simulated person in front of the screen."""
        self._person = person
        if self._rig.triggers.kind == "simulator":
            self._triggers = their_trigger_cable

    def brief(self, briefing: Briefing) -> None:
        """Tell a simulated person the task."""
        if self._person:
            self._person.hear(briefing)

    def hush(self) -> None:
        """End every sound."""
        if self._speaker:
            self._speaker.hush()

    def press(self, key: str) -> None:
        """Take a key that was typed while the console had the focus."""
        self._keys |= self._rig.buttons.bit_of(key)

    def read_inputs(self, analog_channels: Point, buttons: int) -> tuple[Point, int]:
        """The joystick's position and all the buttons, given what the scanner's channels say."""
        buttons, self._keys, self._input_error = buttons | self._keys, 0, None
        pointer, keys = self._screen.desk()
        keys |= self.held_in_console
        if self._person:
            self._person.use_desk(pointer, keys)
        try:
            buttons |= self._buttons.read() if self._buttons else 0
            position, own = self._read_joystick(analog_channels, (pointer, keys))
        except MegbciError as error:
            self._input_error = str(error)
            return _AT_REST
        typed = self._screen.typed()
        self.experimenter_keys = [key for key, sign in EXPERIMENTER_KEYS.items() if sign in typed]
        if self._rig.buttons.kind == "keyboard":
            for key in typed:
                buttons |= self._rig.buttons.bit_of(key)
        return position, buttons | own

    def _read_joystick(self, analog_channels: Point, desk: tuple[Point, int]) -> tuple[Point, int]:
        match self._rig.joystick.kind:
            case "simulator" if self._person:
                return self._person.joystick()
            case "channels":
                # The channels carry no buttons, so the keyboard's, or a button box's, stand in.
                return calibrated(self._rig.joystick, analog_channels), desk[1]
            case "desk":
                return desk
            case _ if self._joystick:
                return self._joystick.read()
        return _AT_REST

    def publish(
        self,
        values: Sequence[float] | None,
        closure: float | None,
        cursor: Point | None,
        events: Sequence[tuple[str, float]],
    ) -> None:
        """Offer the frame just shown to the lab's own programs, if the rig says so."""
        if self._outlet:
            self._outlet.push(values, closure, cursor, events)

    def show(self, scene: Scene, codes: Sequence[int], closure: float | None) -> float:
        """Flip to `scene`, with its triggers and sounds at the flip, and return the flip's time."""

        def on_flip() -> None:
            if self._triggers:
                for code in codes:
                    self._triggers.send(code)
            if self._speaker:
                for name in scene.sounds:
                    self._speaker.play(name)

        patch = bool(codes) or self._flip < self._patch_until
        self._flip = self._screen.show(scene, patch, on_flip)
        if codes:
            self._patch_until = self._flip + _PATCH_SECONDS
        if self._person:
            self._person.show(self._flip, scene, patch)
            for name in scene.sounds:
                self._person.play(self._flip, self.sound_seconds[name], self._pitches[name])
        if self._orthosis:
            self._orthosis.set(closure)
        return self._flip


def has_trigger_port(rig: Rig) -> bool:
    """Whether the rig's triggers go out through a port or a stream."""
    return rig.triggers.kind not in ("simulator", "none")


def make_safe(rig: Rig) -> None:
    """Put the trigger lines to 0 and open the orthosis, after the presenter has died."""
    if has_trigger_port(rig) and rig.triggers.kind not in ("lsl", "fieldtrip"):
        with suppress(MegbciError, OSError):
            open_port(rig.triggers).close()
    if rig.orthosis.is_present:
        with suppress(MegbciError, OSError):
            GuardedOrthosis(rig.orthosis).close()
