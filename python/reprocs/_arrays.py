"""The paper's method on NumPy arrays, whose first axis is time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._settings import Path, choices, logger, parse


def separate(
    array: ArrayLike,
    preset: str | None = None,
    *,
    method: str | None = None,
    config: Path | None = None,
    basis: ArrayLike | None = None,
    **settings: object,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Splits an array into a low-rank and a sparse part, which have its shape and add up to it.

    Every array gets the paper's method, with no network, also a stack of pictures. For video, use `Subtractor`.
    With no preset, the rank and the thresholds that are not given are worked out from the whole array, and later frames
    repair earlier ones. The low-rank part is the paper's y - x, which keeps the noise. With `background="model"` it is
    the fit, which truly has low rank, and with `foreground="residual"` the sparse part is all that the fit leaves.

    Args:
        array: One frame for each index of the first axis. float32 stays float32, and other real types become float64.
            NaN is a missing entry, which is filled in in the low-rank part and is 0 in the sparse one.
        preset: A preset of the command line, such as "synthetic".
        method: "reprocs" (the default), or one of its rivals: "altproj", "pcp", "rpca-gd", "grasta" or "orpca".
        config: A TOML file, which is applied on top of the preset.
        basis: An n x r matrix whose span is the first subspace, instead of a learned one.
        **settings: Keys of the config file, such as `rank=10`, `x_min=5` or `offline=True`.

    Raises:
        TypeError: The array does not hold real numbers.
        ValueError: It is empty or holds an infinite value, or a setting is unknown or out of range.
    """
    frames = _frames(array)
    settings = settings if method is None else {**settings, "method": method}
    low_rank, sparse, used = _native.separate(_rows(frames), choices(preset, config, settings), _basis(basis, frames))
    keys = parse(used)
    _tell_of_estimate(keys, preset, settings)
    if frames.ndim > 2 and preset in (None, "default") and keys["method"] == "reprocs":
        logger.warning(
            "reprocs: these pictures get the paper's method, with no network; for video, use Subtractor, which treats "
            "them as the command line does"
        )
    return low_rank.reshape(frames.shape), sparse.reshape(frames.shape)


class Tracker:
    """Splits frames one at a time, and follows their subspace as it changes.

    It learns its first subspace from all of `frames`. The arguments are those of `separate`, but the method is
    always s-ReProCS, and the parts are always y - x and x.

    Attributes:
        settings: Every key of the method, as given or as worked out.
        changes: The frames at which a change of subspace was found, counted from 1 with the training frames.
    """

    def __init__(
        self,
        frames: ArrayLike,
        preset: str | None = None,
        *,
        config: Path | None = None,
        basis: ArrayLike | None = None,
        **settings: object,
    ) -> None:
        training = _frames(frames)
        chosen = choices(preset, config, {"t_train": len(training), **settings})
        self._tracker = _native.Tracker(_rows(training), chosen, _basis(basis, training))
        self._type = training.dtype
        self.settings: dict[str, object] = parse(self._tracker.settings)
        self.changes: list[int] = []
        if self.settings["offline"]:
            raise ValueError("offline needs all frames at once: use separate")
        _tell_of_estimate(self.settings, preset, settings)

    def step(self, frame: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
        """The next frame's low-rank and sparse part. NaN is a missing entry."""
        values = _real(frame, "frame", self._type)
        low_rank, sparse, change = self._tracker.step(values.reshape(-1))
        if change is not None:
            self.changes.append(change)
        return low_rank.reshape(values.shape), sparse.reshape(values.shape)

    def __getstate__(self) -> dict[str, Any]:
        own = {"_tracker": (self._tracker.pickle(), self._type == np.float32, self._tracker.settings)}
        return {**self.__dict__, "settings": dict(self.settings), "changes": list(self.changes), **own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _tracker=_native.Tracker.unpickle(*state["_tracker"]))

    @property
    def basis(self) -> NDArray[Any]:
        """The subspace: n x r, with orthonormal columns. It is wider while an update is under way."""
        return self._tracker.basis()


def _real(array: ArrayLike, name: str, dtype: DTypeLike | None = None) -> NDArray[Any]:
    values = np.asanyarray(array)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"the {name} is of type {values.dtype}, but must hold real numbers")
    if dtype is None:
        dtype = np.float32 if (values.dtype.kind, values.dtype.itemsize) == ("f", 4) else np.float64
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    return np.require(values, dtype, ["C", "A", "E"])


def _frames(array: ArrayLike) -> NDArray[Any]:
    frames = _real(array, "array")
    if frames.ndim < 2 or frames.size == 0:
        raise ValueError(f"the array's shape is {frames.shape}, but it needs an axis of frames and one of entries")
    return frames


def _rows(frames: NDArray[Any]) -> NDArray[Any]:
    return frames.reshape(len(frames), -1)


def _basis(basis: ArrayLike | None, frames: NDArray[Any]) -> NDArray[Any] | None:
    return None if basis is None else _real(basis, "basis", frames.dtype)


def _tell_of_estimate(used: Mapping[str, object], preset: str | None, given: Mapping[str, object]) -> None:
    if preset in (None, "default") and not {"rank", "x_min"} <= given.keys():
        logger.warning(
            "reprocs: going by method=%s, rank=%s and x_min=%.3g for these frames",
            used["method"],
            used["rank"],
            used["x_min"],
        )
