"""The colours of the subject's screen, named for what they mean."""

GREEN = "#22d05a"
RED = "#e8402e"
TARGET = "#3d8bfd"
GREY = "#9a9a9a"
DARK = "#3c3c3c"
TRACE = "#ffc53d"
