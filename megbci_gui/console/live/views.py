"""All the live views, as docks that can be rearranged."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QByteArray, Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QMainWindow, QTabWidget, QWidget

from megbci_gui.config.rig import Screen
from megbci_gui.console.live.dock import Dock
from megbci_gui.console.live.frequency import Spectrogram, Spectrum, TrialAverage
from megbci_gui.console.live.head_map import HeadMap
from megbci_gui.console.live.output import DecoderOutput
from megbci_gui.console.live.traces import Traces
from megbci_gui.console.models import jobs
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.parts.job_bar import JobBar
from megbci_gui.console.parts.widgets import ElidedLabel, new_signal
from megbci_gui.display.qt_painter import SceneWidget
from megbci_gui.runtime.messages import ScreenView, Update, ViewData
from megbci_gui.storage.stimuli import Files

REDRAW_MS = 40

_MIRROR = "Subject's screen"
_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical


_View = HeadMap | Spectrogram | TrialAverage | Traces | Spectrum | DecoderOutput
_LAYOUT_VERSION = 2  # A saved arrangement of other views is ignored.


class LiveViews(QMainWindow):
    """Give it a model, `take` updates as they come, and `redraw` from a timer."""

    bads_changed = new_signal(frozenset)

    def __init__(self, extra: dict[str, QWidget] | None = None) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self.model: LiveModel | None = None
        self.head_map = HeadMap()
        self.spectrogram = Spectrogram()
        self.average = TrialAverage()
        self.traces = Traces()
        self.spectrum = Spectrum()
        self.output = DecoderOutput()
        self.mirror = SceneWidget(Screen())
        self._signal_views: dict[str, _View] = {
            "Head map": self.head_map,
            "Spectrogram": self.spectrogram,
            "Traces": self.traces,
            "Spectrum": self.spectrum,
            "Decoder output": self.output,
            "Trial average": self.average,
        }
        self._extra = extra or {}
        views = {**self._signal_views, _MIRROR: self.mirror, **self._extra}
        self.mirror_caption = ElidedLabel(role="hint")
        captions = {
            _MIRROR: self.mirror_caption,
            "Spectrogram": self.spectrogram.caption,
            "Spectrum": self.spectrum.caption,
            "Traces": self.traces.caption,
            "Trial average": self.average.caption,
            "Decoder output": self.output.caption,
        }
        self.docks = {name: Dock(name, v, captions.get(name), self) for name, v in views.items()}
        for dock in self.docks.values():
            dock.visibilityChanged.connect(self.invalidate)
        self._reading = JobBar(self, shown=False)
        self.average.classes.activated.connect(self.invalidate)
        for view in (self.head_map, self.traces):
            view.changed.connect(self.invalidate)
            view.bads_changed.connect(self.bads_changed)
        self._stale = False
        self._saved: QByteArray | None = None
        self._laid_out = False

    def set_model(
        self, model: LiveModel, screen: Screen, has_cues: bool, pictures: Files | None = None
    ) -> None:
        """Show another stream, whose scenes may name these pictures."""
        self.model = model
        # With no task there is no rest to measure a change from.
        self.head_map.mode.setCurrentText("Trials: ERD" if has_cues else "Now: band power")
        self.mirror.deleteLater()
        self.mirror = SceneWidget(screen, pictures)
        self.docks[_MIRROR].setWidget(self.mirror)
        self.invalidate()

    def load_empty_room(self, study: Path) -> None:
        """Draw the study's latest empty room under the spectra, once it is read."""
        model = self.model
        self._reading.read(partial(setattr, model, "empty_room"), partial(jobs.empty_room, study))

    def set_suspects(self, names: frozenset[str]) -> None:
        """Ring the sensors that look faulty."""
        if self.model is not None:
            self.model.suspects = names

    def take(self, update: Update) -> None:
        """Take an update from the session. It is drawn at the next tick."""
        if isinstance(update, ViewData) and self.model is not None:
            self.model.push(update)
            self.invalidate()
        elif isinstance(update, ScreenView):
            self.mirror.set_scene(update.scene)
            if self.model is not None and update.joystick is not None:
                history = self.model.history
                history.joystick.append((history.stop, *update.joystick))

    def invalidate(self) -> None:
        """Redraw at the next tick."""
        self._stale = True

    def redraw(self) -> None:
        """Bring the views that can be seen up to date, if anything has changed."""
        if not self._stale or self.model is None:
            return
        self._stale = False
        for name, view in self._signal_views.items():
            if not self.docks[name].visibleRegion().isEmpty():
                view.redraw(self.model)

    def arrangement(self) -> QByteArray | None:
        """The docks' layout, to be stored."""
        return self.saveState(_LAYOUT_VERSION) if self._laid_out else self._saved

    def remember(self, arrangement: QByteArray | None) -> None:
        """Use a saved `arrangement` when first shown."""
        self._saved = arrangement

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self._laid_out:
            self._laid_out = True
            self.reset_layout()
            if self._saved is not None:
                self.restoreState(self._saved, _LAYOUT_VERSION)
        self.invalidate()

    def reset_layout(self) -> None:
        """Put every view back in its usual place."""
        for dock in self.docks.values():
            self.removeDockWidget(dock)
            dock.setFloating(False)
        head, spectrogram, traces, spectrum, output, average, mirror, *extra = self.docks.values()
        self.addDockWidget(_AREA, head)
        for first, second, direction in (
            (head, traces, _ACROSS),
            (head, average, _DOWN),
            (average, mirror, _DOWN),
            (traces, spectrogram, _DOWN),
            (spectrogram, output, _DOWN),
        ):
            second.show()
            self.splitDockWidget(first, second, direction)
        for behind, front in ((spectrum, spectrogram), *((dock, output) for dock in extra)):
            self.tabifyDockWidget(front, behind)
        for dock in reversed(self.docks.values()):
            dock.show()
            dock.raise_()
        output.raise_()
        self.resizeDocks([head, traces], [370, 650], _ACROSS)
        self.resizeDocks([head, average, mirror], [300, 170, 140], _DOWN)
        self.resizeDocks([traces, spectrogram, output], [270, 150, 190 if extra else 140], _DOWN)
