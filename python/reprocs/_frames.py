"""A caller's frames as the integers that the model takes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._settings import logger

_TOP = 65535
# What lies outside the levels by less than this share of a frame's own spread is clipped.
_SLACK = 1 / 255
# Levels of a frame's own leave room for objects so many times as far from its values as those are apart.
_ROOM = 8


def checked(image: ArrayLike, name: str = "frame") -> NDArray[Any]:
    # By name, as the package does not need OpenCV.
    frame = np.asarray(cast(Any, image).get() if type(image).__name__ == "UMat" else image)
    if frame.dtype.kind not in "fiu":
        found = "None" if image is None else f"of type {frame.dtype}"
        raise TypeError(f"the {name} is {found}, but must be an array of uint8, other integers or floats")
    if frame.ndim != 2 and (frame.ndim != 3 or frame.shape[2] not in (1, 3, 4)):
        raise ValueError(f"the {name}'s shape is {frame.shape}, but must be height x width, or that x 1, 3 or 4")
    return frame if frame.flags.aligned and frame.dtype.isnative else frame.astype(frame.dtype.newbyteorder("="))


def pixels_of(frame: NDArray[Any]) -> NDArray[Any]:
    """Height x width x grey or RGB."""
    return frame[..., None] if frame.ndim == 2 else frame[..., :3][..., ::-1]


def region_of(roi: ArrayLike) -> NDArray[np.bool_]:
    """Where a picture is nearer to its brightest than to black, and is not transparent."""
    picture = checked(np.asarray(roi).astype(np.uint8) if getattr(roi, "dtype", None) == np.bool_ else roi, "roi")
    if picture.size == 0:
        raise ValueError("the roi is empty")
    brightness = pixels_of(picture).mean(axis=2) * (picture[..., 3] if picture.shape[2:] == (4,) else 1)
    region: NDArray[np.bool_] = brightness > max(brightness.max() / 2, 0)
    if not region.any():
        logger.warning("reprocs: the roi has no white, so nothing is watched")
    return region


def needs_levels(frame: NDArray[Any]) -> bool:
    return frame.dtype.kind != "u" or frame.dtype.itemsize > 2


class Levels(NamedTuple):
    """The values that stand for black and for white."""

    black: float
    white: float
    # A blank frame says little of the frames to come.
    is_provisional: bool = False

    def holds(self, low: float, high: float) -> bool:
        slack = _SLACK * (high - low)
        return self.black - slack <= low and high <= self.white + slack

    def to_integers(self, frame: NDArray[Any]) -> NDArray[np.uint16]:
        is_ordinary = 1e-30 < self.white - self.black < 1e30
        scaled = np.subtract(frame, self.black, dtype=np.result_type(frame, np.float32 if is_ordinary else np.float64))
        scaled *= _TOP / (self.white - self.black)
        scaled += 0.5
        integers: NDArray[np.uint16] = scaled.clip(0, _TOP, out=scaled).astype(np.uint16)
        return integers

    def to_values(self, picture: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
        values = np.asarray(self.black + picture * ((self.white - self.black) / _TOP))
        if dtype.kind != "f":
            values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        return values.astype(dtype)


def levels_for(frame: NDArray[Any], known: Levels | None) -> Levels:
    """The `known` levels, unless they would clip the frame."""
    low, high = (float(frame.min()), float(frame.max())) if frame.size else (0.0, 0.0)
    if not np.isfinite([low, high]).all():
        raise ValueError("the frame holds NaN or an infinite value")
    if max(high, -low) > 1e100:
        raise ValueError("the frame holds a value past the limit of 1e100")
    spread = high - low if high - low > 1e-100 else 0.0
    if known and known.holds(low, high) and not (known.is_provisional and spread):
        return known
    return _usual_levels(frame, low, high, spread) or _own_levels(low, high, spread)


def _usual_levels(frame: NDArray[Any], low: float, high: float, spread: float) -> Levels | None:
    """Those of pictures, under which a model is that of the same frames in 16 bits."""
    is_float = frame.dtype.kind == "f"
    for white in (1, 255, _TOP) if is_float else (_TOP,):
        levels = Levels(0, white, not spread)
        if levels.holds(low, high):
            is_fine_enough = not spread or spread >= white / 128 or not is_float or not np.any(frame % 1)
            return levels if is_fine_enough else None
    return None


def _own_levels(low: float, high: float, spread: float) -> Levels:
    """They are round numbers, so that another frame of the same footage mostly gives the same."""
    width = 2.0 ** math.ceil(math.log2(_ROOM * (spread or abs(high))))
    if low >= 0 and high <= width / 2:
        return Levels(0, width, not spread)
    black = (round(2 * (low + high) / width) - 2) * width / 4
    return Levels(black, black + width, not spread)
