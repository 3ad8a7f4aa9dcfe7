"""The optimiser."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .films.chance import Array
from .network import Network

# Draws the batch of a step from some shards of examples, and gives the network's losses on it. The second network is
# the one that it was refined from, if any.
Losses = Callable[[Network, Network | None, list[Array], int, np.random.Generator], Tensor]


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

    def __init__(self, network: Network, losses: Losses, teacher: Network | None) -> None:
        self.network, self.losses, self.teacher = network, losses, teacher
        # A running average of it, and the mean of that over some rounds, which is what is written.
        self.average, self.over_rounds, self.rounds = copy.deepcopy(self.network), copy.deepcopy(self.network), 0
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

    def note_round(self) -> None:
        self.rounds += 1
        _blend(self.over_rounds, self.average, 1 / self.rounds)

    def fit(
        self, shards: list[Array], steps: int, pace: Callable[[float], float], rng: np.random.Generator
    ) -> list[float]:
        """`pace` turns the share of the steps done into that of the learning rate. Returns the mean losses."""
        history = []
        for step in range(steps):
            losses = self.losses(self.network, self.teacher, shards, step, rng)
            self.network.zero_grad()
            torch.autograd.backward(losses.sum())
            self.steps += 1
            self._update(pace(step / steps) * min(self.steps / 100, 1))
            history.append(losses.tolist())
        return [float(loss) for loss in np.mean(history, 0)]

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
