"""Decoder files: JSON and numeric arrays only, so that opening one can run no code."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_CHANNELS
from megbci_gui.core.scores import Score
from megbci_gui.core.settings import Settings
from megbci_gui.decoding.archive import pack, unpack
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.design import Design
from megbci_gui.decoding.duplicates import PROBE_LENGTH, Probes
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.decoding.repair import RepairModel
from megbci_gui.decoding.results import Dropped, Pattern, Validation
from megbci_gui.decoding.sensors import Sensors
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.storage.disk import explain_os_errors, sync

FORMAT = "megbci decoder"
VERSION = 2

Arrays = dict[str, NDArray[Any]]


class _Findings(Settings):
    score: Score
    n_trials: int
    dropped: tuple[Dropped, ...]
    controls: dict[str, Score]
    extra_scores: dict[str, Score]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]


class _Document(Settings):
    format: str
    version: int
    recipe: str
    options: dict[str, Any]
    design: Design
    cleaning: dict[str, Any]
    repaired_channels: tuple[str, ...]
    sensors: dict[str, Literal["mag", "grad", "eeg", "ecog", "seeg", "dbs"]] = Field(
        max_length=MAX_CHANNELS
    )
    trained_on: tuple[str, ...]
    validation: _Findings
    pattern_channels: tuple[str, ...]
    pattern_label: str


def _check_free(path: Path) -> None:
    """Refuse a path that holds something. An empty file is a name that has been reserved."""
    with explain_os_errors(f"{path} cannot be written", "Choose another place."):
        if path.exists() and (path.is_dir() or path.stat().st_size):
            raise MegbciError(f"{path} exists, and is never overwritten. Choose another name.")


def save_decoder(decoder: Decoder, path: Path | str) -> Path:
    path = Path(path)
    _check_free(path)
    document, arrays = _parts(decoder)
    content = pack(document.model_dump_json(indent=1), arrays)
    with explain_os_errors(f"{path} cannot be written", "Choose another place."):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab" if path.exists() else "xb")
        try:
            with file:
                file.write(content)
                file.flush()
                sync(file.fileno())
        except OSError:
            path.unlink()
            raise
    return path


def load_decoder(path: Path | str) -> Decoder:
    """Raises `MegbciError` for anything but a whole decoder that this release can run."""
    path = Path(path).expanduser()
    with explain_os_errors(f"The decoder {path} cannot be read", "Check its name."):
        path.open("rb").close()
    try:
        text, arrays = unpack(path)
        _check_version(json.loads(text))
        decoder = _assembled(_Document.model_validate_json(text), arrays)
        _rehearse(decoder)
    except MegbciError as error:
        raise MegbciError(f"The decoder {path} cannot be used. {error}") from error
    except Exception as error:  # A damaged file can fail in any way, in any library.
        raise MegbciError(
            f"{path} is not a megbci decoder, or is damaged ({_cause(error)}). "
            "Copy it again, or train a new one."
        ) from error
    return decoder


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        problem = error.errors()[0]
        return f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}"[:200]
    return f"{error} is missing"[:200] if isinstance(error, KeyError) else str(error)[:200]


def _check_version(document: dict[str, Any]) -> None:
    if document["format"] != FORMAT:
        raise ValueError("it names another format")
    if document["version"] not in range(1, VERSION + 1):
        raise MegbciError(
            f"It is of version {document['version']!r:.20}, and this megbci reads "
            f"up to version {VERSION}. Update megbci."
        )


def _parts(decoder: Decoder) -> tuple[_Document, Arrays]:
    found, pattern = decoder.validation, decoder.validation.pattern
    cleaning, cleaning_arrays = decoder.cleaning.to_state()
    document = _Document(
        format=FORMAT,
        version=VERSION,
        recipe=decoder.recipe,
        options=decoder.method.options.model_dump(mode="json"),
        design=decoder.design,
        cleaning=cleaning,
        repaired_channels=decoder.repair.channels,
        sensors=dict(zip(decoder.sensors.names, decoder.sensors.types, strict=True)),
        trained_on=decoder.trained_on,
        validation=_Findings(**{name: getattr(found, name) for name in _Findings.model_fields}),
        pattern_channels=pattern.channels if pattern else (),
        pattern_label=pattern.label if pattern else "",
    )
    arrays = {
        **{f"model/{name}": array for name, array in decoder.state.items()},
        **{f"reference/{name}": array for name, array in decoder.method.reference.items()},
        **{f"cleaning/{name}": array for name, array in cleaning_arrays.items()},
        "repair/usual_step": decoder.repair.usual_step,
        "repair/precision": decoder.repair.precision,
        "validation/true": found.true,
        "validation/predicted": found.predicted,
        "validation/confusion": found.confusion,
        "validation/pattern": pattern.values if pattern else None,
        "probes": decoder.probes.steps if decoder.probes else None,
        "sensor_locs": decoder.sensors.locs,
        "dev_head_t": decoder.dev_head_t,
    }
    return document, {name: array for name, array in arrays.items() if array is not None}


def _assembled(document: _Document, arrays: Arrays) -> Decoder:
    kind = find_recipe(document.recipe).method
    implied = kind.version1_options if document.version == 1 else {}
    method = kind(check_options(document.recipe, implied | document.options), document.design)
    method.reference = _folder(arrays, "reference")
    state, n = _folder(arrays, "model"), len(document.repaired_channels)
    if any(name.startswith("_") or not name.endswith("_") for name in state):
        raise ValueError("its model has a part that is not a fitted array")
    usual_step = _shaped(arrays, "repair/usual_step", (n,))
    precision = _shaped(arrays, "repair/precision", (n, n))
    if not n or not (usual_step > 0).all():
        raise ValueError("its sensors have no usual step")
    np.linalg.cholesky(precision)
    return Decoder(
        document.recipe,
        method,
        state,
        CleaningModel.from_state(document.cleaning, _folder(arrays, "cleaning")),
        RepairModel(document.repaired_channels, usual_step, precision),
        _validation(document, arrays, method.classifies),
        Sensors(
            tuple(document.sensors),
            tuple(document.sensors.values()),
            _shaped(arrays, "sensor_locs", (len(document.sensors), 12)),
            _shaped(arrays, "dev_head_t", (4, 4)) if "dev_head_t" in arrays else None,
        ),
        document.trained_on,
        _probes(document.design.channels[0], arrays),
    )


def _probes(channel: str, arrays: Arrays) -> Probes | None:
    if "probes" not in arrays:
        return None
    return Probes(channel, _shaped(arrays, "probes", (len(arrays["probes"]), PROBE_LENGTH)))


def _validation(document: _Document, arrays: Arrays, classifies: bool) -> Validation:
    n_outputs, channels = len(document.design.outputs), document.pattern_channels
    shape = (len(arrays["validation/true"]), *(() if classifies else (n_outputs,)))
    confusion = pattern = None
    if classifies:
        confusion = _shaped(arrays, "validation/confusion", (n_outputs, n_outputs))
    if channels:
        values = _shaped(arrays, "validation/pattern", (len(channels),))
        pattern = Pattern(channels, values, document.pattern_label)
    return Validation(
        confusion=confusion,
        true=_shaped(arrays, "validation/true", shape),
        predicted=_shaped(arrays, "validation/predicted", shape),
        pattern=pattern,
        **dict(document.validation),
    )


def _folder(arrays: Arrays, folder: str) -> Arrays:
    prefix = f"{folder}/"
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}


def _shaped(arrays: Arrays, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    array = arrays[name]
    if array.shape != shape or array.dtype.kind == "c" or not np.isfinite(array).all():
        raise ValueError(f"{name} is not a finite array of shape {shape}")
    return array


def _rehearse(decoder: Decoder) -> None:
    """Decode one window of noise, so that parts that do not fit fail now and not during a run."""
    design, extractor = decoder.design, decoder.method.extractor()
    if not set(design.channels) <= set(decoder.cleaning.ch_names):
        raise ValueError("its cleaning lacks some of its channels")
    shape = len(design.channels), design.n_times * design.step
    with np.errstate(all="ignore"):
        window = extractor.filter(1e-12 * np.random.default_rng(0).standard_normal(shape))
        outputs = decoder.method.predict(decoder.model, extractor.features(window)[None])
    decoder.method.smoother()
    if outputs.shape != (1, len(design.outputs)) or outputs.dtype.kind != "f":
        raise ValueError("its model does not give its outputs")
    if not np.isfinite(outputs).all():
        raise ValueError("its model gives NaN")
