"""What a recording holds, in words."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from megbci_gui.console.models.scales import clock_text

if TYPE_CHECKING:
    from megbci_gui.storage.recording import Recording
    from megbci_gui.storage.runs import StoredRun


def describe(recording: Recording, run: StoredRun | None) -> str:
    """A recording's rate, channels and events, in words."""
    from megbci_gui.storage.blinding import seen

    kinds = Counter(recording.info.get_channel_types())
    labels = Counter(event.label for event in recording.events)
    lines = [
        f"{clock_text(recording.n_samples / recording.sfreq)} at {recording.sfreq:g} Hz"
        + (", simulated" if recording.simulated else ""),
        "Channels: " + ", ".join(f"{n} {kind}" for kind, n in kinds.most_common()),
        "Events: " + (", ".join(f"{n} {name}" for name, n in labels.most_common(12)) or "none"),
    ]
    if bads := recording.info["bads"]:
        lines.append(f"Bad: {', '.join(bads)}")
    if run is not None:
        run = seen(run)
        lines.insert(0, f"{run.header.loop.capitalize()} loop, {run.footer.ending}")
        if run.header.sham is not None:
            lines.append("The feedback was sham.")
        if run.header.is_transfer:
            lines.append("A transfer run: the subject saw no feedback.")
        if (result := run.footer.result) is not None:
            lines += [f"Result: {result.headline}", *result.details()]
    return "\n".join([*lines, *recording.notices])


def event_rows(recording: Recording) -> list[tuple[str, str]]:
    """Each event's time in seconds, and its label with any text."""
    return [
        (
            f"{event.sample / recording.sfreq:.2f}",
            f"{event.label}: {event.text}" if event.text else event.label,
        )
        for event in recording.events
    ]
