"""Random choices. They all come from one generator, which is seeded for each film."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from typing import Any, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array = NDArray[Any]

_source = random.Random()
uniform, integer, gauss = _source.uniform, _source.randint, _source.gauss


def seed(*numbers: int) -> None:
    _source.seed(str(numbers))


def chance(share: float) -> bool:
    return _source.random() < share


def either(*options: T) -> T:
    return _source.choice(options)


def one_of(options: Sequence[T], weights: Sequence[float] | None = None) -> T:
    return _source.choices(options, weights)[0]


def scale(low: float, high: float) -> float:
    """Every ratio between the two is as likely."""
    return math.exp(uniform(math.log(low), math.log(high)))


def generator() -> np.random.Generator:
    return np.random.default_rng(_source.getrandbits(64))


def normal(*shape: int) -> Array:
    return generator().standard_normal(shape, np.float32)


def wander(length: int, period: float) -> Array:
    """A smooth series of about unit variance, which takes about `period` steps to change."""
    knots = normal(1, int(length / max(period, 1)) + 4)
    series: Array = cv2.resize(knots, (round(knots.size * max(period, 1)), 1), interpolation=cv2.INTER_CUBIC)[0]
    return series[integer(0, len(series) - length) :][:length]
