"""The closed loop as the subject sees it: the hand, the cursor and the age of the feedback.

Everything is read from the stored frames and events of whole runs at default settings. Simulated
figures test the software, and say nothing about people. Name parts to run those alone.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from benchmarks.hand import EDITS, FISTS, Hand, edited, play, play_under_own_cues
from benchmarks.runs import simulate_run
from benchmarks.timing import verdict
from megbci_gui import evaluate, load_decoder, open_recording, save_decoder, train
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.storage.runs import open_run

SOURCE, SEEDS = "sim:ctf151", (21, 22, 23)
MOVEMENTS = {
    "finger-ecog/S1_raw.fif": (("thumb", "index"), 0.09, 0.16),
    "finger-ecog/S3_raw.fif": (("thumb", "index"), 0.26, 0.33),
    "pursuit-spikes/train_raw.fif": (("hand_x", "hand_y"), 0.69, 0.74),
}


def row(case, figure, target=None, met=None):
    print(f"  {case}: {figure}" + (f" ({target}, {verdict(met)})" if target else ""), flush=True)


def trained(folder, paradigm, source, seed, *overrides, also=()):
    settings = load_paradigm(paradigm, overrides)
    run = simulate_run(settings, folder, source, seed)
    decoder = train([open_recording(path) for path in (run, *also)], settings.recipe)
    return save_decoder(decoder, run.with_suffix(".decoder"))


def closed(folder, paradigm, source, seed, decoder, *overrides):
    return open_run(simulate_run(load_paradigm(paradigm, overrides), folder, source, seed, decoder))


def simulated_hand(folder):
    n_false = rest_seconds = 0
    delays, shifted, hits = [], [], []
    for seed in SEEDS:
        decoder = trained(folder, "grasp_rest", SOURCE, seed)
        run = closed(
            folder, "grasp_rest", SOURCE, seed + 100, decoder, "blocks=7", "rest_seconds=40"
        )
        hand, sfreq = Hand.of(run), run.recording.sfreq
        passes = hand.times[1:][hand.shut[1:] & ~hand.shut[:-1]]
        for cue in run.recording.events:
            later = passes[passes > cue.sample / sfreq] - cue.sample / sfreq
            if cue.label == "grasp":
                delays.append(later.min(initial=np.inf))
            elif cue.label == "rest":
                n_false += ((later > 0.9) & (later < 40)).sum()
                rest_seconds += 40 - 0.9
        moved = closed(
            folder, "grasp_rest", f"{SOURCE},head_shift=10", seed + 200, decoder, "blocks=20"
        )
        shifted.append(evaluate(load_decoder(decoder), [moved.recording]).score.value)
        hits.append(moved.footer.result.hits.value)
    rate, prompt = 60 * n_false / rest_seconds, np.mean(np.array(delays) <= 2)
    row("40 s rests, false closures a minute", f"{rate:.2f}", "at most 0.5", rate <= 0.5)
    row("grasps past half closed within 2 s", f"{prompt:.0%}", "at least 90%", prompt >= 0.9)
    row("time to half closed, median", f"{np.median(delays):.2f} s")
    accuracy = np.mean(shifted)
    row("after a 10 mm head shift, accuracy", f"{accuracy:.0%}", "at least 87%", accuracy >= 0.87)
    row("after a 10 mm head shift, hits", f"{np.mean(hits):.0%}")
    nothing = f"{SOURCE},effect=0"
    decoder = trained(folder, "grasp_rest", nothing, SEEDS[0])
    result = closed(folder, "grasp_rest", nothing, 1, decoder).footer.result
    at_chance = not (result.hits.beats_chance or result.score.beats_chance)
    row("effect=0", result.headline, "chance", at_chance)


def real_hand(folder):
    found, shut_at_rest = [], []
    for person in ("S001", "S002"):
        *training, test = (
            open_recording(real_data() / f"fist-eeg/{person}R{run:02}.edf") for run in (3, 7, 11)
        )
        decoder = save_decoder(train(training, "grasp-auto", classes=FISTS), folder / person)
        hand = play(folder, test.path, decoder, "blocks=23")
        found.append(np.mean([hand.within(*span).any() for span in hand.spans("T1", "T2")]))
        rests = [test.read(e.sample, e.sample + e.duration) for e in test.events if e.label == "T0"]
        joined = folder / f"{person}_raw.fif"
        mne.io.RawArray(np.hstack(rests * 2), test.info, verbose="error").save(
            joined, verbose="error"
        )
        shut_at_rest.append(play(folder, joined, decoder, "blocks=16").shut.mean())
    for case, shares, target, met in (
        ("fists that pass half closed", found, "at least 60%", np.mean(found) >= 0.6),
        (
            "joined rests over half closed",
            shut_at_rest,
            "at most 10%",
            np.mean(shut_at_rest) <= 0.1,
        ),
    ):
        row(
            case, f"{np.mean(shares):.0%} (S001 {shares[0]:.0%}, S002 {shares[1]:.0%})", target, met
        )


def disturbances(folder):
    source, start = f"{SOURCE},person=1", 15.0
    decoder = trained(folder, "grasp_rest", source, SEEDS[0])
    plan = Plan(None, Rig(source=source), folder, seed=SEEDS[1], fast=True, record_seconds=65)
    resting = open_recording(run_unattended(plan).runs[0].path)
    task = load_paradigm("grasp_rest", ["blocks=13"])
    grasping = open_recording(simulate_run(task, folder, source, SEEDS[2]))
    for name, (_, seconds) in EDITS.items():
        hand = play(folder, edited(resting, name, start, folder / "raw.fif"), decoder, "blocks=12")
        longest, limit = hand.longest_closure, 6 if "coils" in name else 2
        row(f"{name}, closed for", f"{longest:.1f} s", f"at most {limit} s", longest <= limit)
        said = (text.split(":")[1].split(",")[0].split(".")[0] for text in _no_signal(hand))
        row("  the console says", ";".join(said).strip() or "nothing")
        if seconds:
            path = edited(grasping, name, start, folder / "raw.fif")
            hand = play(folder, path, decoder, "blocks=12", "lead_seconds=1.75")
            cues = zip(hand.spans("grasp"), hand.closes_in("grasp"), strict=True)
            later = [closes for (cue, _), closes in cues if cue > start + seconds]
            row("  later grasps that close it", f"{sum(later)} of {len(later)}")


def _no_signal(hand):
    return [text for text in hand.run.footer.alerts if text.startswith("No signal")]


def people(folder):
    def fist_run(person, number):
        return open_recording(real_data() / f"fist-eeg/{person}R{number:02}.edf")

    def fitted(recordings, classes=FISTS):
        path = folder / f"{len(list(folder.glob('*.decoder')))}.decoder"
        return save_decoder(train(recordings, "grasp-auto", classes=classes), path)

    def cued(case, recording, decoder):
        hand = play_under_own_cues(folder, recording, decoder)
        closes, opens = np.mean(hand.closes_in("grasp")), np.mean(hand.opens_in("rest"))
        row(case, f"{closes:.0%} of grasps close it, {opens:.0%} of rests open it")
        return closes, opens

    shares, decoders = [], {}
    for person in ("S001", "S002"):
        decoder = decoders[person] = fitted([fist_run(person, 3), fist_run(person, 7)])
        row(person, load_decoder(decoder).validation.forecast.summary())
        shares += [cued(f"{person} R{n}", fist_run(person, n), decoder) for n in (11, 12)]
        imagery = fitted([fist_run(person, 4), fist_run(person, 8)])
        cued(f"{person} R12, trained on R04 and R08", fist_run(person, 12), imagery)
    closes, opens = np.mean(shares, axis=0)
    row("R11 and R12, grasps that close it", f"{closes:.0%}", "at least 80%", closes >= 0.8)
    row("R11 and R12, rests that open it", f"{opens:.0%}", "at least 75%", opens >= 0.75)
    for person, number, eyes in (("S001", 1, "open"), ("S002", 1, "open"), ("S001", 2, "closed")):
        hand = play(folder, fist_run(person, number).path, decoders[person], "blocks=11")
        share = hand.shut.mean()
        row(f"{person} at rest, eyes {eyes}", f"closed {share:.0%}", "at most 10%", share <= 0.1)
    runs = [fist_run("S001", number) for number in (5, 9, 13)]
    for cues, hands in (
        ("unrelated cues", [play(folder, r.path, decoders["S001"], "blocks=23") for r in runs]),
        ("a grasp cue at each", [play_under_own_cues(folder, r, decoders["S001"]) for r in runs]),
    ):
        fists, feet = ([c for hand in hands for c in hand.closes_in(k)] for k in ("T1", "T2"))
        row(f"S001 under {cues}", f"both fists {np.mean(fists):.0%}, feet {np.mean(feet):.0%}")
    # This person's data had no part in the choice of any constant.
    other = [open_recording(real_data() / f"bci2000/eeg1_{number}.dat") for number in (1, 2)]
    for training, test in (other, other[::-1]):
        hand = play_under_own_cues(
            folder, test, fitted([training], {"rest": ["0"], "grasp": ["1"]})
        )
        closes, opens, feet = hand.closes_in("1"), hand.opens_in("rest"), hand.closes_in("2")
        figures = f"hands {sum(closes)} of {len(closes)}, feet {sum(feet)} of {len(feet)}"
        row(f"bci2000 {test.path.name}", f"{figures}; {np.mean(opens):.0%} of rests open it")


def cursor(folder):
    recipe = "recipe=velocity-auto"
    for effect, target in ((1, "at least 70%"), (0, "at most 25%")):
        source, results, retrained = f"{SOURCE},effect={effect}", [], []
        for seed in SEEDS:
            decoder = trained(folder, "center_out", source, seed, recipe)
            run = closed(folder, "center_out", source, seed + 100, decoder, recipe)
            results.append(run.footer.result)
            if effect:
                again = trained(folder, "center_out", source, seed, recipe, also=[run.path])
                second = closed(folder, "center_out", source, seed + 200, again, recipe)
                retrained.append(second.footer.result.hits.value)
        hits = np.mean([result.hits.value for result in results])
        each = ", ".join(f"{result.hits.value:.0%}" for result in results)
        chance = np.mean([result.hits.chance for result in results])
        figure = f"{hits:.0%} ({each}); shuffled {chance:.0%}"
        row(f"effect={effect}, hits", figure, target, hits >= 0.7 if effect else hits <= 0.25)
        if effect:
            for key in ("time_to_target_seconds", "path_efficiency"):
                row(key.replace("_", " "), f"{np.mean([r.measures[key] for r in results]):.2f}")
            row("hits after retraining with that run", f"{np.mean(retrained):.0%}")


def movement(folder):
    for name, (channels, *ridge) in MOVEMENTS.items():
        recording = open_recording(real_data() / name, movement=channels)
        for recipe, least in zip(("trajectory-auto", "velocity-auto"), ridge, strict=True):
            decoder = train([recording], recipe)
            r = decoder.validation.score.value
            if "train" in name:
                test = open_recording(
                    real_data() / name.replace("train", "test"), movement=channels
                )
                r = evaluate(decoder, [test]).score.value
            row(f"{name}, {recipe}", f"r {r:.3f}", f"ridge {least}", r >= least)


def freshness(folder):
    decoder = trained(folder, "grasp_rest", "sim:vectorview", 1, "blocks=12")
    paradigm = load_paradigm("grasp_rest", ["blocks=6"])
    closed_only = paradigm.model_copy(update={"steps": paradigm.steps[-1:]})
    summary = run_unattended(Plan(closed_only, Rig(), folder, decoder=decoder))
    run = open_run(summary.runs[0].path)
    frames = [frame for frame in run.frames() if frame.inputs.control]
    ages = [1e3 * (f.sample - f.inputs.control.sample) / run.recording.sfreq for f in frames]
    median, worst = np.percentile(ages, [50, 99])
    row("sample - control_sample", f"{median:.0f} ms; p99 {worst:.0f}", "at most 32", median <= 32)
    row("dropped frames", f"{run.footer.timing['dropped_frames']:.0f} of {len(frames)}")


def real_data():
    if not (folder := os.environ.get("MEGBCI_TEST_DATA")):
        sys.exit("Set MEGBCI_TEST_DATA to the folder of real recordings.")
    return Path(folder)


PARTS = {
    "hand": (simulated_hand, f"The hand; simulated, {SOURCE}"),
    "disturbances": (disturbances, f"The hand at rest, disturbed; simulated, {SOURCE},person=1"),
    "cursor": (cursor, f"The cursor after one open-loop run; simulated, {SOURCE}"),
    "freshness": (freshness, "The age of the feedback; live, in three processes and a window"),
    "fists": (real_hand, "The hand; fist-eeg, R11 under unrelated cues, trained on R03 and R07"),
    "people": (people, "The hand; real EEG under its own cues, trained on R03 and R07"),
    "movement": (movement, "Movement decoders; real recordings"),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        measure, title = PARTS[part]
        print(title, flush=True)
        with TemporaryDirectory() as study:
            measure(Path(study))
