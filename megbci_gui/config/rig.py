"""A rig: what this lab has. The default is the simulator."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    ValidationInfo,
    model_validator,
)

from megbci_gui.core.registry import Registry
from megbci_gui.core.settings import STORED, Settings

Box = Literal["triggerbox", "triggerbox-plus", "mmbt-s", "biosemi", "cedrus", "bbtk"]

# These boxes hold each code for a fixed time, whatever they are told.
_FIXED_PULSE_MS = {"mmbt-s": 8.0, "biosemi": 8.0}


# Each takes a rig's `Triggers`, and gives an open `TriggerPort`.
TRIGGER_OUTPUTS: Registry[Callable[..., Any]] = Registry("megbci.triggers", "trigger output")
# Each takes a rig's `Joystick`, and gives an open `JoystickPort`.
JOYSTICKS: Registry[Callable[..., Any]] = Registry("megbci.joysticks", "joystick")
# Each takes a rig's `Orthosis`, and gives an open `OrthosisPort`.
ORTHOSES: Registry[Callable[..., Any]] = Registry("megbci.orthoses", "orthosis")


def _kind_among(ours: tuple[str, ...], registry: Registry[Any]) -> tuple[Any, Any]:
    """The check of a `kind` that is one of `ours` or a registered one, and its list for forms."""

    def check(kind: str, info: ValidationInfo) -> str:
        if info.context is not STORED and kind not in ours and kind not in registry:
            raise ValueError(f"it must be one of {', '.join(map(repr, (*ours, *registry)))}")
        return kind

    listed = Field(json_schema_extra=lambda schema: schema.update(enum=[*ours, *registry]))
    return AfterValidator(check), listed


_TriggerKind = Annotated[str, *_kind_among(("simulator", "none"), TRIGGER_OUTPUTS)]
_JoystickKind = Annotated[str, *_kind_among(("simulator", "none", "channels", "desk"), JOYSTICKS)]
_OrthosisKind = Annotated[str, *_kind_among((), ORTHOSES)]


class Stream(Settings):
    """How to read the source."""

    trigger_channel: str | None = None
    """The channel that receives the triggers, or one per line with commas between them, lowest
    bit first. Found by name when left out."""
    trigger_levels: tuple[PositiveFloat, ...] = ()
    """The levels, in volts, of an analog trigger channel that has more than one."""
    trigger_mask: int = Field(0xFF, ge=1, le=0xFFFFFFFF)
    """The bits of the trigger channel that carry our codes."""
    photodiode_channel: str | None = None
    """The channel of a photodiode that faces the screen's patch."""
    sound_channel: str | None = None
    """The channel that the subject's sound is wired into, by a microphone or a cable."""
    bad_channels: tuple[str, ...] = ()
    """A stream's sensors that are known to be bad. Every session starts with them marked."""
    geometry_from: str | None = None
    """A recording that supplies sensor positions when the stream has names alone."""
    calibration_file: str | None = None
    """The site's fine-calibration file for SSS."""
    cross_talk_file: str | None = None
    """The site's cross-talk file for SSS."""
    head_limit_mm: float = Field(5.0, gt=0)
    """Alert when the head is this far from the armed decoder's position, or from where it began."""
    coil_frequencies: tuple[Annotated[float, Field(ge=20, le=5000)], ...] = Field((), max_length=12)
    """The frequencies of MEGIN's head coils, in Hz. Found in the spectrum when left out."""
    mag_scale: float | None = Field(None, gt=0)
    """Tesla per streamed unit (1e-15 for fT), in place of what the stream says."""
    grad_scale: float | None = Field(None, gt=0)
    """The same for planar gradiometers, in tesla per metre (1e-13 for fT/cm)."""
    eeg_scale: float | None = Field(None, gt=0)
    """The same for EEG, EOG, ECG and EMG, in volts (1e-6 for µV)."""
    marker_stream: str | None = None
    """An LSL stream of markers to record with an `lsl://` source."""
    position_stream: str | None = None
    """The LSL stream in which a MEGIN system sends the head's position."""


class Screen(Settings):
    """The subject's screen."""

    painter: Literal["auto", "psychopy", "qt"] = "auto"
    """`psychopy` or `qt`; `auto` is PsychoPy, or Qt where OpenGL is missing."""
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
    mirror: Literal["none", "left_right", "up_down", "both"] = "none"
    """Mirror the picture, for back projection or a mirror: `left_right`, `up_down` or `both`."""
    photodiode: Literal["none", "top_left", "top_right", "bottom_left", "bottom_right"] = "none"
    """The corner of a patch that lights up with each trigger, from `top_left` to `bottom_right`."""


class Sound(Settings):
    """Where a paradigm's sounds are played."""

    device: str = ""
    """The output's name, or a part of it. Left empty, it is the system's default."""
    volume: float = Field(1.0, gt=0, le=1)
    """Multiplies every sound."""
    buffer_ms: float = Field(20.0, ge=1, le=500)
    """How much sound the device is asked to hold. Raise it if sounds break up."""
    required: bool = True
    """Refuse a paradigm with sounds if the device is missing. With `false` it runs in silence."""


class Triggers(Settings):
    """Where trigger codes go."""

    kind: _TriggerKind = "simulator"
    """`simulator`, `parallel`, `serial`, `lsl`, `fieldtrip` or a plug-in's. With `none`, cues are
    placed by the fitted clock."""
    address: str = ""
    """The port (`/dev/parport0`, `0x378`, `COM3`), LSL stream name, or buffer's `HOST:PORT`."""
    pulse_ms: float = Field(10.0, ge=1, le=200)
    """How long a code stays on the lines."""
    box: Box | None = None
    """The make of a serial trigger box."""

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        if self.kind in ("parallel", "serial", "lsl", "fieldtrip") and not self.address:
            raise ValueError(f"{self.kind} triggers need an address")
        if self.kind == "serial" and self.box is None:
            raise ValueError(f"serial triggers need a box, one of {', '.join(get_args(Box))}")
        shortest = _FIXED_PULSE_MS.get(self.box or "", 0.0)
        if self.kind == "serial" and self.pulse_ms < shortest:
            raise ValueError(
                f"pulse_ms is {self.pulse_ms:g}, but the {self.box} box holds each code for "
                f"{shortest:g} ms; set at least that"
            )
        return self


class Joystick(Settings):
    """What the subject moves."""

    kind: _JoystickKind = "simulator"
    """`sdl` is a USB joystick, `channels` two analog channels, and `desk` the mouse and keyboard.
    It may also be `simulator`, `none` or a plug-in's."""
    address: str = ""
    """Where a plug-in finds its joystick."""
    name: str = ""
    """The USB joystick's name, or a part of it. May be left out when there is only one."""
    number: int | None = Field(None, ge=0)
    """Which of several joysticks of that name, counted from 0."""
    axes: tuple[NonNegativeInt, NonNegativeInt] = (0, 1)
    """The USB joystick's axes for x and y."""
    buttons: tuple[NonNegativeInt, ...] = (0, 1)
    """The buttons that count as responses. A 932 interface's third is the scanner's trigger."""
    channels: tuple[str, ...] = ()
    """The analog channels for x and y."""
    centre: tuple[float, float] = (0.0, 0.0)
    """The reading of x and y at rest: -1 to 1 from USB, volts from channels."""
    low: tuple[float, float] = (-1.0, -1.0)
    """The lowest reading of x and y."""
    high: tuple[float, float] = (1.0, 1.0)
    """The highest reading of x and y."""
    dead_zone: float = Field(0.02, ge=0, le=0.5)
    """The share of the range around the centre that reads as no movement."""
    flip_x: bool = False
    """Swap left and right."""
    flip_y: bool = False
    """Swap up and down."""

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        if self.kind == "channels" and len(self.channels) != 2:
            raise ValueError(f"channels is {list(self.channels)}; it must name two, for x and y")
        for axis, low, centre, high in zip("xy", self.low, self.centre, self.high, strict=True):
            if not low < centre < high:
                raise ValueError(
                    f"low, centre and high are {low:g}, {centre:g} and {high:g} for {axis}; they "
                    f"must rise in that order (use flip_{axis} to reverse the axis)"
                )
        return self


class Buttons(Settings):
    """The subject's button box, beside any buttons that the joystick has."""

    kind: Literal["none", "channel", "serial", "keyboard"] = "none"
    """Wired to a trigger `channel`, to a `serial` port, or typing as a USB `keyboard`."""
    channel: str = ""
    """The trigger channel that its lines are on."""
    bits: tuple[Annotated[int, Field(ge=0, le=31)], ...] = (8, 9)
    """Each button's line on that channel, counted from 0. A line may rest high or low."""
    high_at_rest: tuple[int, ...] | None = None
    """Those of `bits` whose lines rest high, or `[]` if none does. Left out, they are learnt from
    the signal."""
    port: str = ""
    """Its serial port."""
    baud: int = Field(19_200, ge=300, le=4_000_000)
    """That port's speed."""
    keys: str = "12"
    """The character that each button types or sends. If empty, a serial box sends state bytes
    with a bit for each button."""

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        needed = {"channel": "channel", "serial": "port", "keyboard": "keys"}.get(self.kind)
        if needed and not getattr(self, needed):
            raise ValueError(f'buttons of kind "{self.kind}" need {needed}')
        if stray := set(self.high_at_rest or ()) - set(self.bits):
            raise ValueError(f"high_at_rest has {min(stray)}, which is not one of bits")
        return self

    def bit_of(self, key: str) -> int:
        """The bit of the button that types `key`, or 0."""
        index = self.keys.lower().find(key.lower()) if len(key) == 1 else -1
        return 1 << index if index >= 0 else 0


class Orthosis(Settings):
    """A powered hand orthosis that follows the virtual hand."""

    kind: _OrthosisKind = "serial"
    """`serial` speaks megbci's own protocol. A plug-in may speak another."""
    port: str | None = None
    """Its serial port, or where a plug-in finds it. Leave out if there is no orthosis."""
    baud: int = Field(115_200, ge=9600, le=4_000_000)
    """The port's speed."""
    stroke_seconds: float = Field(1.0, ge=0.25, le=30)
    """The shortest time in which it may go from open to closed, or back."""
    closure_limit: float = Field(1.0, gt=0, le=1)
    """How far it closes when the virtual hand makes a fist."""
    longest_closed_seconds: float = Field(10.0, gt=0, le=600)
    """The longest that it stays over half closed. It then opens until the virtual hand does."""

    @property
    def is_present(self) -> bool:
        return bool(self.port) or self.kind != "serial"


class Rig(Settings):
    version: Literal[1] = 1
    """The version of this file's format."""
    name: str = "simulator"
    """Shown in the console and in reports."""
    source: str = "sim:vectorview"
    """`sim:HELMET`, `fieldtrip://HOST:PORT`, `lsl://NAME`, or the path of a recording."""
    authors: tuple[str, ...] = ()
    """The people named as a new study's authors."""
    mains_hz: float = Field(60.0, ge=10, le=400)
    """The frequency of the mains."""
    simulator_port: int = Field(19720, ge=1, le=65535)
    """The loopback port on which a simulator run by `megbci serve` watches the screen."""
    publish_lsl: str | None = Field(None, min_length=1)
    """Publish the control value as an LSL stream of this name, and the events as NAME-events."""
    stream: Stream = Stream()
    screen: Screen = Screen()
    sound: Sound = Sound()
    triggers: Triggers = Triggers()
    joystick: Joystick = Joystick()
    buttons: Buttons = Buttons()
    orthosis: Orthosis = Orthosis()


def source_scheme(source: str) -> str:
    """What stands before the colon of a source's address, such as `lsl`, in lower case."""
    return source.partition(":")[0].lower()


def is_simulator(source: str) -> bool:
    """Whether a source is `sim:HELMET`."""
    return source.lower().startswith("sim:")


def is_stream(source: str) -> bool:
    """Whether a source is a live stream, and not a file or the simulator."""
    return "://" in source
