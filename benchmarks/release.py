"""Today's waits as shares of an earlier release's, by the same commands, taken in turns.

It needs a clone with that release's commit.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.timing import verdict

RELEASE = "1abf59c"
ROOT = Path(__file__).parents[1]
PARADIGMS = ("grasp_rest", "center_out_free", "yes_no")
TARGET_DEMO_SHARE = 0.6


def megbci(tree: Path, *arguments: object) -> subprocess.Popen[bytes]:
    """A command, run from the code in `tree`."""
    command = [sys.executable, "-m", "megbci_gui", *map(str, arguments)]
    return subprocess.Popen(command, cwd=tree, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def seconds_of(tree: Path, *arguments: object) -> float:
    start = time.perf_counter()
    if megbci(tree, *arguments).wait():
        raise SystemExit(f"megbci {' '.join(map(str, arguments))} failed in {tree}.")
    return time.perf_counter() - start


def demos(tree: Path, study: Path) -> float:
    return sum(
        seconds_of(tree, "demo", name, "--fast", "--out", study / name) for name in PARADIGMS
    )


def wait_for_decoder(tree: Path, study: Path, paradigm: str) -> float:
    """Seconds from the last write to a run's journal until the decoder's file is there."""
    process, run_ended = megbci(tree, "run", paradigm, "--fast", "--out", study), 0.0
    try:
        while not any(file.stat().st_size for file in study.glob("derivatives/*/*/*.decoder")):
            if process.poll() is not None:
                raise SystemExit(f"{paradigm} gave no decoder in {tree}.")
            with suppress(FileNotFoundError):
                for journal in study.glob("derivatives/*/*/*/*.journal"):
                    run_ended = max(run_ended, journal.stat().st_mtime)
            time.sleep(0.05)
        return time.time() - run_ended
    finally:
        process.terminate()
        process.wait()


def verifying(tree: Path, study: Path) -> float:
    """Of a closed-loop grasp run of five minutes, which the same code has recorded."""
    length = "steps.closed.task.blocks=60"
    seconds_of(tree, "demo", "grasp_rest", "--fast", "--out", study, "--set", length)
    run = sorted(study.glob("sub-*/meg/*_meg.fif"))[-1]
    return seconds_of(tree, "replay", run, "--verify")


def compare(work: str, measure: Callable[[Path, Path], float], old: Path, turns: int) -> float:
    times: dict[Path, list[float]] = {ROOT: [], old: []}
    for tree in (ROOT, old) * turns:
        with TemporaryDirectory() as study:
            times[tree].append(measure(tree, Path(study)))
    now, then = map(median, times.values())
    print(f"{work}: {now:.1f} s; {RELEASE} {then:.1f} s; share {now / then:.2f}", flush=True)
    return now / then


def main() -> None:
    with TemporaryDirectory() as folder:
        old = Path(folder)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", os.fspath(old)], input=archive, check=True)
        for tree in (ROOT, old):
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", tree / "megbci_gui"], check=True
            )
        share = compare("demo --fast of the three", demos, old, turns=3)
        print(f"  target {TARGET_DEMO_SHARE}, {verdict(share <= TARGET_DEMO_SHARE)}")
        compare("replay --verify", verifying, old, turns=1)
        for name in PARADIGMS:
            compare(f"To the decoder, {name}", lambda *at, n=name: wait_for_decoder(*at, n), old, 1)


if __name__ == "__main__":
    main()
