"""Commands for decoders: `train` and `evaluate`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from megbci_gui.cli.output import (
    PATH,
    Outcome,
    may_unblind,
    progress_bar,
    reporting,
    score_facts,
    tell,
    trust_option,
)
from megbci_gui.cli.rigs import chosen_rig, rig_option, seed_option, trigger_options
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score

if TYPE_CHECKING:
    from megbci_gui.decoding.decoder import Decoder
    from megbci_gui.storage.recording import Recording


def _classes(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]] | None:
    classes: dict[str, list[str]] = {}
    for text in texts:
        name, _, listed = text.partition("=")
        labels = [label.strip() for label in listed.split(",")]
        if not (name.strip() and all(labels)):
            raise click.BadParameter(f"{text} is not NAME=LABEL[,LABEL], as in grasp=T1,T2.")
        classes.setdefault(name.strip(), []).extend(labels)
    return classes or None


def _movement(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[str, ...] | None:
    if text is None:
        return None
    names = tuple(name.strip() for name in text.split(","))
    if len(names) != 2 or not all(names):
        raise click.BadParameter(f"{text} is not two channels, as in hand_x,hand_y.")
    return names


def _table(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Any]:
    from megbci_gui.config.overrides import typed_value

    table = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise click.BadParameter(f"{text} is not KEY=VALUE.")
        try:
            table[key] = typed_value(value)
        except MegbciError as error:
            raise click.BadParameter(str(error)) from None
    return table


_recordings_argument = click.argument(
    "paths", type=PATH, nargs=-1, required=True, metavar="RECORDING..."
)
_class_option = click.option(
    "--class",
    "classes",
    multiple=True,
    callback=_classes,
    metavar="NAME=LABEL[,LABEL]",
    help="Make a class of the events with these labels. LABEL@TEXT holds only in files named so.",
)
_movement_option = click.option(
    "--movement",
    callback=_movement,
    metavar="CHANNEL,CHANNEL",
    help="The channels that hold position, x and y, in place of a joystick.",
)


@click.command()
@_recordings_argument
@click.option("--recipe", required=True, metavar="NAME", help="As listed by `megbci list`.")
@click.option("--out", type=PATH, required=True, metavar="FILE", help="The new decoder file.")
@_class_option
@_movement_option
@trigger_options
@click.option(
    "--option",
    "options",
    multiple=True,
    callback=_table,
    metavar="KEY=VALUE",
    help="Of the recipe.",
)
@click.option(
    "--clean",
    multiple=True,
    callback=_table,
    metavar="KEY=VALUE",
    help="A key of a paradigm's [cleaning] table, as in sss=true.",
)
@click.option("--bad", "bads", multiple=True, metavar="CHANNEL", help="Leave this channel out.")
@rig_option
@seed_option
@reporting
@may_unblind
def train(
    paths: tuple[Path, ...],
    recipe: str,
    out: Path,
    clean: dict[str, Any],
    rig: str | None,
    movement: tuple[str, ...] | None,
    trigger_mask: int | None,
    trigger_channel: str | None,
    **rest: Any,
) -> Outcome:
    """Fit a decoder, and cross-validate it."""
    from megbci_gui.decoding.files import save_decoder
    from megbci_gui.decoding.training import fit
    from megbci_gui.storage.blinding import hides_scores

    if out.exists():
        raise MegbciError(f"{out} exists, and nothing is overwritten. Give --out a new file name.")
    stream = chosen_rig(rig, None).stream
    recordings = _open_all(
        paths, rig, movement=movement, trigger_mask=trigger_mask, trigger_channel=trigger_channel
    )
    rest |= {"calibration_file": stream.calibration_file, "cross_talk_file": stream.cross_talk_file}
    with progress_bar() as progress:
        decoder = fit.train(recordings, recipe, cleaning=clean, progress=progress, **rest)
    path = save_decoder(decoder, out)
    for notice in decoder.validation.notices:
        tell(notice)
    for warning in decoder.validation.warnings:
        tell(warning, "warning")
    if hides_scores(paths):
        lines = ["The study is blind, so the scores are hidden.", f"Decoder: {path}"]
        return Outcome(decoder_facts(path, decoder, is_hidden=True), lines)
    others = _other_scores(decoder).items()
    lines = [
        f"Cross-validated {decoder.validation.score}",
        *(f"  {name}: {score}" for name, score in others),
        *forecast_lines(decoder),
        f"Decoder: {path}",
    ]
    return Outcome(decoder_facts(path, decoder), lines)


@click.command()
@click.argument("decoder", type=PATH)
@_recordings_argument
@_class_option
@_movement_option
@trigger_options
@rig_option
@trust_option
@reporting
@may_unblind
def evaluate(
    decoder: Path,
    paths: tuple[Path, ...],
    classes: dict[str, list[str]] | None,
    rig: str | None,
    **reading: Any,
) -> Outcome:
    """Score a decoder on other data."""
    from megbci_gui.decoding import evaluation
    from megbci_gui.decoding.files import load_decoder
    from megbci_gui.storage.blinding import refuse_scoring

    refuse_scoring(paths)
    loaded, recordings = load_decoder(decoder), _open_all(paths, rig, **reading)
    with progress_bar() as progress:
        result = evaluation.evaluate(loaded, recordings, classes=classes, progress=progress)
    for notice in result.notices:
        tell(notice)
    facts = score_facts(result.score) | {"predictions": [asdict(p) for p in result.predictions]}
    facts["notices"] = result.notices
    count = f"{len(result.predictions)} predictions; --json lists them."
    return Outcome(facts, [str(result.score or "No score: the labels are not known."), count])


def decoder_facts(path: Path, decoder: Decoder, is_hidden: bool = False) -> dict[str, Any]:
    """A decoder as `--json` describes it. A hidden one has no scores."""
    validation = decoder.validation
    about = {"path": path, "recipe": decoder.recipe, "outputs": decoder.outputs}
    remarks = {"warnings": tuple(decoder.cautions), "notices": validation.notices}
    remarks["warning_kinds"] = tuple(warning.kind for warning in decoder.cautions)
    if is_hidden:
        return about | score_facts(None) | {"other_scores": {}, "forecast": None} | remarks
    others = {name: score_facts(score) for name, score in _other_scores(decoder).items()}
    forecast = validation.forecast
    hand = {"forecast": forecast and asdict(forecast.at()) | asdict(forecast)}
    return about | score_facts(validation.score) | {"other_scores": others} | hand | remarks


def forecast_lines(decoder: Decoder) -> list[str]:
    """What the subject will get, if the decoder drives the hand."""
    forecast = decoder.validation.forecast
    return [forecast.summary(), f"  {forecast.basis}"] if forecast else []


def _other_scores(decoder: Decoder) -> dict[str, Score]:
    controls = {f"{name} alone": score for name, score in decoder.validation.controls.items()}
    return decoder.validation.extra_scores | controls


def _open_all(paths: tuple[Path, ...], rig: str | None, **options: Any) -> list[Recording]:
    from megbci_gui.runtime.sources import open_with_rig
    from megbci_gui.storage.blinding import refuse_hidden

    refuse_hidden(paths)
    settings = chosen_rig(rig, None)
    recordings = [open_with_rig(path, settings, **options) for path in paths]
    for recording in recordings:
        for notice in recording.notices:
            tell(f"{recording.path.name}: {notice}")
    return recordings


COMMANDS = (train, evaluate)
