"""Random patterns, still and moving."""

from __future__ import annotations

import math

import cv2
import numpy as np

from .chance import Array, chance, either, gauss, integer, normal, scale, uniform
from .film import Size

_PERIOD = 192
_DOWN, _ACROSS = np.fft.fftfreq(_PERIOD)[:, None], np.fft.rfftfreq(_PERIOD)[None]


def three(plane: Array) -> Array:
    return cv2.merge([plane.astype(np.float32, copy=False)] * 3)


def blur(picture: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(picture, (0, 0), sigma) if sigma > 0.2 else picture


def flat(size: Size, colour: Array) -> Array:
    return np.full((size[1], size[0], 3), colour, np.float32)


def mix(picture: Array, other: Array, share: Array) -> Array:
    mixed: Array = picture + three(share) * (other - picture)
    return mixed


def coordinates(size: Size) -> tuple[Array, Array]:
    y, x = np.mgrid[: size[1], : size[0]].astype(np.float32)
    return x, y


def colour() -> Array:
    """Most colours in the world are dull."""
    shade = uniform(5, 250) if chance(0.7) else scale(8, 90)
    tinted: Array = (shade * np.exp(normal(3) * either(0.02, 0.1, 0.25, 0.6))).clip(0, 255)
    return tinted


def chroma(strength: float) -> Array:
    """A step in colour that leaves the luma as it is."""
    step = normal(3)
    step -= step @ np.array([0.114, 0.587, 0.299], np.float32)
    scaled: Array = step * (strength / np.abs(step).max())
    return scaled


def bumps(size: Size, grain: float) -> Array:
    """Of about unit variance, with features about `grain` across."""
    return cv2.resize(normal(int(size[1] / grain) + 2, int(size[0] / grain) + 2), size, interpolation=cv2.INTER_CUBIC)


def fractal(size: Size, grain: float, roughness: float) -> Array:
    weights = [roughness**octave for octave in range(max(1, int(math.log2(grain)) + 1))]
    layers = [weight * bumps(size, grain / 2**octave) for octave, weight in enumerate(weights)]
    total: Array = np.sum(layers, axis=0) / math.hypot(*weights)
    return total


def glow(size: Size, x: float, y: float, across: float, down: float) -> Array:
    """1 at its middle."""
    rows, columns = (
        np.exp(-(((np.arange(n) - at) / r) ** 2)) for n, at, r in ((size[1], y, down), (size[0], x, across))
    )
    return np.outer(rows, columns).astype(np.float32)


def polygon(size: Size, reach: float) -> Array:
    middle = np.array([uniform(0, size[0]), uniform(0, size[1])])
    corners = cv2.convexHull((middle + reach * normal(integer(4, 6), 2)).astype(np.int32))
    return cv2.fillConvexPoly(np.zeros(size[::-1], np.float32), corners, 1)


def rectangle(size: Size, width: float, height: float) -> Array:
    left, top = round(uniform(-width / 4, size[0] - 0.75 * width)), round(uniform(-height / 4, size[1] - 0.75 * height))
    return cv2.rectangle(
        np.zeros(size[::-1], np.float32), (left, top), (left + round(width), top + round(height)), 1, -1
    )


def band(size: Size, is_above: bool) -> Array:
    """The part above or below a horizon."""
    x, y = coordinates(size)
    line = uniform(0.15, 0.85) * size[1] + gauss(0, 0.1) * (x - size[0] / 2) + either(0, 2, 8) * bumps(size, 25)
    share: Array = ((line - y) * (1 if is_above else -1) / scale(1, 6)).clip(0, 1)
    return share


def region(size: Size) -> Array:
    """Some part of the picture, from 0 outside to 1 inside."""
    kind = uniform(0, 1)
    if kind < 0.2:
        return np.ones(size[::-1], np.float32)
    if kind < 0.45:
        return band(size, chance(0.5))
    if kind < 0.6:
        return blur(polygon(size, scale(12, 70)), scale(0.5, 5))
    patches: Array = (scale(1.5, 8) * (fractal(size, scale(20, 120), 0.4) - uniform(-0.5, 1.2))).clip(0, 1)
    return patches


class Flow:
    """A pattern of unit variance that drifts by `speed` cells a frame, and turns into another at the rate `churn`."""

    def __init__(
        self, size: Size, grain: float, speed: float, churn: float, stretch: float = 1, roughness: float = 0.3
    ) -> None:
        # A coarse pattern is made small and enlarged, so that it does not repeat.
        zoom = max(1, grain * max(stretch, 1) / 24)
        radius = np.hypot(_DOWN, stretch * _ACROSS) * 2.5 * grain / zoom
        spectrum = radius / (0.15 + radius) / (1 + radius**2) ** (2.2 - 1.5 * roughness)
        fields = [np.fft.irfft2(np.fft.rfft2(normal(_PERIOD, _PERIOD)) * spectrum) for _ in range(3)]
        self.fields = [(field / field.std()).astype(np.float32) for field in fields]
        turn, heading = gauss(0, 0.1), uniform(0, 2 * math.pi)
        self.view = np.array([[1, turn, 0], [-turn, 1, 0]]) / zoom
        self.step = np.array([math.cos(heading), math.sin(heading) / max(stretch, 1)]) * speed / zoom
        self.size, self.churn = size, churn

    def __call__(self, t: float) -> Array:
        # Three phases with no common period, so that no few pictures span the motion.
        a, b, c = (math.cos(rate * self.churn * t + k * 2.1) for k, rate in enumerate((1.0, 1.37, 0.71)))
        norm = max(math.hypot(a, b, c), 0.6)
        field = cv2.addWeighted(self.fields[0], a / norm, self.fields[1], b / norm, 0)
        other = np.roll(self.fields[2], (round(0.7 * t * self.step[1]), -round(t * self.step[0])), (0, 1))
        self.view[:, 2] = self.step * t % _PERIOD + 0.37 * self.churn * t
        field = cv2.addWeighted(field, 1, other if self.churn > 0.1 else self.fields[2], c / norm, 0)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        seen: Array = cv2.warpAffine(field, self.view, self.size, flags=flags, borderMode=cv2.BORDER_WRAP)
        return seen
