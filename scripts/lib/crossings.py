"""Generated films in which people pass each other, and the count of identity switches in them."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

# Rows of frame, identity, left, top, right and bottom.
Boxes = NDArray[Any]

WIDTH, HEIGHT, LEAD, FRAMES = 256, 160, 20, 110


def film(seed: int) -> tuple[NDArray[np.uint8], Boxes]:
    """Two or three people of any speed and size meet near the middle. In every fourth film they are dressed alike."""
    rng = np.random.default_rng(seed)
    background = cv2.resize(rng.uniform(110, 170, (30, 48)), (WIDTH, HEIGHT))[..., None] + rng.uniform(-15, 15, 3)
    frames, truth = np.repeat(background[None].astype(np.uint8), FRAMES, axis=0), []
    uniform = rng.uniform(10, 80, (2, 3))
    for identity in range(2 + (seed % 3 == 2)):
        coat, trousers = (uniform if seed % 4 == 3 else rng.uniform(10, 80, (2, 3)) + 160 * rng.integers(2)).tolist()
        height, speed = (
            rng.uniform(36, 60),
            np.array([(-1) ** identity * rng.uniform(1.2, 3.5), rng.uniform(-0.4, 0.4)]),
        )
        meeting = np.array([WIDTH, HEIGHT]) / 2 + rng.uniform(-10, 10, 2)
        for t in range(LEAD, FRAMES):
            x, y = (meeting + speed * (t - (LEAD + FRAMES) / 2)).round().astype(int).tolist()
            half, leg, stride = round(height / 7), round(height / 2), round(height / 8 * np.sin(t + identity))
            for foot in (x - stride, x + stride):
                cv2.line(frames[t], (x, y), (foot, y + leg), trousers, half // 2 + 1)
            cv2.ellipse(frames[t], (x, y - leg // 2), (half, leg // 2 + 2), 0, 0, 360, coat, cv2.FILLED)
            if half <= x < WIDTH - half:
                truth.append([t + 1, identity, x - half, y - leg, x + half, y + leg])
    return (frames + rng.normal(0, 2, (*frames.shape[:3], 1))).clip(0, 255).astype(np.uint8), np.array(truth)


def overlaps(box: Boxes, others: Boxes) -> NDArray[Any]:
    """Intersection over union."""
    shared = (np.minimum(box[4:], others[:, 4:]) - np.maximum(box[2:4], others[:, 2:4])).clip(0).prod(axis=1)
    return np.asarray(shared / ((box[4:] - box[2:4]).prod() + (others[:, 4:] - others[:, 2:4]).prod(axis=1) - shared))


def switches(truth: Boxes, found: Boxes) -> int:
    """How often someone's number is not the last that they had. Frames in which they touch another do not count."""
    count, numbers = 0, dict[int, float]()
    for person in truth[truth[:, 0].argsort(kind="stable")]:
        here, others = found[found[:, 0] == person[0]], truth[(truth[:, 0] == person[0]) & (truth[:, 1] != person[1])]
        fits = overlaps(person, here)
        if fits.max(initial=0) >= 0.5 and not overlaps(person + [0, 0, -4, -4, 4, 4], others).any():
            number = here[fits.argmax(), 1]
            count += int(numbers.get(person[1], number) != number)
            numbers[person[1]] = number
    return count
