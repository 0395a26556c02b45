import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.storage.events import format_events, read_events, storable_event
from megbci_gui.storage.runs import open_run
from tests.storage.helpers import EVENTS, sidecar, write_run

quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)
CLEAN = format_events(EVENTS, 1000.0)
HEAD, BODY = CLEAN.split("\n", 1)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return tmp_path_factory.mktemp("table") / "events.tsv"


@pytest.fixture(scope="module")
def fif(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("study"))


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(CLEAN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(CLEAN.replace("\n", "\r\n").encode("utf-16"), id="UTF-16 with CRLF"),
        pytest.param(CLEAN.replace("\n", "\r").encode(), id="old Mac line ends"),
        pytest.param(f"{HEAD.upper()}\n{BODY}".replace("n/a", "N/A").encode(), id="capitals"),
        pytest.param(CLEAN.replace("n/a", "").encode(), id="empty cells"),
        pytest.param(CLEAN.replace("ü", "u\u0308").encode(), id="accents apart, as on a Mac"),
        pytest.param(CLEAN.replace(".", ",").replace("\t", ";").encode(), id="German CSV"),
        pytest.param(CLEAN.replace(" said ", "\nsaid\n").encode(), id="line breaks in a cell"),
        pytest.param(f"Events\n\n{CLEAN}\t\t\t\n\n".encode(), id="title and empty rows"),
        pytest.param("\n".join([HEAD, *BODY.split("\n")[::-1]]).encode(), id="sorted otherwise"),
    ],
)
def test_a_table_saved_again_by_a_spreadsheet_is_the_same_run(fif, content):
    sidecar(fif, "events.tsv").write_bytes(content)
    assert open_run(fif).recording.events == EVENTS
    assert open_run(fif).tampering() == []


@pytest.mark.parametrize(
    ("onset", "sample", "warns"),
    [("1.234", 1234, False), ("1.23", 1234, False), ("1.3", 1300, True)],
)
def test_a_rounded_onset_keeps_its_sample_and_an_edited_one_moves_it(table, onset, sample, warns):
    table.write_text(f"{HEAD}\n{onset}\t0\tgrasp\t1234\t0\t2\ttrigger\tn/a\n", "utf-8")
    (event,), notices = read_events(table, 1000.0)
    assert (event.sample, bool(notices)) == (sample, warns)


def test_numbers_as_matlab_and_pandas_write_them_are_read(table):
    table.write_text("onset\tduration\tvalue\n0.5\tNaN\t7.0\n1e0\t0.25\tnan\n", "utf-8")
    assert read_events(table, 200.0) == ([Event(100, "7", code=7), Event(200, "event", 50)], [])


def test_lone_quotes_swallow_no_rows(table):
    table.write_text('onset\ttrial_type\n1\t"open\n2\trest\n3\tclose"\n', "utf-8")
    assert [event.label for event in read_events(table, 1.0)[0]] == ["open", "rest", 'close"']


def test_a_legacy_code_page_is_read_as_it_was_meant(table):
    table.write_text(CLEAN, "utf-8")
    expected, _ = read_events(table, 1000.0)
    table.write_bytes(CLEAN.encode("cp1252"))
    assert not CLEAN.isascii()
    assert read_events(table, 1000.0)[0] == expected


def test_another_tools_columns_are_not_taken_for_ours(table):
    rows = ["onset\tduration\tvalue\tsample\ttrial", "0.5\tn/a\t7\t9001\tA", "n/a\t0\t8\t1\tB"]
    table.write_text("\n".join(rows), "utf-8")
    events, (notice,) = read_events(table, 200.0)
    assert events == [Event(100, "7", code=7)]
    assert "no onset" in notice


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\ttrial_type\n1\tgrasp", "no column named onset"),
        ("onset\tonset\n1\t2", "two columns named onset"),
        ("onset\ttrial_type\n1\ta\n01.Feb\tb", r"Line 3 .*onset is '01.Feb'"),
        ("onset\ttrial_type\n1,234.5\ta", "onset is '1,234.5'"),
        ("onset\ttrial_type\ninf\ta", "onset is 'inf'"),
        ("onset,trial_type\n1,5,grasp", "Line 2 .* more cells"),
        ("onset\tsample\torigin\n12\t12,000\tclock", "sample is '12,000'"),
    ],
)
def test_a_table_that_could_be_misread_is_refused_with_its_line(table, text, message):
    table.write_text(text, "utf-8")
    with pytest.raises(MegbciError, match=message):
        read_events(table, 1000.0)


@quick
@given(
    st.builds(
        Event,
        st.integers(0, 10**9),
        st.text(),
        st.integers(0, 10**6),
        st.integers(0, 2**32),
        st.none() | st.integers(0, 999),
        text=st.text(),
    ),
    st.sampled_from([160.0, 1017.25, 1000.0120239257812, 100_000.0]),
)
def test_any_event_comes_back_from_the_table(table, event, sfreq):
    event = storable_event(event)
    table.write_bytes(format_events([event], sfreq).encode())
    assert read_events(table, sfreq) == ([event], [])


@quick
@given(st.integers(0, len(CLEAN)), st.binary(max_size=8))
def test_a_damaged_table_gives_events_or_our_error(table, at, noise):
    table.write_bytes(CLEAN.encode()[:at] + noise + CLEAN.encode()[at + 2 :])
    try:
        events, _ = read_events(table, 1000.0)
    except MegbciError:
        return
    assert len(events) >= len(EVENTS) - 2
