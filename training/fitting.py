"""Batches, the loss, and the optimiser."""

from __future__ import annotations

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .examples import CLASSES_KNOWN, DYNAMIC, EXAMPLE, GHOST, IN_TILE, LIGHT, OBJECT, SCORED, SHADOW, SIDE
from .films.chance import Array
from .network import INPUTS, TILE, ZERO, Network

# The sides of the crops in successive batches, each of which has about so many cells.
SIDES, BATCH_CELLS = (64, 80, 64, 112), 100_000
# Ghosts are rare, and the start hangs on them.
CLASS_WEIGHTS = torch.tensor([0.7, 0.7, 2.5, 0.5])
TINTS, TEXTURES, BELIEF = slice(1, 3), slice(4, 7), 15


def _batch(shards: list[Array], side: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    count = round(BATCH_CELLS / side**2)
    features, truths = np.empty((count, side, side, INPUTS), np.uint8), np.empty((count, side, side), np.uint8)
    for cells, truth in zip(features, truths):
        shard = shards[rng.integers(len(shards))]
        example = shard[rng.integers(len(shard))]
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
        if rng.random() < 0.015:
            cells[..., TEXTURES] = 0
    return torch.from_numpy(features).permute(0, 3, 1, 2), torch.from_numpy(truths)


def _losses(logits: Tensor, truth: Tensor) -> Tensor:
    """Cross-entropy and Dice's loss for objects, and cross-entropy for the other classes."""
    squares = truth.view(len(truth), logits.shape[2], 2, -1, 2).transpose(2, 3).flatten(3)
    objects, classes = (part.contiguous() for part in logits.permute(0, 2, 3, 1).chunk(2, 3))
    scored = (squares & SCORED > 0).float()
    wanted = (squares & OBJECT > 0).float() * scored
    # A tiny object has few cells to speak for it.
    nearby = functional.avg_pool2d(wanted.sum(3)[:, None], 5, 1, 2, divisor_override=1)[:, 0, ..., None]
    entropy = functional.binary_cross_entropy_with_logits(
        objects, wanted, scored + wanted * (12 / (nearby + 1) - 0.5).clamp(0)
    )
    # Crop by crop, so that a tiny object, or a speck in an empty crop, counts as much as a large one.
    found = objects.sigmoid() * scored
    dice = 1 - (2 * (found * wanted).sum((1, 2, 3)) + 8) / ((found + wanted).sum((1, 2, 3)) + 8)

    cells = squares.unbind(3)
    shown, shared = cells[0] | cells[1] | cells[2] | cells[3], cells[0] & cells[1] & cells[2] & cells[3]
    is_class = shown[..., None] & torch.tensor([SHADOW, LIGHT, GHOST, DYNAMIC], dtype=torch.uint8) > 0
    known = (is_class | (shared[..., None] & CLASSES_KNOWN > 0)) & (shared[..., None] & SCORED > 0)
    others = functional.binary_cross_entropy_with_logits(classes, is_class.float(), known * CLASS_WEIGHTS)
    return torch.stack([entropy, 0.3 * dice.mean(), others])


def _orthogonalised(step: Tensor) -> Tensor:
    """Newton-Schulz iteration, with the coefficients of the Muon optimiser (Jordan and others, 2024)."""
    matrix: Tensor = step.flatten(1) / (step.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix.view(step.shape)


def _blend(mean: Network, latest: Network, share: float) -> None:
    for own, other in zip(mean.state_dict().values(), latest.state_dict().values()):
        if own.is_floating_point():
            own.lerp_(other, share)


class Fitter:
    """Muon for the hidden layers' kernels, and Adam for the rest. PyTorch's own Muon takes no kernels."""

    def __init__(self) -> None:
        self.network = Network()
        # A running average of it, and the mean of that over some rounds, which is what is written.
        self.average, self.over_rounds, self.rounds = copy.deepcopy(self.network), copy.deepcopy(self.network), 0.0
        self.kernels = [weights for layer in self.network.layers[:-1] for weights in layer.weights]
        self.momenta = [torch.zeros_like(weights) for weights in self.kernels]
        rest = [own for own in self.network.parameters() if not any(own is weights for weights in self.kernels)]
        self.adam = torch.optim.Adam(rest, betas=(0.9, 0.99), fused=True)
        self.steps = 0

    def state(self) -> dict[str, Any]:
        parts = {
            "network": self.network.state_dict(),
            "average": self.average.state_dict(),
            "over_rounds": self.over_rounds.state_dict(),
            "adam": self.adam.state_dict(),
        }
        return {**parts, "momenta": self.momenta, "steps": self.steps, "rounds": self.rounds}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.average.load_state_dict(state["average"])
        self.adam.load_state_dict(state["adam"])
        self.over_rounds.load_state_dict(state["over_rounds"])
        self.momenta, self.steps, self.rounds = state["momenta"], state["steps"], state["rounds"]

    def note_round(self, weight: float) -> None:
        self.rounds += weight
        _blend(self.over_rounds, self.average, weight / self.rounds)

    def fit(
        self, files: list[Path], steps: int, pace: Callable[[float], float], rng: np.random.Generator
    ) -> list[float]:
        """`pace` turns the share of the steps done into that of the learning rate. Returns the mean losses."""
        shards: list[Array] = [np.asarray(np.memmap(file, EXAMPLE, "r")) for file in files if file.stat().st_size]
        total = torch.zeros(3)
        for step in range(steps):
            features, truth = _batch(shards, SIDES[step % len(SIDES)], rng)
            tiles = (truth[:, None] & IN_TILE > 0).float()
            losses = _losses(self.network(features, functional.max_pool2d(tiles, TILE)), truth)
            self.network.zero_grad()
            torch.autograd.backward(losses.sum())
            self.steps += 1
            self._update(pace(step / steps) * min(self.steps / 100, 1))
            total += losses.detach()
        return [float(loss) for loss in total / steps]

    @torch.no_grad()
    def _update(self, pace: float) -> None:
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.adam.param_groups[0]["lr"] = 0.003 * pace
        self.adam.step()
        rate = 0.008 * pace
        for weights, momentum in zip(self.kernels, self.momenta):
            assert weights.grad is not None
            momentum.lerp_(weights.grad, 0.05)
            weights.mul_(1 - 0.03 * rate).sub_(_orthogonalised(weights.grad.lerp(momentum, 0.95)), alpha=rate)
        if self.steps % 8 == 0:
            _blend(self.average, self.network, min(max(80 / self.steps, 0.02), 1))
