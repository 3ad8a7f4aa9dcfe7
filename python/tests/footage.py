"""A generated film, and a subtractor's score on it."""

import cv2
import numpy as np

import reprocs

HEIGHT, WIDTH = 96, 128


def film(count, enters=20, size=(HEIGHT, WIDTH)):
    """Pairs of a BGR frame and its true mask. A red block crosses a noisy, textured background."""
    random = np.random.default_rng(1)
    background = cv2.resize(random.uniform(90, 170, (24, 32, 1)), size[::-1])[..., None] + [20, 0, -20]
    for t in range(count):
        frame, truth = background + random.normal(0, 1.5, background.shape), np.zeros(size, bool)
        truth[30:60, max(2 * (t - enters) - 16, 0) : max(2 * (t - enters), 0)] = True
        frame[truth] = (10, 10, 140)
        yield frame.astype(np.uint8), truth


def f_measure(pairs):
    hits, errors = np.sum([((found & truth).sum(), (found != truth).sum()) for found, truth in pairs], axis=0)
    return 2 * hits / (2 * hits + errors)


def masks_of(frames, subtractor=None, **arguments):
    subtractor = subtractor or reprocs.Subtractor(fps=25)
    return np.array([subtractor.apply(frame, **arguments) for frame in frames])
