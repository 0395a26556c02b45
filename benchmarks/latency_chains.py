"""The contestants of the latency benchmark. Each posts its outputs on the shared."""

import multiprocessing
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne_lsl.lsl import StreamInlet, resolve_streams
from mne_lsl.stream import StreamLSL
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from threadpoolctl import threadpool_limits

import megbci_gui
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig, Stream, Triggers
from megbci_gui.core.control import Control
from megbci_gui.runtime.backends import processes
from megbci_gui.runtime.jobs import ProcessJob
from megbci_gui.runtime.session import work
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.runtime.shared_control import ControlState, SharedControl
from megbci_gui.sources.connect import connect
from megbci_gui.sources.fieldtrip.client import Client, parse_address

COUNTER = "PHOTODIODE"  # carries each sample's number
SECONDS = 15
MAINS = (60, 120, 180)


class Setup(NamedTuple):
    study: Path
    run: Path
    decoder: Path
    console: bool = False
    training: bool = False


class TimedControl(SharedControl):
    """Notes when each new output became readable. A watching process would compete for the core."""

    def __init__(self) -> None:
        super().__init__()
        self._log = multiprocessing.get_context("spawn").RawArray("d", 3 * 10_000)
        self._n_logged, self._last = 0, None

    def post(self, state: ControlState) -> None:
        super().post(state)
        if (control := state.control) and control.sample != self._last:
            entry = control.sample, time.perf_counter(), control.values[-1]
            self._log[3 * self._n_logged : 3 * self._n_logged + 3] = entry
            self._n_logged, self._last = self._n_logged + 1, control.sample

    @property
    def log(self) -> list[list[float]]:
        """The sample, the time and the last value of each output."""
        rows = np.reshape(self._log, (-1, 3))
        return rows[rows[:, 1] > 0].tolist()


def _post(shared: SharedControl, sample: float, grasp: float = 0.0) -> None:
    shared.post(ControlState(0.0, Control(round(sample), (grasp,))))


def _for_a_while():
    end = time.perf_counter() + SECONDS
    return iter(lambda: time.perf_counter() < end, False)


def relay(spec: str, shared: SharedControl, setup: Setup) -> None:
    """Read each block, and do nothing with it."""
    counter = mne.io.read_info(setup.run, verbose="error").ch_names.index(COUNTER)
    if spec.startswith("lsl"):
        inlet = StreamInlet(resolve_streams(10, spec.removeprefix("lsl://"))[0])
        inlet.open_stream(10)
        for _ in _for_a_while():
            first = inlet.pull_sample(1.0)[0][counter]
            if rest := 28 - round(first) % 29:
                inlet.pull_chunk(1.0, rest)
            _post(shared, first + rest)
        return
    with closing(Client(*parse_address(spec), timeout=5)) as client:
        done = client.counts()[0]
        for _ in _for_a_while():
            client.start_waiting(done, 1.0)
            if (n_samples := client.finish_waiting()[0]) > done:
                _post(shared, client.samples(done, n_samples)[-1, counter])
                done = n_samples


class PeerDecoder:
    """grasp-lda from MNE and scikit-learn, with our weights. Its SSS is one matrix, made once."""

    def __init__(self, setup: Setup) -> None:
        self.info = info = mne.io.read_info(setup.run)
        decoder = megbci_gui.load_decoder(setup.decoder)
        self.hop, self.length = decoder.spec.hop, decoder.spec.before
        self.counter, self.meg = info.ch_names.index(COUNTER), mne.pick_types(info, meg=True)
        basis, inverse, _, n_inside = mne.preprocessing.compute_maxwell_basis(
            info, origin=decoder.cleaning.sss.origin
        )
        rows = mne.pick_channels([info.ch_names[i] for i in self.meg], decoder.spec.channels)
        self._sss = (basis[:, :n_inside] @ inverse[:n_inside])[rows]
        model, self._lda = decoder.model, LinearDiscriminantAnalysis()
        weights = model.coef_[:, 1] - model.coef_[:, 0]
        self._lda.classes_, self._lda.coef_ = np.arange(2), weights[None]
        self._lda.intercept_ = np.diff(model.intercept_) - model.centre_ @ weights
        taper = signal.get_window("hann", self.length)
        self._density_to_power = info["sfreq"] * (taper @ taper) / 2
        self._band = np.round(np.array([8, 28]) * self.length / info["sfreq"]) + np.array(
            [-0.5, 0.5]
        )
        self._band *= info["sfreq"] / self.length
        self._last = -1

    def answer(self, recent: np.ndarray, shared: SharedControl) -> None:
        """Post the output of the newest whole hop in `recent`, if it is new."""
        newest = round(recent[self.counter, -1])
        extra = (newest + 1) % self.hop
        if newest - extra == self._last:
            return
        self._last = newest - extra
        window = recent[self.meg, recent.shape[1] - extra - self.length :][:, : self.length]
        power, _ = mne.time_frequency.psd_array_welch(
            self._sss @ window, self.info["sfreq"], *self._band, n_fft=self.length, window="hann"
        )
        features = np.log(power * self._density_to_power + 1e-60).reshape(1, -1)
        _post(shared, self._last, self._lda.predict_proba(features)[0, 1])


def peer(spec: str, shared: SharedControl, setup: Setup) -> None:
    mne.set_log_level("ERROR")
    decoder = PeerDecoder(setup)
    blocks = _mne_lsl_blocks if spec.startswith("lsl") else _fieldtrip_blocks
    with threadpool_limits(1), (setup.study / "peer.bin").open("wb") as recording:
        for recent, n_new in blocks(spec, decoder):
            decoder.answer(recent, shared)
            recording.write(recent[:, -n_new:].tobytes())


def _mne_lsl_blocks(spec: str, decoder: PeerDecoder):
    stream = StreamLSL(1.0, name=spec.removeprefix("lsl://")).connect(timeout=10)
    for centre in MAINS:
        stream.notch_filter(centre, picks=decoder.meg, notch_widths=2)
    for _ in _for_a_while():
        if n_new := stream.n_new_samples:
            yield stream.get_data((decoder.length + decoder.hop) / stream.info["sfreq"])[0], n_new
        else:
            time.sleep(0.0001)
    stream.disconnect()


def _fieldtrip_blocks(spec: str, decoder: PeerDecoder):
    """MNE-LSL has no FieldTrip client, so the peer borrows ours, and filters with SciPy."""
    sfreq = decoder.info["sfreq"]
    sos = np.array([np.concatenate(signal.iirnotch(f, f / 2, fs=sfreq)) for f in MAINS])
    state = np.zeros((len(sos), len(decoder.meg), 2))
    recent = np.zeros((decoder.info["nchan"], decoder.length + decoder.hop))
    with closing(connect(spec, Stream())) as source:
        for _ in _for_a_while():
            if block := source.read(1.0):
                new = block.data.astype(float)
                new[decoder.meg], state = signal.sosfilt(sos, new[decoder.meg], zi=state)
                recent = np.hstack([recent, new])[:, -recent.shape[1] :]
                yield recent, new.shape[1]


def megbci(spec: str, shared: SharedControl, setup: Setup) -> None:
    """The whole program in closed loop, but for the subject's window: this has no graphics card."""
    processes.SharedControl = lambda: shared
    paradigm = load_paradigm("grasp_rest", [f"blocks={SECONDS // 5}"])
    paradigm = paradigm.model_copy(update={"steps": paradigm.steps[-1:]})
    rig = Rig(source=spec, triggers=Triggers(kind="none"))
    plan = Plan(paradigm, rig, setup.study, headless=True, decoder=setup.decoder)
    finished = threading.Event()
    if setup.training:
        threading.Thread(target=_keep_training, args=(setup, finished)).start()
    try:
        if setup.console:
            from megbci_gui.console.app import open_console

            summary = open_console(plan, autorun=True, close_when_done=True)
        else:
            summary = run_unattended(plan)
    finally:
        finished.set()
    assert summary.runs, summary.failure


def _keep_training(setup: Setup, finished: threading.Event) -> None:
    while not finished.is_set():
        job = ProcessJob(work.train_for_subject, [setup.run], "grasp-auto", setup.study, "01")
        while not (job.poll() or finished.wait(0.1)):
            pass
        job.cancel()
