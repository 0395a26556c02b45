"""The options of a simulated source, as in `sim:ctf275,effect=0`."""

from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field, ValidationError, field_validator

from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.settings import Settings

Helmet = Literal["vectorview", "ctf275", "ctf151", "magnes248"]
HELMETS: tuple[Helmet, ...] = get_args(Helmet)

Bit = Annotated[int, Field(ge=0, le=7)]


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("each span must stop after it starts")
    return span


Time = Annotated[float, Field(ge=0, le=1e6)]
Spans = tuple[Annotated[tuple[Time, Time], AfterValidator(_rising)], ...]
_SPANS = (
    *("eyes_closed", "drowsy", "beta_burst", "muscle"),
    *("gain_drop", "left_gain_drop", "head_out", "coil_jump"),
    *("coils_off", "loose_coil", "stopped"),
)


class Options(Settings):
    """What may follow the helmet. Trigger bits count from 0. Bits and times are joined by `+`."""

    effect: float = Field(1.0, ge=0, le=10)
    """Scales all that the task does to the MEG channels; 0 leaves no trace of it."""
    block: int = Field(29, ge=1, le=10_000)
    """Samples in a block."""
    trigger_delay: float = Field(0.0, ge=0, le=2000)
    """Milliseconds from writing a code to its arrival on the trigger channel."""
    light_delay: float = Field(0.0, ge=0, le=2000)
    """Milliseconds from a flip to its light, for the photodiode and for the person."""
    stream_delay: float = Field(0.0, ge=0, le=5000)
    """Milliseconds from a block's last sample until it can be read."""
    stuck_high: tuple[Bit, ...] = ()
    """Trigger bits that always read 1."""
    stuck_low: tuple[Bit, ...] = ()
    """Trigger bits that always read 0."""
    swapped: tuple[Bit, Bit] | None = None
    """Two trigger bits whose wires are crossed."""
    head_shift: float = Field(0.0, ge=-15, le=15)
    """Millimetres by which the head slides to the right."""
    head_shift_at: float = Field(0.0, ge=0, le=1e6)
    """Seconds from the first sample until it does; at 0 the header has the new position."""

    head_nod: float = Field(0.0, ge=-10, le=10)
    """Degrees by which the nose slowly drops, from `head_shift_at` on."""
    head_turn: float = Field(0.0, ge=-10, le=10)
    """Degrees by which it slowly turns to the left."""
    head_sink: float = Field(0.0, ge=0, le=20)
    """Millimetres by which the head slowly sinks."""
    head_seconds: float = Field(20.0, gt=0, le=1e5)
    """How long those three movements take."""
    hpi: bool = False
    """On `vectorview`, run four head coils, under a live header that says nothing of them."""
    person: int = Field(0, ge=0, le=10**6)
    """Another person, with other sources, rhythms and strength. One in five has little signal."""
    day: int = Field(0, ge=0, le=10**6)
    """Another day, with another head position, noise and baseline."""
    practice: float = Field(0.0, ge=0, le=1e6)
    """Minutes of true feedback so far. A session adds those that the study holds."""
    visual_feedback: float = Field(0.0, ge=0, le=10)
    """How strongly the visual cortex follows the moving hand or cursor, whatever `effect` is."""
    hearing: float | None = Field(None, ge=0, le=10)
    """How strongly the auditory cortex answers sounds. Left out, it is `effect`."""
    keyboard: bool = False
    """The person at the keyboard is the subject: the brain follows their keys and mouse."""
    empty: bool = False
    """Nobody is inside."""

    eyes_closed: Spans = ()
    """Spans of seconds in which alpha and mu are tripled."""
    drowsy: Spans = ()
    """Spans over which alpha, mu and beta fade and return, while theta swells."""
    beta_burst: Spans = ()
    """Spans in which beta is doubled."""
    muscle: Spans = ()
    """Spans with 1 pT of muscle noise from 20 to 200 Hz."""
    cough: tuple[Time, ...] = ()
    """Times of coughs: muscle noise, and a jerk of the head."""
    gain_drop: Spans = ()
    """Spans in which all sensors have `dropped_gain`."""
    left_gain_drop: Spans = ()
    """Spans in which the left sensors have `dropped_gain`."""
    dropped_gain: float = Field(0.5, ge=0, le=10)
    """The sensors' gain in those spans."""
    head_out: Spans = ()
    """Spans in which the head is out of the helmet."""
    coil_jump: Spans = ()
    """Spans in which the head's position reads 15 mm too far right."""
    coils_off: Spans = ()
    """Spans in which the head coils are off."""
    loose_coil: Spans = ()
    """Spans in which one head coil has slipped forward by 15 mm."""
    stopped: Spans = ()
    """Spans in which the measurement is stopped. A new one begins after each."""

    @property
    def is_disturbed(self) -> bool:
        return any(getattr(self, name) for name in (*_SPANS, "cough"))

    @property
    def learns(self) -> bool:
        return bool({"person", "day", "practice"} & self.model_fields_set)

    @field_validator("stuck_high", "stuck_low", "swapped", "cough", mode="before")
    @classmethod
    def _split_list(cls, value: object) -> object:
        return value.split("+") if isinstance(value, str) else value

    @field_validator(*_SPANS, mode="before")
    @classmethod
    def _split_spans(cls, value: object) -> object:
        return [span.split("-") for span in value.split("+")] if isinstance(value, str) else value


def parse_spec(spec: str) -> tuple[Helmet, Options]:
    """The helmet and options that a source such as `sim:ctf275,effect=0` names."""
    scheme, _, rest = spec.partition(":")
    if scheme.strip().lower() != "sim":
        raise MegbciError(f"{spec} is not a simulator; write one as sim:vectorview,effect=1.")
    name, *pairs = (part.strip() for part in rest.split(","))
    helmet = next((helmet for helmet in HELMETS if helmet == name.lower()), None)
    if helmet is None:
        raise MegbciError(f"{spec}: there is no helmet {name!r}. {suggest(name, HELMETS)}")
    return helmet, _validate(spec, _split_pairs(spec, pairs))


def is_keyboard_subject(source: str) -> bool:
    """Whether a source is a simulator whose brain follows the person at the keyboard."""
    try:
        return parse_spec(source)[1].keyboard
    except MegbciError:
        return False


def _split_pairs(spec: str, pairs: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in filter(None, pairs):
        key, _, value = (part.strip() for part in pair.lower().partition("="))
        if key not in Options.model_fields:
            advice = suggest(key, Options.model_fields)
            raise MegbciError(f"{spec}: the simulator has no option {key!r}. {advice}")
        if not value:
            raise MegbciError(f"{spec}: {key} has no value; write it as {key}=VALUE.")
        if key in values:
            raise MegbciError(f"{spec}: {key} is given twice; keep one.")
        values[key] = value
    return values


def _validate(spec: str, values: dict[str, str]) -> Options:
    try:
        options = Options.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        rule = problem["msg"].replace("Input should", "it must")
        if key in _SPANS:
            rule = "it must be rising spans of seconds, as in 20-35 or 20-35+60-70"
        elif problem["type"] in ("missing", "too_long"):
            rule = "it must be two bits, as in 0+3"
        meaning = Options.model_fields[key].description
        raise MegbciError(f"{spec}: {key} is {values[key]}; {rule}. ({meaning})") from None
    if both := set(options.stuck_high) & set(options.stuck_low):
        raise MegbciError(f"{spec}: bit {min(both)} is stuck both high and low; choose one.")
    if options.hpi and options.coil_jump:
        raise MegbciError(f"{spec}: with hpi no position is sent, so none can jump; choose one.")
    if options.swapped and len(set(options.swapped)) == 1:
        raise MegbciError(f"{spec}: swapped is {values['swapped']}; name two different bits.")
    return options
