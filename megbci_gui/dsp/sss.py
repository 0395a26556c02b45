"""Signal-space separation as one matrix, which can realign a new head position."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megbci_gui.core.channels import is_maxwell_filtered, match_channels, type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.geometry import head_origin, head_position

_FEWEST_SENSORS = 120


@dataclass(frozen=True)
class Sss:
    """SSS over a fixed list of n good sensors. Every array follows that list's order."""

    matrix: FloatArray  # (n, n), for the training head position
    origin: FloatArray  # (3,), in metres
    destination: FloatArray | None = None  # the training run's 4 x 4 dev_head_t
    cross_talk: FloatArray | None = None  # (n, n)
    calibration: FloatArray | None = None  # (n, 15): 12 of geometry, then terms padded with NaN
    _realigned: dict[bytes, FloatArray] = field(default_factory=dict, repr=False, compare=False)

    def matrix_for(self, info: mne.Info, picks: IntArray) -> FloatArray:
        """The matrix that cleans these sensors and moves the head to where it was in training."""
        position = head_position(info)
        if position is None or self.destination is None:
            return self.matrix
        if np.array_equal(position, self.destination):
            return self.matrix
        if (key := position.tobytes()) not in self._realigned:
            matrix, _ = _maxwell(info, picks, self.origin, self.destination, self.calibration)
            self._realigned[key] = matrix if self.cross_talk is None else matrix @ self.cross_talk
        return self._realigned[key]


def why_no_sss(info: mne.Info) -> str | None:
    """What stands in the way of SSS on this recording, if anything."""
    planar = type_picks(info, "grad")
    if not planar.size or not type_picks(info, "mag").size:
        return "it needs a MEGIN helmet's magnetometers and gradiometers"
    if len(type_picks(info, "mag", "grad")) < _FEWEST_SENSORS:
        return f"it needs at least {_FEWEST_SENSORS} good sensors"
    locs = np.array([info["chs"][pick]["loc"] for pick in planar])
    if not (np.isfinite(locs).all() and locs[:, :3].any()):
        return "the sensors' positions are unknown"
    if is_maxwell_filtered(info):
        return "the recording has been through it already"
    return None


def fit_sss(
    info: mne.Info, picks: IntArray, calibration_file: Path | None, cross_talk_file: Path | None
) -> Sss:
    """SSS of the good sensors `picks`. A site's files replace what the recording carries."""
    names = [info["ch_names"][pick] for pick in picks]
    origin, destination = head_origin(info), head_position(info)
    calibration = _calibration_table(calibration_file, info, names)
    cross_talk = cross_talk_file or info.get("cross_talk")
    matrix, used = _maxwell(info, picks, origin, destination, calibration, cross_talk)
    decoupler = None
    if cross_talk:
        rows = _rows(names, used["sss_ctc"]["ch_names"], "The cross-talk matrix")
        decoupler = used["sss_ctc"]["decoupler"].toarray().T[np.ix_(rows, rows)].astype(float)
    return Sss(matrix, origin, destination, decoupler, calibration)


def _maxwell(
    info: mne.Info,
    picks: IntArray,
    origin: FloatArray,
    destination: FloatArray | None,
    calibration: FloatArray | None,
    cross_talk: Path | dict[str, Any] | None = None,
) -> tuple[FloatArray, dict[str, Any]]:
    """SSS is linear, so MNE gives its matrix by filtering the identity. Also MNE's record."""
    sensors = mne.create_info([info["ch_names"][pick] for pick in picks], info["sfreq"])
    for channel, pick in zip(sensors["chs"], picks, strict=True):
        channel.update(info["chs"][pick], loc=info["chs"][pick]["loc"].copy())
    sensors["dev_head_t"] = mne.Transform("meg", "head", head_position(info))
    identity = mne.io.RawArray(np.eye(len(picks)), sensors, verbose="error")
    try:
        filtered = mne.preprocessing.maxwell_filter(
            identity,
            origin=origin.copy(),
            destination=mne.Transform("meg", "head", destination),
            calibration=_calibration_dict(calibration, sensors["ch_names"]),
            cross_talk=cross_talk,
            verbose="error",
        )
    except (OSError, RuntimeError, ValueError) as error:
        culprit = f"the cross-talk file {cross_talk}, " if isinstance(cross_talk, Path) else ""
        raise MegbciError(
            f"SSS failed: {error}. Check {culprit}the head position and the bad channels, "
            "or set sss = false."
        ) from error
    return filtered.get_data(), filtered.info["proc_history"][0]["max_info"]


def _calibration_table(file: Path | None, info: mne.Info, names: list[str]) -> FloatArray | None:
    if file is not None:
        try:
            content = mne.preprocessing.read_fine_calibration(file)
        except (OSError, RuntimeError, ValueError, RuntimeWarning) as error:
            raise MegbciError(
                f"{file} is not a fine-calibration file: {error}. Name the site's sss_cal.dat."
            ) from error
    elif carried := info.get("fine_calibration"):
        content = _carried_calibration(carried)
    else:
        return None
    table = np.full((len(names), 15), np.nan)
    rows = _rows(names, content["ch_names"], f"The fine calibration in {file or 'the recording'}")
    for line, row in zip(table, rows, strict=True):
        values = np.concatenate([content["locs"][row], content["imb_cals"][row]])
        line[: len(values)] = values
    return table


def _carried_calibration(carried: dict[str, Any]) -> dict[str, Any]:
    """The calibration that newer MEGIN systems write into a recording, as a file would give it."""
    numbers, corrections = carried["cal_chans"][:, 0], carried["cal_corrs"]
    # A magnetometer's number ends in 1. Its gain comes first; a gradiometer's imbalances follow.
    terms = [
        row[:1] if number % 10 == 1 else row[1:-12]
        for number, row in zip(numbers, corrections, strict=True)
    ]
    names = [f"MEG{number:04d}" for number in numbers]
    return {"ch_names": names, "locs": corrections[:, -12:], "imb_cals": terms}


def _calibration_dict(table: FloatArray | None, names: list[str]) -> dict[str, Any] | None:
    if table is None:
        return None
    terms = [row[np.isfinite(row)] for row in table[:, 12:]]
    return {"ch_names": names, "locs": table[:, :12].copy(), "imb_cals": terms}


def _rows(names: Sequence[str], available: Sequence[str], what: str) -> list[int]:
    rows = match_channels(names, available)
    if None in rows:
        raise MegbciError(
            f"{what} lacks {names[rows.index(None)]}. Use the file made for this scanner."
        )
    return [row for row in rows if row is not None]
