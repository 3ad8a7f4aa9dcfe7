"""The video model, with the methods of OpenCV's background subtractors."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._frames import Levels, checked, levels_for, needs_levels, pixels_of, region_of
from ._opencv import DIST2_THRESHOLD, VAR_THRESHOLD, Parameters
from ._settings import Path, choices, logger

_GUESSED_RATE = 25.0
_EVENT_KEYS = "start_frame", "end_frame", "peak_frame", "start_time", "end_time", "peak_area", "score"


@cache
def _tell_of_guessed_rate() -> None:
    logger.warning("reprocs: %g frames a second is a guess; Subtractor(fps=N) gives the rate", _GUESSED_RATE)


@cache
def _tell_of_misplaced_rate() -> None:
    logger.warning("reprocs: a number in the place of fgmask has no effect, as in OpenCV; a rate is learningRate=N")


def _written_to(place: object, picture: NDArray[Any]) -> NDArray[Any]:
    """OpenCV writes a result to the caller's array if it fits, and makes a new one if not."""
    if not isinstance(place, np.ndarray) or (place.shape, place.dtype) != (picture.shape, picture.dtype):
        return picture
    place[...] = picture
    return place


def _keywords(settings: dict[str, object]) -> dict[str, Any]:
    """Any of them may be a named argument, which is checked where it is used."""
    return settings


class Subtractor(Parameters):
    """Splits the frames of a fixed camera into background and foreground, from the first frame on.

    A new subtractor starts from its first frame and learns its model again as more come, until it has had `t_train`
    (200) of them. Threads may share one; they take turns. It can be copied and pickled.

    Args:
        preset: A preset of the command line, such as "paper". A number is `history`, as in OpenCV's order.
        varThreshold: MOG2's threshold, which sets the sensitivity. 16 is a sensitivity of 1.
        detectShadows: Whether shadows are 127 in the masks, and not 0.
        history: The frames at rest after which an object becomes background.
        dist2Threshold: KNN's threshold, likewise. 400 is a sensitivity of 1.
        config: A TOML file, which is applied on top of the preset.
        model: A file from `save` or `--save-model` to go on from. It brings its own settings.
        plate: A picture of the empty scene, of the frames' shape and type. With it, someone who never leaves is
            foreground too. If it does not fit the first frame, `apply` says so.
        roi: A picture whose white is watched, or an array of booleans. It is stretched over the frames, and nothing
            outside it is foreground.
        **settings: Keys of the config file, such as `fps=10`, `sensitivity=1.5` or `scene={"guard": 3}`.

    Raises:
        ValueError: A setting is unknown or out of range, or a file is damaged.
        OSError: A file cannot be read.
    """

    def __init__(
        self,
        preset: str | int | None = None,
        varThreshold: float | None = None,
        detectShadows: bool = False,
        *,
        history: int | None = None,
        dist2Threshold: float | None = None,
        config: Path | None = None,
        model: Path | None = None,
        plate: ArrayLike | None = None,
        roi: ArrayLike | None = None,
        **settings: object,
    ) -> None:
        if model is not None and plate is not None:
            raise ValueError("a model and a plate are two ways to start: give only one")
        if isinstance(preset, numbers.Integral) and history is None:
            history, preset = int(preset), None
            # KNN takes its own threshold in the same place, and no one gives MOG2 one of that size.
            if varThreshold is not None and varThreshold >= DIST2_THRESHOLD / 2 and dist2Threshold is None:
                logger.warning("reprocs: the threshold of %g is taken for KNN's dist2Threshold", varThreshold)
                varThreshold, dist2Threshold = None, varThreshold
        if (varThreshold is not None) + (dist2Threshold is not None) + ("sensitivity" in settings) > 1:
            raise ValueError("varThreshold, dist2Threshold and sensitivity are one setting: give only one")
        self._model = _native.Subtractor(
            choices(preset, config, settings), None if model is None else os.fsdecode(model)
        )
        if roi is not None:
            self._model.watch(region_of(roi))
        self._rate = self._model.frame_rate()
        # The latest frame's shape and type, and its levels unless it was of uint8 or uint16.
        self._layout: tuple[tuple[int, ...], np.dtype[Any]] = ((), np.dtype(np.uint8))
        self._levels: Levels | None = None
        # It waits for the first frame, which sets the levels.
        self._plate = None if plate is None else pixels_of(checked(plate, "plate")).copy()
        self._given = {}
        self.setDetectShadows(detectShadows)
        if history is not None:
            self.setHistory(history)
        # OpenCV takes a threshold of 0 for its default.
        if varThreshold:
            self.setVarThreshold(varThreshold)
        if dist2Threshold:
            self.setDist2Threshold(dist2Threshold)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_given": dict(self._given), "_model": self._model.pickle()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _model=_native.Subtractor.unpickle(state["_model"]))

    @classmethod
    def load(cls, path: Path, **settings: object) -> Subtractor:
        """The same as `Subtractor(model=path, **settings)`."""
        return cls(model=path, **_keywords(settings))

    @property
    def fps(self) -> float:
        """The frame rate by which seconds become frames: the one given, or a loaded model's, or else 25."""
        return self._rate or _GUESSED_RATE

    def apply(
        self, image: ArrayLike, fgmask: NDArray[np.uint8] | None = None, learningRate: float = -1
    ) -> NDArray[np.uint8]:
        """Takes the next frame, and returns its mask: 255 for foreground and 0 for background.

        Args:
            image: Height x width x 3 in BGR order (a fourth channel is ignored), or height x width for grey, of
                integers or floats in any range, or a `cv2.UMat` of one. Every frame must have the size and the type of
                the first.
            fgmask: If it has the mask's shape and type, the mask is written to it.
            learningRate: At 0 the model learns nothing from this frame, and at 1 it starts again from this frame. In
                between, it stands for a `history` of 1 / learningRate frames. Below 0, it leaves the rate to the model.

        Raises:
            TypeError: The frame is not an array of integers or floats.
            ValueError: Its shape is wrong, or not that of the earlier frames or of the loaded model.
        """
        frame = checked(image)
        if isinstance(fgmask, numbers.Real):
            _tell_of_misplaced_rate()
        if not learningRate <= 1:
            raise ValueError(f"learningRate is {learningRate}, but must be at most 1")
        if self._rate is None:
            _tell_of_guessed_rate()
        pixels = pixels_of(frame)
        levels = levels_for(pixels, self._levels) if needs_levels(frame) else None
        if learningRate == 1:
            self._model.forget()
        elif levels and self._levels and levels[:2] != self._levels[:2] and frame.shape == self._layout[0]:
            self._rescale(self._levels, levels)
            self._levels = levels
        pixels = levels.to_integers(pixels) if levels else pixels
        if (plate := self._plate) is not None:
            if plate.dtype.kind != frame.dtype.kind:
                raise ValueError(f"the plate is of type {plate.dtype}, but the frames are of {frame.dtype}")
            self._model.start_from_plate(levels.to_integers(plate) if levels else plate)
        shadow = self.getShadowValue() if self.getDetectShadows() else 0
        history = round(min(1 / float(learningRate), 2**32 - 1)) if 0 < learningRate < 1 else None
        mask = self._model.apply(pixels, history, bool(learningRate == 0), shadow)
        self._layout, self._levels, self._plate = (frame.shape, frame.dtype), levels, None
        return _written_to(fgmask, mask)

    def _rescale(self, old: Levels, new: Levels) -> None:
        if old.is_provisional:
            return self._model.rescale(None)
        logger.warning("reprocs: values are now taken to run from %g to %g, so the model is learned again", *new[:2])
        self._model.rescale(new.to_integers(old.to_values(self._model.background(True), np.dtype(np.float64))))

    def getBackgroundImage(self, backgroundImage: NDArray[Any] | None = None) -> NDArray[Any]:
        """The latest frame's background, in that frame's type: BGR for colour, and its own shape for grey.

        Args:
            backgroundImage: If it has that shape and type, the background is written to it.

        Raises:
            ValueError: There has been no frame yet.
        """
        return _written_to(backgroundImage, self._like_the_frames(self._model.background))

    def matte(self) -> NDArray[np.uint8]:
        """How much of each pixel the latest frame's objects cover, from 0 to 255. The mask has those from 128 up.

        Raises:
            ValueError: There has been no frame yet.
        """
        return self._model.matte()

    def foreground(self) -> NDArray[Any]:
        """The latest frame's objects in their own colours, in the type of `getBackgroundImage`.

        The old background is taken out of their edges, so with `matte` as its alpha, this leaves no fringe.

        Raises:
            ValueError: There has been no frame yet.
        """
        return self._like_the_frames(self._model.foreground)

    def _like_the_frames(self, make: Callable[[bool], NDArray[Any]]) -> NDArray[Any]:
        shape, dtype = self._layout
        picture = make(dtype.itemsize > 1)
        picture = self._levels.to_values(picture, dtype) if self._levels else picture
        return picture.reshape(shape) if picture.shape[2] == 1 else np.ascontiguousarray(picture[..., ::-1])

    def probabilities(self) -> NDArray[np.float32]:
        """For each pixel of the latest frame, how probable the network finds it that an object is there.

        Raises:
            ValueError: There has been no frame yet, or the preset does not use the network.
        """
        return self._model.probabilities()

    def boxes(self) -> NDArray[np.int64]:
        """A row for each separate shape in the latest mask: left, top, width and height, as `cv2.boundingRect` gives.

        Raises:
            ValueError: There has been no frame yet.
        """
        return self._model.boxes().astype(np.int64)

    def events(self) -> list[dict[str, float]]:
        """The events so far, as if the footage ended here. Their keys are those of `--events`."""
        return [dict(zip(_EVENT_KEYS, [*frames, *rest])) for frames, rest in self._model.events()]

    def tracks(self) -> NDArray[np.int64]:
        """A row for each object in each frame so far: frame, identity, left, top, width and height.

        Frames and identities count from 1, and pixels from 0. The latest 500,000 rows are kept.
        """
        return self._model.tracks().astype(np.int64)

    def clear(self) -> None:
        """Forgets the model, the tracks and the events."""
        self._model.forget()
        self._levels = None

    def save(self, path: Path) -> None:
        """Writes the model as it stands, for `load` or `--load-model`. A file is replaced only by a whole one."""
        self._model.save(os.fsdecode(path))


def createBackgroundSubtractorMOG2(
    history: int = 500, varThreshold: float = VAR_THRESHOLD, detectShadows: bool = True, **settings: object
) -> Subtractor:
    """A `Subtractor` with the defaults of OpenCV's function of this name."""
    return Subtractor(history=history, varThreshold=varThreshold, detectShadows=detectShadows, **_keywords(settings))


def createBackgroundSubtractorKNN(
    history: int = 500, dist2Threshold: float = DIST2_THRESHOLD, detectShadows: bool = True, **settings: object
) -> Subtractor:
    """A `Subtractor` with the defaults of OpenCV's function of this name."""
    return Subtractor(
        history=history, dist2Threshold=dist2Threshold, detectShadows=detectShadows, **_keywords(settings)
    )
