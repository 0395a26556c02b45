"""The `megbci` command. Each command imports what it needs when it runs, so `--help` is quick."""

import gc
import io
import sys

import click

from megbci_gui import __version__
from megbci_gui.cli import decoders, experiments, recordings, rigs, shipped, studies
from megbci_gui.core.errors import MegbciError
from megbci_gui.display.desktop import has_display
from megbci_gui.runtime.terminal import ensure_streams


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="megbci")
@click.pass_context
def megbci(context: click.Context) -> None:
    """Run MEG brain-computer-interface experiments. With no command, open the console."""
    if context.invoked_subcommand is None:
        if not has_display():
            raise click.ClickException("There is no display. Try `megbci demo`, which needs none.")
        from megbci_gui.console.app import open_console

        try:
            open_console()
        except MegbciError as error:
            raise click.ClickException(str(error)) from None


for _module in (experiments, decoders, recordings, studies, rigs, shipped):
    for _command in _module.COMMANDS:
        megbci.add_command(_command)


def main() -> None:
    """The `megbci` command."""
    ensure_streams()
    for stream in (sys.stdout, sys.stderr):
        # A legacy code page lacks some letters, which is no reason to fail after the work is done.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # At the usual 700, collecting takes a third of the time of imports.
    megbci(prog_name="megbci")
