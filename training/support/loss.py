"""The support network's batches and losses."""

from __future__ import annotations

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..films.chance import Array
from ..network import INPUTS, TILE, ZERO, Network, gate
from .examples import CLASSES_KNOWN, DYNAMIC, GHOST, IN_TILE, LIGHT, OBJECT, SCORED, SHADOW, SIDE

# The sides of the crops in successive batches, each of which has about so many cells.
SIDES, BATCH_CELLS = (64, 80, 64, 112), 100_000
# Ghosts are rare, and the start hangs on them.
CLASS_WEIGHTS = torch.tensor([0.7, 0.7, 2.5, 0.5])
# The cross-entropy of a crop beyond which it counts for less and less.
KNEE = 0.04
TINTS, TEXTURES, BELIEF = slice(1, 3), slice(4, 7), 15


def _batch(shards: list[Array], side: int, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
    count = round(BATCH_CELLS / side**2)
    features, truths = np.empty((count, side, side, INPUTS), np.uint8), np.empty((count, side, side), np.uint8)
    loyalties = []
    for cells, truth in zip(features, truths):
        shard = shards[rng.integers(len(shards))]
        example = shard[rng.integers(len(shard))]
        loyalties.append(float(example["loyalty"]))
        top, left = np.clip(example["focus"] - rng.integers(TILE, side - 2 * TILE, 2), 0, SIDE - side) // TILE * TILE
        across, is_turned = rng.choice((1, -1)), rng.random() < 0.1
        # Each cell's features move as one item.
        for source, out in (
            (example["features"].view("V16")[..., 0], cells.view("V16")[..., 0]),
            (example["truth"], truth),
        ):
            part = source[top : top + side, left : left + side][:, ::across]
            out[:] = part.T if is_turned else part
        if rng.random() < 0.25:
            chroma = TINTS.start + rng.integers(2)
            cells[..., chroma] = 2 * ZERO - cells[..., chroma]
        # Its last answer is nearly always right. It must not learn to copy that, or a mistake would keep itself alive.
        if rng.random() < 0.4:
            cells[..., BELIEF] = 0
        elif rng.random() < 0.2:
            others = (truth & (SHADOW | GHOST | DYNAMIC) > 0).astype(np.uint8)
            cells[cv2.dilate(others, np.ones((3, 3), np.uint8)) > 0, BELIEF] = rng.integers(ZERO, 100)
        elif rng.random() < 0.25:
            (y, x), (height, width) = rng.integers(side, size=2), rng.integers(2, 28, 2)
            cells[y : y + height, x : x + width, BELIEF] = rng.integers(ZERO, 110)
        if rng.random() < 0.015:
            cells[..., TEXTURES] = 0
    return torch.from_numpy(features).permute(0, 3, 1, 2), torch.from_numpy(truths), torch.tensor(loyalties)


def _losses(logits: Tensor, truth: Tensor) -> Tensor:
    """For each crop: cross-entropy and Dice's loss for objects, and cross-entropy for the other classes."""
    squares = truth.view(len(truth), logits.shape[2], 2, -1, 2).transpose(2, 3).flatten(3)
    objects, classes = (part.contiguous() for part in logits.permute(0, 2, 3, 1).chunk(2, 3))
    scored = (squares & SCORED > 0).float()
    wanted = (squares & OBJECT > 0).float() * scored
    # A tiny object has few cells to speak for it.
    nearby = functional.avg_pool2d(wanted.sum(3)[:, None], 5, 1, 2, divisor_override=1)[:, 0, ..., None]
    weights = scored + wanted * (12 / (nearby + 1) - 0.5).clamp(0)
    entropies = functional.binary_cross_entropy_with_logits(objects, wanted, weights, reduction="none").mean((1, 2, 3))
    # Where the model is wrong altogether, little can be done. Such crops must not drown the small faults of the rest.
    entropy = 3 * KNEE * ((1 + entropies / KNEE).sqrt() - 1)
    # Crop by crop, so that a tiny object, or a speck in an empty crop, counts as much as a large one.
    found = objects.sigmoid() * scored
    dice = 1 - (2 * (found * wanted).sum((1, 2, 3)) + 8) / ((found + wanted).sum((1, 2, 3)) + 8)

    cells = squares.unbind(3)
    shown, shared = cells[0] | cells[1] | cells[2] | cells[3], cells[0] & cells[1] & cells[2] & cells[3]
    is_class = shown[..., None] & torch.tensor([SHADOW, LIGHT, GHOST, DYNAMIC], dtype=torch.uint8) > 0
    known = (is_class | (shared[..., None] & CLASSES_KNOWN > 0)) & (shared[..., None] & SCORED > 0)
    others = functional.binary_cross_entropy_with_logits(
        classes, is_class.float(), known * CLASS_WEIGHTS, reduction="none"
    )
    return torch.stack([entropy, 0.3 * dice, others.mean((1, 2, 3))])


def _departures(logits: Tensor, taught: Tensor, tiles: Tensor) -> Tensor:
    """For each crop, how far the network's answers are from its teacher's."""
    wanted, inside = taught.sigmoid(), gate(tiles, 1)
    entropies = functional.binary_cross_entropy_with_logits(logits, wanted, inside, reduction="none")
    # Crop by crop, so that a tiny object counts as much as a large one.
    found, shown = logits[:, :4].sigmoid() * inside, wanted[:, :4] * inside
    dice = ((found - shown) ** 2).sum((1, 2, 3)) / ((found + shown).sum((1, 2, 3)) + 8)
    return 3 * entropies.mean((1, 2, 3)) + 0.6 * dice


def losses(
    network: Network, teacher: Network | None, shards: list[Array], step: int, rng: np.random.Generator
) -> Tensor:
    """A network that is refined learns the drills, and mostly keeps its `teacher`'s answers to the rest. Otherwise it
    would trade the faint objects of real footage for them."""
    features, truth, loyalty = _batch(shards, SIDES[step % len(SIDES)], rng)
    tiles = functional.max_pool2d((truth[:, None] & IN_TILE > 0).float(), TILE)
    goes_on = rng.random() < 0.65
    logits = network(features, tiles, goes_on)
    own, rest = _losses(logits, truth), loyalty > 0
    if teacher is None or not rest.any():
        return functional.pad(own.mean(1), (0, 1))
    with torch.no_grad():
        taught = teacher(features[rest], tiles[rest], goes_on)
    departure = _departures(logits[rest], taught, tiles[rest]) @ loyalty[rest] / len(rest)
    return torch.cat([(own * (1 - loyalty)).mean(1), departure[None]])
