"""Scripts that were written for OpenCV, and what a subtractor gives besides masks."""

import copy
import multiprocessing
import pickle

import cv2
import numpy as np
import pytest

import reprocs


def film(count, enters=20):
    """A dark block and its shadow cross a noisy, textured background, two pixels a frame."""
    random = np.random.default_rng(1)
    background = cv2.resize(random.uniform(110, 200, (24, 32, 1)), (128, 96))[..., None] + [20, 0, -20]
    for t in range(count):
        frame, columns = background.copy(), slice(max(2 * (t - enters) - 16, 0), max(2 * (t - enters), 0))
        shade = cv2.ellipse(np.zeros((96, 128)), (2 * (t - enters) - 14, 61), (14, 10), 0, 0, 360, 0.25, cv2.FILLED)
        frame *= 1 - cv2.GaussianBlur(shade, (0, 0), 1.5)[..., None]
        frame[20:50, columns] = (10, 10, 140)
        yield (frame + random.normal(0, 1.5, background.shape)).astype(np.uint8)


def masks_of(subtractor, frames):
    return np.array([subtractor.apply(frame) for frame in frames])


@pytest.mark.parametrize(
    "make",
    [
        lambda: reprocs.Subtractor(history=500, varThreshold=16, detectShadows=True),
        lambda: reprocs.Subtractor(500, 16, True),
        lambda: reprocs.Subtractor(500, 400.0, True),
        lambda: reprocs.Subtractor(dist2Threshold=400.0, detectShadows=True, fps=-1.0),
        reprocs.createBackgroundSubtractorMOG2,
        reprocs.createBackgroundSubtractorKNN,
    ],
)
def test_a_tutorials_loop_finds_one_contour(make):
    subtractor, plain, kernel = make(), reprocs.Subtractor(), cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (3, 3))
    for frame in film(60):
        mask = subtractor.apply(frame)
        _, objects = cv2.threshold(mask, 200, 255, cv2.THRESH_BINARY)
        assert np.array_equal(objects, plain.apply(frame))
        opened = cv2.morphologyEx(objects, cv2.MORPH_OPEN, kernel)
        contours, _ = cv2.findContours(opened, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    assert len(contours) == 1 and np.allclose(cv2.boundingRect(contours[0]), (62, 20, 16, 30), atol=5)
    assert (mask[56:66, 56:72] == 127).mean() > 0.8


def test_opencvs_other_ways_to_call_give_the_same_masks(caplog):
    subtractor, plain = reprocs.createBackgroundSubtractorMOG2(varThreshold=0), reprocs.createBackgroundSubtractorMOG2()
    subtractor.setNMixtures(nmixtures=3)
    for frame in film(40):
        mask = subtractor.apply(cv2.UMat(frame), 0.01)
        assert np.array_equal(mask, plain.apply(frame))
    assert mask.any() and subtractor.getNMixtures() == 3 and caplog.text.count("learningRate=N") == 1
    place = np.zeros_like(frame)
    assert subtractor.getBackgroundImage(place) is place and np.array_equal(place, plain.getBackgroundImage())


def test_setters_take_effect_on_a_running_model():
    frames, subtractor = list(film(60)), reprocs.Subtractor(varThreshold=64, t_train=10)
    assert (subtractor.getVarThreshold(), subtractor.getDist2Threshold(), subtractor.getHistory()) == (64, 1600, 3000)
    assert masks_of(subtractor, frames + frames[-1:] * 30)[-1].any()
    subtractor.setHistory(10)
    subtractor.setNMixtures(3)
    assert not masks_of(subtractor, frames[-1:] * 20)[-1].any()
    assert (subtractor.getHistory(), subtractor.getNMixtures(), subtractor.getDetectShadows()) == (10, 3, False)
    with pytest.raises(ValueError, match="above 0"):
        subtractor.setVarThreshold(0)


@pytest.mark.parametrize("fps", [5, 60])
def test_history_counts_frames_at_any_rate_and_can_be_taken_back(fps):
    frames, subtractor = list(film(60)), reprocs.Subtractor(history=60, fps=fps, t_train=10, absorb_seconds=0)
    masks_of(subtractor, frames)
    other = copy.copy(subtractor)
    other.setHistory(0)
    masks = masks_of(subtractor, frames[-1:] * 90)
    assert masks[35].any() and not masks[-1].any() and masks_of(other, frames[-1:] * 90)[-1].any()


@pytest.mark.parametrize(("dtype", "white"), [(np.float32, 255), (np.float32, 1), (np.float64, 65535)])
def test_floats_give_the_masks_of_integers(dtype, white):
    frames, subtractor = list(film(50)), reprocs.Subtractor()
    masks = masks_of(subtractor, [(frame * (white / 255)).astype(dtype) for frame in frames])
    assert (masks != masks_of(reprocs.Subtractor(), frames)).sum() < 0.05 * (masks > 0).sum()
    background = subtractor.getBackgroundImage()
    assert background.dtype == dtype and np.abs(background * 255 / white - frames[0]).mean() < 3


@pytest.mark.parametrize("seen", [0, 1, 9, 30, 44, 70])
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_goes_on_as_the_original_does(duplicate, seen):
    frames, subtractor = list(film(100)), reprocs.Subtractor(100, 20, True, t_train=40)
    masks_of(subtractor, frames[:seen])
    other = duplicate(subtractor)
    assert np.array_equal(masks_of(other, frames[seen:]), masks_of(subtractor, frames[seen:]))
    assert other.events() == subtractor.events() != [] and np.array_equal(other.tracks(), subtractor.tracks())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_tracker_can_be_sent_to_another_process(dtype):
    random = np.random.default_rng(2)
    frames = (random.normal(size=(120, 2)) @ random.normal(size=(2, 80))).astype(dtype)
    tracker = reprocs.Tracker(frames[:100], rank=2, x_min=5)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert np.array_equal(pool.apply(tracker.step, [frames[100]]), copy.copy(tracker).step(frames[100]))


def test_probabilities_tracks_and_events():
    subtractor = reprocs.Subtractor(fps=25)
    mask = masks_of(subtractor, film(60))[-1]
    probabilities = subtractor.probabilities()
    assert probabilities.dtype == np.float32 and np.array_equal(probabilities > 0.5, mask > 0)
    [event], tracks = subtractor.events(), subtractor.tracks()
    assert abs(event["start_frame"] - 22) <= 2 and event["end_frame"] == 60 and 0.25 < event["score"] < 1
    assert set(tracks[:, 1]) == {1} and np.allclose(tracks[-1, :5], (60, 1, 62, 20, 16), atol=3)


def test_only_the_documented_names_are_public():
    assert [name for name in dir(reprocs) if not name.startswith("_")] == sorted(reprocs.__all__)


def test_a_learning_rate_sets_how_soon_a_parked_object_is_absorbed():
    frames = list(film(50))
    seen = []
    for rate in (0.1, 0.02, 0.001, -1):
        subtractor = reprocs.Subtractor(fps=25, t_train=10)
        masks_of(subtractor, frames)
        history = subtractor.getHistory()
        seen.append(sum(subtractor.apply(frames[-1], learningRate=rate).any() for _ in range(90)))
        assert subtractor.getHistory() == history
    assert seen[0] < 25 < seen[1] < 70 and seen[2:] == [90, 90]


@pytest.mark.parametrize(
    "paint",
    [
        lambda region: region,
        lambda region: region.astype(np.uint8),
        lambda region: np.dstack([region[::2, ::2] * 255] * 3).astype(np.uint8),
        lambda region: np.dstack([np.ones((*region.shape, 3)), region]),
    ],
)
def test_a_region_confines_the_masks_and_the_boxes(paint):
    region = np.zeros((96, 128), bool)
    region[:36] = True
    subtractor = reprocs.Subtractor(fps=25, roi=paint(region))
    with pytest.raises(ValueError, match="no boxes"):
        subtractor.boxes()
    for own in (subtractor, pickle.loads(pickle.dumps(subtractor)), subtractor):
        own.clear()
        assert masks_of(own, film(10)).sum() == 0 and own.boxes().shape == (0, 4)
        mask = masks_of(own, film(50))[-1]
        assert own.boxes().tolist() == [list(cv2.boundingRect(mask))] and not mask[36:].any()
        assert np.allclose(own.boxes(), [42, 20, 16, 16], atol=2)
    assert not copy.copy(subtractor).apply(list(film(51))[-1])[36:].any()
