import mne
import numpy as np
import pytest

from megbci_gui.dsp.quality import ChannelMonitor


def suspects(info, data, size=29):
    monitor = ChannelMonitor(info)
    for start in range(0, data.shape[1], size):
        monitor.push(data[:, start : start + size])
    return monitor.suspects


@pytest.mark.parametrize("size", [7, 29, 1000])
def test_each_fault_is_named(rng, size):
    data = 1e-13 * rng.standard_normal((20, 1000))
    data[0, 700] = np.nan
    data[1] = 3e-12
    data[2] = np.minimum(data[2], 0)
    data[3, 500:] += 1e-10
    data[4] *= 30
    data[5] *= 1e15
    assert suspects(mne.create_info(20, 1000, "mag"), data.astype("float32"), size) == {
        "0": "NaN",
        "1": "flat",
        "2": "saturated",
        "3": "jumping",
        "4": "noisy",
        "5": "absurd scale",
    }


def test_a_mended_channel_is_cleared_after_a_while(rng):
    info, data = mne.create_info(4, 1000, "mag"), 1e-13 * rng.standard_normal((4, 7000))
    data[2, :600] = np.nan
    assert suspects(info, data[:, :3000]) == {"2": "NaN"}
    assert suspects(info, data) == {}


@pytest.mark.parametrize("vendor", ["neuromag", "empty_room", "kit"])
def test_sound_recordings_raise_no_alarm(read_vendor, vendor):
    raw = read_vendor(vendor)
    assert suspects(raw.info, raw.get_data()) == {}


def test_the_break_in_a_real_ctf_recording_is_seen_as_jumps(read_vendor):
    raw = read_vendor("ctf").pick("mag")
    assert suspects(raw.info, raw.get_data()[:, :1200]) == {}
    assert set(suspects(raw.info, raw.get_data()).values()) == {"jumping"}


@pytest.mark.parametrize("size", [29, 1000])
@pytest.mark.parametrize(
    ("fault", "reason"), [(np.inf, "NaN"), (1e300, "NaN"), (0.0, "flat"), (2e-12, "flat")]
)
def test_a_sensor_that_fails_in_mid_run_is_flagged_within_a_second(rng, fault, reason, size):
    data = 1e-13 * rng.standard_normal((8, 3000))
    data[5, 2000:] = fault
    assert suspects(mne.create_info(8, 1000, "mag"), data, size) == {"5": reason}


def test_a_coarse_converter_and_a_large_offset_are_no_faults(rng):
    counts = np.round(0.7 * rng.standard_normal((8, 2000)))
    assert suspects(mne.create_info(8, 1000, "mag"), 1e-9 + 1e-14 * counts) == {}


def test_counts_taken_for_tesla_are_an_absurd_scale(read_vendor):
    raw = read_vendor("empty_room").pick("meg")
    gains = np.array([[channel["cal"] * channel["range"]] for channel in raw.info["chs"]])
    found = suspects(raw.info, raw.get_data() / gains)
    assert (len(found), set(found.values())) == (306, {"absurd scale"})
