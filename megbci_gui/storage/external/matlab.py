"""FieldTrip's raw data structures in MATLAB files, with one trial or many."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.geometry import stream_info, type_from_name, unique_names


def read_fieldtrip(path: Path) -> tuple[mne.io.BaseRaw | mne.BaseEpochs, dict[str, str]]:
    """The data, and each channel's unit if the file gives it. Trials become epochs."""
    from pymatreader import read_mat

    variables = read_mat(path, ignore_fields=["previous"]).items()
    found = {k: v for k, v in variables if isinstance(v, dict) and {"label", "trial"} <= v.keys()}
    if not found:
        raise MegbciError(
            f"{path} holds no FieldTrip structure with the fields label, trial and time. Save "
            "the output of ft_preprocessing, or convert the data to FIF with MNE."
        )
    name = "data" if "data" in found else next(iter(found))
    if len(found) > 1:
        warnings.warn(f"Of {', '.join(found)}, the variable {name} is read.", RuntimeWarning, 1)
    content = found[name]
    names = unique_names(_texts(content["label"]))
    trials, times = _trials(content["trial"], len(names)), _trials(content["time"], 1)
    info = _info(content, names, float(content.get("fsample") or 1 / np.diff(times[0][0])[0]))
    header = content.get("hdr") or {}
    listed = dict(
        zip(*(_texts(header.get(key, [])) for key in ("label", "chanunit")), strict=False)
    )
    units = {name: listed.get(name, "").replace("unknown", "") for name in names}
    if len(trials) == 1:
        return _continuous(trials[0], info, content), units
    # Trials may differ in length, so keep the times that they all have.
    firsts = [round(time[0, 0] * info["sfreq"]) for time in times]
    start = max(firsts)
    stop = min(first + trial.shape[1] for first, trial in zip(firsts, trials, strict=True))
    if stop - start < 2:
        raise MegbciError(f"The FieldTrip trials in {path} share no times. Align them first.")
    data = [t[:, start - first : stop - first] for first, t in zip(firsts, trials, strict=True)]
    codes = np.reshape(content.get("trialinfo", np.ones(len(data))), (len(data), -1))[:, 0]
    events = np.column_stack([np.arange(len(data)) * (stop - start), 0 * codes, codes]).astype(int)
    return mne.EpochsArray(np.array(data), info, events, start / info["sfreq"]), units


def _texts(cell: Any) -> list[str]:
    return [cell] if isinstance(cell, str) else [str(text) for text in np.ravel(cell)]


def _trials(cell: Any, n_rows: int) -> list[Any]:
    """A cell's matrices. The reader unwraps a cell that has only one."""
    matrices = cell if isinstance(cell, list) else [cell]
    if len(matrices) == n_rows > 1 and np.ndim(matrices[0]) == 1:
        matrices = [matrices]
    return [np.asarray(matrix, float).reshape(n_rows, -1) for matrix in matrices]


def _info(content: dict[str, Any], names: list[str], sfreq: float) -> mne.Info:
    sensors = content.get("grad") or {}
    meg = dict(zip(*(_texts(sensors.get(key, [])) for key in ("label", "chantype")), strict=False))
    types = [type_from_name(name, "") for name in names]
    otherwise = "misc" if meg or "mag" in types else "eeg"
    for index, name in enumerate(names):
        if (kind := meg.get(name, "")).startswith("meg"):
            types[index] = "grad" if kind == "megplanar" else "mag"
    return stream_info(names, [kind or otherwise for kind in types], sfreq, None, None)


def _continuous(data: Any, info: mne.Info, content: dict[str, Any]) -> mne.io.BaseRaw:
    raw = mne.io.RawArray(data, info)
    events = (content.get("cfg") or {}).get("event") or content.get("event")
    if isinstance(events, dict) and {"sample", "type", "value"} <= events.keys():
        first = np.ravel(content.get("sampleinfo", 1))[0]
        columns = [events[key] for key in ("sample", "type", "value")]
        rows = zip(*(c if isinstance(c, list) else [c] for c in columns), strict=True)
        for sample, kind, value in rows:
            label = value if isinstance(value, str) else f"{value:g}" if np.size(value) else kind
            raw.annotations.append((sample - first) / info["sfreq"], 0, label or kind)
    return raw
