"""A user's hands: clicks and keys on widgets that can be seen, and nothing else."""

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QInputMethodEvent
from PyQt6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QFileDialog,
    QLineEdit,
    QListWidget,
    QMenu,
    QTabWidget,
)

LEFT = Qt.MouseButton.LeftButton
PATIENCE_MS = 240_000  # Only a failing test waits this long.


def choose(qtbot, menu, action):
    """With the keyboard, since on Windows a menu ignores Qt's simulated clicks."""
    menu.setActiveAction(action)
    qtbot.keyClick(menu, Qt.Key.Key_Return)


class Hands:
    def __init__(self, qtbot, console):
        self.qtbot = qtbot
        self.console = console

    def wait(self, condition):
        """Wait for a condition, and give up at once if an error is shown."""
        known = len(self.errors)
        self.qtbot.waitUntil(
            lambda: bool(condition()) or len(self.errors) > known, timeout=PATIENCE_MS
        )
        assert condition(), self.errors

    @property
    def errors(self):
        return [alert.text for alert in self.console.strip.alerts if alert.level == "error"]

    def click(self, widget, place=None):
        self.wait(lambda: widget.isVisible() and widget.isEnabled())
        if isinstance(widget, QMenu):
            choose(self.qtbot, widget, widget.actionAt(place))
            return
        if place is None and isinstance(widget, QAbstractButton):
            place = QPoint(8, widget.height() // 2)  # A check box answers only on its left.
        self.qtbot.mouseClick(widget, LEFT, pos=place or widget.rect().center())

    def press(self, text):
        """Click the button that shows this text, as soon as there is one."""

        def found():
            buttons = self.console.findChildren(QAbstractButton)
            return [b for b in buttons if b.text() == text and b.isVisible() and b.isEnabled()]

        self.wait(found)
        self.click(found()[0])

    def key(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        def active():  # Other tests' windows take the keyboard too, so keep asking.
            self.console.activateWindow()
            # On Windows `isActiveWindow` says so before Qt knows it, and so before shortcuts work.
            return QApplication.activeWindow() is self.console

        self.wait(active)
        self.qtbot.keyClick(self.console.focusWidget() or self.console, key, modifier)

    def type(self, box, text, enter=False, at_once=False):
        self.click(box)
        self.qtbot.keyClick(box, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
        self.qtbot.keyClick(box, Qt.Key.Key_Delete)
        if text.isascii() and not at_once:
            self.qtbot.keyClicks(box, text)
        else:  # Qt's test keyboard has no other letters, and other tests share the clipboard.
            typed = QInputMethodEvent()
            typed.setCommitString(text)
            QApplication.sendEvent(box, typed)
        if enter:
            self.qtbot.keyClick(box, Qt.Key.Key_Return)

    def select(self, combo: QComboBox, text):
        wanted = combo.findText(text)
        assert wanted >= 0, text
        self.click(combo)
        view = combo.view()
        self.qtbot.keyClick(view, Qt.Key.Key_Home)
        for _ in range(wanted):
            self.qtbot.keyClick(view, Qt.Key.Key_Down)
        self.qtbot.keyClick(view, Qt.Key.Key_Return)

    def tab(self, title, tabs: QTabWidget | None = None):
        bar = (tabs or self.console.pages).tabBar()
        index = [bar.tabText(i) for i in range(bar.count())].index(title)
        self.click(bar, bar.tabRect(index).center())

    def item(self, items: QListWidget, text, on_tick=False):
        self.wait(lambda: items.findItems(text, Qt.MatchFlag.MatchContains))
        item = items.findItems(text, Qt.MatchFlag.MatchContains)[0]
        items.scrollToItem(item)
        area = items.visualItemRect(item)
        self.click(items.viewport(), QPoint(13 if on_tick else 80, area.center().y()))

    def row(self, table, index):
        table.scrollToItem(table.item(index, 1))
        self.click(table.viewport(), table.visualItemRect(table.item(index, 1)).center())

    def field(self, form, section, *key):
        """The editor of a setting, after opening its section."""
        self.item(form.sections, section)
        return form.grid.editors[key]

    def shown(self, kind):
        """The dialog or menu of this class, once it is open."""
        self.wait(lambda: any(child.isVisible() for child in self.console.findChildren(kind)))
        return next(child for child in self.console.findChildren(kind) if child.isVisible())

    def file(self, path):
        """Answer the file dialog."""
        dialog = self.shown(QFileDialog)
        self.type(dialog.findChild(QLineEdit, "fileNameEdit"), str(path), enter=True, at_once=True)
        assert not dialog.isVisible()
