"""The manual's commands and examples run as written, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import megbci_gui
from megbci_gui.cli.main import megbci
from tests.cli.commands import invoke

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = "".join(
    (ROOT / "docs" / n).read_text("utf-8") for n in ("command-line.md", "python.md")
)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"megbci\b", line)]


def waits_for_a_person(arguments):
    """Such commands are only parsed here; the console's and the whole-run tests run them."""
    name = arguments[0] if arguments else "console"
    unattended = {"--fast", "--verify"} & set(arguments)
    return (
        name in ("console", "serve", "check", "demo", "run", "visit", "replay") and not unattended
    )


@pages
def test_commands_and_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    # Those on real recordings come last, since they skip where there are none.
    listed = commands(page)
    real = [arguments for arguments in listed if any(".edf" in word for word in arguments)]
    for arguments in (each for each in listed if each not in real):
        run(arguments)
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), {})
    if real:
        for recording in (request.getfixturevalue("real_data") / "fist-eeg").glob("*.edf"):
            shutil.copyfile(recording, tmp_path / recording.name)
        for arguments in real:
            run(arguments)


def run(arguments):
    if not waits_for_a_person(arguments):
        result = invoke(*arguments)
        assert result.exit_code == 0, (arguments, result.output)
    elif arguments:
        megbci.commands[arguments[0]].make_context(arguments[0], arguments[1:])


@pages
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_names_every_command_flag_and_offered_name():
    flags = {flag for c in megbci.commands.values() for p in c.params for flag in p.opts}
    words = [f"megbci {name}" for name in megbci.commands] + [f for f in flags if f[0] == "-"]
    assert [word for word in words + megbci_gui.__all__ if f"`{word}" not in REFERENCE] == []
    assert all(callable(getattr(megbci_gui, name)) for name in megbci_gui.__all__)
