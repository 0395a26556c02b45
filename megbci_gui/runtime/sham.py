"""Sham feedback: another run's decoder outputs in place of the subject's own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from megbci_gui.core.control import Control, Family
from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.recipes import stored_family
from megbci_gui.storage.runs import open_run


class Sham:
    """Keeps the timing of this run's outputs, and takes their values in turn from the other run."""

    def __init__(self, path: Path, family: Family) -> None:
        run = open_run(path)
        outputs = run.outputs() if run else []
        if run is None or run.decoder_file is None or not outputs:
            raise MegbciError(
                f"sham is {path}, which holds no decoder outputs. "
                "Name the FIF file of a closed-loop run, in its study folder."
            )
        if (theirs := stored_family(run.decoder_file)) != family:
            raise MegbciError(
                f"sham is {path}, which was driven by a {theirs} decoder; this run needs the "
                f"outputs of a {family} decoder. Name a closed-loop run of the same paradigm."
            )
        self._values: Iterator[tuple[float, ...]] = cycle([output.values for output in outputs])

    def replace(self, output: Control) -> Control:
        return replace(output, values=next(self._values))
