"""A paradigm's pictures, sounds, look and questions: what they do, and what is refused."""

import io

import numpy as np
import pytest
import soundfile
from PIL import Image

from megbci_gui.config.files import load_paradigm, save_settings, shipped_paradigms
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.stimuli import picture_pixels, read_clip, read_stimuli
from tests.tasks.bench import Bench


def bench_of(name, *overrides, output_type=None):
    paradigm = load_paradigm(name, overrides)
    kind = "closed" if output_type else "open"
    index = max(n for n, step in enumerate(paradigm.steps) if step.kind == kind)
    return Bench(make_task(paradigm, index, 0, output_type))


def pictures(bench):
    return [item.file for item in bench.scene.items if item.name.startswith("picture")]


def test_a_cues_picture_lasts_as_long_as_the_cue_and_its_sound_starts_with_it():
    bench = bench_of("grasp_rest", "blocks=2", "cues.grasp={picture='fist',sound='beep'}")
    bench.finish()
    for _, frame in bench.log:
        assert bool(frame.scene.find("picture/grasp")) == bool(frame.scene.find("cue"))
        assert frame.scene.sounds == ("beep",) * [e.label for e in frame.events].count("grasp")


def test_the_reward_hides_the_cues_picture_for_its_time_and_a_pause_takes_both_away():
    overrides = "cues.grasp.picture=fist", "reward={picture='star',sound='chime',seconds=0.5}"
    bench = bench_of("grasp_rest", *overrides, output_type="grasp")
    bench.decode(0.0, 1.0)
    assert bench.next("reward_given").trial == 1
    assert (pictures(bench), bench.scene.sounds) == (["star"], ("chime",))
    bench.wait(0.55)
    assert pictures(bench) == ["fist"]
    for paused in (True, False):
        bench.set(paused=paused)
        bench.step()
        assert pictures(bench) == []


def test_a_reward_that_is_only_a_trigger_code_is_given():
    bench = bench_of("grasp_rest", "blocks=1", "triggers.reward_given=16", output_type="grasp")
    bench.decode(0.0, 1.0)
    bench.finish()
    assert bench.labels().count("reward_given") == 1


def test_a_transfer_run_gives_neither_the_reward_nor_what_goes_with_a_hit():
    overrides = "blocks=2", "show_feedback=false", "cues.hit.sound=beep", "reward.picture=star"
    bench = bench_of("grasp_rest", *overrides, output_type="grasp")
    bench.decode(0.0, 1.0)
    bench.finish()
    assert "hit" in bench.labels()
    assert not any(f.scene.sounds or f.scene.find("picture/reward_given") for _, f in bench.log)


@pytest.mark.parametrize("name", shipped_paradigms())
def test_the_look_changes_every_task_and_leaves_its_trials_as_they_are(name):
    look = "background=white", "foreground=#000", "rest_colour=navy", "offset_degrees=[3,-1]"
    plain, styled = bench_of(name, "text_scale=1"), bench_of(name, *look, "text_scale=2")
    for bench in (plain, styled):
        bench.wait(15)
        bench.set(paused=True)
        bench.step()
    assert styled.events == plain.events
    assert {(f.scene.background, f.scene.offset) for _, f in styled.log} == {("#ffffff", (3, -1))}
    message, cross = styled.sees("message"), styled.sees("fixation")
    assert (message.height, message.colour) == (2 * plain.sees("message").height, "#000000")
    assert cross.colour == "#000080"


def test_a_scenes_digest_covers_its_sounds_and_its_offset():
    digests = set()
    for override in ("blocks=1", "cues.grasp.sound=beep", "offset_degrees=[1,0]"):
        bench = bench_of("grasp_rest", override)
        bench.next("grasp")
        digests.add(bench.scene.digest())
    assert len(digests) == 3


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("background=white", "foreground is #ffffff, which cannot be told from the background"),
        ("go_colour=#999", "cannot be told from the rest_colour"),
        ("questions.after_run.text=When?", "after_run cannot name a column"),
        ("go_colour=greenish", 'go_colour is "greenish"; it must be a colour'),
        ("cues.gasp.sound=beep", "no task has an event gasp. Did you mean grasp?"),
        ("cues.grasp.pictur=fist", "Did you mean picture?"),
        ("cues.reward.sound=beep", "write [reward]"),
        ("steps.open.sound=beep", "a run's are under [cues]"),
        ("steps.closed.show_feedback=false", "In a step, write task.show_feedback"),
        ("steps.1.questions=['pain']", "has no table [questions.pain]"),
        ("steps.1.questions=[]", "a rating needs questions"),
        ("questions.pain.lowest=None", "questions.pain.text is missing"),
        ("questions.fatigue.scale=[0,100]", "at most 11 points"),
        ("questions.onset.text=When?", "onset cannot name a column"),
        ("cues.grasp.picture=first", "no such picture. Give a file's whole name, or a shipped"),
        ("reward.sound=gone.wav", "reward.sound is gone.wav, and there is no such sound"),
        (f"reward.sound='{__file__}'", "cannot be read as a sound. Save it as WAV"),
        (f"steps.2.picture='{__file__}'", "cannot be read as a picture. Save it as PNG"),
    ],
)
def test_a_slip_is_refused_with_its_fix(override, words):
    with pytest.raises(MegbciError) as refusal:
        read_stimuli(load_paradigm("grasp_therapy", [override]), {})
    assert words in str(refusal.value)


def test_a_shipped_question_can_be_reworded_in_part_and_saved(tmp_path):
    paradigm = load_paradigm("grasp_therapy", ["questions.fatigue.text=Wie müde sind Sie?"])
    save_settings(paradigm, tmp_path / "own.toml")
    again = load_paradigm(tmp_path / "own.toml")
    question = again.questions_of(again.steps[0])["fatigue"]
    assert (again, question.text, question.highest) == (paradigm, "Wie müde sind Sie?", "Worn out")


def test_files_are_found_from_the_paradigms_folder_and_named_by_their_content(tmp_path):
    (tmp_path / "Bilder").mkdir()
    (tmp_path / "own.toml").write_text(
        "name = 'own'\nrecipe = 'grasp-auto'\n[task]\nkind = 'grasp'\n[[steps]]\nkind = 'open'\n"
        "[cues.grasp]\npicture = 'Bilder/Faust ü.PNG'",
        "utf-8",
    )
    names = set()
    for colour in ("red", "blue", "red"):
        Image.new("RGB", (4, 4), colour).save(tmp_path / "Bilder" / "Faust ü.PNG")
        paradigm, files = read_stimuli(load_paradigm(tmp_path / "own.toml"), {})
        assert list(files) == [paradigm.cues["grasp"].picture]
        names |= set(files)
    assert [name[:7] + name[-4:] for name in names] == ["Faustu-.png"] * 2


def saved(picture, kind, **options):
    picture.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def test_pictures_are_read_as_cameras_and_editors_save_them():
    exif = Image.Exif()
    exif[0x0112] = 6  # taken with the camera on its side
    assert picture_pixels(saved(Image.new("RGB", (40, 20)), "JPEG", exif=exif)).shape == (40, 20, 4)
    assert picture_pixels(saved(Image.new("L", (6000, 3000)), "PNG")).shape == (1024, 2048, 4)
    deep = Image.fromarray(np.full((2, 2), 0x8000, np.uint16))
    assert picture_pixels(saved(deep, "PNG"))[0, 0].tolist() == [128, 128, 128, 255]
    computed = Image.fromarray(np.array([[0.2, 1.0]], np.float32))
    assert picture_pixels(saved(computed, "TIFF"))[0, :, 0].tolist() == [51, 255]
    printed = Image.new("CMYK", (2, 2), (0, 255, 255, 0))
    assert picture_pixels(saved(printed, "TIFF"))[0, 0].tolist() == [255, 0, 0, 255]


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "OGG", "MP3"])
def test_sounds_are_read_in_each_usual_format(kind):
    tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(24_000) / 48_000)
    soundfile.write(file := io.BytesIO(), np.column_stack([tone, 0 * tone]), 48_000, format=kind)
    clip = read_clip(file.getvalue())
    assert clip.seconds == pytest.approx(0.5, abs=0.06)
    assert clip.samples.std(axis=0) == pytest.approx([0.5 / np.sqrt(2), 0], abs=0.03)


def test_the_shipped_hands_follow_the_paradigms_hand():
    pictures = []
    for hand in ("right", "left"):
        paradigm, files = read_stimuli(load_paradigm("grasp_therapy", [f"hand={hand}"]), {})
        pictures.append(picture_pixels(files[paradigm.cues["grasp"].picture]))
    assert (pictures[0] == pictures[1][:, ::-1]).all()
