"""Each subject's place in the study's arms, which is given once."""

from dataclasses import dataclass
from pathlib import Path
from random import Random

from megbci_gui.config.protocol import Allocation, Arm
from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.bids import update_table
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.tables import read_rows

_FILE = DERIVATIVES / "allocation.tsv"


@dataclass(frozen=True)
class Place:
    """A row of `allocation.tsv`. In a crossover, `arm` is that of the first period.

    A study with no protocol keeps the last three here. Earlier releases stored none of them.
    """

    arm: Arm
    blind: bool
    stratum: str = ""
    hand: str = ""
    sham: str = ""
    seed: int | None = None


def places(study: Path) -> dict[str, Place]:
    """Each allocated subject's place, in the order in which they were given."""
    found = {}
    for cells in read_rows(study / _FILE, "participant_id"):
        if name := cells.get("participant_id"):
            if (arm := cells.get("arm", "").lower()) not in ("real", "sham"):
                raise MegbciError(f"{study / _FILE} gives {name} no arm. Restore it from a backup.")
            found[name.removeprefix("sub-")] = Place(
                "real" if arm == "real" else "sham",
                cells.get("blind", "").lower() == "true",
                cells.get("stratum", ""),
                cells.get("hand", ""),
                cells.get("sham", ""),
                int(cells["seed"]) if cells.get("seed", "").isdecimal() else None,
            )
    return found


def next_arm(study: Path, rule: Allocation, seed: int, stratum: str = "") -> Arm:
    """The arm at the stratum's next free place, on a list of permuted blocks. Nothing is stored."""
    n_taken = sum(place.stratum == stratum for place in places(study).values())
    random, arms = Random(f"{seed} {stratum}" if stratum else seed), list[Arm]()
    # Of Random's methods, only `random` is promised to be the same in every Python.
    while len(arms) <= n_taken:
        sizes = rule.block_sizes
        size = sizes[int(random.random() * len(sizes))] if len(sizes) > 1 else sizes[0]
        block = sorted(rule.arms * (size // len(rule.arms)))
        arms += sorted(block, key=lambda _: random.random())
    return arms[n_taken]


def store_place(study: Path, subject: str, place: Place) -> None:
    """Give a subject their place. The caller is `editing` the study."""
    row = {"participant_id": f"sub-{subject}", "arm": place.arm, "blind": str(place.blind).lower()}
    more = {"stratum": place.stratum, "hand": place.hand, "sham": place.sham}
    more["seed"] = "" if place.seed is None else str(place.seed)
    update_table(study / _FILE, [row | {name: text for name, text in more.items() if text}])
