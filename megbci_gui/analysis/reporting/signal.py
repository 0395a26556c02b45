"""Signal quality: faulty sensors, and the spectrum."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from megbci_gui.analysis.drawing import SERIES, row_of_axes
from megbci_gui.analysis.reporting.runs import run_name
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors, sensors_by_type
from megbci_gui.core.channels import brain_picks
from megbci_gui.core.events import GAP
from megbci_gui.core.types import FloatArray, Progress
from megbci_gui.decoding.stream.bad_channels import pieces
from megbci_gui.dsp.quality import ChannelMonitor
from megbci_gui.dsp.spectra import fft_power
from megbci_gui.storage.recording import Recording

_STEP_SECONDS = 2.0
_SPECTRUM_SECONDS, _SPECTRUM_PIECES, _TOP_HZ = 1.0, 16, 200
_MOST_NAMED = 8


@dataclass(frozen=True)
class _Spectrum:
    title: str
    unit: str
    levels: FloatArray  # (3, n_freqs): the sensors' 5th, 50th and 95th percentiles


def signal_quality(recordings: Sequence[Recording], progress: Progress) -> Result | None:
    """The sensors' noise and faults in each recording."""
    first = recordings[0]
    if not (picks := brain_picks(first.info)).size:
        return None
    rows: list[list[Cell]] = []
    shares: dict[str, dict[str, float]] = defaultdict(dict)  # by fault and sensor, at worst
    for recording in recordings:
        name = run_name(recording)
        rows += [[name, bad, "marked bad", None] for bad in recording.info["bads"]]
        for (sensor, fault), share in _faults(recording, progress).items():
            rows.append([name, sensor, fault, 100 * share])
            shares[fault][sensor] = max(share, shares[fault].get(sensor, 0))
    freqs, density = _density(first)
    spectra = [_spectrum(sensors, density[picks]) for sensors in sensors_by_type(first.info, picks)]
    columns = [f"{spectrum.title} ({spectrum.unit})" for spectrum in spectra]
    medians = np.column_stack([freqs, *(spectrum.levels[1] for spectrum in spectra)])
    tables = [
        Table("Faulty sensors", ("Run", "Sensor", "Fault", "Flagged for (% of the run)"), rows),
        Table("Median spectrum", ("Frequency (Hz)", *columns), medians.tolist()),
    ]
    return Result(
        "Signal quality",
        ("" if shares else "No good sensor was NaN, flat, saturated, jumping or noisy. ")
        + f"The spectrum of {run_name(first)} before cleaning: the median sensor, and the band "
        "that holds 90 % of them.",
        tuple(table for table in tables if table.rows),
        partial(_plot, freqs, spectra) if len(freqs) > 1 else None,
        height=2.5,
        warnings=tuple(_warning(fault, own) for fault, own in shares.items()),
    )


def _warning(fault: str, shares: dict[str, float]) -> str:
    sensors = ", ".join(shares) if len(shares) <= _MOST_NAMED else f"{len(shares)} sensors"
    return f"Flagged as {fault} for up to {100 * max(shares.values()):.3g} % of a run: {sensors}."


def _faults(recording: Recording, progress: Progress) -> dict[tuple[str, str], float]:
    """The share of the run for which the live monitor would have shown each fault."""
    monitor, counts = ChannelMonitor(recording.info), Counter[tuple[str, str]]()
    n_samples = recording.n_samples
    gaps = {event.sample for event in recording.events if event.label == GAP}
    gaps.update(range(0, n_samples, recording.epoch_length or n_samples))
    for start, stop in pairwise(sorted({*gaps, *range(0, n_samples, _step(recording)), n_samples})):
        progress(start / n_samples, "Checking the sensors")
        data = recording.read(start, stop)
        monitor.push(data, follows_gap=start in gaps)
        counts.update(dict.fromkeys(monitor.suspects.items(), data.shape[1]))
    bads = recording.info["bads"]
    return {key: n / n_samples for key, n in counts.most_common() if key[0] not in bads}


def _step(recording: Recording) -> int:
    return max(round(_STEP_SECONDS * recording.sfreq), 64)


def _density(recording: Recording) -> tuple[FloatArray, FloatArray]:
    """Frequencies and every channel's power, from stretches spread over the recording."""
    length = max(round(_SPECTRUM_SECONDS * recording.sfreq), 16)
    spectra = [
        fft_power(np.nan_to_num(data, posinf=0, neginf=0), recording.sfreq)
        for data in pieces(recording, _SPECTRUM_PIECES, length)
    ]
    freqs = spectra[0][0]
    shown = (freqs > 0) & (freqs <= _TOP_HZ) & (freqs < recording.sfreq / 2)
    return freqs[shown], np.mean([power[:, shown] for _, power in spectra], axis=0)


def _spectrum(sensors: Sensors, density: FloatArray) -> _Spectrum:
    levels = np.percentile(sensors.per_si * np.sqrt(density[sensors.rows]), [5, 50, 95], axis=0)
    return _Spectrum(sensors.title, f"{sensors.unit}/√Hz", levels)


def _round_amplitudes(low: float, high: float) -> FloatArray:
    """Round numbers whose logarithms lie between these."""
    decades = 10.0 ** np.arange(np.floor(low), high, (high - low) // 6 + 1)
    ticks = np.outer(decades, [1, 2, 5] if high - low < 2 else [1]).ravel()
    return ticks[(ticks >= 10**low) & (ticks <= 10**high)]


def _plot(freqs: FloatArray, spectra: list[_Spectrum], figure: Figure) -> None:
    for axes, spectrum in zip(row_of_axes(figure, len(spectra)), spectra, strict=True):
        # Logarithms on a plain axis: a logarithmic one is slow to draw, and refuses flat data.
        low, median, high = np.log10(np.where(spectrum.levels > 0, spectrum.levels, np.nan))
        axes.fill_between(freqs, low, high, color=SERIES[0], alpha=0.25, lw=0)
        axes.plot(freqs, median, color=SERIES[0], lw=1.2)
        ticks = _round_amplitudes(*axes.get_ylim())
        axes.set_yticks(np.log10(ticks), [f"{tick:g}" for tick in ticks])
        axes.set(title=spectrum.title, xlabel="Frequency (Hz)", xlim=(0, freqs[-1]))
        axes.set_ylabel(f"Amplitude ({spectrum.unit})")
