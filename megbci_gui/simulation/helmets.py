"""The channels of each simulated system, and where the head sits in it."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, rotation, translation

from megbci_gui.core.channels import SIMULATOR_MARK
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.geometry import spread_on_sphere
from megbci_gui.simulation import anatomy
from megbci_gui.simulation.options import Helmet
from megbci_gui.sources.advice import UNCHECKED_HEAD
from megbci_gui.sources.head_position import COIL_CHANNELS

# These follow the MEG sensors, in this order; then come the trigger and any head-coil channels.
ANALOG_CHANNELS = {
    "ECG": "ecg",
    "HEOG": "eog",
    "VEOG": "eog",
    "EMG_LEFT": "emg",
    "EMG_RIGHT": "emg",
    "JOYSTICK_X": "misc",
    "JOYSTICK_Y": "misc",
    "PHOTODIODE": "misc",
}
HPI_HZ = (293.0, 307.0, 314.0, 321.0)
HPI_PLACES = anatomy.CENTRE + anatomy.SCALP_RADIUS * anatomy.unit(
    np.array([[-0.4, 0.8, 0.45], [0.45, 0.75, 0.5], [-0.9, -0.4, 0.1], [0.9, -0.35, 0.15]])
)
LOOSE_COIL_SHIFT = np.array([0.0, 0.015, 0.0])  # of the first coil, in the head's frame
_DIGITISED_ORDER = [2, 0, 3, 1]  # Nothing makes an operator digitise coils by their numbers.
_LAST_MEASUREMENT = translation(0.004, -0.003, 0.005)  # how the head sat then
_DEWAR_FROM_DEVICE = np.linalg.inv(translation(z=0.19) @ rotation(z=np.pi / 4))


@dataclass(frozen=True, slots=True)
class System:
    title: str
    sfreq: float
    trigger_channel: str
    head_centre: tuple[float, float, float]  # in the device frame
    has_head_coils: bool = False
    streams_head_position: bool = False


SYSTEMS: dict[Helmet, System] = {
    "vectorview": System("Vectorview", 1000.0, "STI101", (0, 0.002, 0), streams_head_position=True),
    "ctf275": System("CTF 275", 600.0, "UPPT001", (0, -0.006, -0.007), has_head_coils=True),
    "ctf151": System("CTF 151", 625.0, "UPPT001", (0, -0.006, -0.008), has_head_coils=True),
    "magnes248": System(
        "Magnes 248, approximate geometry", 1017.25, "STI 014", (-0.0025, 0.028, 0.002)
    ),
}


def make_info(helmet: Helmet, head_shift_mm: float, hpi: bool = False) -> mne.Info:
    """All the channels of a system, with a digitised head in its helmet."""
    system = SYSTEMS[helmet]
    sensors = _sensors(helmet)
    others = ANALOG_CHANNELS | {system.trigger_channel: "stim"}
    if system.has_head_coils:
        others |= dict.fromkeys(COIL_CHANNELS, "misc")
    names = [name.replace("MEG ", "MEG").partition("-")[0] for name in sensors.ch_names]
    types = [*sensors.get_channel_types(), *others.values()]
    info = mne.create_info([*names, *others], system.sfreq, types)
    for channel, sensor in zip(info["chs"], sensors["chs"], strict=False):
        channel.update(loc=sensor["loc"].copy(), coil_type=sensor["coil_type"])
    for channel in info["chs"][len(names) :]:
        channel["unit"] = FIFF.FIFF_UNIT_M if "HLC" in channel["ch_name"] else FIFF.FIFF_UNIT_V
    info.set_montage(_digitised_head(hpi), verbose="error")
    info["dev_head_t"] = Transform("meg", "head", head_position(helmet, head_shift_mm))
    info["description"] = f"{SIMULATOR_MARK} ({system.title})"
    return info


def make_header_live(info: mne.Info) -> None:
    """Give `info` what MEGIN's header has at GO: room for five coils, and an earlier fit."""
    earlier = _LAST_MEASUREMENT @ info["dev_head_t"]["trans"]
    coils = [{"event_bits": np.array([1, 0, 1, 1]) << bit} for bit in range(8, 13)]
    info["dev_head_t"] = Transform("meg", "head", earlier)
    info["description"] += f" {UNCHECKED_HEAD}"
    with info._unlock():
        info["hpi_subsystem"] = {"ncoil": len(coils), "hpi_coils": coils, "event_channel": "STI201"}
        info["hpi_results"] = [_coil_fit(earlier)]


def _coil_fit(dev_head_t: FloatArray) -> dict[str, Any]:
    """The coils' places in the device's frame, as MEGIN's acquisition stores them."""
    places = apply_trans(np.linalg.inv(dev_head_t), HPI_PLACES)
    frame = {"kind": FIFF.FIFFV_POINT_HPI, "coord_frame": FIFF.FIFFV_COORD_DEVICE}
    numbers = np.arange(1, len(places) + 1)
    return {
        "dig_points": [frame | {"ident": n, "r": r} for n, r in enumerate(places, start=1)],
        "order": np.argsort(_DIGITISED_ORDER) + 1,
        "used": numbers,
        "coord_trans": Transform("meg", "head", dev_head_t),
    }


def head_position(helmet: Helmet, shift_mm: float) -> FloatArray:
    """The 4 x 4 transform from device to head, with the head slid to the right."""
    centre = np.add(SYSTEMS[helmet].head_centre, (shift_mm / 1000, 0, 0))
    return np.asarray(translation(*(anatomy.CENTRE - centre)))


def head_coil_readings(dev_head_t: FloatArray, loose: bool = False) -> FloatArray:
    """CTF's nine HLC channels: the nasion, left and right coils in the dewar's frame, in metres."""
    coils = np.array(list(anatomy.FIDUCIALS.values()))
    coils[0] += loose * LOOSE_COIL_SHIFT
    return np.ravel(apply_trans(_DEWAR_FROM_DEVICE @ np.linalg.inv(dev_head_t), coils))


def head_coil_shifts(shifts: FloatArray) -> FloatArray:
    """What shifts in the device's frame, (3, n), add to the HLC channels; shape (9, n)."""
    return np.tile(_DEWAR_FROM_DEVICE[:3, :3] @ shifts, (3, 1))


def _digitised_head(hpi: bool) -> mne.channels.DigMontage:
    scalp = anatomy.CENTRE + anatomy.SCALP_RADIUS * spread_on_sphere(60, lowest=-0.2)
    coils = np.array([anatomy.FIDUCIALS[name] for name in ("lpa", "nasion", "rpa")])
    return mne.channels.make_dig_montage(
        **anatomy.FIDUCIALS,
        hsp=scalp,
        hpi=HPI_PLACES[_DIGITISED_ORDER] if hpi else coils,
        coord_frame="head",
    )


def _sensors(helmet: Helmet) -> mne.Info:
    if helmet == "magnes248":
        return _magnes_sensors()
    return mne.channels.read_meg_canonical_info("neuromag" if helmet == "vectorview" else helmet)


def _magnes_sensors() -> mne.Info:
    """Axial gradiometers spread over the Magnes helmet, of which MNE has only the surface."""
    info = mne.create_info([f"A{number}" for number in range(1, 249)], 1000.0, "mag")
    for channel in info["chs"]:
        channel["coil_type"] = FIFF.FIFFV_COIL_MAGNES_GRAD
    info["dev_head_t"] = Transform("meg", "head")
    surface = mne.get_meg_helmet_surf(info, verbose="error")
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 12)
    points, normals = (
        (weights @ surface[key][surface["tris"]]).reshape(-1, 3) for key in ("rr", "nn")
    )
    for channel, pick in zip(info["chs"], _farthest_apart(points, 248), strict=True):
        normal = anatomy.unit(normals[pick])
        across = anatomy.unit(np.cross([0.1, 1.0, 0.0], normal))
        channel["loc"] = np.concatenate([points[pick], across, np.cross(normal, across), normal])
    return info


def _farthest_apart(points: FloatArray, n: int) -> list[int]:
    """Indices of `n` evenly spread points, from the top down."""
    picks = [int(points[:, 2].argmax())]
    distances = np.full(len(points), np.inf)
    while len(picks) < n:
        distances = np.minimum(distances, np.linalg.norm(points - points[picks[-1]], axis=1))
        picks.append(int(distances.argmax()))
    return sorted(picks, key=lambda pick: -points[pick, 2])
