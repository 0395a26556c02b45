"""The brain's answers, free of noise."""

import mne
import numpy as np
import pytest

from megbci_gui.simulation import cortex
from megbci_gui.simulation.helmets import make_info
from megbci_gui.simulation.mind import TICK, Intent
from megbci_gui.simulation.options import HELMETS
from tests.simulation.bench import gains_of

RHYTHMS, SLOW, VISUAL = np.split(
    np.arange(sum(map(len, cortex.DIPOLES))), np.cumsum([len(each) for each in cortex.DIPOLES[:2]])
)


def currents(intents, effect=1.0, seen_at=None):
    """Each dipole's moment at each tick; for rhythms, their envelope."""
    brain = cortex.Cortex(effect, np.random.default_rng(0))
    if seen_at is not None:
        brain.notice(seen_at)
    states = np.array([brain.step(intent) for intent in intents]).T
    return brain.currents(states, np.ones((len(RHYTHMS), len(intents))))


def reach(degrees, **manner):
    heading = 0.75 * np.exp(1j * np.radians(degrees))
    shares = np.sin(np.linspace(0, np.pi / 2, 50)) ** 2
    return [Intent(effort=1.0, position=share * heading, **manner) for share in shares]


def sensor_places(helmet):
    info = make_info(helmet, 0)
    places = [info["chs"][pick]["loc"][:3] for pick in mne.pick_types(info, meg=True)]
    return mne.transforms.apply_trans(info["dev_head_t"], places)


def test_slow_currents_are_cosine_tuned_each_to_its_own_direction():
    degrees = np.arange(0, 360, 30)
    responses = np.array([currents(reach(each))[SLOW, 30] for each in degrees])
    harmonics = np.fft.rfft(responses, axis=0) / len(degrees)
    assert np.abs(harmonics[1]).min() > 0.1 * cortex.NAM
    assert np.abs(harmonics[2:]).max() < 1e-6 * cortex.NAM
    quadrants = np.floor(np.angle(harmonics[1]) / (np.pi / 2))
    assert len(set(quadrants)) == 4


def test_moments_are_of_the_size_that_real_recordings_give():
    moments = np.abs([currents(reach(each), seen_at=6 + 0j) for each in (0, 90, 180, 270)])
    for dipoles in (RHYTHMS, SLOW, VISUAL):
        assert 5 < moments[:, dipoles].max() / cortex.NAM < 100


@pytest.mark.parametrize("helmet", HELMETS)
@pytest.mark.parametrize(("hand", "side"), [("right", -1), ("left", 1)])
def test_the_power_drop_lies_opposite_the_hand_in_every_helmet(helmet, hand, side):
    envelopes = currents([Intent(hand)] + [Intent(hand, effort=1.0)] * 100)[RHYTHMS]
    change = gains_of(helmet).rhythms ** 2 @ (envelopes[:, -1] ** 2 - envelopes[:, 0] ** 2)
    places = sensor_places(helmet)
    x, _, z = np.average(places, axis=0, weights=np.minimum(change, 0))
    assert side * x > 0.01
    assert z > 0.1
    assert side * places[change.argmin(), 0] > 0.01


def test_beta_rebounds_after_a_movement_in_the_opposite_hemisphere_and_then_settles():
    envelopes = currents([Intent()] + [Intent(effort=1.0)] * 250 + [Intent()] * 500)[RHYTHMS]
    left, right = np.split(envelopes / envelopes[:, :1], 2)
    assert left[0, 250] < right[0, 250] < 0.95
    assert left[0].max() > 1.3 > right[0].max()
    assert 0.3 < (left[0].argmax() - 250) * TICK < 1.0
    assert left[0, -1] == pytest.approx(1, abs=0.02)


def test_imagining_and_a_smaller_effect_weaken_the_response():
    full, imagined, half = (
        currents(reach(0, imagined=imagined), effect)[SLOW]
        for imagined, effect in [(False, 1.0), (True, 1.0), (False, 0.5)]
    )
    assert 0.4 < np.linalg.norm(imagined) / np.linalg.norm(full) < 0.9
    np.testing.assert_allclose(half, full / 2)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_target_evokes_a_field_at_the_back_of_the_opposite_side(side):
    response = currents([Intent()] * 60, seen_at=6.0 * side + 0j)[VISUAL]
    field = gains_of("vectorview").visual @ response
    sensor, tick = np.unravel_index(np.abs(field).argmax(), field.shape)
    x, y, _ = sensor_places("vectorview")[sensor]
    assert side * x < 0
    assert y < -0.07
    assert 0.02 < tick * TICK < 0.15
