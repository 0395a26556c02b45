"""Default recipes against their papers' on data that took no part in choosing their constants."""

import numpy as np

from benchmarks.closed_loop import real_data, row
from megbci_gui import evaluate, open_recording, train
from megbci_gui.decoding.pipelines import yesno

FISTS = {"left": ["T1"], "right": ["T2"]}
SETS = {
    "wrist-meg": [(["wrist-meg/S1-train-epo.fif"], None), (["wrist-meg/S2-train-epo.fif"], None)],
    "keys-eeg": [(["keys-eeg/train-epo.fif"], None)],
    "fist-eeg": [([f"fist-eeg/S00{n}R{run:02}.edf" for run in (3, 7, 11)], FISTS) for n in (1, 2)],
}
SHARES = (0, 0.33, 0.67, 1)
TRAINING_TRIALS = (1, 2, 4, 8)


def direction():
    print("Direction: cross-validated accuracy; paper_share is chosen on the other data sets")

    def score(people, recipe, **options):
        decoders = (
            train(
                [open_recording(real_data() / f) for f in files], recipe, classes=c, options=options
            )
            for files, c in people
        )
        return 100 * np.mean([decoder.validation.score.value for decoder in decoders])

    paper = np.array([score(people, "direction-rlda") for people in SETS.values()])
    ours = np.array(
        [
            [score(people, "direction-auto", paper_share=s) for s in SHARES]
            for people in SETS.values()
        ]
    )
    for index, name in enumerate(SETS):
        # The share whose worst lead over the paper's recipe is the largest.
        best = np.delete(ours - paper[:, None], index, axis=0).min(axis=0).argmax()
        each = ", ".join(f"{value:.1f}" for value in ours[index])
        figure = f"{ours[index, best]:.1f} % with {SHARES[best]:.2f} (all shares: {each})"
        row(name, figure, f"direction-rlda {paper[index]:.1f}", ours[index, best] >= paper[index])


def later_days():
    print("days-eeg: yesno-auto trained on session 3, tested on 4 and 5")
    scores, usual = [], yesno._TRAINING_TRIALS
    for person in range(1, 6):
        first, *later = map(open_recording, sorted(real_data().glob(f"days-eeg/B0{person}0[345]*")))
        decoder, own = train([first], "yesno-auto"), []
        for yesno._TRAINING_TRIALS in TRAINING_TRIALS:
            own.append(100 * evaluate(decoder, later).score.value)
        scores.append(own)
    scores = np.array(scores)
    default = scores[:, TRAINING_TRIALS.index(usual)]
    row("as shipped", f"{default.mean():.1f} % {default.round(1)}", "70", default.mean() >= 70)
    left_out = np.mean(
        [own[np.delete(scores, n, 0).mean(0).argmax()] for n, own in enumerate(scores)]
    )
    row("re-centring chosen on the other people", f"{left_out:.1f} %", "70", left_out >= 70)


if __name__ == "__main__":
    direction()
    later_days()
