"""Behaviours that start and stop a hand on a cue."""

from megbci_gui.simulation.mind import Behaviour, Mind


def grasp(mind: Mind) -> Behaviour:
    """Grasp for as long as the cue shows."""
    while True:
        yield from mind.wait_until(lambda: mind.sees("cue"))
        yield from mind.react()
        mind.do(effort=1.0)
        yield from mind.wait_until(lambda: not mind.sees("cue"))
        yield from mind.react()
        mind.do(effort=0.0)
