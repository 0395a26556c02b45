"""The main loops of the two real-time processes.

Each imports its own libraries, so that neither pays for the other's. Each ends its work safely
when told to, on SIGTERM, and when the process at the other end of a pipe has gone.
"""

import gc
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from threadpoolctl import threadpool_limits

from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime import messages
from megbci_gui.runtime.messages import Alert, ScreenView, Status, ViewData
from megbci_gui.runtime.processes import Mailbox, collector_paused, stop_on_signals
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.shared_control import SharedControl

if TYPE_CHECKING:
    from megbci_gui.display.screen import Display
    from megbci_gui.runtime.engine.engine import Engine
    from megbci_gui.sources.base import Source

_READ_SECONDS = 0.05
_NICENESS = -5
_PRESENTER_PATIENCE_SECONDS = 3.0


def run_engine(
    plan: Plan, shared: SharedControl, to_console: Connection, to_presenter: Connection
) -> None:
    """Read, decode and record the stream until dismissed."""
    with _serving(to_console, to_presenter) as (console, presenter, stop):
        with collector_paused():
            from megbci_gui.runtime.engine.engine import Engine
            from megbci_gui.runtime.sources import describe, open_source
            from megbci_gui.storage.export import export_run

        journals: list[Path] = []

        def reply(message: messages.Reply) -> None:
            if isinstance(message, messages.RunStarted):
                journals.append(message.journal)
            console.send(message)

        with closing(open_source(plan.rig, plan.seed or 0)) as source:
            connected = describe(source, plan.rig)
            triggers = connected.sends_triggers
            now = time.perf_counter()
            engine = Engine(source.info, plan.rig, shared, reply, triggers, now, threaded=True)
            console.send(connected)
            _enter_real_time()
            try:
                _pump(engine, source, console, presenter if plan.paradigm else None, stop)
            except MegbciError as error:
                engine.close_run(messages.TaskEnded("interrupted"), str(error))
                raise
            finally:
                engine.close_run(messages.TaskEnded("interrupted"))
        if console.hung_up and journals and journals[-1].exists():
            export_run(journals[-1])  # Nobody else is left to do it.


def _pump(
    engine: "Engine",
    source: "Source",
    console: Mailbox,
    presenter: Mailbox | None,
    stop: threading.Event,
) -> None:
    give_up_at: float | None = None
    while engine.recording or give_up_at is None:
        try:
            block = source.read(_READ_SECONDS)
        except EOFError as error:
            _deliver(engine, console, presenter)
            console.send(engine.run_out_of_samples(error))
            return
        now = time.perf_counter()
        engine.step(block, now)
        _deliver(engine, console, presenter)
        if presenter and presenter.hung_up:
            engine.handle(messages.TaskEnded("interrupted"), now)
        if give_up_at is None and (stop.is_set() or console.hung_up or console.dismissed):
            # The presenter ends a run with a task, so that its last trial is marked.
            give_up_at = now + (_PRESENTER_PATIENCE_SECONDS if presenter else 0)
        if give_up_at is not None and now >= give_up_at:
            engine.handle(messages.TaskEnded("interrupted" if presenter else "stopped"), now)


def _deliver(engine: "Engine", *mailboxes: Mailbox | None) -> None:
    for mailbox in filter(None, mailboxes):
        for order in mailbox.receive():
            engine.handle(order, time.perf_counter())


def run_presenter(
    plan: Plan, shared: SharedControl, to_console: Connection, to_engine: Connection
) -> None:
    """Show the tasks' frames until dismissed."""
    with _serving(to_console, to_engine) as (console, engine, stop), ExitStack() as exits:
        import scipy.stats  # noqa: F401  Scores need it, and importing it later would drop frames.

        from megbci_gui.devices.triggers import Pulser
        from megbci_gui.runtime.presenter.hardware import Hardware
        from megbci_gui.runtime.presenter.presenter import Presenter
        from megbci_gui.simulation.link import SimulatorLink

        rig = plan.rig
        screen = partial(_open_screen, plan, console, exits)
        hardware = Hardware(rig, screen, exits, plan.outputs, plan.clips(), is_audible=True)
        presenter = Presenter(hardware, rig.screen, plan.look, shared, engine.send, console.send)
        if hardware.silence:
            console.send(hardware.silence)
        console.send(messages.PresenterReady())
        _enter_real_time()
        leaving = False
        while not leaving:
            hardware.wait_for_frame()
            for order in console.receive():
                if isinstance(order, messages.FollowSimulator):
                    link = SimulatorLink(order.port)
                    cable = exits.enter_context(closing(Pulser(link, rig.triggers.pulse_ms)))
                    hardware.seat(link, cable)
                else:
                    presenter.handle(order)
            if leaving := stop.is_set() or console.hung_up or console.dismissed:
                presenter.handle(messages.Stop())
            presenter.frame(time.perf_counter())


def _open_screen(plan: Plan, console: Mailbox, exits: ExitStack) -> "Display":
    from megbci_gui.display.screen import open_screen
    from megbci_gui.runtime.presenter.hardware import NoScreen

    if plan.headless:
        return NoScreen(plan.rig.screen.refresh_hz)
    screen = exits.enter_context(closing(open_screen(plan.rig.screen, plan.pictures)))
    if screen.notice:
        console.send(Alert("warning", screen.notice))
    return screen


@contextmanager
def _serving(
    to_console: Connection, to_peer: Connection
) -> Iterator[tuple[Mailbox, Mailbox, threading.Event]]:
    """Mailboxes for both pipes. An error goes to the console, and never to the subject."""
    console, peer = Mailbox(to_console, (ViewData, ScreenView, Status)), Mailbox(to_peer)
    with stop_on_signals() as stop, closing(console), closing(peer):
        try:
            yield console, peer, stop
        except MegbciError as error:
            console.send(messages.Failed(str(error)))
        except Exception as error:
            with suppress(OSError):
                traceback.print_exc()
            console.send(
                messages.Failed(f"An unexpected error: {error!r}", True, traceback.format_exc())
            )


def _enter_real_time() -> None:
    threadpool_limits(1)
    with suppress(psutil.AccessDenied):  # Linux and macOS allow it only if the limits say so.
        psutil.Process().nice(psutil.HIGH_PRIORITY_CLASS if sys.platform == "win32" else _NICENESS)
    # A helper thread may otherwise keep the interpreter for 5 ms at a time.
    sys.setswitchinterval(0.0003)
    # The libraries' objects live for ever; a full collection of them would drop frames.
    gc.freeze()
