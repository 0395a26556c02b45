"""A rig: what this lab has. The default is the simulator."""

from typing import Literal

from pydantic import Field

from megbci_gui.core.settings import Settings


class Stream(Settings):
    """How to read the source."""

    trigger_channel: str | None = None
    """The channel that echoes our triggers. Found by name when left out."""
    trigger_mask: int = Field(0xFF, ge=1, le=0xFFFFFFFF)
    """The bits of the trigger channel that carry our codes."""
    photodiode_channel: str | None = None
    """The channel of a photodiode that faces the screen's patch."""
    geometry_from: str | None = None
    """A recording that supplies sensor positions when the stream has names alone."""
    calibration_file: str | None = None
    """The site's fine-calibration file for SSS."""
    cross_talk_file: str | None = None
    """The site's cross-talk file for SSS."""
    head_limit_mm: float = Field(5.0, gt=0)
    """Alert when the head is this far from where it was in training."""


class Screen(Settings):
    """The subject's screen."""

    painter: Literal["auto", "psychopy", "qt"] = "auto"
    """`auto` is PsychoPy, or Qt where OpenGL is missing."""
    monitor: int = Field(0, ge=0)
    """Which monitor, counted from 0."""
    full_screen: bool = False
    """Fill the monitor; otherwise open a window."""
    window_pixels: tuple[int, int] = (800, 600)
    """Width and height of the window when it is not full screen."""
    width_cm: float = Field(36.0, gt=0)
    """Width of the picture that the subject sees."""
    distance_cm: float = Field(62.0, gt=0)
    """From the eyes to the picture."""
    refresh_hz: float = Field(60.0, ge=20, le=500)
    """The monitor's refresh rate."""
    photodiode: Literal["none", "top_left", "top_right", "bottom_left", "bottom_right"] = "none"
    """The corner of a patch that lights up with each trigger."""


class Triggers(Settings):
    """Where trigger codes go."""

    kind: Literal["simulator", "none", "parallel", "serial", "lsl", "fieldtrip"] = "simulator"
    """The kind of output. With `none`, cues are placed by the fitted clock."""
    address: str = ""
    """The port (`/dev/parport0`, `0x378`, `COM3`), LSL stream name, or buffer's `HOST:PORT`."""
    pulse_ms: float = Field(10.0, ge=1, le=200)
    """How long a code stays on the lines."""


class Joystick(Settings):
    """What the subject moves."""

    kind: Literal["simulator", "none", "sdl", "channels", "desk"] = "simulator"
    """`sdl` is a USB joystick, `channels` two analog channels, `desk` the mouse and keyboard."""


class Orthosis(Settings):
    """A powered hand orthosis that follows the virtual hand."""

    port: str | None = None
    """Its serial port. Leave out if there is none."""


class Rig(Settings):
    version: Literal[1] = 1
    """The version of this file's format."""
    name: str = "simulator"
    """Shown in the console and in reports."""
    source: str = "sim:vectorview"
    """`sim:HELMET`, `fieldtrip://HOST:PORT`, `lsl://NAME`, or the path of a recording."""
    mains_hz: float = Field(60.0, ge=10, le=400)
    """The frequency of the mains."""
    simulator_port: int = Field(19720, ge=1, le=65535)
    """The loopback port on which a simulator run by `megbci serve` watches the screen."""
    stream: Stream = Stream()
    screen: Screen = Screen()
    triggers: Triggers = Triggers()
    joystick: Joystick = Joystick()
    orthosis: Orthosis = Orthosis()
