"""The networks in floating point, as they are trained."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

TILE, INPUTS, MATTE_INPUTS = 8, 16, 24
# For each square of four cells: an object in each of them, and then these classes. The matte network uses only
# the first four, for its four pixels.
CLASSES = ("shadow", "light", "ghost", "dynamic")
OUTPUTS = 4 + len(CLASSES)
# A stored value has seven bits. In the input and the output, `ZERO` stands for 0.
MAX_VALUE, ZERO = 127, 64
INPUT_STEP, OUTPUT_STEP, CEILING = 1 / 32, 1 / 8, 6.0


class Shape(NamedTuple):
    # At level 0 there is a position for each cell or pixel, and at each further level half as many each way.
    level: int
    channels: int
    # The side of the kernel for each map that it reads. Map 0 is the input, and map k is layer k, counted from 1.
    sources: dict[int, int]


# Each is an input and a U-Net. They have no layer at level 0, where each would cost four times as much.
SUPPORT = [
    Shape(0, INPUTS, {}),
    Shape(1, 16, {0: 2}),
    Shape(2, 24, {1: 3}),
    Shape(2, 24, {2: 3}),
    Shape(3, 32, {3: 3}),
    Shape(3, 32, {4: 3}),
    Shape(4, 48, {5: 3}),
    Shape(4, 48, {6: 3}),
    Shape(3, 32, {5: 1, 7: 1}),
    Shape(3, 24, {8: 3}),
    Shape(2, 16, {3: 1, 9: 1}),
    Shape(2, 16, {10: 3}),
    Shape(1, 16, {0: 2, 11: 1}),
    Shape(1, OUTPUTS, {12: 3}),
]
MATTE = [
    Shape(1, MATTE_INPUTS, {}),
    Shape(1, 16, {0: 3}),
    Shape(2, 24, {0: 2, 1: 2}),
    Shape(2, 24, {2: 3}),
    Shape(3, 32, {3: 3}),
    Shape(3, 32, {4: 3}),
    Shape(4, 40, {5: 3}),
    Shape(4, 40, {6: 3}),
    Shape(3, 32, {5: 1, 7: 1}),
    Shape(3, 24, {8: 3}),
    Shape(2, 24, {3: 1, 9: 1}),
    Shape(2, 16, {10: 3}),
    Shape(1, 16, {0: 1, 1: 1, 11: 1}),
    Shape(1, 16, {12: 3}),
    Shape(1, OUTPUTS, {12: 1, 13: 1}),
]


def convolve(values: Tensor, weights: Tensor, rise: int, repeats: bool = False) -> Tensor:
    """From a map to a layer that is `rise` levels coarser. Beyond its border, the map is 0, or `repeats` it."""
    padding = weights.shape[-1] // 3
    if repeats and padding:
        values, padding = functional.pad(values, [padding] * 4, "replicate"), 0
    out = functional.conv2d(values, weights, None, 2 if rise > 0 else 1, padding)
    return functional.interpolate(out, scale_factor=2) if rise < 0 else out


def gate(tiles: Tensor, level: int) -> Tensor:
    """1 at the positions of a level that touch the `tiles`, and 0 elsewhere."""
    if 1 << level > TILE:
        return functional.max_pool2d(tiles, (1 << level) // TILE)
    return functional.interpolate(tiles, scale_factor=TILE >> level)


class Layer(nn.Module):
    def __init__(self, shape: Shape, earlier: list[Shape], is_last: bool) -> None:
        super().__init__()
        self.shape, self.is_last = shape, is_last
        self.rises = [shape.level - earlier[source].level for source in shape.sources]
        sizes = [(shape.channels, earlier[source].channels, side, side) for source, side in shape.sources.items()]
        weights = [nn.init.orthogonal_(torch.empty(size), 0.3 if is_last else 1) for size in sizes]
        self.weights = nn.ParameterList(weight.contiguous(memory_format=torch.channels_last) for weight in weights)
        self.norm = None if is_last else nn.BatchNorm2d(shape.channels, momentum=0.03)
        self.bias = nn.Parameter(torch.full((shape.channels,), -2.5)) if is_last else None

    def forward(self, maps: list[Tensor], goes_on: bool) -> Tensor:
        sources = zip(self.shape.sources, self.weights, self.rises)
        # The finer levels see too little for it to matter.
        repeats = goes_on and self.shape.level > 2
        first, *rest = (convolve(maps[source], weights, rise, repeats) for source, weights, rise in sources)
        total = sum(rest, first)
        if self.norm is None:
            assert self.bias is not None
            return total + self.bias.view(-1, 1, 1)
        return functional.hardtanh(self.norm(total), 0, CEILING, inplace=True)

    def gain_and_bias(self) -> tuple[Tensor, Tensor]:
        """What is done to the sum of the convolutions, for each channel."""
        if self.norm is None:
            assert self.bias is not None
            return torch.ones_like(self.bias), self.bias
        assert self.norm.running_var is not None and self.norm.running_mean is not None
        gain = self.norm.weight / (self.norm.running_var + self.norm.eps).sqrt()
        return gain, self.norm.bias - gain * self.norm.running_mean


class Network(nn.Module):
    def __init__(self, shapes: list[Shape]) -> None:
        super().__init__()
        self.layers = [Layer(shape, shapes, shape is shapes[-1]) for shape in shapes[1:]]
        self.registered = nn.ModuleList(self.layers)

    def forward(self, features: Tensor, tiles: Tensor, goes_on: bool = False) -> Tensor:
        """From the product's bytes to log odds.

        A crop is smaller than the network's view. Unless the picture at times `goes_on` beyond it, the network never
        meets the middle of anything wide, and learns to lean on the border.
        """
        maps = [features.float().sub_(ZERO).mul_(INPUT_STEP)]
        gates = {level: gate(tiles, level) for level in {layer.shape.level for layer in self.layers}}
        for layer in self.layers:
            values = layer(maps, goes_on)
            maps.append(values if layer.is_last else values * gates[layer.shape.level])
        return maps[-1]
