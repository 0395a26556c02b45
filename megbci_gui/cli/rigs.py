"""Commands for setting up a rig: `check` and `serve`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from megbci_gui.cli.output import PATH, Outcome, progress_bar, reporting, tell
from megbci_gui.core.limits import MAX_SFREQ
from megbci_gui.display.desktop import has_display

if TYPE_CHECKING:
    from megbci_gui.config.rig import Rig

rig_option = click.option(
    "--rig", metavar="FILE", help="A rig file, or a shipped rig. By default, the simulator."
)
source_option = click.option(
    "--source",
    metavar="SOURCE",
    help="sim:HELMET, fieldtrip://HOST:PORT, lsl://NAME or a recording, in place of the rig's.",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**31 - 1),
    default=0,
    metavar="N",
    help="Seeds all that is random.",
)


def _bit_mask(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        mask = int(text) if text.isdecimal() else int(text, 0)
    except ValueError:
        mask = 0
    if not 0 < mask < 2**32:
        raise click.BadParameter(f"{text} is not a mask of 1 to 32 bits, such as 255 or 0xFF.")
    return mask


_mask_option = click.option(
    "--trigger-mask",
    callback=_bit_mask,
    metavar="N",
    help="The bits of the trigger channel that carry codes, as in 255 or 0xFF.",
)
_channel_option = click.option(
    "--trigger-channel",
    metavar="NAME[,NAME]",
    help="The channel that carries the codes, or one for each line, lowest bit first.",
)


def trigger_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--trigger-channel` and `--trigger-mask` to a command."""
    return _channel_option(_mask_option(command))


def chosen_rig(name_or_path: str | None, source: str | None) -> Rig:
    """The rig of `--rig`, with `--source` in place of its own."""
    from megbci_gui.config.files import load_rig

    rig = load_rig(name_or_path)
    return rig if source is None else rig.model_copy(update={"source": source})


@click.command()
@rig_option
@source_option
@click.option("--out", type=PATH, default=".", metavar="DIR", help="The study folder to be used.")
@click.option("--headless", is_flag=True, help="Leave out the subject's screen.")
@reporting
def check(rig: str | None, source: str | None, out: Path, headless: bool) -> Outcome:
    """Test the rig, and measure its delays.

    It pulses every trigger line, so no stimulator may be on anybody.
    """
    from megbci_gui.runtime.checks import check_rig

    settings = chosen_rig(rig, source)
    with progress_bar() as progress:
        results = check_rig(settings, out, headless or not has_display(), progress)
    lines = []
    for result in results:
        lines.append(f"{result.outcome.upper():<5} {result.name}: {result.detail}")
        lines += [f"      {result.remedy}"] if result.remedy else []
    failed = [result.name for result in results if result.outcome == "fail"]
    facts = {"passed": not failed, "checks": [asdict(result) for result in results]}
    return Outcome(facts, lines, f"The rig failed: {', '.join(failed)}." if failed else None)


@click.command()
@source_option
@click.option(
    "--as",
    "protocol",
    type=click.Choice(["fieldtrip", "lsl"], case_sensitive=False),
    required=True,
    help="The protocol to offer it by.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="The FieldTrip buffer's port on loopback: 1972 by default, any free one if 0.",
)
@click.option(
    "--claim-rate",
    type=click.IntRange(1, int(MAX_SFREQ)),
    metavar="HZ",
    help="State this rate and send at the true one, to rehearse that fault.",
)
@rig_option
@seed_option
@reporting
def serve(
    source: str | None,
    protocol: str,
    port: int | None,
    claim_rate: int | None,
    rig: str | None,
    seed: int,
) -> Outcome:
    """Stand in for a scanner, until Ctrl-C."""
    from megbci_gui.runtime import serve as serving
    from megbci_gui.runtime.processes import stop_on_signals

    settings, addresses = chosen_rig(rig, None), []

    def announce(address: str) -> None:
        addresses.append(address)
        tell(f"Serving at {address} until Ctrl-C.")

    with stop_on_signals() as stop:
        offered = source or "sim:vectorview"
        serving.serve(offered, protocol, port, settings, seed, announce, stop, claim_rate)
    return Outcome({"source": addresses[0] if addresses else None}, [])


COMMANDS = (check, serve)
