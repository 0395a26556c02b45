"""The head model of the recipes that work on sources."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.training.pooling import Pool
from megbci_gui.dsp.anatomy import GOOD_FIT_MM, load_anatomy
from megbci_gui.dsp.beamformer import (
    LeadFields,
    anatomical_lead_fields,
    read_lead_fields,
    sphere_lead_fields,
)
from megbci_gui.storage.layout import subject_of

_FURTHEST_SOURCE = 0.01  # metres from a virtual channel to a forward solution's nearest source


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

    def anatomy_for(self, recording: Path) -> str | None:
        """The anatomy's folder for a recording that is named as BIDS names it."""
        return self.anatomy and self.anatomy.replace("{subject}", subject_of(recording))


def lead_fields(
    options: HeadModelOptions, data: Pool, channels: Sequence[str], places: FloatArray | None = None
) -> LeadFields:
    """Lead fields at `places`, in metres in head coordinates, or on a grid through the brain."""
    info, grade = data.info, data.cleaning.ctf_grade
    if options.forward_file:
        fields = read_lead_fields(options.forward_file.expanduser(), info, channels)
        return fields if places is None else _nearest(fields, places, options.forward_file)
    if not (folder := options.anatomy_for(data.recordings[0].path)):
        return sphere_lead_fields(info, channels, places, grade)
    anatomy = load_anatomy(folder, info, options.trans_file)
    if (misfits := anatomy.misfit_mm(info)).size and np.median(misfits) > GOOD_FIT_MM:
        notice(
            f"The digitised points lie {np.median(misfits):.0f} mm from the scalp of "
            f"{anatomy.name}, "
            "so the coregistration is probably wrong. Look at it in the report."
        )
    return anatomical_lead_fields(info, channels, anatomy, options.conductor, places, grade)


def _nearest(fields: LeadFields, places: FloatArray, path: Path) -> LeadFields:
    distances, sources = KDTree(fields.positions).query(places)
    if distances.max() > _FURTHEST_SOURCE:
        raise MegbciError(
            f"The virtual channel at {np.round(1e3 * places[distances.argmax()]).tolist()} mm is "
            f"{1e3 * distances.max():.0f} mm from the nearest source of {path.name}; it must be "
            f"within {1e3 * _FURTHEST_SOURCE:g} mm. Move it."
        )
    return fields.subset(sources)
