"""The same engine and presenter in one process, on a clock that waits for nothing."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack

import mne
from threadpoolctl import threadpool_limits

from megbci_gui.config.rig import is_simulator, is_stream
from megbci_gui.core.channels import is_simulated
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point
from megbci_gui.runtime import messages
from megbci_gui.runtime.engine.engine import Engine
from megbci_gui.runtime.presenter.hardware import Hardware
from megbci_gui.runtime.presenter.presenter import Presenter
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.shared_control import SharedControl
from megbci_gui.runtime.sources import find_simulated_coils, open_file, sends_triggers
from megbci_gui.simulation.mind import Briefing
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.sources.base import Block
from megbci_gui.tasks.scene import Scene

_POLL_SECONDS = 0.25
_DRAWING_SECONDS = 0.004  # from reading a frame's inputs to its flip


class _VirtualScreen:
    """Each flip moves the clock on by one refresh."""

    def __init__(self, refresh_hz: float) -> None:
        self.now = 0.0
        self._refresh_hz = refresh_hz
        self._flips = 0

    def wait(self) -> None:
        self.now = (self._flips + 1) / self._refresh_hz - _DRAWING_SECONDS

    def show(self, scene: Scene, patch: bool, on_flip: Callable[[], None]) -> float:
        self._flips += 1
        self.now = self._flips / self._refresh_hz
        on_flip()
        return self.now

    def desk(self) -> tuple[Point, int]:
        return (0.0, 0.0), 0

    def typed(self) -> str:
        return ""


class _VirtualLink:
    """A simulator's person and trigger cable, on the virtual clock."""

    error = None

    def __init__(self, simulator: Simulator, screen: _VirtualScreen, pulse_ms: float) -> None:
        self._simulator = simulator
        self._screen = screen
        self._pulse_seconds = pulse_ms / 1e3
        self._levels: deque[tuple[float, int]] = deque()
        self._lines_free = 0.0

    def hear(self, briefing: Briefing) -> None:
        self._simulator.hear(briefing)

    def play(self, time: float, seconds: float, pitch_hz: float) -> None:
        self._simulator.play(time, seconds, pitch_hz)

    def use_desk(self, position: Point, buttons: int) -> None:
        """Nobody can keep up with a virtual clock."""

    def send(self, code: int) -> None:
        start = max(self._screen.now, self._lines_free)
        self._levels += [(start, code), (start + self._pulse_seconds, 0)]
        self._lines_free = start + 1.5 * self._pulse_seconds

    def show(self, time: float, scene: Scene, patch: bool) -> None:
        while self._levels and self._levels[0][0] <= time:
            self._simulator.set_trigger(*self._levels.popleft())
        self._simulator.show(time, scene, patch)

    def joystick(self) -> tuple[Point, int]:
        return self._simulator.joystick(self._screen.now)


class VirtualBackend:
    """A `Backend` on which each `poll` lives through a quarter of a second."""

    def __init__(self, plan: Plan) -> None:
        rig = plan.rig
        self._screen = _VirtualScreen(rig.screen.refresh_hz)
        self._read: Callable[[float], Block | None]
        self._replies: list[messages.Reply] = []
        self._ended = False
        link = None
        # So that a recording of a file starts at the file's first sample.
        self._waits_for_run = plan.paradigm is None and not is_simulator(rig.source)
        if is_simulator(rig.source):
            simulator = Simulator(rig.source, plan.seed or 0, rig.mains_hz)
            link = _VirtualLink(simulator, self._screen, rig.triggers.pulse_ms)
            info, self._read = simulator.info, simulator.read
            find_simulated_coils(info, rig, plan.seed or 0)
        elif is_stream(rig.source):
            raise MegbciError(f"{rig.source} is live, so it cannot be hurried. Leave out --fast.")
        else:
            file = open_file(rig)
            info, self._read = file.info, file.read_until
        shared, triggers = SharedControl(), sends_triggers(rig, link is not None)
        self._engine = Engine(info, rig, shared, self._replies.append, triggers, 0.0)
        with ExitStack() as exits:
            hardware = Hardware(
                rig, lambda: self._screen, exits, plan.outputs, plan.clips(), is_audible=False
            )
            # For all its life, since jobs in other threads set these too, and put them back.
            exits.enter_context(threadpool_limits(1))
            exits.enter_context(mne.use_log_level("error"))
            self._exits = exits.pop_all()
        if link:
            hardware.seat(link, link)
        self._presenter = Presenter(
            hardware,
            rig.screen,
            plan.look,
            shared,
            lambda order: self._engine.handle(order, self.now()),
            self._replies.append,
        )
        connected = messages.Connected(info, is_simulated(info), triggers)
        self._replies += [connected, messages.PresenterReady()]

    def now(self) -> float:
        return self._screen.now

    def tell_engine(self, order: messages.EngineOrder) -> None:
        self._engine.handle(order, self.now())

    def tell_presenter(self, order: messages.PresenterOrder) -> None:
        self._presenter.handle(order)

    def poll(self) -> list[messages.Reply]:
        """Live a little virtual time, and return the replies."""
        if self._waits_for_run and not self._engine.recording:
            return self._take_replies()
        until = self.now() + _POLL_SECONDS
        self._live(lambda: self.now() < until)
        return self._take_replies()

    def close(self) -> list[messages.Reply]:
        """Stop the task and close the run."""
        with self._exits:
            if self._presenter.busy:
                self.tell_presenter(messages.Stop())
                self._live(lambda: self._presenter.busy)
            self.tell_engine(messages.Stop())
            self._live(lambda: self._engine.recording)
        return self._take_replies()

    def _live(self, going: Callable[[], bool]) -> None:
        while not self._ended and going():
            self._screen.wait()
            try:
                self._engine.step(self._read(self.now()), self.now())
            except EOFError as error:
                self._ended = True
                self._replies.append(self._engine.run_out_of_samples(error))
            else:
                self._presenter.frame(self.now())

    def _take_replies(self) -> list[messages.Reply]:
        replies = self._replies[:]
        self._replies.clear()
        return replies
