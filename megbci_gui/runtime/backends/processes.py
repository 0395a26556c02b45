"""The engine and the presenter as two processes, seen from the session."""

import multiprocessing
import time
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from typing import Protocol

from megbci_gui.runtime import messages
from megbci_gui.runtime.backends.loops import run_engine, run_presenter
from megbci_gui.runtime.processes import Mailbox, start_child
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.shared_control import SharedControl

_EXIT_SECONDS = 20.0


class Backend(Protocol):
    """Where an engine and a presenter run."""

    def now(self) -> float:
        """The backend's clock, in seconds."""

    def tell_engine(self, order: messages.EngineOrder) -> None:
        """Send an order to the engine, without waiting."""

    def tell_presenter(self, order: messages.PresenterOrder) -> None:
        """Send an order to the presenter, without waiting."""

    def poll(self) -> list[messages.Reply]:
        """The replies that have come."""

    def close(self) -> list[messages.Reply]:
        """Stop what is running, close its journal, and return the last replies."""


@dataclass
class _Child:
    name: str
    process: BaseProcess
    mailbox: Mailbox
    started: bool = False
    failed: bool = False


class ProcessBackend:
    def __init__(self, plan: Plan) -> None:
        self._rig = plan.rig
        self._shared = SharedControl()  # Held here, or its memory would be handed out again.
        self._children: dict[str, _Child] = {}
        wanted = {"engine": run_engine} | ({"presenter": run_presenter} if plan.has_screen else {})
        for (name, loop), to_peer in zip(wanted.items(), multiprocessing.Pipe(), strict=False):
            ours, theirs = multiprocessing.Pipe()
            process = start_child(f"megbci {name}", loop, plan, self._shared, theirs, to_peer)
            # A process learns of another's death by its pipe, so only one may hold each end.
            theirs.close()
            to_peer.close()
            self._children[name] = _Child(name, process, Mailbox(ours))

    def now(self) -> float:
        return time.perf_counter()

    def tell_engine(self, order: messages.EngineOrder) -> None:
        self._children["engine"].mailbox.send(order)

    def tell_presenter(self, order: messages.PresenterOrder) -> None:
        if presenter := self._children.get("presenter"):
            presenter.mailbox.send(order)

    def poll(self) -> list[messages.Reply]:
        """The replies that have come, and a failure for a process that has died."""
        replies = self._receive()
        for child in self._children.values():
            if child.mailbox.hung_up and not child.failed:
                child.failed = True
                replies.append(messages.Failed(f"The {child.name} has stopped.", crashed=True))
        return replies

    def close(self) -> list[messages.Reply]:
        """Dismiss both processes, and wait for them to end their work."""
        for child in self._children.values():
            child.mailbox.dismiss()
            if not child.started:  # It may be waiting on a stream, and has nothing to save.
                child.process.kill()
        replies = []
        deadline = time.perf_counter() + _EXIT_SECONDS
        # The presenter first, so that the subject is safe before the engine is waited for.
        for child in reversed(self._children.values()):
            while child.process.is_alive() and time.perf_counter() < deadline:
                replies += self._receive()
                child.process.join(0.02)
            child.process.kill()
            child.process.join()
            if child.name == "presenter" and child.process.exitcode:
                from megbci_gui.runtime.presenter.hardware import make_safe

                make_safe(self._rig)
        replies += self._receive()
        for child in self._children.values():
            child.mailbox.close()
        return replies

    def _receive(self) -> list[messages.Reply]:
        replies = []
        for child in self._children.values():
            for reply in child.mailbox.receive():
                child.started |= isinstance(reply, messages.Connected | messages.PresenterReady)
                child.failed |= isinstance(reply, messages.Failed)
                replies.append(reply)
        return replies
