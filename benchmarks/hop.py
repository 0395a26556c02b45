"""One hop of SSS, and of beamformer power, against MNE-RT.

Our SSS takes the engine's 32-bit block, and guards it against NaN. The yes/no recipes find the
power of their virtual channels once for each window, which is also what MNE-RT does at a hop.
"""

import mne
import numpy as np
from mne_rt import RTMaxwellFilter, SourceModel
from mne_rt.modalities import ModalityMixin
from scipy.signal import windows

from benchmarks.timing import compare, medians_in_turn
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.decoding.estimators.power import mean_power
from megbci_gui.decoding.stream.bands import BandCoefficients
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.dsp.beamformer import sam_weights, source_grid, sphere_lead_fields
from megbci_gui.dsp.cleaning import fit_cleaning
from megbci_gui.dsp.layout import sensorimotor_picks

SFREQ, BLOCK, WINDOW, BAND, N_VIRTUAL = 1000.0, 29, 1000, (15, 30), 24
ORIGIN = (0.0, 0.0, 0.04)


def helmet():
    canonical = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info(canonical["ch_names"], SFREQ)
    for channel, real in zip(info["chs"], canonical["chs"], strict=True):
        channel.update(real)
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.045))
    return info


def noise(info, n_times):
    sizes = np.where(np.array(info.get_channel_types()) == "mag", 1e-13, 4e-12)[:, None]
    return (sizes * np.random.default_rng(0).standard_normal((306, n_times))).astype(np.float32)


def sss(info, picks):
    """A decoder asks only for the sensors that it uses; MNE-RT always gives all."""
    block = noise(info, BLOCK)
    wide, names = block.astype(float), [info["ch_names"][pick] for pick in picks]
    ours = fit_cleaning(Cleaning(sss=True), info, lambda: iter(()), 60).start(info, names)
    peer = RTMaxwellFilter(origin=ORIGIN).fit(info)
    expected = peer.transform(wide)[picks]
    errors = np.abs(ours.push(block) - expected).max(axis=1) / np.abs(expected).max(axis=1)
    assert errors.max() < 1e-4
    times = medians_in_turn(lambda: ours.push(block), lambda: peer.transform(wide), 101)
    work = f"SSS, 306 channels x {BLOCK} samples, giving {len(picks)}"
    compare(work, times[0], "MNE-RT", times[1], target=2)


def peer_model(info, positions, covariance):
    """MNE-RT's cached-kernel path, on MNE's own beamformer with SAM's settings."""
    points = {"rr": positions, "nn": np.tile([0.0, 0, 1], (len(positions), 1))}
    space = mne.setup_volume_source_space(pos=points)
    sphere = mne.make_sphere_model(ORIGIN, head_radius=None)
    types, names = np.array(info.get_channel_types()), info["ch_names"]
    variances = [np.diag(covariance)[types == kind].mean() for kind in types]
    filters = mne.beamformer.make_lcmv(
        info,
        mne.make_forward_solution(info, None, space, sphere, eeg=False),
        mne.Covariance(covariance, names, [], [], 4000),
        noise_cov=mne.Covariance(np.diag(variances), names, [], [], 4000),
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        reduce_rank=True,
        rank="full",
    )
    return SourceModel(src=space, atlas="aparc", filters=filters)


def beamformer_power(info):
    names, data = tuple(info["ch_names"]), noise(info, 4000)
    positions, covariance = source_grid(info)[::100][:N_VIRTUAL], np.cov(data)
    window = data[:, :WINDOW].astype(float)
    weights = sam_weights(sphere_lead_fields(info, names, positions), covariance).astype(np.float32)
    spec = WindowSpec(
        **{"sfreq": SFREQ, "channels": names, "ch_types": tuple(info.get_channel_types())},
        **{"outputs": ("power",), "classes": {}, "hop": BLOCK, "step": 1, "before": WINDOW},
    )
    extractor = BandCoefficients(spec, [BAND], [(-WINDOW / SFREQ, 0)])
    model, modality = peer_model(info, positions, covariance), ModalityMixin()
    taper, bins = windows.tukey(WINDOW, 0.25, sym=False), np.arange(BAND[0], BAND[1] + 1)
    arguments = (model, [], model.source_operator(), model.channel_picks(names), None, taper, bins)

    held, newest = extractor.filter(window), window[:, -BLOCK:].copy()

    def ours():
        held[:, -BLOCK:] = extractor.filter(newest)
        return mean_power(weights @ extractor.features(held))

    def peer():
        return modality._source_power(window, *arguments)[0]

    # MNE-RT gives the mean over sources and bins of one side of the spectrum, taper and all.
    np.testing.assert_allclose(ours().mean(), 2 * len(bins) * peer() / (taper**2).mean(), 1e-3)
    times = medians_in_turn(ours, peer, 21)
    work = f"Beta power of {N_VIRTUAL} virtual channels, 306 channels x {WINDOW} samples"
    compare(work, times[0], "MNE-RT", times[1], target=2)


if __name__ == "__main__":
    mne.set_log_level("error")
    info = helmet()
    sss(info, np.arange(306))
    sss(info, sensorimotor_picks(info, "both")[0])
    beamformer_power(info)
