"""A caller's frames as the integers that the model takes."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._settings import logger

_TOP = 65535


def checked(image: ArrayLike, name: str = "frame") -> NDArray[Any]:
    # By name, as the package does not need OpenCV.
    frame = np.asarray(cast(Any, image).get() if type(image).__name__ == "UMat" else image)
    if frame.dtype.kind != "f" and (frame.dtype.kind != "u" or frame.dtype.itemsize > 2):
        found = "None" if image is None else f"of type {frame.dtype}"
        raise TypeError(f"the {name} is {found}, but must be an array of uint8, uint16 or floats")
    if frame.ndim != 2 and (frame.ndim != 3 or frame.shape[2] not in (1, 3, 4)):
        raise ValueError(f"the {name}'s shape is {frame.shape}, but must be height x width, or that x 1, 3 or 4")
    return frame if frame.flags.aligned and frame.dtype.isnative else frame.astype(frame.dtype.newbyteorder("="))


def pixels_of(frame: NDArray[Any]) -> NDArray[Any]:
    """Height x width x grey or RGB."""
    return frame[..., None] if frame.ndim == 2 else frame[..., :3][..., ::-1]


class Levels(NamedTuple):
    """The floats that stand for black and for white."""

    black: float
    white: float

    def to_integers(self, frame: NDArray[Any]) -> NDArray[np.uint16]:
        scaled = np.subtract(frame, self.black, dtype=np.result_type(frame, np.float32))
        scaled *= _TOP / (self.white - self.black)
        scaled += 0.5
        integers: NDArray[np.uint16] = scaled.clip(0, _TOP, out=scaled).astype(np.uint16)
        return integers

    def to_floats(self, picture: NDArray[Any]) -> NDArray[np.float64]:
        return np.asarray(self.black + picture * ((self.white - self.black) / _TOP))


def levels_for(frame: NDArray[Any], known: Levels | None) -> Levels:
    """The `known` levels, unless the frame lies far outside them."""
    low, high = (float(frame.min()), float(frame.max())) if frame.size else (0.0, 0.0)
    if not np.isfinite([low, high]).all():
        raise ValueError("the frame holds NaN or an infinite value")
    if known and known.black - 0.5 * known.white <= low and high <= 1.5 * known.white:
        return known
    size = max(high, -low)
    white = next((top for top in (1.0, 255.0, float(_TOP)) if size <= 1.2 * top), 2 * size)
    levels = Levels(-white if low < -0.2 * white else 0.0, white)
    again = ", so the model starts again" if known else ""
    logger.warning("reprocs: the frames' floats are taken to run from %g to %g%s", *levels, again)
    return levels
