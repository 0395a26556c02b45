"""Run MEG brain-computer-interface experiments.

The names in `__all__` are the offered API, and keep working in later releases. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from megbci_gui.analysis.report import write_report
    from megbci_gui.core.errors import MegbciError
    from megbci_gui.decoding.evaluation import evaluate
    from megbci_gui.decoding.files import load_decoder, save_decoder
    from megbci_gui.decoding.training.fit import train
    from megbci_gui.runtime.replay.verify import verify
    from megbci_gui.storage.reading import open_recording

__version__ = "0.1.0"
__all__ = [
    "MegbciError",
    "evaluate",
    "load_decoder",
    "open_recording",
    "save_decoder",
    "train",
    "verify",
    "write_report",
]

# Imported on first use, because MNE and scikit-learn would slow every start of the program.
_HOMES = {
    "MegbciError": "core.errors",
    "evaluate": "decoding.evaluation",
    "load_decoder": "decoding.files",
    "open_recording": "storage.reading",
    "save_decoder": "decoding.files",
    "train": "decoding.training.fit",
    "verify": "runtime.replay.verify",
    "write_report": "analysis.report",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
