"""Head models against MNE's forward models and beamformer, and on real fields."""

import shutil
from importlib.resources import files

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans, rotation, translation

from megbci_gui import MegbciError
from megbci_gui.dsp import anatomy, beamformer, head_checks, layout
from megbci_gui.dsp.geometry import head_frame, spread_on_sphere

PLACES = np.array([[-0.04, 0.01, 0.09], [0.035, 0.0, 0.095], [0.0, -0.04, 0.06]])
IDENTITY = np.eye(4)
TEMPLATE = files("mne") / "data" / "fsaverage"


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def forward(info, bem, trans=None, places=PLACES):
    places = places if trans is None else apply_trans(trans, places)
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": 0 * places + (0, 0, 1)})
    return mne.make_forward_solution(info, trans, space, bem, eeg=False)


def agreement(fields, theirs, size_error=0.15):
    """For each source, the size of our fields within the span of MNE's two strongest."""
    shares = []
    for own, other in zip(fields.gains, np.split(theirs["sol"]["data"].T, 3), strict=True):
        _, sizes, strongest = np.linalg.svd(other, full_matrices=False)
        within = np.linalg.norm(own @ strongest[:2].T)
        assert within == pytest.approx(np.linalg.norm(sizes[:2]), rel=size_error, abs=0)
        shares.append(within / np.linalg.norm(own))
    return min(shares)


@pytest.fixture(scope="module")
def sample(real_data):
    """MNE's sample subject: its sensors, anatomy, BEM and head-to-MRI transform."""
    info = mne.io.read_info(real_data / "vendors/sample_audvis_trunc_raw_sss.fif", verbose="error")
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    folder = real_data / "anatomy"
    bem = mne.read_bem_solution(folder / "sample-1280-bem-sol.fif", verbose="error")
    trans = mne.read_trans(folder / "sample_audvis_trunc-trans.fif", verbose="error")
    if trans["from"] != FIFF.FIFFV_COORD_HEAD:
        trans = mne.transforms.invert_transform(trans)
    return info, anatomy.load_anatomy(folder, info), bem, trans


def watershed(subject, scale=IDENTITY):
    """fsaverage's surfaces, laid out as `mne watershed_bem` lays them, with its transform."""
    (subject / "bem" / "watershed").mkdir(parents=True)
    (skull,) = mne.read_bem_surfaces(TEMPLATE / "fsaverage-inner_skull-bem.fif")
    for name in ("inner_skull.surf", f"watershed/{subject.name}_inner_skull_surface"):
        vertices = 1e3 * apply_trans(scale, skull["rr"])
        mne.write_surface(subject / "bem" / name, vertices, skull["tris"])
    shutil.copyfile(TEMPLATE / "fsaverage-head.fif", subject / "bem" / f"{subject.name}-head.fif")
    shutil.copyfile(TEMPLATE / "fsaverage-trans.fif", subject / f"{subject.name}-trans.fif")
    return subject


def mnes_bem(subject):
    return mne.make_bem_solution(mne.make_bem_model(subject.name, 3, [0.3], subject.parent))


@pytest.mark.parametrize(("conductor", "least"), [("bem", 0.9999), ("spheres", 0.97)])
@pytest.mark.parametrize("kind", ["solution", "surfaces", "watershed", "fsaverage"])
def test_every_anatomy_and_conductor_gives_the_fields_of_mnes_bem(
    sample, tmp_path, kind, conductor, least
):
    info, head, bem, trans = sample
    if kind == "surfaces":
        mne.write_bem_surfaces(tmp_path / "a-bem.fif", bem["surfs"])
        mne.write_trans(tmp_path / "a-trans.fif", trans)
        head = anatomy.load_anatomy(tmp_path, info)
    elif kind == "watershed":
        head = anatomy.load_anatomy(subject := watershed(tmp_path / "p01"), info)
        bem, trans = mnes_bem(subject), mne.read_trans(subject / "p01-trans.fif")
    elif kind == "fsaverage":
        head = anatomy.load_anatomy("fsaverage", info)
        bem = mnes_bem(watershed(tmp_path / "scaled", head.mri_to_head))
        trans = mne.Transform("head", "mri")
    ours = beamformer.anatomical_lead_fields(info, info["ch_names"], head, conductor, PLACES)
    np.testing.assert_allclose(ours.positions, PLACES, atol=1e-6)
    assert agreement(ours, forward(info, bem, trans)) > least
    assert agreement(ours, forward(info, *sample[2:]), 0.3) > 0.9  # the true head's


@pytest.mark.parametrize("conductor", ["bem", "spheres"])
def test_ctfs_compensation_is_in_an_anatomys_fields(sample, real_data, conductor):
    _, head, bem, trans = sample
    raw = mne.io.read_raw_fif(real_data / "real-fields/ctf151_somatosensory_raw.fif")
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, meg=True, ref_meg=False)]
    grade = 0 if raw.compensation_grade else 3
    for wanted in (raw.compensation_grade, grade):
        ours = beamformer.anatomical_lead_fields(raw.info, names, head, conductor, PLACES, wanted)
        theirs = forward(raw.copy().apply_gradient_compensation(wanted).info, bem, trans)
        theirs = mne.pick_channels_forward(theirs, names)
        assert agreement(ours, theirs) > (0.99999 if conductor == "bem" else 0.97)


def test_a_subjects_folder_is_read_as_mnes_commands_and_other_computers_leave_it(sample, tmp_path):
    info, subject = sample[0], watershed(tmp_path / "p01")
    expected = anatomy.load_anatomy(subject, info)
    assert (len(expected.inner_skull), expected.scalp is None) == (642, False)
    (subject / "bem/inner_skull.surf").unlink()  # It is a link, which a copy may lose.
    (subject / "p01-trans.fif").rename(subject / "bem/watershed/day1_trans.fif")
    for name in ("._a-trans.fif", "bem/._a-bem-sol.fif", "bem/._a-head.fif", "._a-fiducials.fif"):
        (subject / name).write_bytes(bytes(64))
    np.testing.assert_array_equal(
        anatomy.load_anatomy(subject, info).inner_skull, expected.inner_skull
    )
    (subject / "bem/p01-5120-bem.fif").write_bytes(bytes(64))
    with pytest.raises(MegbciError, match="cannot be read"):
        anatomy.load_anatomy(subject, info)
    (subject / "bem/watershed/day1_trans.fif").unlink()
    with pytest.raises(MegbciError, match="mne coreg"):
        anatomy.load_anatomy(subject, info)
    with pytest.raises(MegbciError, match="watershed_bem"):
        anatomy.load_anatomy(tmp_path / "nobody", info)


def test_the_inside_of_the_skull_is_mnes_and_holds_the_brain(sample):
    info, head, bem, trans = sample
    points = np.random.default_rng(0).uniform(-0.13, 0.13, (20_000, 3))
    kept = forward(mne.pick_info(info, [0, 1]), bem, trans, points[:4000])["source_rr"]
    inside = points[:4000][head.holds(points[:4000], 0.0)]
    assert len(inside) == pytest.approx(len(kept), rel=0.03)
    assert head.holds(kept, -0.001).all()
    assert head.holds(points[head.intensities(points) > 0.5], -0.002).mean() > 0.97


@pytest.mark.parametrize(("model", "furthest_mm"), [("own", 10), ("fsaverage", 12)])
def test_a_bem_source_off_the_grid_is_found_with_another_head_model_as_mne_finds_it(
    sample, model, furthest_mm
):
    info, head, bem, trans = sample
    head = head if model == "own" else anatomy.load_anatomy("fsaverage", info)
    place = PLACES[:1] + 0.003
    field = 3e-8 * forward(info, bem, trans, place)["sol"]["data"][:, 1].astype(float)
    noise = np.diag(np.where(np.array(info.get_channel_types()) == "mag", 1e-13, 2.5e-12) ** 2)
    active = noise + np.outer(field, field)
    fields = beamformer.anatomical_lead_fields(info, info["ch_names"], head, "spheres")
    weights = beamformer.sam_weights(fields, (active + noise) / 2, 1.0)
    ratio = beamformer.source_power(weights, active) / beamformer.source_power(weights, noise)
    found = fields.positions[ratio.argmax()]
    assert 1e3 * np.linalg.norm(found - place) < furthest_mm
    if model == "own":
        near = fields.positions[np.linalg.norm(fields.positions - place, axis=1) < 0.025]
        data, quiet = (mne.Covariance(c, info["ch_names"], [], [], 10**4) for c in (active, noise))
        grid = forward(info, bem, trans, near)
        with mne.use_log_level("error"):
            filters = mne.beamformer.make_lcmv(
                info,
                grid,
                data,
                1.0,
                quiet,
                pick_ori="max-power",
                rank="full",
                reduce_rank=True,
                weight_norm="unit-noise-gain-invariant",
            )
            theirs = grid["source_rr"][mne.beamformer.apply_lcmv_cov(data, filters).data.argmax()]
        assert np.abs(found - theirs).max() < 0.0081  # the same point of the grid, or a neighbour


def coregistered(sample, real_data, folder, error):
    """The sample subject's anatomy, with a 4 x 4 error in its coregistration."""
    info, _, _, trans = sample
    mne.write_trans(folder / "a-trans.fif", mne.Transform("head", "mri", trans["trans"] @ error))
    return anatomy.load_anatomy(real_data / "anatomy", info, folder / "a-trans.fif")


@pytest.mark.parametrize(
    ("error", "sign"),
    [
        (np.eye(4), None),
        (translation(0.002, 0, 0.002), None),
        (translation(0.008, 0, 0), "much better"),
        (translation(0, -0.008, 0), "much better"),
        (translation(0, 0, 0.02), "from the scalp"),
        (translation(0.05, 0, 0), "inside the skull"),
    ],
)
def test_a_wrong_coregistration_is_found(sample, real_data, tmp_path, error, sign):
    head = coregistered(sample, real_data, tmp_path, error)
    faults = list(head_checks.coregistration_faults(head, sample[0]))
    assert [sign in text for text in faults] == [True] * bool(sign)


def test_a_bem_with_sensors_inside_it_is_refused(sample, real_data, tmp_path):
    info, head = sample[0], coregistered(sample, real_data, tmp_path, translation(0.05, 0, 0))
    with pytest.raises(MegbciError, match="Check the coregistration"):
        beamformer.anatomical_lead_fields(info, info["ch_names"], head, "bem")


def test_fiducials_show_a_turned_head_where_no_shape_was_digitised(sample, real_data, tmp_path):
    info, trans = sample[0].copy(), sample[3]
    del info["dig"][3:]
    folder = shutil.copytree(real_data / "anatomy", tmp_path / "a", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    marked = [point | {"r": apply_trans(trans, point["r"])} for point in info["dig"]]
    marked = [point | {"coord_frame": FIFF.FIFFV_COORD_MRI} for point in marked]
    mne.io.write_fiducials(folder / "a-fiducials.fif", marked, "mri")
    head = anatomy.load_anatomy(folder, info)
    assert not list(head_checks.coregistration_faults(head, info))
    assert "No head shape" in head_checks.missing_head_shape(head, info)
    turned = mne.Transform("head", "mri", trans["trans"] @ rotation(z=0.2))
    mne.write_trans(tmp_path / "b-trans.fif", turned)
    head = anatomy.load_anatomy(folder, info, tmp_path / "b-trans.fif")
    assert "a fiducial lies 20 mm" in next(head_checks.coregistration_faults(head, info))


def test_real_headers_pass_and_another_heads_points_do_not(sample, real_data):
    info, head, _, _ = sample
    ctf = mne.io.read_raw_ctf(real_data / "vendors/testdata_ctf_short_discontinuous.ds").info
    for each in (ctf, *map(mne.io.read_info, (real_data / "real-fields").glob("*.fif*"))):
        assert not list(head_checks.position_faults(each))
    template = anatomy.load_anatomy("fsaverage", info)
    assert not list(head_checks.coregistration_faults(template, info))
    assert head_checks.missing_head_shape(template, info) is None
    assert "from the scalp" in next(head_checks.coregistration_faults(head, ctf))
    other = info.copy()
    with other._unlock():
        other["dig"] = mne.io.read_info(real_data / "vendors/test_move_anon_erm_raw.fif")["dig"]
    assert "another measurement's" in next(head_checks.position_faults(other))


@pytest.mark.parametrize(
    ("position", "sign"),
    [((0.05, 0, 0.04), "inside the head"), ((0, 0, 0.18), "far from"), ((0, 0, 0.08), "default")],
)
def test_a_position_that_cannot_have_been_measured_is_found(position, sign):
    info = mne.channels.read_meg_canonical_info("ctf151")
    info["dev_head_t"] = mne.Transform("meg", "head", translation(*position))
    assert [sign in text for text in head_checks.position_faults(info)] == [True]


def opms_on(head, dig=None):
    """Radial OPMs 7 mm off the scalp, stored in head coordinates."""
    ways, centre = spread_on_sphere(64, 0.0), np.array([0, 0.015, 0.05])
    outward = (head.scalp - centre) / np.linalg.norm(head.scalp - centre, axis=1, keepdims=True)
    places = head.scalp[(ways @ outward.T).argmax(axis=1)] + 0.007 * ways
    info = mne.create_info(len(ways), 200, "mag")
    for channel, place, way in zip(info["chs"], places, ways, strict=True):
        across = np.linalg.svd(way[None])[2][1:]
        channel["loc"] = np.concatenate([place, *across, way])
        channel["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    info["dev_head_t"] = mne.Transform("meg", "head")
    with info._unlock():
        info["dig"] = dig
    return info


@pytest.mark.parametrize(("conductor", "least"), [("bem", 0.9999), ("spheres", 0.95)])
def test_opms_in_head_coordinates_can_use_an_anatomy(sample, conductor, least):
    _, head, bem, trans = sample
    info = opms_on(head)
    ours = beamformer.anatomical_lead_fields(info, info["ch_names"], head, conductor, PLACES)
    assert agreement(ours, forward(info, bem, trans)) > least
    assert not list(head_checks.coregistration_faults(head, info))


def test_the_identity_is_no_position_unless_it_puts_opms_on_the_head(sample):
    helmet, head = sample[0].copy(), sample[1]
    info = opms_on(head, helmet["dig"])
    assert head_frame(info) is not None
    for channel in info["chs"]:
        channel["loc"][2] -= 0.05  # the frame of the helmet's drawing
    helmet["dev_head_t"] = mne.Transform("meg", "head")
    for each in (info, helmet):
        assert head_frame(each) is None
        with pytest.raises(MegbciError, match="position is unknown"):
            beamformer.anatomical_lead_fields(each, each["ch_names"], head, "spheres")


def best_source(fields, field):
    """The place, in mm, whose fields explain most of a measured one, and that share."""
    spans = np.linalg.qr(fields.gains.mT)[0]
    shares = np.sum((field @ spans) ** 2, axis=1) / np.sum(field**2)
    return 1e3 * fields.positions[shares.argmax()], shares.max()


@pytest.mark.parametrize("model", ["sphere", "spheres", "bem"])
def test_a_real_somatosensory_field_comes_from_mnes_dipole(real_data, model):
    raw = mne.io.read_raw_fif(real_data / "real-fields/ctf151_somatosensory_raw.fif")
    info = raw.info
    picks = mne.pick_types(info, meg=True, ref_meg=False)
    names, data = [info["ch_names"][pick] for pick in picks], raw.get_data(picks)
    stimulus, peak = raw.time_as_index([0.05, 0.092])
    field = data[:, peak] - data[:, :stimulus].mean(axis=1)
    if model == "sphere":
        fields = beamformer.sphere_lead_fields(info, names)
    else:
        head = anatomy.load_anatomy("fsaverage", info)
        fields = beamformer.anatomical_lead_fields(info, names, head, model)
    place, share = best_source(fields, field)
    # That dipole was fitted in a sphere. This head has only fiducials to fit fsaverage to.
    assert np.linalg.norm(place - (-55, 5, 96)) < (5 if model == "sphere" else 13)
    assert share > 0.7
    # The field's two extrema lie either side of the source, on the map as on the head.
    middle = layout.sensor_positions(info, picks)[[field.argmin(), field.argmax()]].mean(axis=0)
    assert abs(middle[1]) < 0.3 < -middle[0]
    left, right = (layout.sensorimotor_picks(info, side)[0] for side in ("left", "right"))
    assert field[np.isin(picks, left)].std() > 2 * field[np.isin(picks, right)].std()


@pytest.fixture(scope="module")
def averages(real_data, sample):
    """The sample subject's responses at the good gradiometers, and each head model's fields."""
    evokeds = mne.read_evokeds(
        real_data / "real-fields/vectorview-ave.fif.gz", baseline=(None, 0), verbose="error"
    )
    evokeds = {each.comment: each.pick("grad").drop_channels("MEG 2443") for each in evokeds}
    info = evokeds["Left Auditory"].info
    names, head = info["ch_names"], sample[1]
    models = {"sphere": beamformer.sphere_lead_fields(info, names)}
    for conductor in ("spheres", "bem"):
        models[conductor] = beamformer.anatomical_lead_fields(info, names, head, conductor)
    return evokeds, models


@pytest.mark.parametrize(
    ("condition", "seconds"), [("Right Auditory", 0.09), ("Left visual", 0.17)]
)
def test_real_auditory_and_visual_fields_come_from_mnes_dipoles(
    sample, averages, condition, seconds
):
    evokeds, models = averages
    evoked = evokeds[condition].copy().crop(seconds - 0.01, seconds + 0.01)
    info, field = evoked.info, evoked.data.mean(axis=1)
    mean = mne.EvokedArray(field[:, None], info)
    dipole, _ = mne.fit_dipole(mean, mne.make_ad_hoc_cov(info), *sample[2:])
    for fields in models.values():
        assert np.linalg.norm(best_source(fields, field)[0] - 1e3 * dipole.pos[0]) < 8
    # Each response is strongest on the side opposite its stimulus.
    strongest = np.abs(field).argmax()
    ((x, y),) = layout.sensor_positions(info, np.array([strongest]))
    if "Auditory" in condition:
        assert abs(y) < 0.4 < -x
        assert strongest in layout.temporal_picks(info)
    else:
        assert y < -0.8 < 0.3 < x
        assert strongest in layout.non_motor_picks(info)
