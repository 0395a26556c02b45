"""Recompute a run from what was stored, and compare it bit for bit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.files import load_decoder
from megbci_gui.decoding.offline import decode
from megbci_gui.runtime.screens import rebuild_task
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun, open_run

_LONG_BLOCK = 8192
_ODD_BLOCK = 211


@dataclass(frozen=True)
class Verdict:
    """A sentence for each difference found, and how many outputs and frames were compared."""

    differences: tuple[str, ...]
    n_outputs: int = 0
    n_frames: int = 0

    @property
    def identical(self) -> bool:
        return not self.differences


def verify(
    path: Path | str, decoder_file: Path | str | None = None, progress: Progress = no_progress
) -> Verdict:
    """Check a run's checksums, and recompute its decoder's outputs, its scenes and its score.

    `decoder_file` stands in for the run's own decoder. A recording with no stored outputs is
    decoded twice with it, in blocks of two sizes.
    """
    decoder = load_decoder(Path(decoder_file)) if decoder_file else None
    with threadpool_limits(1):  # As in the engine: more threads would sum in another order.
        if run := open_run(Path(path).expanduser()):
            return _verify_run(run, decoder, progress)
        recording = open_recording(path)
        if decoder is None:
            raise MegbciError(
                f"{path} is not a megbci run in its study folder, so there is nothing to compare "
                "with. Name a run's FIF file beside its derivatives, or add --decoder FILE."
            )
        outputs, stored = _decode_twice(decoder, recording, progress)
        return Verdict(tuple(_output_differences(outputs, stored)), len(outputs))


def _verify_run(run: StoredRun, decoder: Decoder | None, progress: Progress) -> Verdict:
    progress(0.0, "Comparing checksums")
    differences = run.tampering()
    outputs: list[Control] = []
    stored: list[Control] = []
    n_frames = 0
    try:
        if run.decoder_file:
            decoder = decoder or load_decoder(run.decoder_file)
            outputs = _decode(decoder, run.recording, _LONG_BLOCK, progress)
            stored = sorted(run.outputs(), key=_order)
        elif decoder:
            outputs, stored = _decode_twice(decoder, run.recording, progress)
        if run.decoder_file and run.footer.ending == "interrupted":
            # The samples and the outputs were each cut off at their own moment.
            common = min(len(outputs), len(stored))
            outputs, stored = outputs[:common], stored[:common]
        differences += _output_differences(outputs, stored)
        if run.header.paradigm:
            progress(1.0, "Redrawing the scenes")
            n_frames, screen_differences = _compare_screens(run, outputs)
            differences += screen_differences
    except MegbciError as error:
        if not differences:
            raise
        differences.append(str(error))
    return Verdict(tuple(differences), len(outputs), n_frames)


def _decode(
    decoder: Decoder, recording: Recording, block: int, progress: Progress
) -> list[Control]:
    outputs = []
    for done, new in decode(decoder, recording, block):
        outputs += new
        progress(done / recording.n_samples, "Decoding")
    return sorted(outputs, key=_order)


def _decode_twice(
    decoder: Decoder, recording: Recording, progress: Progress
) -> tuple[list[Control], list[Control]]:
    return (
        _decode(decoder, recording, _LONG_BLOCK, progress),
        _decode(decoder, recording, _ODD_BLOCK, progress),
    )


def _order(output: Control) -> tuple[int, int]:
    return output.sample, output.trial or 0


def _output_differences(outputs: list[Control], stored: list[Control]) -> Iterator[str]:
    if len(outputs) != len(stored):
        yield f"The decoder gives {len(outputs)} outputs, where there were {len(stored)}."
    if wrong := [
        ours.sample for ours, theirs in zip(outputs, stored, strict=False) if ours != theirs
    ]:
        yield f"{len(wrong)} decoder outputs differ, the first at sample {wrong[0]}."


def _compare_screens(run: StoredRun, outputs: list[Control]) -> tuple[int, list[str]]:
    """Step the task through the logged inputs, whose control values must be the decoder's."""
    task, known = rebuild_task(run), set(outputs)
    checked_until = outputs[-1].sample if outputs and not run.header.sham else -1
    n_frames, wrong_scenes, wrong_controls = 0, [], []
    for n_frames, frame in enumerate(run.frames(), start=1):
        if task.step(frame.inputs).scene.digest() != frame.digest:
            wrong_scenes.append(n_frames)
        control = frame.inputs.control
        if control and control.sample <= checked_until and control not in known:
            wrong_controls.append(n_frames)
    differences = [
        f"{len(frames)} {what}, the first in frame {frames[0]}."
        for frames, what in (
            (wrong_scenes, "scenes differ"),
            (wrong_controls, "frames took a control value that the decoder does not give"),
        )
        if frames
    ]
    result = task.result()
    if result and run.footer.result:
        score = replace(result.score, simulated=run.header.simulated)
        if score != run.footer.result.score:
            differences.append(f"The score is {score}, but {run.footer.result.score} was stored.")
    return n_frames, differences
