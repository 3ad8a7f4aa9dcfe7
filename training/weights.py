"""The networks in integers, as the product runs them, and their file. `docs/formats.md` describes the layout."""

from __future__ import annotations

import io
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .network import (
    CEILING,
    INPUT_STEP,
    INPUTS,
    MATTE,
    MATTE_INPUTS,
    MAX_VALUE,
    OUTPUT_STEP,
    OUTPUTS,
    SUPPORT,
    ZERO,
    Network,
    Shape,
    convolve,
    gate,
)

MAGIC, VERSION = b"REPROCSW", 2
LARGEST_WEIGHT = 63
# The support network's feature that has the residual in deviations of the noise, and the first of the matte network's
# that have the grid's odds.
DEVIATIONS, ODDS = 7, 12


class IntegerLayer(NamedTuple):
    shape: Shape
    weights: list[Tensor]
    biases: Tensor
    scales: Tensor


class Weights(NamedTuple):
    support: list[IntegerLayer]
    matte: list[IntegerLayer]


@torch.no_grad()
def quantised(network: Network) -> list[IntegerLayer]:
    layers = []
    for layer in network.layers:
        gain, bias = layer.gain_and_bias()
        steps = [INPUT_STEP if source == 0 else CEILING / MAX_VALUE for source in layer.shape.sources]
        real = [weights * gain.view(-1, 1, 1, 1) * step for weights, step in zip(layer.weights, steps)]
        quantum = torch.stack([weights.abs().amax((1, 2, 3)) for weights in real]).amax(0).clamp(1e-7) / LARGEST_WEIGHT
        whole = [(weights / quantum.view(-1, 1, 1, 1)).round() for weights in real]
        biases = (bias + (ZERO * OUTPUT_STEP if layer.is_last else 0)) / quantum
        for source, weights in zip(layer.shape.sources, whole):
            biases -= ZERO * weights.sum((1, 2, 3)) * (source == 0)
        scales = quantum / (OUTPUT_STEP if layer.is_last else CEILING / MAX_VALUE)
        layers.append(IntegerLayer(layer.shape, whole, biases.round().clamp(-1e9, 1e9), scales))
    return layers


@torch.no_grad()
def unquantised(first: Shape, layers: list[IntegerLayer]) -> Network:
    """A network that can be trained further. Its normalisation is fixed, as the statistics behind it are not stored."""
    network = Network([first, *(layer.shape for layer in layers)]).eval()
    for layer, (shape, whole, biases, scales) in zip(network.layers, layers):
        quantum = scales * (OUTPUT_STEP if layer.is_last else CEILING / MAX_VALUE)
        steps = [INPUT_STEP if source == 0 else CEILING / MAX_VALUE for source in shape.sources]
        real = [weights * quantum.view(-1, 1, 1, 1) / step for weights, step in zip(whole, steps)]
        shifts = (ZERO * weights.sum((1, 2, 3)) * (source == 0) for source, weights in zip(shape.sources, whole))
        bias = sum(shifts, biases) * quantum
        if layer.norm is None:
            assert layer.bias is not None
            layer.bias.copy_(bias - ZERO * OUTPUT_STEP)
        else:
            # The optimiser's steps suit kernels whose norm is about 1.
            gain = torch.cat([weights.flatten(1) for weights in real], 1).norm(dim=1).clamp(1e-3)
            real = [weights / gain.view(-1, 1, 1, 1) for weights in real]
            layer.norm.weight.copy_(gain)
            layer.norm.bias.copy_(bias)
        for own, weights in zip(layer.weights, real):
            own.copy_(weights)
    return network


def first_rules() -> Weights:
    """To begin with, a cell is an object if it is over four deviations of its noise from the background, and the matte
    says what the grid does."""
    threshold, biases = torch.zeros(OUTPUTS, INPUTS, 2, 2), torch.zeros(OUTPUTS)
    copy, ones = torch.zeros(OUTPUTS, MATTE_INPUTS, 1, 1), torch.ones(OUTPUTS)
    for cell in range(4):
        threshold[cell, DEVIATIONS, cell // 2, cell % 2], biases[cell] = 1, ZERO - MAX_VALUE * 4 // (4 + 5)
        copy[cell, ODDS + cell] = 1
    return Weights(
        [IntegerLayer(Shape(1, OUTPUTS, {0: 2}), [threshold], biases, ones)],
        [IntegerLayer(Shape(1, OUTPUTS, {0: 1}), [copy], 0 * biases, ones)],
    )


def run(layers: list[IntegerLayer], features: Tensor, tiles: Tensor) -> Tensor:
    """The very bytes that the product gives."""
    maps, levels = [features.double()], [int(features.shape[1] == MATTE_INPUTS)]
    for (level, _, sources), weights, biases, scales in layers:
        parts = [convolve(maps[k], own.double(), level - levels[k]) for k, own in zip(sources, weights)]
        total = sum(parts, biases.double().view(-1, 1, 1)).float()
        values = ((total * scales.view(-1, 1, 1)).clamp(0, MAX_VALUE) + 0.5).floor()
        maps.append((values * gate(tiles, level)).double())
        levels.append(level)
    return maps[-1].byte()


def _encoded(layers: list[IntegerLayer]) -> bytes:
    body = b""
    for (level, channels, sources), weights, biases, scales in layers:
        body += bytes([level, channels // 8, len(sources), *(number for pair in sources.items() for number in pair)])
        body += biases.numpy().astype("<i4").tobytes() + scales.numpy().astype("<f4").tobytes()
        for own in weights:
            split = own.numpy().reshape(channels // 8, 8, -1, 2, 4, *own.shape[2:])
            body += split.transpose(5, 6, 2, 0, 3, 1, 4).astype(np.int8).tobytes()
    return body


def write(weights: Weights, path: Path) -> None:
    support, matte = map(_encoded, weights)
    body = struct.pack("<I", len(support)) + support + matte
    unfinished = path.with_name(path.name + ".part")
    unfinished.write_bytes(MAGIC + struct.pack("<II", VERSION, zlib.crc32(body)) + body)
    unfinished.replace(path)


def read(path: Path) -> Weights:
    body = path.read_bytes()[len(MAGIC) + 8 :]
    end = 4 + int.from_bytes(body[:4], "little")
    return Weights(_decoded(body[4:end], SUPPORT[0]), _decoded(body[end:], MATTE[0]))


def _decoded(data: bytes, first: Shape) -> list[IntegerLayer]:
    body, widths, layers = io.BytesIO(data), [first.channels], []
    while head := body.read(3):
        level, channels, pairs = head[0], 8 * head[1], body.read(2 * head[2])
        sources = dict(zip(pairs[::2], pairs[1::2]))
        biases, scales = (torch.tensor(np.frombuffer(body.read(4 * channels), kind)) for kind in ("<i4", "<f4"))
        weights = []
        for source, side in sources.items():
            stored = np.frombuffer(body.read(side * side * widths[source] * channels), np.int8)
            split = stored.reshape(side, side, -1, channels // 8, 2, 8, 4).transpose(3, 5, 2, 4, 6, 0, 1)
            weights.append(torch.tensor(split.reshape(channels, -1, side, side)))
        widths.append(channels)
        layers.append(IntegerLayer(Shape(level, channels, sources), weights, biases, scales))
    return layers
