"""Drive a simulator with made-up scenes, with no task or engine."""

import mne
import numpy as np

from megbci_gui.simulation.gains import compute_gains
from megbci_gui.simulation.helmets import make_info
from megbci_gui.simulation.mind import Briefing
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.tasks.scene import Circle, Cross, Scene

CUE = Scene((Cross("cue", (0.0, 0.0), 2.0, "#00ff00"),))
BLANK = Scene()


def grasp_scene(time):
    """Three seconds of cue in every six, from the second second on."""
    return CUE if 1 <= time % 6 < 4 else BLANK


def reach_scene(place):
    """A target at x + iy degrees."""
    return Scene((Circle("target", (place.real, place.imag), 1.2, "#0000ff"),))


def record(spec, seconds, seed=0, scene_at=grasp_scene, mains_hz=60, kind="grasp", **briefing):
    simulator = Simulator(spec, seed, mains_hz)
    simulator.hear(Briefing(kind=kind, **briefing))
    for time in np.arange(0, seconds, 0.05):
        simulator.show(time, scene_at(time), False)
    return as_raw(simulator, seconds)


def as_raw(simulator, seconds):
    return mne.io.RawArray(simulator.read(seconds).data, simulator.info, verbose="error")


def gains_of(helmet):
    return compute_gains(helmet, tuple(make_info(helmet, 0.0)["dev_head_t"]["trans"].ravel()))
