"""Take a session through its steps with nobody at the console."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from megbci_gui.core.types import Progress, no_progress
from megbci_gui.runtime.messages import Alert
from megbci_gui.runtime.processes import stop_on_signals
from megbci_gui.runtime.session.plan import Plan, Summary
from megbci_gui.runtime.session.session import Session

STOPPED = "Stopped before the end. What was recorded is saved."
_POLL_SECONDS = 0.02
_RETRY_SECONDS = 2.0


def run_unattended(
    plan: Plan, progress: Progress = no_progress, alert: Callable[[Alert], None] = lambda _: None
) -> Summary:
    """Run every step in turn. Ctrl-C, SIGTERM and faults end it early, with the run saved."""
    with stop_on_signals() as stop, closing(Session(plan)) as session:
        resume_due = 0.0
        while not (failure := STOPPED if stop.is_set() else session.fault):
            if session.orthosis_fault:  # Nobody is here to see that the hand is safe.
                failure = f"{session.orthosis_fault} The run is stopped and saved."
                break
            if session.prompt and session.prompt.is_overdue:
                session.go_on()
            if session.saving and session.can_start(session.next_step):
                session.start()
            elif session.current is not None:
                state = session.steps[session.current]
                progress(state.progress, state.title + (": saving" * (state.state == "saving")))
                # A device's fault paused it; it pauses again at once unless the device is back.
                if state.state == "paused" and time.monotonic() > resume_due:
                    resume_due = time.monotonic() + _RETRY_SECONDS
                    session.resume()
            elif session.working:
                progress(0.0, "Writing the report")
            elif session.next_step is None or "stopped" in [step.state for step in session.steps]:
                break
            elif session.ready:
                session.start()
            if session.working or not plan.fast:
                time.sleep(_POLL_SECONDS)
            for update in session.poll():
                # The caller gets a failure in the summary, and should not hear it twice.
                if isinstance(update, Alert) and update.text != session.fault:
                    alert(update)
    return replace(session.summary(), failure=failure or None)
