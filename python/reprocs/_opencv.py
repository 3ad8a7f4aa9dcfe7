"""The parameters of OpenCV's background subtractors, in terms of our settings."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from . import _native
from ._settings import logger

# OpenCV's default thresholds, which are squared distances. They stand for a sensitivity of 1.
VAR_THRESHOLD, DIST2_THRESHOLD = 16.0, 400.0
# These describe models that are not ours. They are kept, with OpenCV's defaults, and have no effect.
_IDLE: dict[str, float] = {
    "BackgroundRatio": 0.9,
    "ComplexityReductionThreshold": 0.05,
    "NMixtures": 5,
    "NSamples": 7,
    "ShadowThreshold": 0.5,
    "VarInit": 15.0,
    "VarMax": 75.0,
    "VarMin": 4.0,
    "VarThresholdGen": 9.0,
    "kNNSamples": 2,
}


def sensitivity(threshold: float, usual: float) -> float:
    if not threshold > 0:
        raise ValueError(f"the threshold is {threshold}, but must be above 0")
    return float(min(max((usual / threshold) ** 0.5, 0.25), 4.0))


class Parameters:
    """OpenCV's getters and setters. A setter takes effect from the next frame on."""

    _model: _native.Subtractor
    _given: dict[str, Any]

    def getHistory(self) -> int:
        """The frames at rest after which an object becomes background."""
        return int(self._given.get("History", self._model.tuning()[1]))

    def setHistory(self, history: int) -> None:
        frames = operator.index(history)
        # OpenCV takes a history that is not positive for its default.
        self._model.set_history(min(frames, 2**32 - 1) if frames > 0 else None)
        self._given["History"] = frames

    def getVarThreshold(self) -> float:
        return self._threshold(VAR_THRESHOLD)

    def setVarThreshold(self, varThreshold: float) -> None:
        """MOG2's threshold. Four times its default of 16 halves the sensitivity."""
        self._set_threshold(varThreshold, VAR_THRESHOLD)

    def getDist2Threshold(self) -> float:
        return self._threshold(DIST2_THRESHOLD)

    def setDist2Threshold(self, dist2Threshold: float) -> None:
        """KNN's threshold. Four times its default of 400 halves the sensitivity."""
        self._set_threshold(dist2Threshold, DIST2_THRESHOLD)

    def getDetectShadows(self) -> bool:
        return bool(self._given.get("DetectShadows", False))

    def setDetectShadows(self, detectShadows: bool) -> None:
        """Whether a mask has shadows as the shadow value, and not as 0."""
        self._given["DetectShadows"] = bool(detectShadows)

    def getShadowValue(self) -> int:
        return int(self._given.get("ShadowValue", 127))

    def setShadowValue(self, value: int) -> None:
        if not 0 <= operator.index(value) <= 255:
            raise ValueError(f"the shadow value is {value}, but must be from 0 to 255")
        self._given["ShadowValue"] = value

    def _threshold(self, usual: float) -> float:
        value, scale = self._given.get("Threshold", (self._model.tuning()[0] ** -2, 1.0))
        return float(value if scale == usual else value * usual / scale)

    def _set_threshold(self, value: float, usual: float) -> None:
        self._model.set_sensitivity(sensitivity(value, usual))
        self._given["Threshold"] = value, usual


def _idle_methods(name: str) -> tuple[Callable[[Parameters], float], Callable[..., None]]:
    def get(self: Parameters) -> float:
        value: float = self._given.get(name, _IDLE[name])
        return value

    # Each of OpenCV's setters has its own name for the value.
    def set_(self: Parameters, *plain: float, **named: float) -> None:
        if len(values := [*plain, *named.values()]) != 1:
            raise TypeError(f"set{name} takes one value")
        if name not in self._given:
            logger.warning("reprocs: set%s has no effect", name)
        self._given[name] = values[0]

    return get, set_


for _name in _IDLE:
    for _verb, _method in zip(("get", "set"), _idle_methods(_name)):
        setattr(Parameters, _verb + _name, _method)
