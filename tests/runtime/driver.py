"""Takes a session of the grasp task through its steps, and keeps what it reports."""

import time

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.runtime.messages import Alert, Status
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.session import Session
from megbci_gui.storage.runs import open_run

SOURCE = "sim:ctf151"


class Driver:
    def __init__(self, study, *overrides, rig=None, paradigm="grasp_rest", **options):
        paradigm = load_paradigm(paradigm, ["blocks=2", *overrides])
        plan = Plan(paradigm, rig or Rig(source=SOURCE), study, **({"fast": True} | options))
        self._connect(plan)

    @classmethod
    def of(cls, plan):
        driver = cls.__new__(cls)
        driver._connect(plan)
        return driver

    def _connect(self, plan):
        self.session = Session(plan)
        self.alerts, self.status = [], Status()
        self.until(lambda: self.session.ready or self.session.failure)

    def until(self, condition):
        deadline = time.monotonic() + 200
        while not condition():
            assert time.monotonic() < deadline, self.alerts
            for update in self.session.poll():
                if isinstance(update, Alert):
                    self.alerts.append(update.text)
                elif isinstance(update, Status):
                    self.status = update
            if self.session.working or not self.session.plan.fast:
                time.sleep(0.01)

    def said(self, words):
        return [text for text in self.alerts if words in text]

    def start(self, kind):
        steps = self.session.steps
        self.step = next(state for state in steps if state.step.kind == kind)
        self.session.start(steps.index(self.step))
        return self

    def reach(self, seconds):
        self.until(lambda: self.status.recorded_seconds >= seconds)

    def finish(self):
        self.until(lambda: self.session.current is None)
        return open_run(self.session.runs[-1].path)

    def close(self):
        self.session.close()


def labels(run):
    return [event.label for event in run.recording.events]
