"""A paradigm in another language. Only what the subject reads or hears spoken can differ."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.resources import shipped_stimuli

_TEXT_KEYS = ("text", "lowest", "highest")


def translated_tables(
    paradigms: Sequence[Paradigm], translations: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The paradigms' tables, with each text replaced. Raises `MegbciError` if any has no entry.

    A page's own sound file may be speech, so it needs an entry too, under the file's name.
    """
    known = {_plain(text): other for text, other in translations.items() if other.strip()}
    missing: dict[str, None] = {}

    def say(text: str) -> str:
        if text.strip() and _plain(text) not in known:
            missing[_plain(text)] = None
        return known.get(_plain(text), text)

    tables = [_translated(paradigm, say) for paradigm in paradigms]
    if missing:
        lines = "\n".join(f'{json.dumps(text, ensure_ascii=False)} = ""' for text in missing)
        raise MegbciError(f"these texts have no translation. Add them, and fill them in:\n{lines}")
    return tables


def _translated(paradigm: Paradigm, say: Callable[[str], str]) -> dict[str, Any]:
    asked = {n: q for step in paradigm.steps for n, q in paradigm.questions_of(step).items()}
    table = paradigm.model_copy(update={"questions": asked}).model_dump(mode="json")
    for step in table["steps"]:  # One of its two texts is never shown.
        imagined_text, step["imagined_text"] = step["imagined_text"], ""
        step["text"] = (paradigm.imagined and step["text"] and imagined_text) or step["text"]
    for page in (*table["steps"], *table["questions"].values()):
        _translate_page(page, say)
    tasks = (table["task"], *(step["task"] for step in table["steps"]))
    for words in (table["page_words"], *(task.get("words", {}) for task in tasks)):
        words.update({key: say(text) for key, text in words.items()})
    return table


def _translate_page(page: dict[str, Any], say: Callable[[str], str]) -> None:
    page.update({key: say(page[key]) for key in _TEXT_KEYS if key in page})
    if "choices" in page:
        page["choices"] = [say(choice) for choice in page["choices"]]
    if page["sound"] and page["sound"] not in shipped_stimuli("sound"):
        page["sound"] = say(PurePath(page["sound"]).name)


def _plain(text: str) -> str:
    """Line breaks need not match."""
    return " ".join(text.split())
