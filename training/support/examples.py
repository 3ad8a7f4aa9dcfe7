"""Examples to train on: crops of the features that the product made for a film, with what each cell really shows."""

from __future__ import annotations

import math
from pathlib import Path

import cv2
import numpy as np

from .. import dump
from ..dump import Snapshot
from ..films import chance, director, film
from ..films.chance import Array
from ..films.library import Footage, Library
from ..films.stage import Shot
from ..network import INPUTS, TILE, ZERO

SIDE = 112
# The bits of a cell's truth. Without `CLASSES_KNOWN`, a class that is not set may still be the right one.
OBJECT, SHADOW, LIGHT, GHOST, DYNAMIC, SCORED, CLASSES_KNOWN, IN_TILE = (1 << bit for bit in range(8))
# `focus` is the row and the column of the cell for which the crop was taken. When a network is refined, `loyalty`
# is the share of the loss that asks for its old answers, and not for the truth.
EXAMPLE = np.dtype(
    [("features", "u1", (SIDE, SIDE, INPUTS)), ("truth", "u1", (SIDE, SIDE)), ("focus", "i8", 2), ("loyalty", "f8")]
)


def _label(shot: Shot, seen: Snapshot) -> Array:
    """Where the model has the view."""
    label = np.asarray(shot.film.labels[seen.frame])
    if any(seen.warp):
        across, down, zoom, turn = seen.warp
        twist, middle = np.array([[zoom, -turn], [turn, zoom]]), (np.array(label.shape[::-1]) - 1) / 2
        move = np.column_stack([np.eye(2) + twist, (across, down) - twist @ middle])
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        label = cv2.warpAffine(label, move, label.shape[::-1], flags=flags, borderValue=film.UNSCORED)
    if shot.film.is_filmed or not (label == film.OBJECT).any():
        return label
    return np.where(_absorbed(shot, seen, label == film.OBJECT), np.uint8(film.UNSCORED), label)


def _absorbed(shot: Shot, seen: Snapshot, objects: Array) -> Array:
    """The part of the `objects` that the model has learned. To ask for it would teach the network to mark noise."""
    against_noise = cv2.blur(np.ascontiguousarray(seen.features[: len(objects), : objects.shape[1], 7:9]), (5, 5))
    is_noise = (against_noise[..., 0] < 27) & (against_noise[..., 1] < 38)
    count, blobs = cv2.connectedComponents(objects.astype(np.uint8))
    areas, hidden = (np.bincount(blobs[cells], minlength=count) for cells in (objects, objects & is_noise))
    absorbed: Array = ((areas > 60) & (hidden > 0.7 * areas))[blobs.astype(np.intp)]
    if shot.plate and not shot.film.is_relit:
        is_wrong = ~shot.film.is_dynamic & (_model_error(shot, seen) > 10 * seen.contrast_scale)
        # Against a model that is made of them, objects are just what waves are.
        absorbed |= (is_noise & is_wrong) | (cv2.blur(is_wrong.astype(np.float32), (41, 41)) > 0.45)
    return absorbed & objects


def _model_error(shot: Shot, seen: Snapshot) -> Array:
    assert shot.plate
    error = seen.model - shot.plate(seen.frame)
    sizes: Array = np.abs(cv2.blur(error - (np.median(error) if shot.is_deep else 0), (3, 3)))
    return sizes


def _in_tiles(seen: Snapshot) -> Array:
    return seen.tiles.repeat(TILE, 0).repeat(TILE, 1)[: seen.model.shape[0], : seen.model.shape[1]]


def _mistakes(label: Array, seen: Snapshot) -> Array:
    found = seen.odds()[: label.shape[0], : label.shape[1]] > ZERO
    wrong: Array = np.where(found, label <= film.SHADOW, label == film.OBJECT) & _in_tiles(seen)
    return wrong


def _truth(shot: Shot, seen: Snapshot, label: Array) -> Array:
    """The film says where a cause may be at work, and the residual whether it shows."""
    residual = seen.features[: label.shape[0], : label.shape[1], :3].astype(np.float32) - ZERO
    wide = np.abs(cv2.blur(residual, (5, 5)))
    is_off = (wide[..., 0] > 13) | (wide[..., 1] + wide[..., 2] > 24)
    stands_out = np.abs(residual[..., 0]) > 31
    obj, shadow, clear = label == film.OBJECT, label == film.SHADOW, label == film.BACKGROUND
    differs = clear & (is_off | stands_out)

    ghost, unknown = np.zeros_like(obj), shot.film.is_filmed | (shot.film.is_dynamic & shot.film.is_relit)
    if shot.plate and shot.covered is not None:
        if shot.film.is_relit:
            unknown = unknown | (shot.covered & (seen.frame < shot.film.training + 10))
        else:
            is_wrong = _model_error(shot, seen) > (8 + 14 * shot.film.is_dynamic) * seen.contrast_scale
            ghost = differs & shot.covered & is_wrong
    light = clear & is_off & ~unknown & shot.film.is_relit
    dynamic = clear & stands_out & shot.film.is_dynamic & ~unknown & ~ghost
    scored = (obj | shadow | clear) & _in_tiles(seen)
    bits = obj, shadow & is_off, light, ghost, dynamic, scored, scored & ~(unknown & differs), _in_tiles(seen)
    return np.packbits(np.dstack(bits), axis=2, bitorder="little")[..., 0]


def _crop(shot: Shot, seen: Snapshot) -> Array:
    label = _label(shot, seen)
    truth = _truth(shot, seen, label)
    scored = truth & SCORED > 0
    kinds = [
        _mistakes(label, seen),
        scored & (label == film.OBJECT),
        scored & (truth & ~np.uint8(OBJECT) & 31 > 0),
        scored,
    ]
    weights = [weight * kind.any() for weight, kind in zip((4, 2.5, 1.5, 1), kinds)]
    cells = np.argwhere(chance.one_of(kinds, weights))
    focus = cells[chance.integer(0, len(cells) - 1)]
    top, left = np.clip(focus - SIDE // 2, 0, np.maximum(np.array(truth.shape) + TILE - 1 - SIDE, 0)) // TILE * TILE
    truth, example = truth[top : top + SIDE, left : left + SIDE], np.zeros((), EXAMPLE)
    height, width = truth.shape
    example["features"] = ZERO
    example["features"][:height, :width] = seen.features[top : top + height, left : left + width]
    example["truth"][:height, :width], example["focus"] = truth, focus - (top, left)
    example["loyalty"] = 0 if shot.film.is_drill else 0.5 if shot.film.is_filmed else 0.95
    return example


def _harvest(shot: Shot, snapshots: list[Snapshot], maximum: int) -> list[Array]:
    """The worse the network did in a film, the more examples it gives, and likewise for its frames."""
    sizes, errors = np.zeros((2, len(snapshots)))
    for index, seen in enumerate(snapshots):
        label = _label(shot, seen)
        scored = np.count_nonzero(((label <= film.SHADOW) | (label == film.OBJECT)) & _in_tiles(seen))
        objects = np.count_nonzero((label == film.OBJECT) & _in_tiles(seen))
        sizes[index] = min(scored / 500, 1) * (0.4 if seen.is_sample else 1)
        errors[index] = min(np.count_nonzero(_mistakes(label, seen)) / (objects + 40), 0.6) ** 0.5
    if not sizes.any():
        return []
    weights = sizes * (0.2 + errors)
    count = min(round(maximum * weights.sum() / sizes.sum()), math.ceil(0.8 * np.count_nonzero(weights)))
    chosen = chance.generator().choice(len(snapshots), count, replace=False, p=weights / weights.sum())
    return [_crop(shot, snapshots[index]) for index in chosen]


def _from_film(library: Library, reprocs: Path, flags: list[str], scratch: Path, is_late: bool) -> list[Array]:
    shot = director.shoot(library, scratch, is_late)
    length, training = shot.film.length, shot.film.training
    frames = {chance.integer(0, length - 1) for _ in range(10)}
    frames |= {chance.integer(min(training, length // 2), length - 1) for _ in range(18)}
    frames |= {cue + chance.integer(0, wait) for cue in shot.film.cues for wait in (0, 3, 8, 20)}
    if shot.film.is_filmed:
        labelled = [t for t, label in enumerate(shot.film.labels) if (label[::4, ::4] <= film.SHADOW).any()]
        frames = {
            chance.one_of(labelled[len(labelled) // chance.either(2, 1000) :]) for _ in range(28) if labelled
        } or frames
    flags = [*flags, "--train-frames", str(training), "--rank", str(min(4, training // 2))]
    # With these, a wrong background stays for longer, and so gives more examples.
    for setting, share in (
        ("lights=false", 0.12),
        ("ghosts=false", 0.2),
        ("shake=false", 0.1),
        ("clean_training=false", 0.05),
    ):
        flags += ["--set", f"scene.{setting}"] * chance.chance(share)
    return _harvest(shot, dump.watch(reprocs, shot.video, sorted(frames), flags, scratch), 26)


def _from_footage(footage: Footage, reprocs: Path, flags: list[str], scratch: Path) -> list[Array]:
    """A whole sequence as it is, for what only a long run shows."""
    whole = film.Film(footage.labels.shape[:0:-1], 0, footage.rate, 0, is_filmed=not footage.is_empty)
    whole.labels, whole.is_dynamic[:] = footage.labels, footage.is_empty
    frames = sorted({int(chance.one_of(footage.labelled.tolist())) for _ in range(60)})
    snapshots = dump.watch(reprocs, footage.source, frames, flags, scratch)
    return [example for _ in range(2) for example in _harvest(Shot(whole, footage.source), snapshots, 45)]


def of_film(
    library: Library, reprocs: Path, flags: list[str], scratch: Path, number: int, is_late: bool
) -> list[Array]:
    if number % 29 == 28:
        return _from_footage(library.footage[number // 29 % len(library.footage)], reprocs, flags, scratch)
    return _from_film(library, reprocs, flags, scratch, is_late)
