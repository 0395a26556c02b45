"""What turns a plan into a demo: its simulator, and a subject at the keyboard.

The console imports this before its first paint, so it must not import MNE.
"""

from dataclasses import replace

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig, Sound, is_simulator
from megbci_gui.config.steps import Step
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.simulation.options import is_keyboard_subject

_MOUSE = "The mouse is your joystick. Bring it back to the centre between movements."
_CONTROLS = {
    "grasp": "Holding the space bar is your grasp.",
    "rhythm": "Holding the space bar moves your hand.",
    "yes_no": "Holding the space bar moves your {hand} wrist, and holding 2 moves the other.",
}


def demo_rig(paradigm: Paradigm) -> Rig:
    """The simulator, as strong as the paradigm's demo needs. It does without a sound device."""
    effect = "" if paradigm.demo_effect == 1 else f",effect={paradigm.demo_effect:g}"
    return Rig(source=Rig().source + effect, sound=Sound(required=False))


def with_keyboard_subject(plan: Plan) -> Plan:
    """The plan for the person at the keyboard, who is told the keys and reads at their own pace."""
    paradigm, source = plan.paradigm, plan.rig.source
    assert paradigm is not None
    if not is_simulator(source):
        raise MegbciError(
            f"The source is {source}, but a subject at the keyboard needs a simulated brain. "
            "Choose one such as sim:vectorview."
        )
    controls = _CONTROLS.get(paradigm.task.kind, _MOUSE).format(hand=paradigm.hand)
    text = (
        f"You are the subject, with a simulated brain.\n\n{controls}\n"
        "The space bar is also the first button, and 2 is the second."
    )
    steps = [Step(kind="instructions", title="Your keys", text=text), *paradigm.steps]
    for index, step in enumerate(steps):
        if step.kind in ("instructions", "summary"):
            steps[index] = step.model_copy(update={"until": "button"})
    source = source if is_keyboard_subject(source) else f"{source},keyboard=true"
    return replace(
        plan,
        paradigm=paradigm.model_copy(update={"steps": tuple(steps)}),
        rig=plan.rig.model_copy(update={"source": source}),
    )
