"""A head position, coregistration or head model that is missing or another's is never hidden."""

from dataclasses import replace

import mne
import pytest
from mne.transforms import translation

from megbci_gui import load_decoder, open_recording, save_decoder, train, write_report
from megbci_gui.analysis.dataset import AnalysisOptions, Dataset
from megbci_gui.analysis.figures import analyse
from megbci_gui.analysis.reporting.verdict import verdict
from megbci_gui.decoding.cautions import Caution
from megbci_gui.decoding.training.pooling import head_notices
from megbci_gui.sources.advice import CTF_HEAD_FRAME, UNCHECKED_HEAD
from megbci_gui.storage.runs import open_run
from tests.analysis import planted


def changed(path, copy, **fields):
    """A copy of a recording, with other values in its header."""
    raw = mne.io.read_raw_fif(path, verbose="error")
    with raw.info._unlock():
        raw.info.update(fields)
    raw.save(copy, verbose="error")
    return copy


def trained(path, **options):
    options |= {"n_virtual_channels": 4, "active_start_seconds": 0.2, "active_seconds": 0.5}
    classes = {name: [name] for name in planted.DIRECTIONS}
    return train(path, "yesno-ga-mld", classes=classes, options=options)


def head_warnings(decoder):
    return " ".join(caution for caution in decoder.cautions if caution.kind == "head")


@pytest.fixture(scope="module")
def in_sphere(reaches):
    return trained(reaches)


@pytest.fixture(scope="module")
def of_sample(reaches, real_data, tmp_path_factory):
    """The planted recording, with the head of the subject whose anatomy we have."""
    info = mne.io.read_info(real_data / "real-fields/vectorview-ave.fif.gz", verbose="error")
    copy = tmp_path_factory.mktemp("sample") / "sub-01_raw.fif"
    return changed(reaches, copy, dig=info["dig"], dev_head_t=info["dev_head_t"])


@pytest.fixture
def judge(demo):
    """Gives the verdict on a session that worked, but for these changes."""
    runs = [open_run(run.path) for run in demo.runs]

    def judged(decoder=demo.decoder.decoder, anatomy=None, **header):
        recordings = [open_recording(run.path) for run in runs]
        with recordings[-1].info._unlock():
            recordings[-1].info.update(header)
        dataset = Dataset(recordings, decoder, AnalysisOptions(anatomy=anatomy))
        return verdict(recordings, runs, decoder, [dataset])

    return judged


def assert_doubted(result, words):
    assert result.caption.startswith("The loop beat chance, but the head")
    assert sum(words in text for text in result.warnings) == 1


@pytest.mark.parametrize("anatomy", [None, "fsaverage"])
def test_a_session_with_a_sound_head_worked(judge, anatomy):
    assert judge(anatomy=anatomy).caption.startswith("The session worked")


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"dev_head_t": None}, "position is unknown"),
        ({"dev_head_t": mne.Transform("meg", "head")}, "position is unknown"),
        ({"dev_head_t": mne.Transform("meg", "head", translation(0.06, 0, 0))}, "inside the head"),
        ({"description": UNCHECKED_HEAD}, "the last measurement's"),
        ({"description": CTF_HEAD_FRAME}, "CTF's header alone"),
    ],
)
def test_the_verdict_doubts_the_position_in_any_run(judge, header, words):
    assert_doubted(judge(**header), words)


def test_the_verdict_doubts_another_persons_anatomy_and_one_that_is_gone(judge, real_data):
    assert_doubted(judge(anatomy=str(real_data / "anatomy")), "from the scalp")
    assert_doubted(judge(anatomy=str(real_data / "gone")), "cannot be checked")


def test_the_verdict_doubts_what_was_amiss_in_training(judge, demo):
    decoder = demo.decoder.decoder
    unplaced = replace(decoder, sensors=replace(decoder.sensors, dev_head_t=None))
    assert_doubted(judge(unplaced), "in the decoder's training is unknown")
    warned = replace(decoder.validation, warnings=(Caution("It is amiss.", "head"),))
    assert_doubted(judge(replace(decoder, validation=warned)), "It is amiss.")


def test_the_verdict_doubts_a_decoder_of_another_head_model(judge, in_sphere):
    assert not head_warnings(in_sphere)
    assert_doubted(judge(in_sphere), "a default sphere")
    assert_doubted(judge(in_sphere, "fsaverage"), "trained with one sphere")
    assert_doubted(judge(replace(in_sphere, trained_on=("sub-09_meg.fif",))), "that of sub-09")


@pytest.mark.parametrize("position", [None, mne.Transform("meg", "head")])
def test_sources_with_no_head_position_are_warned_of_everywhere(
    reaches, in_sphere, tmp_path, position
):
    path = changed(reaches, tmp_path / "a_raw.fif", dev_head_t=position)
    decoder = load_decoder(save_decoder(trained(path), tmp_path / "a.decoder"))
    assert "sensors' frame" in head_warnings(decoder)
    assert "sensors' frame" in analyse("sam", [path]).warnings[0]
    (text,) = head_notices(decoder.cleaning, in_sphere.dev_head_t, [open_recording(path)], "then")
    assert "a_raw.fif is unknown" in text


def test_a_doubtful_position_stays_with_a_decoder_on_sensors(reaches, tmp_path):
    path = changed(reaches, tmp_path / "a_raw.fif", description=UNCHECKED_HEAD)
    assert "the last measurement's" in head_warnings(trained(path, space="sensors"))


def test_a_conductor_with_no_anatomy_is_not_ignored_in_silence(reaches):
    assert "needs an anatomy" in head_warnings(trained(reaches, conductor="bem"))


def test_a_forward_solution_of_another_head_position_is_warned_of(reaches, tmp_path):
    info, path = planted.helmet(), tmp_path / "a-fwd.fif"
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model((0, 0, 0.04), head_radius=None)
        space = mne.setup_volume_source_space(pos=25.0, sphere=(0, 0, 0.05, 0.06))
        mne.make_forward_solution(info, None, space, sphere, eeg=False).save(path)
    assert not head_warnings(trained(reaches, forward_file=path))
    lower = mne.Transform("meg", "head", translation(0, 0, 0.057))
    later = changed(reaches, tmp_path / "b_raw.fif", dev_head_t=lower)
    assert "up to 12 mm" in head_warnings(trained(later, forward_file=path))


def test_a_wrong_coregistration_reaches_the_top_of_the_report(of_sample, real_data, tmp_path):
    folder = str(real_data / "anatomy")
    assert not head_warnings(trained(of_sample, anatomy=folder))
    trans = mne.read_trans(real_data / "anatomy/sample_audvis_trunc-trans.fif", verbose="error")
    trans["trans"][2, 3] += 0.012
    mne.write_trans(wrong := tmp_path / "sub-02-trans.fif", trans)
    decoder = trained(of_sample, anatomy=folder, trans_file=wrong)
    assert "probably wrong" in head_warnings(decoder)
    assert "another subject than sub-01" in head_warnings(decoder)
    top = write_report(of_sample, decoder, out=tmp_path).read_text("utf-8").partition("<nav>")[0]
    assert "the head model is missing or in doubt" in top
    assert top.count("probably wrong") == 1


def test_decoders_with_the_earlier_bem_of_fsaverage_are_warned_of(of_sample):
    places = [list(1e3 * planted.SOURCE)]
    decoder = trained(of_sample, anatomy="fsaverage", conductor="bem", virtual_channels_mm=places)
    assert not head_warnings(decoder)
    notices = ("The digitised points lie 9 mm off, so the coregistration is probably wrong.",)
    earlier = replace(decoder, validation=replace(decoder.validation, notices=notices))
    assert "mesh was wrong" in head_warnings(earlier)
    assert "9 mm off" in head_warnings(earlier)
