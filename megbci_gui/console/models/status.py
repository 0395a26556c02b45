"""The rig's state in a few words, each with how much it should worry the experimenter."""

from dataclasses import dataclass

from megbci_gui.console.models.scales import clock_text
from megbci_gui.runtime.messages import Status

NAMES = (
    "Stream",
    "Recording",
    "Triggers",
    "Delay",
    "Feedback age",
    "Dropped frames",
    "Head",
    "Disk",
)

_SLOW_MS = 100.0
_LOW_DISK_BYTES = 5e9  # About an hour of 306 channels at 1 kHz.


@dataclass(frozen=True, slots=True)
class Reading:
    text: str
    tone: str = "idle"


_UNKNOWN = Reading("–")


def readings(status: Status | None, head_limit_mm: float) -> dict[str, Reading]:
    """A reading for each of `NAMES`. The status is None when no rig is connected."""
    if status is None:
        return dict.fromkeys(NAMES, _UNKNOWN) | {"Stream": Reading("not connected")}
    free = status.disk_free_bytes
    head = "{:.1f} mm from decoder" if status.head_from_decoder else "moved {:.1f} mm"
    values = (
        _stream(status),
        Reading(clock_text(status.recorded_seconds), "good")
        if status.recording
        else Reading("off"),
        _triggers(status),
        _measure(status.delay_ms, "{:.0f} ms", _SLOW_MS),
        _measure(status.feedback_age_ms, "{:.0f} ms", _SLOW_MS),
        _measure(status.dropped_frames, "{}", 0),
        Reading("not followed", "warning")
        if status.head_lost
        else _measure(status.head_moved_mm, head, head_limit_mm),
        _UNKNOWN
        if free is None
        else Reading(f"{free / 1e9:.1f} GB free", "warning" if free < _LOW_DISK_BYTES else "good"),
    )
    return dict(zip(NAMES, values, strict=True))


def _stream(status: Status) -> Reading:
    if not status.streaming:
        return Reading("no data", "error")
    return Reading(status.no_signal, "error") if status.no_signal else Reading("live", "good")


def _measure(value: float | None, form: str, limit: float) -> Reading:
    if value is None:
        return _UNKNOWN
    return Reading(form.format(value), "warning" if value > limit else "good")


def _triggers(status: Status) -> Reading:
    sent, seen = status.triggers_sent, status.triggers_seen
    if seen is None or sent == 0:
        return Reading(f"{sent} sent")
    # The newest one may still be on its way back.
    return Reading(f"{seen} of {sent} seen", "good" if sent - seen <= 1 else "error")
