"""Crops of the features that the product made for its matte, with how much of each pixel is really covered."""

from __future__ import annotations

import math
from pathlib import Path

import cv2
import numpy as np

from .. import dump
from ..dump import Snapshot
from ..films import chance, closer, director, drills, film
from ..films.chance import Array
from ..films.library import Footage, Library
from ..films.stage import Shot
from ..network import MATTE_INPUTS, TILE, ZERO

SIDE = 96
# A pixel's truth is its opacity, from 0 to `OPAQUE`, or one of the other two.
OPAQUE, UNKNOWN, OUTSIDE_TILES = 250, 254, 255
EXAMPLE = np.dtype(
    [("features", "u1", (SIDE // 2, SIDE // 2, MATTE_INPUTS)), ("truth", "u1", (SIDE, SIDE)), ("focus", "i8", 2)]
)
FACTORS = [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 6]


def _truth(shot: Shot, seen: Snapshot) -> Array:
    label, matte = shot.film.labels[seen.frame], shot.film.mattes[seen.frame]
    is_known = (label <= film.SHADOW) | (label == film.OBJECT) | (label == film.EDGE)
    truth = np.full(np.array(seen.tiles.shape) * TILE, UNKNOWN, np.uint8)
    truth[: label.shape[0], : label.shape[1]] = np.where(
        is_known, cv2.convertScaleAbs(matte, alpha=OPAQUE / 255), UNKNOWN
    )
    truth[~seen.tiles.repeat(TILE, 0).repeat(TILE, 1)] = OUTSIDE_TILES
    return truth


def _crop(seen: Snapshot, truth: Array, pixels: Array) -> Array:
    """Around one of the `pixels`, which are counted along the rows."""
    focus = np.array(divmod(pixels[chance.integer(0, len(pixels) - 1)], truth.shape[1]))
    top, left = np.clip(focus - SIDE // 2, 0, np.maximum(np.array(truth.shape) - SIDE, 0)) // TILE * TILE
    truth, example = truth[top : top + SIDE, left : left + SIDE], np.zeros((), EXAMPLE)
    height, width = truth.shape
    example["features"], example["truth"] = ZERO, OUTSIDE_TILES
    example["features"][: height // 2, : width // 2] = seen.features[top // 2 :, left // 2 :][
        : height // 2, : width // 2
    ]
    example["truth"][:height, :width], example["focus"] = truth, focus - (top, left)
    return example


def _harvest(shot: Shot, snapshots: list[Snapshot]) -> list[Array]:
    examples = []
    for seen in snapshots:
        truth = _truth(shot, seen)
        scored, inside = truth <= OPAQUE, ((truth > OPAQUE // 2) & (truth <= OPAQUE)).astype(np.uint8)
        outline = np.flatnonzero(cv2.morphologyEx(inside, cv2.MORPH_GRADIENT, np.ones((3, 3))).astype(bool) & scored)
        mistakes = np.flatnonzero(scored & ((seen.odds() > ZERO) != inside))
        # A few tiny objects are worth a crop, and a wide picture is worth no more than a few. Where the grid is wrong
        # altogether, the matte can do little, and must not learn to doubt what it sees.
        for pixels, count in ((outline, (len(outline) / 350) ** 0.5), (mistakes, 0.2 * min(len(mistakes) / 20, 1))):
            examples += [_crop(seen, truth, pixels) for _ in range(int(min(count, 4) + chance.uniform(0, 1)))]
    return examples


def _from_film(library: Library, reprocs: Path, flags: list[str], scratch: Path, is_close: bool) -> list[Array]:
    factor = chance.one_of(FACTORS) if is_close else chance.either(1, 1, 1, 1, 2)
    if is_close:
        shot = closer.shoot(library, scratch, factor)
    elif chance.chance(0.35):
        shot = director.drill(library, scratch, drills.SLENDER)
    else:
        shot = director.shoot(library, scratch, chance.chance(0.6))
    (width, height), training = shot.film.size, shot.film.training
    known = [t for t, label in enumerate(shot.film.labels) if (label[::4, ::4] <= film.SHADOW).any()]
    frames = {
        chance.one_of(known[len(known) // chance.either(2, 2, 1000) :]) for _ in range(20 if is_close else 14) if known
    } | {0, *shot.film.cues}
    cells = math.ceil(width / factor) * math.ceil(height / factor)
    flags = [*flags, "--train-frames", str(training), "--rank", str(min(4, training // 2))]
    flags += ["--set", f"scene.model_pixels={cells}", *["--set", "input.at_once=true"] * chance.chance(0.06)]
    return _harvest(shot, dump.watch(reprocs, shot.video, sorted(frames), flags, scratch))


def _from_footage(footage: Footage, reprocs: Path, flags: list[str], scratch: Path) -> list[Array]:
    """A whole sequence as it is. Its far objects are fainter and more blurred than any cut-out."""
    whole = film.Film(footage.labels.shape[:0:-1], 0, footage.rate, 0)
    frames = sorted({int(chance.one_of(footage.labelled.tolist())) for _ in range(40)})
    whole.labels, whole.mattes = footage.labels, np.zeros(footage.labels.shape, np.uint8)
    whole.mattes[frames] = 255 * (footage.labels[frames] == film.OBJECT)
    snapshots = dump.watch(reprocs, footage.source, frames, flags, scratch)
    # The labels are kept at the size of the grid, which is too coarse unless a cell is a pixel.
    snapshots = [seen for seen in snapshots if seen.odds().shape[1] < 1.5 * whole.size[0]]
    return _harvest(Shot(whole, footage.source), snapshots * math.ceil(30 / len(frames)))


def of_film(
    library: Library, reprocs: Path, flags: list[str], scratch: Path, number: int, is_late: bool
) -> list[Array]:
    flags, turn = [*flags, "--dump-matte"], number % 5
    if turn == 4:
        return _from_footage(library.footage[number // 5 % len(library.footage)], reprocs, flags, scratch)
    # The support network's own films are here too, so that the matte keeps what that has got right.
    return _from_film(library, reprocs, flags, scratch, turn < 3)
