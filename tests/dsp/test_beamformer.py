import mne
import numpy as np
import pytest

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.dsp.beamformer import (
    peaks_in_turn,
    read_lead_fields,
    sam_weights,
    source_grid,
    source_power,
    sphere_lead_fields,
)
from tests.dsp.cleaning_helpers import fit, pushed

SOURCE = np.array([[-0.0375, 0.0115, 0.0925]])


def forward(info, positions):
    points = {"rr": positions, "nn": np.tile([0.0, 0, 1], (len(positions), 1))}
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos=points)
        sphere = mne.make_sphere_model((0, 0, 0.04), head_radius=None)
        return mne.make_forward_solution(info, None, space, sphere, eeg=False)


def dipole_in_noise(info, rng, moment):
    """A dipole that points forward, and white sensor noise, shape (306, 4000)."""
    field = forward(info, SOURCE)["sol"]["data"][:, 1]
    noise = np.where(np.array(info.get_channel_types()) == "mag", 5e-14, 1e-12)[:, None]
    course = moment * rng.standard_normal(4000)
    return np.outer(field, course) + noise * rng.standard_normal((306, 4000))


def test_weights_equal_mnes_lcmv(helmet, rng):
    positions, names = source_grid(helmet)[::40], helmet["ch_names"]
    covariance = np.cov(dipole_in_noise(helmet, rng, 2e-8))
    types, variances = np.array(helmet.get_channel_types()), np.diag(covariance)
    noise = np.array([variances[types == kind].mean() for kind in types])
    filters = mne.beamformer.make_lcmv(
        helmet,
        forward(helmet, positions),
        mne.Covariance(covariance, names, [], [], 4000, verbose="error"),
        reg=0.05,
        noise_cov=mne.Covariance(np.diag(noise), names, [], [], 4000, verbose="error"),
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        reduce_rank=True,
        rank="full",
        verbose="error",
    )
    expected = filters["weights"] @ filters["whitener"]
    weights = sam_weights(sphere_lead_fields(helmet, names, positions), covariance)
    weights *= np.sign(np.vecdot(weights, expected))[:, None]
    np.testing.assert_allclose(weights, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("sss", [False, True])
def test_a_source_off_the_grid_is_found_within_10_mm(helmet, rng, sss):
    raws = [
        mne.io.RawArray(dipole_in_noise(helmet, rng, moment), helmet, verbose="error")
        for moment in (5e-9, 1e-8)
    ]
    model = fit(raws[0], sss=sss)
    active, rest = (np.cov(pushed(model, raw, size=4000)) for raw in raws)
    fields = sphere_lead_fields(helmet, model.ch_names)
    weights = sam_weights(fields, (active + rest) / 2)
    drop = 1 - source_power(weights, active) / source_power(weights, rest)
    peaks = fields.positions[peaks_in_turn(fields.positions, drop[None], 5)]
    assert 0.002 < np.linalg.norm(peaks[0] - SOURCE) < 0.01
    assert np.linalg.norm(peaks[1:] - peaks[0], axis=1).min() >= 0.015


def test_a_labs_forward_solution_replaces_the_sphere(helmet, tmp_path):
    path, names = tmp_path / "lab-fwd.fif", helmet["ch_names"][::-1]
    positions = source_grid(helmet)[::400]
    mne.write_forward_solution(path, forward(helmet, positions), verbose="error")
    read, made = read_lead_fields(path, helmet, names), sphere_lead_fields(helmet, names, positions)
    np.testing.assert_allclose((read.gains**2).sum(axis=1), (made.gains**2).sum(axis=1), rtol=1e-3)
    path.write_text("not a forward solution")
    with pytest.raises(MegbciError, match="not a forward solution"):
        read_lead_fields(path, helmet, names)


@pytest.mark.parametrize("vendor", ["empty_room", "ctf", "4d", "kit"])
def test_every_real_helmet_gives_weights(read_vendor, vendor):
    raw = read_vendor(vendor)
    model = fit(raw, ctf_grade=3)
    positions = source_grid(raw.info)[::100]
    fields = sphere_lead_fields(raw.info, model.ch_names, positions, model.ctf_grade)
    weights = sam_weights(fields, np.cov(pushed(model, raw)))
    assert weights.shape == (len(positions), len(brain_picks(raw.info)))
    assert np.isfinite(weights).all()


def test_unknown_sensor_positions_and_points_outside_the_head_are_refused(helmet):
    unplaced = mne.create_info(20, 400, "mag")
    with pytest.raises(MegbciError, match="positions are unknown"):
        sphere_lead_fields(unplaced, unplaced["ch_names"])
    with pytest.raises(MegbciError, match="must lie 5 to 100 mm"):
        sphere_lead_fields(helmet, helmet["ch_names"], np.array([[0, 0, 0.3]]))
