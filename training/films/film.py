"""What the parts of a film share. Pictures are float32 BGR from 0 to 255, and frames count from 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .chance import Array

# CDnet's labels.
BACKGROUND, SHADOW, UNSCORED, OBJECT = 0, 50, 170, 255
# What an object covers in part. Only the matte is scored there.
EDGE = 171

# Frames a second, each as often as it is filmed.
RATES = [25, 25, 25, 30, 30, 15, 15, 10, 10, 5, 1, 1 / 60]

Size = tuple[int, int]
# Takes a picture, which it may change, and its frame number.
Effect = Callable[[Array, int], Array]


@dataclass
class Film:
    size: Size
    length: int
    # Frames a second.
    rate: float
    # The frames that the model starts from.
    training: int
    # Where the background does not keep still.
    is_dynamic: Array = field(init=False)
    labels: Array = field(init=False)
    # How much of each pixel the objects cover, from 0 to 255.
    mattes: Array = field(init=False)
    # Whether the light changes in some places more than in others.
    is_relit: bool = False
    is_starved: bool = False
    # Whether it is coded in 10 bits, in which the model takes even the faintest differences seriously.
    has_ten_bits: bool = False
    # Whether it holds real footage, in which light and dynamic background are not labelled.
    is_filmed: bool = False
    # Whether its first frames are so poor that the model may start wrong anywhere.
    starts_badly: bool = False
    # Whether it was made for a rare fault or a rare kind of object.
    is_drill: bool = False
    # Frames at which something sudden happens.
    cues: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.is_dynamic = np.zeros(self.size[::-1], bool)
        self.labels = np.zeros((self.length, *self.size[::-1]), np.uint8)
        self.mattes = np.zeros_like(self.labels)
