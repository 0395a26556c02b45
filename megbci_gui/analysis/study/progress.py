"""Each subject's course over the sessions of a study.

Modulation is measured in one band, on one set of sensors and with one cleaning for all of a
subject's sessions. No decoder takes part, so retraining cannot pass for learning.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from megbci_gui.analysis.dataset import AnalysisOptions, Dataset
from megbci_gui.analysis.figures import ANALYSES
from megbci_gui.analysis.rhythms import rhythm_power
from megbci_gui.analysis.statistics import mean_estimate, modulation_depth
from megbci_gui.analysis.study.tidy import BLIND_NOTICE, feedback_given, runs_by_subject
from megbci_gui.analysis.study.trials import Row, subject_pool
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import proportion_score
from megbci_gui.core.types import Progress, no_progress, part_of
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.storage.allocation import places
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.history import missing_runs, read_mark, session_of
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.storage.runs import StoredRun

MEASURES = {
    "modulation_depth": "Modulation depth (%)",
    "hit_rate": "Hits (%)",
    "false_closures_per_minute": "False closures a minute",
    "head_offset_mm": "Head from its first place (mm)",
}
COLUMNS = (
    *("subject", "session", "participant_id", "number", "date", "task", "arm", "simulated"),
    *("n_runs", "n_trials", "n_sensors"),
    *(f"{name}{end}" for name in list(MEASURES)[:3] for end in ("", "_low", "_high")),
    *("open_loop_depth", "closed_loop_depth", "hits", "closed_loop_trials", "assistance"),
    *("head_offset_mm", "transfer_loop_depth", "transfer_hits", "transfer_trials"),
)
_DRAWS = 2000


@dataclass
class StudyProgress:
    """Rows with the keys `COLUMNS`. A figure that cannot be had is None, and intervals are 95 %."""

    sessions: list[Row] = field(default_factory=list)
    trends: list[Row] = field(default_factory=list)  # each subject's slopes, per session
    group: list[Row] = field(default_factory=list)  # means over subjects, by arm and session
    group_trends: list[Row] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def measure_progress(study: Path, progress: Progress = no_progress) -> StudyProgress:
    """Measure every session of a study. While it is blind, arms and hits are left out."""
    found, blind, allocated = StudyProgress(), Blind.of(study), places(study)
    by_subject, stored = runs_by_subject(study, blind), read_protocol(study)
    is_crossover = stored is not None and stored.protocol.is_crossover
    found.notices += [BLIND_NOTICE] * blind.holds + missing_runs(study)
    for index, (subject, runs) in enumerate(by_subject.items()):
        told = part_of(progress, index / len(by_subject), (index + 1) / len(by_subject))
        rows = _subject_rows(runs, found.notices, told)
        arm = feedback_given(runs)
        if arm == "none":
            arm = allocated[subject].arm if subject in allocated else "real"
        if arm == "mixed" and not (blind.holds or is_crossover):
            found.notices.append(
                f"sub-{subject} has had both real and sham feedback. Each session counts as it "
                "was given, and their trend stays out of the comparison of the arms."
            )
        for row in rows:
            given = arm if row["arm"] == "none" and arm != "mixed" else row["arm"]
            row |= {"subject": subject, "arm": None if blind.holds else given}
        found.sessions += [dict.fromkeys(COLUMNS) | row for row in rows]
        common = {"subject": subject, "arm": None if blind.holds else arm}
        alike = [row for row in rows if row["task"] == _commonest(row["task"] for row in rows)]
        found.trends += [common | trend for name in MEASURES if (trend := _trend(alike, name))]
    _add_group(found)
    return found


def _commonest(names: Any) -> str | None:
    return next(iter(Counter(filter(None, names)).most_common(1)), (None,))[0]


def _task(run: StoredRun) -> str | None:
    paradigm = run.header.step_paradigm
    usable = paradigm and paradigm.task.output_types and read_mark(run.path) != "bad"
    return run.header.task_name if usable else None


def _loop(run: StoredRun) -> str:
    return "transfer" if run.header.is_transfer else run.header.loop


def _subject_rows(runs: Sequence[StoredRun], notices: list[str], progress: Progress) -> list[Row]:
    sessions, tasks = defaultdict(list), {run.path: _task(run) for run in runs}
    for run in runs:
        sessions[session_of(run)].append(run)
    main, rows = _commonest(tasks.values()), []
    meters: dict[str, _Meter] = {}
    for number, (label, own) in enumerate(sessions.items(), start=1):
        progress((number - 1) / len(sessions), f"Measuring {own[0].paths.participant}")
        names = [tasks[run.path] for run in own]
        task = main if main in names else _commonest(names)
        chosen = [run for run in own if task and tasks[run.path] == task]
        row: Row = {"session": label, "participant_id": own[0].paths.participant, "number": number}
        row |= {"date": own[0].started.astimezone().date().isoformat(), "task": task}
        row |= {"n_runs": len(chosen), "simulated": any(run.header.simulated for run in own)}
        try:
            heads = [head_position(run.recording.info) for run in (runs[0], (chosen or own)[0])]
            if heads[0] is not None and heads[1] is not None:
                row["head_offset_mm"] = distance_mm(heads[0], heads[1])
            if task and task not in meters:
                meters[task] = _Meter([run for run in runs if tasks[run.path] == task], notices)
            row |= meters[task].measure(chosen) if task else {}
        except MegbciError as error:
            notices.append(f"{row['participant_id']}, session {label}: {error}")
        rows.append(row | {"arm": feedback_given(own)} | _results(chosen))
    return rows


class _Meter:
    """Measures modulation as the subject's first run was laid out, less any sensor ever bad."""

    def __init__(self, runs: Sequence[StoredRun], notices: list[str]) -> None:
        self._pool = subject_pool(runs, notices)
        layout = Dataset(self._pool.recordings[:1], motor_only=True, shared=self._pool).layout
        self._options = AnalysisOptions(tuple(layout.names[row] for row in layout.chosen_rows))

    def measure(self, runs: Sequence[StoredRun]) -> Row:
        row: Row = {"n_sensors": len(self._options.channels)}
        powers = {}
        for loop in ("open", "closed", "transfer"):
            own = [run.recording for run in runs if _loop(run) == loop]
            dataset = Dataset(own, None, self._options, motor_only=True, shared=self._pool)
            if own and not ANALYSES["modulation_depth"].final_obstacle(dataset):
                powers[loop] = rhythm_power(dataset, dataset.layout.chosen_rows)[:2]
                row[f"{loop}_loop_depth"] = float(modulation_depth(*powers[loop]))
        if not powers:
            return row
        active, reference = map(np.concatenate, zip(*powers.values(), strict=True))
        rng = np.random.default_rng(0)
        draws = (
            each[rng.integers(len(each), size=(_DRAWS, len(each)))] for each in (active, reference)
        )
        low, high = np.percentile(modulation_depth(*draws), [2.5, 97.5]).tolist()
        depth = float(modulation_depth(active, reference))
        return (
            row | _with_interval("modulation_depth", depth, low, high) | {"n_trials": len(active)}
        )


def _with_interval(name: str, value: float, low: float | None, high: float | None) -> Row:
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def _results(runs: Sequence[StoredRun]) -> Row:
    """Hits, from the subject's own signal also under sham, and false closures."""
    measures, transfers = (
        [run.footer.result.measures for run in runs if run.footer.result and _loop(run) == loop]
        for loop in ("closed", "transfer")
    )
    row: Row = {}
    for key in ("hits", "trials") if transfers else ():
        row[f"transfer_{key}"] = round(sum(m.get(key, 0) for m in transfers))
    hits, trials = (round(sum(m.get(key, 0) for m in measures)) for key in ("hits", "trials"))
    if trials:
        score = proportion_score("hits", hits, trials, 0.5)
        row |= _with_interval("hit_rate", *(100 * x for x in (score.value, score.low, score.high)))
        assistance = sum(m["assistance"] * m.get("trials", 0) for m in measures) / trials
        row |= {"hits": hits, "closed_loop_trials": trials, "assistance": assistance}
    name, rests = "false_closures_per_minute", [m for m in measures if "scored_rest_seconds" in m]
    if minutes := sum(m["scored_rest_seconds"] for m in rests) / 60:
        count = sum(m[name] * m["scored_rest_seconds"] for m in rests) / 60
        low = stats.gamma.ppf(0.025, count) if count else 0.0  # Poisson's exact interval
        row |= _with_interval(
            name, *np.divide([count, low, stats.gamma.ppf(0.975, count + 1)], minutes).tolist()
        )
    return row


def _trend(rows: Sequence[Row], name: str) -> Row | None:
    """The least-squares slope per session. With two sessions it has no interval."""
    points = [(row["number"], row[name]) for row in rows if row.get(name) is not None]
    if len(points) < 2:
        return None
    fit = stats.linregress(*np.transpose(points))
    trend: Row = {"measure": name, "n": len(points), "slope": float(fit.slope)}
    if len(points) < 3 or not fit.stderr > 0:
        return trend | dict.fromkeys(("low", "high", "p_value"))
    margin = stats.t.ppf(0.975, len(points) - 2) * fit.stderr
    return trend | {"low": fit.slope - margin, "high": fit.slope + margin, "p_value": fit.pvalue}


def _mean(values: Sequence[float], key: str) -> Row:
    mean = mean_estimate(key, values)
    return {
        "n": mean.n,
        key: mean.value,
        "low": mean.low,
        "high": mean.high,
        "p_value": mean.p_value,
    }


def _tested(test: Any) -> Row:
    low, high = test.confidence_interval()
    return {"low": float(low), "high": float(high), "p_value": float(test.pvalue)}


def _add_group(found: StudyProgress) -> None:
    for name in MEASURES:
        values, slopes = defaultdict(list), defaultdict(list)
        for row in found.sessions:
            if row[name] is not None:
                values[row["arm"] or "all", row["number"]].append(row[name])
        for (arm, number), own in sorted(values.items()):
            row = {"arm": arm, "measure": name, "number": number} | _mean(own, "mean")
            found.group.append({key: row[key] for key in row if key != "p_value"})
        for trend in found.trends:
            if trend["measure"] == name:
                slopes[trend["arm"] or "all"].append(trend["slope"])
        found.group_trends += [
            {"arm": arm, "measure": name} | _mean(own, "slope")
            for arm, own in sorted(slopes.items())
        ]
        real, sham = slopes["real"], slopes["sham"]
        if min(len(set(real)), len(set(sham))) > 1:
            found.group_trends.append(
                {"arm": "real - sham", "measure": name, "n": len(real) + len(sham)}
                | {"slope": float(np.mean(real) - np.mean(sham))}
                | _tested(stats.ttest_ind(real, sham, equal_var=False))
            )
