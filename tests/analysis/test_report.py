import csv
import io
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks.runs import simulate_run
from megbci_gui.analysis.figures import ANALYSES, AnalysisOptions, analyse
from megbci_gui.analysis.report import write_report
from megbci_gui.analysis.reporting.page import Section
from megbci_gui.analysis.result import Table
from megbci_gui.config.files import load_paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.core.scores import proportion_score
from megbci_gui.runtime.session.work import train_for_subject
from megbci_gui.storage.export import export_run
from megbci_gui.storage.journal.writer import JournalWriter
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.tasks.base import TaskResult
from tests.analysis import planted
from tests.storage.helpers import header, samples, small_info, write_run

MARKUP = '<script>alert("$x^$")</script>'


class Page(HTMLParser):
    """A report's tags, text, figures, and tables as they download."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.figures, self.tables, self.links = set(), "", {}, {}, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        if link := attributes.get("src") or attributes.get("href"):
            self.links.append(link)
        if tag == "img":
            self.figures[attributes["alt"]] = ElementTree.fromstring(b64decode(link.split(",")[1]))
        elif "download" in attributes:
            text = b64decode(link.split(",")[1]).decode("utf-8-sig")
            self.tables[attributes["download"]] = list(csv.reader(io.StringIO(text), "excel-tab"))

    def handle_data(self, data):
        self.text += data


def test_a_session_has_every_part_and_needs_no_other_file(tmp_path):
    sizes = ["task.draw_seconds=30", "steps.closed.task.draw_seconds=5"]
    paradigm, source = load_paradigm("pentagon", sizes, demo=True), "sim:ctf151"
    training = simulate_run(paradigm, tmp_path, source)
    decoder = train_for_subject([training], "trajectory-auto", tmp_path, "01")
    closed = simulate_run(paradigm, tmp_path, source, decoder_file=decoder)
    path = write_report([training, closed])
    page = Page(path)
    assert path.parent == decoder.parent
    assert "failed" not in page.text
    assert "Simulated data." in page.text
    drawn = ["Closed-loop paths", "Decoder", "Signal quality", "Trajectories", "Learning curve"]
    assert list(page.figures) == drawn
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert page.tables["decoder-scores-simulated.tsv"][1][1].startswith("simulated r")
    assert ["task.draw_seconds", "n/a", "30.0", "5.0"] in page.tables["settings.tsv"]
    assert float(page.tables["learning-curve-simulated.tsv"][-1][1]) > 0.3
    assert 4 < float(page.tables["cursor-paths-simulated.tsv"][-1][3]) <= 5


def test_sham_and_assistance_are_stated(tmp_path):
    opening = replace(header(sham="other_meg.fif"), loop="closed")
    writer = JournalWriter(tmp_path, opening, small_info(), None)
    writer.write_samples(samples(0, 1000))
    score = replace(proportion_score("accuracy", 9, 10, 0.5), simulated=True)
    writer.close(RunFooter("complete", TaskResult(score, {"hits": 10, "assistance": 0.4})))
    text = Page(write_report(export_run(writer.path))).text
    assert "gave sham feedback" in text
    assert "was assisted by 40 %" in text
    assert "simulated accuracy 90.0 %" in text


def test_dropped_trials_are_listed_with_their_reasons(tmp_path):
    cues = [Event(200 * n, "left", 100, trial=n, origin="clock") for n in range(4)]
    faults = [Event(250, "early", trial=1, origin="clock"), Event(450, "gap", origin="clock")]
    tables = Page(write_report(write_run(tmp_path, events=cues + faults))).tables
    assert tables["trials.tsv"][1][1:] == ["2", "left: 2", "2", "early: 1, gap: 1"]
    assert [row[2] for row in tables["dropped-trials.tsv"][1:]] == ["0.2", "0.4"]


def test_a_note_stays_text(tmp_path):
    notes = [MARKUP, "=HYPERLINK(1)", "Müller"]
    events = [Event(n, "note", origin="clock", text=text) for n, text in enumerate(notes)]
    page = Page(write_report(write_run(tmp_path, events=events)))
    assert "script" not in page.tags
    assert MARKUP in page.text
    cells = [row[3] for row in page.tables["notes-pauses-and-gaps.tsv"][1:]]
    assert cells == [MARKUP, "'=HYPERLINK(1)", "Müller"]


def test_no_cell_can_run_as_a_formula_and_numbers_stay_numbers():
    table = Table("../a b", ["@x", "y"], [[" =1", -2.5], ["+1\t2\n", np.nan], ["-", np.int64(7)]])
    assert table.tsv() == b"'@x\ty\n'=1\t-2.5\n'+1 2\tn/a\n'-\t7\n"
    assert table.file_name == "a-b.tsv"


def test_a_external_file_with_odd_labels_faults_and_a_failing_analysis(tmp_path, monkeypatch):
    def fail(dataset):
        raise ZeroDivisionError

    data, *rest = planted.grasps(3, gain=0.5, labels=("_Müller $x^$", "<b>&"))
    data[4, 2000:] += 1
    path = planted.save(tmp_path / "raw.fif", data, *rest)
    monkeypatch.setitem(ANALYSES, "evoked_maps", replace(ANALYSES["evoked_maps"], compute=fail))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    report = write_report(path)
    page = Page(report)
    assert report == tmp_path / "work" / "raw_report-01.html"
    assert page.text.count("This part failed. ZeroDivisionError") == page.text.count("failed") == 1
    assert {"_Müller $x^$", "<b>&"} <= set(page.figures["Evoked traces"].itertext())
    assert "Modulation depth" in page.figures
    assert "imulated" not in page.text
    assert page.tables["faulty-sensors.tsv"][1][1:3] == ["O1", "jumping"]


def test_a_class_may_be_named_in_any_script(write_grasps):
    options = AnalysisOptions(classes={"握る": ["grasp"], "休む": ["rest"]})
    image = Section.of(analyse("spectrograms", [write_grasps(3, 0.5)], options=options)).image
    assert "握る" in b64decode(image.split(",")[1]).decode()


def test_only_an_earlier_report_is_ever_replaced(tmp_path):
    run = write_run(tmp_path)
    first, second, original = write_report(run), write_report(run), run.read_bytes()
    assert first != second
    assert write_report(run, out=first) == first
    (own := tmp_path / "own.html").write_text("<!DOCTYPE html>\n<p>Mine")
    for out in (run, own):
        with pytest.raises(MegbciError, match="not a megbci report"):
            write_report(run, out=out)
    assert run.read_bytes() == original
    assert write_report(run, out=tmp_path) != write_report(run, out=tmp_path)


def test_a_folder_gives_its_latest_session_even_with_a_run_damaged(tmp_path):
    _, damaged, sound = (write_run(tmp_path, visit=demo) for demo in ("a", "b", "b"))
    damaged.write_bytes(b"not a recording")
    page = Page(write_report(tmp_path / "sub-01"))
    assert [row[0] for row in page.tables["recordings.tsv"][1:]] == [sound.name]
    assert damaged.name in page.text
    assert "latest session" in page.text


def test_cancelling_inside_a_part_leaves_no_file(tmp_path):
    run, activities = write_run(tmp_path), []

    def cancel(fraction, activity):
        activities.append(activity)
        if activities.count("Report: signal quality") == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        write_report(run, progress=cancel)
    assert not list(tmp_path.rglob("*.html"))


@pytest.mark.parametrize("name", ["vendors/test.sqd", "vendors/test_elekta_3ch_raw.fif"])
def test_real_files_are_reported_with_no_part_failing(real_data, tmp_path, name):
    page = Page(write_report(real_data / name, out=tmp_path))
    assert "failed" not in page.text
    assert "Signal quality" in page.figures


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (["analysis.report"], ["matplotlib.pyplot", "PyQt6"]),
        (["console.app", "runtime.backends.loops", "runtime.engine.engine"], ["matplotlib"]),
    ],
)
def test_the_analyses_need_no_window_and_no_start_waits_for_their_figures(modules, unwanted):
    imports = ", ".join(f"megbci_gui.{module}" for module in modules)
    code = f"import sys, {imports}; print([name for name in {unwanted} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
