"""The head model of the recipes that work on sources, and what speaks against it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from scipy.spatial import KDTree

from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.cautions import Caution
from megbci_gui.decoding.training.pooling import Pool
from megbci_gui.dsp import head_checks
from megbci_gui.dsp.anatomy import TEMPLATE, Anatomy, load_anatomy
from megbci_gui.dsp.beamformer import (
    LeadFields,
    anatomical_lead_fields,
    read_forward,
    read_lead_fields,
    sphere_lead_fields,
)
from megbci_gui.dsp.geometry import head_frame, head_position, may_be_in_head_frame
from megbci_gui.sources.advice import head_cautions
from megbci_gui.storage.layout import subject_of
from megbci_gui.storage.recording import Recording

_FURTHEST_SOURCE = 0.01  # metres from a virtual channel to a forward solution's nearest source
# Stored decoders are known by this sentence to have the right mesh, so it must stay as it is.
_TEMPLATE_BEM = f"The head model is a BEM of {TEMPLATE}'s inner skull, on MNE's ico-3 mesh."
_NO_POSITION = (
    "The head's position is unknown, so its movement can be neither seen nor corrected. Localise "
    "the head before the measurement, and have the scanner send its header."
)
_NO_TRAINING_POSITION = (
    "The head's position in the decoder's training is unknown, so the head may be elsewhere now, "
    "and that cannot be corrected. Train it again."
)
_NO_FRAME = (
    "The head's position is unknown, so the head model is a sphere in the middle of the sensors. "
    "The sources' places are in the sensors' frame, and may be centimetres from head coordinates. "
    "Localise the head, or work on sensors."
)


class HeadModelOptions(Settings):
    anatomy: str | None = None
    """A FreeSurfer subject's folder, or "fsaverage" for MNE's average head, scaled to the digitised
    points. `{subject}` stands for the subject's label. By default the head is one sphere."""
    trans_file: Path | None = None
    """The coregistration, if the anatomy's folder does not hold exactly one."""
    conductor: Literal["spheres", "bem"] = "spheres"
    """With an anatomy: a sphere for each sensor, or a boundary element model."""
    forward_file: Path | None = None
    """An MNE forward solution for this head position, to use instead of all that."""

    @property
    def is_template_bem(self) -> bool:
        return (self.anatomy, self.conductor, self.forward_file) == (TEMPLATE, "bem", None)

    def anatomy_for(self, recording: Path) -> str | None:
        """The anatomy's folder for a recording that is named as BIDS names it."""
        return self.anatomy and self.anatomy.replace("{subject}", subject_of(recording))

    def read_anatomy(self, recording: Recording) -> Anatomy | None:
        """The anatomy in this recording's head coordinates, if there is one."""
        folder = self.anatomy_for(recording.path)
        return load_anatomy(folder, recording.info, self.trans_file) if folder else None


def lead_fields(
    options: HeadModelOptions, data: Pool, channels: Sequence[str], places: FloatArray | None = None
) -> LeadFields:
    """Lead fields at `places`, in metres in head coordinates, or on a grid through the brain.

    It gives notice of whatever speaks against them.
    """
    info, grade, first = data.info, data.cleaning.ctf_grade, data.recordings[0]
    anatomy = None if options.forward_file else options.read_anatomy(first)
    for text in model_doubts(options, anatomy, first, grade):
        notice(text)
    if options.forward_file:
        fields = read_lead_fields(options.forward_file.expanduser(), info, channels)
        return fields if places is None else _nearest(fields, places, options.forward_file)
    if anatomy is None:
        return sphere_lead_fields(info, channels, places, grade)
    if options.is_template_bem:
        notice(_TEMPLATE_BEM)
    return anatomical_lead_fields(info, channels, anatomy, options.conductor, places, grade)


def earlier_cautions(options: HeadModelOptions, notices: Sequence[str]) -> list[Caution]:
    """Faults of a stored decoder's head model, of which its release gave no warning."""
    texts = [text for text in notices if "so the coregistration is probably wrong" in text]
    if options.is_template_bem and _TEMPLATE_BEM not in notices:
        texts.append(
            f"This decoder's head model is a BEM of {TEMPLATE} from a release whose mesh was "
            "wrong, so its sources are misplaced. Train it again."
        )
    return [Caution(text, "head") for text in texts]


def position_doubts(info: mne.Info) -> list[str]:
    """What is missing or wrong in a recording's head position, with or without a head model."""
    if head_position(info) is None:
        return [_NO_POSITION] if head_checks.has_helmet(info) else []
    return [*head_cautions(info), *head_checks.position_faults(info)]


def warn_of_positions(data: Pool) -> None:
    """Give notice of each position that may be wrong, since even sensors are mapped by it."""
    for recording in data.recordings:
        if head_position(recording.info) is not None:
            for text in position_doubts(recording.info):
                notice(Caution(text, "head"))


def training_doubts(trained_at: FloatArray | None, infos: Sequence[mne.Info]) -> list[str]:
    """A warning, if these heads are located and a decoder's 4 x 4 position in training is not."""
    located = (head_checks.has_helmet(info) and head_position(info) is not None for info in infos)
    return [_NO_TRAINING_POSITION] if trained_at is None and any(located) else []


def model_doubts(
    options: HeadModelOptions,
    anatomy: Anatomy | None,
    recording: Recording,
    ctf_grade: int | None = None,
) -> list[str]:
    """What speaks against a head model for a recording. `anatomy` is the one that it names.

    A fault is a `Caution`. What merely had to be assumed is plain text.
    """
    info, faults = recording.info, []
    if head_position(info) is not None:
        faults += position_doubts(info)
    if options.forward_file:
        faults += _forward_faults(options.forward_file, info, ctf_grade)
    if anatomy:
        faults += _anatomy_faults(anatomy, recording)
    elif not options.forward_file:
        faults += _sphere_faults(options, info)
    is_modelled = anatomy or not options.forward_file
    assumed = head_checks.missing_head_shape(anatomy, info) if is_modelled else None
    return [*(Caution(text, "head") for text in faults), *([assumed] if assumed else [])]


def _sphere_faults(options: HeadModelOptions, info: mne.Info) -> Iterator[str]:
    if head_frame(info) is None:
        yield _NO_FRAME
    if options.trans_file or options.conductor == "bem":
        unused = "trans_file" if options.trans_file else 'conductor = "bem"'
        yield f"{unused} needs an anatomy, and there is none, so the head model is one sphere."


def _anatomy_faults(anatomy: Anatomy, recording: Recording) -> Iterator[str]:
    info = recording.info
    if head_position(info) is None and not may_be_in_head_frame(info):
        yield f"The head's position is unknown, so {anatomy.name} cannot be put among the sensors."
    yield from head_checks.coregistration_faults(anatomy, info)
    yield from _misnamed("anatomy", anatomy.name, recording.path)
    if anatomy.trans_file:
        yield from _misnamed("coregistration", anatomy.trans_file.name, recording.path)


def _misnamed(what: str, name: str, recording: Path) -> Iterator[str]:
    """Two heads can be too alike for their shapes to tell, but BIDS names say whose they are."""
    named = re.match(r"sub-([^\W_]+)", name)
    if named and recording.name.startswith("sub-") and named[1] != subject_of(recording):
        yield (
            f"The {what} {name} is named for another subject than sub-{subject_of(recording)}. "
            "Use this subject's own."
        )


def _forward_faults(path: Path, info: mne.Info, ctf_grade: int | None) -> Iterator[str]:
    made_for = read_forward(path.expanduser())["info"]
    if head_position(info) is None and not may_be_in_head_frame(info):
        yield f"The head's position is unknown, so {path.name} may have been made for another."
    yield from head_checks.forward_faults(path.name, made_for, info, ctf_grade)


def _nearest(fields: LeadFields, places: FloatArray, path: Path) -> LeadFields:
    distances, sources = KDTree(fields.positions).query(places)
    if distances.max() > _FURTHEST_SOURCE:
        raise MegbciError(
            f"The virtual channel at {np.round(1e3 * places[distances.argmax()]).tolist()} mm is "
            f"{1e3 * distances.max():.0f} mm from the nearest source of {path.name}; it must be "
            f"within {1e3 * _FURTHEST_SOURCE:g} mm. Move it."
        )
    return fields.subset(sources)
