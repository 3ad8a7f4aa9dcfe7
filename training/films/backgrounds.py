"""Backgrounds: still pictures, and real footage with its labels."""

from __future__ import annotations

import math

import cv2
import numpy as np

from .chance import Array, chance, either, generator, integer, normal, one_of, scale, uniform
from .film import OBJECT, UNSCORED, Effect, Film, Size
from .library import Footage, Library
from .textures import blur, bumps, colour, flat, fractal, glow, mix, polygon, rectangle, region, three

# The default of `t_train`.
OPENING = 200


def photograph(library: Library, size: Size) -> Array:
    """Part of a real frame. Whoever is in it is part of the scene."""
    frames = one_of(library.footage).frames
    frame = frames[integer(0, len(frames) - 1)]
    zoom = min(scale(0.8, 2.2), frame.shape[0] / size[1], frame.shape[1] / size[0])
    width, height = max(1, int(size[0] * zoom)), max(1, int(size[1] * zoom))
    left, top = integer(0, frame.shape[1] - width), integer(0, frame.shape[0] - height)
    part = cv2.resize(frame[top : top + height, left : left + width], size, interpolation=cv2.INTER_AREA)
    picture = part[:: either(1, 1, 1, -1), :: either(1, -1)].astype(np.float32)
    return np.ascontiguousarray(picture[..., either([2, 1, 0], [1, 0, 2], [0, 2, 1])] if chance(0.25) else picture)


def wide_view(library: Library, size: Size) -> Array:
    """Real frames side by side, as sharp as they were filmed, or as soft as a larger picture is."""
    zoom = either(1, 1, scale(1, 3))
    width, height = math.ceil(size[0] / zoom), math.ceil(size[1] / zoom)
    picture, top = np.empty((height, width, 3), np.float32), 0
    while top < height:
        left, rows = 0, min(integer(100, 240), height - top)
        while left < width:
            frames = one_of(library.footage).frames
            frame = frames[integer(0, len(frames) - 1)][:, :: either(1, -1)]
            frame = cv2.copyMakeBorder(frame, 0, max(rows - len(frame), 0), 0, 0, cv2.BORDER_REFLECT)
            part = frame[integer(0, len(frame) - rows) :][:rows, : width - left]
            picture[top : top + rows, left : left + part.shape[1]] = part[..., either(*[[0, 1, 2]] * 4, [2, 1, 0])]
            left += part.shape[1]
        top += rows
    enlarged: Array = cv2.resize(picture, size, interpolation=cv2.INTER_CUBIC).clip(0, 255)
    return enlarged


def mottled(size: Size) -> Array:
    pattern = three(fractal(size, scale(2, 50), uniform(0.3, 1.1))) * scale(1, 35)
    chroma = cv2.merge([bumps(size, scale(15, 60)) for _ in range(3)]) * either(0, 3, 12)
    picture: Array = (flat(size, colour()) + pattern + chroma).clip(0, 255)
    return picture


def plain(size: Size) -> Array:
    """A tank, a dish, a sky or a microscope's dark field."""
    if chance(0.15):
        return flat(size, colour())
    lit = glow(size, uniform(0, size[0]), uniform(0, size[1]), scale(80, 400), scale(80, 400))
    picture: Array = flat(size, colour() * either(1, 1, 1, 0.2)) * three(1 + uniform(0, 0.6) * (lit - 1))
    for _ in range(either(0, 0, 3, 30)):
        place = integer(0, size[0]), integer(0, size[1])
        cv2.circle(picture, place, either(0, 1, 1, 2), colour().tolist(), -1)
    if chance(0.3):
        cv2.circle(
            picture, (integer(0, size[0]), integer(0, size[1])), integer(50, 130), colour().tolist(), integer(1, 9)
        )
    return blur(picture + three(fractal(size, 16, 0.8)) * either(0, 0.5, 2), 0.6)


def night_sky(size: Size) -> Array:
    stars = (generator().random(size[::-1]) < scale(0.0003, 0.005)) * np.exp(0.6 * normal(size[1], size[0]))
    softness = uniform(0.3, 1)
    peaks = blur(stars.astype(np.float32), softness) * (2 * np.pi * softness**2) * scale(40, 180)
    picture: Array = (flat(size, scale(6, 50) * np.exp(0.1 * normal(3))) + three(peaks)).clip(0, 255)
    return picture


def still(library: Library, size: Size) -> Array:
    picture = photograph(library, size) if chance(0.75) else mottled(size)
    for _ in range(either(0, 0, 0, 1, 2, 5)):
        part = either(region(size), polygon(size, scale(10, 60)), rectangle(size, scale(4, 120), scale(4, 120)))
        picture = mix(picture, either(photograph(library, size), mottled(size), plain(size)), blur(part, 0.5))
    return picture


def excerpt(footage: Footage, size: Size) -> tuple[Film, Effect]:
    """Some labelled frames, after a thinned-out opening from which the model starts as it would on the whole."""
    count, height, width = footage.labels.shape
    step = either(1, 1, 1, 2, 3) if count > 100 else 1
    last = min(count - 1, int(one_of(footage.labelled.tolist())) + integer(0, 30))
    numbers = list(range(last, max(last - 70 * step, -1), -step))[::-1]
    if count <= 100:
        numbers, training = list(range(count)), count
    elif footage.is_empty and len(numbers) > 40:
        training = integer(20, len(numbers))
    else:
        opening = np.linspace(0, min(count, OPENING) - 1, 48).astype(int).tolist()
        numbers, training = opening + numbers, len(opening)

    zoom = min(either(1, scale(0.7, 2.2)), height / size[1], width / size[0])
    across, down = max(1, int(size[0] * zoom)), max(1, int(size[1] * zoom))
    left, top = integer(0, width - across), integer(0, height - down)
    objects = np.argwhere(footage.labels[footage.labelled[np.abs(footage.labelled - last + 10).argmin()]] == OBJECT)
    if len(objects) and chance(0.6):
        y, x = objects[integer(0, len(objects) - 1)] + normal(2) * (down / 5, across / 5)
        left, top = int(np.clip(x - across / 2, 0, width - across)), int(np.clip(y - down / 2, 0, height - down))
    part = np.s_[top : top + down, left : left + across]

    film = Film(size, len(numbers), footage.rate / step, training, is_filmed=not footage.is_empty)
    film.is_dynamic[:] = footage.is_empty
    for label, number in zip(film.labels, numbers):
        label[:] = cv2.resize(footage.labels[number][part], size, interpolation=cv2.INTER_NEAREST_EXACT)
    film.mattes[film.labels == OBJECT] = 255
    if len(numbers) > training and not footage.is_empty:
        # The join is a jump that no camera would make.
        film.labels[training : training + 2] = UNSCORED
    order = either([2, 1, 0], [1, 0, 2], [0, 2, 1]) if chance(0.2) else None
    interpolation = cv2.INTER_AREA if zoom > 1.5 else cv2.INTER_LINEAR

    def show(_: Array, t: int) -> Array:
        picture = cv2.resize(footage.frames[numbers[t]][part], size, interpolation=interpolation)
        return np.ascontiguousarray(picture[..., order] if order else picture, np.float32)

    return film, show
