"""Run MEG brain-computer-interface experiments.

The names in `__all__` are the offered API, and keep working in later releases. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from megbci_gui.analysis.report import write_report
    from megbci_gui.core.errors import MegbciError
    from megbci_gui.core.scores import Score
    from megbci_gui.decoding.classifier import Classifier
    from megbci_gui.decoding.decoder import Decoder
    from megbci_gui.decoding.evaluation import Evaluation, Prediction, evaluate
    from megbci_gui.decoding.files import load_decoder, save_decoder
    from megbci_gui.decoding.results import Forecast, Pattern, Validation
    from megbci_gui.decoding.training.fit import train
    from megbci_gui.runtime.replay.verify import Verdict, verify
    from megbci_gui.storage.reading import open_recording
    from megbci_gui.storage.recording import Recording

__version__ = "0.3.0"
__all__ = [
    "Classifier",
    "Decoder",
    "Evaluation",
    "Forecast",
    "MegbciError",
    "Pattern",
    "Prediction",
    "Recording",
    "Score",
    "Validation",
    "Verdict",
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
    "analysis.report": ("write_report",),
    "core.errors": ("MegbciError",),
    "core.scores": ("Score",),
    "decoding.classifier": ("Classifier",),
    "decoding.decoder": ("Decoder",),
    "decoding.evaluation": ("Evaluation", "Prediction", "evaluate"),
    "decoding.files": ("load_decoder", "save_decoder"),
    "decoding.results": ("Forecast", "Pattern", "Validation"),
    "decoding.training.fit": ("train",),
    "runtime.replay.verify": ("Verdict", "verify"),
    "storage.reading": ("open_recording",),
    "storage.recording": ("Recording",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
