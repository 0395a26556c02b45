"""Commands for what has been recorded: `info`, `replay`, `report`, `recover`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from megbci_gui.cli.experiments import run_facts
from megbci_gui.cli.output import (
    PATH,
    Outcome,
    may_unblind,
    progress_bar,
    reporting,
    tell,
    trust_option,
)
from megbci_gui.cli.rigs import chosen_rig, rig_option, trigger_options
from megbci_gui.display.desktop import require_display

_LABELS_LISTED = 20


@click.command()
@click.argument("recording", type=PATH)
@trigger_options
@rig_option
@reporting
def info(recording: Path, rig: str | None, **reading: Any) -> Outcome:
    """Describe a recording: its rate, channels and events."""
    from megbci_gui.runtime.sources import open_with_rig

    opened = open_with_rig(recording, chosen_rig(rig, None), **reading)
    channels = Counter(opened.info.get_channel_types())
    facts = {
        "sfreq": opened.sfreq,
        "n_samples": opened.n_samples,
        "channels": channels,
        "bads": opened.info["bads"],
        "simulated": opened.simulated,
        "notices": opened.notices,
        "events": [{"sample": event.sample, "label": event.label} for event in opened.events],
    }
    seconds = opened.n_samples / opened.sfreq
    lines = [
        f"{recording}{' (simulated)' if opened.simulated else ''}",
        f"Length:   {opened.n_samples} samples at {opened.sfreq:g} Hz, {seconds:.1f} s",
        f"Channels: {_tally(channels)}",
        f"Bad:      {', '.join(opened.info['bads']) or 'none'}",
        f"Events:   {_tally(Counter(event.label for event in opened.events))}",
        *opened.notices,
    ]
    return Outcome(facts, lines)


def _tally(counts: Counter[str]) -> str:
    listed = [f"{name} ({n})" for name, n in counts.most_common(_LABELS_LISTED)]
    more = len(counts) - len(listed)
    return ", ".join(listed + [f"and {more} more kinds"] * bool(more)) or "none"


@click.command()
@click.argument("run", type=PATH)
@click.option("--decoder", type=PATH, metavar="FILE", help="Decode the recording with this.")
@click.option("--verify", is_flag=True, help="Recompute the run and compare, with no window.")
@trust_option
@reporting
@may_unblind
def replay(run: Path, decoder: Path | None, verify: bool) -> Outcome:
    """Play a run or any recording in the console."""
    if verify:
        return _verify(run, decoder)
    from megbci_gui.storage.blinding import refuse_hidden

    refuse_hidden([run])
    require_display("Add --verify to recompute the run with no window.")
    from megbci_gui.console.app import open_console

    open_console(replay=run, decoder=decoder)
    return Outcome({"path": run}, [])


def _verify(run: Path, decoder: Path | None) -> Outcome:
    from megbci_gui.runtime.replay.verify import verify

    with progress_bar() as progress:
        verdict = verify(run, decoder, progress)
    facts = {
        "identical": verdict.identical,
        "differences": verdict.differences,
        "n_outputs": verdict.n_outputs,
        "n_frames": verdict.n_frames,
    }
    if not verdict.identical:
        return Outcome(facts, list(verdict.differences), f"{run} does not recompute as stored.")
    line = f"Identical: {verdict.n_outputs} decoder outputs and {verdict.n_frames} scenes."
    return Outcome(facts, [line])


@click.command()
@click.argument("path", type=PATH)
@click.option("--decoder", type=PATH, metavar="FILE", help="Describe this decoder too.")
@click.option("--out", type=PATH, metavar="FILE", help="Where to write it.")
@trust_option
@reporting
@may_unblind
def report(path: Path, decoder: Path | None, out: Path | None) -> Outcome:
    """Write the HTML report of a recording, or of a folder's runs."""
    from megbci_gui.analysis.report import write_report

    with progress_bar() as progress:
        written = write_report(path, decoder, progress=progress, out=out)
    return Outcome({"report": written}, [f"Report: {written}"])


@click.command()
@click.argument("study", type=PATH, metavar="DIR")
@reporting
def recover(study: Path) -> Outcome:
    """Finish the runs of a study folder that a crash interrupted."""
    from megbci_gui.runtime.session.plan import RunSummary
    from megbci_gui.storage import export
    from megbci_gui.storage.runs import open_run

    with progress_bar() as progress:
        runs = list(filter(None, map(open_run, export.recover(study, progress))))
    if not runs:
        tell(f"{study} holds no unfinished run.")
    summaries = [RunSummary.of(run) for run in runs]
    lines = [f"Recovered ({run.ending}): {run.path}" for run in summaries]
    return Outcome({"runs": [run_facts(run) for run in summaries]}, lines)


COMMANDS = (info, replay, report, recover)
