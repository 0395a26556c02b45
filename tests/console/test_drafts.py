"""Forms against the settings files that they edit."""

import pytest

from megbci_gui.config.files import load_paradigm, load_rig, shipped_paradigms, shipped_rigs
from megbci_gui.console.models.drafts import RigDraft
from megbci_gui.console.models.paradigm_draft import ParadigmDraft
from megbci_gui.console.models.training import TrainingDraft
from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.recipes import RECIPES, check_options

SHIPPED = [(ParadigmDraft, load_paradigm, name) for name in shipped_paradigms()] + [
    (RigDraft, load_rig, name) for name in (None, *shipped_rigs())
]


def fields(draft):
    return {field.key: field for section in draft.sections() for field in section.fields}


def leaves(value, key=()):
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {key}
    return {leaf for name, inner in value.items() for leaf in leaves(inner, (*key, name))}


@pytest.mark.parametrize(("make", "load", "name"), SHIPPED)
def test_typing_what_a_form_shows_changes_nothing(make, load, name):
    draft = make(load(name))
    for field in fields(draft).values():
        if not draft.reshapes(field):
            draft.enter(field, draft.shown(field))
    assert draft.settings() == load(name)
    assert not draft.changed


@pytest.mark.parametrize(("make", "load", "name"), SHIPPED)
def test_every_setting_in_a_shipped_file_has_a_field(make, load, name):
    written = leaves(load(name).model_dump(mode="json", exclude_unset=True, exclude_none=True))
    hidden = written - fields(make(load(name))).keys()
    fixed = {
        key for key in hidden if key[0] in ("version", "demo", "demo_effect") or key[-1] == "kind"
    }
    assert hidden == fixed


@pytest.mark.parametrize("recipe", RECIPES)
def test_each_recipes_defaults_can_be_typed_as_they_are_shown(recipe):
    draft = TrainingDraft()
    draft.recipes = [recipe]
    for key, field in fields(draft).items():
        if key[0] == "options":
            draft.enter(field, field.text(field.default))
    typed = draft.settings().options.get(recipe, {})
    assert check_options(recipe, typed) == check_options(recipe, {})


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        (("task", "grasp_seconds"), "-3", "above 0"),
        (("task", "grasp_seconds"), "2,5", "must be a number"),
        (("task", "grasp_seconds"), "", "must be a number"),
        (("task", "grasp_seconds"), "nan", "finite"),
        (("task", "blocks"), "2.5", "whole number"),
        (("triggers", "rest"), "300", "at most 255"),
        (("steps", 4, "task", "blocks"), "0", "at least 1"),
        (("name",), "../x", "names files"),
    ],
)
def test_a_bad_entry_is_named_and_marked_until_it_is_mended(key, text, words):
    draft = ParadigmDraft(load_paradigm("grasp_rest"))
    field = fields(draft)[key]
    before = draft.shown(field)
    draft.enter(field, text)
    assert words in draft.problem
    assert key in draft.faulty
    with pytest.raises(MegbciError, match=words):
        draft.settings()
    draft.enter(field, before)
    assert (draft.problem, draft.faulty, draft.changed) == ("", set(), False)


def test_moving_steps_drops_the_demo_keys_that_counted_them():
    paradigm = load_paradigm("grasp_rest")
    demo = {"steps": {"2": {"task": {"blocks": 3}}, "instructions": {"seconds": 2}}}
    draft = ParadigmDraft(paradigm.model_copy(update={"demo": demo}))
    draft.remove_step(0)
    assert draft.settings().demo == {"steps": {"instructions": {"seconds": 2}}}
    assert draft.settings().steps == paradigm.steps[1:]
