"""A session's hold on its engine and its presenter."""

import numpy as np

from megbci_gui.core.types import FloatArray
from megbci_gui.runtime import messages
from megbci_gui.runtime.backends.processes import Backend, ProcessBackend
from megbci_gui.runtime.backends.virtual import VirtualBackend
from megbci_gui.runtime.session.orders import with_simulated_past
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.tasks.guide import HeadOffset
from megbci_gui.tasks.pages import PageWords


class RigLink:
    """Orders that are given once it is closed go nowhere."""

    def __init__(self, plan: Plan) -> None:
        self.connected: messages.Connected | None = None
        self.guide: HeadOffset | None = None  # while the head is being guided
        self._guide_target: FloatArray | None = None
        self._words = plan.paradigm.page_words if plan.paradigm else PageWords()
        self._presenter_ready = not plan.has_screen
        kind = VirtualBackend if plan.fast else ProcessBackend
        self._backend: Backend | None = kind(with_simulated_past(plan))

    @property
    def is_open(self) -> bool:
        return self._backend is not None

    @property
    def ready(self) -> bool:
        return self.is_open and self.connected is not None and self._presenter_ready

    def tell_engine(self, order: messages.EngineOrder) -> None:
        """Send the engine an order."""
        if self._backend:
            self._backend.tell_engine(order)

    def tell_presenter(self, order: messages.PresenterOrder) -> None:
        """Send the presenter an order."""
        if self._backend:
            self._backend.tell_presenter(order)

    def note(self, text: str) -> None:
        """Put a note into the run under way."""
        if self._backend:
            self._backend.tell_engine(messages.Note(text, self._backend.now()))

    def guide_to(self, position: FloatArray | None) -> None:
        """Between steps, guide the head to this 4 x 4 device-to-head transform; None stops."""
        self._guide_target, self.guide = position, None
        if position is None:
            self.tell_presenter(messages.ShowIdle(None))

    def poll(self) -> list[messages.Reply]:
        """The replies since the last call."""
        replies = self._backend.poll() if self._backend else []
        for reply in replies:
            match reply:
                case messages.Connected():
                    self.connected = reply
                    if reply.simulator_port is not None:
                        self.tell_presenter(messages.FollowSimulator(reply.simulator_port))
                case messages.PresenterReady():
                    self._presenter_ready = True
                case messages.Status() if reply.head and self._guide_target is not None:
                    head = np.reshape(reply.head, (4, 4))
                    self.guide = HeadOffset.between(head, self._guide_target)
                    self.tell_presenter(messages.ShowIdle(self.guide.scene(self._words)))
                case messages.Status(head=None) if self.guide:
                    # An arrow that no longer answers would lead the subject ever further.
                    self.guide_to(None)
        return replies

    def close(self) -> list[messages.Reply]:
        """Stop any run, end the processes, and return their last replies."""
        backend, self._backend = self._backend, None
        return backend.close() if backend else []
