"""All the live views, as docks that can be rearranged."""

from PyQt6.QtCore import QByteArray, Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QMainWindow, QTabWidget, QWidget

from megbci_gui.config.rig import Screen
from megbci_gui.console.live.dock import Dock
from megbci_gui.console.live.frequency import Spectrogram, Spectrum
from megbci_gui.console.live.head_map import HeadMap
from megbci_gui.console.live.output import DecoderOutput
from megbci_gui.console.live.traces import Traces
from megbci_gui.console.models.live import LiveModel
from megbci_gui.console.parts.widgets import ElidedLabel
from megbci_gui.display.qt_painter import SceneWidget
from megbci_gui.runtime.messages import ScreenView, Update, ViewData

REDRAW_MS = 40

_MIRROR = "Subject's screen"
_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical


class LiveViews(QMainWindow):
    """Give it a model, `take` updates as they come, and `redraw` from a timer."""

    def __init__(self, extra: dict[str, QWidget] | None = None) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self.model: LiveModel | None = None
        self.head_map = HeadMap()
        self.spectrogram = Spectrogram()
        self.traces = Traces()
        self.spectrum = Spectrum()
        self.output = DecoderOutput()
        self.mirror = SceneWidget(Screen())
        self._signal_views: dict[str, HeadMap | Spectrogram | Traces | Spectrum | DecoderOutput] = {
            "Head map": self.head_map,
            "Spectrogram": self.spectrogram,
            "Traces": self.traces,
            "Spectrum": self.spectrum,
            "Decoder output": self.output,
        }
        self._extra = extra or {}
        views = {**self._signal_views, _MIRROR: self.mirror, **self._extra}
        self.mirror_caption = ElidedLabel(role="hint")
        captions = {
            _MIRROR: self.mirror_caption,
            "Spectrogram": self.spectrogram.caption,
            "Spectrum": self.spectrum.caption,
            "Decoder output": self.output.caption,
        }
        self.docks = {name: Dock(name, v, captions.get(name), self) for name, v in views.items()}
        for dock in self.docks.values():
            dock.visibilityChanged.connect(self.invalidate)
        self.head_map.changed.connect(self.invalidate)
        self._stale = False
        self._saved: QByteArray | None = None
        self._laid_out = False

    def set_model(self, model: LiveModel, screen: Screen, has_cues: bool) -> None:
        self.model = model
        # With no task there is no rest to measure a change from.
        self.head_map.mode.setCurrentText("Change" if has_cues else "Band power")
        self.mirror.deleteLater()
        self.mirror = SceneWidget(screen)
        self.docks[_MIRROR].setWidget(self.mirror)
        self.invalidate()

    def take(self, update: Update) -> None:
        if isinstance(update, ViewData) and self.model is not None:
            self.model.push(update)
            self.invalidate()
        elif isinstance(update, ScreenView):
            self.mirror.set_scene(update.scene)

    def invalidate(self) -> None:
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
        return self.saveState() if self._laid_out else self._saved

    def remember(self, arrangement: QByteArray | None) -> None:
        """Use a saved `arrangement` when first shown."""
        self._saved = arrangement

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self._laid_out:
            self._laid_out = True
            self.reset_layout()
            if self._saved is not None:
                self.restoreState(self._saved)
        self.invalidate()

    def reset_layout(self) -> None:
        for dock in self.docks.values():
            self.removeDockWidget(dock)
            dock.setFloating(False)
        head, spectrogram, traces, spectrum, output, mirror, *extra = self.docks.values()
        self.addDockWidget(_AREA, head)
        for first, second, direction in (
            (head, spectrogram, _ACROSS),
            (head, mirror, _DOWN),
            (spectrogram, traces, _DOWN),
            (traces, output, _DOWN),
        ):
            second.show()
            self.splitDockWidget(first, second, direction)
        for behind, front in ((spectrum, spectrogram), *((dock, output) for dock in extra)):
            self.tabifyDockWidget(front, behind)
        for dock in reversed(self.docks.values()):
            dock.show()
            dock.raise_()
        output.raise_()
        self.resizeDocks([head, spectrogram], [360, 660], _ACROSS)
        self.resizeDocks([head, mirror], [340, 260], _DOWN)
        heights = [185, 190, 225] if extra else [220, 215, 165]
        self.resizeDocks([spectrogram, traces, output], heights, _DOWN)
