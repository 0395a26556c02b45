import itertools
import struct

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.dsp.geometry import distance_mm
from megbci_gui.sources.advice import stream_cautions
from megbci_gui.sources.fieldtrip.header import describe, header_for
from megbci_gui.sources.fieldtrip.protocol import Header, unpack_header
from tests.sources.stock_buffer import names_chunk
from tests.sources.streams import joined, read_blocks


def locations(info, picks=None):
    picks = mne.pick_types(info, meg=True, exclude=()) if picks is None else picks
    return np.array([info["chs"][pick]["loc"] for pick in picks])


def named(names, site=None):
    return describe(Header(len(names), 1000.0, np.dtype("<f4"), dict([names_chunk(names)])), site)[
        0
    ]


def fif_tags(path):
    """(kind, type, content) of a file's tags, up to its samples."""
    content, start = path.read_bytes(), 0
    while True:
        kind, tag_type, size, _ = struct.unpack_from(">4i", content, start)
        data = content[start + 16 : start + 16 + size]
        yield kind, tag_type, data
        if kind == FIFF.FIFF_BLOCK_START and int.from_bytes(data) in (102, 112, 119):
            return
        start += 16 + size


def little_endian(tags):
    """The tags as neuromag2ft sends them."""
    packed = struct.pack("<4i", 100, 31, 20, 0) + bytes(20)
    for kind, tag_type, data in tags:
        layout = {1: f"{len(data)}s", 10: f"{len(data)}s", 30: "20i16s", 5: f"{len(data) // 8}q"}
        layout = layout.get(tag_type, f"{len(data) // 4}i")
        swapped = struct.pack(f"<{layout}", *struct.unpack(f">{layout}", data))
        packed += struct.pack("<4i", kind, tag_type, len(data), 0) + swapped
    return packed


def big_endian(tags):
    return b"".join(
        struct.pack(">4i", kind, code, len(data), 0) + data for kind, code, data in tags
    )


@pytest.fixture(scope="module")
def megin(real_data):
    """A real Vectorview recording, and the chunks that would come with it."""
    path = real_data / "vendors" / "sample_audvis_trunc_raw_sss.fif"
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    file_id, _, *tags = fif_tags(path)
    points = [tag for tag in tags if tag[0] == FIFF.FIFF_DIG_POINT]
    points = points[-len(raw.info["dig"]) :]  # The ones before belong to the coil fit.
    transforms = [tag for tag in tags if tag[0] == FIFF.FIFF_COORD_TRANS]
    return raw, [
        names_chunk([name.replace(" ", "") for name in raw.ch_names]),
        (8, little_endian(tag for tag in tags if tag not in points + transforms)),
        (9, big_endian([file_id, *points])),
        (10, big_endian([file_id, *transforms])),
    ]


@pytest.fixture(scope="module")
def ctf(real_data):
    """A real CTF data set as MNE reads it, its raw counts, and its header chunk."""
    folder = real_data / "vendors" / "testdata_ctf_short_discontinuous.ds"
    raw = mne.io.read_raw_ctf(folder, preload=True, verbose="error")
    stem = folder / folder.stem
    counts = np.fromfile(stem.with_suffix(".meg4"), ">i4", offset=8)
    trial = struct.unpack_from(">i", res4 := stem.with_suffix(".res4").read_bytes(), 1288)[0]
    return raw, counts.reshape(-1, raw.info["nchan"], trial)[0, :, :200], (7, res4)


def test_neuromag_chunks_give_geometry_head_and_uncalibrated_floats(buffer, connected, megin):
    raw, chunks = megin
    buffer.start(raw.info["nchan"], raw.info["sfreq"], chunks=chunks)
    source = connected(buffer.spec)
    buffer.put(raw.get_data(stop=50))
    assert_allclose(joined(read_blocks(source, 50)), raw.get_data(stop=50), rtol=1e-6)
    info = source.info
    assert info.ch_names[0] == "MEG0113"
    assert info.get_channel_types() == raw.get_channel_types()
    assert_array_equal(locations(info), locations(raw.info))
    assert_array_equal(info["dev_head_t"]["trans"], raw.info["dev_head_t"]["trans"])
    assert_array_equal([p["r"] for p in info["dig"]], [p["r"] for p in raw.info["dig"]])


def test_sss_from_a_streamed_header_equals_sss_from_the_file(megin):
    raw, chunks = megin
    info, _ = describe(Header(raw.info["nchan"], raw.info["sfreq"], np.dtype("<f4"), dict(chunks)))
    unprocessed = raw.info.copy()
    for each in (info, unprocessed):
        each["proc_history"].clear()
    ours, theirs = (
        mne.preprocessing.compute_maxwell_basis(each, int_order=4, verbose="error")[0]
        for each in (info, unprocessed)
    )
    assert_allclose(ours, theirs, rtol=1e-9)


def test_an_acquisition_header_keeps_its_projectors_and_active_shielding(real_data):
    path = real_data / "vendors" / "test_move_anon_erm_raw.fif"
    expected = mne.io.read_info(path, verbose="error")
    chunks = {8: little_endian(list(fif_tags(path))[2:])}
    info, _ = describe(Header(expected["nchan"], expected["sfreq"], np.dtype("<f4"), chunks))
    assert (info.ch_names, info["maxshield"]) == (expected.ch_names, True)
    assert len(info["projs"]) == len(expected["projs"]) > 0
    assert_array_equal(info["projs"][0]["data"]["data"], expected["projs"][0]["data"]["data"])


def test_the_rigs_bad_channels_are_marked_under_any_spelling(buffer, connected):
    buffer.start(3, 1000.0, chunks=[names_chunk(["MEG0111", "MEG0112", "MEG0113"])])
    source = connected(buffer.spec, bad_channels=("MEG 0113", "MEG2443"))
    assert source.info["bads"] == ["MEG0113"]


def test_chunks_may_come_in_any_order_among_unknown_ones(buffer, connected, megin):
    raw, chunks = megin
    strangers = [(0, b"opaque"), (4, b"key\0value\0\0"), (77, b"")]
    for order in itertools.islice(itertools.permutations(chunks + strangers), 1, None, 1700):
        buffer.start(raw.info["nchan"], raw.info["sfreq"], chunks=order)
        info = connected(buffer.spec).info
        assert info.ch_names[0] == "MEG0113"
        assert_array_equal(locations(info), locations(raw.info))
        assert len(info["dig"]) == len(raw.info["dig"])


def test_ctf_counts_equal_mnes_reading_of_the_data_set(buffer, connected, ctf):
    raw, counts, res4 = ctf
    buffer.start(len(counts), raw.info["sfreq"], "i4", [res4])
    source = connected(buffer.spec)
    buffer.put(counts)
    assert_allclose(joined(read_blocks(source, 200)), raw.get_data(stop=200), rtol=1e-12)
    assert source.info.ch_names == raw.ch_names
    assert source.info.get_channel_types() == raw.get_channel_types()
    assert_allclose(locations(source.info), locations(raw.info))
    position = source.info["dev_head_t"]["trans"]
    assert distance_mm(position, raw.info["dev_head_t"]["trans"]) < 7
    assert ["CTF's header alone" in text for text in stream_cautions(source.info)] == [True]


@pytest.mark.parametrize("dtype", ["i4", "f4"])
def test_a_ctf_selection_is_matched_by_name_as_counts_or_floats(buffer, connected, ctf, dtype):
    raw, counts, res4 = ctf
    picks = np.random.default_rng(0).permutation(len(counts))[:100]
    expected = raw.get_data(picks, stop=200)
    names = [raw.ch_names[pick].partition("-")[0] for pick in picks]
    buffer.start(100, raw.info["sfreq"], dtype, [res4, names_chunk(names)])
    source = connected(buffer.spec)
    buffer.put(counts[picks] if dtype == "i4" else expected)
    assert_allclose(joined(read_blocks(source, 200)), expected, rtol=1e-6)
    assert source.info.get_channel_types() == raw.get_channel_types(picks)


def test_ctf_coil_channels_give_the_head_position_on_connecting(buffer, connected, ctf):
    raw, counts, res4 = ctf
    buffer.start(len(counts), raw.info["sfreq"], "i4", [res4], data=counts)
    info = connected(buffer.spec).info
    assert distance_mm(info["dev_head_t"]["trans"], raw.info["dev_head_t"]["trans"]) < 3
    assert stream_cautions(info) == []


def test_ctf_compensation_survives_the_stream_and_being_served_again(ctf):
    raw, counts, res4 = ctf
    names = names_chunk([name.partition("-")[0] for name in raw.ch_names])
    info, _ = describe(Header(len(counts), raw.info["sfreq"], np.dtype("<i4"), dict([res4, names])))
    expected = raw.copy().apply_gradient_compensation(3, verbose="error").get_data("mag")
    for each in (info, describe(header_for(info))[0]):
        streamed = mne.io.RawArray(raw.get_data(), each, verbose="error")
        streamed.apply_gradient_compensation(3, verbose="error")
        assert_allclose(streamed.get_data("mag"), expected, atol=1e-6 * np.abs(expected).max())
    assert np.abs(expected - raw.get_data("mag")).max() > 1e-3 * np.abs(expected).max()


def test_counts_with_resolutions_equal_floats(buffer, connected):
    counts, gains = np.array([[1, -2], [30, 40]]), np.array([3e-15, 2e-13])
    chunks = [(3, gains.tobytes()), names_chunk(["MEG0111", "MEG0112"])]
    buffer.start(2, dtype="i2", chunks=chunks)
    source = connected(buffer.spec)
    buffer.put(counts)
    assert_allclose(joined(read_blocks(source, 2)), counts * gains[:, None])


def test_the_rigs_scales_undo_a_multiplier_and_spare_the_triggers(buffer, connected):
    buffer.start(4, chunks=[names_chunk(["MEG0111", "MEG0112", "EOG061", "STI101"])])
    source = connected(buffer.spec, mag_scale=1e-15, grad_scale=1e-13, eeg_scale=1e-6)
    buffer.put(np.full((4, 1), 5))
    assert_allclose(joined(read_blocks(source, 1))[:, 0], [5e-15, 5e-13, 5e-6, 5])


@pytest.mark.parametrize("system", ["neuromag", "ctf275", "ctf151"])
def test_names_alone_find_their_helmet_in_any_order_and_spelling(system):
    helmet = mne.channels.read_meg_canonical_info(system)
    order = np.random.default_rng(1).permutation(helmet["nchan"])
    info = named([helmet.ch_names[row].replace(" ", "").partition("-")[0] for row in order])
    assert_array_equal(locations(info), locations(helmet, order))
    assert info.get_channel_types() == helmet.get_channel_types(order)
    assert info["dev_head_t"] is None


def test_strangers_in_an_meg_stream_connect_but_feed_no_decoder():
    info = named(["MEG0111", "Fpz", "SYS201", "MEG0112", "STI101", "A-1", "A-2", "", "X", "X"])
    assert list(brain_picks(info)) == [0, 3]
    assert info.get_channel_types()[:5] == ["mag", "eeg", "syst", "grad", "stim"]
    assert info.ch_names[5:] == ["A-1", "A-2", "CH_8", "X_9", "X_10"]


def test_another_systems_sensors_are_not_put_in_a_vectorview_helmet():
    info = named([f"MEG{number:04}" for number in range(1, 200)])
    assert np.isnan(locations(info)).all()
    assert len(brain_picks(info)) == 199


def test_a_site_recording_lends_sensors_and_gains_but_not_its_head(buffer, connected, ctf):
    raw, counts, _ = ctf
    names = [name.partition("-")[0] for name in raw.ch_names]
    buffer.start(len(names), raw.info["sfreq"], "i4", [names_chunk(names)])
    source = connected(buffer.spec, geometry_from=str(raw.filenames[0].parent))
    buffer.put(counts)
    assert_allclose(joined(read_blocks(source, 200)), raw.get_data(stop=200))
    assert_array_equal(locations(source.info), locations(raw.info))
    assert source.info["dev_head_t"] is None


def test_a_wrong_or_missing_site_recording_is_refused(buffer, connected, tmp_path):
    with pytest.raises(MegbciError, match="has none of the stream's channels"):
        named(["MLC11"], site=mne.channels.read_meg_canonical_info("neuromag"))
    with pytest.raises(MegbciError, match=r"geometry_from is .*gone\.fif"):
        connected(buffer.spec, geometry_from=str(tmp_path / "gone.fif"))


def test_a_res4_whose_names_were_cut_at_the_dash_is_read_whole(ctf):
    raw, _, (_, res4) = ctf
    cut = bytearray(res4)
    for name in (name for name in raw.ch_names if "-" in name):
        # The bridge cuts each channel's own name, and not those in the compensation records.
        cut[res4.index(name.encode() + b"\0") + name.index("-")] = 0
    info, _ = describe(
        Header(raw.info["nchan"], raw.info["sfreq"], np.dtype("<i4"), {7: bytes(cut)})
    )
    assert_allclose(locations(info), locations(raw.info))
    assert len(info["comps"]) == len(raw.info["comps"]) > 0


def test_a_header_with_no_rate_says_so():
    with pytest.raises(MegbciError, match="rate of 0 Hz"):
        unpack_header(struct.pack("<3IfII", 2, 0, 0, 0.0, 9, 0))


def test_an_opm_streams_trigger_lines_are_not_taken_for_electrodes():
    info = named(["G2-DU-Y", "G2-DU-Z", "T1", "T2", "T3", "T4", "T10"])
    assert "eeg" not in info.get_channel_types()
