"""The engine: blocks in; control values, a journal and view data out."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import mne
import numpy as np

from megbci_gui.config.rig import Rig
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import FloatArray, Point
from megbci_gui.decoding.files import load_decoder
from megbci_gui.devices.buttons import ChannelButtons
from megbci_gui.runtime import messages
from megbci_gui.runtime.engine.monitors import StreamMonitor
from megbci_gui.runtime.engine.recorder import Recorder
from megbci_gui.runtime.messages import Alert, Status, ViewData
from megbci_gui.runtime.shared_control import ControlState, SharedControl
from megbci_gui.sources.advice import stream_cautions
from megbci_gui.sources.base import Block
from megbci_gui.sources.triggers import trigger_picks
from megbci_gui.storage.fif import storable_info

_STATUS_SECONDS = 0.25
# How long a finished task's run waits for its last samples and echoes, if the stream is silent.
_TAIL_SECONDS = 2.0
_ALERTS_STORED = 200


class Engine:
    """Owns no source or clock: its caller hands it blocks, orders and the time.

    `reply` must never wait. If `threaded`, slow work is done in a thread while the stream goes on
    being read: opening a run's decoder and journal, and following the head.
    """

    def __init__(
        self,
        info: mne.Info,
        rig: Rig,
        shared: SharedControl,
        reply: Callable[[messages.Reply], None],
        sends_triggers: bool,
        now: float,
        threaded: bool = False,
    ) -> None:
        trigger_picks(info, rig.stream.trigger_channel)  # A wrong name is refused now.
        self._joystick_picks = _joystick_picks(info, rig)
        self._buttons = ChannelButtons(info, rig.buttons) if rig.buttons.kind == "channel" else None
        self._shared = shared
        self._reply = reply
        self._sends_triggers = sends_triggers
        self._monitor = StreamMonitor(info, rig, now)
        self._run: Recorder | None = None
        self._helper = ThreadPoolExecutor(1, "beside the engine") if threaded else None
        self._opening: Future[Recorder] | None = None
        self._locating: Future[tuple[Recorder, FloatArray] | None] | None = None
        self._end: messages.TaskEnded | None = None
        self._close_by = 0.0
        self._state = ControlState()
        self._view_sample = 0
        self._status_due = now
        self._bads: tuple[str, ...] = ()
        self._alerts: list[str] = []
        self._disk_error: str | None = None

    @property
    def recording(self) -> bool:
        return self._run is not None or self._opening is not None

    def handle(self, order: messages.EngineOrder, now: float) -> None:
        """Carry out an order from the session or the presenter."""
        match order:
            case messages.FrameShown() if self._run:
                self._run.timer.add_frame(order)
            case messages.StartRun():
                self._start_run(order)
            case messages.Note() if self._run:
                self._run.add_note(order)
            case messages.MarkBad(names):
                self._bads = names
            case messages.CompareHead(position):
                self._monitor.armed_position = position
                if not self.recording:
                    self._monitor.compare_head_with(position)
            case Alert():
                self._alert([order])
            case messages.Stop():
                self.handle(messages.TaskEnded("stopped"), now)
            case messages.TaskEnded() if self.recording and not self._end:
                self._end, self._close_by = order, now + _TAIL_SECONDS

    def step(self, block: Block | None, now: float) -> None:
        """Take in what one read of the source gave."""
        if self._opening and self._opening.done():
            self._begin_run(self._opening.result)
        if self._locating and self._locating.done():
            found, self._locating = self._locating.result(), None
            self._log_head(found)
        if block is None:
            self._alert(self._monitor.notice_silence(now))
        else:
            self._push(block, now)
        if self._run and self._end and (not self._run.timer.waiting or now > self._close_by):
            self.close_run(self._end)
        if now >= self._status_due:
            self._status_due = now + _STATUS_SECONDS
            self._report_status()

            if not self._helper:
                self._log_head(self._locate_head(self._run))
            elif not self._locating:
                self._locating = self._helper.submit(self._locate_head, self._run)

    def close_run(self, end: messages.TaskEnded, reason: str | None = None) -> None:
        """End the run now, as its task ended or failing that as `end`."""
        if self._opening:
            self._begin_run(self._opening.result)
        if self._run is None:
            return
        run, self._run = self._run, None
        alerts = [*self._alerts, reason] if reason else self._alerts
        footer = run.close(self._end or end, self._bads, alerts, self._monitor.head.moved_mm)
        self._post(ControlState())
        self._monitor.watch_run(None)
        if run.journal.error:
            self._reply(Alert("error", run.journal.error))
        self._reply(messages.RunClosed(footer))

    def run_out_of_samples(self, error: EOFError) -> messages.Failed:
        """End the run because the file behind it has ended."""
        self.close_run(messages.TaskEnded("interrupted"), str(error))
        return messages.Failed(f"{error} Use a longer recording, or a shorter run.")

    def _locate_head(self, run: Recorder | None) -> tuple[Recorder, FloatArray] | None:
        """The head's position if it has moved in this run, with the decoder ready for it."""
        head = self._monitor.head
        head.fit_coils()
        position = head.dev_head_t
        if run is None or position is None or head.problem or head.is_doubted:
            return None
        return (run, position) if run.prepare_head(position) else None

    def _log_head(self, found: tuple[Recorder, FloatArray] | None) -> None:
        if found and found[0] is self._run:
            found[0].move_head(found[1])
        if self._run and (problem := self._monitor.notice_head_loss()):
            self._run.lose_head(problem)

    def _start_run(self, order: messages.StartRun) -> None:
        def open_run() -> Recorder:
            decoder = load_decoder(order.decoder_file) if order.decoder_file else None
            return Recorder(order, storable_info(info), decoder, self._sends_triggers)

        paradigm = order.header.paradigm
        bads = (*self._bads, *(paradigm.cleaning.bad_channels if paradigm else ()))
        info, self._end = self._monitor.located_info(bads), None
        if self._helper:
            self._opening = self._helper.submit(open_run)
        else:
            self._begin_run(open_run)

    def _begin_run(self, opened: Callable[[], Recorder]) -> None:
        self._opening = None
        try:
            self._run = opened()
        except MegbciError as error:
            self._reply(messages.RunRefused(str(error)))
            return
        self._alerts, self._disk_error, self._view_sample = [], None, 0
        self._monitor.watch_run(self._run.info)
        self._alert(
            Alert("warning", text) for text in stream_cautions(self._monitor.located_info())
        )
        if decoder := self._run.decoder:
            self._monitor.armed_position = decoder.dev_head_t
            self._monitor.compare_head_with(self._monitor.armed_position)
        elif self._monitor.armed_position is not None:
            # A run for a new decoder must be still in itself, wherever the old one's head was.
            self._monitor.compare_head_with(None)
        self._reply(messages.RunStarted(self._run.journal.path))
        if self._run.has_task and self._sends_triggers and not self._run.expects_echoes:
            text = "The stream has no trigger channel, so cues are placed by the fitted clock."
            self._alert([Alert("warning", text)])

    def _push(self, block: Block, now: float) -> None:
        # The decoder sees what the file will hold, so that a replay gives the same bits.
        data = block.data.astype(np.float32, copy=False)
        gap = self._monitor.gap_before(block, now)
        # `replace` is slow.
        block = Block(data, block.time, block.markers, gap, block.dev_head_t, block.header)
        if run := self._run:
            block = _cut(block, run)
            run.decode(block)
        good_until = block.time + self._monitor.fresh_seconds
        buttons = self._buttons.push(data) if self._buttons else 0
        control = run.control if run else None
        self._post(ControlState(good_until, control, self._joystick(block), buttons))
        self._monitor.push(block, now)
        if block.gap:
            text = f"A gap in the stream: {block.gap}. Trials across it will be left out."
            self._alert([Alert("warning", text)])
        view = ViewData(self._view_sample, block.data)
        self._view_sample += block.data.shape[1]
        self._reply(self._store(run, block, now, view) if run else view)

    def _store(self, run: Recorder, block: Block, now: float, view: ViewData) -> ViewData:
        run.store(block, now)
        if run.control is not self._state.control:  # A trial's event can release an output.
            self._post(replace(self._state, control=run.control))
        if run.n_samples == run.length:
            self._end = messages.TaskEnded("complete")
        events, outputs, alerts = run.take_news()
        self._alert(alerts)
        return replace(view, events=tuple(events), outputs=tuple(outputs))

    def _post(self, state: ControlState) -> None:
        self._state = state
        self._shared.post(state)

    def _joystick(self, block: Block) -> Point:
        if not self._joystick_picks:
            return (0.0, 0.0)
        x, y = block.data[self._joystick_picks, -1]
        return (float(x), float(y))

    def _alert(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._reply(alert)
            is_new = alert.level != "info" and alert.text not in self._alerts
            if is_new and len(self._alerts) < _ALERTS_STORED:
                self._alerts.append(alert.text)

    def _report_status(self) -> None:
        self._alert(self._monitor.alerts())
        head = self._monitor.current_head
        status = Status(
            streaming=not self._monitor.stalled,
            head_moved_mm=self._monitor.head_offset_mm,
            head_from_decoder=self._monitor.armed_position is not None,
            head=None if head is None else tuple(head.ravel().tolist()),
            head_lost=self._monitor.head.problem is not None,
            suspect_channels=tuple(self._monitor.channels.suspects.items()),
        )
        if run := self._run:
            error = run.journal.error
            if error and not self._disk_error:
                self._alert([Alert("error", error)])
            self._disk_error = error
            status = replace(
                status,
                recording=True,
                recorded_seconds=run.n_samples / run.sfreq,
                triggers_sent=run.timer.n_sent,
                triggers_seen=len(run.timer.delays) if run.expects_echoes else None,
                delay_ms=run.delay_ms,
                feedback_age_ms=run.feedback_age_ms,
                dropped_frames=run.dropped_frames,
                no_signal=run.signal.cause,
            )
        self._reply(status)


def _cut(block: Block, run: Recorder) -> Block:
    """The part of a block that a run of fixed length still needs."""
    if run.length is None or (wanted := run.length - run.n_samples) >= block.data.shape[1]:
        return block
    return replace(
        block,
        data=block.data[:, :wanted],
        time=block.time - (block.data.shape[1] - wanted) / run.sfreq,
        markers=tuple(marker for marker in block.markers if marker.offset < wanted),
    )


def _joystick_picks(info: mne.Info, rig: Rig) -> list[int]:
    names = rig.joystick.channels if rig.joystick.kind == "channels" else ()
    picks = []
    for name, pick in zip(names, match_channels(names, info["ch_names"]), strict=True):
        if pick is None:
            raise MegbciError(
                f"The joystick channel {name} is not among the source's channels. "
                f"{suggest(name, info['ch_names'])}"
            )
        picks.append(pick)
    return picks
