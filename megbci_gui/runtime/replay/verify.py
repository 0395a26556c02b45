"""Recompute a run from what was stored, and compare it bit for bit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.evaluation import decode
from megbci_gui.decoding.files import load_decoder
from megbci_gui.storage.blinding import seen
from megbci_gui.storage.reading import Data, listed, open_recording, run_behind
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun, open_run
from megbci_gui.storage.stimuli import stored_stimuli

_LONG_BLOCK = 8192
_ODD_BLOCK = 211


@dataclass(frozen=True)
class Audit:
    """A sentence for each difference, and the control value of each frame that took one."""

    tampering: list[str]
    differences: list[str] = field(default_factory=list)
    controls: dict[int, Control] = field(default_factory=dict)
    n_frames: int = 0


def _audit(run: StoredRun) -> Audit:
    """The checksums, scenes and score. Damage that the checksums do not explain is an error."""
    tampering = run.tampering() + stored_stimuli(run.paths.study, run.header.paradigm)[1]
    try:
        return _redraw(run, tampering) if run.header.paradigm else Audit(tampering)
    except MegbciError as error:
        if not tampering:
            raise
        return Audit(tampering, [str(error)])


def in_frames(frames: list[int], what: str) -> list[str]:
    """A sentence about the frames that differ, or none."""
    return [f"{len(frames)} {what}, the first in frame {frames[0]}."] if frames else []


def _redraw(run: StoredRun, tampering: list[str]) -> Audit:
    task, n_frames, wrong, controls = run.rebuild_task(), 0, [], {}
    for n_frames, frame in enumerate(run.frames(), start=1):
        if task.step(frame.inputs).scene.digest() != frame.digest:
            wrong.append(n_frames)
        if frame.inputs.control:
            controls[n_frames] = frame.inputs.control
    differences = in_frames(wrong, "scenes differ")
    if (result := task.result()) and run.footer.result:
        score = replace(result.score, simulated=run.header.simulated)
        if not score.is_close_to(run.footer.result.score):
            both = f"The score is {score}, but {run.footer.result.score} was stored."
            differences.append("The score is not the stored one." if seen(run).is_hidden else both)
    return Audit(tampering, differences, controls, n_frames)


@dataclass(frozen=True)
class Verdict:
    """What `verify` found.

    Attributes
    ----------
    identical : bool
    differences : tuple of str
        A sentence for each.
    n_outputs, n_frames : int
        How many were compared.
    """

    differences: tuple[str, ...]
    n_outputs: int = 0
    n_frames: int = 0

    @property
    def identical(self) -> bool:
        return not self.differences


def verify(
    path: Data, decoder_file: Decoder | Path | str | None = None, progress: Progress = no_progress
) -> Verdict:
    """Check a run's checksums, and recompute its decoder's outputs, its scenes and its score.

    Parameters
    ----------
    path : path | BIDSPath | Raw | Epochs | Recording, or a list of them
        A Raw that was read from a run must also still hold that run's samples.
    decoder_file : path | Decoder, optional
        Stands in for the run's own decoder. A recording with no stored outputs is decoded twice
        with it, in blocks of two sizes.
    progress : callable
        As in `train`.

    Returns
    -------
    Verdict
        For all the recordings together.
    """
    decoder = decoder_file or None
    if decoder is not None and not isinstance(decoder, Decoder):
        decoder = load_decoder(decoder)
    with threadpool_limits(1):  # As in the engine: more threads would sum in another order.
        verdicts = [_verify_one(each, decoder, progress) for each in listed(path)]
    differences = tuple(text for verdict in verdicts for text in verdict.differences)
    n_outputs = sum(verdict.n_outputs for verdict in verdicts)
    return Verdict(differences, n_outputs, sum(verdict.n_frames for verdict in verdicts))


def _verify_one(given: Data, decoder: Decoder | None, progress: Progress) -> Verdict:
    if isinstance(given, Path) and (run := open_run(given)):
        return _verify_run(run, decoder, progress)
    recording = open_recording(given)
    run = open_run(recording.path) or run_behind(given)
    if run:
        verdict = _verify_run(run, decoder, progress)
        if _same_samples(recording, run.recording):
            return verdict
        changed = f"The samples in memory are no longer those of {run.path.name}."
        return replace(verdict, differences=(changed, *verdict.differences))
    if decoder is None:
        raise MegbciError(
            f"{given if isinstance(given, Path) else recording.path.name} is not a megbci run in "
            "its study folder, so there is nothing to compare with. Name a run's FIF file beside "
            "its derivatives, or add --decoder FILE."
        )
    outputs, stored = _decode_twice(decoder, recording, progress)
    return Verdict(tuple(_output_differences(outputs, stored)), len(outputs))


def _same_samples(one: Recording, other: Recording) -> bool:
    pairs = zip(one.chunks(), other.chunks(), strict=False)
    alike = (np.array_equal(ours, theirs, equal_nan=True) for (_, ours), (_, theirs) in pairs)
    return one.n_samples == other.n_samples and all(alike)


def _verify_run(run: StoredRun, decoder: Decoder | None, progress: Progress) -> Verdict:
    try:
        outputs, stored = _new_and_stored(run, decoder, progress)
    except MegbciError as error:
        if not (tampering := run.tampering()):
            raise
        return Verdict((*tampering, str(error)))
    progress(1.0, "Comparing checksums and scenes")
    found, known = _audit(run), set(outputs)
    checked_until = outputs[-1].sample if outputs and run.header.logs_own_control else -1
    strange = [n for n, c in found.controls.items() if c.sample <= checked_until and c not in known]
    differences = (
        *found.tampering,
        *_output_differences(outputs, stored),
        *found.differences,
        *in_frames(strange, "frames took a control value that the decoder does not give"),
    )
    return Verdict(differences, len(outputs), found.n_frames)


def _new_and_stored(
    run: StoredRun, decoder: Decoder | None, progress: Progress
) -> tuple[list[Control], list[Control]]:
    if run.decoder_file is None:
        return _decode_twice(decoder, run.recording, progress) if decoder else ([], [])
    decoder = decoder or load_decoder(run.decoder_file)
    outputs = _decode(decoder, run.recording, _LONG_BLOCK, progress)
    stored = sorted(run.outputs(), key=_order)
    if run.footer.ending == "interrupted":
        # The samples and the outputs were each cut off at their own moment.
        common = min(len(outputs), len(stored))
        return outputs[:common], stored[:common]
    return outputs, stored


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
