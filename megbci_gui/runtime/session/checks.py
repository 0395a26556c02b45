"""What a session refuses or warns of before the subject is kept waiting: plan, source, decoder."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import mne
from pydantic_core import to_jsonable_python

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Screen
from megbci_gui.config.steps import Step
from megbci_gui.core.channels import is_simulated, match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import HAND_CLOSED, REWARD
from megbci_gui.decoding.cautions import Caution, TrainedFor
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.display.geometry import USUAL_DEGREES, usual_height_degrees, width_degrees
from megbci_gui.runtime.presenter.pages import make_page
from megbci_gui.runtime.session.plan import Plan, StepState, TrainedDecoder
from megbci_gui.runtime.session.visits import NO_REHEARSAL
from megbci_gui.simulation.options import is_keyboard_subject
from megbci_gui.storage.history import stored_runs
from megbci_gui.storage.study import check_room
from megbci_gui.tasks.instructions import Results, Tally


def plan_steps(plan: Plan) -> list[StepState]:
    """The plan's steps, after refusing what would otherwise fail with the subject inside."""
    if plan.seed is not None and plan.seed < 0:
        raise MegbciError(f"The seed is {plan.seed}; it must be 0 or above.")
    if plan.paradigm is None:
        if not 0 < plan.record_seconds < float("inf"):
            raise MegbciError(f"The length is {plan.record_seconds} seconds; it must be above 0.")
        return [StepState(Step(kind="open"), f"Record for {plan.record_seconds:g} s")]
    paradigm = plan.paradigm
    if is_keyboard_subject(plan.rig.source) and (plan.headless or plan.fast):
        raise MegbciError(
            "A subject at the keyboard needs the subject's window, in real time. "
            "Leave out --headless and --fast."
        )
    output_type = find_recipe(paradigm.recipe).output_type
    _check_output_type(paradigm, f"The recipe {paradigm.recipe}", output_type, "recipe")
    check_options(paradigm.recipe, paradigm.recipe_options)
    kinds = [step.kind for step in paradigm.steps]
    if "closed" in kinds and "train" not in kinds[: kinds.index("closed")] and not plan.decoder:
        raise MegbciError(
            f"{paradigm.name} has a closed-loop step before any training. "
            "Add a train step before it, or give a decoder with --decoder."
        )
    return [StepState(step, step.title) for step in paradigm.steps]


def staging_cautions(plan: Plan) -> list[str]:
    """What speaks against the paradigm's codes for a stimulator, its sounds and its pages."""
    if plan.paradigm is None:
        return []
    paradigm = plan.paradigm
    return [*_stimulation(paradigm), *_sounds(paradigm), *_fit_on_screen(paradigm, plan.rig.screen)]


def _stimulation(paradigm: Paradigm) -> Iterator[str]:
    codes = paradigm.triggers
    for label in (label for label in (HAND_CLOSED, REWARD) if label in codes):
        if sharing := [other for other in codes if other != label and codes[other] & codes[label]]:
            yield (
                f"The code of {label}, {codes[label]}, shares a trigger line with that of "
                f"{', '.join(sharing)}. A stimulator on that line would fire at those too. Give "
                "it a power of two that is part of no other code."
            )
    closed = [paradigm.for_step(n).task for n, s in enumerate(paradigm.steps) if s.kind == "closed"]
    if HAND_CLOSED in codes and any(task.delays_feedback for task in closed):
        yield f"With delayed feedback there is no {HAND_CLOSED}. Give {REWARD} a code instead."


def _sounds(paradigm: Paradigm) -> Iterator[str]:
    if paradigm.cues_sound_different:
        yield (
            "The classes' cues do not sound alike, so a decoder can feed on the auditory cortex. "
            "Give them one sound, or heed the controls after training."
        )


def _fit_on_screen(paradigm: Paradigm, screen: Screen) -> Iterator[str]:
    offset = paradigm.look.offset_degrees
    for shift, side in zip(
        offset, (width_degrees(screen), usual_height_degrees(screen)), strict=True
    ):
        left = max(side - 2 * abs(shift), 0)
        if shift and left < USUAL_DEGREES:
            yield (
                f"look.offset_degrees is {list(offset)}, which leaves {left:.0f}° of the screen. "
                f"The shipped tasks need {USUAL_DEGREES:.0f}°, so a part may be cut off."
            )
    room = usual_height_degrees(screen) - 2 * abs(paradigm.look.offset_degrees[1])
    some = Results(Tally(1, 2), ((None, Tally(1, 2)),))
    for index, step in enumerate(paradigm.steps):
        height = make_page(paradigm, index, screen, 0, some, {}).height if step.is_page else 0
        if height > max(room, 0):
            yield (
                f"The page of step {index + 1} is about {height:.0f}° high, and the screen has "
                f"room for {room:.0f}°. Shorten it, or lower look.text_scale."
            )


def check_decoder(paradigm: Paradigm, decoder: Decoder, path: Path) -> None:
    """Refuse a decoder whose outputs the paradigm's task would misread."""
    _check_output_type(paradigm, f"The decoder {path.name}", decoder.output_type, "decoder")
    needed = paradigm.task.output_names(decoder.output_type)
    if decoder.outputs != needed:
        raise MegbciError(
            f"The decoder {path.name} tells {', '.join(decoder.outputs)} apart, but "
            f"{paradigm.name} needs {', '.join(needed)}. "
            "Train it with those as its class names."
        )


def _check_output_type(paradigm: Paradigm, subject: str, output_type: str, kind: str) -> None:
    if output_type not in paradigm.output_types:
        wanted = " or ".join(paradigm.output_types)
        raise MegbciError(
            f"{subject} is of the {output_type} type, which cannot drive {paradigm.name}. "
            f"Choose a {wanted} {kind}."
        )


def check_source(plan: Plan, armed: TrainedDecoder | None, info: mne.Info) -> None:
    """Refuse now what would otherwise fail only after the first run."""
    check_room(plan.study, info, 0)
    if plan.visit and is_simulated(info) and not plan.visit.stored.rehearsal:
        raise MegbciError(f"The source is a simulator. {NO_REHEARSAL}")
    if armed:
        armed.decoder.start(info)
    names = plan.paradigm.cleaning.bad_channels if plan.paradigm else ()
    for name, pick in zip(names, match_channels(names, info["ch_names"]), strict=True):
        if pick is None:
            raise MegbciError(
                f"bad_channels names {name}, which this source lacks. "
                f"{suggest(name, info['ch_names'])}"
            )


def arming_cautions(plan: Plan, armed: TrainedDecoder, bads: Collection[str]) -> list[str]:
    """What speaks against using this decoder in this session, with these channels marked bad."""
    assert plan.paradigm is not None
    paradigm, decoder = plan.paradigm, armed.decoder
    trained_for = decoder.trained_for or _trained_for_by_study(plan.study, armed)
    if not trained_for.subjects:  # Other programs' files name nobody, but the decoder's may.
        trained_for = replace(trained_for, subjects=TrainedFor.of([(armed.path, None)]).subjects)
    cautions = [
        *decoder.cautions,
        *trained_for.mismatches(plan.subject, paradigm.hand, paradigm.imagined),
    ]
    if differing := _other_options(paradigm, decoder):
        text = (
            f"The armed decoder was not trained with this paradigm's {', '.join(differing)}. "
            "Recipe options act only in training, so retrain it."
        )
        cautions.append(Caution(text, "options"))
    names = sorted({*bads, *paradigm.cleaning.bad_channels})
    picks = match_channels(names, decoder.spec.channels)
    if read := [name for name, pick in zip(names, picks, strict=True) if pick is not None]:
        text = (
            f"The armed decoder reads bad channels, which are rebuilt from the others: "
            f"{', '.join(read)}. Retrain it when there is time."
        )
        cautions.append(Caution(text, "bad channels"))
    return [str(caution) for caution in cautions]


def _other_options(paradigm: Paradigm, decoder: Decoder) -> list[str]:
    """The paradigm's recipe options that the decoder has another value of."""
    trained = decoder.pipeline.options.model_dump(mode="json")
    wanted = paradigm.recipe_options.items()
    return [key for key, value in wanted if trained.get(key) != to_jsonable_python(value)]


def _trained_for_by_study(study: Path, armed: TrainedDecoder) -> TrainedFor:
    """Older decoder files only name their training runs, which the study may still hold."""
    paths = [Path(name) for name in armed.decoder.trained_on]
    named = TrainedFor.of((path, None) for path in paths)
    paradigms = {}
    if armed.path.resolve().is_relative_to(study.resolve()):
        runs = (run for subject in named.subjects for run in stored_runs(study, subject))
        paradigms = {run.path.name: run.header.paradigm for run in runs}
    return TrainedFor.of((path, paradigms.get(path.name)) for path in paths)
