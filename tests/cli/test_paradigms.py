"""Every paradigm's demo: open loop, training, closed loop, report and replay."""

from pathlib import Path

import pytest

from megbci_gui.config.files import shipped_paradigms
from tests.cli.commands import facts


@pytest.mark.parametrize("name", shipped_paradigms())
def test_the_demo_closes_the_loop_and_replays(name, tmp_path):
    result = facts("demo", name, "--source", "sim:ctf151", "--out", tmp_path, "--fast")
    *opened, closed = result["runs"]
    assert (opened[0]["loop"], closed["loop"]) == ("open", "closed")
    assert result["decoder"]["score"] > result["decoder"]["chance"]
    assert closed["simulated"]
    assert closed["n"] > 0
    report = Path(result["report"]).read_text("utf-8")
    assert "simulated" in report.lower()
    assert "This part failed" not in report
    for run in result["runs"]:
        assert facts("replay", run["path"], "--verify")["identical"]
