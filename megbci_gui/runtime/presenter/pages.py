"""The page of a step that records nothing, laid out for the rig's screen."""

from collections.abc import Mapping
from random import Random

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Screen
from megbci_gui.display.geometry import wrap_degrees
from megbci_gui.tasks import palette
from megbci_gui.tasks.instructions import Instructions, Results, summary_blocks
from megbci_gui.tasks.pages import Page, Sheet
from megbci_gui.tasks.rating import Rating
from megbci_gui.tasks.settings import drawn


def make_page(
    paradigm: Paradigm,
    index: int,
    screen: Screen,
    seed: int,
    results: Results,
    sound_seconds: Mapping[str, float],
) -> Page:
    """The page of a step. It stays at least as long as its sound, whose length is given by name."""
    step, look, words = paradigm.steps[index], paradigm.look, paradigm.page_words
    sheet = Sheet(wrap_degrees(screen, look.offset_degrees), look.text_scale)
    seconds = drawn(step.seconds, Random(seed))
    if step.kind == "rating":
        questions = paradigm.questions_of(step)
        return Rating(questions, sheet, words.how_to_answer, step.picture_degrees, seconds)
    if step.kind == "summary":
        blocks = sheet.heading(step.picture, step.picture_degrees, step.text or words.results)
        blocks += summary_blocks(results, sheet, words)
    else:
        text = (paradigm.imagined and step.imagined_text) or step.text
        blocks = sheet.heading(step.picture, step.picture_degrees, text)
    if step.until == "button":
        blocks.append(sheet.text("press", words.press, 0.7, palette.GREY))
    seconds = max(seconds, sound_seconds.get(step.sound or "", 0.0))
    return Instructions(blocks, seconds, step.until, step.sound)
