"""The presenter: steps a task once a frame, shows its scene and sends its triggers."""

from collections.abc import Callable
from dataclasses import dataclass

from megbci_gui.config.paradigm import make_task
from megbci_gui.config.rig import Screen
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.events import PAUSE, RESUME
from megbci_gui.core.types import Loop
from megbci_gui.runtime import messages
from megbci_gui.runtime.messages import ScreenView
from megbci_gui.runtime.presenter.hardware import Hardware
from megbci_gui.runtime.presenter.pages import make_page
from megbci_gui.runtime.presenter.sham import Yoke
from megbci_gui.runtime.shared_control import SharedControl
from megbci_gui.simulation.mind import ANSWERING, make_briefing
from megbci_gui.tasks.base import Inputs, Task, TaskEvent
from megbci_gui.tasks.pages import Page
from megbci_gui.tasks.rating import Rating
from megbci_gui.tasks.scene import Circle, HandPicture
from megbci_gui.tasks.scripted import IDLE
from megbci_gui.tasks.staging import Look, StagedTask

_MIRROR_SECONDS = 0.04


@dataclass
class _Showing:
    order: messages.StartTask
    task: Task
    codes: dict[str, int]
    feedback_settings: FeedbackSettings
    paused: bool
    yoke: Yoke | None
    page: Page | None  # what the task stages, if it is no run
    is_transfer: bool
    is_delayed: bool
    n_answers: int = 0  # that the session has been told of
    started: float | None = None
    was_paused: bool = False
    stopping: bool = False


class Presenter:
    """Owns no clock: its caller calls `frame` once per refresh. `tell_engine` and `reply` must
    never wait."""

    def __init__(
        self,
        hardware: Hardware,
        screen: Screen,
        look: Look,
        shared: SharedControl,
        tell_engine: Callable[[messages.EngineOrder], None],
        reply: Callable[[messages.Reply], None],
    ) -> None:
        self._hardware = hardware
        self._screen = screen
        self._look = look
        self._shared = shared
        self._tell_engine = tell_engine
        self._reply = reply
        self._showing: _Showing | None = None
        self._idle = look.applied(IDLE)
        self._flip: float | None = None
        self._mirror_due = 0.0

    @property
    def busy(self) -> bool:
        return self._showing is not None

    def handle(self, order: messages.PresenterOrder) -> None:
        """Carry out an order from the session."""
        match order:
            case messages.StartTask():
                self._start(order)
            case messages.SetPaused(paused) if self._showing:
                self._showing.paused = paused
            case FeedbackSettings() if self._showing:
                self._showing.feedback_settings = order
            case messages.ShowIdle(scene):
                self._idle = self._look.applied(scene or IDLE)
                if not self._showing:
                    self._reply(ScreenView(self._idle))
            case messages.KeyPressed(key):
                self._hardware.press(key)
            case messages.KeysHeld(buttons):
                self._hardware.held_in_console = buttons
            case messages.Entry(step, number, option) if self._showing:
                if self._showing.page and self._showing.order.step == step:
                    self._showing.page.enter(number, option)
            case messages.Stop() if self._showing:
                self._showing.stopping = True

    def frame(self, now: float) -> None:
        """Read the control value and the inputs, step the task, and show its scene."""
        state = self._shared.read()
        joystick, buttons = self._hardware.read_inputs(state.joystick, state.buttons)
        for key in self._hardware.experimenter_keys:
            self._reply(messages.ExperimenterKey(key))
        for alert in self._hardware.take_alerts():  # The engine stores them with the run.
            self._tell_engine(alert)
        if (showing := self._showing) is None:
            self._flip = self._hardware.show(self._idle, (), None)
            self._hardware.publish(None, None, None, ())
            return
        if showing.started is None:
            showing.started = now
        if not showing.paused and (fault := self._hardware.fault):
            showing.paused = True
            self._reply(messages.PausedByFault(fault, self._hardware.orthosis_failed))
        control = state.control_at(now) if showing.order.output_type else None
        # To a task, stopping is a pause: it aborts the trial under way.
        paused = showing.paused or showing.stopping
        time, feedback_settings = now - showing.started, showing.feedback_settings
        if feedback_settings.fade_trials:
            feedback_settings = feedback_settings.after(showing.task.progress().trials_done)
        if showing.is_transfer and feedback_settings.assistance:  # Its hits must be the subject's.
            feedback_settings = feedback_settings.model_copy(update={"assistance": 0.0})
        sham = showing.yoke.values(time) if showing.yoke and control else None
        inputs = Inputs(time, joystick, buttons, control, feedback_settings, paused, sham)
        if paused and not showing.was_paused:
            self._hardware.hush()
        self._show(showing, inputs, has_stream=now <= state.good_until)
        if showing.stopping or showing.task.finished:
            self._finish(showing)

    def _start(self, order: messages.StartTask) -> None:
        paradigm = order.paradigm.for_step(order.step)
        loop: Loop = "closed" if order.output_type else "open"
        briefing = make_briefing(paradigm, loop, sham=bool(order.sham))
        if order.recorded:
            page, task = None, make_task(order.paradigm, order.step, order.seed, order.output_type)
        else:
            lengths = self._hardware.sound_seconds
            page = make_page(paradigm, order.step, self._screen, order.seed, order.results, lengths)
            task = StagedTask(page, self._look, {}, order.seed)
            briefing = ANSWERING if page.prompt else briefing
        self._hardware.brief(briefing)
        if self._hardware.silence and order.recorded:
            self._tell_engine(self._hardware.silence)
        self._showing = _Showing(
            order,
            task,
            dict(paradigm.triggers),
            order.feedback_settings,
            order.paused,
            Yoke(order.sham) if order.sham else None,
            page,
            is_transfer=bool(order.output_type) and paradigm.task.hides_feedback,
            is_delayed=paradigm.task.delays_feedback,
        )
        self._flip, self._idle = None, self._look.applied(IDLE)

    def _tell_answers(self, showing: _Showing) -> None:
        if isinstance(showing.page, Rating) and len(showing.page.answers) > showing.n_answers:
            showing.n_answers = len(showing.page.answers)
            self._hardware.hush()  # The question may still be being spoken.
            self._reply(messages.Answered(tuple(showing.page.answers)))

    def _show(self, showing: _Showing, inputs: Inputs, has_stream: bool) -> None:
        frame = showing.task.step(inputs)
        self._tell_answers(showing)
        if showing.yoke:
            showing.yoke.follow(frame.events, inputs.time)
        events = [(event, _code(event, showing.codes)) for event in frame.events]
        # Pulses go out one after another, so the cue, which has a duration, gets the flip.
        events.sort(key=lambda pair: not pair[0].is_cue)
        if showing.paused != showing.was_paused:
            showing.was_paused = showing.paused
            events.append((TaskEvent(PAUSE if showing.paused else RESUME), 0))
        hand = frame.scene.find("hand")
        # Whether the orthosis, and the lab's own devices, may move.
        follows = inputs.control is not None and not (inputs.paused or showing.is_transfer)
        closure = 0.0 if showing.order.output_type == "grasp" else None  # while no hand is drawn
        if isinstance(hand, HandPicture):
            closure = hand.closure
        codes = [code for _, code in events if code]
        flip = self._hardware.show(frame.scene, codes, closure if follows else None)
        refreshes = (
            1 if self._flip is None else round((flip - self._flip) * self._screen.refresh_hz)
        )
        self._flip = flip
        cursor = frame.scene.find("cursor")
        place = cursor.centre if isinstance(cursor, Circle) else None
        is_live = follows and not showing.is_delayed
        values = (inputs.sham or inputs.control.values) if is_live and inputs.control else None
        markers = [(event.label, event.seconds_ago) for event, _ in events if not event.hidden]
        # With no decoder the joystick steers, and its channels may be in the stream.
        is_steered = follows if showing.order.output_type else has_stream and not inputs.paused
        steered = place if is_steered else None
        self._hardware.publish(values, closure if follows else None, steered, markers)
        if showing.order.recorded:
            digest, dropped = frame.scene.digest(), max(0, refreshes - 1)
            shown = messages.FrameShown(
                flip, inputs, digest, dropped, tuple(events), closure, place
            )
            self._tell_engine(shown)
        if flip >= self._mirror_due:
            self._mirror_due = flip + _MIRROR_SECONDS
            prompt = showing.page.prompt if showing.page else None
            self._reply(ScreenView(frame.scene, showing.task.progress(), inputs.joystick, prompt))

    def _finish(self, showing: _Showing) -> None:
        self._showing = None
        self._reply(ScreenView(self._idle))
        if showing.order.recorded:
            ending: messages.Ending = "complete" if showing.task.finished else "stopped"
            self._tell_engine(messages.TaskEnded(ending, showing.task.result()))
        else:
            self._hardware.hush()
            is_cut_short = isinstance(showing.page, Rating) and not showing.page.finished
            self._reply(messages.InstructionsEnded(is_cut_short))


def _code(event: TaskEvent, codes: dict[str, int]) -> int:
    return codes.get(event.label, 0) if event.is_presented else 0
