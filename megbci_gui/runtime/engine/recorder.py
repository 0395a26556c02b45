"""One run inside the engine: its journal, its decoder and its events."""

import traceback
from collections.abc import Callable
from statistics import median

import mne
import numpy as np

from megbci_gui.config.rig import is_simulator, is_stream
from megbci_gui.core.control import Control
from megbci_gui.core.events import FORCED_OPEN, GAP, HEAD_LOST, NOTE, Event, Origin
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.decoder import Decoder, DecoderStream
from megbci_gui.decoding.evaluation import reaches_decoder
from megbci_gui.decoding.pipelines.head_model import position_doubts, training_doubts
from megbci_gui.decoding.training.trials import is_cue
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.dsp.head_mapping import STEP_MM, head_event
from megbci_gui.runtime.engine.monitors import EyeMonitor, SignalMonitor
from megbci_gui.runtime.engine.timing import Echo, EventTimer, SampleClock
from megbci_gui.runtime.engine.trials import EmgMonitor, FinishedTrials
from megbci_gui.runtime.messages import Alert, Note, StartRun, TaskEnded
from megbci_gui.sources.advice import is_head_unchecked, stream_cautions
from megbci_gui.sources.base import Block
from megbci_gui.sources.triggers import TriggerReader
from megbci_gui.storage.journal.writer import JournalWriter
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.storage.study import check_room

_MARKER_PORTS = ("lsl", "fieldtrip")
_FORCED_OPEN = (
    "The hand stayed closed through too much cued rest, so it is forced open until the decoder "
    "lets go. If this happens again, lower the sensitivity or retrain."
)
_NO_EMG = "withhold_on_emg is set, but the source has no good EMG channel, so nothing is withheld."


def _head_alerts(info: mne.Info, decoder: Decoder | None) -> list[Alert]:
    """The doubts on the head's position, less those that the stream or the decoder tell of."""
    told = [*stream_cautions(info), *(decoder.cautions if decoder else ())]
    doubts = position_doubts(info)
    if decoder:
        doubts += training_doubts(decoder.dev_head_t, [info])
    return [Alert("warning", text) for text in doubts if text not in told]


class Recorder:
    """Takes each block twice: `decode` gives the feedback at once, and `store` does the rest."""

    def __init__(
        self, order: StartRun, info: mne.Info, decoder: Decoder | None, sends_triggers: bool
    ) -> None:
        header, rig = order.header, order.header.rig
        self.info = info
        self.n_samples = 0
        self.dropped_frames = 0
        self._control: Control | None = None
        self.sfreq = float(info["sfreq"])
        self.has_task = header.paradigm is not None
        self.length = None if self.has_task else max(1, round(order.seconds * self.sfreq))
        self._stream = decoder.start(info, feedback=True) if decoder else None
        self.decoder = decoder
        self._eyes = EyeMonitor(info) if decoder else None
        self._ages: list[int] = []  # of each frame's control value, in samples
        self.signal = SignalMonitor(self.sfreq)
        self._finished = FinishedTrials() if decoder and decoder.pipeline.drives_hand else None
        paradigm, self._emg = header.paradigm, None
        if paradigm and paradigm.imagined:
            self._emg = EmgMonitor(info, paradigm.cleaning.emg_limit_uv)
        self._withholds = bool(paradigm and paradigm.withhold_on_emg and decoder)
        self._head = None if is_head_unchecked(info) else head_position(info)  # as last logged
        self._head_is_lost = False
        # A file's own events have been decoded already, and come as markers.
        plays_file = not (is_simulator(rig.source) or is_stream(rig.source))
        self._triggers = None
        if self.has_task or not plays_file:
            self._triggers = TriggerReader(info, rig.stream, self.has_task)
        self._echoes_as_markers = self.has_task and rig.triggers.kind in _MARKER_PORTS
        self.expects_echoes = (
            self.has_task
            and sends_triggers
            and (self._echoes_as_markers or bool(self._triggers and self._triggers.picks))
        )
        self._clock = SampleClock(self.sfreq)
        self.timer = EventTimer(self._clock, self.sfreq, self.expects_echoes)
        self._notes: list[Note] = []
        self._new_events: list[Event] = []
        self._new_outputs: list[Control] = []
        self._alerts = [Alert("warning", text) for text in order.cautions]
        if self.has_task:
            self._alerts += _head_alerts(info, decoder)
        if self._withholds and self._emg and not self._emg.picks.size:
            self._alerts.append(Alert("warning", _NO_EMG))
        self._n_frames = self._n_gaps = 0
        self._simulated = header.simulated
        # Last, so that a refusal leaves nothing in the study.
        check_room(order.study, info, order.seconds)
        self.journal = JournalWriter(order.study, header, info, order.decoder_file)

    @property
    def control(self) -> Control | None:
        """The output that feedback may follow now."""
        return None if self._withholds and self._emg and self._emg.moved else self._control

    def decode(self, block: Block) -> None:
        """Bring `control` up to date with a float32 block."""
        if block.gap and self.n_samples:
            self._n_gaps += 1
            self._clock.mark_gap(self.n_samples)
            self._add_event(Event(self.n_samples, GAP, origin="clock", text=block.gap))
            self._control = None
        self._ask_decoder(lambda stream: stream.push(block.data))

    def store(self, block: Block, now: float) -> None:
        """Journal a block, and take in its triggers and markers."""
        first = self.n_samples
        self.journal.write_samples(block.data)
        self.n_samples += block.data.shape[1]
        self._clock.observe(self.n_samples - 1, block.time)
        if self._triggers:
            self._take_triggers(self._triggers.push(block.data), now)
        self._read_markers(block, first, now)
        self.place()
        if self._eyes:
            self._alerts += self._eyes.push(block.data)
        if self._emg and (mark := self._emg.push(block.data, self.n_samples)):
            self._add_event(mark)
            withheld = ", and its feedback is withheld" if self._withholds else ""
            text = (
                f"The EMG is above {self._emg.limit_uv:g} µV in an imagined trial, which is "
                f"marked{withheld}. Ask the subject to keep the hand still."
            )
            self._alerts.append(Alert("warning", text))

    def prepare_head(self, position: FloatArray) -> bool:
        """Whether this 4 x 4 position is new; if so, the decoder's matrix for it is worked out."""
        is_still = self._head is not None and distance_mm(position, self._head) <= STEP_MM
        if is_still and not self._head_is_lost:
            return False
        if (stream := self._stream) and stream.head_mapper:
            stream.head_mapper.prepare(head_event(0, position).text)
        return True

    def move_head(self, position: FloatArray) -> None:
        """Log a new position, which takes effect from the next sample, live and in a replay."""
        self._head, self._head_is_lost = position, False
        self._add_event(head_event(self.n_samples, position))

    def lose_head(self, reason: str) -> None:
        """Log, once until the next position, that the head is not being followed."""
        if not self._head_is_lost:
            self._head_is_lost = True
            self._add_event(Event(self.n_samples, HEAD_LOST, origin="clock", text=reason))

    def add_note(self, note: Note) -> None:
        """Store a note at the sample of its time."""
        self._notes.append(note)

    def place(self, final: bool = False) -> None:
        """Store the frames, events and notes whose samples are known by now."""
        if not self.n_samples:
            return
        placed = self.timer.collect(self.n_samples, final)
        self.journal.write_frames(placed.frames)
        self._n_frames += len(placed.frames)
        self.dropped_frames += sum(frame.dropped for frame in placed.frames)
        self._ages += [
            frame.sample - control.sample
            for frame in placed.frames
            if (control := frame.inputs.control) and control.trial is None
        ]
        self._alerts += [
            Alert(
                "error",
                f"Trigger {event.code} ({event.label}) was sent but did not come back in the "
                "stream. Check the trigger cable; the fitted clock places events meanwhile.",
            )
            for event in placed.unechoed
        ]
        for event in placed.events:
            self._add_event(event)
        while self._notes:
            note = self._notes.pop(0)
            sample = min(self.timer.sample_at(note.time), self.n_samples - 1)
            self._add_event(Event(sample, NOTE, origin="clock", text=note.text))

    def take_news(self) -> tuple[list[Event], list[Control], list[Alert]]:
        """The events, the outputs and the alerts since the last call."""
        news = self._new_events, self._new_outputs, self._alerts
        self._new_events, self._new_outputs, self._alerts = [], [], []
        return news

    @property
    def delay_ms(self) -> float | None:
        """The median time that recent triggers took to come back in the stream."""
        return 1e3 * median(self.timer.delays[-25:]) if self.timer.delays else None

    @property
    def feedback_age_ms(self) -> float | None:
        """The median age, at the flip, of the newest sample behind the recent frames."""
        return 1e3 * median(self._ages[-120:]) / self.sfreq if self._ages else None

    def close(
        self, end: TaskEnded, bads: tuple[str, ...], alerts: list[str], moved_mm: float | None
    ) -> RunFooter:
        """Place the last events, and end the journal with the run's footer."""
        if self._triggers and not self.has_task:
            self._take_triggers(self._triggers.finish(), 0.0)
        self.place(final=True)
        result = end.result
        timing = self._timing() | ({} if moved_mm is None else {"head_moved_mm": moved_mm})
        if result is not None:
            result = result.labelled(self._simulated)
        footer = RunFooter(end.ending, result, bads, timing, tuple(alerts))
        self.journal.close(footer)
        return footer

    def _timing(self) -> dict[str, float]:
        timing: dict[str, float] = {"gaps": self._n_gaps}
        if self.has_task:
            timing["frames"] = self._n_frames
            timing["dropped_frames"] = self.dropped_frames
            timing["triggers_sent"] = self.timer.n_sent
        if self._ages:
            ages = 1e3 * np.percentile(self._ages, [50, 99]) / self.sfreq
            timing["feedback_age_median_ms"], timing["feedback_age_p99_ms"] = ages.tolist()
        if self.expects_echoes:
            timing["triggers_seen"] = len(self.timer.delays)
        if self.timer.delays:
            low, middle, high = 1e3 * np.percentile(self.timer.delays, [25, 50, 75])
            timing["echo_delay_median_ms"] = float(middle)
            timing["echo_delay_iqr_ms"] = float(high - low)
        return timing

    def _take_triggers(self, events: list[Event], now: float) -> None:
        for event in events:
            if self.has_task:
                self.timer.add_echo(Echo(event.sample, event.code, now))
            else:
                self._add_event(event)

    def _read_markers(self, block: Block, first: int, now: float) -> None:
        for marker in block.markers:
            sample = first + marker.offset
            if self._echoes_as_markers and marker.label.isdecimal():
                self.timer.add_echo(Echo(sample, int(marker.label), now, from_marker=True))
            elif sample >= 0:
                origin: Origin = "trigger" if marker.code and not self.has_task else "marker"
                code = marker.code * (origin == "trigger")
                self._add_event(Event(sample, marker.label, marker.duration, code, None, origin))

    def _add_event(self, event: Event) -> None:
        self.journal.write_events([event])
        self._new_events.append(event)
        if self._eyes and event.trial is not None and is_cue(event):
            self._eyes.add_cue(event)
        if reaches_decoder(event):
            self._ask_decoder(lambda stream: stream.mark(event))
        if self._emg:
            self._emg.add_event(event)
        if event.label == FORCED_OPEN and event.trial is not None:
            self._alerts.append(Alert("error", _FORCED_OPEN))
        if self._finished and (trial := self._finished.take(event)):
            self._add_event(trial.event(self.n_samples))

    def _ask_decoder(self, ask: Callable[[DecoderStream], list[Control]]) -> None:
        if self._stream is None:
            return
        try:
            outputs = ask(self._stream)
        except Exception as error:  # Whatever befalls the decoder, the recording goes on.
            self._stream = self._control = None
            text = f"The decoder failed ({error!r}). Feedback is off; recording on."
            self._alerts.append(Alert("error", text, traceback.format_exc()))
            return
        self.journal.write_outputs(outputs)
        self._new_outputs += outputs
        for output in outputs:
            self._control = None if output.no_signal else output
            self._alerts += self.signal.push(output)
