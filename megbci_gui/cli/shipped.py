"""Commands for what ships with the program: `list`, `copy` and `shortcut`."""

from pathlib import Path

import click

from megbci_gui.cli.output import PATH, Outcome, reporting
from megbci_gui.core.errors import MegbciError, suggest


@click.command("list")
@reporting
def list_shipped() -> Outcome:
    """List the shipped paradigms, example rigs and protocols, and recipes."""
    from megbci_gui.config import files
    from megbci_gui.config.protocol_files import load_protocol
    from megbci_gui.decoding.recipes import RECIPES

    facts = {
        "paradigms": {name: files.load_paradigm(name).title for name in files.shipped_paradigms()},
        "rigs": {name: files.load_rig(name).name for name in files.shipped_rigs()},
        "protocols": {
            name: load_protocol(name).protocol.title for name in files.shipped_protocols()
        },
        "recipes": {name: recipe.summary for name, recipe in RECIPES.working().items()},
    }
    lines = []
    for kind, entries in facts.items():
        lines += [f"{kind.title()}:", *(f"  {name:<21}{about}" for name, about in entries.items())]
    return Outcome(facts, lines)


@click.command()
@click.argument("name")
@click.argument("destination", type=PATH, default=".")
@reporting
def copy(name: str, destination: Path) -> Outcome:
    """Copy a shipped paradigm, rig or protocol, to change it."""
    from megbci_gui.config import files

    shipped = [*files.shipped_paradigms(), *files.shipped_rigs(), *files.shipped_protocols()]
    if name not in shipped and not Path(name).exists():
        raise MegbciError(f"There is no paradigm, rig or protocol {name}. {suggest(name, shipped)}")
    copy_file = files.copy_rig if name in files.shipped_rigs() else files.copy_paradigm
    copy_file = files.copy_protocol if name in files.shipped_protocols() else copy_file
    path = copy_file(name, destination)
    return Outcome({"path": path}, [f"Copied to {path}"])


@click.command()
@click.argument("folder", type=PATH, required=False)
@reporting
def shortcut(folder: Path | None) -> Outcome:
    """Make a shortcut that opens the console without a terminal.

    It is put on the desktop, or into FOLDER.
    """
    from megbci_gui.console.shortcut import make_shortcut

    path = make_shortcut(folder)
    return Outcome({"path": path}, [f"Made {path}"])


COMMANDS = (list_shipped, copy, shortcut)
