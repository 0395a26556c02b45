"""A methods paragraph from the settings that ran, and the CRED-nf items that the data answer.

CRED-nf is the checklist for neurofeedback studies of Ros et al. (2020), Brain 143, 1674.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from megbci_gui import __version__
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.config.paradigm import STIMULUS_KINDS
from megbci_gui.core.channels import brain_picks
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.storage.runs import StoredRun
from megbci_gui.tasks.scripted import TASKS

_KINDS = {"grad": "planar gradiometers", "mag": "magnetometers or axial gradiometers"}


def methods(runs: Sequence[StoredRun], decoder: Decoder | None) -> Result | None:
    """A methods paragraph, made from the settings that ran."""
    if not (tasks := _task_runs(runs)):
        return None
    parts = [_recording(tasks[0]), _task(tasks)]
    parts += [_cleaning(decoder), _decoding(decoder)] if decoder else []
    return Result("Methods", " ".join(filter(None, [*parts, _feedback(tasks)])))


def checklist(runs: Sequence[StoredRun], decoder: Decoder | None) -> Result | None:
    """The items of the CRED-nf checklist that the runs can answer."""
    tasks = _task_runs(runs)
    if not (closed := [run for run in tasks if run.header.loop == "closed"]):
        return None
    paradigm, sham = closed[0].header.paradigm, any(run.header.sham for run in closed)
    assert paradigm
    pages = [
        " ".join(((paradigm.imagined and step.imagined_text) or step.text).split())
        for step in paradigm.steps
        if step.text
    ]
    controls = decoder.validation.controls.items() if decoder else ()
    results = "; ".join(run.footer.result.headline for run in closed if run.footer.result)
    rows: list[list[Cell]] = [
        ["2a", "Control group or condition", "Yoked sham." if sham else "None in this session."],
        ["2b", "Blinding", f"The console was {'' if paradigm.blind else 'not '}blind to the arm."],
        ["3b", "Strategy given", " / ".join(pages) or "None on the screen."],
        ["3d", "Online processing", _cleaning(decoder) if decoder else None],
        ["3e", "Artifacts", "; ".join(f"{k} alone: {s.format(s.value)}" for k, s in controls)],
        ["4a", "Online features", _decoding(decoder) if decoder else None],
        ["4b", "Reinforcement schedule", _feedback(tasks)],
        ["4c", "Feedback's form and content", _form(closed)],
        ["4d", "Variables fed back", "All are stored: outputs.tsv and frames.tsv of each run."],
        ["4e", "Hardware and software", _recording(closed[0])],
        ["5a", "Regulation success", results],
        ["5b", "Course of regulation", "Within the session, above; across, `megbci progress`."],
        ["7a", "Data", "The study folder is a BIDS data set."],
    ]
    return Result(
        "CRED-nf checklist",
        "The items of Ros et al. (2020) that these data answer. The others, such as "
        "preregistration and clinical outcomes, are for the authors.",
        (Table("CRED-nf items", ("Item", "Topic", "In this session"), rows),),
    )


def _task_runs(runs: Sequence[StoredRun]) -> list[StoredRun]:
    return [run for run in runs if (p := run.header.step_paradigm) and p.task.output_types]


def _recording(run: StoredRun) -> str:
    info = run.recording.info
    kinds = Counter(info.get_channel_types(brain_picks(info, exclude_bads=False)))
    sensors = " and ".join(
        f"{n} {_KINDS.get(k, f'{k.upper()} channels')}" for k, n in kinds.items()
    )
    return (
        f"Signals from {sensors} were {'simulated' if run.header.simulated else 'recorded'} at "
        f"{info['sfreq']:g} Hz, and the screen ran at {run.header.rig.screen.refresh_hz:g} Hz "
        f"(rig “{run.header.rig.name}”; this report is by megbci {__version__})."
    )


def _task(runs: Sequence[StoredRun]) -> str:
    paradigm = runs[0].header.step_paradigm
    assert paradigm
    lengths = (
        f"{run.header.purpose}, {run.recording.n_samples / run.recording.sfreq:.0f} s"
        for run in runs
    )
    unused = {"lead_seconds", "tail_seconds"}
    if not paradigm.task.break_after_trials and paradigm.task.kind != "center_out_free":
        unused.add("break_seconds")
    if not paradigm.task.delays_feedback and paradigm.task.kind in ("grasp", "pentagon"):
        unused.add("outcome_seconds")
    settings = paradigm.task.model_dump(exclude=unused)
    times = [
        f"{key.removesuffix('_seconds').replace('_', ' ')} "
        f"{' to '.join(f'{x:g}' for x in (value if isinstance(value, tuple) else [value]))} s"
        for key, value in settings.items()
        if key.endswith("_seconds") and value
    ]
    hand = "both hands" if paradigm.task.kind == "yes_no" else f"the {paradigm.hand} hand"
    return (
        f"The subject {'imagined' if paradigm.imagined else 'made'} movements of {hand} in the "
        f"paradigm “{paradigm.title or paradigm.name}” ({', '.join(times)}). The runs were: "
        f"{'; '.join(lengths)}."
    )


def _cleaning_steps(decoder: Decoder) -> Iterator[str]:
    model = decoder.cleaning
    yield "repair of failing sensors"
    if model.head:
        yield "mapping to the head position of training"
    if model.ctf_grade:
        yield f"gradient compensation of grade {model.ctf_grade}"
    if model.sss:
        yield "signal-space separation"
    if model.projectors is not None:
        yield "projection of interfering fields"
    if model.notch_harmonics:
        yield f"notches at the first {model.notch_harmonics} multiples of {model.mains_hz:g} Hz"
    if model.heartbeat:
        yield "subtraction of the heartbeat"


def _cleaning(decoder: Decoder) -> str:
    return f"Cleaning was causal: {', '.join(_cleaning_steps(decoder))}."


def _decoding(decoder: Decoder) -> str:
    spec, validation = decoder.spec, decoder.validation
    when = "once a trial" if spec.anchor else f"every {1e3 * spec.hop / spec.sfreq:.0f} ms"
    summary = f" ({decoder.pipeline.summary})" * bool(decoder.pipeline.summary)
    return (
        f"The decoder, {decoder.recipe}{summary}, read {len(spec.channels)} sensors in windows of "
        f"{1e3 * spec.n_times / spec.rate:.0f} ms, {when}. It was trained on "
        f"{validation.n_trials} trials ({len(validation.dropped)} more were dropped), with a "
        f"cross-validated {validation.score}."
    )


def _feedback(runs: Sequence[StoredRun]) -> str:
    run = next((run for run in reversed(runs) if run.header.gave_feedback), None)
    if run is None or (frame := next(run.frames(), None)) is None:
        return ""
    used, age = frame.inputs.feedback_settings, run.footer.timing.get("feedback_age_median_ms")
    return (
        f"The last run's {'yoked sham ' * bool(run.header.sham)}feedback began with a gain of "
        f"{used.gain:g}, {used.smoothing_seconds:g} s of added smoothing, a bias of {used.bias:g} "
        f"and {100 * used.assistance:.0f} % assistance."
        + (f" Its newest sample was {age:.0f} ms old when shown (median)." if age else "")
    )


def _form(runs: Sequence[StoredRun]) -> str:
    if (run := next((run for run in runs if run.header.gave_feedback), None)) is None:
        return "None: these were transfer runs."
    paradigm = run.header.step_paradigm
    assert paradigm
    kind = paradigm.task.kind
    shown = {"grasp": "a hand that closes", "rhythm": f"a {getattr(paradigm.task, 'display', '')}"}
    what = shown.get(kind, "a cursor") if not TASKS.plugin_of(kind) else f"the task {kind}"
    parts = [f"Visual: {what}{', at the end of each trial' * paradigm.task.delays_feedback}."]
    if run.header.rig.orthosis.is_present:
        parts.append("An orthosis followed the hand.")
    if given := [kind for kind in STIMULUS_KINDS if getattr(paradigm.reward, kind)]:
        parts.append(f"Each success was rewarded with a {' and a '.join(given)}.")
    return " ".join(parts)
