"""Frames of any type and range."""

import numpy as np
import pytest
from footage import f_measure, film, masks_of

import reprocs


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        (np.float32, 285, 305),
        (np.float32, 250, 262),
        (np.float32, 1.0, 1.2),
        (np.float32, -80, -20),
        (np.float32, -0.15, 0.1),
        (np.float32, 0, 1e-6),
        (np.float64, 1e9, 1e9 + 1),
        (np.float16, 0, 3000),
        (np.int16, 0, 255),
        (np.int16, -3000, 9000),
        (np.int32, 0, 1 << 20),
        (np.int32, -(1 << 30), -(1 << 29)),
    ],
)
def test_any_range_gives_masks_and_its_own_values_back(dtype, low, high):
    frames, truths = zip(*film(60, enters=5))
    frames = [(low + (high - low) * (frame[..., 1] / 255)).astype(dtype) for frame in frames]
    subtractor = reprocs.Subtractor(fps=25)
    assert f_measure(zip(masks_of(frames, subtractor) > 0, truths)) > 0.9
    background = subtractor.getBackgroundImage()
    assert background.dtype == dtype and np.abs(background.astype(float) - frames[0]).mean() < 0.02 * (high - low)


@pytest.mark.parametrize(
    ("ground", "visitor"), [((0.95, 0.99), 1.15), ((240, 250), 306), ((290, 293), 600), ((0, 0.1), -0.2)]
)
def test_a_visitor_beyond_the_range_of_the_first_frames_is_found_at_once(ground, visitor):
    frames, truths = zip(*film(80, enters=40))
    frames = [np.interp(frame[..., 1], (80, 180), ground) for frame in frames]
    frames = [np.where(truth, visitor, frame).astype(np.float32) for frame, truth in zip(frames, truths)]
    subtractor = reprocs.Subtractor(fps=25)
    assert f_measure(zip(masks_of(frames, subtractor) > 0, truths)) > 0.9
    assert subtractor.foreground()[45, 70] == pytest.approx(visitor, rel=0.01)
    assert subtractor.tracks()[-1, 0] == 80


def test_integers_that_go_below_zero_only_later_are_not_clipped():
    frames, truths = zip(*film(60, enters=30))
    frames = [np.where(truth, -100, frame[..., 1].astype(np.int16) // 4) for frame, truth in zip(frames, truths)]
    subtractor = reprocs.Subtractor(fps=25)
    assert f_measure(zip(masks_of(frames, subtractor) > 0, truths)) > 0.9
    assert subtractor.foreground()[45, 50] == -100


def test_blank_first_frames_do_not_settle_the_range():
    frames, truths = zip(*film(50, enters=5))
    subtractor = reprocs.Subtractor(fps=25)
    masks_of(np.zeros((3, *truths[0].shape), np.float32), subtractor)
    assert f_measure(zip(masks_of((1e-7 * frame[..., 1] for frame in frames), subtractor) > 0, truths)) > 0.9
