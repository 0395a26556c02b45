"""Test a rig before the subject goes in."""

from megbci_gui.runtime.checks.result import CheckResult
from megbci_gui.runtime.checks.sequence import check_rig

__all__ = ["CheckResult", "check_rig"]
