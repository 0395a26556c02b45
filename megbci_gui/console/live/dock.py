"""A dock whose title bar also carries its view's caption, to leave the room to the plot."""

from PyQt6.QtWidgets import QDockWidget, QWidget

from megbci_gui.console.parts.widgets import boxed, button, label, row


class Dock(QDockWidget):
    def __init__(self, title: str, view: QWidget, caption: QWidget | None, parent: QWidget) -> None:
        super().__init__(title, parent)
        self.setObjectName(title)
        self.setWidget(view)
        self.hide_button = button("✕", self.close, "Hide this view; Views brings it back", "quiet")
        self.hide_button.setAccessibleName(f"Hide {title}")
        bar = row(label(title, "dock"), caption and (caption, 1), self.hide_button, spacing=12)
        bar.setContentsMargins(8, 3, 2, 1)
        self.setTitleBarWidget(boxed(bar, "dock"))
