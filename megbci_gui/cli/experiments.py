"""Commands that record: `demo`, `run`, `visit` and `record`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from megbci_gui.cli.decoders import decoder_facts, forecast_lines
from megbci_gui.cli.output import (
    PATH,
    Outcome,
    progress_bar,
    reporting,
    score_facts,
    tell,
    trust_option,
    with_reason,
)
from megbci_gui.cli.rigs import chosen_rig, rig_option, source_option
from megbci_gui.core.reasons import because
from megbci_gui.display.desktop import has_display, require_display
from megbci_gui.runtime.terminal import is_terminal

if TYPE_CHECKING:
    from megbci_gui.runtime.session.plan import Plan, RunSummary, Summary

_subject_option = click.option("--subject", default="01", metavar="ID", help="The subject's ID.")
_session_option = click.option("--session", metavar="LABEL", help="The BIDS session, such as 02.")
_seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**31 - 1),
    metavar="N",
    help="Seeds all that is random. By default each run has its own, which is stored.",
)
_fast_option = click.option(
    "--fast", is_flag=True, help="Run a simulator or a file on a virtual clock, with no windows."
)
_set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key of the paradigm, as in task.blocks=20.",
)
_headless_option = click.option("--headless", is_flag=True, help="Open no windows.")
_stay_option = click.option(
    "--stay/--no-stay",
    default=lambda: is_terminal(sys.stdin),
    help="Keep the console open after the last step. The default when typed at a terminal.",
)


def _out_option(**settings: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option("--out", type=PATH, metavar="DIR", help="The study folder.", **settings)


def _experiment_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options = (
        source_option,
        rig_option,
        _subject_option,
        _session_option,
        _seed_option,
        _set_option,
        click.option("--decoder", type=PATH, metavar="FILE", help="Start with this decoder armed."),
        click.option(
            "--continue",
            "continues",
            is_flag=True,
            help="Take up the subject's last decoder, hand and settings, and skip the training.",
        ),
        trust_option,
        _headless_option,
        _fast_option,
        _stay_option,
    )
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@click.argument("paradigm", default="grasp_rest")
@_out_option(default="demo-study", show_default=True)
@click.option(
    "--keyboard",
    is_flag=True,
    help="Be the subject yourself: the space bar is the grasp, and the mouse the joystick.",
)
@_experiment_options
@reporting
def demo(paradigm: str, **options: Any) -> Outcome:
    """Run a short whole experiment on the simulator."""
    if not (options["keyboard"] or options["headless"] or options["fast"] or has_display()):
        tell("There is no display, so the demo runs with --headless --fast.")
        options["fast"] = True
    return _experiment(paradigm, demo=True, **options)


@click.command()
@click.argument("paradigm")
@_out_option(required=True)
@_experiment_options
@reporting
def run(paradigm: str, **options: Any) -> Outcome:
    """Run a paradigm's steps, one after another.

    PARADIGM is a shipped name or the path of a paradigm file.
    """
    return _experiment(paradigm, demo=False, **options)


@click.command()
@click.argument("study", type=PATH)
@click.argument("patient")
@source_option
@rig_option
@_set_option
@click.option("--number", type=click.IntRange(1), metavar="N", help="Hold this visit instead.")
@click.option("--repeat", type=click.IntRange(1), metavar="STEP", help="Do this step again.")
@_headless_option
@_fast_option
@_stay_option
@reporting
@with_reason
def visit(
    study: Path,
    patient: str,
    source: str | None,
    rig: str | None,
    headless: bool,
    fast: bool,
    stay: bool,
    **choices: Any,
) -> Outcome:
    """Hold a patient's next visit, or finish one that was cut short.

    The study's protocol decides what is run. Whatever departs from it needs --reason.
    """
    from megbci_gui.runtime.session.plan import Plan
    from megbci_gui.runtime.session.visits import plan_visit

    chosen = chosen_rig(rig, source)
    plan = Plan(None, chosen, study.expanduser(), patient, None, headless or fast, fast)
    plan = plan_visit(plan, **choices)
    assert plan.visit is not None
    tell(f"sub-{plan.subject}. {plan.visit.title}")
    outcome = _carry_out(plan, stay)
    return replace(outcome, facts={"visit": plan.visit.stamp.visit} | outcome.facts)


@click.command()
@source_option
@click.option("--seconds", type=float, required=True, help="How long to record.")
@_out_option(required=True)
@rig_option
@_subject_option
@_session_option
@click.option("--empty-room", is_flag=True, help="Nobody is inside: store it as BIDS's empty room.")
@_seed_option
@_fast_option
@reporting
def record(
    source: str | None,
    seconds: float,
    out: Path,
    rig: str | None,
    subject: str,
    session: str | None,
    empty_room: bool,
    seed: int | None,
    fast: bool,
) -> Outcome:
    """Record with no task: rest, or the empty room."""
    from megbci_gui.runtime.session.plan import Plan

    subject = "emptyroom" if empty_room else subject
    plan = Plan(
        None, chosen_rig(rig, source), out, subject, seed, True, fast, seconds, session=session
    )
    return _outcome(_unattended(plan))


def _experiment(
    name: str,
    demo: bool,
    out: Path,
    source: str | None,
    rig: str | None,
    subject: str,
    session: str | None,
    continues: bool,
    seed: int | None,
    overrides: tuple[str, ...],
    decoder: Path | None,
    headless: bool,
    fast: bool,
    stay: bool,
    keyboard: bool = False,
) -> Outcome:
    from megbci_gui.config.files import load_paradigm
    from megbci_gui.runtime.session.demo import demo_rig, with_keyboard_subject
    from megbci_gui.runtime.session.memory import continued
    from megbci_gui.runtime.session.plan import Plan

    paradigm = load_paradigm(name, overrides, demo)
    headless = headless or fast
    chosen = chosen_rig(rig, source)
    if demo and not rig:
        chosen = demo_rig(paradigm).model_copy(update={"source": chosen.source} if source else {})
        if not source and paradigm.demo_effect != 1:
            tell(
                f"This demo is short, so its simulated subject is a strong one ({chosen.source}). "
                "Give --source for the usual one."
            )
    plan = Plan(
        paradigm,
        chosen,
        out,
        subject,
        seed,
        headless,
        fast,
        decoder=decoder,
        session=session,
    )
    if continues:
        named = {text.partition("=")[0].strip().removeprefix("feedback.") for text in overrides}
        plan = continued(plan, kept=named)
        tell(f"Continuing with {plan.decoder}.")
    if keyboard:
        plan = with_keyboard_subject(plan)
    return _carry_out(plan, stay)


def _carry_out(plan: Plan, stay: bool) -> Outcome:
    if plan.headless:
        return _outcome(_unattended(plan))
    require_display()
    from megbci_gui.console.app import open_console

    with because(None):  # The command's reason does not cover what is done at the console.
        summary = open_console(plan, autorun=True, close_when_done=not stay)
    assert summary is not None
    return _outcome(summary)


def _unattended(plan: Plan) -> Summary:
    from megbci_gui.runtime.session.unattended import run_unattended

    with progress_bar() as progress:
        return run_unattended(plan, progress, lambda alert: tell(alert.text, alert.level))


def _outcome(summary: Summary) -> Outcome:
    trained = summary.decoder
    facts = {
        "runs": [run_facts(run) for run in summary.runs],
        "decoder": trained and decoder_facts(trained.path, trained.decoder, trained.is_hidden),
        "report": summary.report,
    }
    lines = [line for run in summary.runs for line in _run_lines(run)]
    lines += [f"Decoder: {trained.path}"] if trained else []
    if trained and not trained.is_hidden:
        lines += [
            f"  cross-validated {trained.decoder.validation.score}",
            *(f"  {line}" for line in forecast_lines(trained.decoder)),
        ]
    if summary.report:
        lines.append(f"Report: {summary.report}")
    return Outcome(facts, lines, summary.failure)


def run_facts(run: RunSummary) -> dict[str, Any]:
    """A run as `--json` describes it."""
    facts: dict[str, Any] = {"path": run.path, "loop": run.loop, "ending": run.ending}
    if run.result:
        facts["transfer"] = run.transfer
        facts |= score_facts(run.result.score) | run.result.measures | {"sham": run.sham}
        if hits := run.result.hits:
            facts |= {"hit_rate": hits.value, "hit_chance": hits.chance}
            facts |= {"hit_interval": [hits.low, hits.high], "hit_p_value": hits.p_value}
    if run.shown:
        facts["shown"] = run.shown
    if (age := run.feedback_age_ms) is not None:
        facts["feedback_age_ms"] = age
    return facts


def _run_lines(run: RunSummary) -> list[str]:
    ending = "" if run.ending == "complete" else f" ({run.ending})"
    kind = "Transfer" if run.transfer else f"{run.loop.title()}-loop"
    lines = [f"{'Resting' if run.calibration == 'resting' else kind} run{ending}: {run.path}"]
    if run.shown:
        lines.append(f"  {run.shown}")
    if run.result:
        lines.append(f"  {'Sham feedback; ' if run.sham else ''}{run.result.headline}")
        lines += [f"    {line}" for line in run.result.details()]
    if run.feedback_age_ms is not None:
        lines.append(f"    Age of the feedback, median (ms): {run.feedback_age_ms:.0f}")
    return lines


COMMANDS = (demo, run, visit, record)
