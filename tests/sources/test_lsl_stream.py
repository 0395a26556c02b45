import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock
from mne_lsl.lsl.load_liblsl import lib
from numpy.testing import assert_allclose, assert_array_equal

from megbci_gui.config.rig import Stream
from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.connect import connect
from megbci_gui.sources.lsl.discovery import list_streams
from tests.sources.streams import gaps_of, joined, markers_of, ramp, read_blocks, until


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex}"


def make_outlet(name, labels, kind="MEG", dtype="float32", sfreq=1000.0, types=None, units=None):
    sinfo = StreamInfo(name, kind, len(labels), sfreq, dtype, uuid.uuid4().hex)
    sinfo.set_channel_names(labels)
    if types:
        sinfo.set_channel_types(types)
    if units:
        sinfo.set_channel_units(units)
    return StreamOutlet(sinfo)


def push(outlet, data, first_stamp):
    samples = np.array(data.T, outlet.dtype, order="C")
    outlet.push_chunk(samples, first_stamp + np.arange(len(samples)) / outlet.sfreq)


def test_stated_units_become_si_and_the_rig_can_overrule_them(name, connected):
    outlet = make_outlet(
        name,
        ["00:01-BZ_CL", "G1", "Cz", "TRIGGER", "photo"],
        kind="MAG",
        dtype="int32",
        types=["MAG", "MEGGRADPLANAR", "EEG", "MAG", "ADC"],
        units=["fT", "fT/cm", "volts", "fT", "mV"],
    )
    source = connected(f"lsl://{name}", eeg_scale=1e-6)
    push(outlet, np.full((5, 10), 7), local_clock())
    assert source.info.get_channel_types() == ["mag", "grad", "eeg", "stim", "misc"]
    assert_allclose(joined(read_blocks(source, 10))[:, 3], [7e-15, 7e-13, 7e-6, 7, 7e-3])


def test_geometry_is_read_as_mne_lsl_sends_it(name, connected, real_data):
    path = real_data / "vendors" / "test_move_anon_erm_raw.fif"
    sent = mne.io.read_info(path, verbose="error")
    sinfo = StreamInfo(name, "MEG", sent["nchan"], sent["sfreq"], "float32", name)
    sinfo.set_channel_info(sent)
    outlet = StreamOutlet(sinfo)
    info = connected(f"lsl://{outlet.name}").info
    assert info.get_channel_types() == sent.get_channel_types()
    assert_array_equal([ch["loc"] for ch in info["chs"]], [ch["loc"] for ch in sent["chs"]])
    assert len(info["projs"]) == len(sent["projs"]) > 0


def test_gaps_markers_and_times_follow_the_stamps(name, connected):
    outlet = make_outlet(name, ["C3", "C4"], "EEG")
    markers = make_outlet(f"{name}-cues", ["cue"], "Markers", "string", 0.0)
    source = connected(f"lsl://{name}", marker_stream=markers.name)
    until(lambda: markers.has_consumers)
    start = local_clock()
    markers.push_sample(["early"], start + 0.5)
    push(outlet, ramp(2, 0, 1000), start)
    push(outlet, ramp(2, 1000, 1500), start + 1.2)
    blocks = read_blocks(source, 1500)
    markers.push_sample(["läte"], start + 1.3)
    while len(markers_of(blocks)) < 2:
        sent = joined(blocks).shape[1]
        push(outlet, ramp(2, sent, sent + 2), start + 0.2 + sent / 1000)
        blocks += read_blocks(source, 2)
    sent = joined(blocks).shape[1]
    push(outlet, ramp(2, sent, sent + 100), start - 500)
    before = time.perf_counter()
    blocks += read_blocks(source, 100)

    assert_array_equal(joined(blocks), ramp(2, 0, sent + 100))
    samples, labels = zip(*markers_of(blocks), strict=True)
    assert labels == ("early", "läte")
    # The two streams' clock offsets are measured apart, each to within a round trip.
    assert samples == pytest.approx((500, 1100), abs=5)
    assert list(gaps_of(blocks)) == [1000, sent]
    assert "200 samples were lost" in gaps_of(blocks)[1000]
    assert "clock stepped back" in gaps_of(blocks)[sent]
    assert before <= blocks[-1].time <= time.perf_counter()


def test_megins_position_stream_moves_the_head(name, connected):
    outlet = make_outlet(name, ["MEG0111", "MEG0112"])
    positions = make_outlet(f"{name}-hpi", list("abcdefghijkl"), "HPI", "float32", 0.0)
    source = connected(f"lsl://{name}", position_stream=positions.name)
    until(lambda: positions.has_consumers)
    positions.push_sample(np.array([0, -1, 0, 1, 0, 0, 0, 0, 1, 0.01, 0.02, 0.04]))
    positions.push_sample(np.zeros(12))  # a failed fit

    def moved():
        push(outlet, ramp(2, 0, 2), local_clock())
        return [block for block in read_blocks(source, 2) if block.dev_head_t is not None]

    expected = [[0, -1, 0, 0.01], [1, 0, 0, 0.02], [0, 0, 1, 0.04], [0, 0, 0, 1]]
    assert_allclose(until(moved)[0].dev_head_t, expected, rtol=1e-6)


def test_a_stream_that_comes_back_with_other_channels_is_followed_across_a_gap(name, connected):
    outlet = make_outlet(name, ["C3", "C4"], "EEG")
    source = connected(f"lsl://{name}")
    push(outlet, ramp(2, 0, 10), local_clock())
    assert not gaps_of(read_blocks(source, 10))
    del outlet
    outlet = make_outlet(name, ["Cz", "Pz", "C3"], "EEG")
    until(lambda: source.read(0.01) is None and outlet.has_consumers)
    push(outlet, ramp(3, 0, 10), local_clock())
    blocks = read_blocks(source, 10)
    assert_array_equal(joined(blocks)[:, 4], [2004, np.nan])
    ((sample, reason),) = gaps_of(blocks).items()
    assert (sample, reason.partition("; ")[2]) == (0, "its channels changed, and 1 are missing")


def test_a_waiting_read_returns_with_the_first_samples(name, connected):
    outlet = make_outlet(name, ["C3", "C4"], "EEG")
    source = connected(f"lsl://{name}")
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(source.read, 120)
        push(outlet, ramp(2, 0, 3), local_clock())
        assert reading.result(timeout=60).data[1, 0] == 1000


def refusal(spec, wanted):
    """The message with which `spec` is refused, once discovery has seen enough to give it."""

    def message():
        try:
            connect(spec, Stream(), timeout=0).close()
        except MegbciError as error:
            return wanted in str(error) and str(error)

    return until(message)


def test_discovery_lists_streams_and_explains_wrong_choices(name):
    outlets = [make_outlet(name, ["cue"], "Markers", "string", 0.0)]
    found = until(lambda: [stream for stream in list_streams(0.5) if stream.name == name])
    assert [(s.spec, s.type, s.n_channels) for s in found] == [(f"lsl://{name}", "Markers", 1)]
    assert "no LSL stream called" in refusal(f"lsl://{name}x", f"Did you mean {name}?")
    assert "marker_stream" in refusal(f"lsl://{name}", "carries markers")
    outlets.append(make_outlet(name, ["C3"]))
    assert "rename" in refusal(f"lsl://{name}", "2 LSL streams are called")


def test_a_windows_program_may_write_its_own_code_page_tags_and_counts(name, connected):
    sinfo = StreamInfo(name, "EEG", 1, 1000.0, "int16", name)
    channel = sinfo.desc.append_child("channels").append_child("channel")
    for tag, text in {"Name": "Schläfe", "Unit": "µV", "scaling_factor": "0.1"}.items():
        lib.lsl_append_child_value(channel.e, tag.encode(), text.encode("cp1252"))
    outlet = StreamOutlet(sinfo)
    source = connected(f"lsl://{name}")
    push(outlet, np.full((1, 10), 70), local_clock())
    assert source.info.ch_names == ["Schläfe"]
    assert_allclose(joined(read_blocks(source, 10)), 7e-6)
