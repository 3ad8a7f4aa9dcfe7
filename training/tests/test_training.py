"""The trainer and the product agree, and a user's own footage gives weights that the product loads."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from training import courses, dump, rounds, weights
from training.films import chance, director, library
from training.matte import examples as matte_examples
from training.matte import loss as matte_loss
from training.network import OUTPUT_STEP, SUPPORT, ZERO, Network
from training.support import examples

ROOT = Path(__file__).parents[2]
REPROCS = Path(os.environ["REPROCS"])
SHIPPED = ROOT / "src/model/network/built_in.weights"


@pytest.fixture(scope="module")
def sequence(tmp_path_factory):
    """A box crosses a mottled background, whose size is no multiple of a tile."""
    folder = tmp_path_factory.mktemp("data") / "box"
    (folder / "input").mkdir(parents=True)
    (folder / "groundtruth").mkdir()
    rng = np.random.default_rng(1)
    background = cv2.resize(rng.uniform(90, 200, (20, 30, 3)), (171, 133))
    for t in range(1, 41):
        mask = cv2.rectangle(np.zeros(background.shape[:2], np.uint8), (4 * t, 50), (4 * t + 20, 90), 255, -1)
        frame = np.where(mask[..., None], (30, 20, 70), background) + rng.normal(0, 2, background.shape)
        cv2.imwrite(str(folder / f"input/in{t}.png"), frame.astype(np.uint8))
        cv2.imwrite(str(folder / f"groundtruth/gt{t:06}.png"), mask)
    return folder


def tensors(seen):
    return torch.tensor(seen.features).permute(2, 0, 1)[None], torch.tensor(seen.tiles).float()[None, None]


def train(*arguments):
    command = [sys.executable, "-m", "training", "--reprocs", REPROCS, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_the_product_and_the_trainer_give_the_same_bytes(sequence, tmp_path):
    snapshots = dump.watch(REPROCS, sequence / "input", [0, 17, 39], [], tmp_path)
    assert {seen.is_sample for seen in snapshots} == {False, True}
    for seen in snapshots:
        assert 0 < seen.tiles.mean() < 1 and seen.outputs.max() > ZERO
        outputs = weights.run(weights.read(SHIPPED).support, *tensors(seen))
        assert np.array_equal(outputs[0].permute(1, 2, 0), seen.outputs)


@pytest.mark.parametrize("cells", [140_000, 3000])
def test_so_they_do_for_the_matte(sequence, tmp_path, cells):
    flags = ["--dump-matte", "--set", f"scene.model_pixels={cells}"]
    [seen] = dump.watch(REPROCS, sequence / "input", [17], flags, tmp_path)
    assert 0 < seen.tiles.mean() < 1 and seen.odds()[52, 80] > ZERO
    assert np.array_equal(weights.run(weights.read(SHIPPED).matte, *tensors(seen))[0].permute(1, 2, 0), seen.outputs)


def test_integers_are_close_to_the_floats_that_they_come_from(sequence, tmp_path):
    features, tiles = tensors(dump.watch(REPROCS, sequence / "input", [17], [], tmp_path)[-1])
    torch.manual_seed(1)
    network = Network(SUPPORT)
    with torch.no_grad():
        for _ in range(100):
            network(features, tiles)
        real = network.eval()(features, tiles)
    weights.write(weights.first_rules()._replace(support=weights.quantised(network)), tmp_path / "own")
    whole = weights.run(weights.read(tmp_path / "own").support, features, tiles)
    inside = whole > 0
    error = ((whole.float() - ZERO) * OUTPUT_STEP - real)[inside]
    assert error.abs().mean() < 0.25 * real[inside].std()


@pytest.mark.parametrize("course", [courses.SUPPORT, courses.MATTE], ids=lambda course: course.name)
def test_films_are_seeded_and_give_examples_of_objects(sequence, tmp_path, course):
    run = rounds.Run(library.gather([sequence], tmp_path / "cache"), REPROCS, tmp_path, 1, 1, 1, 1)
    for name in "ab":
        rounds.make_examples(course, run, SHIPPED, range(1, 4), tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    truth = np.fromfile(tmp_path / "a", course.example)["truth"]
    assert (truth & examples.OBJECT if course is courses.SUPPORT else truth == matte_examples.OPAQUE).any()


def test_a_mirrored_crop_keeps_each_pixel_with_its_truth():
    rng, shard = np.random.default_rng(1), np.zeros(1, matte_examples.EXAMPLE)
    shard["truth"] = rng.integers(100, size=shard["truth"].shape)
    shard["features"][..., 4:8] = shard["truth"].reshape(48, 2, 48, 2).swapaxes(1, 2).reshape(48, 48, 4)
    features, truth = matte_loss._batch([shard], 64, rng)
    assert torch.equal(torch.nn.functional.pixel_shuffle(features[:, 4:8], 2)[:, 0], truth)


def test_only_late_films_are_made_for_a_rare_fault(sequence, tmp_path, monkeypatch):
    monkeypatch.setattr(director, "RARE_FAULTS", {director.starved_night: 1})
    footage = library.gather([sequence], tmp_path / "cache")
    starved = set()
    for number, is_late in itertools.product(range(8), (False, True)):
        chance.seed(1, number)
        shot = director.shoot(footage, tmp_path, is_late)
        if shot.film.is_starved:
            starved.add((is_late, shot.video.suffix))
    assert starved == {(True, ".mkv")}


@pytest.mark.parametrize("make", [*director.BEHIND_OBJECTS, *director.BEFORE_OBJECTS, *director.LIGHTS])
def test_every_fault_changes_the_picture(make):
    chance.seed(2)
    film = director.Film((128, 128), 60, 25, 25)
    background, effect = 100 + 20 * chance.normal(128, 128, 3), make(film)
    frames = np.array([effect(background.copy(), t) for t in range(film.length)])
    assert frames.dtype == np.float32 and np.isfinite(frames).all() and frames.std(axis=0).max() > 1


def test_own_footage_gives_weights_that_the_product_loads(sequence, tmp_path):
    flags = ["--rounds", "5", "--films", "2", "--steps", "2", "--out", tmp_path / "own", "--work", tmp_path / "work"]
    done = train(*flags, sequence)
    assert done.returncode == 0, done.stderr
    own = ["--set", f"scene.weights={tmp_path / 'own'}"]
    seen = dump.watch(REPROCS, sequence / "input", [17], own, tmp_path)[-1]
    support, matte = weights.read(tmp_path / "own")
    assert np.array_equal(weights.run(support, *tensors(seen))[0].permute(1, 2, 0), seen.outputs)
    assert [layer.shape for layer in matte] == courses.MATTE.shapes[1:]
    assert not list((tmp_path / "work").glob("examples-*"))
    (tmp_path / "work/recipe.txt").write_text("seed 2")
    assert "another seed" in train(*flags, sequence).stderr


@pytest.mark.parametrize("course", [courses.SUPPORT, courses.MATTE], ids=lambda course: course.name)
def test_stored_weights_come_back_whole_from_floats(course):
    layers = getattr(weights.read(SHIPPED), course.name)
    for own, back in zip(layers, weights.quantised(weights.unquantised(course.shapes[0], layers)), strict=True):
        assert all(map(torch.equal, own.weights, back.weights)) and (own.biases - back.biases).abs().max() <= 1
        assert torch.allclose(own.scales, back.scales, rtol=1e-4)


def test_refined_networks_start_from_the_built_in_ones(sequence, tmp_path):
    flags = ["--rounds", "1", "--films", "5", "--steps", "16", "--out", tmp_path / "own", "--work", tmp_path / "work"]
    done = train(*flags, "--refine", sequence)
    assert done.returncode == 0, done.stderr
    for own, shipped in zip(weights.read(tmp_path / "own"), weights.read(SHIPPED)):
        assert weights._encoded(own) != weights._encoded(shipped)
        assert (own[1].weights[0].float() - shipped[1].weights[0]).abs().mean() < 1


def test_unusable_footage_is_named(tmp_path):
    with pytest.raises(library.BadData, match="holds no labelled sequence"):
        library.gather([tmp_path], tmp_path / "cache")
    (tmp_path / "own/groundtruth").mkdir(parents=True)
    (tmp_path / "own/input.mp4").write_text("no video")
    with pytest.raises(library.BadData, match="own/input.mp4 must have at least ten readable frames"):
        library.gather([tmp_path], tmp_path / "cache")
