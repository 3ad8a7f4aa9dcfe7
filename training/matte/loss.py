"""The matte network's batches and losses."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..films.chance import Array
from ..network import MATTE_INPUTS, TILE, ZERO, Network
from .examples import OPAQUE, OUTSIDE_TILES, SIDE

# The sides of the crops in successive batches, each of which has about so many pixels.
SIDES, BATCH_PIXELS = (64, 64, 96), 80_000
# The first features come in fours, one for each pixel of a square. Each plane of chroma has two.
PIXELS, CHROMA = 16, np.array([[16, 18], [17, 19]])


def _batch(shards: list[Array], side: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    count = round(BATCH_PIXELS / side**2)
    features = np.empty((count, side // 2, side // 2, MATTE_INPUTS), np.uint8)
    truths = np.empty((count, side, side), np.uint8)
    for squares, truth in zip(features, truths):
        shard = shards[rng.integers(len(shards))]
        example = shard[rng.integers(len(shard))]
        top, left = np.clip(example["focus"] - rng.integers(TILE, side - 2 * TILE, 2), 0, SIDE - side) // TILE * TILE
        own = example["features"][top // 2 : (top + side) // 2, left // 2 : (left + side) // 2]
        wanted, order = example["truth"][top : top + side, left : left + side], np.arange(MATTE_INPUTS)
        corners = order[:PIXELS].reshape(-1, 2, 2)
        if rng.random() < 0.5:
            own, wanted, corners = own[:, ::-1], wanted[:, ::-1], corners[..., ::-1]
        if rng.random() < 0.15:
            own, wanted, corners = own.swapaxes(0, 1), wanted.T, corners.swapaxes(1, 2)
        order[:PIXELS] = corners.flatten()
        squares[:], truth[:] = own[..., order], wanted
        if rng.random() < 0.2:
            plane = CHROMA[rng.integers(2)]
            squares[..., plane] = 2 * ZERO - squares[..., plane]
    return torch.from_numpy(features).permute(0, 3, 1, 2), torch.from_numpy(truths)


def losses(network: Network, _: Network | None, shards: list[Array], step: int, rng: np.random.Generator) -> Tensor:
    """Cross-entropy against the opacities, and a kind of Dice's loss that is 0 for the right ones."""
    features, truth = _batch(shards, SIDES[step % len(SIDES)], rng)
    tiles = (truth[:, None, ::TILE, ::TILE] != OUTSIDE_TILES).float()
    logits = network(features, tiles, rng.random() < 0.5).permute(0, 2, 3, 1)[..., :4].contiguous()
    squares = truth.view(len(truth), logits.shape[1], 2, -1, 2).transpose(2, 3).flatten(3).float()
    scored = (squares <= OPAQUE).float()
    wanted = squares * scored / OPAQUE
    entropy = functional.binary_cross_entropy_with_logits(logits, wanted, scored)
    # Crop by crop, so that a tiny object, or a speck in an empty crop, counts as much as a large one.
    found = logits.sigmoid() * scored
    dice = ((found - wanted) ** 2).sum((1, 2, 3)) / ((found**2 + wanted**2).sum((1, 2, 3)) + 8)
    return torch.stack([entropy, 0.15 * dice.mean()])
