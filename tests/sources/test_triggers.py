from itertools import chain

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.triggers import TriggerDecoder, trigger_picks

quick = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def find_trigger_channel(info, name=None):
    return next(chain(*trigger_picks(info, name)), None)


def decode(values, mask=None, block=None):
    values = np.asarray(values, float)
    decoder, block = TriggerDecoder(mask), block or max(len(values), 1)
    pieces = [values[start : start + block] for start in range(0, len(values), block)]
    return [event for piece in pieces for event in decoder.push(piece)] + decoder.finish()


@pytest.mark.parametrize("block", [1, 2, 3, None])
@pytest.mark.parametrize(
    ("values", "mask", "events"),
    [
        pytest.param([0, -32765, -32765, 0], None, [(1, 32771)], id="line 16 reads negative"),
        pytest.param([0, -32768, -32768, 0], None, [(1, 32768)], id="line 16 alone"),
        pytest.param([0, -32765, -32765, 0], 0xFF, [(1, 3)], id="line 16 masked"),
        pytest.param([0, -(2**31), -(2**31)], None, [(1, 2**31)], id="CTF's line 32"),
        pytest.param([0, 70000, 70000, 0], None, [(1, 70000)], id="CTF's upper half"),
        pytest.param([0, 16, 17, 17, 0], None, [(1, 17)], id="lines rise apart"),
        pytest.param([0, 1, 3, 7, 7, 0], None, [(1, 7)], id="three steps up"),
        pytest.param([0, 17, 17, 1, 0, 0], None, [(1, 17)], id="lines fall apart"),
        pytest.param([0, 17, 17, 1, 1, 0], None, [(1, 17)], id="one line falls late"),
        pytest.param([0, 5, 0, 5, 0], None, [(1, 5), (3, 5)], id="one-sample pulses"),
        pytest.param([0, 1, 5, 4, 0], None, [(1, 5)], id="skewed one-sample pulse"),
        pytest.param([0, 9, 9, 0, 9, 9], None, [(1, 9), (4, 9)], id="same code twice"),
        pytest.param([0, 5, 5, 2, 2, 0], None, [(1, 5), (3, 2)], id="no zero between"),
        pytest.param([7, 7, 0, 3, 3], None, [(3, 3)], id="on from the start"),
        pytest.param([0, 0, 4], None, [(2, 4)], id="rises at the very end"),
        pytest.param([0.02, 4.9999, 5.0001, -0.01], None, [(1, 5)], id="calibration rounding"),
        pytest.param([0, 6, 6, np.nan, 6, 6, 0], None, [(1, 6)], id="NaN inside a pulse"),
        pytest.param([0, 256, 258, 2, 514, 512, 0], 0xFF, [(2, 2)], id="buttons above the cues"),
        pytest.param([0, 8192, 8195, 3, 8192, 0], 0x1FFF, [(2, 3)], id="4D's sync pulse"),
    ],
)
def test_codes_are_read_as_they_were_sent(values, mask, events, block):
    assert decode(values, mask, block) == events


def test_an_event_is_known_one_sample_after_its_code_settles():
    decoder = TriggerDecoder()
    answers = [decoder.push(np.array([value])) for value in (0, 16, 17, 17, 17)]
    assert answers == [[], [], [], [(1, 17)], []]


@pytest.mark.parametrize("block", [1, 7, 29, 1000])
def test_real_triggers_match_mne_whatever_the_block_size(real_data, block):
    raw = mne.io.read_raw_fif(real_data / "vendors/test_elekta_3ch_raw.fif", verbose="error")
    raw.crop(tmax=15)
    expected = mne.find_events(raw, verbose="error")
    assert len(expected) > 20
    found = decode(raw.get_data(find_trigger_channel(raw.info))[0], block=block)
    assert found == [(sample - raw.first_samp, code) for sample, _, code in expected]


@quick
@given(
    st.lists(st.sampled_from([0, 0, 1, 2, 3, 17, -32765]) | st.floats(), max_size=40),
    st.integers(1, 9),
    st.none() | st.integers(1, 2**32 - 1),
)
def test_any_samples_give_the_same_ordered_events_in_any_blocks(values, block, mask):
    events = decode(values, mask)
    assert decode(values, mask, block) == events
    assert [sample for sample, _ in events] == sorted({sample for sample, _ in events})
    assert all(0 <= sample < len(values) and 0 < code < 2**32 for sample, code in events)


@quick
@given(
    st.lists(
        st.tuples(st.integers(1, 255), st.integers(0, 255), st.integers(2, 6), st.integers(1, 4)),
        max_size=12,
    ),
    st.randoms(use_true_random=False),
)
def test_skewed_pulses_under_button_presses_give_back_their_codes(pulses, random):
    values, sent = [0], []
    for code, early_lines, width, pause in pulses:
        sent.append((len(values), code))
        partial = [code & early_lines] if code & early_lines else []
        values += partial + [code] * width + partial + [0] * pause
    pressed = [value | random.randrange(256) << 8 for value in values]
    assert decode(np.array(pressed, np.uint16).view(np.int16), mask=0xFF, block=5) == sent


@pytest.mark.parametrize("mask", [0, -1, 2**32])
def test_an_impossible_mask_is_refused(mask):
    with pytest.raises(MegbciError, match=f"mask is {mask}"):
        TriggerDecoder(mask)


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (["STI001", "STI002", "STI101", "STI102", "STI201"], "STI101"),
        (["STI 001", "STI 014", "STI 015"], "STI 014"),
        (["STI 014", "STI101"], "STI101"),
        (["UDIO001", "UPPT002", "UPPT001"], "UPPT001"),
        (["UDIO001", "USPT001-2104"], "USPT001-2104"),
        (["RESPONSE", "TRIGGER"], "TRIGGER"),
        (["STI201", "STI301", "codes"], "codes"),
        (["STI201", "RESPONSE"], None),
    ],
)
def test_the_channel_with_whole_codes_is_chosen(names, chosen):
    pick = find_trigger_channel(mne.create_info(names, 1000, "stim"))
    assert (pick if pick is None else names[pick]) == chosen


def test_a_named_channel_is_found_or_its_likely_spelling_offered():
    info = mne.create_info(["STI101", "MISC 005"], 1000, ["stim", "misc"])
    assert find_trigger_channel(info, "misc005") == 1
    with pytest.raises(MegbciError, match=r"STI10 .*Did you mean STI101"):
        find_trigger_channel(info, "STI10")
