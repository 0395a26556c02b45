"""Events on the sample clock, and the labels that have a fixed meaning.

A trial's events share its number. The one labelled with the trial's class (`grasp`, `left`,
`RYES`, `draw`) is its cue; the others use the labels below.
"""

from dataclasses import dataclass, field
from typing import Literal

GO = "go"
ONSET = "onset"
OFFSET = "offset"
HIT = "hit"
MISS = "miss"
HAND_CLOSED = "hand_closed"  # The hand on the screen passed half closed during a grasp cue.
REWARD = "reward_given"
FORCED_OPEN = "forced_open"  # The hand stayed closed through too much cued rest.
EMG_OVER_LIMIT = "emg_over_limit"  # The hand moved in an imagined trial.
# A trial that holds one of these is left out of training and of offline scores.
SPOILING_LABELS = frozenset({"overshoot", "timeout", "early", "catch", "aborted"})

GAP = "gap"
NOTE = "note"
PAUSE = "pause"
RESUME = "resume"
BREAK = "run_break"  # planned, unlike a pause

# From here the head is where `text` says: the first three rows of the device-to-head transform.
HEAD = "head_position"
# From here, until the next position, the head is not followed. `text` says why.
HEAD_LOST = "head_lost"
HEAD_LABELS = frozenset({HEAD, HEAD_LOST})
# From here the hand's threshold knows of the finished trial that `text` names.
THRESHOLD = "threshold_update"
# These are logged at the next sample to come, so that they act at the same one in a replay.
DECODER_LABELS = HEAD_LABELS | {THRESHOLD}
Origin = Literal["trigger", "clock", "marker", "file"]


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened at a sample, counted from the first stored one.

    `origin` says where the sample came from: the scanner's trigger channel, the fitted clock,
    a marker sent with the stream, or an external file's annotations. A gap stands at the first
    sample after the break. `aliases` are other names for it, from the columns of a table.
    """

    sample: int
    label: str
    duration: int = 0  # in samples
    code: int = 0
    trial: int | None = None
    origin: Origin = "file"
    text: str = ""
    aliases: tuple[str, ...] = field(default=(), compare=False)
