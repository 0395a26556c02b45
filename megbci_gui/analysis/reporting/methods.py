"""A methods paragraph from the settings that ran, and the CRED-nf items that the data answer.

CRED-nf is the checklist for neurofeedback studies of Ros et al. (2020), Brain 143, 1674.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from megbci_gui import __version__
from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.reporting.runs import sham_name
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.study.trials import artifact_sizes, mean_of
from megbci_gui.config.paradigm import STIMULUS_KINDS
from megbci_gui.core.channels import brain_picks
from megbci_gui.core.control import CLOSING_PROBABILITY
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.storage.allocation import places
from megbci_gui.storage.runs import StoredRun
from megbci_gui.tasks.grasp import GraspSettings
from megbci_gui.tasks.scripted import TASKS
from megbci_gui.tasks.settings import usual

NOT_UPLOADED = (
    "Not met by the program, which uploads nothing. Its share command makes an anonymised BIDS "
    "copy to put in an open repository, with the protocol and the analysis scripts."
)
_NO_FEEDBACK = "None: no run gave feedback."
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
    paradigm, sham = (
        closed[0].header.paradigm,
        next((r.header.sham for r in closed if r.header.sham), None),
    )
    assert paradigm
    pages = [
        " ".join(((paradigm.imagined and step.imagined_text) or step.text).split())
        for step in paradigm.steps
        if step.text
    ]
    was_blind = all(map(_was_blind, closed))
    results = "; ".join(run.footer.result.headline for run in closed if run.footer.result)
    rows: list[list[Cell]] = [
        [
            "2a",
            "Control group or condition",
            f"Sham, {sham_name(sham)}." if sham else "None in this session.",
        ],
        ["2b", "Blinding", f"The console was {'' if was_blind else 'not '}blind to the arm."],
        ["3b", "Strategy given", " / ".join(pages) or "None on the screen."],
        ["3d", "Online processing", _cleaning(decoder) if decoder else None],
        ["3e", "Artifacts by condition and group", _artifacts(tasks)],
        ["4a", "Online features", _decoding(decoder) if decoder else None],
        ["4b", "Reinforcement schedule", schedule(closed)],
        ["4c", "Feedback's form and content", feedback_form(closed)],
        ["4d", "Variables fed back", "All are stored: outputs.tsv and frames.tsv of each run."],
        ["4e", "Hardware and software", _recording(closed[0])],
        ["5a", "Regulation success", results],
        ["5b", "Course of regulation", "Within the session, above; across, `megbci progress`."],
        ["7a", "Open upload", NOT_UPLOADED],
    ]
    return Result(
        "CRED-nf checklist",
        "The items of Ros et al. (2020) that these data answer. The others, such as "
        "preregistration and clinical outcomes, are for the authors.",
        (Table("CRED-nf items", ("Item", "Topic", "In this session"), rows),),
    )


def _was_blind(run: StoredRun) -> bool:
    """Earlier releases stored only the paradigm's wish, which took effect with an allocation."""
    header = run.header
    wished = bool(header.paradigm and header.paradigm.blind)
    return header.blind or (wished and header.subject in places(run.paths.study))


def _artifacts(runs: Sequence[StoredRun]) -> str:
    sizes: dict[str, list[dict[str, float]]] = defaultdict(list)
    for run in runs:
        trials = [trial for trial in Dataset([run.recording]).cued[0] if not trial.dropped]
        for trial, size in zip(trials, artifact_sizes(run.recording, trials), strict=True):
            sizes[f"{run.header.purpose}, {trial.label}"].append(size)
    sentences = []
    for key, name in (("emg_uv", "EMG (root mean square)"), ("eog_uv", "EOG (peak to peak)")):
        means = {condition: mean_of(own, key) for condition, own in sizes.items()}
        listed = "; ".join(f"{c}: {mean:.3g} µV" for c, mean in means.items() if mean is not None)
        sentences.append(f"{name} in {listed}." if listed else f"No {name[:3]} was recorded.")
    return " ".join([*sentences, "For the groups, see `megbci results`."])


def schedule(runs: Sequence[StoredRun]) -> str:
    """When and by what rule the last run with feedback reinforced, and how the help began."""
    if not (runs := [run for run in runs if run.header.gave_feedback]):
        return _NO_FEEDBACK
    run, first = runs[-1], min(runs, key=lambda run: run.started).header.paradigm
    paradigm = run.header.step_paradigm
    assert paradigm
    assert first
    task, outcomes = paradigm.task, [each for own in runs for each in own.shown_outcomes()]
    at_the_end = task.delays_feedback or any(output.trial for output in run.outputs()[:1])
    parts = [f"Feedback came {'once in each trial' if at_the_end else 'continuously'}."]
    if isinstance(task, GraspSettings):
        hold = f" for {usual(task.hold_seconds):g} s" * bool(usual(task.hold_seconds))
        parts.append(
            f"The hand closed while the probability of a grasp was over {CLOSING_PROBABILITY:g}. "
            f"A grasp was a hit if the hand was over half closed{hold}, and a rest if it "
            "stayed open."
        )
        if task.target_success:
            parts.append(f"That time adapted, toward {100 * task.target_success:.0f} % hits.")
    rewards = "a reward" if not paradigm.reward.is_empty else "no other reward"
    parts.append(f"Every hit raised the score on the screen, and a success brought {rewards}.")
    if first.feedback.assistance:
        fade = first.feedback.fade_trials
        ending = f", to fall to 0 over {fade} trials" * bool(fade)
        parts.append(f"Assistance began at {100 * first.feedback.assistance:.0f} %{ending}.")
    if outcomes:
        n_hits = sum(outcome.is_hit for outcome in outcomes)
        parts.append(f"In all, {n_hits} hits were shown in {len(outcomes)} trials.")
    return " ".join(parts)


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
        f"The last run's {'sham ' * bool(run.header.sham)}feedback began with a gain of "
        f"{used.gain:g}, {used.smoothing_seconds:g} s of added smoothing, a bias of {used.bias:g} "
        f"and {100 * used.assistance:.0f} % assistance."
        + (f" Its newest sample was {age:.0f} ms old when shown (median)." if age else "")
    )


def feedback_form(runs: Sequence[StoredRun]) -> str:
    """What the subject saw, heard and felt as feedback."""
    if (run := next((run for run in runs if run.header.gave_feedback), None)) is None:
        return _NO_FEEDBACK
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
