"""What every command shares: `--json`, progress on standard error, and plain errors."""

import functools
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.open_files import cause
from megbci_gui.core.reasons import ReasonNeededError, because
from megbci_gui.core.scores import Score
from megbci_gui.runtime.terminal import is_terminal

PATH = click.Path(path_type=Path)
# The libraries' notes are for programmers; what users need of them comes as our notices.
_QUIET = {"MNE_LOGGING_LEVEL": "ERROR", "MNE_LSL_LOG_LEVEL": "ERROR"}


@dataclass(frozen=True)
class Outcome:
    """A command's result, for programs and for people. With a `failure`, it exits with 1."""

    facts: dict[str, Any]
    lines: list[str]
    failure: str | None = None


def _trust(context: click.Context, option: click.Parameter, names: tuple[str, ...]) -> None:
    if names:  # In the environment, so that the engine's process trusts them too.
        os.environ["MEGBCI_TRUST"] = ",".join([os.environ.get("MEGBCI_TRUST", ""), *names])


trust_option = click.option(
    "--trust",
    multiple=True,
    callback=_trust,
    expose_value=False,
    metavar="NAME[,NAME]",
    help="Let a decoder file use this class or function of another package.",
)


def reporting(command: Callable[..., Outcome]) -> Callable[..., None]:
    """Give a command `--json`, print its outcome, and turn users' errors into messages."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @functools.wraps(command)
    def run(as_json: bool, **arguments: Any) -> None:
        os.environ.update(_QUIET | os.environ)
        try:
            with redirect_stdout(sys.stderr):
                outcome = command(**arguments)
        except ReasonNeededError as error:
            outcome = Outcome({}, [], f'{error} If it is meant, add --reason "…".')
        except MegbciError as error:
            outcome = Outcome({}, [], str(error))
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            outcome = Outcome({}, [], f"{where}{cause(error)}.")
        if as_json:
            error_fact = {"error": outcome.failure} if outcome.failure else {}
            click.echo(json.dumps(_plain(outcome.facts | error_fact), allow_nan=False))
        elif outcome.lines:
            click.echo("\n".join(outcome.lines))
        if outcome.failure:
            raise click.ClickException(outcome.failure)

    return run


def with_reason(command: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Give a command `--reason`, for whatever it does that the study's logbook must explain."""

    @click.option("--reason", metavar="TEXT", help="Why, for the study's logbook.")
    @functools.wraps(command)
    def run(reason: str | None, **arguments: Any) -> Outcome:
        with because(reason):
            return command(**arguments)

    return run


def may_unblind(command: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Give a command `--unblind`, which lets it look behind a study's blind, and logs that."""

    @click.option("--unblind", is_flag=True, help="Show what a blind study hides. It is logged.")
    @functools.wraps(command)
    def run(unblind: bool, **arguments: Any) -> Outcome:
        from megbci_gui.storage.blinding import looking

        name = click.get_current_context().command_path
        with looking(f"`{name} --unblind`") if unblind else nullcontext():
            return command(**arguments)

    return with_reason(run)


def tell(text: str, level: str = "info") -> None:
    """A remark beside the result."""
    # Not `click.echo`, which would write past a progress bar's hold on the stream.
    print(text if level == "info" else f"{level.title()}: {text}", file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal; elsewhere, a line for each new activity."""
    if not is_terminal(sys.stderr):
        told = [""]

        def announce(fraction: float, activity: str) -> None:
            if activity and activity != told[0]:
                told[0] = activity
                tell(f"{activity}...")

        yield announce
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)

        def show(fraction: float, activity: str) -> None:
            # A bar that once reaches its total stops estimating the time left.
            bar.update(task, completed=min(fraction, 0.999), description=escape(activity))

        yield show


def score_facts(score: Score | None) -> dict[str, Any]:
    """A score as `--json` gives it."""
    if score is None:
        return {"metric": None, "score": None}
    return {
        "metric": score.metric,
        "score": score.value,
        "chance": score.chance,
        "interval": [score.low, score.high],
        "p_value": score.p_value,
        "n": score.n,
        "simulated": score.simulated,
    }


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, which have no NaN."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
