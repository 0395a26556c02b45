"""The arm, the blind and the hand of today's subject. They are the study's, and not the paradigm's.

All that a sham needs is prepared in both arms, so that no delay or error tells them apart.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from megbci_gui.config.paradigm import RANDOM_SHAM, Paradigm
from megbci_gui.config.protocol import Allocation, Arm, Sham, arm_in
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.recipes import find_recipe
from megbci_gui.runtime.messages import StartTask
from megbci_gui.runtime.presenter.sham import DonorTrial, random_trials
from megbci_gui.runtime.replay.screens import donor_trials
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.allocation import Place, next_arm, places
from megbci_gui.storage.blinding import Blind
from megbci_gui.storage.history import participants, read_mark, session_of, stored_runs
from megbci_gui.storage.patients import allocation_fault
from megbci_gui.storage.protocols import require_protocol
from megbci_gui.storage.runs import StoredRun, open_run
from megbci_gui.storage.study import list_runs
from megbci_gui.tasks.grasp import GraspSettings

DONOR_FILE = TypeAdapter(tuple[DonorTrial, ...])
_FEWEST_TRIALS = 20  # of a class, for a rate of success
_MOST_RUNS = 40  # the latest, that a rate is taken from
_ONE_DONOR = (
    "The control arm is shown the same run every day, and its score can give that arm away. "
    "Name a folder of runs instead; see “A study over days” in the manual."
)


class Donor(NamedTuple):
    name: str  # as a run's header stores it
    trials: tuple[DonorTrial, ...]


@dataclass(frozen=True)
class Assignment:
    """What the subject's runs give. `place` is still to be stored, with the first of them."""

    arm: Arm = "real"
    blind: bool = False
    donors: tuple[Donor, ...] = ()  # today's, in turn
    rates: Mapping[str, float] = field(default_factory=dict)  # of a random hand, by class
    place: Place | None = None

    def sham(self, order: StartTask, n_earlier: int) -> Donor | None:
        """What a run shows after this many with feedback today, if it is a sham."""
        task = order.paradigm.for_step(order.step).task
        if self.donors:
            donor = self.donors[n_earlier % len(self.donors)]
        elif self.rates and isinstance(task, GraspSettings):
            rates = ", ".join(f"{label} {100 * rate:.0f} %" for label, rate in self.rates.items())
            trials = random_trials(task, order.feedback_settings, self.rates, order.seed)
            donor = Donor(f"{RANDOM_SHAM}: {rates}", trials)
        else:
            return None
        return donor if self.arm == "sham" else None


def assign(plan: Plan) -> tuple[Plan, Assignment, list[str]]:
    """The plan with the subject's own hand, their assignment, and warnings. Nothing is stored."""
    if plan.paradigm is None:
        return plan, Assignment(), []
    if plan.visit:
        return plan, _by_protocol(plan), []
    paradigm, known = plan.paradigm, places(plan.study)
    runs = [run for run in stored_runs(plan.study, plan.subject) if run.header.paradigm]
    sham, seed = _study_sham(plan.study, known)
    sham, seed = paradigm.sham or sham, paradigm.sham_seed if seed is None else seed
    place, warnings = known.get(plan.subject), []
    # Whoever had feedback before the allocation began, as a donor may have, stays outside it.
    is_first = bool(paradigm.feedback_steps) and not any(r.header.gave_feedback for r in runs)
    is_new = paradigm.sham_seed is not None or is_first
    if place is None and seed is not None and is_new:
        place = Place(next_arm(plan.study, Allocation(), seed), False)
        if paradigm.sham_seed is None:
            warnings.append(f"This study allocates its subjects to arms, sub-{plan.subject} too.")
    blind = Blind.of(plan.study, paradigm.blind and place is not None)
    if paradigm.blind and place is None:
        warnings.append("blind = true needs sham_seed. With no arms, this session is not blind.")
    elif blind.holds and not paradigm.blind:
        warnings.append("The study is blind, whatever the paradigm says. See `megbci unblind`.")
    hand = _own_hand(plan, place, runs)
    if hand != paradigm.hand and place is None:
        warnings.append(
            f"The affected hand of sub-{plan.subject} is the {hand}, and this session uses the "
            f"{paradigm.hand}. If that is not meant, set the paradigm's hand."
        )
    elif hand != paradigm.hand:
        warnings.append(
            f"sub-{plan.subject} uses the {hand} hand, and not the paradigm's. If that is wrong, "
            "set their field affected_hand on the Study page, or in participants.tsv."
        )
        plan = replace(plan, paradigm=paradigm.model_copy(update={"hand": hand}))
    assignment = Assignment("sham" if paradigm.sham else "real", blind.hides(plan.subject))
    if place:
        is_blind = place.blind or paradigm.blind or blind.holds
        hand_to_keep = hand if paradigm.feedback_steps else place.hand
        now = replace(place, blind=is_blind, hand=hand_to_keep, sham=sham or "", seed=seed)
        assignment = replace(assignment, arm=place.arm, place=now)
    if paradigm.sham or (place and paradigm.feedback_steps):
        assignment = _with_sham(assignment, plan, sham, known, runs)
        if place and assignment.blind and len(assignment.donors) == 1:
            warnings.append(_ONE_DONOR)
    return plan, assignment, warnings


def donor_runs(name: str) -> list[Path]:
    """The run that is named, or a folder's complete runs with real feedback."""
    if not (path := Path(name)).is_dir():
        return [path]
    runs = filter(None, map(open_run, list_runs(path)))
    usable = [r.path for r in runs if r.header.feedback == "real" and r.footer.ending == "complete"]
    if not (usable := [each for each in usable if read_mark(each) != "bad"]):
        raise MegbciError(
            f"{path} holds no complete run with feedback to be a donor. Name a study's folder, "
            "or a run's FIF file."
        )
    return usable


def check_random_sham(paradigm: Paradigm) -> None:
    """Refuse a task that the random hand cannot stand in for."""
    for index in paradigm.feedback_steps:
        if not isinstance(task := paradigm.for_step(index).task, GraspSettings):
            raise MegbciError(
                f"Random feedback is for the grasp task, and step {index + 1} runs {task.kind}. "
                "Name donors for the control arm."
            )


def real_rates(study: Path, session: str | None, otherwise: float) -> dict[str, float]:
    """The share of hits that real feedback has shown for each class, in sessions of this label.

    With too few trials there, it is that of all sessions, or else `otherwise`.
    """
    allocated = places(study)
    real = [
        run
        for run in stored_runs(study)
        if run.header.feedback == "real" and (run.header.subject in allocated or not allocated)
    ]
    rates: dict[str, float] = {}
    for runs in ([run for run in real if session_of(run) == session], real):
        counted = [run for run in runs[-_MOST_RUNS:] if read_mark(run.path) != "bad"]
        outcomes = [outcome for run in counted for outcome in run.shown_outcomes()]
        for label in OUTPUT_NAMES["grasp"]:
            if len(hits := [o.is_hit for o in outcomes if o.label == label]) >= _FEWEST_TRIALS:
                rates.setdefault(label, fmean(hits))
    return {label: rates.get(label, otherwise) for label in OUTPUT_NAMES["grasp"]}


def _by_protocol(plan: Plan) -> Assignment:
    assert plan.visit is not None
    assert plan.paradigm is not None
    study, stamp, known = plan.study, plan.visit.stamp, places(plan.study)
    if plan.subject not in known:
        raise MegbciError(allocation_fault(study))
    stored = require_protocol(study, stamp.version)
    arm = arm_in(stamp.period, known[plan.subject].arm)
    assignment = Assignment(arm, Blind.of(study).hides(plan.subject))
    if "sham" not in stored.protocol.allocation.arms or not plan.paradigm.feedback_steps:
        return assignment
    if not stored.donors:
        check_random_sham(plan.paradigm)
        rates = real_rates(study, plan.session, stored.protocol.sham.success_rate)
        return replace(assignment, rates=rates)
    turn = list(known).index(plan.subject) + stamp.visit
    names = _todays(stored.donors, turn, plan.paradigm)
    return replace(assignment, donors=tuple(_stored_donor(study / name) for name in names))


def _with_sham(
    assignment: Assignment,
    plan: Plan,
    sham: str | None,
    known: Mapping[str, Place],
    runs: Sequence[StoredRun],
) -> Assignment:
    paradigm = plan.paradigm
    assert paradigm is not None
    if sham is None:
        if any(place.arm == "sham" for place in known.values()):
            raise MegbciError(
                "This study has a control arm, and nothing says what that is shown. Run the "
                "study's own paradigm, which names the donor."
            )
        return assignment
    if sham == RANDOM_SHAM:
        check_random_sham(paradigm)
        return replace(assignment, rates=real_rates(plan.study, plan.session, Sham().success_rate))
    earlier = {session_of(run) for run in runs} - {plan.session}
    turn = [*known, plan.subject].index(plan.subject) + len(earlier)
    output_type = find_recipe(paradigm.recipe).output_type
    paths = _todays([str(path) for path in donor_runs(sham)], turn, paradigm)
    donors = tuple(Donor(path, donor_trials(Path(path), output_type)) for path in paths)
    return replace(assignment, donors=donors)


def _todays(pool: Sequence[str], turn: int, paradigm: Paradigm) -> list[str]:
    """A donor for each run with feedback, and one for a repeat, as far as the pool goes."""
    n_needed = min(len(paradigm.feedback_steps) + 1, len(pool))
    return [pool[(turn + index) % len(pool)] for index in range(n_needed)]


def _stored_donor(path: Path) -> Donor:
    try:
        return Donor(path.stem, DONOR_FILE.validate_json(path.read_bytes()))
    except (OSError, ValidationError):
        raise MegbciError(f"{path} is missing or damaged. Restore it from a backup.") from None


def _study_sham(study: Path, known: Mapping[str, Place]) -> tuple[str | None, int | None]:
    """The sham and the seed that the study allocates with. Earlier releases' runs hold them."""
    for place in reversed([*known.values()]):
        if place.sham and place.seed is not None:
            return place.sham, place.seed
    for run in reversed(stored_runs(study)) if known else ():
        if (paradigm := run.header.paradigm) and paradigm.sham_seed is not None:
            return paradigm.sham, paradigm.sham_seed
    return None, None


def _own_hand(plan: Plan, place: Place | None, runs: Sequence[StoredRun]) -> str:
    """The affected hand, or else the one that an allocated subject began with."""
    assert plan.paradigm is not None
    hands = []
    with suppress(MegbciError):  # A spoilt table is told of when the run is saved.
        hands.append(participants(plan.study).get(plan.subject, {}).get("affected_hand", ""))
    if place and plan.subject in places(plan.study):
        paradigms = (run.header.paradigm for run in runs)
        hands += [place.hand, *(p.hand for p in paradigms if p and p.feedback_steps)]
    return next((h.lower() for h in hands if h.lower() in ("left", "right")), plan.paradigm.hand)
