import mne
import pytest

from megbci_gui.core.channels import brain_picks, match_channels, require_channels
from megbci_gui.core.errors import MegbciError


@pytest.mark.parametrize(
    ("wanted", "available", "expected"),
    [
        (["MEG 0723"], ["MEG0722", "MEG0723"], [1]),
        (["C3", "Fcz"], ["FCZ.", "C3.."], [1, 0]),
        (["MLC11-4304", "MRO22-4304"], ["MRO22-606", "MLC11"], [1, 0]),
        (["A-1", "A-2"], ["A-2", "A-1"], [1, 0]),
        (["A-1"], ["A-2"], [None]),
        (["EEG-001"], ["EEG-002"], [None]),
        (["MEG-0113"], ["MEG-0112"], [None]),
        (["cz", "CZ"], ["CZ", "cz"], [1, 0]),
        (["Cz"], ["CZ", "cz"], [None]),
        (["C3", "C3"], ["c3"], [0, 0]),
    ],
)
def test_names_match_across_spellings_but_are_never_confused(wanted, available, expected):
    assert match_channels(wanted, available) == expected


def test_a_missing_channel_is_named_with_the_fix():
    with pytest.raises(MegbciError, match=r"needs MEG0412, which .* Mark it bad"):
        require_channels(["MEG0411", "MEG0412"], ["MEG 0411"])


def test_eeg_and_system_channels_in_an_meg_stream_are_not_brain_channels():
    names = ["MEG0111", "Fpz", "SYS201", "MEG0112", "REF"]
    info = mne.create_info(names, 1000, ["mag", "eeg", "syst", "grad", "ref_meg"])
    info["bads"] = ["MEG0112"]
    assert brain_picks(info).tolist() == [0]
    assert brain_picks(info, exclude_bads=False).tolist() == [0, 3]
    assert brain_picks(mne.pick_info(info, [1, 2])).tolist() == [0]
