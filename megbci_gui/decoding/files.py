"""A decoder as its file holds it, and back."""

import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_CHANNELS
from megbci_gui.core.scores import Score
from megbci_gui.core.settings import Settings
from megbci_gui.decoding.cautions import Caution, Kind, TrainedFor
from megbci_gui.decoding.decoder import Decoder, check_is_decoder
from megbci_gui.decoding.estimators.storing import Arrays, trusting
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.decoding.results import (
    Dropped,
    Forecast,
    HandModel,
    Pattern,
    SensorArray,
    Validation,
)
from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.stream.power_levels import BANDS, GROUPS
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.training.duplicates import PROBE_LENGTH, Probes
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.storage.decoder_archive import FORMAT, VERSION, check_version, pack, unpack
from megbci_gui.storage.disk import as_path, explain_os_errors, sync


class _Findings(Settings):
    score: Score
    n_trials: int
    dropped: tuple[Dropped, ...]
    controls: dict[str, Score]
    extra_scores: dict[str, Score]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    forecast: Forecast | None = None


class _Document(Settings):
    format: str
    version: int
    recipe: str
    output_type: str = ""  # version 1 had it as the start of the recipe's name
    options: dict[str, Any]
    design: WindowSpec
    cleaning: dict[str, Any]
    repaired_channels: tuple[str, ...]
    repairs_without_coils: bool = False
    sensors: dict[str, Literal["mag", "grad", "eeg", "ecog", "seeg", "dbs"]] = Field(
        max_length=MAX_CHANNELS
    )
    trained_on: tuple[str, ...]
    validation: _Findings
    pattern_channels: tuple[str, ...]
    pattern_label: str

    head_pattern_channels: tuple[str, ...] = ()
    head_pattern_label: str = ""
    warning_kinds: tuple[Kind, ...] | None = None
    trained_for: TrainedFor | None = None


def _check_free(path: Path) -> None:
    """Refuse a path that holds something. An empty file is a name that has been reserved."""
    with explain_os_errors(f"{path} cannot be written", "Choose another place."):
        if path.exists() and (path.is_dir() or path.stat().st_size):
            raise MegbciError(f"{path} exists, and is never overwritten. Choose another name.")


def save_decoder(decoder: Decoder, path: Path | str) -> Path:
    """Write a decoder to a new file.

    Parameters
    ----------
    decoder : Decoder
    path : path
        Nothing is overwritten.

    Returns
    -------
    Path
    """
    check_is_decoder(decoder)
    return write_decoder(decoder_bytes(decoder), as_path(path, "The decoder's file"))


def decoder_bytes(decoder: Decoder) -> bytes:
    """The content of the decoder's file."""
    document, arrays = _parts(decoder)
    return pack(document.model_dump_json(indent=1), arrays)


def write_decoder(content: bytes, path: Path) -> Path:
    """Write a decoder's bytes to a new file, and return its path."""
    _check_free(path)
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


def saved_and_loaded(decoder: Decoder) -> Decoder:
    """The decoder as its file would give it back."""
    text, arrays = unpack(io.BytesIO(decoder_bytes(decoder)))
    return _assembled(_Document.model_validate_json(text), arrays)


def load_decoder(path: Path | str, trusted: Iterable[str] = ()) -> Decoder:
    """Open a decoder file.

    Parameters
    ----------
    path : path
    trusted : list of str
        The full names of the classes and functions that its estimator may use, beside the
        listed ones of scikit-learn, MNE and pyRiemann. They can run any code.

    Returns
    -------
    Decoder

    Raises
    ------
    MegbciError
        Unless the file is whole, and this release can run it.
    """
    path = as_path(path, "The decoder's file")
    with explain_os_errors(f"The decoder {path} cannot be read", "Check its name."):
        path.open("rb").close()
    try:
        text, arrays = unpack(path)
        check_version(json.loads(text))
        decoder = _assembled(_Document.model_validate_json(text), arrays)
        with trusting([trusted] if isinstance(trusted, str) else trusted):
            _try_on_noise(decoder)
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


def _parts(decoder: Decoder) -> tuple[_Document, Arrays]:
    found, pattern = decoder.validation, decoder.validation.pattern
    whole = found.head_pattern
    cleaning, cleaning_arrays = decoder.cleaning.to_state()
    document = _Document(
        format=FORMAT,
        version=VERSION,
        recipe=decoder.recipe,
        output_type=decoder.output_type,
        options=decoder.pipeline.options.model_dump(mode="json"),
        design=decoder.spec,
        cleaning=cleaning,
        repaired_channels=decoder.bad_channels.channels,
        repairs_without_coils=decoder.bad_channels.without_coils,
        sensors=dict(zip(decoder.sensors.names, decoder.sensors.types, strict=True)),
        trained_on=decoder.trained_on,
        validation=_Findings(**{name: getattr(found, name) for name in _Findings.model_fields}),
        pattern_channels=pattern.channels if pattern else (),
        pattern_label=pattern.label if pattern else "",
        head_pattern_channels=whole.channels if whole else (),
        head_pattern_label=whole.label if whole else "",
        warning_kinds=tuple(warning.kind for warning in found.warnings),
        trained_for=decoder.trained_for,
    )
    arrays = {
        **{f"model/{name}": array for name, array in decoder.state.items()},
        **{f"reference/{name}": array for name, array in decoder.pipeline.reference.items()},
        **{f"cleaning/{name}": array for name, array in cleaning_arrays.items()},
        "repair/usual_step": decoder.bad_channels.usual_step,
        "repair/precision": decoder.bad_channels.precision,
        "validation/true": found.true,
        "validation/predicted": found.predicted,
        "validation/confusion": found.confusion,
        "validation/pattern": pattern.values if pattern else None,
        "validation/head_pattern": whole.values if whole else None,
        "probes": decoder.probes.steps if decoder.probes else None,
        "hand/levels": decoder.hand.levels if decoder.hand else None,
        "hand/usual_signal": decoder.hand.usual_signal if decoder.hand else None,
        "sensor_locs": decoder.sensors.locs,
        "dev_head_t": decoder.dev_head_t,
    }
    return document, {name: array for name, array in arrays.items() if array is not None}


def _assembled(document: _Document, arrays: Arrays) -> Decoder:
    kind = find_recipe(document.recipe)
    implied = kind.version1_options if document.version == 1 else {}
    pipeline = kind(check_options(document.recipe, implied | document.options), document.design)
    pipeline = pipeline.knowing(_folder(arrays, "reference"))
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
        pipeline,
        state,
        CleaningModel.from_state(document.cleaning, _folder(arrays, "cleaning")),
        BadChannelModel(
            document.repaired_channels, usual_step, precision, document.repairs_without_coils
        ),
        _validation(document, arrays, pipeline.classifies),
        SensorArray(
            tuple(document.sensors),
            tuple(document.sensors.values()),
            _shaped(arrays, "sensor_locs", (len(document.sensors), 12)),
            _shaped(arrays, "dev_head_t", (4, 4)) if "dev_head_t" in arrays else None,
        ),
        document.trained_on,
        _probes(document.design.channels[0], arrays),
        _hand_model(arrays),
        document.trained_for,
    )


def _hand_model(arrays: Arrays) -> HandModel | None:
    if "hand/levels" not in arrays:
        return None
    usual = None
    if "hand/usual_signal" in arrays:
        usual = _shaped(arrays, "hand/usual_signal", (3, len(GROUPS), len(BANDS)))
    return HandModel(_shaped(arrays, "hand/levels", (5,)), usual)


def _warnings(document: _Document) -> tuple[Caution, ...]:
    texts, kinds = document.validation.warnings, document.warning_kinds
    if kinds is None:
        return tuple(map(Caution.from_old_file, texts))
    return tuple(Caution(text, kind) for text, kind in zip(texts, kinds, strict=True))


def _probes(channel: str, arrays: Arrays) -> Probes | None:
    if "probes" not in arrays:
        return None
    return Probes(channel, _shaped(arrays, "probes", (len(arrays["probes"]), PROBE_LENGTH)))


def _validation(document: _Document, arrays: Arrays, classifies: bool) -> Validation:
    n_outputs, channels = len(document.design.outputs), document.pattern_channels
    shape = (len(arrays["validation/true"]), *(() if classifies else (n_outputs,)))
    confusion = pattern = whole = None
    if classifies:
        confusion = _shaped(arrays, "validation/confusion", (n_outputs, n_outputs))
    if channels:
        values = _shaped(arrays, "validation/pattern", (len(channels),))
        pattern = Pattern(channels, values, document.pattern_label)
    if channels := document.head_pattern_channels:
        values = _shaped(arrays, "validation/head_pattern", (len(channels),))
        whole = Pattern(channels, values, document.head_pattern_label)
    findings: dict[str, Any] = dict(document.validation) | {"warnings": _warnings(document)}
    return Validation(
        head_pattern=whole,
        confusion=confusion,
        true=_shaped(arrays, "validation/true", shape),
        predicted=_shaped(arrays, "validation/predicted", shape),
        pattern=pattern,
        **findings,
    )


def _folder(arrays: Arrays, folder: str) -> Arrays:
    prefix = f"{folder}/"
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}


def _shaped(arrays: Arrays, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    array = arrays[name]
    if array.shape != shape or array.dtype.kind == "c" or not np.isfinite(array).all():
        raise ValueError(f"{name} is not a finite array of shape {shape}")
    return array


def _try_on_noise(decoder: Decoder) -> None:
    """Decode one window of noise, so that parts that do not fit fail now and not during a run."""
    spec, extractor = decoder.spec, decoder.pipeline.extractor()
    if not set(spec.channels) <= set(decoder.cleaning.ch_names):
        raise ValueError("its cleaning lacks some of its channels")
    shape = len(spec.channels), spec.n_times * spec.step
    with np.errstate(all="ignore"):
        window = extractor.filter(1e-12 * np.random.default_rng(0).standard_normal(shape))
        outputs = decoder.pipeline.predict(decoder.model, extractor.features(window)[None])
    decoder.pipeline.smoother()
    if decoder.pipeline.drives_hand:
        decoder.hand_stages()
    if outputs.shape != (1, len(spec.outputs)) or outputs.dtype.kind != "f":
        raise ValueError("its model does not give its outputs")
    if not np.isfinite(outputs).all():
        raise ValueError("its model gives NaN")
