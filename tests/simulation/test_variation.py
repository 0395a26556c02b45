"""People, days, learning, and a visual cortex that follows the feedback."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.runs import simulate_run
from megbci_gui import open_recording, save_decoder, train
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.runtime.session.orders import with_simulated_past
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.simulation.options import Options, parse_spec
from megbci_gui.simulation.variation import Traits
from tests.simulation.bench import record


def test_people_differ_some_have_little_signal_and_a_day_leaves_the_brain_alone():
    strengths = np.array([Traits.of(Options(person=n)).strength for n in range(1, 101)])
    assert 0.1 < (strengths < 0.3).mean() < 0.3
    first, second = (Traits.of(Options(person=3, day=day)) for day in (1, 2))
    assert (first.strength, first.frequency) == (second.strength, second.frequency)
    assert first.background != second.background


def test_practice_deepens_the_erd():
    def contrast(practice):
        raw = record(f"sim:ctf151,person=2,practice={practice}", 36)
        data = raw.load_data().filter(8, 28, picks="mag", verbose="error").get_data("mag") ** 2
        phase = raw.times % 6
        return (data[:, (phase > 1.7) & (phase < 4)].mean(1) / data[:, phase < 1].mean(1)).min()

    assert contrast(60) < contrast(0) - 0.03


def test_only_true_feedback_counts_as_practice(demo, tmp_path):
    paradigm, source = load_paradigm("grasp_rest", ["blocks=2"]), "sim:ctf151,person=1"
    plan = Plan(paradigm, Rig(source=source), tmp_path)

    def practice():
        return parse_spec(with_simulated_past(plan).rig.source)[1].practice

    sham = paradigm.model_copy(update={"sham": str(demo.runs[1].path)})
    simulate_run(sham, tmp_path, source, 1, demo.decoder.path)
    assert practice() == 0
    simulate_run(paradigm, tmp_path, source, 2, demo.decoder.path)
    assert practice() == pytest.approx(13 / 60, abs=0.02)
    assert with_simulated_past(replace(plan, rig=Rig())).rig == Rig()


def test_the_controls_catch_a_decoder_that_feeds_on_seeing_the_feedback(tmp_path):
    paradigm = load_paradigm("grasp_rest", ["blocks=12", "assistance=1"])
    source = "sim:ctf151,effect=0,visual_feedback=3"
    first = train([open_recording(simulate_run(paradigm, tmp_path, source))], "grasp-lda")
    decoder = save_decoder(first, tmp_path / "decoder")
    run = open_recording(simulate_run(paradigm, tmp_path, source, 1, decoder))
    validation = train([run], "grasp-auto").validation
    assert validation.score.beats_chance  # although the motor cortex does nothing
    assert any("non-motor sensors alone" in warning for warning in validation.warnings)
