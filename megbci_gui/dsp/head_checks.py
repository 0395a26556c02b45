"""Whether a head position, a coregistration and a forward solution belong to a recording.

Each fault is told in sentences for the experimenter.
"""

from collections.abc import Iterator

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, translation
from scipy.spatial import KDTree

from megbci_gui.core.channels import match_channels, type_picks
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.anatomy import GOOD_FIT_MM, TEMPLATE, Anatomy, digitised_points
from megbci_gui.dsp.geometry import (
    fiducials,
    fitted_sphere,
    head_frame,
    head_position,
    may_be_in_head_frame,
    sensor_places,
    surrounds_head,
)
from megbci_gui.dsp.spatial import is_opm

UNCHECKED_MODEL = "The head model is unchecked."

_FEWEST_POINTS = 15  # that show a head's shape
_FURTHEST_COIL_MM, _FURTHEST_FIDUCIAL_MM = 8.0, 15.0
_FURTHEST_SENSORS_MM = 50.0  # from the inner skull: a helmet's nearest sensor, or the median OPM
# What CTF's Acq stores when the coils were never localised.
_CTF_NOMINAL = translation(0, 0, 0.08)


def has_helmet(info: mne.Info) -> bool:
    """Whether there are MEG sensors that stay behind when the head moves."""
    return bool(type_picks(info, "mag", "grad").size) and not is_opm(info)


def position_faults(info: mne.Info) -> Iterator[str]:
    """What shows that the head's position, where there is one, is not this head's."""
    position = head_position(info)
    if position is None or not type_picks(info, "mag", "grad").size:
        return
    if not surrounds_head(info, position):
        yield (
            "The head's position puts sensors inside the head or far from it, so it is wrong. "
            "Localise the head again."
        )
    if has_helmet(info) and np.allclose(position, _CTF_NOMINAL, atol=1e-5):
        yield "The head's position is CTF's default, and was not measured. Localise the head."
    if (error := _coil_error_mm(info)) > _FURTHEST_COIL_MM:
        yield (
            f"The head coils were fitted {error:.0f} mm from their digitised places, so the "
            "digitisation or the head's position is another measurement's. Digitise this head, "
            "and fit the coils again."
        )


def _coil_error_mm(info: mne.Info) -> float:
    """By the scanner's own fit, since Maxwell filtering may have moved the head since."""
    digitised = [p["r"] for p in info["dig"] or () if p["kind"] == FIFF.FIFFV_POINT_HPI]
    fit = info["hpi_results"][-1] if info["hpi_results"] else {}
    fitted = [p["r"] for p in fit.get("dig_points", ())]
    if not (digitised and fitted and fit.get("coord_trans")):
        return 0.0
    on_head = apply_trans(fit["coord_trans"], np.array(fitted))
    errors = np.linalg.norm(on_head[:, None] - np.array(digitised), axis=2).min(axis=1)
    return 1e3 * float(np.median(errors))


def anatomy_frame(anatomy: Anatomy, info: mne.Info) -> FloatArray | None:
    """The device-to-head transform. For OPMs the identity counts, if they then sit on this head."""
    if may_be_in_head_frame(info) and not _misplaced_sensors(anatomy, info, np.eye(4)):
        return np.eye(4)
    return head_position(info)


def coregistration_faults(anatomy: Anatomy, info: mne.Info) -> Iterator[str]:
    """What shows that an anatomy does not lie where this recording's head did."""
    frame = np.eye(4) if may_be_in_head_frame(info) else head_position(info)
    signs = [_missed_scalp(anatomy, info) or _missed_fiducials(anatomy, info)]
    if frame is not None:
        signs.append(_misplaced_sensors(anatomy, info, frame))
    remedy = "Check that the anatomy is this subject's, and run `mne coreg` on this recording."
    if anatomy.name == TEMPLATE and anatomy.trans_file is None:
        remedy = "Check the digitised points and the head's position."
    if found := ", and ".join(filter(None, signs)):
        yield f"The coregistration of {anatomy.name} is probably wrong: {found}. {remedy}"


def _missed_scalp(anatomy: Anatomy, info: mne.Info) -> str | None:
    points, misfits = digitised_points(info), anatomy.misfit_mm(info)
    if not misfits.size:
        return None
    if (misfit := np.median(misfits)) > GOOD_FIT_MM:
        return f"the digitised points lie {misfit:.0f} mm from the scalp"
    if len(points) < _FEWEST_POINTS:
        return None
    # Points that slide along the scalp stay near it, so a shift of a centimetre can pass above.
    better = anatomy.refitted(points)
    shift = 1e3 * np.median(np.linalg.norm(better - points, axis=1))
    if shift > GOOD_FIT_MM and misfit > 1.5 * np.median(np.abs(anatomy.heights_mm(better))):
        return f"the digitised points fit the scalp much better {shift:.0f} mm away"
    return None


def _missed_fiducials(anatomy: Anatomy, info: mne.Info) -> str | None:
    """From those that were marked on the MRI, or else from the scalp."""
    ours, theirs = fiducials(info), anatomy.landmarks or {}
    gaps = [1e3 * np.linalg.norm(ours[key] - theirs[key]) for key in ours.keys() & theirs.keys()]
    gaps = gaps or list(np.abs(anatomy.heights_mm(np.array(list(ours.values())))))
    if (gap := max(gaps, default=0.0)) > _FURTHEST_FIDUCIAL_MM:
        return f"a fiducial lies {gap:.0f} mm from its place on the MRI"
    return None


def _misplaced_sensors(anatomy: Anatomy, info: mne.Info, frame: FloatArray) -> str | None:
    sensors = sensor_places(info, frame)
    if not len(sensors):
        return None
    if n_inside := anatomy.holds(sensors, 0.0).sum():
        return f"sensors lie inside the skull ({n_inside} of {len(sensors)})"
    if n_inside := (anatomy.heights_mm(sensors) < -GOOD_FIT_MM).sum():
        return f"sensors lie under the scalp ({n_inside} of {len(sensors)})"
    gaps = 1e3 * KDTree(anatomy.inner_skull).query(sensors)[0]
    if (gap := np.median(gaps) if is_opm(info) else gaps.min()) > _FURTHEST_SENSORS_MM:
        return f"the sensors lie {gap:.0f} mm from the skull"
    return None


def missing_head_shape(anatomy: Anatomy | None, info: mne.Info) -> str | None:
    """What had to be assumed, for want of digitised points or a scalp. None is one sphere."""
    n_points = len(digitised_points(info))
    is_known = n_points >= _FEWEST_POINTS
    why = f"Only {n_points} points of the head were" if n_points else "No head shape was"
    why += " digitised"
    if anatomy is None and head_frame(info) is None:
        return None  # That is the greater fault, and is told by itself.
    if anatomy is None and fitted_sphere(info) is None:
        why = "The digitised points fit no head" if is_known else why
        outcome = "it is a default sphere, centred at (0, 0, 40) mm"
    elif anatomy and anatomy.scalp is None:
        why, outcome = f"{anatomy.name} has no scalp", "nothing can test its coregistration"
    elif is_known:
        return None
    elif anatomy is None:
        outcome = "its sphere may be misplaced"
    elif anatomy.trans_file is None:
        outcome = f"{TEMPLATE} may have the wrong size and place"
    else:
        outcome = f"nothing shows that the coregistration of {anatomy.name} is this recording's"
    return f"{UNCHECKED_MODEL} {why}, so {outcome}."


def forward_faults(
    name: str, made_for: mne.Info, info: mne.Info, ctf_grade: int | None
) -> Iterator[str]:
    """How a forward solution's sensors differ from a recording's, once cleaned to `ctf_grade`."""
    picks = type_picks(info, "mag", "grad")
    rows = match_channels([info["ch_names"][pick] for pick in picks], made_for["ch_names"])
    pairs = [
        (info["chs"][pick], made_for["chs"][row])
        for pick, row in zip(picks, rows, strict=True)
        if row is not None
    ]
    if not pairs:
        return
    remedy = "Make it again from this recording."
    if info["dev_head_t"] is not None and made_for["dev_head_t"] is not None:
        places = np.array([[channel["loc"][:3] for channel in pair] for pair in pairs])
        ours = apply_trans(info["dev_head_t"], places[:, 0])
        theirs = apply_trans(made_for["dev_head_t"], places[:, 1])
        if (gap := 1e3 * np.linalg.norm(ours - theirs, axis=1).max()) > GOOD_FIT_MM:
            yield (
                f"{name} was made for another head position: its sensors lie up to {gap:.0f} mm "
                f"from this recording's. {remedy}"
            )
    recorded, modelled = (channel["coil_type"] >> 16 for channel in pairs[0])
    if (grade := recorded if ctf_grade is None else ctf_grade) != modelled:
        yield (
            f"{name} was made for CTF compensation of grade {modelled}, and the cleaned data have "
            f"grade {grade}. Make it again at that grade."
        )
