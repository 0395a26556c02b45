"""Replaying any recording through the live views."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QHideEvent, QShowEvent
from PyQt6.QtWidgets import QLineEdit, QPlainTextEdit, QTabWidget

from megbci_gui.console.live.views import REDRAW_MS, LiveViews
from megbci_gui.console.models import jobs
from megbci_gui.console.models.description import describe, event_rows
from megbci_gui.console.models.playback import Playback, open_playback, parse_mask
from megbci_gui.console.parts.dialogs import ask_decoder
from megbci_gui.console.parts.library import Library, RecordingList, short_name
from megbci_gui.console.parts.lists import TextTable
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    SIDEBAR_WIDTH,
    ElidedLabel,
    boxed,
    button,
    column,
    label,
    named_rows,
    new_signal,
    row,
    set_tip,
    set_tone,
)
from megbci_gui.console.review.transport import Transport
from megbci_gui.runtime.messages import Alert

if TYPE_CHECKING:
    from megbci_gui.runtime.replay.verify import Verdict

_MAX_EVENT_ROWS = 5000


class ReplayPage(Page):
    ended = new_signal()

    def __init__(self, library: Library) -> None:
        super().__init__()
        self._library = library
        self.playback: Playback | None = None
        self.views = LiveViews()
        self.transport = Transport(self)
        self.recordings = RecordingList(library, ticks=False)
        self.recordings.picked.connect(self.open)
        self.title = ElidedLabel("Choose a recording", "title")
        self.about = QPlainTextEdit()
        self.about.setReadOnly(True)
        self.events = TextTable(("Time (s)", "Event"), "No events")
        self.events.cellClicked.connect(self._seek_event)
        self.mask_box = QLineEdit()
        self.mask_box.setPlaceholderText("All bits")
        set_tip(self.mask_box, "The bits of the trigger channel that carry codes, as in 0xFF")
        self.mask_box.returnPressed.connect(self._reopen)
        self.details = QTabWidget()
        self.details.addTab(self.about, "About")
        mask = named_rows(("Trigger mask", row(self.mask_box)))
        self.details.addTab(boxed(column(self.events, mask)), "Events")
        self.load = button(
            "Load a decoder…",
            lambda: ask_decoder(self, self._load_decoder, library.decoder),
            "See what another decoder would have output, beside the first",
        )
        self.verify = button(
            "Verify", self._verify, "Recompute the outputs and scenes, and compare bit for bit"
        )
        self.verdict = label(wrap=True)
        self.job = self.job_bar()
        side = column(
            *(self.title, (self.recordings, 2), (self.details, 3), self.verdict),
            *(self.job, row(self.load, self.verify)),
        )
        top = row(boxed(side, width=SIDEBAR_WIDTH), (self.views, 1), spacing=8)
        self.setLayout(column((top, 1), self.transport, margin=8, spacing=2))
        self._last_tick = 0.0
        self._decoder: Path | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._show_tools(None)

    def open(self, path: Path, decoder: Path | None = None) -> None:
        """Open a recording in a job, and play it."""
        with self.reporting():
            _refuse_hidden(path)
            read = partial(open_playback, path, decoder, parse_mask(self.mask_box.text()))
            self.job.read(partial(self._begin, decoder), read)

    def open_now(self, path: Path, decoder: Path | None = None) -> None:
        """Open a recording, waiting for it."""
        _refuse_hidden(path)
        self._begin(decoder, open_playback(path, decoder))

    def showEvent(self, event: QShowEvent | None) -> None:
        self._last_tick = time.perf_counter()
        self._timer.start(REDRAW_MS)
        if self.playback is not None:
            self.recordings.select(self.playback.recording.path)

    def hideEvent(self, event: QHideEvent | None) -> None:
        self._timer.stop()

    def _begin(self, decoder: Path | None, playback: Playback) -> None:
        self.playback, recording = playback, playback.recording
        self._library.add(recording.path)
        self.recordings.select(recording.path)
        self.title.show_text(short_name(recording.path))
        self.about.setPlainText(describe(recording, playback.replay.run))
        self.events.set_rows(event_rows(recording)[:_MAX_EVENT_ROWS])
        replay = playback.replay
        self.views.set_model(playback.live, replay.screen, bool(playback.cues), replay.pictures)
        for loss in replay.lost_stimuli:
            self.warn(f"{loss} Copy a study with its stimuli folder.")
        if playback.replay.run:
            self.views.load_empty_room(playback.replay.run.paths.study)
        self.transport.set_playback(playback)
        self.transport.buttons["Space"].setFocus()
        self._show_tools(decoder)
        playback.playing = True

    def _reopen(self) -> None:
        if self.playback is not None:
            self.open(self.playback.recording.path, self._decoder)

    def _show_tools(self, decoder: Path | None) -> None:
        self._decoder = decoder
        external = self.playback is not None and self.playback.recording.paradigm is None
        caption = "From the loaded decoder" if decoder else "None was recorded"
        self.views.mirror_caption.show_text(caption if external else "")
        self.load.setEnabled(self.playback is not None)
        self.verify.setEnabled(self.playback is not None and self.playback.replay.run is not None)
        self.verdict.hide()

    def _tick(self) -> None:
        before, self._last_tick = self._last_tick, time.perf_counter()
        playback = self.playback
        if playback is None:
            return
        was_playing = playback.playing
        for update in playback.tick(self._last_tick - before):
            if isinstance(update, Alert):
                self.alerted.emit(update)
            else:
                self.views.take(update)
        self.views.redraw()
        self.transport.refresh()
        if was_playing and not playback.playing:
            self.ended.emit()

    def _seek_event(self, index: int) -> None:
        assert self.playback is not None
        self.playback.seek(self.playback.recording.events[index].sample)

    def _load_decoder(self, path: Path) -> None:
        assert self.playback is not None
        with self.reporting():
            self.playback.set_decoder(path)
            self._show_tools(path)

    def _verify(self) -> None:
        assert self.playback is not None
        self.verdict.hide()
        self.job.run(self._show_verdict, jobs.verify, self.playback.recording.path)

    def _show_verdict(self, verdict: Verdict) -> None:
        if verdict.identical:
            self.verdict.setText("● Identical: the outputs and scenes recompute bit for bit.")
        else:
            self.verdict.setText("✕ This run does not recompute as it was saved.")
            self.complain(" ".join(verdict.differences))
        set_tone(self.verdict, "good" if verdict.identical else "error")
        self.verdict.show()


def _refuse_hidden(path: Path) -> None:
    from megbci_gui.storage.blinding import refuse_hidden

    refuse_hidden([path])
