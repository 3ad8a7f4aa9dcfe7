"""The video model, with the methods of OpenCV's background subtractors."""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._settings import Path, choices, logger

_GUESSED_RATE = 25.0


@cache
def _tell_of_guessed_rate() -> None:
    logger.warning("reprocs: %g frames a second is a guess; Subtractor(fps=N) gives the rate", _GUESSED_RATE)


class Subtractor:
    """Splits the frames of a fixed camera into background and foreground, from the first frame on.

    A new subtractor starts from its first frame and learns its model again as more come, until it has had `t_train`
    (200) of them. Threads may share one; they take turns.

    Args:
        preset: A preset of the command line, such as "paper".
        config: A TOML file, which is applied on top of the preset.
        model: A file from `save` or `--save-model` to go on from. It brings its own settings.
        **settings: Keys of the config file, such as `fps=10`, `sensitivity=1.5` or `scene={"guard": 3}`.

    Raises:
        ValueError: A setting is unknown or out of range, or a file is damaged.
        OSError: A file cannot be read.
    """

    def __init__(
        self, preset: str | None = None, *, config: Path | None = None, model: Path | None = None, **settings: object
    ) -> None:
        self._model = _native.Subtractor(
            choices(preset, config, settings), None if model is None else os.fsdecode(model)
        )
        self._rate = self._model.frame_rate()
        # The latest frame's shape, and whether it had 16 bits.
        self._layout: tuple[tuple[int, ...], bool] = ((), False)

    @classmethod
    def load(cls, path: Path, **settings: object) -> Subtractor:
        """The same as `Subtractor(model=path, **settings)`."""
        return cls(None, config=None, model=path, **settings)

    @property
    def fps(self) -> float:
        """The frame rate by which seconds become frames: the one given, or a loaded model's, or else 25."""
        return self._rate or _GUESSED_RATE

    def apply(
        self, image: ArrayLike, fgmask: NDArray[np.uint8] | None = None, learningRate: float = -1
    ) -> NDArray[np.uint8]:
        """Takes the next frame, and returns its mask: 255 for foreground and 0 for background, shadows included.

        Args:
            image: Height x width x 3 in BGR order (a fourth channel is ignored), or height x width for grey, of uint8
                or uint16. Every frame must have the size and the type of the first.
            fgmask: If it has the mask's shape and type, the mask is written to it.
            learningRate: At 0 the model learns nothing from this frame, and at 1 it starts again from this frame. Any
                other value leaves the rate to the model.

        Raises:
            TypeError: The frame is not an array of uint8 or uint16.
            ValueError: Its shape is wrong, or not that of the earlier frames or of the loaded model.
        """
        frame = np.asarray(image)
        if frame.dtype.kind != "u" or frame.dtype.itemsize > 2:
            found = "None" if image is None else f"of type {frame.dtype}"
            raise TypeError(f"the frame is {found}, but must be an array of uint8 or uint16")
        if frame.ndim != 2 and (frame.ndim != 3 or frame.shape[2] not in (1, 3, 4)):
            raise ValueError(f"the frame's shape is {frame.shape}, but must be height x width, or that x 1, 3 or 4")
        if not isinstance(fgmask, (np.ndarray, type(None))):
            raise TypeError("the second argument is fgmask, as in OpenCV; give a rate as learningRate=...")
        if not learningRate <= 1:
            raise ValueError(f"learningRate is {learningRate}, but must be at most 1")
        if not (frame.flags.aligned and frame.dtype.isnative):
            frame = frame.astype(frame.dtype.newbyteorder("="))
        if self._rate is None:
            _tell_of_guessed_rate()
        if learningRate == 1:
            self._model.forget()
        mask = self._model.apply(frame[..., None] if frame.ndim == 2 else frame[..., 2::-1], bool(learningRate == 0))
        self._layout = frame.shape, frame.dtype.itemsize == 2
        if fgmask is None or (fgmask.shape, fgmask.dtype) != (mask.shape, mask.dtype):
            return mask
        fgmask[...] = mask
        return fgmask

    def getBackgroundImage(self) -> NDArray[Any]:
        """The latest frame's background, in that frame's type: BGR for colour, and its own shape for grey.

        Raises:
            ValueError: There has been no frame yet.
        """
        shape, is_deep = self._layout
        picture = self._model.background(is_deep)
        return picture.reshape(shape) if picture.shape[2] == 1 else np.ascontiguousarray(picture[..., ::-1])

    def save(self, path: Path) -> None:
        """Writes the model as it stands, for `load` or `--load-model`. A file is replaced only by a whole one."""
        self._model.save(os.fsdecode(path))
